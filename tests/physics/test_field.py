"""The field of rigid magnets: everywhere, at faces and corners, and under JAX's transforms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import halbax as hx
from tests.oracles import fem
from tests.oracles.maxwell import field, jumps, slope, to_complex, to_pairs

AIR = 1, 0
AROUND = np.exp(1j * np.linspace(0.1, 6.3, 64))
CORNER = 0.02 / np.cos(np.pi / 8) * np.exp(1j * np.pi / 8)
RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "psi": 0.4, "Br": 1.3}
TIGHT = RING | {"R": abs(CORNER) * (1 + 1e-6)}
WALL = {"thickness": 0.001, "mu_shield": 40.0}


def test_field_is_normal_to_an_ideal_shield_that_a_corner_nearly_touches():
    design = hx.Design(**TIGHT)
    angles = np.concatenate([np.pi / 8 + np.geomspace(1e-7, 0.1, 20), np.angle(AROUND)])
    normal = np.exp(1j * angles)
    B = field(design, design.R * normal) / normal
    assert abs(B.real).max() > 2
    assert abs(B.imag).max() < 1e-6
    assert not field(design, 1.001 * design.R * normal).any()


def test_interface_conditions_of_a_real_shield_that_a_corner_nearly_touches():
    design, iron = hx.Design(**TIGHT, **WALL), (WALL["mu_shield"], 0)
    normal = np.append(AROUND, np.exp(1j * (np.pi / 8 + 1e-3)))
    assert max(jumps(design, design.R * normal, normal, AIR, iron)) < 1e-5
    assert max(jumps(design, (design.R + design.thickness) * normal, normal, iron, AIR)) < 1e-5


def test_limits_of_the_shields_permeability():
    z = np.outer([0.001, 0.005, 0.015, 0.0215], AROUND[::2])
    ideal, bare = hx.Design(**TIGHT), hx.Design(**RING)
    real = hx.Design(**TIGHT, **WALL)
    np.testing.assert_allclose(field(real.replace(mu_shield=1e13), z), field(ideal, z), atol=1e-10)
    z = np.outer([0.005, 0.015, 0.022, 0.04], AROUND[::2])
    np.testing.assert_allclose(field(real.replace(mu_shield=1), z), field(bare, z), atol=1e-13)


@pytest.mark.parametrize("shield", [{}, WALL])
def test_bore_field_is_the_sum_of_the_multipoles(shield):
    design = hx.Design(**TIGHT, **shield)
    z = np.outer([0, 1e-12, 1e-4, 0.0026, 0.0028, 0.005], AROUND[::2])
    series = np.polynomial.polynomial.polyval(z / design.r_ref, hx.multipoles(design, 60).total)
    np.testing.assert_allclose(field(design, z), series.conj(), atol=1e-13)


@pytest.mark.parametrize(("shape", "fill"), [("arc", 0.8), ("rotated_cube", 1)])
def test_field_and_leakage_against_finite_elements(shape, fill):
    ring = {"r_i": 0.01, "r_o": 0.015, "M": 7, "k": 3, "psi": 0.3, "fill": fill}
    shield = {"R": 0.0165, "thickness": 0.0016, "mu_shield": 200.0}
    design = hx.Design(shape=shape, **ring, **shield, r_stray=0.019)
    solved = fem.solve(*fem.ring(shape, **ring), **shield)
    z = np.outer([0.004, 0.0125, 0.0169, 0.019], AROUND[::4])
    np.testing.assert_allclose(field(design, z), solved.field(z), rtol=0.01, atol=2e-5)
    circle = np.exp(2j * np.pi * np.arange(360) / 360)
    flux = abs(solved.potential(0.0181 * circle) - solved.potential(0.0165 * circle)).max()
    found = hx.metrics(design, ["wall_flux", "stray_field"])
    assert found["wall_flux"] == pytest.approx(flux / 0.0016, rel=3e-3)
    assert found["stray_field"] == pytest.approx(abs(solved.field(0.019 * circle)).max(), rel=3e-3)


def test_stray_field_without_a_shield_and_with_an_ideal_one():
    bare = hx.Design(**RING, r_stray=0.025)
    largest = max(
        abs(field(bare, 0.025 * np.exp(1j * t))).max()
        for t in np.split(np.linspace(0, np.pi, 1024), 4)
    )
    assert hx.metrics(bare, "stray_field")["stray_field"] == pytest.approx(largest, rel=1e-4)
    assert hx.metrics(hx.Design(**TIGHT), "stray_field")["stray_field"] == 0


def test_a_shared_face_counts_one_block():
    design = hx.Design(**RING)
    z = np.outer(np.linspace(0.012, 0.02, 9), np.exp(1j * np.pi * np.arange(1, 16, 2) / 8))
    np.testing.assert_allclose(field(design, z), field(design, z * np.exp(1e-10j)), atol=1e-7)
    assert abs(field(design, z) - field(design, z * np.exp(-1e-10j))).max() > 1
    inner, outer = field(design, [[0.01, 0.02], [0.01 - 1e-12, 0.02 - 1e-12]])
    np.testing.assert_allclose(inner, outer, atol=1e-8)


def test_a_corner_is_nan_and_spoils_no_other_point_or_gradient():
    points = to_pairs(np.array([CORNER, np.nan, 0, 0.015 + 0.001j]))

    def others(xy, r_i, Br):
        B = hx.field(hx.Design(**TIGHT | {"k": 3, "r_i": r_i, "Br": Br}), xy)
        return B[2:, 0].sum(), B

    gradient = jax.jit(jax.grad(others, argnums=(0, 1, 2), has_aux=True))
    (by_point, by_r_i, by_Br), B = gradient(points, 0.01, 1.3)
    assert np.isnan(B[:2]).all()
    assert not by_point[:2].any()

    def Bx(z, r_i=0.01):
        return field(hx.Design(**TIGHT | {"k": 3, "r_i": r_i}), z).real

    z = to_complex(points[2:])
    np.testing.assert_allclose(by_point[2:, 0], slope(Bx, z, 1e-7), rtol=1e-6)
    assert by_r_i == pytest.approx(slope(lambda r: Bx(z, r).sum(), 0.01, 1e-7), rel=1e-6)
    assert by_Br == pytest.approx(Bx(z).sum() / 1.3)


def test_arrays_of_designs_with_traced_block_counts():
    xy = np.random.default_rng(0).uniform(-0.02, 0.02, (3, 1000, 2))
    M, r_o = np.array([[5.0], [8], [129]]), np.array([0.02, 0.005])
    B = jax.jit(lambda M, r_o: hx.field(hx.Design(**RING | {"M": M, "r_o": r_o}), xy))(M, r_o)
    assert B.shape == (3, 2, 3, 1000, 2)
    for row, count in enumerate((5, 8)):
        expected = field(hx.Design(**RING | {"M": count}), to_complex(xy[-1, -100:]))
        np.testing.assert_allclose(to_complex(B[row, 0, -1, -100:]), expected, atol=1e-12)
    assert np.isnan(B[:, 1]).all()  # r_o is below r_i
    assert np.isnan(B[2]).all()  # more blocks than a traced M may have


def test_memory_does_not_grow_with_points_times_edges():
    design = hx.Design(**RING | {"M": 32})
    points = jax.ShapeDtypeStruct((10**6, 2), jnp.float64)
    compiled = jax.jit(lambda xy: hx.field(design, xy)).lower(points).compile()
    assert compiled.memory_analysis().temp_size_in_bytes < 100e6


@pytest.mark.parametrize("xy", [[1, 2, 3], 0.5, [[1, 2], [3]], ["1 mm", "2 mm"], [1j, 2]])
def test_bad_points_are_refused(xy):
    with pytest.raises(hx.InputError, match=r"xy .* shape \(\.\.\., 2\)"):
        hx.field(hx.Design(**RING), xy)
