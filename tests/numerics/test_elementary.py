"""The vectorised elementary functions, against NumPy's."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from halbax._numerics import elementary, logarithm

RANDOM = np.random.default_rng(0)
TINY_TO_HUGE = 10.0 ** RANDOM.uniform(-300, 300, 2000)
SMALL = RANDOM.choice([-1, 1], 2000) * 10.0 ** RANDOM.uniform(-20, -0.01, 2000)

CASES = {
    "sin": (np.concatenate([SMALL, RANDOM.uniform(-1.5, 1.5, 2000)]), np.cos),
    "log": (np.concatenate([TINY_TO_HUGE, 1 + SMALL]), lambda x: 1 / x),
    "log1p": (np.concatenate([TINY_TO_HUGE, SMALL]), lambda x: 1 / (1 + x)),
    "expm1": (np.concatenate([SMALL, RANDOM.uniform(-700, 700, 2000)]), np.exp),
}


@pytest.mark.parametrize("name", CASES)
def test_values_and_slopes_have_full_precision(name):
    x, slope = CASES[name]
    function = getattr(elementary, name)
    np.testing.assert_allclose(function(x), getattr(np, name)(x), rtol=3e-15)
    np.testing.assert_allclose(jax.vmap(jax.grad(function))(x), slope(x), rtol=1e-14)


def test_sine_and_cosine_of_large_angles():
    x = RANDOM.uniform(-1000, 1000, 4000)
    np.testing.assert_allclose(elementary.phase(x), np.exp(1j * x), atol=3e-13, rtol=0)


def test_logarithm_outside_its_domain():
    x = jnp.array([0.0, -1.0, np.inf, np.nan])
    np.testing.assert_array_equal(elementary.log(x), [-np.inf, np.nan, np.inf, np.nan])


@pytest.mark.parametrize("name", CASES)
def test_float32_stays_float32(name):
    value = getattr(elementary, name)(jnp.float32(0.3))
    assert value.dtype == jnp.float32
    assert value == pytest.approx(getattr(np, name)(0.3), rel=1e-6)


def test_norm_neither_underflows_nor_has_a_nan_gradient():
    assert elementary.norm(jnp.array([3e-200, 4e-200j])) == pytest.approx(5e-200, rel=1e-14, abs=0)
    np.testing.assert_array_equal(jax.grad(elementary.norm)(jnp.zeros(3)), 0)


def test_the_library_gives_what_the_series_give():
    x = np.concatenate([np.random.default_rng(0).uniform(-4, 4, 200), [0.0, -0.0, 1e-12, np.pi]])

    def values():
        return (
            *(function(x) for function in (elementary.sin, elementary.expm1)),
            *(function(abs(x) + 1e-300) for function in (elementary.log, logarithm.log_root)),
            elementary.log1p(x / 5),
            logarithm.angle(x, np.roll(x, 7)),
        )

    with elementary.by_library(True):
        by_library = values()
    np.testing.assert_allclose(by_library, values(), rtol=2e-15, atol=2e-16)
