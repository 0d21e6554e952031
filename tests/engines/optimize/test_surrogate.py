"""Magnets with a length are optimised on a surrogate: its answers, and what they cost."""

import numpy as np
import pytest
from scipy.optimize import brentq, minimize_scalar

import halbax as hx
from halbax._engines.optimize import surrogate

CUBES = {"shape": "rotated_cube", "side": 0.01, "length": 0.01, "k": 2, "M": 10, "Br": 1.3}
RING = {"r_i": 0.01, "r_o": 0.02, "k": 2, "M": 8, "Br": 1.3}


def three_pairs(widest=0.038, strength=0.07):
    """Some of its starts collide, and its cost has a narrow curved valley and several minima."""
    spans = [(0.0055, 0.011), (0.014, 0.029), (0.025, 0.05)]
    rings = [{"r_c": hx.Range(0.025, widest), "z": hx.Range(*z), "mirror": True} for z in spans]
    goal = {"minimize": "inhomogeneity", "require": f"strength >= {strength} T"}
    return hx.Study(rings=rings, **CUBES, r_ref=0.008, **goal)


@pytest.fixture
def solves(monkeypatch):
    """The designs that are solved for a surrogate."""
    designs, solve = [], surrogate.field_outputs

    def counted(design, *rest):
        designs.append(design)
        return solve(design, *rest)

    monkeypatch.setattr(surrogate, "field_outputs", counted)
    return designs


@pytest.mark.slow
def test_three_pairs_take_few_solves_and_an_edit_compiles_nothing(solves, compilations):
    result = hx.optimize(three_pairs())
    assert result.converged
    # From the descent on exact gradients, which takes minutes. Both stop a few 1e-5 short.
    assert result.best["inhomogeneity"] == pytest.approx(198.778e-6, rel=1e-4)
    # Rounding picks the path: a range changed by 1e-13 takes 179 to 281 solves, to one optimum.
    assert len(solves) < 350
    for design in solves:
        design.replace()  # refuses one that cannot be built
    exact = hx.metrics(result.design, ["inhomogeneity", "strength"])
    for name, value in exact.items():
        assert result.best[name] == pytest.approx(float(value), rel=1e-12)

    compilations.clear()
    assert hx.optimize(three_pairs(widest=0.036, strength=0.12), starts=1).best["strength"] >= 0.12
    assert compilations == []


@pytest.mark.filterwarnings("ignore:.*coarse-solve")
@pytest.mark.slow
def test_rigid_blocks_guide_the_search_and_recoil_decides_the_answer(solves):
    def study(z, **material):
        rings = [{"r_c": 0.03}, {"r_c": 0.025, "z": z, "mirror": True}]
        cubes = CUBES | {"M": 8, "r_ref": 0.005} | material
        return hx.Study(rings=rings, **cubes, minimize="inhomogeneity")

    def spread(z):
        return float(hx.metrics(study(z, mu_magnet=1.2).design, "inhomogeneity")["inhomogeneity"])

    result = hx.optimize(study(hx.Range(0.011, 0.03), mu_magnet=1.2))
    assert result.converged
    assert sum(design.model.magnets != "rigid" for design in solves) <= 12
    least = minimize_scalar(spread, bounds=(0.011, 0.03), options={"xatol": 1e-7})
    # With recoil, the descent stops at a gain of 1e-3. The rigid optimum is further off than that.
    assert result.best["inhomogeneity"] == pytest.approx(least.fun, rel=1e-3)
    assert spread(hx.optimize(study(hx.Range(0.011, 0.03))).best["ring2.z"]) > 1.003 * least.fun


def central_field(length):
    return float(hx.metrics(hx.Design(**RING, length=length), "strength")["strength"])


def test_the_shortest_ring_is_the_root_of_its_limit_and_an_idle_parameter_is_named():
    study = hx.Study(**RING, length=hx.Range(0.005, 0.1), sigma_Br=hx.Range(0.01, 0.02))
    with pytest.warns(hx.HalbaxWarning, match="does not depend on sigma_Br"):
        result = hx.optimize(study.replace(minimize="length", require="strength >= 0.6 T"))
    root = brentq(lambda length: central_field(length) - 0.6, 0.005, 0.1)
    assert result.best["length"] == pytest.approx(root, rel=1e-6)  # it aims 2e-7 inside
    (limit,) = (limit for limit in result.active if limit["kind"] == "requirement")
    slope = (central_field(root + 1e-6) - central_field(root - 1e-6)) / 2e-6
    assert limit["gain"] == pytest.approx(1 / slope, rel=1e-2)


def test_a_limit_out_of_reach_gives_the_nearest_design():
    study = hx.Study(**RING, length=hx.Range(0.005, 0.02), sigma_Br=hx.Range(0.01, 0.02))
    result = hx.optimize(study.replace(minimize="length", require="strength >= 2 T"))
    assert (result.feasible, result.best["length"]) == (False, 0.02)
    assert result.missed[0]["value"] == pytest.approx(central_field(0.02), rel=1e-12)


def test_the_null_of_a_harmonic_is_found():
    """Integrated along z, trapezoids with a fill of 8/9 make no n = 9, as sin(9α) vanishes."""
    result = hx.optimize(hx.Study(**RING, length=0.02, fill=hx.Range(0.6, 1), minimize="harmonic9"))
    assert result.converged
    assert result.best["fill"] == pytest.approx(8 / 9, rel=1e-8)


def test_an_own_objective_with_choices_alone():
    def objective(design):
        return (hx.metrics(design, "strength")["strength"] - central_field(0.02)) ** 2

    study = hx.Study(**RING, length=[0.01, 0.02, 0.03])
    assert hx.optimize(study, objective=objective).best["length"] == 0.02


def test_the_taylor_series_of_the_interpolant():
    offsets = np.vstack([np.zeros(2), np.random.default_rng(0).uniform(-0.05, 0.05, (29, 2))])
    x, y = offsets.T
    values = np.exp(x - 2 * y) - 1
    coefficients = surrogate._taylor_weights(offsets) @ values  # noqa: SLF001
    np.testing.assert_allclose(coefficients, [1, -2, 0.5, -2, 2], rtol=0.01)
