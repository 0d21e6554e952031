"""What a device computes with a table."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.interpolated.space import TableSpace, gap_coordinate
from halbax._engines.scan.interpolated.table import Domain, Enclosure
from halbax._engines.scan.interpolated.verdicts import BEST, NO, costs_of, verdicts_of
from halbax._engines.scan.kernels import Counts, KernelSpec, Shared, Tile, TileDesigns, all_of
from halbax._engines.scan.tiling import Tiles
from halbax._magnet.validity import passes
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate


class Classified(NamedTuple):
    """None of it depends on the rows found so far, so a launch need not wait for the last one."""

    counts: Counts  # without the feasible designs
    verdicts: Array  # in the shape of the tile; NO for what cannot be built, and for padding
    costs: list[Array]  # the least possible, each along its own axes
    dimensions: dict[str, Array]  # the goal's metrics that need no table, along their own axes
    patch: Array | None


@dataclass(frozen=True)
class Classify:
    """Judge a tile on the table that its `slot` picks from the shared ones."""

    space: TableSpace

    def __call__(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Classified:
        design, space = TileDesigns(spec, shared, tiles).design, self.space
        table = jax.tree.map(lambda x: jnp.asarray(x)[tiles.slot], shared.table)
        exact = [name for name in spec.metrics if name not in space.metrics]
        dimensions = evaluate(design, exact, spec.discretisation)
        values = {name: Enclosure(x, x, x) for name, x in dimensions.items()}
        values |= table.enclose(space, design, space.place(design))
        estimates = {name: x.estimate for name, x in values.items()}
        tile = Tile(spec, shared, tiles, (estimates, dict.fromkeys(estimates, 0.0)))
        is_design = all_of([tile.is_valid, *tile.is_live.values()])
        return Classified(
            tile.counts()._replace(feasible=jnp.int32(0)),
            jnp.broadcast_to(
                jnp.where(is_design, verdicts_of(shared.goal, values), NO), tile.shape
            ),
            costs_of(shared.goal, values, BEST),
            dimensions,
            tile.patch(),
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
