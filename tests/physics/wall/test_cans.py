"""Magnets with a length, in shields that have ends or saturate."""

import itertools

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.prisms import prisms_of
from halbax.formulas import closed_can

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
slow = pytest.mark.slow

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "length": 0.02, "r_ref": 0.005}
WALL = {"R": 0.023, "thickness": 0.002, "mu_shield": 1000.0, "r_stray": 0.04}
CAN = hx.Design(**RING, **WALL, shield_length=0.04, aperture=0.01, z_stray=0.04)
N42 = {"Br": 1.3, "mu_magnet": 1.05, "mu_transverse": 1.17}
INSIDE = (
    np.array([[0, 0, 0], [4.5, 1.5, 4], [-2, 3.5, -10], [0, 22, 8], [15, 3, 14], [1, 0, 2]]) / 1e3
)
OUTSIDE = (
    np.array([[32, 24, 20], [18, 4, 40], [28, -28, -40], [0, 0, 30], [300, 0, 0], [0, 30, 0]]) / 1e3
)


def value(magnet, name):
    return float(hx.metrics(magnet, [name])[name])


def misfit(found, expected):
    return abs(np.asarray(found) - expected).max() / np.linalg.norm(expected, axis=-1).max()


@pytest.mark.parametrize(
    ("group", "index"),
    [
        ("can", 1),
        ("saturated_can", 1),
        *(pytest.param("can", index, marks=slow) for index in (0, 2, 3)),
        pytest.param("saturated_can", 0, marks=slow),
    ],
)
def test_against_finite_elements(shields, group, index):
    case, outside = shields[group][index], 0.05 if group == "can" else 0.1
    design = hx.Design(**case["design"])
    B = hx.field(design, np.array(case["points"] + case["points_outside"]))
    assert misfit(B[:3], case["B"]) < 0.003
    assert misfit(B[3:], case["B_outside"]) < outside
    bounds = {"integrated_strength": 0.003, "wall_flux": 0.03, "stray_field": outside}
    for name, expected in case["metrics"].items():
        assert value(design, name) == pytest.approx(expected, rel=bounds[name])


def test_a_permeability_of_one_is_no_shield():
    bare = hx.Design(**RING)
    air = CAN.replace(mu_shield=1.0)
    assert misfit(hx.field(air, INSIDE), np.asarray(hx.field(bare, INSIDE))) < 1e-12
    # Beyond the iron, the magnet's own field comes from the elements too.
    for found, expected in zip(hx.field(air, OUTSIDE), hx.field(bare, OUTSIDE), strict=True):
        assert misfit(found, np.asarray(expected)) < 5e-3


@pytest.mark.parametrize("z", [0.0, 0.006])
@pytest.mark.parametrize(("M", "k"), [(8, 2), (12, 3), (16, 4)])
def test_a_closed_can_tends_to_its_images(M, k, z):
    """A permeability of 10⁷ stands for the ideal one, and shares its programs with the others."""
    can = CAN.replace(M=M, k=k, aperture=0.0, mu_shield=1e7, shield_length=0.028)
    p, x = prisms_of(can), 2e-4
    of_block = jax.vmap(lambda w, Br: closed_can(k - 2, w, Br, 0.02, 0.023, 0.012, z))
    expected = complex(of_block(p.corners, p.remanence).sum())
    around = np.exp(2j * np.pi * np.arange(6) / 6)
    B = np.asarray(hx.field(can, np.stack([x * around.real, x * around.imag, np.full(6, z)], -1)))
    found = np.mean((B[:, 0] - 1j * B[:, 1]) / (x * around) ** (k - 2))
    assert found == pytest.approx(expected, rel=1e-3)  # a third of what B in a can is held to
    if z == 0:
        assert value(can, "strength") == pytest.approx(abs(expected), rel=2e-5)


@slow
def test_flux_is_conserved_through_the_can():
    """What runs round a linear wall and its caps past θ = 90° has entered them from the air."""
    x, w = (np.array(y) / 2 for y in np.polynomial.legendre.leggauss(40))
    x, can = x + 0.5, CAN.replace(R=0.027)
    # The iron's faces, and a surface 1.5 mm from them, which keeps off their singular edges.
    radii, heights = (
        np.array([8.5, 10, 25.5, 27, 29, 30.5]) / 1e3,
        np.array([0, 16.5, 18, 20, 21.5]) / 1e3,
    )
    (a, R, outer), (inner, end) = radii[[0, 2, -1]], heights[[1, -1]]

    def flux(r, theta, z, normal, area):
        r, theta, z, area = np.broadcast_arrays(r, theta, z, area)
        B = np.asarray(hx.field(can, np.stack([r * np.cos(theta), r * np.sin(theta), z], -1)))
        local = (B[..., 0] + 1j * B[..., 1]) * np.exp(-1j * theta)
        return (area * np.stack([local.real, local.imag, B[..., 2]])[normal] * np.outer(w, w)).sum()

    def span(low, high, axis):
        return np.expand_dims(low + (high - low) * x, axis)

    def mantle(r, low, high):
        return flux(r, span(0, np.pi / 2, 0), span(low, high, 1), 0, r * np.pi / 2 * (high - low))

    def face(z, low, high):
        r = span(low, high, 1)
        return flux(r, span(0, np.pi / 2, 0), z, 2, r * np.pi / 2 * (high - low))

    entering = mantle(R, 0, inner) + face(inner, a, R) + mantle(a, inner, end)
    leaving = mantle(outer, 0, end) + face(end, a, outer)
    through = sum(
        flux(span(*r, 0), np.pi / 2, span(*z, 1), 1, np.ptp(r) * np.ptp(z))
        for r, z in itertools.product(itertools.pairwise(radii), itertools.pairwise(heights))
        if r[0] >= R or z[0] >= inner
    )
    assert through == pytest.approx(entering - leaving, rel=5e-3)


@pytest.mark.parametrize("aperture", [0.0, 0.01, 0.0229])
def test_far_caps_leave_the_harmonics_of_the_endless_tube(aperture):
    """Whatever the hole, which sets the elements in the bore."""
    can = CAN.replace(shield_length=0.2, z_stray=0.2, aperture=aperture)
    endless = hx.multipoles(hx.Design(**RING | {"length": None}, **WALL), 32)
    expected = RING["length"] * np.asarray(endless.total)
    assert abs(hx.multipoles(can, 32).total - expected)[1:].max() < 0.05e-4 * abs(expected[0])


def test_a_changed_dimension_compiles_nothing(compilations):
    names = ["integrated_strength", "stray_field", "strength"]
    hx.metrics(CAN, names)
    before = len(compilations)
    for changes in (
        {"R": 0.03, "thickness": 4e-4},
        {"shield_length": 0.5, "z_stray": 0.3},
        {"aperture": 0.0},
    ):
        assert np.isfinite(list(hx.metrics(CAN.replace(**changes), names).values())).all()
    assert len(compilations) == before


@slow
def test_an_ideal_closed_can_is_its_images():
    can = hx.Design(**RING, R=0.023, shield_length=0.03, aperture=0.0)
    p = prisms_of(can)
    each = jax.vmap(lambda w, Br: closed_can(0, w, Br, 0.02, 0.023, 0.015))(p.corners, p.remanence)
    assert value(can, "main_field") == pytest.approx(abs(complex(each.sum())), rel=2e-5)
    assert value(can, "stray_field") == 0
    assert not np.any(hx.field(can, OUTSIDE))


@slow
@pytest.mark.parametrize("saturates", [False, True])
def test_a_long_tube_and_a_weak_magnet_tend_to_the_linear_endless_tube(saturates):
    endless = hx.Design(**RING, **WALL | {"mu_shield": 200.0}, Br=1e-6)
    changes = (
        {"mu_shield": None, "shield_material": "steel"} if saturates else {"shield_length": 0.4}
    )
    tube = endless.replace(**changes)
    bounds = {
        "main_field": 1e-5,
        "integrated_strength": 1e-5,
        "wall_flux": 0.01,
        "stray_field": 0.01,
    }
    for name, bound in bounds.items():
        assert value(tube, name) == pytest.approx(value(endless, name), rel=bound)
    assert value(tube, "inhomogeneity") == pytest.approx(value(endless, "inhomogeneity"), abs=1e-5)


@slow
@pytest.mark.parametrize("changes", [{}, {"mu_shield": None, "shield_material": "steel", **N42}])
def test_gradients_against_finite_differences(changes):
    can = CAN.replace(thickness=6e-4, **changes)

    def cost(magnet):
        found = hx.metrics(magnet, ["integrated_strength", "stray_field"])
        return found["integrated_strength"] + 10 * found["stray_field"]

    gradient = jax.grad(cost)(can)
    for name in ("R", "thickness", "shield_length", "aperture", "r_o", "length"):
        x = getattr(can, name)
        up, down = (float(cost(can.replace(**{name: x * (1 + step)}))) for step in (1e-3, -1e-3))
        assert float(getattr(gradient, name)) == pytest.approx((up - down) / (2e-3 * x), rel=5e-3)


@slow
def test_an_array_under_jit_gives_what_its_designs_give():
    holes, names = np.array([0.0, 0.007, 0.02]), ["integrated_strength", "main_field", "wall_flux"]
    together = jax.jit(jax.vmap(lambda a: hx.metrics(CAN.replace(aperture=a), names)))(holes)
    for name in names:
        alone = [value(CAN.replace(aperture=a), name) for a in holes]
        np.testing.assert_allclose(together[name], alone, rtol=1e-6)


@slow
def test_blocks_off_the_middle_of_a_can_that_is_off_centre():
    """They use no symmetry. Moving them against the can is moving the can against them."""
    ring = CAN.replace(z=0.004, **N42)
    blocks, shift = hx.Blocks.from_design(ring), np.array([1e-3, -5e-4, 0])
    moved = blocks.replace(vertices=blocks.vertices + shift[:2], shield_offset=shift[:2])
    for points, bound in ((INSIDE[:3], 1e-4), (OUTSIDE, 2e-3)):
        assert misfit(hx.field(moved, points + shift), np.asarray(hx.field(ring, points))) < bound
    mirrored = np.asarray(hx.field(ring.replace(z=-0.004), OUTSIDE * [1, 1, -1])) * [1, 1, -1]
    assert misfit(hx.field(ring, OUTSIDE), mirrored) < 1e-6


@slow
def test_the_rings_of_a_stack_in_a_saturating_can_add_up():
    cube = {"shape": "rotated_cube", "side": 0.01, "length": 0.01, "M": 8, "k": 2, "Br": 1.3}
    stack = hx.Stack(
        rings=[
            {"r_c": 0.024, "z": 0.007, "mirror": True},
            {"r_c": 0.022, "z": 0.02, "mirror": True},
        ],
        **cube,
        R=0.035,
        thickness=3e-4,
        shield_material="steel",
        overhang=0.004,
        aperture=0.012,
        r_ref=0.005,
    )
    parts = sum(value(stack, f"ring{j}.integrated_strength") for j in (1, 2))
    assert parts == pytest.approx(value(stack, "integrated_strength"), rel=1e-6)

    from tests.oracles import fem3d

    inside, outside = (
        np.array([[1, 0.5, 0.2], [4, 2, 9]]) / 1e3,
        np.array([[50, 20, 10], [10, 8, 60]]) / 1e3,
    )
    B = fem3d.solve(stack, edge_size=0.2, wall_size=0.15, is_sector=True)
    assert misfit(hx.field(stack, inside), B(inside)) < 0.003
    assert misfit(hx.field(stack, outside), B(outside)) < 0.1
