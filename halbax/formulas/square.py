"""The mean of (1 + w)^n over a square about w = 0 that has a corner at ζ.

Only every fourth power of w survives the mean, which gives a series and a closed form:

    Σ_s C(n, 4s)·2ζ^(4s) / ((4s+1)(4s+2))  =  Σ_v (−1)^v·(1 + i^v·ζ)^(n+2) / (2ζ²(n+1)(n+2)).

A ring of turned cubes keeps one term of the series in every P. Where these fall off quickly they
are summed as they stand, so that even a value of 1e-100 has all its digits. Elsewhere they are not
small, and a Fourier sum of the closed form over the P tilts picks them out.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln

from halbax._numerics.elementary import Real, cos, sin
from halbax._numerics.ranks import aligned, lifted

_TERMS = 3


def mean_power(
    n: Array, log_size: Array, angle: Real, log_scale: Array, first: Real, period: Real
) -> Array:
    """e^log_scale times the terms s = first, first + period, … for ζ = e^(log_size + i·angle).

    Elementwise, for whole n other than −1; no argument has more axes than n, and `period` has
    none. The scale goes inside, where it prevents overflow.
    """
    n, first = jnp.broadcast_arrays(n, first)
    n, log_size, angle, log_scale = aligned(n, log_size, angle, log_scale)
    four = 4 * jnp.stack([first + term * period for term in range(_TERMS + 1)])
    logs = _log_factor(n[None], four) + four * lifted(log_size, four)
    sizes, angles = jnp.exp(logs[:-1] + log_scale[None]), four[:-1] * lifted(angle, four)
    series = sum(sizes * cos(angles)), sum(sizes * sin(angles))
    is_slow = logs[-1] > logs[0] + math.log(jnp.finfo(logs.dtype).eps)

    fixed_scale = jax.lax.stop_gradient(log_scale)
    tilts = jnp.where(is_slow, period, 0).astype(logs.dtype)
    closed = _fourier_sum(log_size + 1j * angle, n, fixed_scale, first, tilts)
    one = jnp.exp(log_scale - fixed_scale)  # which carries the scale's derivative
    return jax.lax.complex(
        jnp.where(is_slow, one * closed.real, series[0]),
        jnp.where(is_slow, one * closed.imag, series[1]),
    )


def _log_factor(n: Array, four: Array) -> Array:
    """log[C(n, 4s)·2 / ((4s+1)(4s+2))] for four = 4s; −∞ where the binomial is zero."""
    n, four = jax.lax.stop_gradient((n, four))
    top = jnp.where(n < 0, four - n - 1, n)
    whole, rest, taken = gammaln(1 + jnp.stack([top, jnp.abs(top - four), four + 2]))
    log = whole - rest - taken + math.log(2)
    return jnp.where(four == 0, 0, jnp.where(top >= four, log, -jnp.inf))


def _holomorphic(function: Callable[..., Array]) -> Callable[..., Array]:
    """Differentiate in the first argument alone, forwards: `jax.grad` cannot reverse a while."""
    wrapped = jax.custom_jvp(function)

    def slope(z: Array, *fixed: Any) -> Array:
        return jax.jvp(lambda z: function(z, *fixed), (z,), (jnp.ones_like(z),))[1]

    @wrapped.defjvp
    def _(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        return wrapped(*primals), _holomorphic(slope)(*primals) * tangents[0]

    return wrapped


@_holomorphic
def _fourier_sum(log_corner: Array, n: Array, log_scale: Array, first: Real, tilts: Array) -> Array:
    """The closed form, over the 4P corners of all tilts. It takes no time where P = 0."""
    period = jnp.max(tilts)  # the others are zero, and their result is not used
    exponent, count = n + 2, jnp.maximum(period, 1)
    weight = 1 / (2 * count * (n + 1) * jnp.where(exponent == 0, 1, exponent))

    def add_corner(v: Array, total: tuple[Array, Array]) -> tuple[Array, Array]:
        turn = jnp.pi / 2 * v.astype(period.dtype) / count
        log = jnp.log1p(jnp.exp(log_corner + 1j * turn))
        size = weight * jnp.exp(exponent * log.real + log_scale - 2 * log_corner.real)
        angle = exponent * log.imag - (4 * first + 2) * turn - 2 * log_corner.imag
        # (1 + w)^exponent / exponent tends to the logarithm, and a constant that drops out.
        x, y = jnp.where(exponent == 0, log.real, 1), jnp.where(exponent == 0, log.imag, 0)
        return (
            total[0] + size * (x * cos(angle) - y * sin(angle)),
            total[1] + size * (x * sin(angle) + y * cos(angle)),
        )

    zero = jnp.zeros(jnp.broadcast_shapes(tilts.shape, log_corner.shape), period.dtype)
    return jax.lax.complex(*jax.lax.fori_loop(0, 4 * period.astype(int), add_corner, (zero, zero)))
