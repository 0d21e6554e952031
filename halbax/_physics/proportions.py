"""Bounds on the counts and proportions of a magnet or an array of them, worked out in NumPy.

`discretisation` sizes the work from them. What is traced gets a cautious guess.
"""

import functools
import math
import weakref
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.block_values import anticlockwise
from halbax._magnet.pairs import as_complex
from halbax._magnet.values import materials_of, ring_of, shape_of
from halbax._numerics import outline
from halbax._numerics.tracing import concrete, is_traced
from halbax._physics.finite.mesh import strips
from halbax._physics.wall.waves import symmetry

_TRACED_BLOCKS = 128  # the bound on an M that is traced
SEARCHED_ORDERS = 32  # among which the main one of blocks is sought, if k is not given

_TRACED_ORDER = 16
_TRACED_RATIO = 0.9
_TRACED_SPAN = 3.0

_T = TypeVar("_T")


class RingCount(NamedTuple):
    M: int | None  # at most; None for a continuous ring
    is_mirrored: bool
    is_curved: bool


class Proportions(NamedTuple):
    """The tube is the shield, or with none, the circle through the outermost corner."""

    rings: tuple[RingCount, ...]  # a table of blocks counts as one
    vertices: int
    strips: int  # of quadrilaterals in a block
    uncut: int | None  # the first block that is no such strip
    highest: int  # the main order n
    resolution: int
    is_one_ring: bool
    has_copies: bool  # and they are solved for as one block, mirrored in its own middle
    is_permeable: bool
    is_mirrored: bool  # in z = 0
    bore: float  # in m; at least
    reach: float  # of the corners, over the tube's radius
    reach_over_stray: float
    edge_over_bore: float
    edge_over_tube: float
    sphere_over_bore: float
    sphere_over_tube: float
    half_span: float  # along z, over the tube's radius


class RingRatios(NamedTuple):
    """What the series of one ring depend on."""

    fewest: float  # M
    highest_k: float
    bore_ratio: float  # r_ref over the radius of the bore
    image_ratio: float  # r_ref over R or r_o, whichever is more


class _Part(NamedTuple):
    """A ring or a set of blocks, in metres."""

    bore: Any
    reach: Any
    edge: Any
    low: Any
    high: Any


def has_copies(magnet: Magnet) -> bool:
    """Whether the magnet is one ring, whose blocks are turned copies of one outline."""
    return bool(magnet.single_ring) and not magnet.shapes[0].turns_bodily


def by_identity(function: Callable[[Magnet], _T]) -> Callable[[Magnet], _T]:
    """Keep each result for as long as its magnet lives. Magnets are immutable."""
    results: dict[int, _T] = {}

    def kept(magnet: Magnet) -> _T:
        if id(magnet) not in results:
            results[id(magnet)] = function(magnet)
            weakref.finalize(magnet, results.pop, id(magnet), None)
        return results[id(magnet)]

    return kept


@by_identity
def proportions_of(magnet: Magnet) -> Proportions:
    host = as_known(magnet)
    rings = materials_of(host)
    mirrored = host.mirrored
    highest = max(_highest(part.k) for part in (host, *rings))
    vertices = 4 if host.shapes else host.vertices.shape[-2]

    is_permeable = host.model.magnets != "rigid"
    is_mirrored = bool(host.shapes) and all(
        both or not np.any(ring.z) for ring, both in zip(rings, mirrored, strict=True)
    )
    # A ring's slope in z takes it off the middle of a finite shield too.
    is_off_middle = host.shield_length is not None and (
        not is_mirrored or (bool(host.single_ring) and is_traced(magnet.given.get("z")))
    )

    with np.errstate(all="ignore"):
        parts = list(map(_part, rings, mirrored))
        bore = functools.reduce(np.minimum, [p.bore for p in parts])
        reach = functools.reduce(np.maximum, [p.reach for p in parts])
        tube = reach if host.R is None else host.R
        r_ref = host.r_ref
        outer = tube if host.thickness is None else tube + host.thickness
        offset = abs(as_complex(host.given.get("shield_offset", np.zeros(2))))
        span = np.max([np.max(p.high) for p in parts]) - np.min([np.min(p.low) for p in parts])
        return Proportions(
            rings=tuple(map(_count, rings, mirrored)),
            vertices=vertices,
            strips=(vertices - 1) // 2,
            uncut=_first_uncut(host),
            highest=highest,
            resolution=host.resolution,
            is_one_ring=bool(host.single_ring),
            has_copies=has_copies(host) and not (is_permeable and is_off_middle),
            is_permeable=is_permeable,
            is_mirrored=is_mirrored and not is_off_middle,
            bore=1 / max(_largest(1 / np.maximum(bore, 0), math.inf), 1e-30),
            reach=_largest(reach / tube, 1.0),
            reach_over_stray=_largest(reach / host.given.get("r_stray", 2 * outer), 0.9),
            edge_over_bore=max(_largest(p.edge / p.bore, 4.0) for p in parts),
            edge_over_tube=max(_largest(p.edge / tube, 1.0) for p in parts),
            sphere_over_bore=_largest(r_ref / bore, 0.7 if "r_ref" in host.given else 0.55),
            sphere_over_tube=_largest((r_ref + offset) / tube, 0.7),
            half_span=_largest(span / 2 / tube, 4.0),
        )


def of_ring(design: Any) -> RingRatios:
    """Of a design or an array of them, `as_known`."""

    def ratio(radius: Any) -> float:
        return 1.0 if radius is None else _largest(design.r_ref / radius, 1.0)

    reach, bore_ratio = shape_of(design).inward_reach, 0.5
    if "r_ref" in design.given or reach:
        bore = design.r_i - (reach * (design.r_o - design.r_i) if reach else 0.0)
        bore_ratio = _largest(design.r_ref / np.maximum(bore, design.r_ref), _TRACED_RATIO)
    fewest = 1.0 if design.M is None else float(np.min(np.nan_to_num(design.M), initial=1e30))
    highest_k = _largest(design.k, math.inf)
    return RingRatios(fewest, highest_k, bore_ratio, min(ratio(design.R), ratio(design.r_o)))


def wall_orders(magnet: Magnet, harmonics: int) -> float:
    """How many `Waves` hold the blocks' ripple, and so many odd harmonics of the main order."""
    rings = [(ring.M, ring.k) for ring in as_known(magnet).rings]
    if not rings or not all(np.isfinite(x).all() for ring in rings for x in ring if x is not None):
        return 2 * harmonics
    step = np.maximum(symmetry(rings)[0], 1)
    highest = (np.maximum(0 if M is None else M, harmonics * (k - 1)) for M, k in rings)
    return max(_largest(2 * n / step, math.inf) for n in highest)


def meshed_span(magnet: Magnet) -> float:
    """How far the blocks reach within the shield from its middle, or from their own, over R."""
    host = as_known(magnet)
    if host.shield_length is None:
        return proportions_of(magnet).half_span
    return _largest(np.minimum(host.end_distance, host.shield_length / 2) / host.R, _TRACED_SPAN)


def leaves_bore(magnet: Magnet, points: Any) -> bool:
    """Whether any of the points (..., 3) may be as far from the axis as a block."""
    return not np.all(abs(_in_plane(points)) < 0.999 * proportions_of(magnet).bore)


def radii_in_tube(magnet: Magnet, points: Any) -> Any:
    """Of the finite points, over the least and the largest R, (2, P); 1 for what is traced."""
    if concrete(points) is None:
        return np.ones((2, 1))
    host, w = as_known(magnet), _in_plane(points)
    r = abs(w[np.isfinite(w)] - as_complex(host.given.get("shield_offset", np.zeros(2))))
    return np.nan_to_num(r / np.array([[np.min(host.R)], [np.max(host.R)]]), nan=1.0)


def nearness_to_wall(radii: Any, magnet: Magnet) -> Any:
    """For each point, the ratio at which the modes fall for a corner that touches the wall."""
    outer, inner = radii
    beyond = 0.0 if magnet.thickness is None else 1 / np.maximum(inner, 1)
    return np.where(inner <= 1, np.minimum(outer, 1), beyond)


def as_known(tree: Any) -> Any:
    """The same with NumPy's numbers, and NaN for those that `jit` or `vmap` hides."""

    def known(x: Any) -> Any:
        return np.full(x.shape, np.nan) if concrete(x) is None else np.asarray(concrete(x), float)

    return jax.tree.map(known, tree)


def _in_plane(points: Any) -> Any:
    return as_complex(as_known(points).reshape(-1, 3)[:, :2])


def _part(ring: Any, is_mirrored: bool) -> _Part:
    half = 0.0 if ring.length is None else ring.length / 2
    low, high = (-abs(ring.z), abs(ring.z)) if is_mirrored else (ring.z, ring.z)
    if not ring.shapes:
        corners = as_complex(ring.vertices)
        centre = as_complex(ring.given.get("shield_offset", np.zeros(2)))
        edge = abs(np.roll(corners, 1, axis=-1) - corners).max()
        bore = outline.distance_from_origin(corners).min()
        ends = np.min(low) - np.max(half), np.max(high) + np.max(half)  # by block, or by design
        return _Part(bore, abs(corners - centre).max(), edge, *ends)
    return _Part(*shape_of(ring).bounds(ring_of(ring)), low - half, high + half)


def _first_uncut(magnet: Any) -> int | None:
    if magnet.shapes or not np.isfinite(magnet.vertices).all():
        return None
    is_cut = strips(anticlockwise(as_complex(magnet.vertices)))[1]
    return None if is_cut.all() else int(np.argmin(is_cut))


def _count(ring: Any, is_mirrored: bool) -> RingCount:
    if not ring.shapes:
        return RingCount(ring.vertices.shape[-3], is_mirrored, False)
    M = None if ring.M is None else math.ceil(_largest(ring.M, _TRACED_BLOCKS))
    return RingCount(M, is_mirrored, shape_of(ring).is_curved)


def _highest(k: Any) -> int:
    return SEARCHED_ORDERS if k is None else max(2, math.ceil(_largest(k - 1, _TRACED_ORDER)))


def _largest(values: Any, guess: float) -> float:
    largest = float(np.max(values, initial=0.0))
    return largest if math.isfinite(largest) else guess
