"""Solve any list of designs exactly, each ring once for many of its shields."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.kernels import NO_GOAL, KernelSpec, Shared, Tile
from halbax._engines.scan.selection import Columns, Mask
from halbax._engines.scan.tiling import Indices, Tiles, Tiling
from halbax._metrics.batching import RING_PARAMETERS
from halbax._metrics.table import find_metric
from halbax._study.goal import Values

_RINGS_PER_LAUNCH = 18  # as in a table
_MOST_SHIELDS, _FEW_SHIELDS = 128, 4
_MANY_RINGS = 1000
# The time of one more shield, over that of solving a ring.
_CHEAP_SHIELD, _COSTLY_SHIELD = 0.01, 0.1


def shield_cost(metrics: Sequence[str]) -> float:
    """In units of one ring's solve."""
    return _COSTLY_SHIELD if any(find_metric(n).designs_at_once for n in metrics) else _CHEAP_SHIELD


class _Packing(NamedTuple):
    """Designs in rows of one ring each. A short row repeats its last design."""

    positions: Indices  # (rows, shields), in the list
    cost: float


class Solver:
    def __init__(
        self, spec: KernelSpec, shared: Shared, tiling: Tiling, devices: Sequence[Any], shields: int
    ) -> None:
        """`shields` is how many designs of a table share a ring."""
        self._goal, self.shield_cost = shared.goal, shield_cost(spec.metrics)
        self._shared = shared._replace(goal=NO_GOAL)
        self._launcher = Launcher(_solve_row, spec, tiling, devices, width=_RINGS_PER_LAUNCH)
        many = min(max(shields, _FEW_SHIELDS), _MOST_SHIELDS)
        # Each length is a program to compile, which pays only where idle shields are costly.
        pays = self.shield_cost == _COSTLY_SHIELD and tiling.rings > _MANY_RINGS
        self._lengths = {many, _FEW_SHIELDS if pays else many}

    def cost(self, numbers: Columns) -> float:
        """Of solving these designs, in units of one ring's solve."""
        return self._packed(numbers).cost

    def solve(self, numbers: Columns) -> tuple[Columns, Mask]:
        """The metrics, `objective` and feasibility of designs that are given by all numbers."""
        positions = self._packed(numbers).positions

        def batch(rows: Indices, width: int) -> Tiles:
            picked = positions[np.resize(rows, width)]
            values = {
                n: x[picked[:, 0] if n in RING_PARAMETERS else picked] for n, x in numbers.items()
            }
            return Tiles(values, {}, np.where(np.arange(width) < len(rows), 0, -1))

        runs = self._launcher.run(self._shared, np.arange(len(positions)), batch)
        by_row = jax.tree.map(lambda *parts: np.concatenate(parts), *(x for _, x in runs))
        _, places = np.unique(positions, return_index=True)
        values, is_valid = jax.tree.map(lambda x: x.ravel()[places], by_row)
        meets = (requirement.is_met(values) for requirement in self._goal.requirements)
        is_feasible = np.logical_and.reduce([is_valid, *meets])
        return values | {"objective": self._goal.objective(values)}, is_feasible

    def _packed(self, numbers: Mapping[str, Any]) -> _Packing:
        rings = np.array([x for name, x in numbers.items() if name in RING_PARAMETERS])
        order = np.lexsort(rings)
        starts = np.flatnonzero(np.diff(rings[:, order], prepend=np.nan).any(axis=0))
        stops = np.append(starts[1:], len(order))

        def in_rows_of(length: int) -> _Packing:
            rows = -(-(stops - starts) // length)
            ring = np.repeat(np.arange(len(starts)), rows)
            first = starts[ring] + length * (np.arange(len(ring)) - (rows.cumsum() - rows)[ring])
            places = np.minimum(first[:, None] + np.arange(length), stops[ring, None] - 1)
            return _Packing(order[places], len(ring) * (1 + self.shield_cost * length))

        return min(map(in_rows_of, self._lengths), key=lambda packing: packing.cost)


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
