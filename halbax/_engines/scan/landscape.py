"""The best of a metric over all but two axes of a grid, streamed tile by tile."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from halbax._engines.scan.devices import Launcher, find_devices
from halbax._engines.scan.kernels import Program, Shared, Tile
from halbax._engines.scan.tiling import Indices, Tiles, Tiling, tile_study
from halbax._errors import InputError
from halbax._metrics.table import check_applies
from halbax._progress import progress_bar
from halbax._study.study import Study

_MAX_CELLS = 1024  # along one side; neighbouring points of a longer axis share a cell
_BETTER_HIGH = ("main_field", "strength", "clearance")


class Landscape(NamedTuple):
    """A map over two axes, in SI. The 2D arrays are indexed [y, x]."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    values: NDArray[np.float64]  # the best feasible design, else the best valid one, else NaN
    valid: NDArray[np.bool_]  # some design of the cell can be built
    feasible: NDArray[np.bool_]  # some design of the cell meets the requirements too


def landscape(
    study: Study, x: str, y: str | None, metric: str | None = None, *, progress: bool | None = None
) -> Landscape:
    """Map a metric, or else the objective, over the axes x and y. With no y, it has one row.

    "Best" follows the goal if that names the metric. Otherwise it is the least value, but the
    greatest for main_field, strength and clearance.
    """
    tilings = tile_study(study)
    _check_axes(tilings, x, y)
    metric = None if metric == "objective" else metric
    names = tuple(dict.fromkeys([*study.plan.goal.names, *([metric] if metric else [])]))
    reduction = _Reduction(x, y, metric, _sign(study, metric))
    sides = _Side(tilings[0], y), _Side(tilings[0], x)
    least = np.full((*(side.cells for side in sides), 2), np.inf)

    designs = sum(tiling.designs for tiling in tilings)
    with jax.enable_x64(True), progress_bar(designs, "designs", enabled=progress) as advance:
        for tiling in tilings:
            for name in names:
                check_applies(name, tiling.variant.base)
            program = Program(tuple(tiling.sizes), names, tiling.variant.truncation)
            launcher = Launcher(reduction, program, tiling, find_devices(None))
            shared = Shared(tiling.variant.base, study.plan.goal, None)
            for tiles, patches in launcher.run(shared, np.arange(tiling.count)):
                rows, columns = (side.cells_of(tiling, tiles) for side in sides)
                np.fmin.at(least, (rows[:, :, None], columns[:, None, :]), patches)
                advance(len(tiles) * tiling.designs // tiling.count)

    valid, feasible = np.moveaxis(least < np.inf, -1, 0)
    values = np.where(feasible, least[..., 1], np.where(valid, least[..., 0], np.nan))
    return Landscape(sides[1].centres, sides[0].centres, reduction.sign * values, valid, feasible)


class _Side:
    """The cells along one side of the map."""

    def __init__(self, tiling: Tiling, name: str | None) -> None:
        self._name = name
        self._points = tiling.lengths[name] if name else 1
        self.cells = min(self._points, _MAX_CELLS)
        middles = (2 * np.arange(self.cells) + 1) * self._points // (2 * self.cells)
        self.centres = tiling.variant.axes[name].at(middles) if name else np.zeros(1)

    def cells_of(self, tiling: Tiling, tiles: Indices) -> Indices:
        """(tiles, points): the cell of each point of these tiles."""
        if self._name is None:
            return np.zeros((len(tiles), 1), np.int64)
        return tiling.indices(tiles)[self._name] * self.cells // self._points


@dataclass(frozen=True)
class _Reduction:
    """The kernel: (y, x, 2), the least cost among a tile's valid and its feasible designs."""

    x: str
    y: str | None
    metric: str | None
    sign: int

    def __call__(self, program: Program, shared: Shared, tiles: Tiles) -> Array:
        tile = Tile(program, shared, tiles)
        value = tile.values[self.metric] if self.metric else shared.goal.objective(tile.values)
        kept = [program.axes.index(name) for name in (self.y, self.x) if name]

        def least(among: Array) -> Array:
            cost = jnp.broadcast_to(jnp.where(among, self.sign * value, jnp.inf), tile.shape)
            patch = cost.min([axis for axis in range(cost.ndim) if axis not in kept])
            return jnp.atleast_2d(patch if kept == sorted(kept) else patch.T)

        return jnp.stack([least(tile.is_valid), least(tile.is_feasible)], axis=-1)


def _check_axes(tilings: list[Tiling], x: str, y: str | None) -> None:
    shared = [name for name in tilings[0].lengths if all(name in t.lengths for t in tilings)]
    if x == y or x not in shared or y not in (*shared, None):
        raise InputError(
            f"A map needs two different axes, not {x!r} and {y!r}. "
            f"This study has: {', '.join(shared) or 'none'}."
        )


def _sign(study: Study, metric: str | None) -> int:
    for term in study.plan.goal.terms:
        if metric is None:
            return term.sign
        if term.name == metric:
            return term.sign if (term.scale or 1) > 0 else -term.sign
    return -1 if metric in _BETTER_HIGH else 1
