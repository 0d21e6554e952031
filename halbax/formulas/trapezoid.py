"""A trapezoid on the x axis, from r_i to r_o, with half-angle α (section 4 of the paper).

The block adds [Br·g_m·G_m + Br*·h_m·H_m]·z^m to B*. G_m and H_m carry m powers of a length and
overflow at high orders, so the rest of halbax uses `direct` and `image`: the same products as pure
numbers near one.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real, cos, power, shell, sin


@jax.jit
def g_m(m: Real, alpha: Real) -> Array:
    """cos^(m+1)(α) · sin((m+1)α) / π, for α in radians."""
    return power(cos(alpha), m + 1) * _opening(m, alpha)


@jax.jit
def h_m(m: Real, alpha: Real) -> Array:
    """sin((m+1)α) / (π (m+2) cos^(m+1)(α)), for α in radians."""
    return _opening(m, alpha) / ((m + 2) * power(cos(alpha), m + 1))


@jax.jit
def G_m(m: Real, r_i: Real, r_o: Real, r_ref: Real = 1.0) -> Array:
    """(r_i^−m − r_o^−m) / m, and log(r_o/r_i) at m = 0, times r_ref^m. Lengths in metres."""
    return shell(m, r_i, r_o) * power(r_ref / r_i, m)


@jax.jit
def H_m(m: Real, r_i: Real, r_o: Real, R: Real, r_ref: Real = 1.0) -> Array:
    """(r_o^(m+2) − r_i^(m+2)) / R^(2m+2), times r_ref^m. Lengths in metres."""
    return (m + 2) * shell(m + 2, r_i, r_o) * power(r_o / R, m + 2) * power(r_ref / R, m)


@jax.jit
def direct(m: Real, r_i: Real, r_o: Real, alpha: Real) -> Array:
    """g_m·G_m·r_i^m: the block's coefficient at the radius r_i, over Br."""
    return g_m(m, alpha) * shell(m, r_i, r_o)


@jax.jit
def image(m: Real, r_i: Real, r_o: Real, alpha: Real) -> Array:
    """h_m·H_m·R^m, for a shield that touches the corners: R = `corner_radius`."""
    return cos(alpha) * _opening(m, alpha) * shell(m + 2, r_i, r_o)


def corner_radius(r_o: Real, alpha: Real) -> Array:
    """The radius of the outer corners."""
    return r_o / cos(alpha)


def area(r_i: Real, r_o: Real, alpha: Real) -> Array:
    """The cross-section of one block."""
    return (r_o - r_i) * (r_o + r_i) * sin(alpha) / cos(alpha)


def _opening(m: Real, alpha: Real) -> Array:
    return sin((m + 1) * alpha) / jnp.pi
