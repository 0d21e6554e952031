"""Cut a study's grid into equal boxes, the tiles, without ever building it.

Indices are Python integers or int64, so grids may pass 2³² designs.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._metrics.batching import RING_PARAMETERS
from halbax._metrics.evaluate import designs_at_once
from halbax._physics.models import spectrum_class
from halbax._study.plan import Variant
from halbax._study.study import Study

MAX_DESIGNS = 10**15
_TILE_DESIGNS = 2**17  # so that a tile's intermediate arrays stay in a CPU's cache
_SHIELD_AXES = ("R", "thickness", "mu_shield")
_LAST_AXES = ("r_o", "fill", "M", "k")  # both factors of an image term depend on these

Indices = NDArray[np.int64]
Sizes = Mapping[str, int]


class Span(NamedTuple):
    """The tiles start … stop − 1 of one variant: the unit of work."""

    variant: int
    start: int
    stop: int


class Tiles(NamedTuple):
    """A batch of tiles. The first axis of each array runs over the batch."""

    values: dict[str, NDArray[np.float64]]  # by axis, padded with its last value
    live: dict[str, Indices]  # by axis, how many of those values are not padding
    slot: Indices  # gives the batch a length even where the study has no axes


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
    def is_rigid(self) -> bool:
        """False where each ring needs a solve, which makes a tile slow."""
        return self.variant.base.mu_magnet is None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.sizes.values())

    @cached_property
    def count(self) -> int:
        """The number of tiles."""
        return math.prod(self._tiles_along.values())

    def origins(self, tiles: Indices) -> dict[str, Indices]:
        """The index along each axis at which these tiles start."""
        places = np.unravel_index(tiles, tuple(self._tiles_along.values())) if self.sizes else ()
        return {n: at * self.sizes[n] for n, at in zip(self.lengths, places, strict=True)}

    def indices(self, tiles: Indices) -> dict[str, Indices]:
        """(tiles, points) for each axis. Beyond the grid's edge, the last index repeats."""
        origins = self.origins(tiles)
        return {
            name: np.minimum(origins[name][:, None] + np.arange(size), self.lengths[name] - 1)
            for name, size in self.sizes.items()
        }

    def batch(self, tiles: Indices, width: int) -> Tiles:
        """The axis values of these tiles, filled up to `width` tiles."""
        indices = self.indices(np.resize(tiles, width))
        values = {name: self.variant.axes[name].at(index) for name, index in indices.items()}
        return Tiles(
            values, {name: i[:, -1] - i[:, 0] + 1 for name, i in indices.items()}, np.arange(width)
        )

    def grid_index(self, indices: Mapping[str, Indices]) -> Indices:
        """The place in the whole grid, which does not depend on the tiles, and so breaks ties."""
        index = np.zeros((), np.int64)
        for name, length in self.lengths.items():
            index = index * length + indices[name]
        return index + self.first_index

    def scattered(self, start: int, stop: int) -> Indices:
        """Tiles in an order that samples the whole grid early, to find good designs soon."""
        stride = round(self.count * 0.618)
        while math.gcd(stride, self.count) != 1:
            stride += 1
        return np.array([i * stride % self.count for i in range(start, stop)], np.int64)

    @cached_property
    def _tiles_along(self) -> dict[str, int]:
        return {name: -(-length // self.sizes[name]) for name, length in self.lengths.items()}


def tile_study(study: Study, sizes: Sequence[Sizes] | None = None) -> list[Tiling]:
    """One tiling for each variant: the fastest, or those of `sizes` to carry on a stored run."""
    tilings, designs = [], 0
    for number, variant in enumerate(study.plan.variants):
        chosen = sizes[number] if sizes else _fastest_sizes(variant, study.plan.metric_names)
        tilings.append(Tiling(variant, chosen, designs))
        designs += tilings[-1].designs
    if designs > MAX_DESIGNS:
        raise InputError(
            f"The grid has {designs:.3g} designs, above the limit of {MAX_DESIGNS:.0e}. "
            "Use a smaller `num`, or `halbax optimize`."
        )
    return tilings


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
    """Spend a tile's room first on the axes along which the most work is shared.

    Many shields share each ring's factors, and many r_i share each shield's.
    """
    lengths = _lengths(variant)
    at_once = designs_at_once(variant.base, metrics)
    rings_at_once = spectrum_class(variant.base).rings_at_once
    room = min(_TILE_DESIGNS, 64 * at_once) if at_once else _TILE_DESIGNS
    ring_room = min(room, 8 * rings_at_once) if rings_at_once else room
    shields = [name for name in _SHIELD_AXES if name in lengths]
    last = [name for name in _LAST_AXES if name in lengths]
    others = [name for name in lengths if name not in shields + last]
    sizes = dict.fromkeys(lengths, 1)

    def widen(names: Sequence[str], most: int) -> None:
        for name in names:
            rest = {other: size for other, size in sizes.items() if other != name}
            limit = min(room // math.prod(rest.values()), most // _product(rest, names))
            if name in RING_PARAMETERS:
                limit = min(limit, ring_room // _product(rest, RING_PARAMETERS))
            pieces = -(-lengths[name] // max(limit, sizes[name]))
            sizes[name] = -(-lengths[name] // pieces)  # even pieces need the least padding

    widen(shields, 1024)
    for names in (others, last, shields):
        widen(names, room)
    return dict(sorted(sizes.items(), key=lambda item: item[1]))  # the longest axis vectorises


def _product(sizes: Sizes, names: Sequence[str] | frozenset[str]) -> int:
    return math.prod(size for name, size in sizes.items() if name in names)
