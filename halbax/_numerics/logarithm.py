"""The two parts of a complex logarithm, for the inner loops of the field and the solve.

On a CPU, XLA calls the C library for each `log` and `arctan2`, one number at a time. These rational
forms vectorise and are as accurate. Each ends in a division, which XLA works out once, where it
would copy a polynomial into every loop that uses the result.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial import Polynomial

from halbax._numerics.elementary import by_library, polynomial


@jax.custom_jvp
@jax.jit
def log_root(x: Array) -> Array:
    """ln √x, for finite x > 0."""
    if by_library.value:
        return jnp.log(x) / 2
    mantissa, exponent = jnp.frexp(x * math.sqrt(0.5))
    t = (mantissa - math.sqrt(0.5)) / (mantissa + math.sqrt(0.5))
    above, below = _artanh_ratio(t * t, depth=8)
    return (exponent.astype(x.dtype) * (math.log(2) / 2) * below + t * above) / below


@jax.custom_jvp
@jax.jit
def angle(y: Array, x: Array) -> Array:
    """The angle of the point (x, y) in (−π, π], for any finite point but the origin."""
    if by_library.value:
        return jnp.arctan2(jnp.where(y == 0, 0, y), x)  # −0 counts as 0
    low, high = jnp.minimum(abs(x), abs(y)), jnp.maximum(abs(x), abs(y))
    near_diagonal = low > math.tan(math.pi / 8) * high
    t = jnp.where(near_diagonal, low - high, low) / jnp.where(near_diagonal, low + high, high)
    above, below = _artanh_ratio(-t * t, depth=12)
    theta = t * above + jnp.where(near_diagonal, math.pi / 4 * below, 0)
    theta = jnp.where(abs(y) > abs(x), math.pi / 2 * below - theta, theta)
    theta = jnp.where(x < 0, math.pi * below - theta, theta)
    return jnp.where(y < 0, -theta, theta) / below


log_root.defjvps(lambda dx, _, x: dx * (0.5 / x))
angle.defjvps(
    lambda dy, _, y, x: dy * (x / (x * x + y * y)),
    lambda dx, _, y, x: dx * (-y / (x * x + y * y)),
)


def _artanh_ratio(x: Array, depth: int) -> tuple[Array, Array]:
    """The numerator and denominator of Gauss's fraction 1/(1 − x/(3 − 4x/(5 − …))).

    It is artanh(t)/t at x = t², and arctan(t)/t at x = −t².
    """
    above, below = Polynomial([0.0]), Polynomial([1.0])
    for j in reversed(range(depth)):
        above, below = below, (2 * j + 1) * below - Polynomial([0, (j + 1) ** 2]) * above
    top, bottom = ((part.coef / below.coef[0]).tolist() for part in (above, below))
    return polynomial(top, x), polynomial(bottom, x)
