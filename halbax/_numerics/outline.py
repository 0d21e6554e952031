"""Plane geometry of polygons, whose complex `corners` run anticlockwise along the last axis.

An edge may have no length, so that polygons with fewer corners fit one array by repeating one.
NumPy arrays stay in NumPy, so that checking a user's input compiles nothing.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.plane import norm
from halbax._numerics.ranks import aligned

AnyArray = Any  # of NumPy or of JAX


def namespace(*values: object) -> Any:
    """`jax.numpy` if any of the values is JAX's, and `numpy` if none is."""
    return jnp if any(isinstance(value, Array) for value in values) else np


def signed_area(corners: AnyArray) -> AnyArray:
    """The area, which is negative if the corners run clockwise."""
    spokes = corners - corners[..., :1]
    return _cross(spokes, _next(spokes)).sum(axis=-1) / 2


def centroid(corners: AnyArray) -> AnyArray:
    """The centre of the area; the origin if there is none."""
    areas = _cross(corners, _next(corners))
    return (areas * (corners + _next(corners))).sum(axis=-1) / _nonzero(3 * areas.sum(axis=-1))


def width(corners: AnyArray) -> AnyArray:
    """Four times the area over the perimeter: the side of a square, or twice that of a sliver."""
    perimeter = abs(_next(corners) - corners).sum(axis=-1)
    return 4 * abs(signed_area(corners)) / _nonzero(perimeter)


def distance_from_origin(corners: AnyArray) -> AnyArray:
    """The distance of the outline from the origin, or 0 if it encloses the origin."""
    xp, edge = namespace(corners), _next(corners) - corners
    along = -(corners * edge.conj()).real / xp.where(edge == 0, 1, norm(edge))
    nearest = corners + xp.clip(along, 0, 1) * edge
    is_outside = winding(xp.zeros(1, corners.dtype), corners)[..., 0] == 0
    return xp.where(is_outside, xp.sqrt(norm(nearest).min(axis=-1)), 0)


def winding(z: AnyArray, corners: AnyArray) -> AnyArray:
    """How often the outlines (..., V) wind about each of the points z (..., P)."""
    z, corners = aligned(z, corners)
    start = corners[..., None, :] - z[..., None]
    end = _next(start)
    side = _cross(start, end)
    upward = (start.imag <= 0) & (end.imag > 0) & (side > 0)
    downward = (start.imag > 0) & (end.imag <= 0) & (side < 0)
    return upward.sum(axis=-1) - downward.sum(axis=-1)


def edges_cross(first: AnyArray, second: AnyArray, rounding: AnyArray) -> AnyArray:
    """Whether an edge of `first` passes through one of `second`, by more than `rounding`."""
    straddling = _straddles(first, second, rounding)
    return (straddling & _straddles(second, first, rounding).swapaxes(-1, -2)).any(axis=(-1, -2))


def gap(first: AnyArray, second: AnyArray) -> AnyArray:
    """The widest gap along a normal of two convex polygons; minus the depth where they overlap."""
    ways = (-_heights(first, second).max(axis=-1), -_heights(second, first).max(axis=-1))
    return namespace(*ways).maximum(*(way.max(axis=-1) for way in ways))


def inset(corners: AnyArray, distance: AnyArray) -> AnyArray:
    """Move each corner inward along its bisector."""
    tangent = _direction(_next(corners) - corners)
    arriving = namespace(corners).roll(_last_nonzero(tangent), 1, axis=-1)
    leaving = _last_nonzero(tangent[..., ::-1])[..., ::-1]
    return corners + 1j * distance * _direction(arriving + leaving)


def _heights(lines: AnyArray, others: AnyArray) -> AnyArray:
    """(..., V, W): how far corner w of `others` lies to the left of edge v's line."""
    along = _direction(_next(lines) - lines)[..., None]
    return _cross(along, others[..., None, :] - lines[..., None])


def _straddles(lines: AnyArray, others: AnyArray, rounding: AnyArray) -> AnyArray:
    """(..., V, W): whether edge w of `others` has an end on each side of edge v's line."""
    height = _heights(lines, others)
    above, below = height > rounding, height < -rounding
    return (above & _next(below)) | (below & _next(above))


def _last_nonzero(values: AnyArray) -> AnyArray:
    """Replace each zero by the last value before it that is not zero, going round."""
    xp = namespace(values)
    for doubling in range((values.shape[-1] - 1).bit_length()):
        values = xp.where(values == 0, xp.roll(values, 2**doubling, axis=-1), values)
    return values


def _direction(z: AnyArray) -> AnyArray:
    xp = namespace(z)
    return z * (1 / xp.sqrt(xp.where(z == 0, 1, norm(z))))


def _nonzero(divisor: AnyArray) -> AnyArray:
    return divisor + (divisor == 0).astype(divisor.dtype)


def _cross(a: AnyArray, b: AnyArray) -> AnyArray:
    return a.real * b.imag - a.imag * b.real


def _next(values: AnyArray) -> AnyArray:
    return namespace(values).roll(values, -1, axis=-1)
