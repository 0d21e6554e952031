import jax
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.quiver import Quiver
from numpy.polynomial.legendre import leggauss

import halbax as hx
from halbax._magnet.prisms import prisms_of
from halbax._numerics import outline
from halbax._units import MU_0
from tests.oracles import maxwell, stress

SQUARE = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * 0.01 + [0.02, 0]
WALL = {"R": 0.023, "thickness": 0.002, "mu_shield": 1000}
LOOSE = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, fill=0.85, psi=0.3, grade="N42", **WALL)
NESTED = hx.Stack(
    rings=[{"r_i": 0.01, "r_o": 0.015, "M": 6}, {"r_i": 0.018, "r_o": 0.025, "M": 8, "turn": 0.4}],
    k=2,
    Br=1.3,
)


def pair(gap=0.0, **changes):
    """Two unlike blocks, of which the second covers a corner of the first one's face."""
    values = {"remanence": [[1.3, 0.2], [1, 0.5]], "length": [0.01, 0.014], "z": [0, 0.004]}
    vertices = jax.numpy.stack([SQUARE, SQUARE * [1, 0.7] + [0.01, 0.005] + gap * np.array([1, 0])])
    return hx.Blocks(vertices=vertices, r_ref=0.005, **values | changes)


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, rtol=0, atol=share * np.linalg.norm(expected))


def assert_as_stress(magnet, block, growth, share, count=24):
    """Maxwell's stress on the block's own outline, grown into the air."""
    p, found = prisms_of(magnet), jax.device_get(hx.forces(magnet))
    c, z = outline.centroid(p.corners[block]), p.z[block]
    ends = None if p.length is None else z + (p.length[block] / 2 + 1e-3) * np.array([-1, 1])
    around = c + (p.corners[block] - c) * growth
    force, torque = stress.on_prism(magnet, around, [c.real, c.imag, z], ends, count)
    assert_close(found.force[block], force, share)
    assert_close(found.torque[block], torque, share)
    return found


def test_rigid_cuboids_agree_with_magpylib_and_with_the_stress():
    cubes = hx.Design(shape="cube", r_i=0.014, r_o=0.021, M=8, k=2, length=0.01, psi=0.3, Br=1.3)
    found = jax.device_get(hx.forces(cubes))
    assert found.force.shape == found.torque.shape == (8, 3)
    force, torque = stress.by_magpylib(hx.export.magpylib(cubes).children, [0, 3], 12)
    assert_close(found.force[[0, 3]], force, 1e-3)
    assert_close(found.torque[[0, 3]], torque, 1e-3)
    assert_as_stress(pair(0.004), 0, 1.4, 1e-4)


def test_blocks_that_touch_pull_as_across_a_vanishing_gap():
    touching, apart = (jax.device_get(hx.forces(pair(gap))) for gap in (0.0, 1e-8))
    assert_close(touching.force, apart.force, 1e-4)
    assert_close(touching.torque, apart.torque, 3e-4)
    assert_close(touching.force[0], -touching.force[1], 1e-4)
    assert abs(touching.rings.torque).max() < 1e-3 * abs(touching.torque).max()


def test_two_halves_of_a_thin_plate_hold_each_other_with_the_stress_of_their_cut():
    """The faces at the cut pull with J²/2μ₀. The far ends act as lines of charge."""
    slab = SQUARE * [40, 1]
    halves = hx.Blocks(vertices=[slab, slab + np.array([0.4, 0])], remanence=[[1.0, 0]] * 2)
    expected = 0.01 / (2 * MU_0) * (1 - 1.5 / np.pi * 0.01 / 0.4)
    assert hx.forces(halves).force[0, 0] == pytest.approx(expected, rel=1e-4)


def test_endless_blocks_with_recoil_and_a_shield_agree_with_the_stress():
    found = assert_as_stress(LOOSE, 1, 1.08, 1e-3, count=64)
    assert abs(found.shield).max() < 1e-9 * abs(found.force).max()
    assert "N/m" in str(found)


def test_a_shield_that_is_off_centre_is_pulled_further():
    blocks = hx.Blocks.from_design(LOOSE.replace(mu_magnet="rigid")).replace(
        shield_offset=(5e-4, 0)
    )
    found = assert_as_stress(blocks, 0, 1.06, 1e-3, count=64)
    between = 0.0005 + 0.0225 * np.exp(2j * np.pi * np.arange(32) / 32)
    on_blocks, _ = stress.on_prism(blocks, between, np.zeros(3), count=8)
    assert_close(found.shield, -on_blocks, 1e-3)
    assert_close(found.force.sum(axis=0), -found.shield, 1e-3)
    assert found.shield[0] > 0  # the wall that has come nearer is drawn in further


def test_the_torque_between_nested_rings_is_the_slope_of_their_energy():
    inner, (t, weights) = NESTED.rings[0], leggauss(64)

    def energy(turn):
        """That of the outer ring in the field of the inner one: −∫ J·H dA."""
        p = prisms_of(NESTED.rings[1].replace(turn=turn))
        a, b, c, d = p.corners.T[..., None, None]
        u, v = (t[:, None] + 1) / 2, (t[None] + 1) / 2
        w = a + u * (b - a) + v * (d - a) + u * v * (a - b + c - d)
        area = ((b - a + v * (a - b + c - d)).conj() * (d - a + u * (a - b + c - d))).imag
        B = maxwell.to_complex(hx.field(inner, maxwell.to_pairs(w)))
        density = (B * p.remanence.conj()[:, None, None]).real
        return -(density * area * np.outer(weights, weights) / 4).sum() / MU_0

    torques = np.asarray(hx.forces(NESTED).rings.torque)[:, 2]
    assert torques[1] == pytest.approx(-maxwell.slope(energy, 0.4, 1e-4), rel=1e-3)
    assert torques[0] == pytest.approx(-torques[1], rel=1e-3)


def test_a_continuous_ring_is_refused():
    with pytest.raises(hx.InputError, match="has no blocks"):
        hx.forces(hx.Design(shape="continuous", r_i=0.01, r_o=0.02, k=2))


@pytest.mark.slow
def test_a_short_ring_with_recoil_and_a_shield():
    short = LOOSE.replace(length=0.02)
    assert_as_stress(short, 1, 1.08, 3e-3)
    touching, apart = (hx.forces(short.replace(fill=x)).force for x in (1.0, 1 - 1e-6))
    assert_close(touching, apart, 1e-4)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*corner-near-wall")
def test_a_ring_in_a_can_is_pulled_toward_the_nearer_cap():
    can = {"length": 0.02, "z": 0.002, "shield_length": 0.036, "aperture": 0.01}
    # The can's field is good to 0.3 %, and the stress holds its square.
    found = assert_as_stress(LOOSE.replace(mu_magnet="rigid", **can), 1, 1.08, 5e-3)
    assert found.shield[2] == pytest.approx(-found.force[:, 2].sum(), rel=1e-6)
    assert found.shield[2] < 0


@pytest.mark.slow
def test_gradients_and_arrays_of_designs():
    def pull(gap):
        return hx.forces(pair(gap)).force[0, 0]

    assert jax.grad(pull)(1e-3) == pytest.approx(maxwell.slope(pull, 1e-3, 1e-7), rel=1e-5)

    ring = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, R=0.023)

    def outward(r_o):  # of blocks that touch
        return hx.forces(ring.replace(r_o=r_o)).force[2, 1]

    assert jax.grad(outward)(0.02) == pytest.approx(maxwell.slope(outward, 0.02, 1e-6), rel=1e-4)
    both = hx.forces(ring.replace(M=np.array([7, 8]))).force
    assert_close(both[1], hx.forces(ring).force, 1e-9)
    assert_close(both[0], np.pad(hx.forces(ring.replace(M=7)).force, [(0, 1), (0, 0)]), 1e-9)


@pytest.mark.slow
def test_the_assembly_sheet_draws_each_force():
    ring = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2)
    trimmed = hx.trim(hx.Study(ring, require=["total_error <= 10"], trim={"angle": "1 deg"}))
    ax = hx.plot.assembly(trimmed, ax=Figure().add_subplot())
    (arrows,) = [x for x in ax.collections if isinstance(x, Quiver)]
    force = np.asarray(hx.forces(trimmed.blocks).force)
    drawn = np.column_stack([arrows.U, arrows.V])
    assert_close(drawn / abs(drawn).max(), force[:, :2] / abs(force).max(), 1e-6)
    assert f"{np.hypot(*force[1, :2]):.0f}" in [text.get_text() for text in ax.texts]
