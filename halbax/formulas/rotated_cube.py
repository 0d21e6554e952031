"""Squares of side h = r_o − r_i, centred at c = (r_i + r_o)/2, each magnetised along an edge.

Coefficients are at r_ref, and images are those in an ideal shield with R = r_o.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real, cos, phase, root, sin
from halbax.formulas import tilts
from halbax.formulas.square import mean_power

_EIGHTH_TURN = jnp.pi / 4


@jax.jit
def ring(
    m: Array, r_i: Real, r_o: Real, r_ref: Real, M: Real, k: Real, psi: Real
) -> tuple[Array, Array]:
    """The direct and the image coefficients of the ring, over Br, for a 1D array of orders.

    The harmonic s of the square's outline makes the direct orders m ≡ k − 2 + 4s(k−1) and the image
    orders m ≡ −k − 4s(k−1), modulo M. All others are exactly zero.
    """
    first = tilts.first_harmonic(jnp.stack([m - k + 2, -k - m]), M, k)
    period = tilts.period(M, 4 * (k - 1))
    shares = _integrals(m, r_i, r_o, r_ref, psi, jnp.maximum(first, 0), period)
    direct, image = jnp.where(first >= 0, M * shares, 0) * phase(jnp.asarray(psi, m.dtype))
    return direct, jnp.conj(image)


@jax.jit
def square(m: Array, r_i: Real, r_o: Real, r_ref: Real, tilt: Real) -> tuple[Array, Array]:
    """The same for one square on the x axis, magnetised along x. Tilts (T, 1) give (T, orders)."""
    direct, image = _integrals(m[None, :], r_i, r_o, r_ref, tilt, jnp.zeros_like(m), 1.0)
    return direct, jnp.conj(image)


@jax.jit
def corner_radius(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> Array:
    """The radius of the outermost corner: that of the cube which is nearest to a tilt of 45°."""
    along, across = _centre(r_i, r_o, M, k, psi)
    half_side = (r_o - r_i) / 2
    return root((along + half_side) ** 2 + (across + half_side) ** 2)


@jax.jit
def bore_radius(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> Array:
    """The radius of the innermost point, on a face or at a corner of that same cube."""
    along, across = _centre(r_i, r_o, M, k, psi)
    half_side = (r_o - r_i) / 2
    return root(jnp.maximum(along - half_side, 0) ** 2 + jnp.maximum(across - half_side, 0) ** 2)


@jax.jit
def crowding(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> Array:
    """The side over the largest that fits: the closest neighbours touch at 1, and overlap above.

    Two squares are apart if their shadows are apart along an edge of either. Neighbours differ by
    the same `twist` all round, so the worst pair is that whose edges are most `askew` to the line
    between their centres. That peaks where the line halves the angle between two of their edges.
    Cubes that are not neighbours cannot touch before some neighbours do.
    """
    signed_twist = 2 * jnp.pi * k / M
    signed_twist -= jnp.pi / 2 * jnp.round(signed_twist / (jnp.pi / 2))
    twist, halfway = jnp.abs(signed_twist), jnp.pi / M - signed_twist / 2
    askew = jnp.maximum(
        twist / 2 - tilts.nearest(halfway, M, k, psi),
        _EIGHTH_TURN - twist / 2 - tilts.nearest(halfway + _EIGHTH_TURN, M, k, psi),
    )
    shadows = (r_o - r_i) / 2 * (1 + cos(twist) + sin(twist))
    return shadows / ((r_i + r_o) * sin(jnp.pi / M) * cos(askew))


def _centre(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> tuple[Array, Array]:
    """The centre of the most tilted cube, along its own two edges."""
    tilt = _EIGHTH_TURN - tilts.nearest(_EIGHTH_TURN, M, k, psi)
    return (r_i + r_o) / 2 * cos(tilt), (r_i + r_o) / 2 * sin(tilt)


def _integrals(
    m: Array, r_i: Real, r_o: Real, r_ref: Real, tilt: Real, first: Real, period: Real
) -> Array:
    """(m+1)/2π·r_ref^m times ∫ dA / z^(m+2) and ∫ z^m dA / r_o^(2m+2), stacked to compile once."""
    c, h = (r_i + r_o) / 2, r_o - r_i
    corner = jnp.log(h / (2**0.5 * c)), tilt + _EIGHTH_TURN
    log_direct = m * jnp.log(r_ref / c)
    log_scale = jnp.stack([log_direct, log_direct + (2 * m + 2) * jnp.log(c / r_o)])
    mean = mean_power(jnp.stack([-m - 2, m]), *corner, log_scale, first, period)
    return (m[None] + 1) / (2 * jnp.pi) * (h / c) ** 2 * mean
