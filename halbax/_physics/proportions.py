"""Bounds on the counts and proportions of a magnet or an array of them, worked out in NumPy.

They size the series, before anything is traced. What is traced gets a cautious guess.
"""

import functools
import math
import weakref
from typing import Any, NamedTuple

import jax
import numpy as np

from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.block_values import BlockValues, anticlockwise
from halbax._magnet.pairs import as_complex
from halbax._magnet.stack_values import StackValues
from halbax._magnet.values import DesignValues, materials_of, shape_of
from halbax._numerics import outline
from halbax._physics.finite.mesh import strips

TRACED_BLOCKS = 128  # the bound on an M that is traced
SEARCHED_ORDERS = 32  # among which the main one of blocks is sought, if k is not given

_TRACED_ORDER = 16
_SECTORS = 128  # of a continuous ring
_PERMEABLE_SECTORS = 48  # in a stack, where each is solved for


class Proportions(NamedTuple):
    """The tube is the shield, or with none, the circle through the outermost corner."""

    counts: tuple[int, ...]  # of the blocks in each ring
    blocks: int
    edges: int
    strips: int  # of quadrilaterals in a block
    uncut: int | None  # the first block that is no such strip
    planes: int  # in which blocks end
    fewest_arcs: float  # in any ring; infinite if there are none
    highest: int  # the main order n
    resolution: int
    is_one_ring: bool
    has_copies: bool
    is_continuous: bool
    is_permeable: bool
    is_mirrored: bool  # in z = 0
    mirrored_rings: tuple[int, ...]
    bore: float  # in m; at least
    reach: float  # of the corners, over the tube's radius
    reach_over_stray: float
    edge_over_bore: float
    edge_over_tube: float
    sphere_over_bore: float
    sphere_over_tube: float
    half_span: float  # along z, over the tube's radius


class _Part(NamedTuple):
    """A ring or a set of blocks, in metres."""

    bore: Any
    reach: Any
    edge: Any
    low: Any
    high: Any


def has_copies(magnet: Magnet) -> bool:
    """Whether the magnet is one ring, whose blocks are turned copies of one outline."""
    return isinstance(magnet, DesignValues) and magnet.shape != "rotated_cube"


_known: dict[int, Proportions] = {}  # by the identity of living magnets, which are immutable


def proportions_of(magnet: Magnet) -> Proportions:
    if id(magnet) not in _known:
        _known[id(magnet)] = _proportions(magnet)
        weakref.finalize(magnet, _known.pop, id(magnet), None)
    return _known[id(magnet)]


def _proportions(magnet: Magnet) -> Proportions:
    host = as_known(magnet)
    rings = materials_of(host)
    mirrored = host.mirrored if isinstance(host, StackValues) else (False,)
    highest = max(_highest(part.k) for part in (host, *rings))
    counts = tuple(_count(ring, host, highest) for ring in rings)
    blocks = sum(count * (1 + both) for count, both in zip(counts, mirrored, strict=True))
    vertices = host.vertices.shape[-2] if isinstance(host, BlockValues) else 4
    designs = [ring for ring in rings if isinstance(ring, DesignValues)]
    arcs = [n for n, ring in zip(counts, designs, strict=False) if shape_of(ring).is_curved]
    is_one_ring = isinstance(host, DesignValues)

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
            counts=counts,
            blocks=blocks,
            edges=vertices * (1 if has_copies(host) else blocks),
            strips=(vertices - 1) // 2,
            uncut=_first_uncut(host),
            planes=2 if is_one_ring else 2 * blocks,
            fewest_arcs=min(arcs, default=math.inf),
            highest=highest,
            resolution=host.resolution,
            is_one_ring=is_one_ring,
            has_copies=has_copies(host),
            is_continuous=any(ring.M is None for ring in designs),
            is_permeable=host.model.magnets != "rigid",
            is_mirrored=bool(designs)
            and all(both or not np.any(ring.z) for ring, both in zip(rings, mirrored, strict=True)),
            mirrored_rings=tuple(np.flatnonzero(mirrored).tolist()),
            bore=1 / max(_largest(1 / np.maximum(bore, 0), math.inf), 1e-30),
            reach=_largest(reach / tube, 1.0),
            reach_over_stray=_largest(reach / host.given.get("r_stray", 2 * outer), 0.9),
            edge_over_bore=max(_largest(p.edge / p.bore, 4.0) for p in parts),
            edge_over_tube=max(_largest(p.edge / tube, 1.0) for p in parts),
            sphere_over_bore=_largest(r_ref / bore, 0.7 if "r_ref" in host.given else 0.55),
            sphere_over_tube=_largest((r_ref + offset) / tube, 0.7),
            half_span=_largest(span / 2 / tube, 4.0),
        )


def as_known(magnet: Any) -> Any:
    """The magnet with NumPy's numbers, and NaN for those that are traced."""
    return jax.tree.map(
        lambda x: np.full(x.shape, np.nan) if is_traced(x) else np.asarray(x, float), magnet
    )


def _part(ring: Any, is_mirrored: bool) -> _Part:
    half = 0.0 if ring.length is None else ring.length / 2
    low, high = (-abs(ring.z), abs(ring.z)) if is_mirrored else (ring.z, ring.z)
    if isinstance(ring, BlockValues):
        corners = as_complex(ring.vertices)
        centre = as_complex(ring.given.get("shield_offset", np.zeros(2)))
        edge = abs(np.roll(corners, 1, axis=-1) - corners).max()
        bore = outline.distance_from_origin(corners).min()
        ends = np.min(low) - np.max(half), np.max(high) + np.max(half)  # by block, or by design
        return _Part(bore, abs(corners - centre).max(), edge, *ends)
    shape, side = shape_of(ring), ring.r_o - ring.r_i
    alpha = 0.0 if ring.M is None else np.pi * np.nan_to_num(ring.fill / ring.M, nan=1 / 3)
    if shape.is_square:
        reach = np.hypot(ring.r_o, side / 2) if ring.shape == "cube" else ring.r_c + side / 2**0.5
        return _Part(ring.r_i - shape.inward_reach * side, reach, side, low - half, high + half)
    reach = ring.r_o if shape.is_curved else ring.r_o / np.cos(alpha)
    edge = np.maximum(side, 2 * reach * np.sin(alpha))
    return _Part(ring.r_i, reach, edge, low - half, high + half)


def _first_uncut(magnet: Magnet) -> int | None:
    if not isinstance(magnet, BlockValues) or not np.isfinite(magnet.vertices).all():
        return None
    is_cut = strips(anticlockwise(as_complex(magnet.vertices)))[1]
    return None if is_cut.all() else int(np.argmin(is_cut))


def _count(ring: Any, magnet: Magnet, highest: int) -> int:
    if isinstance(ring, BlockValues):
        return ring.vertices.shape[-3]
    is_alone = isinstance(magnet, DesignValues)
    if ring.M is None:
        if is_alone or magnet.model.magnets == "rigid":
            return magnet.resolution * max(_SECTORS, 8 * highest)
        return magnet.resolution * max(_PERMEABLE_SECTORS, 8 * highest)
    M = math.ceil(_largest(ring.M, TRACED_BLOCKS))
    return 8 * math.ceil(M / 8) if is_alone else M


def _highest(k: Any) -> int:
    return SEARCHED_ORDERS if k is None else max(2, math.ceil(_largest(k - 1, _TRACED_ORDER)))


def _largest(values: Any, guess: float) -> float:
    largest = float(np.max(values, initial=0.0))
    return largest if math.isfinite(largest) else guess
