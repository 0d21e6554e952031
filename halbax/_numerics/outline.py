"""Plane geometry of polygons, whose complex `corners` run anticlockwise along the last axis.

An edge may have no length, so that polygons with fewer corners fit one array by repeating one.
"""

import jax.numpy as jnp
from jax import Array, lax

from halbax._numerics.plane import norm, reciprocal


def signed_area(corners: Array) -> Array:
    """The area, which is negative if the corners run clockwise."""
    spokes = corners - corners[..., :1]
    return _cross(spokes, _next(spokes)).sum(axis=-1) / 2


def distance_from_origin(corners: Array) -> Array:
    """The distance of the outline from the origin, or 0 if it encloses the origin."""
    edge = _next(corners) - corners
    nearest = corners + jnp.clip(-(corners * reciprocal(edge)).real, 0, 1) * edge
    is_outside = winding(jnp.zeros(1, corners.dtype), corners)[..., 0] == 0
    return jnp.where(is_outside, jnp.sqrt(norm(nearest).min(axis=-1)), 0)


def winding(z: Array, corners: Array) -> Array:
    """How often the outlines (..., V) wind about each of the points z (..., P)."""
    start = corners[..., None, :] - z[..., None]
    end = _next(start)
    side = _cross(start, end)
    upward = (start.imag <= 0) & (end.imag > 0) & (side > 0)
    downward = (start.imag > 0) & (end.imag <= 0) & (side < 0)
    return upward.sum(axis=-1) - downward.sum(axis=-1)


def edges_cross(first: Array, second: Array, rounding: Array) -> Array:
    """Whether an edge of `first` passes through one of `second`, by more than `rounding`."""
    straddling = _straddles(first, second, rounding)
    return (straddling & _straddles(second, first, rounding).swapaxes(-1, -2)).any(axis=(-1, -2))


def inset(corners: Array, distance: Array) -> Array:
    """Move each corner inward along its bisector."""
    edge = _next(corners) - corners
    tangent = _direction(edge)
    arriving = jnp.roll(_last_nonzero(tangent), 1, axis=-1)
    leaving = _last_nonzero(tangent[..., ::-1])[..., ::-1]
    return corners + 1j * distance * _direction(arriving + leaving)


def _straddles(lines: Array, others: Array, rounding: Array) -> Array:
    """(..., V, W): whether edge w of `others` has an end on each side of edge v's line."""
    along = _direction(_next(lines) - lines)[..., None]
    height = _cross(along, others[..., None, :] - lines[..., None])
    above, below = height > rounding, height < -rounding
    return (above & _next(below)) | (below & _next(above))


def _last_nonzero(values: Array) -> Array:
    """Replace each zero by the last value before it that is not zero, going round."""
    count = values.shape[-1]
    twice = jnp.concatenate([values, values], axis=-1)
    index = lax.cummax(jnp.where(twice == 0, 0, jnp.arange(2 * count)), axis=values.ndim - 1)
    return jnp.take_along_axis(twice, index[..., count:], axis=-1)


def _direction(z: Array) -> Array:
    return z * lax.rsqrt(jnp.where(z == 0, 1, norm(z)))


def _cross(a: Array, b: Array) -> Array:
    return a.real * b.imag - a.imag * b.real


def _next(values: Array) -> Array:
    return jnp.roll(values, -1, axis=-1)
