"""Elementary functions in forms that stay exact at the limits and vectorise on a CPU."""

import math

import jax
import jax.numpy as jnp
from jax import Array

Real = Array | float

# The first omitted term is 1e-18 at the end of the reduced range.
_SINE_SERIES = [(-1) ** j * math.pi ** (2 * j + 1) / math.factorial(2 * j + 1) for j in range(11)]


@jax.custom_jvp
@jax.jit
def sin(angle: Real) -> Array:
    """The sine, as a polynomial: XLA's own float64 sine is a scalar call, ten times slower."""
    half_turns = angle * (1 / math.pi)
    whole = jnp.round(half_turns)
    rest = half_turns - whole
    series: Real = _SINE_SERIES[-1]
    for coefficient in reversed(_SINE_SERIES[:-1]):
        series = series * (rest * rest) + coefficient
    is_even = whole == 2 * jnp.floor(0.5 * whole)
    return jnp.where(is_even, rest, -rest) * series


@sin.defjvp
def _sin_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Array, Array]:
    return sin(primals[0]), cos(primals[0]) * tangents[0]


def cos(angle: Real) -> Array:
    """The cosine, through `sin`."""
    return sin(math.pi / 2 - angle)


def phase(angle: Real) -> Array:
    """e^(i·angle)."""
    return jax.lax.complex(cos(angle), sin(angle))


def power(base: Real, exponent: Real) -> Array:
    """base^exponent for base > 0. The orders of a series then share one logarithm."""
    return jnp.exp(exponent * jnp.log(base))


def off_zero(order: Real) -> Array:
    """Move the order 0 by less than rounding, so that f(m·x)/m takes its limit, with gradients."""
    m = jnp.asarray(order, jnp.result_type(order, 1.0))
    return jnp.where(m == 0, float(jnp.finfo(m.dtype).eps) ** 2, m)


def shell(n: Real, r_i: Real, r_o: Real) -> Array:
    """(1 − (r_i/r_o)^n) / n, and log(r_o/r_i) at n = 0: the radial integral of every sector.

    It keeps full precision for thin rings.
    """
    n = off_zero(n)
    return -jnp.expm1(-n * jnp.log1p((r_o - r_i) / r_i)) / n


def root(square: Array) -> Array:
    """The square root, with a zero gradient at zero instead of NaN."""
    is_zero = square == 0
    return jnp.where(is_zero, 0.0, jnp.sqrt(jnp.where(is_zero, 1.0, square)))


def norm(values: Array) -> Array:
    """The root sum of squares over the last axis, real or complex, safe from underflow."""
    largest = jax.lax.stop_gradient(jnp.max(jnp.abs(values), axis=-1, keepdims=True))
    scale = jnp.where(largest == 0, 1.0, largest)
    squares = (values.real / scale) ** 2 + (values.imag / scale) ** 2
    return scale[..., 0] * root(jnp.sum(squares, axis=-1))
