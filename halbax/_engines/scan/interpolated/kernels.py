"""What a device computes with a table."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.interpolated.space import Space, gap_coordinate
from halbax._engines.scan.interpolated.table import Extent
from halbax._engines.scan.kernels import Box, Counts, Program, Shared, Tile, all_of
from halbax._engines.scan.selection import score
from halbax._engines.scan.tiling import Tiles
from halbax._magnet.validity import passes
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate


class Sifted(NamedTuple):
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
    doubts: dict[str, Array]
    place: list[Array]


@dataclass(frozen=True)
class _WithTable:
    space: Space

    def _tile(self, program: Program, shared: Shared, tiles: Tiles) -> Tile:
        design = Box(program, shared, tiles).design
        values, doubts = shared.table.enclose(self.space, design)
        exact = [name for name in program.metrics if name not in values]
        values |= evaluate(design, exact, program.discretisation)
        return Tile(program, shared, tiles, (values, doubts | dict.fromkeys(exact, 0.0)))


@dataclass(frozen=True)
class Sift(_WithTable):
    """Count what is sure in a tile, and mark the rest."""

    def __call__(self, program: Program, shared: Shared, tiles: Tiles) -> Sifted:
        tile = self._tile(program, shared, tiles)
        scores = score(shared.goal, tile.least_costs, shared.sieve)
        scores = jnp.where(tile.is_surely_feasible, scores, jnp.nan)
        scores = jnp.where(all_of([tile.may_be_feasible, *tile.is_live.values()]), scores, jnp.inf)
        counts = tile.counts()._replace(feasible=jnp.int32(0))
        return Sifted(counts, jnp.broadcast_to(scores, tile.shape), tile.patch())


@dataclass(frozen=True)
class Enclose(_WithTable):
    """All that a table tells of a list of designs."""

    def __call__(self, program: Program, shared: Shared, tiles: Tiles) -> Enclosed:
        tile = self._tile(program, shared, tiles)

        def each(x: Array) -> Array:
            return jnp.broadcast_to(x, tile.shape)

        return Enclosed(
            [each(cost) for cost in tile.least_costs],
            each(tile.may_be_feasible),
            each(tile.is_surely_feasible),
            {name: each(tile.values[name]) for name in self.space.metrics},
            {name: each(tile.doubts[name]) for name in self.space.metrics},
            [each(x) for x in self.space.place(tile.design)],
        )


@dataclass(frozen=True)
class EstimateShortfalls(_WithTable):
    def __call__(self, program: Program, shared: Shared, tiles: Tiles) -> Array:
        return self._tile(program, shared, tiles).shortfalls()


@dataclass(frozen=True)
class Measure:
    """The box of coordinates around the rings of a group that fit into its widest shield."""

    space: Space

    def __call__(self, program: Program, shared: Shared, tiles: Tiles) -> Extent:
        narrowest = widest = design = Box(program, shared, tiles).design
        if design.R is not None:
            narrowest, widest = (with_values(design, R=f(design.R)) for f in (jnp.min, jnp.max))
        fits = all_of(mask for name, mask in passes(widest).items() if name != "r_stray_inside")
        low = jnp.stack([jnp.where(fits, x, jnp.inf).min() for x in self.space.place(narrowest)])
        high = jnp.stack([jnp.where(fits, x, -jnp.inf).max() for x in self.space.place(widest)])
        if design.R is not None:  # a shield within the corners has no meaning, nor a sign to trust
            reach = jnp.where(fits, jnp.min(design.R) / design.corner_radius, jnp.inf).min()
            low = low.at[-1].set(gap_coordinate(jnp.maximum(reach, 1)))
        return Extent(low, high)  # type: ignore[arg-type]
