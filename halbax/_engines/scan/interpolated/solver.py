"""Solve any list of designs exactly, each ring once for many of its shields."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.kernels import NO_GOAL, KernelSpec, Shared, Tile
from halbax._engines.scan.selection import Columns, Mask
from halbax._engines.scan.tiling import Indices, Tiles, Tiling
from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._magnet.values import is_finite, numbers_of
from halbax._metrics.batching import changes_ring
from halbax._metrics.evaluate import designs_at_once
from halbax._metrics.table import find_metric
from halbax._numerics.memory import launch_width
from halbax._physics.models import model_class
from halbax._study.goal import Values

_ROWS_ON_CPU, _MOST_ROWS = 18, 4096  # in a launch
_VMAP_BYTES = 2**26  # of as many rings, or as many shields, as a model lets share one `vmap`
_MOST_SHIELDS, _FEW_SHIELDS = 128, 4
_MANY_RINGS = 1000


def has_meshed_wall(base: Design) -> bool:
    """Whether a ring with a length lies in a shield that has ends or saturates."""
    shield = shield_of(base)
    return is_finite(base) and shield is not None and not shield.is_separable


class Prices(NamedTuple):
    """Rough times, in units of the solve of one endless ring with recoil."""

    ring: float
    shield: float  # each one of a ring that is solved

    @classmethod
    def of(cls, base: Design, space: TableSpace) -> Self:
        reads_wall = any(find_metric(name).designs_at_once for name in space.metrics)
        if has_meshed_wall(base):
            return cls(4.0, 100.0)
        if is_finite(base):
            return cls(4.0, 40.0 if reads_wall else 6.0)
        return cls(1.0, 2.0 if base.model.shield == "saturating" else 0.06 if reads_wall else 0.01)

    def of_grid(self, rings: int, designs: int) -> float:
        return self.ring * rings + self.shield * designs

    def of_table(self, space: TableSpace) -> float:
        return self.of_grid(space.rings, math.prod(space.counts))


class _Packing(NamedTuple):
    """Designs in rows of one ring each. A short row repeats its last design."""

    positions: Indices  # (rows, shields), in the list
    cost: float


class Solver:
    def __init__(
        self,
        spec: KernelSpec,
        shared: Shared,
        tiling: Tiling,
        devices: Sequence[Any],
        space: TableSpace,
    ) -> None:
        self._goal, self.prices = shared.goal, Prices.of(shared.base, space)
        self._shared, base = shared._replace(goal=NO_GOAL), tiling.variant.base
        self._of_ring = {name for name in numbers_of(shared.base) if changes_ring({name}, base)}
        many = min(max(space.shields_per_ring, _FEW_SHIELDS), _MOST_SHIELDS)
        # Each length of row is a program to compile, which pays only where idle shields are costly.
        lengths = {many}
        if self.prices.shield * _FEW_SHIELDS > self.prices.ring:
            lengths = {min(space.counts[-1], many)}
        elif self.prices.shield * many > 2 * self.prices.ring and tiling.rings > _MANY_RINGS:
            lengths.add(_FEW_SHIELDS)
        rings = model_class(base).rings_at_once or math.inf
        shields = designs_at_once(base, spec.metrics) or math.inf

        def launcher(length: int) -> Launcher:
            row_bytes = _VMAP_BYTES * (1 / rings + length / shields)
            rows = launch_width(row_bytes, on_cpu=_ROWS_ON_CPU, most=_MOST_ROWS, device=devices[0])
            return Launcher(_solve_row, spec, tiling, devices, width=rows)

        self._launchers = {length: launcher(length) for length in lengths}

    def cost(self, numbers: Columns) -> float:
        """Of solving these designs, in the units of `Prices`."""
        return self._packed(numbers).cost

    def solve(self, numbers: Columns) -> tuple[Columns, Mask, Mask]:
        """The metrics and `objective` of designs; and where they are valid, and feasible."""
        positions = self._packed(numbers).positions

        def batch(rows: Indices, width: int) -> Tiles:
            picked = positions[np.resize(rows, width)]
            values = {
                n: x[picked[:, 0] if n in self._of_ring else picked] for n, x in numbers.items()
            }
            return Tiles(values, {}, np.where(np.arange(width) < len(rows), 0, -1))

        launcher = self._launchers[positions.shape[1]]
        runs = launcher.run(self._shared, np.arange(len(positions)), batch)
        by_row = jax.tree.map(lambda *parts: np.concatenate(parts), *(x for _, x in runs))
        _, places = np.unique(positions, return_index=True)
        values, is_valid = jax.tree.map(lambda x: x.ravel()[places], by_row)
        meets = (requirement.is_met(values) for requirement in self._goal.requirements)
        is_feasible = np.logical_and.reduce([is_valid, *meets])
        return values | {"objective": self._goal.objective(values)}, is_valid, is_feasible

    def _packed(self, numbers: Mapping[str, Any]) -> _Packing:
        rings = np.array([x for name, x in numbers.items() if name in self._of_ring])
        order = np.lexsort(rings)
        starts = np.flatnonzero(np.diff(rings[:, order], prepend=np.nan).any(axis=0))
        stops = np.append(starts[1:], len(order))

        def in_rows_of(length: int) -> _Packing:
            rows = -(-(stops - starts) // length)
            ring = np.repeat(np.arange(len(starts)), rows)
            first = starts[ring] + length * (np.arange(len(ring)) - (rows.cumsum() - rows)[ring])
            places = np.minimum(first[:, None] + np.arange(length), stops[ring, None] - 1)
            return _Packing(order[places], self.prices.of_grid(len(ring), places.size))

        return min(map(in_rows_of, self._launchers), key=lambda packing: packing.cost)


def _solve_row(spec: KernelSpec, shared: Shared, tiles: Tiles) -> tuple[Values, Array]:
    """The metrics of a ring in each shield, and where those can be built and have numbers."""

    @jax.jit  # traced once, for both uses
    def solve(shared: Shared, tiles: Tiles) -> tuple[Values, Array]:
        tile = Tile(spec, shared, tiles)
        tile.drop_unsolved()
        return jax.tree.map(lambda x: jnp.broadcast_to(x, tile.shape), (tile.values, tile.is_valid))

    # A CPU skips the rows that only fill a launch.
    blank = jax.tree.map(jnp.zeros_like, solve.eval_shape(shared, tiles))
    return jax.lax.cond(tiles.slot >= 0, solve, lambda *_: blank, shared, tiles)
