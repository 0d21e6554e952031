"""The public closed forms against their defining integrals, in mpmath."""

import functools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

from halbax import formulas as f
from halbax._numerics.elementary import power
from halbax.formulas import arc
from tests.oracles.quadrature import DIGITS, block_integrals

ORDERS = (0, 1, 7, 200)
# r_i, r_o, R and r_ref in metres, and the half-angle
BLOCKS = {
    "the paper's": (0.010, 0.020, 0.022, 0.005, 0.39),
    "micrometres": (1e-6, 1.7e-6, 2.1e-6, 0.9e-6, 0.1),
    "metres": (3.0, 3.5, 7.5, 2.7, 0.6),
    "very thin": (0.1, 0.1 + 1e-10, 0.11, 0.09, 0.02),
}


def trapezoid(m, r_i, r_o, R, r_ref, alpha):
    direct = f.g_m(m, alpha) * f.G_m(m, r_i, r_o, r_ref)
    return jnp.stack([direct, f.h_m(m, alpha) * f.H_m(m, r_i, r_o, R, r_ref)])


def cube(m, r_i, r_o, R, r_ref, alpha):
    integrals = f.I_m(m, r_i, r_o, r_ref), f.J_m(m, r_i, r_o, R, r_ref)
    return jnp.stack([(m + 1) / (2 * np.pi) * integral for integral in integrals])


def sector(m, r_i, r_o, R, r_ref, alpha):
    direct = arc.direct(m, r_i, r_o, alpha) * power(r_ref / r_i, m)
    image = arc.image(m, r_i, r_o, alpha) * power(r_o / R, m + 2) * power(r_ref / R, m)
    return jnp.stack([direct, image])


SHAPES = {"trapezoid": trapezoid, "cube": cube, "arc": sector}


def exact(shape, m, *block):
    with mp.workdps(DIGITS):
        return np.array(block_integrals(shape, m, *block)) * ((m + 1) / (2 * mp.pi))


@functools.cache
def with_slopes(shape):
    """The two coefficients, and their gradients in all of the block's five numbers."""
    function = SHAPES[shape]
    return jax.jit(lambda m, x: (function(m, *x), jax.jacrev(lambda x: function(m, *x))(x)))


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("shape", SHAPES)
def test_one_block(shape, block):
    for m in ORDERS:
        found, slopes = with_slopes(shape)(float(m), np.array(BLOCKS[block]))
        expected = exact(shape, m, *BLOCKS[block]).astype(float)
        np.testing.assert_allclose(found, expected, rtol=1e-10)
        assert np.isfinite(slopes).all()


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("block", "m"), [("the paper's", 0), ("micrometres", 200), ("very thin", 7)]
)
def test_gradients_of_one_block(shape, block, m):
    x = np.array(BLOCKS[block])
    _, slopes = with_slopes(shape)(float(m), x)
    with mp.workdps(DIGITS):
        step = mp.mpf(1e-7) * (x[1] - x[0]) / x[1]
        for direction in ([1, 0, 0.3, 0, 0], [0, 1, 0, 0.3, 0], [0, 0, 0, 0, 1]):
            ends = [
                [v * (1 + h * d) for v, d in zip(x, direction, strict=True)] for h in (step, -step)
            ]
            expected = (exact(shape, m, *ends[0]) - exact(shape, m, *ends[1])) / (2 * step)
            np.testing.assert_allclose(slopes @ (x * direction), expected.astype(float), rtol=2e-6)


def test_the_outline_integral_is_the_area_integral():
    r_i, r_o, R, r_ref, alpha = BLOCKS["the paper's"]

    def over_trapezoid(function):
        def integrand(x, slope):
            return x * function(mp.mpc(x, x * slope)).real

        edge = mp.tan(alpha)
        return float(mp.quad(integrand, [r_i, r_o], [-edge, edge], method="gauss-legendre"))

    direct = over_trapezoid(lambda z: r_ref**3 / z**5)
    image = over_trapezoid(lambda z: (r_ref * z.conjugate()) ** 3 / R**8)
    expected = block_integrals("trapezoid", 3, r_i, r_o, R, r_ref, alpha)
    np.testing.assert_allclose([direct, image], np.array(expected, float), rtol=1e-12)


@pytest.mark.parametrize("m", [0, 1, 5])
def test_radial_integrals_without_a_reference_radius(m):
    r_i, r_o, R, *_ = BLOCKS["the paper's"]
    G = mp.quad(lambda x: x ** (-m - 1), [r_i, r_o])
    H = (m + 2) * mp.quad(lambda x: (x / R) ** (m + 1), [r_i, r_o]) / R ** (m + 1)
    found = f.G_m(m, r_i, r_o), f.H_m(m, r_i, r_o, R), f.I_m(m, r_i, r_o), f.J_m(m, r_i, r_o, R)
    expected = G, H, *block_integrals("cube", m, r_i, r_o, R, 1)
    np.testing.assert_allclose(found, np.array(expected, float), rtol=1e-12)


@pytest.mark.parametrize("block", BLOCKS)
@pytest.mark.parametrize("k", [2, 3, 202])
def test_continuous_ring(k, block):
    r_i, r_o, _, r_ref, _ = BLOCKS[block]
    with mp.workdps(DIGITS):
        # At m = k − 2 the phase of the integrand is constant, so the angle gives 2π.
        span = [1, mp.mpf(r_o) / r_i]
        radial = mp.quad(lambda r: r ** (1 - k), span) * (mp.mpf(r_ref) / r_i) ** (k - 2)
    np.testing.assert_allclose(
        f.continuous_ring(k, r_i, r_o, r_ref), (k - 1) * float(radial), rtol=1e-12
    )


def test_dipole_field_is_that_of_two_close_poles():
    point, z, dipole = 0.3 - 0.2j, -0.1 + 0.4j, 2e-3 + 1e-3j
    with mp.workdps(DIGITS):
        gap = mp.mpf(1e-12)
        poles = [(sign / gap, z + sign * gap * mp.mpc(dipole) / 2) for sign in (1, -1)]
        expected = sum(q * (point - at) / (2 * mp.pi * abs(point - at) ** 2) for q, at in poles)
    np.testing.assert_allclose(f.dipole_field(point, z, dipole), complex(expected), rtol=1e-14)


@pytest.mark.parametrize("surface", ["plane", "cylinder"])
def test_images_leave_no_field_along_the_iron(surface):
    rng = np.random.default_rng(2)
    z = rng.uniform(0.01, 0.9, (50, 1)) * np.exp(1j * rng.uniform(-3, -0.1, (50, 1)))
    dipole, s = rng.normal(size=(50, 2)) @ np.array([[1], [1j]]), np.linspace(-3, 3, 40)[None]
    if surface == "plane":
        points, tangent, image = s + 0j, 1, f.plane_image(z, dipole)
        assert np.all(image[0].imag > 0)
    else:
        points, tangent = 1.1 * np.exp(1j * s), 1j * np.exp(1j * s)
        image = f.cylinder_image(z, dipole, 1.1)
        assert np.all(np.abs(image[0]) > 1.1)
    alone = np.asarray(f.dipole_field(points, z, dipole))
    along = ((alone + np.asarray(f.dipole_field(points, *image))) / tangent).real
    np.testing.assert_allclose(along / np.abs(alone), 0, atol=1e-12)


def test_orders_are_those_whose_phases_add_up():
    M, k = np.meshgrid(np.arange(3, 41), np.arange(2, 46))
    nu = np.arange(3)[:, None, None]
    # Users pass whole numbers as integers, and of any ranks that broadcast.
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        direct, image = np.asarray(f.direct_order(nu, M, k)), np.asarray(f.image_order(nu, M, k))
    for index in np.ndindex(M.shape):
        m, turn = np.arange(3 * M[index])[:, None], 2j * np.pi * np.arange(M[index]) / M[index]
        for found, turns in ((direct, k[index] - 2 - m), (image, -k[index] - m)):
            survivors = np.flatnonzero(np.abs(np.exp(turns * turn).sum(axis=1)) > 1e-6)
            assert found[:, *index].tolist() == survivors.tolist()


@pytest.mark.parametrize("shape", SHAPES)
def test_float32_stays_float32_and_keeps_its_digits(shape):
    m = np.array([0, 1, 6, 14], np.float32)[:, None]
    blocks = np.array([*list(BLOCKS.values())[:2], (0.1, 0.1001, 0.11, 0.09, 0.02)], np.float32).T
    function = jax.jit(SHAPES[shape])
    found = function(m, *blocks[:, None])
    assert found.dtype == np.float32
    for order, block in np.ndindex(found.shape[1:]):
        expected, _ = with_slopes(shape)(float(m[order, 0]), blocks[:, block].astype(float))
        np.testing.assert_allclose(found[:, order, block], expected, rtol=3e-5)
