"""What a device computes with a table."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.interpolated.space import TableSpace, gap_coordinate
from halbax._engines.scan.interpolated.table import Domain
from halbax._engines.scan.kernels import Counts, KernelSpec, Shared, Tile, TileDesigns, all_of
from halbax._engines.scan.selection import score
from halbax._engines.scan.tiling import Tiles
from halbax._magnet.validity import passes
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate


class Classified(NamedTuple):
    """One array of the tile's shape tells all, since XLA would sum the series anew for each."""

    counts: Counts  # without the feasible designs, which are those of a score below infinity
    scores: Array  # the least possible; infinite if surely not feasible, and NaN if that is open
    patch: Array | None


class Enclosed(NamedTuple):
    """Of each design in a list."""

    costs: list[Array]  # the least possible
    may_be_feasible: Array
    is_feasible: Array  # surely
    values: dict[str, Array]
    margins: dict[str, Array]
    place: list[Array]


@dataclass(frozen=True)
class _WithTable:
    space: TableSpace

    def _tile(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Tile:
        design = TileDesigns(spec, shared, tiles).design
        values, margins = shared.table.enclose(self.space, design)
        exact = [name for name in spec.metrics if name not in values]
        values |= evaluate(design, exact, spec.discretisation)
        return Tile(spec, shared, tiles, (values, margins | dict.fromkeys(exact, 0.0)))


@dataclass(frozen=True)
class Classify(_WithTable):
    """Count what is sure in a tile, and mark the rest."""

    def __call__(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Classified:
        tile = self._tile(spec, shared, tiles)
        scores = score(shared.goal, tile.least_costs, shared.staircase)
        scores = jnp.where(tile.is_surely_feasible, scores, jnp.nan)
        scores = jnp.where(all_of([tile.may_be_feasible, *tile.is_live.values()]), scores, jnp.inf)
        counts = tile.counts()._replace(feasible=jnp.int32(0))
        return Classified(counts, jnp.broadcast_to(scores, tile.shape), tile.patch())


@dataclass(frozen=True)
class Enclose(_WithTable):
    """All that a table tells of a list of designs."""

    def __call__(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Enclosed:
        tile = self._tile(spec, shared, tiles)

        def each(x: Array) -> Array:
            return jnp.broadcast_to(x, tile.shape)

        return Enclosed(
            [each(cost) for cost in tile.least_costs],
            each(tile.may_be_feasible),
            each(tile.is_surely_feasible),
            {name: each(tile.values[name]) for name in self.space.metrics},
            {name: each(tile.margins[name]) for name in self.space.metrics},
            [each(x) for x in self.space.place(tile.design)],
        )


@dataclass(frozen=True)
class Measure:
    """The box of coordinates around the rings of a group that fit into its widest shield."""

    space: TableSpace

    def __call__(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Domain:
        narrowest = widest = design = TileDesigns(spec, shared, tiles).design
        if design.R is not None:
            narrowest, widest = (with_values(design, R=f(design.R)) for f in (jnp.min, jnp.max))
        fits = all_of(mask for name, mask in passes(widest).items() if name != "r_stray_inside")
        low = jnp.stack([jnp.where(fits, x, jnp.inf).min() for x in self.space.place(narrowest)])
        high = jnp.stack([jnp.where(fits, x, -jnp.inf).max() for x in self.space.place(widest)])
        if design.R is not None:  # a shield within the corners has no meaning, nor a sign to trust
            reach = jnp.where(fits, jnp.min(design.R) / design.corner_radius, jnp.inf).min()
            low = low.at[-1].set(gap_coordinate(jnp.maximum(reach, 1)))
        return Domain(low, high)  # type: ignore[arg-type]
