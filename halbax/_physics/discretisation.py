"""How finely a magnet is worked out: every size of a series, a mesh or a set of modes.

Sizes are static, so they are chosen before tracing. Series are kept until they have converged, and
the cells and modes of the 3D solve do not depend on the dimensions. So a batch gives what each of
its designs gives alone.

An array of magnets gets sizes that are just large enough, for speed. One magnet gets them in a few
wide steps, so that the same programs serve it whatever is changed.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from halbax._errors import InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import Design
from halbax._magnet.shapes import Continuous, SymmetricShape
from halbax._magnet.values import batch_shape, is_finite, shape_of
from halbax._numerics.quadrature import FourierRule
from halbax._numerics.tracing import is_eager
from halbax._physics import proportions
from halbax._physics.finite.mesh import Grid
from halbax._physics.finite.waves import TubeModes
from halbax._physics.proportions import as_known, by_identity, proportions_of

# The accuracy that each series aims for: the first term left out, over the first one kept.
_SQUARES_TAIL = 1e-7  # of a sum of squares of harmonics
_SPHERE_TAIL = 2e-6  # of the samples of abs(B) on the sphere
_IMAGE_TAIL = 1e-9  # of the tube's modes on that sphere
_RECOIL_TAIL = 1e-5  # of the tube's field in the cells, which acts only through recoil
_WALL_TAIL = 1e-6
_STRAY_TAIL = 1e-8
_FIELD_TAIL = 1e-11

CONVERGED_RATIO = 0.98  # the largest r_ref over the bore's radius for which harmonics converge
MOST_WALL_ORDERS = 96  # of wall_flux and stray_field, at resolution 1
_MOST_FIELD_ORDERS = 256
_MOST_LATITUDES = 64
_MOST_TERMS = 2e9  # of a mode and a point on an edge
_MOST_PAIRS = 4e7  # of cells; their tensors take 2 GB
_MOST_COPIES = 1024

# Up to so many blocks: the cells across a block, and the neighbours that it meets cell by cell.
_MESHES = ((64, 3, 9), (320, 2, 16), (math.inf, 1, 16))
# The same for the reverse field: the points across a block, for its own field and for the others'.
_REVERSE_FIELDS = ((16, 14, 14), (64, 8, 8), (256, 8, 3), (2000, 8, 2), (math.inf, 6, 1))
_WIDEST_HALF_SPAN = 4.0  # of the planes that one anchor takes, in radii; its cost grows with that
_CHORDS = 256  # around a ring of arcs
_SECTORS = 128  # of a continuous ring
_PERMEABLE_SECTORS = 48  # in a stack, where each is solved for
_WALL_ORDERS = (24, 48), (16, 32)  # of a shield that is solved for: in the plane, and in space
# Up to so many radii from such a shield's middle to the magnet's end: the elements over them.
_ELEMENTS_ALONG = ((3, 8), (10, 20), (30, 48))
_ELEMENTS_OF_RING = 4  # the same for one ring in the middle, toward whose end they shrink

# The steps of one magnet's sizes. Beyond the last, its arithmetic outlasts the compiler anyway.
_STEPS = {
    "blocks": (32, 64, 128),
    "main order": (4, 16),
    "terms": (16, 192),
    "orders": (48, 400),
    "axis nodes": (32, 128, 512),
    "latitudes": (20, 36, _MOST_LATITUDES),
    "modes": (64, _MOST_FIELD_ORDERS),
    "wall modes": (MOST_WALL_ORDERS,),
}
_MOST_STEPPED_BLOCKS = 320
_FEW_BLOCKS = 64


@dataclass(frozen=True)
class Cutting:
    """The sizes of the 3D solve."""

    blocks: int  # at most, mirror images included
    has_copies: bool  # one block stands for all
    mirrored_rings: tuple[int, ...]  # none unless the whole magnet is mirrored in z = 0
    chords: int  # in each arc
    grid: Grid
    neighbours: int
    modes: TubeModes
    near_pairs: float  # of cells, for each of which the solve holds a tensor


@dataclass(frozen=True)
class Sampling:
    """The sizes of what is read from a magnet with a length."""

    is_mirrored: bool  # in z = 0
    half_span: float  # of the blocks along z, in radii of the tube
    axis_nodes: int  # along each edge, for the field on the axis
    latitudes: int
    modes_of_sphere: TubeModes
    modes_of_wall: TubeModes
    modes_of_stray: TubeModes
    grids_of_reverse_field: tuple[Grid, Grid]  # for a block's own field, and for the others'


class WallSizes(NamedTuple):
    """Those of the solve of a shield that has ends or saturates."""

    orders: int
    # With a length:
    parities: int = 1  # 1 if the magnet is its own mirror image in the shield's middle, else 2
    is_one_layer: bool = True  # the blocks end only in two such planes
    along: int = 0  # elements from that middle to the magnet's end
    degree: int = 0  # of the elements


@dataclass(frozen=True)
class Discretisation:
    """Sizes that hold for every design of a batch."""

    counts: tuple[int, ...]  # bounds on each ring's blocks; none for closed forms that need none
    highest: int  # a bound on the main order n
    orders: int  # how far beyond its leading order a series of all orders has converged
    # For one ring:
    direct_terms: int = 0  # of the family m ≡ k − 2, without the main one
    image_terms: int = 0  # of the family m ≡ −k, without the main one
    families_meet: bool = True  # False if no design has an M that divides 2k − 2
    # Sum the terms as one array: faster for a few designs and their slopes, too large for grids.
    stacks_terms: bool = False
    # With a length:
    cutting: Cutting | None = None
    sampling: Sampling | None = None
    wall: WallSizes | None = None  # for a shield that is not separable
    is_small: bool = False  # so that it is worked out sooner than an optimising compiler is done

    @staticmethod
    def of(magnet: Magnet) -> "Discretisation":
        """For this magnet or array of magnets. What is traced gets its worst case."""
        return _discretisation(magnet)

    @property
    def max_blocks(self) -> int:
        """The bound on M of one ring."""
        return self.counts[0]

    @property
    def spatial(self) -> tuple[Cutting, Sampling]:
        """Of a magnet that is known to have a length."""
        assert self.cutting is not None
        assert self.sampling is not None
        return self.cutting, self.sampling

    def with_blocks(self, magnet: Magnet) -> "Discretisation":
        """The same with `counts`, which the field needs even where the multipoles do not."""
        return self if self.counts else replace(self, counts=_Planner(magnet).counts)

    def of_solve(self) -> "Discretisation":
        """Only what the solve depends on, so that a step in another size leaves its programs."""
        kept: dict[str, Any] = {"cutting": self.cutting, "wall": self.wall}
        return Discretisation(self.counts, 0, 0, is_small=self.is_small, **kept)

    def for_reading(self, reads: Collection[str]) -> "Discretisation":
        """With the finest sphere if none is read, so that a step in r_ref leaves the programs."""
        if self.sampling is None or "sphere" in reads:
            return self
        return replace(self, sampling=replace(self.sampling, latitudes=_MOST_LATITUDES))

    def to_dict(self) -> dict[str, Any]:
        """The sizes that bear on the accuracy of a result."""
        sizes: dict[str, Any] = {"harmonic_tail": _SQUARES_TAIL}
        if self.cutting and self.cutting.near_pairs:
            sizes |= {"cells": list(self.cutting.grid[:3]), "neighbours": self.cutting.neighbours}
        if self.wall:
            sizes["shield_orders"] = self.wall.orders
        if self.sampling:
            sizes |= {
                "sphere_latitudes": self.sampling.latitudes,
                "wall_orders": self.sampling.modes_of_wall.orders,
                "stray_orders": self.sampling.modes_of_stray.orders,
            }
        return sizes


class Reach(NamedTuple):
    """What the field of a magnet with a length needs at given points."""

    modes: TubeModes | None  # None with no shield
    leaves_bore: bool  # false if all points are known to be nearer the axis than any block
    leaves_tube: bool
    turns: int = 1  # so many points in a row go round the tube's axis, in equal steps


def reach_of(magnet: Magnet, points: Any) -> Reach:
    leaves_bore = proportions.leaves_bore(magnet, points)
    if (shield := shield_of(magnet)) is None:
        return Reach(None, leaves_bore, False)
    if not shield.is_separable:  # it has no modes, and any set of them serves to ask for its field
        return Reach(Discretisation.of(magnet).spatial[0].modes, leaves_bore, True)
    radii = proportions.radii_in_tube(magnet, points)
    nearness = float(proportions.nearness_to_wall(radii, magnet).max(initial=0.0))
    ratio = proportions_of(magnet).reach * nearness
    modes = modes_for(magnet, ratio, _FIELD_TAIL, _MOST_FIELD_ORDERS)
    return Reach(modes, leaves_bore, not shield.is_opaque and not np.all(radii < 1))


def modes_for(magnet: Magnet, ratio: float, tail: float, most: int, nodes: int = 16) -> TubeModes:
    """The tube's modes for a series that falls as ratio^n, if `most` and the work allow."""
    return _Planner(magnet).modes_for(ratio, tail, most, nodes)


def is_single(magnet: Magnet) -> bool:
    """Whether this is one magnet whose values are known, as they are outside `jit` and `vmap`."""
    return is_eager(magnet) and not batch_shape(magnet)


@by_identity
def _discretisation(magnet: Magnet) -> Discretisation:
    planner = _Planner(magnet)
    plan = planner.of_ring(ring) if (ring := magnet.single_ring) else planner.of_blocks()
    if is_finite(magnet):
        plan = replace(plan, cutting=planner.cutting(), sampling=planner.sampling())
    if (shield := shield_of(magnet)) and not shield.is_separable:
        plan = replace(plan, wall=planner.wall(magnet), counts=planner.counts)
    return replace(plan, is_small=planner.is_small, stacks_terms=planner.is_stepped)


class _Planner:
    def __init__(self, magnet: Magnet) -> None:
        self._p = p = proportions_of(magnet)
        most = sum(ring.M or 0 for ring in p.rings)
        self.is_stepped = is_single(magnet) and (p.is_one_ring or most <= _MOST_STEPPED_BLOCKS)
        self._highest = self._step("main order", p.highest)
        self.counts = tuple(self._count(ring.M) for ring in p.rings)
        by_ring = list(zip(self.counts, p.rings, strict=True))
        self._blocks = sum(count * (1 + ring.is_mirrored) for count, ring in by_ring)
        arcs = [self._arcs(ring.M, count) for count, ring in by_ring if ring.is_curved]
        self._fewest_arcs = min(arcs, default=math.inf)
        self._cell_chords = 3 if self._fewest_arcs < 32 else 1
        # Two planes of ends need no rule that spans them.
        half_span = _power_of_two(p.half_span)
        self._half_span = 1.0 if p.is_one_ring else max(half_span, 2.0 * self.is_stepped)
        is_light = p.has_copies or not p.is_permeable
        is_few = most <= _FEW_BLOCKS and p.resolution == 1
        self.is_small = self.is_stepped and is_light and is_few

    def of_blocks(self) -> Discretisation:
        orders = self._orders(min(self._p.sphere_over_bore, CONVERGED_RATIO))
        return Discretisation(self.counts, self._highest, orders)

    def of_ring(self, design: Design) -> Discretisation:
        ring = proportions.of_ring(as_known(design))
        bore_ratio = min(ring.bore_ratio, CONVERGED_RATIO)
        is_closed_form = design.mu_magnet is None and isinstance(
            shape_of(design), SymmetricShape | Continuous
        )
        needs_blocks = is_finite(design) or not is_closed_form or design.Hcj is not None
        is_stepped = self.is_stepped and self.counts[0] in _STEPS["blocks"]
        return Discretisation(
            counts=self.counts if needs_blocks or is_stepped else (),
            highest=self._highest if is_finite(design) else 0,
            orders=self._orders(bore_ratio),
            direct_terms=self._family_terms(bore_ratio, ring.fewest),
            image_terms=self._family_terms(min(bore_ratio, ring.image_ratio), ring.fewest),
            families_meet=self.is_stepped or ring.fewest <= 2 * ring.highest_k - 2,
        )

    def cutting(self) -> Cutting:
        p = self._p
        size = 0 if p.is_one_ring else self._blocks * max(1, p.strips / 4)
        across, neighbours = next(choice for most, *choice in _MESHES if size <= most)
        across, neighbours = across + p.resolution - 1, neighbours + 4 * (p.resolution - 1)
        around = 1 if p.is_one_ring and p.rings[0].M is None else math.ceil(across / p.strips)
        grid = Grid(across, around, 2 * across - 1, self._cell_chords)
        mirrored = tuple(j for j, ring in enumerate(p.rings) if ring.is_mirrored and p.is_mirrored)
        partners = 1 if p.has_copies else min(self._blocks, neighbours)
        pairs: float = self._blocks * partners * (p.strips * math.prod(grid[:3])) ** 2
        pairs = pairs / (2 if p.has_copies or mirrored else 1) if p.is_permeable else 0.0
        if p.is_permeable:
            self._check_size(pairs)
        orders = (20 if p.has_copies or self._blocks > 2000 else 32) + 12 * (p.resolution - 1)
        modes = self._modes(orders, 0.15, 1.2 * orders, 6, _RECOIL_TAIL)
        chords = math.ceil(_CHORDS * p.resolution / self._fewest_arcs)
        return Cutting(self._blocks, p.has_copies, mirrored, chords, grid, neighbours, modes, pairs)

    def sampling(self) -> Sampling:
        p, edge = self._p, min(max(self._p.edge_over_bore, 1e-3), 100)
        nodes = _multiple(13 / math.asinh(2 / edge) + p.highest * edge / 4, 8, 512)
        latitudes = _multiple(_terms(p.sphere_over_bore, _SPHERE_TAIL), 4, _MOST_LATITUDES)
        image_ratio = p.sphere_over_tube * p.reach
        return Sampling(
            is_mirrored=p.is_mirrored,
            half_span=self._half_span,
            axis_nodes=self._step("axis nodes", nodes),
            latitudes=self._step("latitudes", max(12, latitudes)),
            modes_of_sphere=self.modes_for(image_ratio, _IMAGE_TAIL, _MOST_FIELD_ORDERS, 16),
            modes_of_wall=self.modes_for(p.reach, _WALL_TAIL, MOST_WALL_ORDERS, 8, "wall modes"),
            modes_of_stray=self.modes_for(p.reach_over_stray, _STRAY_TAIL, MOST_WALL_ORDERS, 8),
            grids_of_reverse_field=self._grids_of_reverse_field(),
        )

    def wall(self, magnet: Magnet) -> WallSizes:
        p, steps = self._p, _WALL_ORDERS[is_finite(magnet)]
        needed = proportions.wall_orders(magnet, steps[0])
        orders = p.resolution * next((x for x in steps if x >= needed), steps[-1])
        if not is_finite(magnet):
            return WallSizes(orders)
        is_mirrored = p.is_mirrored or (p.is_one_ring and magnet.shield_length is None)
        if p.is_one_ring and is_mirrored:
            return WallSizes(orders, 1, True, _ELEMENTS_OF_RING, 3 + p.resolution)
        span, longest = proportions.meshed_span(magnet), _ELEMENTS_ALONG[-1][0]
        if span > longest:
            raise InputError(
                f"In a shield that has ends or saturates, blocks may reach {longest} times R from "
                f"its middle, and these reach {span:.0f}. Give mu_shield and an endless shield."
            )
        along = next(count for most, count in _ELEMENTS_ALONG if span <= most)
        return WallSizes(orders, 2 - is_mirrored, False, along, 3 + p.resolution)

    def _grids_of_reverse_field(self) -> tuple[Grid, Grid]:
        p, blocks = self._p, self._blocks
        if p.has_copies and blocks > _FEW_BLOCKS:  # which are thin slices
            return (Grid(12 * p.resolution, 2, 9, self._cell_chords),) * 2
        if self.is_stepped and p.is_one_ring and blocks == _STEPS["blocks"][0]:
            blocks = 1  # this step serves the smallest rings too
        sizes = next(sizes for most, *sizes in _REVERSE_FIELDS if blocks <= most)
        own, others = (
            Grid(n, n, 2 * (n // 3) + 1 + 2 * (n > 1), self._cell_chords)
            for n in (int(size) + 2 * (size > 1) * (p.resolution - 1) for size in sizes)
        )
        return own, others

    def modes_for(
        self, ratio: float, tail: float, most: int, nodes: int, kind: str = "modes"
    ) -> TubeModes:
        p = self._p
        orders = _multiple(_terms(ratio, tail) + p.highest, 32, most * p.resolution)
        if p.has_copies or kind != "modes":  # for other blocks, spare modes would slow every call
            orders = min(self._step(kind, orders), most * p.resolution)
        edges = p.vertices * (1 if p.has_copies else self._blocks)
        while True:
            modes = self._modes(orders, 0.08 / nodes, 1.5 * orders, nodes, tail)
            if (
                orders <= 32
                or edges * modes.edge_nodes * modes.size / modes.anchors
                < _MOST_TERMS * p.resolution
            ):
                return modes
            orders -= 32

    def _modes(self, orders: int, low: float, high: float, nodes: int, tail: float) -> TubeModes:
        """Merge the planes into one anchor where that is the cheaper way."""
        p, half_span = self._p, min(self._half_span, _WIDEST_HALF_SPAN)
        anchors = round(self._half_span / half_span)
        edge = max(p.edge_over_tube, 1 if self.is_stepped and p.is_one_ring else 0)
        edge_nodes = 6 + math.ceil(0.3 * orders * _power_of_two(edge))
        apart = FourierRule.graded(low, high, nodes)
        panels = anchors * (len(apart.borders) + high * half_span * 2 / nodes)
        if p.is_one_ring or self._blocks == 1 or 2 * self._blocks * len(apart.borders) <= panels:
            return TubeModes(orders, apart, edge_nodes, None, 1, tail)
        merged = FourierRule.graded(low, high, nodes, widest=nodes / (2 * half_span))
        return TubeModes(orders, merged, edge_nodes, half_span, anchors, tail)

    def _count(self, M: int | None) -> int:
        p = self._p
        if M is None:
            sectors = _SECTORS if p.is_one_ring or not p.is_permeable else _PERMEABLE_SECTORS
            return p.resolution * max(sectors, 8 * p.highest)
        if not p.is_one_ring:
            return M
        is_dense = p.is_permeable and not p.has_copies and p.resolution > 1  # costs as M³
        return 8 * math.ceil(M / 8) if is_dense else self._step("blocks", 8 * math.ceil(M / 8))

    def _arcs(self, M: int | None, count: int) -> int:
        """The number of arcs that the chords are sized for."""
        if M is None or not self._p.is_one_ring:
            return count
        return 8 if self.is_stepped and M <= 24 else min(count, 8 * math.ceil(M / 8))

    def _orders(self, ratio: float) -> int:
        return self._step("orders", 16 * math.ceil(_terms(ratio**2, _SQUARES_TAIL) / 16))

    def _family_terms(self, ratio: float, M: float) -> int:
        # At least one more, because the leading term vanishes for some geometries. Long series
        # need a fifth more, because the terms of small blocks grow with m before they decay.
        steps = _terms(ratio**2, _SQUARES_TAIL) / max(M, 3)
        return self._step("terms", math.ceil(steps + max(1, steps / 5)))

    def _step(self, kind: str, size: int) -> int:
        return next((x for x in _STEPS[kind] if x >= size), size) if self.is_stepped else size

    def _check_size(self, pairs: float) -> None:
        p = self._p
        if p.uncut is not None:
            raise InputError(
                f"Block {p.uncut} is too far from convex for recoil with a length. Split it into "
                'convex blocks, or give mu_magnet = "rigid".'
            )
        if p.has_copies and self._blocks > _MOST_COPIES:
            raise InputError(
                f"With a length and recoil, M may be at most {_MOST_COPIES}. Use fewer blocks, "
                'shape = "continuous", or mu_magnet = "rigid".'
            )
        if pairs > _MOST_PAIRS:
            raise InputError(
                f"The recoil of {self._blocks} blocks at resolution {p.resolution} needs "
                f"{pairs:.2g} pairs of cells, and the limit is {_MOST_PAIRS:.0e}. Use a lower "
                'resolution, fewer blocks, or mu_magnet = "rigid".'
            )


def _terms(ratio: float, tail: float) -> float:
    """The number of orders over which ratio^n falls to `tail`."""
    return math.log(tail) / math.log(min(max(ratio, 1e-6), 0.999))


def _multiple(count: float, step: int, most: int) -> int:
    return min(most, step * math.ceil(count / step))


def _power_of_two(x: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(x, 0.125)))
