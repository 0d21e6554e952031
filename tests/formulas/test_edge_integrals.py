"""The kernels of the field and the solve, each against quadrature or a library."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from halbax._numerics import linear, logarithm, peak
from halbax._physics.recoil import panels
from halbax.formulas import edge, polygon

ARCS = np.array([False, True, False, True])
SECTOR = np.array([1, 2, 2, 1]) * np.exp(0.6j * np.array([-1, -1, 1, 1]))
BR = 0.7 - 0.4j


def area_points(is_curved):
    """Gauss points and weights over the sector, or over the trapezoid with its corners."""
    x, w = np.polynomial.legendre.leggauss(60)
    r, weights = 1.5 + x[:, None] / 2, np.outer(w, w) / 2
    if is_curved:
        return r * np.exp(0.6j * x), weights * r * 0.6
    return r * (np.cos(0.6) + 1j * x * np.sin(0.6)), weights * r * np.cos(0.6) * np.sin(0.6)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-15), (np.float32, 5e-7)])
def test_logarithm_is_as_good_as_the_library(dtype, tolerance):
    rng = np.random.default_rng(0)
    x, y = (rng.normal(size=(2, 20_000)) * 10 ** rng.uniform(-8, 8, (2, 20_000))).astype(dtype)
    x[:4], y[:4] = [1, 0, -1, 0], [0, 1, 0, -1]
    size = abs(x) + abs(y)
    angle, log = logarithm.angle(y, x), logarithm.log_root(size)
    assert angle.dtype == log.dtype == dtype
    np.testing.assert_allclose(angle, np.arctan2(y, x), rtol=tolerance)
    np.testing.assert_allclose(log, np.log(size) / 2, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize("is_curved", [False, True])
def test_block_against_area_quadrature(is_curved):
    w, area = area_points(is_curved)
    z, n = np.array([0, 1e-9j, 0.06, 0.07j, 0.5, 3 + 1j, -2j]), np.array([-9.0, -2, -1, 1, 2, 12])

    @jax.jit
    def closed_forms(corners, Br):
        is_arc = ARCS & is_curved
        return (
            polygon.field(z, corners[None], Br, is_arc),
            polygon.potential(z[2:], corners, is_arc),
            polygon.moments(n, corners[None], Br, is_arc, 1.5),
        )

    field, potential, moments = closed_forms(SECTOR, np.array([BR]))
    apart = z[:, None, None] - w
    np.testing.assert_allclose(field, (BR * area / apart**2).sum((1, 2)) / (2 * np.pi), 1e-12)
    np.testing.assert_allclose(potential, (area / apart[2:]).sum((1, 2)) / (2 * np.pi), 1e-12)
    expected = [BR * j * (area * w ** (j - 1)).sum() / (2 * np.pi * 1.5 ** (j + 1)) for j in n]
    np.testing.assert_allclose(moments, expected, 1e-12)


def test_panels_hold_a_quadratic_potential_exactly():
    w, area = area_points(is_curved=False)
    z, n = np.array([0.2, 3 + 1j]), np.array([-3.0, -2, -1, 2])

    @jax.jit
    def closed_forms(corners):
        nodes = panels.place(corners, 3)
        u = (nodes**2).real
        return (
            panels.field(z, nodes[None], u[None], 3),
            u @ panels.assemble(panels.double_layer(z, nodes)),
            edge.moments(n, nodes[None, ::2], panels.density(nodes[None], u[None]), 1.0),
        )

    field, potential, moments = closed_forms(SECTOR)
    dipoles, apart = 2 * w.conj() * area / (2 * np.pi), z[:, None, None] - w
    np.testing.assert_allclose(field, (dipoles / apart**2).sum((1, 2)), 1e-11)
    np.testing.assert_allclose(potential, (dipoles / apart).sum((1, 2)).real, 1e-11)
    np.testing.assert_allclose(moments, [j * (dipoles * w ** (j - 1)).sum() for j in n], 1e-11)


@pytest.mark.parametrize("size", [9, 70])
def test_linear_solve_and_its_gradient_in_a_batch(size):
    rng = np.random.default_rng(size)
    matrices = np.eye(size) + rng.normal(size=(3, size, size)) / size
    right = rng.normal(size=(3, size, 2))
    gradient = jax.grad(lambda a, b: ((x := linear.solve(a, b)).sum(), x), has_aux=True)
    slope, x = jax.jit(jax.vmap(gradient))(matrices, right)
    np.testing.assert_allclose(matrices @ x, right, atol=1e-13)
    adjoint = np.linalg.solve(matrices.swapaxes(1, 2), np.ones_like(right))
    np.testing.assert_allclose(slope, -adjoint @ x.swapaxes(1, 2), atol=1e-12)


def test_peaks_against_a_search_of_the_whole_circle():
    rng = np.random.default_rng(0)
    theta, nu = np.linspace(0, 2 * np.pi, 20_000), np.arange(64.0)
    peaks = jax.jit(lambda series: jnp.stack([peak.of_modulus(series), peak.of_real_part(series)]))
    for M, first in [(3, 1), (7, 2), (8, 7), (8, 4), (9, 3), (12, 12), (12, 10)]:
        n = np.array([[first], [M - first % M]]) + M * nu
        c = (rng.normal(size=n.shape) + 1j * rng.normal(size=n.shape)) * 0.3**nu * (nu < 8)
        series = np.exp(-1j * np.outer(theta, n[:, :8])) @ c[:, :8].ravel()
        expected = abs(series).max(), abs(series.real).max()
        np.testing.assert_allclose(peaks(peak.Series(n, c, float(M))), expected, rtol=3e-4)
