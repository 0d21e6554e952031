"""Recoil with a length: finite elements, the endless limit, and one magnet told in several ways."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._metrics import finite_cautions
from tests.plain import figures_of, rate_of

NDFEB = {"mu_magnet": 1.05, "mu_transverse": 1.17}
PAPER = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, **NDFEB}
POINTS = np.array([[1.5, 0.5, 0], [5, 0, 2], [-1, 5, 6], [3.5, 1, 12]]) * 1e-3
WALL = {"R": 0.023, "thickness": 0.002, "mu_shield": 1000.0}


def assert_close(found, expected, share):
    np.testing.assert_allclose(found, expected, atol=share * np.abs(expected).max())


@pytest.mark.parametrize("index", [2, *(pytest.param(i, marks=pytest.mark.slow) for i in (0, 1))])
def test_reference_finite_elements(real, index):
    case = real["finite_solved"][index]
    ring = hx.Design(**case["design"])
    assert_close(hx.field(ring, case["points"]), case["B"], 6e-4)
    assert figures_of(hx.metrics(ring, case["metrics"])) == pytest.approx(
        case["metrics"], rel=0.005
    )


def test_a_long_ring_has_the_sextupole_of_the_endless_one():
    endless = hx.multipoles(hx.Design(**PAPER))
    long = hx.multipoles(hx.Design(**PAPER, length=10.0))
    assert abs(endless.a[2]) == pytest.approx(38.1, abs=0.1)
    assert long.main_field == pytest.approx(10 * float(endless.main_field), rel=1e-4)
    # Three cells across leave 0.55 units, which the next test refines away.
    np.testing.assert_allclose(long.a, endless.a, atol=0.6)


@pytest.mark.slow
def test_the_sextupole_converges_as_the_fourth_power_of_the_cells_across():
    ring = hx.Design(**PAPER)
    endless = hx.multipoles(ring.replace(resolution=4)).a[2]
    found = [hx.multipoles(ring.replace(length=10.0, resolution=x)).a[2] for x in (1, 2, 3)]
    assert rate_of((3, 4, 5), np.array(found) - endless) > 4


@pytest.mark.slow
@pytest.mark.parametrize(("shape", "r_i"), [("trapezoid", 0.01), ("rotated_cube", 0.0135)])
def test_resolution_refines_the_harmonics(shape, r_i):
    ring = hx.Design(**PAPER | {"r_i": r_i}, shape=shape, resolution=2)
    endless, long = hx.multipoles(ring), hx.multipoles(ring.replace(length=20.0))
    np.testing.assert_allclose(long.a, endless.a, atol=0.15)


def test_the_mri4all_magnet(scans):
    """Radia gives 43.09 mT and about 1,800 ppm, with one cell a cube."""
    found = hx.metrics(hx.load(scans / "mri4all.toml").design, ["main_field", "inhomogeneity"])
    assert found["main_field"] == pytest.approx(0.04309, rel=2e-4)
    assert found["inhomogeneity"] == pytest.approx(1800e-6, rel=0.02)


@pytest.mark.parametrize(
    ("changes", "name", "message"),
    [
        ({"R": 0.02167}, "wall_flux", "of the wall"),
        (
            {"r_stray": 0.0251, "R": 0.0248, "thickness": 2e-4, "r_o": 0.0228},
            "stray_field",
            "r_stray",
        ),
        ({"r_ref": 0.0095}, "inhomogeneity", "so near the blocks"),
        ({"z": 0.05}, "effective_length", "where there is no block"),
    ],
)
def test_cautions(changes, name, message):
    ring = hx.Design(**PAPER, **WALL, length=0.02)
    assert list(finite_cautions.of_accuracy(ring, [name])) == []
    assert message in " ".join(finite_cautions.of_accuracy(ring.replace(**changes), [name]))


def test_long_work_is_announced_and_a_dart_is_refused():
    rings = hx.Design(**PAPER, length=np.linspace(0.01, 0.02, 10**6))
    assert "min on two cores" in next(finite_cautions.of_work(rings, ["strength"]))
    assert list(finite_cautions.of_work(rings.replace(length=0.01), ["strength"])) == []
    dart = 1e-3 * np.array([[[10, -5], [20, 0], [10, 5], [15, 0]]])
    with pytest.raises(hx.InputError, match="Block 0 is too far from convex"):
        hx.multipoles(hx.Blocks(vertices=dart, remanence=[[1, 0]], length=0.01, **NDFEB))


@pytest.mark.slow
def test_the_rigid_mri4all_magnet_and_its_table(scans):
    stack = hx.load(scans / "mri4all.toml").design
    rigid = hx.metrics(
        stack.replace(mu_magnet=None, mu_transverse=None), ["strength", "inhomogeneity"]
    )
    assert figures_of(rigid) == pytest.approx(
        {"strength": 0.043865, "inhomogeneity": 768e-6}, rel=3e-3
    )
    assert_close(
        hx.field(hx.Blocks.from_design(stack), 4 * POINTS), hx.field(stack, 4 * POINTS), 1e-8
    )


@pytest.mark.slow
@pytest.mark.parametrize("shield", [{}, WALL])
def test_a_ring_its_blocks_and_its_two_halves_agree(shield):
    ring = hx.Design(**PAPER, **shield, length=0.02, phi0=0.1)
    halves = hx.Stack(
        rings=[{"z": 0.005, "mirror": True}], **PAPER, **shield, length=0.01, phi0=0.1
    )
    whole = hx.field(ring, POINTS)
    # In a tube, a ring is solved with 20 of its orders, and blocks with 32.
    assert_close(hx.field(hx.Blocks.from_design(ring), POINTS), whole, 1e-5 if shield else 1e-8)
    assert_close(hx.field(halves, POINTS), whole, 4e-4)
    names = ["strength", "integrated_strength", "inhomogeneity"]
    assert figures_of(hx.metrics(halves, names)) == pytest.approx(
        figures_of(hx.metrics(ring, names)), rel=2e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["arc", "continuous", "cube", "rotated_cube"])
def test_every_metric_of_a_long_ring_is_that_of_the_endless_one(shape):
    material = {"Br": 1.3, "Hcj": 7e5, **NDFEB}
    endless = hx.Design(shape=shape, r_i=0.0135, r_o=0.02, M=8, k=2, **material, **WALL)
    names = ["main_field", "a3", "total_error", "direct_error", "image_error", "demagnetised_share"]
    flat, long = (
        figures_of(hx.metrics(ring, names)) for ring in (endless, endless.replace(length=20.0))
    )
    assert long.pop("main_field") == pytest.approx(flat.pop("main_field"), rel=3e-4)
    assert long.pop("demagnetised_share") == pytest.approx(flat.pop("demagnetised_share"), abs=0.01)
    assert long == pytest.approx(flat, abs=1)  # the error that docs/methods/finite-length.md states


@pytest.mark.slow
def test_the_strength_on_the_axis_is_the_slope_of_the_field():
    ring = hx.Design(**PAPER | {"k": 3}, **WALL, length=0.012)
    B = hx.field(ring, [[[side * 1e-6, 0, z] for side in (1, -1)] for z in (0, 0.007)])
    slope = (B[:, 0, 0] - B[:, 1, 0]) / 2e-6
    np.testing.assert_allclose(hx.profile(ring, [0, 0.007]), slope, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["ring", "stack"])
def test_gradients_against_finite_differences(kind):
    def figure(x):
        shared = {"k": 2, "R": 0.03 * x[0], "length": 0.01 * x[1], "mu_magnet": 1.05 * x[2]}
        if kind == "ring":
            magnet = hx.Design(r_i=0.01 * x[3], r_o=0.02, M=8, mu_transverse=1.17, **shared)
        else:
            rings = [
                {"r_c": 0.02, "M": 7},
                {"r_c": 0.021, "M": 6, "z": 0.013 * x[3], "mirror": True},
            ]
            magnet = hx.Stack(rings=rings, shape="rotated_cube", side=0.007, **shared)
        found = hx.metrics(magnet, ["strength", "inhomogeneity"])
        return found["strength"] + found["inhomogeneity"]

    value_and_slope = jax.jit(jax.value_and_grad(figure))
    steps = 1e-5 * np.eye(4)
    central = [(value_and_slope(1 + h)[0] - value_and_slope(1 - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(value_and_slope(np.ones(4))[1], central, rtol=1e-4, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    "magnet",
    [
        hx.Design(
            shape="cube", side=0.009, r_c=0.016, M=6, k=3, psi=0.4, length=0.014, R=0.023, **NDFEB
        ),
        hx.Stack(
            rings=[{"M": 6}, {"M": 5, "z": 0.009, "phi0": 0.3, "mirror": True}],
            shape="rotated_cube",
            side=0.008,
            length=0.008,
            r_c=0.016,
            k=2,
            **NDFEB | WALL,
        ),
    ],
    ids=["cube quadrupole in an ideal tube", "stack in a steel tube"],
)
def test_against_ngsolve(magnet):
    from tests.oracles import fem3d  # NGSolve is installed only by `make compare`

    # The oracle's default mesh is itself off by 1e-3 for the quadrupole.
    expected = fem3d.solve(magnet, order=4, size=0.25, edge_size=0.09)(POINTS)
    assert_close(hx.field(magnet, POINTS), expected, 6e-4)
    rigid = hx.field(magnet.replace(mu_magnet=None, mu_transverse=None), POINTS)
    assert abs(rigid - expected).max() > 0.01 * abs(expected).max()  # recoil is what is tested
