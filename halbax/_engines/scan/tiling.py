"""Cut a study's grid into equal boxes, the tiles, without ever building it.

Indices are Python integers or int64, so grids may pass 2³² designs.
"""

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.base import shield_of
from halbax._metrics.batching import changes_ring
from halbax._metrics.evaluate import designs_at_once
from halbax._physics.models import model_class
from halbax._study.plan import Variant
from halbax._study.study import Study

MAX_DESIGNS = 10**15
_TILE_DESIGNS = 2**17  # so that a tile's intermediate arrays stay in a CPU's cache
_TILE_CANS = 16  # each of which takes a solve
_SHIELD_AXES = ("R", "thickness", "mu_shield", "shield_length", "overhang", "aperture")
_AXIAL_AXES = ("length", "z")  # rigid rings share their cross-section's factors along these
_LAST_AXES = ("r_o", "fill", "M", "k")  # both factors of an image term depend on these

Indices = NDArray[np.int64]
Sizes = Mapping[str, int]


class Span(NamedTuple):
    """The tiles start … stop − 1 of one variant: the unit of work."""

    variant: int
    start: int
    stop: int


class Tiles(NamedTuple):
    """A batch of tiles, along the axes that are cut. Each array's first axis runs over it."""

    values: dict[str, NDArray[np.float64]]  # by axis, padded with its last value
    live: dict[str, Indices]  # by axis, how many of those values are not padding
    slot: Indices  # gives the batch a length even where no axis is cut


@dataclass(frozen=True)
class Tiling:
    """The tiles of one variant of a study."""

    variant: Variant
    sizes: Sizes  # the points of each axis in one tile, in the order of the tile's array axes
    first_index: int  # the grid index of this variant's first design

    @cached_property
    def lengths(self) -> dict[str, int]:
        return _lengths(self.variant)

    @property
    def designs(self) -> int:
        return math.prod(self.lengths.values())

    @property
    def is_quick(self) -> bool:
        """True for one rigid ring, unless its shield needs a solve, which may also fail."""
        base, shield = self.variant.base, shield_of(self.variant.base)
        is_rigid_ring = base.single_ring is not None and base.mu_magnet is None
        return is_rigid_ring and (shield is None or shield.is_separable)

    @property
    def rings(self) -> int:
        """How many different magnets the grid has, apart from their shields."""
        return _product(self.lengths, _ring_axes(self.variant))

    @property
    def rings_per_can(self) -> int:
        """How many designs share one solve of a finite shield."""
        return _product(self.sizes, model_class(self.variant.base).shared_along)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @cached_property
    def count(self) -> int:
        """The number of tiles."""
        return math.prod(self._tiles_along.values())

    @cached_property
    def whole_axes(self) -> dict[str, NDArray[np.float64]]:
        """The values of the axes that are neither cut nor padded: the same in every tile."""
        return {
            name: self.variant.axes[name].at(np.arange(size))
            for name, size in self.sizes.items()
            if size == self.lengths[name]
        }

    def origins(self, tiles: Indices) -> dict[str, Indices]:
        """The index along each axis at which these tiles start."""
        places = np.unravel_index(tiles, tuple(self._tiles_along.values())) if self.sizes else ()
        return {n: at * self.sizes[n] for n, at in zip(self.lengths, places, strict=True)}

    def holding(self, indices: Mapping[str, Indices]) -> Indices:
        """The tiles in which the designs of these indices lie."""
        places = [indices[name] // self.sizes[name] for name in self.lengths]
        return np.asarray(np.ravel_multi_index(places, tuple(self._tiles_along.values())))

    def indices(self, tiles: Indices, names: Iterable[str] | None = None) -> dict[str, Indices]:
        """(tiles, points) for each axis, or for `names`. Past the edge, the last index repeats."""
        origins = self.origins(tiles)
        return {
            n: np.minimum(origins[n][:, None] + np.arange(self.sizes[n]), self.lengths[n] - 1)
            for n in (self.sizes if names is None else names)
        }

    def box(self, tile: int) -> dict[str, Indices]:
        """The indices of one tile, as arrays that broadcast to its shape."""
        along = self.indices(np.array([tile]))
        return dict(zip(along, np.ix_(*(index[0] for index in along.values())), strict=True))

    def batch(self, tiles: Indices, width: int) -> Tiles:
        """The axis values of these tiles, filled up to `width` tiles."""
        cut = (name for name in self.sizes if name not in self.whole_axes)
        indices = self.indices(np.resize(tiles, width), cut)
        values = {name: self.variant.axes[name].at(index) for name, index in indices.items()}
        return Tiles(
            values, {name: i[:, -1] - i[:, 0] + 1 for name, i in indices.items()}, np.arange(width)
        )

    def first_indices(self, tiles: Indices) -> Indices:
        """The lowest grid index in each of these tiles."""
        return np.broadcast_to(self.grid_index(self.origins(tiles)), tiles.shape)

    def designs_in(self, tiles: Indices) -> int:
        """How many designs these tiles hold, without their padding."""
        origins = self.origins(tiles)
        sides = (np.minimum(size, self.lengths[n] - origins[n]) for n, size in self.sizes.items())
        return int(np.sum(math.prod(sides, start=np.ones_like(tiles))))

    def retiled(self, wide: Iterable[str], most_rings: int) -> "Tiling":
        """The same grid in tiles for a cheap kernel, which extend along the axes `wide` alone."""
        lengths = dict.fromkeys(self.lengths, 1) | {name: self.lengths[name] for name in wide}
        sizes = _sizes(lengths, _ring_axes(self.variant), _TILE_DESIGNS, most_rings)
        return replace(self, sizes=sizes)

    def grouped(self, names: Iterable[str], most_tiles: int) -> "Tiling":
        """A coarser tiling, whose tiles are groups of these, joined along `names` in turn."""
        sizes = dict(self.sizes)
        for name in names:
            joined = even_size(self._tiles_along[name], most_tiles)
            sizes[name] *= joined
            most_tiles //= joined
        return replace(self, sizes=sizes)

    def members(self, groups: "Tiling", numbers: Indices) -> Indices:
        """(groups, members): the tiles in those of a coarser tiling; −1 beyond the grid's edge."""
        joined = [groups.sizes[name] // size for name, size in self.sizes.items()]
        offsets = dict(zip(self.sizes, np.indices(joined).reshape(len(joined), -1), strict=True))
        tiles, is_inside = np.zeros((len(numbers), 1), np.int64), np.ones((1, 1), bool)
        for name, origin in groups.origins(numbers).items():
            place = origin[:, None] // self.sizes[name] + offsets[name]
            tiles = tiles * self._tiles_along[name] + place
            is_inside = is_inside & (place < self._tiles_along[name])
        return np.where(is_inside, tiles, -1)

    def grid_index(self, indices: Mapping[str, Indices]) -> Indices:
        """The place in the whole grid, which does not depend on the tiles, and so breaks ties."""
        index = np.zeros((), np.int64)
        for name, length in self.lengths.items():
            index = index * length + indices[name]
        return index + self.first_index

    def unravel(self, designs: Indices) -> dict[str, Indices]:
        """The inverse of `grid_index`."""
        indices = np.unravel_index(designs - self.first_index, tuple(self.lengths.values()))
        return dict(zip(self.lengths, indices, strict=True))

    def scattered(self, start: int, stop: int) -> Indices:
        """Tiles in an order that samples the whole grid early, to find good designs soon."""
        stride = round(self.count * 0.618)
        while math.gcd(stride, self.count) != 1:
            stride += 1
        first = (self.count // 2 + start * stride) % self.count  # a corner is seldom good
        return (first + stride * np.arange(stop - start)) % self.count

    @cached_property
    def _tiles_along(self) -> dict[str, int]:
        return {name: -(-length // self.sizes[name]) for name, length in self.lengths.items()}


def tile_study(study: Study, sizes: Sequence[Sizes] | None = None) -> list[Tiling]:
    """One tiling for each variant: the fastest, or those of `sizes` to carry on a stored run."""
    tilings, designs, metrics = [], 0, study.plan.metric_names
    for number, variant in enumerate(study.plan.variants):
        chosen = sizes[number] if sizes else _fastest_sizes(variant, metrics)
        tilings.append(Tiling(variant, chosen, designs))
        designs += tilings[-1].designs
    if designs > MAX_DESIGNS:
        raise InputError(
            f"The grid has {designs:.3g} designs, above the limit of {MAX_DESIGNS:.0e}. "
            "Use a smaller `num`, or `halbax optimize`."
        )
    return tilings


def even_size(length: int, most: int) -> int:
    """The size of the fewest equal pieces of at most `most` that cover `length`: least padding."""
    return -(-length // -(-length // max(most, 1)))


def equal_spans(tilings: Sequence[Tiling], tiles_each: int) -> Iterator[Span]:
    for variant, tiling in enumerate(tilings):
        for start in range(0, tiling.count, tiles_each):
            yield Span(variant, start, min(start + tiles_each, tiling.count))


def _lengths(variant: Variant) -> dict[str, int]:
    lengths = {name: axis.count or 0 for name, axis in variant.axes.items()}
    for name, length in lengths.items():
        if not length:
            raise InputError(
                f"The range of {name} has no `num`, which a scan needs. Add num = 100."
            )
    return lengths


def _fastest_sizes(variant: Variant, metrics: Sequence[str]) -> Sizes:
    at_once, model = designs_at_once(variant.base, metrics), model_class(variant.base)
    lengths, rings = _lengths(variant), _ring_axes(variant)
    room = min(_TILE_DESIGNS, 64 * at_once) if at_once else _TILE_DESIGNS
    if model.shared_along:  # a can is solved once a tile, so that takes all its rings first
        room = _TILE_DESIGNS if at_once == model.designs_at_once > 1 else room
        sharing = {name: n if name in model.shared_along else 1 for name, n in lengths.items()}
        sizes = _sizes(sharing, rings, room, room)
        cans = min(_TILE_CANS, room // math.prod(sizes.values()))
        rest = {name: 1 if name in model.shared_along else n for name, n in lengths.items()}
        return {name: n * sizes[name] for name, n in _sizes(rest, rings, cans, cans).items()}
    ring_room = min(room, 8 * model.rings_at_once) if model.rings_at_once else room
    return _sizes(lengths, rings, room, ring_room)


def _sizes(lengths: Sizes, rings: Sequence[str], room: int, ring_room: int) -> Sizes:
    """Spend a tile's room first on the axes along which the most work is shared.

    Many shields share each ring's factors, and many r_i share each shield's.
    """
    shields = [name for name in _SHIELD_AXES if name in lengths]
    last = [name for name in _LAST_AXES if name in lengths]
    along = [name for name in _AXIAL_AXES if name in lengths]
    others = [name for name in lengths if name not in shields + along + last]
    sizes = dict.fromkeys(lengths, 1)

    def widen(names: Sequence[str], most: int) -> None:
        for name in names:
            rest = {other: size for other, size in sizes.items() if other != name}
            limit = min(room // math.prod(rest.values()), most // _product(rest, names))
            if name in rings:
                limit = min(limit, ring_room // _product(rest, rings))
            sizes[name] = even_size(lengths[name], max(limit, sizes[name]))

    widen(shields, 1024)
    widen(along, 64)
    for names in (others, along, last, shields):
        widen(names, room)
    return dict(sorted(sizes.items(), key=lambda item: item[1]))  # the longest axis vectorises


def _ring_axes(variant: Variant) -> list[str]:
    return [name for name in variant.axes if changes_ring({name}, variant.base)]


def _product(sizes: Sizes, names: Container[str]) -> int:
    return math.prod(size for name, size in sizes.items() if name in names)
