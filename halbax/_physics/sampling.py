"""The field of solved magnets in their shield, at any number of points, in bounded memory."""

import math

import jax.numpy as jnp
from jax import Array

from halbax._magnet.shield import Shield
from halbax._numerics import chunks
from halbax._numerics.elementary import Real
from halbax._numerics.plane import ON_EDGE, norm, sidestep
from halbax._physics.recoil.endless_rings import annulus_of, solution_of
from halbax._physics.recoil.solutions import MOST_MODES
from halbax._physics.sources import Source
from halbax._physics.unit_ring import UnitRing
from halbax.formulas import wall

_PAIRS_AT_ONCE = 2**17  # of a point and an edge, which bounds memory
_PAIRS_OF_MOMENTS = 2**18  # the same for an order and a corner
_WALL_ORDERS = 256
_WALL_ORDERS_PER_BLOCK = 8


def source_of(ring: UnitRing) -> Source:
    """The magnets of a ring as they are in its shield."""
    arriving = ring.known.get("arriving")
    if ring.design.M is None:
        return annulus_of(ring.design).in_field(arriving)
    return solution_of(ring, MOST_MODES).in_field(arriving).magnets()


def scaled(B: Array, factor: Real) -> Array:
    """Scale B, without letting the NaN of a singular point into the gradient of `factor`."""
    return jnp.where(jnp.isnan(B), jnp.nan, jnp.where(jnp.isnan(B), 0, B) * factor)


def field_at(z: Array, source: Source, shield: Shield | None, resolution: int) -> Array:
    """Bx + iBy at the points z, of any shape. It is NaN at corners and at points not finite."""
    return field_function(source, shield, resolution)(z)


def field_function(source: Source, shield: Shield | None, resolution: int) -> wall.Field:
    """`field_at` as a function of the points, with all that they share worked out once."""
    shielded = source.field if shield is None else _in_shield(source, shield, resolution)
    corners = source.corners.reshape(-1, 1)

    def of_chunk(z: Array) -> Array:
        step = sidestep(z.dtype)
        on_corner = norm(z[None] - corners) <= (ON_EDGE * step) ** 2 * norm(corners)
        is_singular = on_corner.any(axis=0) | ~jnp.isfinite(z)
        # A step toward the axis and anticlockwise puts a point of a face on one definite side.
        safe = jnp.where(is_singular, 0, z) * (1 + step * (-1 + 0.7j))
        B = (shielded(safe) + source.excess(safe)).conj()
        return jnp.where(is_singular, complex(math.nan, math.nan), B)

    at_once = max(16, _PAIRS_AT_ONCE // source.pieces)

    def of_points(z: Array) -> Array:
        if not z.size:
            return z
        is_finite = jnp.isfinite(z.ravel())
        B = chunks.mapped(of_chunk, (z.ravel(),), at_once, is_finite)
        return jnp.where(is_finite, B, complex(math.nan, math.nan)).reshape(z.shape)

    return of_points


def _in_shield(source: Source, shield: Shield, resolution: int) -> wall.Field:
    """The function from points to B*, with the moments that it needs worked out once."""
    R = shield.R
    orders = resolution * max(_WALL_ORDERS, _WALL_ORDERS_PER_BLOCK * len(source.corners))
    n = jnp.arange(wall.CENTRAL_ORDERS if shield.is_opaque else orders, dtype=jnp.result_type(R))
    at_once = max(16, _PAIRS_OF_MOMENTS // max(source.corners.size, 1))
    d = chunks.mapped(lambda n: source.moments(n, shield.centre, R), (n + 1,), at_once)

    def own(scaled: Array) -> Array:
        return source.field(shield.centre + R * scaled)

    def shielded(z: Array) -> Array:
        return shield.field((z - shield.centre) * (1 / R), own, d)

    return shielded
