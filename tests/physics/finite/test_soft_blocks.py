"""Permeabilities far from one, and the estimate of the mesh's error."""

import numpy as np
import pytest

import halbax as hx
from halbax._metrics.cautions import cautions
from halbax._metrics.finite_cautions import accuracy_of
from halbax._physics import discretisation

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "length": 0.03, "Br": 1.2}
SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2
# Bx at the centre in T, by NGSolve. The slow test below works them out again.
BY_ELEMENTS = {6: 0.2177, 100: 0.01957, "shim": 0.03909}


def pairs(w):
    return np.stack([np.real(w), np.imag(w)], axis=-1)


def soft(kind):
    """A ring of this permeability, or four cubes and a piece of iron."""
    if kind != "shim":
        return hx.Design(**RING, mu_magnet=kind)
    centres, sides = np.array([25, 25j, -25, -25j, 14]) * 1e-3, np.array([10] * 4 + [2]) * 1e-3
    return hx.Blocks(
        vertices=pairs(centres[:, None] + sides[:, None] * SQUARE),
        remanence=pairs(np.array([1.3, -1.3, 1.3, -1.3, 0]) + 0j),
        length=sides,
        mu_magnet=np.array([1.05] * 4 + [1000]),
        r_ref=0.005,
    )


def cubes(rings, has_idle_cube=False):
    """Rings of twenty 12 mm cubes, and perhaps one far away that is all but unmagnetised."""
    phi = np.tile(2 * np.pi * np.arange(20) / 20, rings)
    z, Br = np.repeat(np.arange(rings) - (rings - 1) / 2, 20) * 0.0125, np.full(phi.size, 1.3)
    if has_idle_cube:
        phi, z, Br = np.append(phi, 0), np.append(z, 1.0), np.append(Br, 1e-6)
    easy = np.exp(2j * phi) / 1j
    return hx.Blocks(
        vertices=pairs(0.056 * np.exp(1j * phi)[:, None] + 0.012 * SQUARE * easy[:, None]),
        remanence=pairs(Br * easy),
        z=z,
        length=0.012,
        mu_magnet=1.05,
        mu_transverse=1.17,
        k=2,
        r_ref=0.0224,
    )


def coarse(magnet, values, asked=()):
    return [x for x in cautions(magnet, values, asked) if x.code == "coarse-solve"]


@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
@pytest.mark.parametrize("kind", BY_ELEMENTS)
def test_soft_blocks_are_within_their_estimated_error_of_finite_elements(kind):
    found = hx.metrics(soft(kind), "main_field")
    error, estimate = (
        found["main_field"] / BY_ELEMENTS[kind] - 1,
        found.discretisation["field_error"],
    )
    assert estimate / 4 < abs(error) < estimate
    assert any("resolution = 2" in x for x in found.warnings) == (kind != "shim")


def test_a_solve_that_stalls_is_refused(monkeypatch):
    monkeypatch.setattr("halbax._numerics.krylov._MOST_STEPS", 3)
    monkeypatch.setitem(discretisation._STEPS, "blocks", (9,))  # noqa: SLF001  # no stored program
    with pytest.raises(hx.InputError, match=r"not converged: its residual is .* after 3 steps"):
        hx.multipoles(soft(6))


def test_a_mesh_that_drops_a_step_says_so():
    fine, dropped = cubes(16), cubes(16, has_idle_cube=True)
    assert accuracy_of(fine)["cells"] == [2, 2, 3]
    assert accuracy_of(dropped)["cells"] == [1, 1, 1]
    assert "resolution = 2" in coarse(dropped, {"b3": -42.0})[0]
    assert not coarse(dropped, {"strength": 0.2, "magnet_volume": 1e-3})


def test_an_ordinary_ring_has_a_caution_only_for_thin_blocks_or_a_harmonic_near_zero():
    ring = hx.Design(**RING, grade="N42")
    assert not coarse(ring, {}) + coarse(ring, {"b3": 30.0}, ["b3"])
    assert coarse(ring, {"b3": 0.5}, ["b3"])
    assert coarse(ring.replace(length=1e-3), {})


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_the_estimate_covers_the_sextupole_of_each_mesh():
    best = hx.metrics(cubes(16).replace(resolution=2), "b3")["b3"]
    for magnet in (cubes(16), cubes(16, has_idle_cube=True)):
        found = hx.metrics(magnet, "b3")
        estimate = found.discretisation["harmonic_error"]
        assert estimate / 4 < abs(found["b3"] - best) < estimate


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "edge_size"), [(6, 0.09), (100, 0.15), ("shim", 0.06)])
def test_the_finite_elements_give_the_stored_fields(kind, edge_size):
    from tests.oracles import fem3d

    field = fem3d.solve(soft(kind), size=0.3, edge_size=edge_size)
    assert field(np.array([[0, 0, 1e-9]]))[0, 0] == pytest.approx(BY_ELEMENTS[kind], rel=1e-3)
