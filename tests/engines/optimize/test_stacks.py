"""Optimising stacks, and problems of their size."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import isotonic_regression, minimize_scalar

import halbax as hx
from halbax._engines.optimize import surrogate
from halbax._engines.optimize.descent import Point
from halbax._engines.optimize.loop import Budget, descend
from halbax._engines.optimize.smoothing import smoothed
from halbax._study.study import study_at

CUBES = {"shape": "rotated_cube", "side": 0.01, "length": 0.01, "k": 2, "M": 8, "r_ref": 0.01}


def pair(z):
    ring = {"r_c": 0.05, "z": z, "mirror": True}
    return hx.Study(rings=[ring], **CUBES, minimize="inhomogeneity", require="strength >= 1 mT")


def test_the_smoothed_spread_falls_to_the_exact_one_from_above():
    samples = 1 + 1e-4 * np.random.default_rng(0).normal(size=500)
    exact = 1.001 * np.ptp(samples)
    bounds = jax.jit(jax.vmap(smoothed, (None, None, 0)))(exact, samples, np.array([1, 0.3, 1e-5]))
    assert np.all(np.diff(bounds) < 0)
    assert bounds[-1] == pytest.approx(exact, rel=1e-9)


def test_two_rings_find_their_spacing_or_stop_where_they_touch():
    result = hx.optimize(pair(hx.Range(0.001, 0.04)))

    def spread(z):
        return float(hx.metrics(pair(z).design, "inhomogeneity")["inhomogeneity"])

    least = minimize_scalar(spread, bounds=(0.01, 0.04), options={"xatol": 1e-8})
    assert result.converged
    # The spread is flat at its least, so the place is known less well than the value.
    assert result.best["ring1.z"] == pytest.approx(least.x, rel=1e-3)
    assert result.best["inhomogeneity"] == pytest.approx(spread(result.best["ring1.z"]), rel=1e-8)
    assert result.best["inhomogeneity"] < least.fun * (1 + 1e-4)
    assert "3D" in result.to_dict()["assumptions"][0]

    # With the field as the greater gain, they close in until they touch.
    goal = {"inhomogeneity": 1e3, "strength": -1e-3}
    close = hx.optimize(pair(hx.Range(0.001, 0.04)).replace(minimize=goal))
    assert close.best["ring1.z"] == pytest.approx(0.005, rel=1e-7)
    assert close.design.rings[0].z >= 0.005
    assert close.active[0]["text"].endswith("rings collide: ring1 and its mirror image")


def test_a_solve_that_gives_no_number_is_no_result(monkeypatch):
    """The optimum lies where the solve fails, so the answer is the edge of where it does not."""
    solve, edge = surrogate.field_outputs, 0.022

    def failing(design, *rest):
        factor = 1.0 if design.rings[0].z > edge else np.nan
        return {name: factor * np.asarray(x) for name, x in solve(design, *rest).items()}

    assert hx.optimize(pair(hx.Range(0.001, 0.04))).best["ring1.z"] < edge
    monkeypatch.setattr(surrogate, "field_outputs", failing)
    with warnings.catch_warnings(action="ignore", category=hx.HalbaxWarning):
        result = hx.optimize(pair(hx.Range(0.001, 0.04)))
    assert edge < result.best["ring1.z"] < 1.01 * edge
    with pytest.raises(hx.HalbaxError, match="a solve does not converge"):
        hx.optimize(pair(hx.Range(0.006, 0.02)))


@pytest.mark.parametrize("size", [64, pytest.param(300, marks=pytest.mark.slow)])
def test_many_variables_under_many_limits(size):
    """The nearest rising sequence, with a limit for each entry and each of the next four."""
    wanted = np.linspace(0.2, 0.8, size) + np.random.default_rng(0).normal(0, 0.05, size)
    weights = np.geomspace(1, 30, size)
    first, second = np.triu_indices(size, 1)
    near = second - first <= 4

    def levels(x):
        return jnp.append(weights @ (x - wanted) ** 2, (x[first] - x[second])[near])

    @jax.jit
    def measure(x):
        return Point(x, levels(x[0])[None], jax.jacfwd(levels)(x[0])[None], jnp.ones(1, bool))

    start = np.linspace(0.1, 0.9, size)[None]
    ends = descend(measure, start, np.zeros(near.sum(), bool), Budget(1000, 1e-12))
    assert ends.is_done.all()
    np.testing.assert_allclose(ends.x[0], isotonic_regression(wanted, weights=weights).x, atol=1e-5)


@pytest.mark.slow
def test_the_shipped_best_mri_magnet_has_its_documented_figures(scans):
    design = hx.load(scans / "mri4all-best.toml").design
    figures = hx.metrics(design, ["inhomogeneity", "strength"])
    assert figures["inhomogeneity"] == pytest.approx(251e-6, rel=0.01)
    assert figures["strength"] == pytest.approx(43.095e-3, rel=1e-4)


@pytest.mark.slow
def test_the_rigid_mri_magnet_is_beaten(scans):
    result = hx.optimize(hx.load(scans / "mri4all-rigid.toml"))
    figures = hx.metrics(result.design, ["inhomogeneity", "strength"])  # refuses a collision
    assert result.converged
    assert figures["inhomogeneity"] < 225e-6
    assert figures["strength"] >= 43.865e-3


@pytest.mark.slow
def test_the_path_is_drawn_for_rings_with_their_own_shape_and_counts():
    ring = {"shape": "rotated_cube", "r_c": 0.05, "z": hx.Range(0.006, 0.04), "M": [6, 8]}
    shared = {name: x for name, x in CUBES.items() if name not in ring}
    result = hx.optimize(hx.Study(rings=[ring | {"mirror": True}], **shared))
    ax = hx.plot.optimizer_path(result)
    assert {ax.get_xlabel()[:7], ax.get_ylabel()[:7]} == {"ring1.z", "ring1.M"}


def from_specification(**changes):
    ring = {"r_c": hx.Range(0.02, 0.03), "z": hx.Range(0.0, 0.04), "M": [6, 8, 10], "mirror": True}
    # Thirty-six cubes weigh 270 g.
    require = ["bore_radius >= 18 mm", "ring_gap >= 1 mm", "magnet_weight <= 275 g"]
    cubes = CUBES | {"M": None, "magnet_density": 7500, "ring_count": [1, 2]} | changes
    return hx.Study(rings=[ring], **cubes, maximize="strength", require=require)


@pytest.mark.slow
def test_the_count_of_rings_and_the_blocks_of_each_are_chosen(tmp_path):
    """The strongest stack packs its rings against the bore and each other, the fullest inmost."""
    result = hx.optimize(from_specification())
    assert result.converged
    assert [result.best[name] for name in ("ring_count", "ring1.M", "ring2.M")] == [2, 10, 8]
    rings = result.design.rings
    assert [ring.z for ring in rings] == pytest.approx([0.0055, 0.0165], rel=1e-6)
    assert [ring.bore_radius for ring in rings] == pytest.approx([0.018, 0.018], rel=1e-6)

    gains = {limit["name"]: limit["gain"] for limit in result.active}
    assert list(gains) == ["bore_radius", "ring_gap"]
    closer = result.design.replace(**{"ring1.z": 0.0055 - 0.5e-6, "ring2.z": 0.0165 - 1.5e-6})
    gained = float(hx.metrics(closer)["strength"]) - result.best["strength"]
    assert gains["ring_gap"] == pytest.approx(gained / 1e-6, rel=0.02)

    result.save(tmp_path / "best.toml")
    assert hx.load(tmp_path / "best.toml").design == result.design


def test_ring_count_repeats_the_last_ring_and_drops_later_ones(tmp_path):
    study = from_specification(ring_count={"from": 1, "to": 3})
    assert [len(variant.base.rings) for variant in study.plan.variants] == [1, 2, 3]
    assert [len(variant.axes) for variant in study.plan.variants] == [3, 6, 9]
    hx.save(study, tmp_path / "study.toml")
    assert hx.load(tmp_path / "study.toml") == study
    assert study.replace(ring_count=2) == from_specification(ring_count=2)
    row = dict.fromkeys(study.plan.varying) | {"ring1.r_c": 0.03, "ring1.z": 0.01, "ring1.M": 8}
    assert len(study_at(study, row | {"ring_count": 1}).design.rings) == 1
    with pytest.raises(hx.InputError, match="scan takes one ring_count"):
        hx.scan(study)


@pytest.mark.parametrize("count", [0, 2.5, "2", [], True, {"from": 3, "to": 1}, 10**9, np.nan])
def test_a_bad_ring_count_is_refused(count):
    with pytest.raises(hx.InputError, match="is not a count of"):
        from_specification(ring_count=count)


def test_ring_count_needs_a_ring_that_can_be_repeated():
    with pytest.raises(hx.InputError, match="copies would coincide"):
        pair(0.01).replace(ring_count=2)
    with pytest.raises(hx.InputError, match="there is none"):
        hx.Study(r_c=0.05, **CUBES, ring_count=2)
