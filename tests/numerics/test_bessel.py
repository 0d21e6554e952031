"""Bessel ratios against SciPy, and Filon's rule against closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special

from halbax._numerics import bessel
from halbax._numerics.quadrature import FourierRule

Q = np.geomspace(1e-6, 1e4, 120)  # the tube's modes reach from 1e-5 to 3e3
ORDERS = 2050  # of a field at resolution 8
N = np.arange(ORDERS)[:, None]


def assert_where_scipy_has_digits(found, above, below, factor=1.0, rtol=2e-11):
    """SciPy's scaled functions leave the range of floats at high orders; the ratios do not."""
    is_known = (np.minimum(above, below) > 1e-280) & (np.maximum(above, below) < 1e280)
    assert np.isfinite(found).all()
    assert is_known.sum() > 10_000
    with np.errstate(all="ignore"):
        expected = above / below * factor
    np.testing.assert_allclose(np.asarray(found)[is_known], expected[is_known], rtol, atol=1e-280)


def test_ladders():
    i, k = bessel.ladder_of_i(jnp.array(Q), ORDERS), bessel.ladder_of_k(jnp.array(Q), ORDERS)
    assert_where_scipy_has_digits(i.up, special.ive(N + 1, Q), special.ive(N, Q), Q)
    assert_where_scipy_has_digits(i.down, special.ive(N - 1, Q), special.ive(N, Q), Q)
    assert_where_scipy_has_digits(k.up, special.kve(N + 1, Q), special.kve(N, Q), -Q)
    assert_where_scipy_has_digits(k.down, special.kve(N - 1, Q), special.kve(N, Q), -Q)


@pytest.mark.parametrize("r", [0.3, 0.999])
def test_radial_factors(r):
    inward = bessel.growing(jnp.array(r * r), jnp.array(Q), ORDERS) * r**N
    assert_where_scipy_has_digits(
        inward, special.ive(N, Q * r), special.ive(N, Q), np.exp(Q * r - Q)
    )
    outward = bessel.decaying(jnp.array(1 / r), jnp.array(Q), ORDERS)
    assert_where_scipy_has_digits(
        outward, special.kve(N, Q / r), special.kve(N, Q), np.exp(Q - Q / r)
    )


def test_the_slope_on_the_axis_is_that_of_the_power_series():
    q = jnp.array([0.01, 1.0, 20.0])
    value, slope = jax.jvp(
        lambda r2: bessel.growing(r2, q, 4), (jnp.array(0.0),), (jnp.array(1.0),)
    )
    np.testing.assert_allclose(slope / value, np.square(q) / (4 * (N[:4] + 1)), rtol=1e-13)


def test_fourier_integrals_at_any_frequency():
    delta = np.array([0, 0.3, -2, 17, 1e3, -1e6])
    rule = FourierRule.graded(0.005, 48, 16)
    of_cosine, of_sine = rule.weights(jnp.array(delta))
    F = np.exp(-0.7 * rule.q)
    np.testing.assert_allclose(of_cosine @ F, 0.7 / (0.49 + delta**2), atol=1e-9)
    np.testing.assert_allclose(of_sine @ F, np.arctan(delta / 0.7), atol=1e-9)
