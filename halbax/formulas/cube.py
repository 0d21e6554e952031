"""A square of side h = r_o − r_i on the x axis, with radial sides (section 5 of the paper).

The block adds (m+1)/2π · [Br·I_m + Br*·J_m]·z^m to B*. Its corners are ρ_i·e^(±iβ_i) and
ρ_o·e^(±iβ_o). The paper's brackets are differences between these corners, which cancel for small
cubes, so `_bracket` rewrites them as products.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real, cos, expm1, log1p, off_zero, power, sin
from halbax._numerics.logarithm import angle


@jax.jit
def I_m(m: Real, r_i: Real, r_o: Real, r_ref: Real = 1.0) -> Array:
    """∫ dA / z^(m+2) over the square, times r_ref^m. Lengths in metres."""
    return 2 * jnp.pi / (m + 1) * direct(m, r_i, r_o) * power(r_ref / r_i, m)


@jax.jit
def J_m(m: Real, r_i: Real, r_o: Real, R: Real, r_ref: Real = 1.0) -> Array:
    """∫ (z*)^m dA / R^(2m+2) over the square, times r_ref^m. Lengths in metres."""
    scale = power(r_o / R, m + 2) * power(r_ref / R, m)
    return 2 * jnp.pi / (m + 1) * image(m, r_i, r_o) * scale


@jax.jit
def direct(m: Real, r_i: Real, r_o: Real) -> Array:
    """[sin(mβ_i)/ρ_i^m − sin(mβ_o)/ρ_o^m]·r_i^m / (πm): the coefficient at r_i, over Br."""
    m = off_zero(m)
    corners = _corners(r_i, r_o)
    bracket = _bracket(m, corners.beta_o, corners.beta_gap, corners.log_ratio)
    return power(_secant_squared(r_i, r_o - r_i), -m / 2) * bracket / (jnp.pi * m)


@jax.jit
def image(m: Real, r_i: Real, r_o: Real) -> Array:
    """[ρ_o^n·sin(nβ_o) − ρ_i^n·sin(nβ_i)] / (πn·r_o^n), n = m + 2: the image for R = r_o."""
    n = m + 2
    corners = _corners(r_i, r_o)
    beta_i = corners.beta_o + corners.beta_gap
    bracket = _bracket(n, beta_i, -corners.beta_gap, corners.log_ratio)
    return power(_secant_squared(r_o, r_o - r_i), n / 2) * bracket / (jnp.pi * n)


def corner_radius(r_i: Real, r_o: Real) -> Array:
    """ρ_o, the radius of the outer corners."""
    return jnp.sqrt(r_o**2 + (r_o - r_i) ** 2 / 4)


def crowding(r_i: Real, r_o: Real, M: Real) -> Array:
    """h/2 over r_i·tan(π/M): neighbouring cubes touch at 1, and overlap above it."""
    return (r_o - r_i) / (2 * r_i) * (cos(jnp.pi / M) / sin(jnp.pi / M))


class _Corners(NamedTuple):
    beta_o: Array
    beta_gap: Array  # β_i − β_o
    log_ratio: Array  # log(ρ_o / ρ_i)


def _corners(r_i: Real, r_o: Real) -> _Corners:
    h = r_o - r_i
    return _Corners(
        beta_o=angle(h / (2 * r_o), 1.0),
        beta_gap=angle(2 * (h / (r_o + r_i)) ** 2, 1.0),
        log_ratio=log1p(h * (r_o + r_i) / (r_i**2 + h**2 / 4)) / 2,
    )


def _secant_squared(r: Real, h: Real) -> Real:
    return 1 + (h / (2 * r)) ** 2


def _bracket(n: Real, beta: Array, gap: Array, log_ratio: Array) -> Array:
    """sin(n(β + gap)) − (ρ_i/ρ_o)^n·sin(nβ), without cancellation."""
    sine_difference = 2 * cos(n * (beta + gap / 2)) * sin(n * gap / 2)
    return sine_difference - expm1(-n * log_ratio) * sin(n * beta)
