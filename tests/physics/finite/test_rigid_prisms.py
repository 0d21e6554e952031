"""Rigid magnets with a length: reference values, magpylib, Maxwell's conditions and limits."""

import jax
import jax.numpy as jnp
import magpylib
import numpy as np
import pytest

import halbax as hx
from tests.oracles import cuboids
from tests.plain import figures_of

PAPER = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2}
CUBES = hx.Design(shape="cube", side=0.008, r_c=0.02, M=6, k=3, phi0=0.2, length=0.01, z=0.002)
WALL = {"R": 0.025, "thickness": 0.002, "mu_shield": 50.0}
POINTS = 64  # the same number everywhere, so that the tests share their programs


def on_cylinder(radius):
    """Points, and their radial, tangential and axial unit vectors."""
    angle, z = np.random.default_rng(1).uniform([0, -0.02], [7, 0.02], (POINTS, 2)).T
    radial = np.column_stack([np.cos(angle), np.sin(angle), 0 * z])
    frame = np.stack([radial, np.cross([0, 0, 1], radial), 0 * radial + [0, 0, 1]], axis=1)
    return radius * radial + z[:, None] * [0, 0, 1], frame


@pytest.mark.parametrize(
    ("group", "index"),
    [("finite", 2), ("stack", 0)]
    + [pytest.param("finite", index, marks=pytest.mark.slow) for index in (0, 1, 3)],
)
def test_reference_values(real, group, index):
    case = real[group][index]
    design = case["design"]
    magnet = hx.Stack(rings=case["rings"], **design) if "rings" in case else hx.Design(**design)
    B = np.array(case["B"])
    np.testing.assert_allclose(hx.field(magnet, case["points"]), B, atol=1e-8 * abs(B).max())
    assert figures_of(hx.metrics(magnet, case["metrics"])) == pytest.approx(
        case["metrics"], rel=1e-5
    )


def test_cubes_against_magpylib_inside_and_outside():
    points = np.random.default_rng(0).uniform(-0.025, 0.025, (POINTS, 3)) * [1, 1, 0.3]
    points[:6] = [(0.02 * np.cos(x), 0.02 * np.sin(x), 0.004) for x in 0.25 + np.arange(6) * 1.047]
    expected = cuboids.of_cubes(CUBES, points)
    np.testing.assert_allclose(hx.field(CUBES, points), expected, atol=1e-12)


def test_faces_edges_and_their_extensions():
    ring = CUBES.replace(phi0=0.0)  # block 0 spans x from 16 to 24, y ±4, and z from −3 to 7 mm
    faces = [(16, 1, 0), (24, 1, 0), (20, 4, 1), (20, 1, 7), (20, 1, -3)]
    sides = [(-1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, 0, -1), (0, 0, 1)]
    extensions = [(16, 4, 9), (24, -4, -5), (26, 4, 7), (16, 4.5, -3), (30, 4, 0), (0, 0, 7)]
    edges = [(16, 4, 0), (24, 1, 7), (24, 4, -3), (np.nan, 0, 0), (0, 0, np.inf)]
    points = 1e-3 * np.resize(faces + extensions + edges, (POINTS, 3))
    B = hx.field(ring, points)
    nearby = points[:11] + 1e-10 * np.array(sides + [(1, 2, 3)] * 6)
    np.testing.assert_allclose(B[:11], cuboids.of_cubes(ring, nearby), atol=2e-6)
    assert np.isnan(B[11:16]).all()


@pytest.mark.slow
def test_the_conditions_at_both_faces_of_a_real_wall():
    """With the bare field, they fix the field everywhere."""
    ring = hx.Design(**PAPER, **WALL, length=0.015, psi=0.3)
    (points, frame), radii = on_cylinder(1.0), np.outer([0.025, 0.027], [1 - 1e-10, 1 + 1e-10])
    B = hx.field(ring, points * np.stack([radii, radii, 1 + 0 * radii], axis=-1)[:, :, None])
    (inside, entering), (leaving, outside) = np.einsum("fspi,pji->fspj", B, frame)
    assert abs(inside[:, 0]).max() > 0.02
    np.testing.assert_allclose(entering / [1, 50, 50], inside, atol=1e-9)
    np.testing.assert_allclose(leaving / [1, 50, 50], outside, atol=1e-9)


def test_the_profile_and_its_integral():
    ring = hx.Design(**PAPER | {"k": 3}, R=0.025, length=0.015, z=0.004)
    z = np.linspace(-0.2, 0.2, 401)
    profile, endless = hx.profile(ring, z), hx.metrics(ring.replace(length=None, z=None))
    assert np.trapezoid(profile, z) == pytest.approx(0.015 * float(endless["strength"]), rel=1e-8)
    assert z[np.argmax(profile)] == pytest.approx(0.004)


def test_what_needs_a_length_or_cannot_have_one_is_refused():
    endless, short = hx.Design(**PAPER), hx.Design(**PAPER, length=0.02)
    offset = hx.Blocks.from_design(short).replace(R=0.03, shield_offset=(1e-3, 0))
    for call, message in [
        (lambda: hx.field(short, [0, 0]), "a point is x, y and z"),
        (lambda: hx.field(endless, [0, 0, 0]), "give it a length"),
        (lambda: hx.profile(endless, 0), "needs length"),
        (lambda: hx.profile(short, ["1 mm"]), "plain real numbers"),
        (lambda: hx.profile(offset, 0), "centred shield"),
        (lambda: hx.metrics(endless, "effective_length"), "needs length"),
        (lambda: hx.metrics(short.replace(k=3), "inhomogeneity"), "for dipoles"),
        (lambda: hx.metrics(short.replace(M=2000, grade="N42")), "at most 1024"),
    ]:
        with pytest.raises(hx.InputError, match=message):
            call()


@pytest.mark.slow
def test_an_ideal_tube_off_centre_has_no_tangential_field():
    blocks = hx.Blocks.from_design(CUBES).replace(
        R=0.032, shield_offset=(2e-3, -1e-3), z=np.linspace(-0.01, 0.01, 6)
    )
    points, frame = on_cylinder(0.032 * (1 - 1e-10))
    B = np.einsum("pi,pji->pj", hx.field(blocks, points + np.array([2e-3, -1e-3, 0])), frame)
    assert abs(B[:, 1:]).max() < 1e-7 * abs(B[:, 0]).max()


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["trapezoid", "arc", "continuous", "rotated_cube"])
def test_from_a_wafer_to_a_thousand_radii(shape):
    radii = {"r_i": 0.014, "r_o": 0.02, "M": 6, "k": 4, "psi": 0.4, "phi0": 0.1}
    endless = hx.Design(shape=shape, **radii, **WALL)
    ring = endless.replace(length=np.array([1e-4, 25.0]))
    figures, flat = hx.metrics(ring), hx.multipoles(endless)
    assert figures["main_field"][1] == pytest.approx(float(flat.main_field), rel=1e-7)
    xy = np.array([[0.003, 0.001], [0.024, 0.002], [0.0, 0.026], [0.03, 0.01]])
    B = hx.field(ring, np.pad(xy, [(0, 0), (0, 1)]))
    np.testing.assert_allclose(B[1, :, :2], hx.field(endless, xy), atol=2e-6)
    np.testing.assert_allclose(hx.multipoles(ring).total[0], 1e-4 * flat.total, atol=1e-16)

    # On the axis of the wafer, the octupole from the field around a small circle.
    turn = np.exp(2j * np.pi * np.arange(4) / 4)
    B = hx.field(ring, 3e-5 * np.column_stack([turn.real, turn.imag, np.zeros(4)]))[0]
    sampled = abs(np.mean((B[:, 0] - 1j * B[:, 1]) / turn**2)) / 3e-5**2
    assert figures["strength"][0] == pytest.approx(float(sampled), rel=1e-3)


@pytest.mark.slow
def test_trapezoids_and_arcs_against_magpylib():
    points, _ = on_cylinder(0.007)
    ring = hx.Design(**PAPER, length=0.012, fill=0.8, psi=1.0)
    np.testing.assert_allclose(hx.field(ring, points), cuboids.in_air(ring, points), atol=1e-11)
    arcs = [
        magpylib.magnet.CylinderSegment(
            dimension=(0.01, 0.02, 0.012, 45 * j - 18, 45 * j + 18),
            polarization=(np.cos(1 + j * np.pi / 2), np.sin(1 + j * np.pi / 2), 0),
        )
        for j in range(8)
    ]
    expected = magpylib.getB(arcs, points, sumup=True)
    np.testing.assert_allclose(hx.field(ring.replace(shape="arc"), points), expected, atol=1e-7)


@pytest.mark.slow
def test_slopes_on_the_axis_obey_maxwell():
    ring = hx.Design(**PAPER | {"k": 3}, **WALL, length=0.02)
    points = jnp.array([[0, 0, 0.0], [0, 0, 0.01]])  # the second lies on the edges' extensions
    for mode in (jax.jacfwd, jax.jacrev):
        slopes = jax.vmap(mode(lambda point: hx.field(ring, point)))(points)
        np.testing.assert_allclose(slopes, slopes.transpose(0, 2, 1), atol=1e-7)
        np.testing.assert_allclose(slopes[:, 0, 0], hx.profile(ring, points[:, 2]), rtol=1e-8)


@pytest.mark.slow
def test_leakage_is_the_largest_of_the_sampled_field():
    ring = hx.Design(**PAPER, **WALL, length=0.02, r_stray=0.04)
    angle, z = np.meshgrid(np.linspace(0, np.pi / 2, 46), np.linspace(0, 0.02, 21))
    across, weights = np.polynomial.legendre.leggauss(4)
    r = np.r_[0.026 + 0.001 * across, 0.04][:, None, None]
    B = hx.field(ring, np.stack([r * np.cos(angle), r * np.sin(angle), z + 0 * r], axis=-1))
    Bx, By, Bz = np.moveaxis(np.tensordot(weights / 2, B[:4], 1), -1, 0)
    with pytest.warns(hx.HalbaxWarning, match="Rigid magnets leak"):
        found = hx.metrics(ring, ["wall_flux", "stray_field"])
    along = np.hypot(By * np.cos(angle) - Bx * np.sin(angle), Bz)
    assert found["wall_flux"] == pytest.approx(float(along.max()), rel=5e-3)
    assert found["stray_field"] == pytest.approx(np.linalg.norm(B[4], axis=-1).max(), rel=5e-3)
