"""Magnets with two permeabilities: reference figures, finite elements, limits and gradients.

The solve compiles slowly, so the rings share their keys, and differ in their numbers.
"""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._units import MU_0
from tests.oracles import fem
from tests.oracles.maxwell import field, slope, to_complex
from tests.plain import rate_of

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

NDFEB = {"mu_magnet": 1.05, "mu_transverse": 1.17}
WALL = {"R": 0.023, "thickness": 0.001, "mu_shield": 200.0, "r_stray": 0.04}
RING = {"r_i": 0.01, "r_o": 0.02, "k": 2, "Br": 1.0, "psi": 0.4, "r_ref": 0.005}
LEAKAGE = ("main_field", "total_error", "wall_flux", "stray_field")
SPOTS = np.outer([0.005, 0.0102, 0.015, 0.0198, 0.0235, 0.03], np.exp([0.1j, 0.7j, 2.8j, 4.5j]))


def ring(shape="trapezoid", **changes):
    blocks = {} if shape == "continuous" else {"M": 7}
    blocks |= {"fill": 0.95} if shape in ("trapezoid", "arc") else {}
    return hx.Design(shape=shape, **RING | WALL | NDFEB | blocks | changes)


def total(magnet):
    return np.asarray(hx.multipoles(magnet).total)


def assert_close_in_units(found, expected, main=1.0, harmonics=0.1):
    order = np.argmax(abs(expected))
    error = 1e4 * abs(found - expected) / abs(expected[order])
    assert error[order] < main
    assert np.delete(error, order).max() < harmonics


def finite_elements(design, **mesh):
    names = "R", "thickness", "mu_shield", "mu_magnet", "mu_transverse"
    model = {name: getattr(design, name) for name in names} | mesh
    if design.M is None:
        outlines, _ = fem.ring("arc", design.r_i, design.r_o, 4, 2, arc_points=129)
        return fem.solve(outlines, np.full(4, np.exp(1j * design.psi)), turning=design.k, **model)
    sizes = {name: getattr(design, name) for name in ("r_i", "r_o", "M", "k", "psi", "fill")}
    return fem.solve(*fem.ring(design.shape, **sizes, arc_points=129), **model)


def assert_leakage_matches(design, solved):
    def flux(z):
        return solved.potential((design.R + design.thickness) * z) - solved.potential(design.R * z)

    def largest(function):
        """Over the unit circle, and then finely about the best angle."""
        coarse = np.exp(2j * np.pi * np.arange(224) / 224)
        fine = coarse[abs(function(coarse)).argmax()] * np.exp(0.002j * np.arange(-14, 15))
        return abs(function(fine)).max()

    found, poles = hx.metrics(design, LEAKAGE), solved.multipoles(design.r_ref)
    errors = np.delete(poles, design.k - 2) / poles[design.k - 2]
    assert found["total_error"] == pytest.approx(1e4 * np.linalg.norm(errors), abs=0.1)
    assert found["wall_flux"] == pytest.approx(largest(flux) / design.thickness, rel=5e-3)
    assert found["stray_field"] == pytest.approx(largest(lambda z: solved.field(0.04 * z)), 0.01)


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize("index", [slow(0), 1, slow(2), slow(3), 4])
def test_reference_solutions(real, index):
    case = real["anisotropic"][index]
    design = hx.Design(**case["design"])
    if design.thickness:
        design = ring(**case["design"], psi=0.0, fill=1.0)
        found = hx.metrics(design, LEAKAGE)
        for name, tolerance in {"wall_flux": 0.005, "stray_field": 0.03}.items():
            assert found[name] == pytest.approx(case["metrics"][name], rel=tolerance)
    assert_close_in_units(total(design), to_complex(case["total"]))


@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ("trapezoid", {}),
        slow("trapezoid", {"M": 6, "k": 4, "fill": 1.0, "R": 0.0234, "resolution": 2}),
        slow("trapezoid", {"M": 12, "k": 3, "mu_magnet": 1.2, "mu_transverse": 1.0}),
        slow("trapezoid", {"M": 8, "mu_magnet": 1.08, "mu_transverse": 1.4, "resolution": 2}),
        ("continuous", {}),
        slow("continuous", {"k": 4}),
        slow("arc", {}),
        slow("arc", {"fill": 1.0, "k": 3}),
        slow("rotated_cube", {"r_i": 0.0135, "r_o": 0.0201, "k": 3}),
    ],
)
def test_against_finite_elements(shape, changes):
    design = ring(shape, **changes)
    # Six blocks nearly touch the wall, where the mesh's polygon for the shield must be finer.
    solved = finite_elements(design, circle_points=1080 if design.M == 6 else 360)
    assert_close_in_units(total(design), solved.multipoles(design.r_ref))
    assert abs(field(design, SPOTS) - solved.field(SPOTS)).max() < 5e-3
    assert_leakage_matches(design, solved)


@pytest.mark.parametrize(("resolution", "share"), [(1, 0.03), slow(3, 0.005)])
def test_one_block_with_a_slanted_easy_axis(resolution, share):
    """An L-shaped block, whose last vertex is repeated, to a share of the anisotropy's effect."""
    corners = 0.01 + 0.004 * np.array([-1j, 2 - 1j, 2, 1, 1 + 1j, 1j, 1j])
    Br = np.array([1.2 * np.exp(0.7j)])
    vertices, remanence = (np.stack([z.real, z.imag], axis=-1) for z in (corners[None], Br))
    block = hx.Blocks(vertices=vertices, remanence=remanence, resolution=resolution, **NDFEB)
    solved = fem.solve([corners[:-1]], Br, size=0.04, **NDFEB)
    z = np.array([0.002j, 0.012 + 0.002j, 0.016 - 0.002j, 0.011 - 0.001j, 0.016 + 0.002j])
    isotropic = fem.solve([corners[:-1]], Br, size=0.04, mu_magnet=1.05)
    error, effect = (abs(B - solved.field(z)) for B in (field(block, z), isotropic.field(z)))
    assert error.max() < share * effect.max()


@pytest.mark.parametrize("shape", ["trapezoid", "continuous", slow("arc"), slow("rotated_cube")])
def test_equal_permeabilities_give_the_isotropic_ring(shape):
    changes = {"arc": {"fill": 1.0}, "rotated_cube": {"r_i": 0.015}}.get(shape, {})
    equal, isotropic = (ring(shape, mu_transverse=mu, **changes) for mu in (1.05, None))
    assert (equal.model.magnets, isotropic.model.magnets) == ("anisotropic", "permeable")
    np.testing.assert_allclose(total(equal), total(isotropic), atol=1e-12)


@pytest.mark.slow
def test_thin_rings_with_sharp_corners_vary_smoothly():
    """Where a long face meets a short one, the corner's sample must stay within the block."""
    r_o = 0.01 * np.geomspace(1.05, 1.5, 40)
    for M in (9, 12):
        poles = total(ring(M=np.full(40, M), r_o=r_o, fill=1.0))
        sextupole = 1e4 * abs(poles[:, 2] / poles[:, 0])
        assert abs(np.diff(sextupole, 4)).max() < 0.05


def test_touching_wedges_may_be_rounded():
    """Corners rounded to a micrometre overlap a little, and must move the field as little."""
    phi = 2 * np.pi * np.arange(8)[:, None] / 8
    side, r_o = 1 + 1j * np.tan(np.pi / 8), 0.06 + 0.012 * np.cos(phi)
    radii = np.hstack([np.full_like(r_o, 0.043), r_o, r_o, np.full_like(r_o, 0.043)])
    z = np.exp(1j * phi) * radii * np.repeat([side.conjugate(), side], 2)
    vertices = np.stack([z.real, z.imag], axis=-1)
    remanence = np.hstack([np.cos(3 * phi), np.sin(3 * phi)])
    exact, rounded = (
        total(hx.Blocks(vertices=v, remanence=remanence, r_ref=0.02, **NDFEB))
        for v in (vertices, vertices.round(6))
    )
    assert_close_in_units(rounded, exact, main=0.5, harmonics=0.3)


@pytest.mark.slow
def test_fine_segments_approach_the_continuous_ring():
    """Two unrelated methods. The sextupole of M blocks differs from the limit as 1/M²."""
    limit, (coarse, fine) = total(ring("continuous")), total(ring(M=[32, 64], fill=1.0))
    assert_close_in_units((4 * fine - coarse) / 3, limit, main=2.0, harmonics=0.2)


@pytest.mark.slow
def test_the_error_falls_as_the_cube_of_the_resolution(real):
    """The reference is good only to 2e-7 T, so the rate is fitted against a finer solve."""
    case = real["anisotropic"][3]
    *coarse, fine = (total(hx.Design(**case["design"], resolution=x)) for x in (1, 2, 3, 6))
    assert rate_of((1, 2, 3), [abs(x - fine).max() for x in coarse]) > 2.5
    assert abs(fine - to_complex(case["total"])).max() < 3e-7


@pytest.mark.parametrize("shape", ["trapezoid", slow("continuous")])
def test_gradients_against_finite_differences(shape):
    design = ring(shape)

    def objective(design):
        return sum(jax.numpy.log(value) for value in hx.metrics(design, LEAKAGE).values())

    at = {name: getattr(design, name) for name in ("r_o", "R", "psi", *NDFEB)}
    gradient = jax.jit(jax.grad(lambda values: objective(design.replace(**values))))(at)
    for name, x in at.items():
        expected = slope(lambda x, name=name: objective(design.replace(**{name: x})), x, 1e-5 * x)
        assert gradient[name] == pytest.approx(expected, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize("shape", [slow("trapezoid"), slow("rotated_cube")])
def test_demagnetised_share_against_finite_elements(shape):
    design = ring(shape, Hcj=0.55 / MU_0, **({"r_i": 0.0135} if shape != "trapezoid" else {}))
    outlines, remanence = fem.ring(shape, design.r_i, 0.02, 7, 2, psi=0.4, fill=design.fill)
    expected = [
        finite_elements(design.replace(mu_transverse=mu)).demagnetised_share(
            outlines, remanence, 1.05, 0.55
        )
        for mu in (1.17, 1.05)
    ]
    found = hx.metrics(design, "demagnetised_share")["demagnetised_share"]
    assert found == pytest.approx(expected[0], rel=0.002)
    assert abs(found - expected[0]) < abs(found - expected[1]) / 2
