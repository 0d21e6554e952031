"""Elementary functions in forms that stay exact at the limits and vectorise on a CPU."""

import math
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

Real = Array | float

# Within `with by_library(True):`, the C library stands in for the series here and in `logarithm`.
# A program that is not optimised gains nothing from them, and they are a third of its compiling.
by_library: Any = jax.make_user_context(False)

# Taylor series, whose first omitted terms are near 1e-18 at the ends of the reduced ranges.
_SINE_SERIES = [(-1) ** j * math.pi ** (2 * j + 1) / math.factorial(2 * j + 1) for j in range(11)]
_EXPM1_SERIES = [1 / math.factorial(j + 1) for j in range(11)]
_ARTANH_SERIES = [2 / (2 * j + 1) for j in range(11)]


@jax.custom_jvp
@jax.jit
def sin(angle: Real) -> Array:
    """The sine, as a polynomial: XLA's own float64 sine is a scalar call, ten times slower."""
    half_turns = angle * (1 / math.pi)
    whole = jnp.round(half_turns)
    rest = half_turns - whole
    sine = (
        jnp.sin(math.pi * rest)
        if by_library.value
        else rest * polynomial(_SINE_SERIES, rest * rest)
    )
    is_even = whole == 2 * jnp.floor(0.5 * whole)
    # XLA keeps the result of a division. It would repeat a product for every design of a grid.
    return sine / jnp.where(is_even, 1.0, -1.0)


@sin.defjvp
def _sin_jvp(primals: tuple[Real], tangents: tuple[Real]) -> tuple[Array, Array]:
    return sin(primals[0]), cos(primals[0]) * tangents[0]


def cos(angle: Real) -> Array:
    """The cosine, through `sin`."""
    return sin(math.pi / 2 - angle)


def phase(angle: Real) -> Array:
    """e^(i·angle)."""
    return jax.lax.complex(cos(angle), sin(angle))


def log(x: Real) -> Array:
    """The natural logarithm, as a series: XLA's own is a scalar call too."""
    return _log(x, x - 1)


def log1p(x: Real) -> Array:
    """log(1 + x), to full precision for small x."""
    return _log(1 + x, x)


@jax.custom_jvp
@jax.jit
def _log(x: Real, x_less_one: Real) -> Array:
    """log x = e·log 2 + 2·artanh((y − 1)/(y + 1)), where x = 2^e·y and y is near one."""
    if by_library.value:  # XLA's log1p loses two digits near −0.4
        return jnp.where(jnp.abs(x_less_one) < 0.2, jnp.log1p(x_less_one), jnp.log(x))
    mantissa, exponent = jnp.frexp(x)
    is_low = mantissa < math.sqrt(0.5)
    e = (exponent - is_low.astype(exponent.dtype)).astype(mantissa.dtype)
    y_less_one = jnp.where(e == 0, x_less_one, jnp.where(is_low, 2 * mantissa, mantissa) - 1)
    s = y_less_one / (y_less_one + 2)
    value = e * math.log(2) + s * polynomial(_ARTANH_SERIES, s * s)
    # The division does what it does in `sin`, and gives the values outside the domain.
    is_regular = (x > 0) & (x < jnp.inf)
    limit = jnp.where(x == 0, -1.0, jnp.where(x > 0, 1.0, 0.0))
    return jnp.where(is_regular, value, limit) / jnp.asarray(is_regular, value.dtype)


_log.defjvps(lambda tangent, _, x, __: tangent / x, None)


@jax.custom_jvp
@jax.jit
def expm1(x: Real) -> Array:
    """e^x − 1, to full precision for small x, at half the cost of XLA's own."""
    if by_library.value:
        return jnp.expm1(x)
    return jnp.where(jnp.abs(x) < 0.125, x * polynomial(_EXPM1_SERIES, x), jnp.exp(x) - 1)


expm1.defjvps(lambda tangent, _, x: tangent * jnp.exp(x))


def power(base: Real, exponent: Real) -> Array:
    """base^exponent for base > 0. The orders of a series then share one logarithm."""
    return jnp.exp(exponent * log(base))


def off_zero(order: Real) -> Array:
    """Move the order 0 by less than rounding, so that f(m·x)/m takes its limit, with gradients."""
    m = jnp.asarray(order, jnp.result_type(order, 1.0))
    return jnp.where(m == 0, float(jnp.finfo(m.dtype).eps) ** 2, m)


def shell(n: Real, r_i: Real, r_o: Real) -> Array:
    """(1 − (r_i/r_o)^n) / n, and log(r_o/r_i) at n = 0: the radial integral of every sector.

    It keeps full precision for thin rings.
    """
    n = off_zero(n)
    return -expm1(-n * log1p((r_o - r_i) / r_i)) / n


def materialised(x: Array) -> Array:
    """x itself, worked out once.

    XLA repeats the arithmetic behind a small array for every element that it is broadcast to, but
    it stores the result of a division.
    """
    if jnp.iscomplexobj(x):
        return jax.lax.complex(materialised(x.real), materialised(x.imag))
    return x / jnp.where(jnp.isnan(x), 2, 1).astype(x.dtype)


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


@jax.numpy_dtype_promotion("standard")  # to choose among unlike types is its purpose
def widest_dtype(*trees: Any) -> jnp.dtype:
    """The floating type in which all these values are worked out together."""
    return jnp.result_type(1.0, *jax.tree.leaves(trees))


def polynomial(coefficients: list[float], x: Real) -> Array:
    """By Horner's rule, from the constant term up. `jnp.polyval` would compile to a loop."""
    value = jnp.full_like(x, coefficients[-1], jnp.result_type(x, 1.0))
    for coefficient in reversed(coefficients[:-1]):
        value = value * x + coefficient
    return value
