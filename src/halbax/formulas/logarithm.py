"""A complex logarithm made of multiplications, for the inner loops of the field and the solve.

On a CPU, XLA calls the C library for each `log` and `arctan2`, one number at a time. These series
vectorise and are as accurate. Their derivatives are given exactly.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array


@jax.custom_jvp
def log(x: Array) -> Array:
    """Return ln x, for finite x > 0."""
    mantissa, exponent = jnp.frexp(x * math.sqrt(0.5))
    mantissa = mantissa * math.sqrt(2)
    t = (mantissa - 1) / (mantissa + 1)
    return exponent.astype(x.dtype) * math.log(2) + 2 * t * _odd_series(t * t, terms=10)


@jax.custom_jvp
def angle(y: Array, x: Array) -> Array:
    """Return the angle of the point (x, y) in (-pi, pi], for any finite point but the origin."""
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    near_diagonal = low > math.tan(math.pi / 8) * high
    t = jnp.where(near_diagonal, low - high, low) / jnp.where(near_diagonal, low + high, high)
    theta = t * _odd_series(-t * t, terms=19)
    theta = jnp.where(near_diagonal, theta + math.pi / 4, theta)
    theta = jnp.where(abs(y) > abs(x), math.pi / 2 - theta, theta)
    theta = jnp.where(x < 0, math.pi - theta, theta)
    return jnp.where(y < 0, -theta, theta)


log.defjvps(lambda dx, _, x: dx / x)
angle.defjvps(
    lambda dy, _, y, x: dy * (x / (x * x + y * y)),
    lambda dx, _, y, x: dx * (-y / (x * x + y * y)),
)


def _odd_series(x: Array, terms: int) -> Array:
    """Return 1 + x/3 + x^2/5 + ..., which is artanh(t)/t at x = t^2 and arctan(t)/t at -t^2."""
    total = jnp.zeros_like(x)
    for j in reversed(range(terms)):
        total = total * x + 1 / (2 * j + 1)
    return total
