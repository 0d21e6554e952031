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
from halbax._model.metrics import check_applies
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


def landscape(study: Study, x: str, y: str, metric: str | None = None) -> Landscape:
    """Map a metric, or else the objective, over the axes x and y.

    "Best" follows the goal if that names the metric. Otherwise it is the least value, but the
    greatest for main_field, strength and clearance.
    """
    tilings = tile_study(study)
    shared_axes = [n for n in tilings[0].lengths if all(n in t.lengths for t in tilings)]
    if x == y or x not in shared_axes or y not in shared_axes:
        raise InputError(
            f"A map needs two different axes, not {x!r} and {y!r}. "
            f"This study has: {', '.join(shared_axes) or 'none'}."
        )
    metric = None if metric == "objective" else metric
    reduction = _Reduction(x, y, metric, _sign(study, metric))
    lengths = tilings[0].lengths
    cells = {name: min(lengths[name], _MAX_CELLS) for name in (y, x)}
    least = np.full((*cells.values(), 2), np.inf)

    for tiling in tilings:
        if metric:
            check_applies(metric, tiling.variant.base)
        names = tuple(dict.fromkeys([*study._goal.names, *([metric] if metric else [])]))
        program = Program(tuple(tiling.sizes), names, tiling.variant.truncation)
        launcher = Launcher(reduction, program, tiling, find_devices(None))
        shared = Shared(tiling.variant.base, study._goal, None)
        with jax.enable_x64(True):
            for tiles, patches in launcher.run(shared, np.arange(tiling.count)):
                rows, columns = (_cells(tiling, tiles, name, n) for name, n in cells.items())
                np.fmin.at(least, (rows[:, :, None], columns[:, None, :]), patches)

    valid, feasible = np.moveaxis(least < np.inf, -1, 0)
    values = np.where(feasible, least[..., 1], np.where(valid, least[..., 0], np.nan))
    y_values, x_values = (
        tilings[0].variant.axes[name].at((2 * np.arange(n) + 1) * lengths[name] // (2 * n))
        for name, n in cells.items()
    )
    return Landscape(x_values, y_values, reduction.sign * values, valid, feasible)


@dataclass(frozen=True)
class _Reduction:
    """The kernel: (y, x, 2), the least cost among a tile's valid and its feasible designs."""

    x: str
    y: str
    metric: str | None
    sign: int

    def __call__(self, program: Program, shared: Shared, tiles: Tiles) -> Array:
        tile = Tile(program, shared, tiles)
        value = tile.values[self.metric] if self.metric else shared.goal.objective(tile.values)
        kept = program.axes.index(self.y), program.axes.index(self.x)

        def least(among: Array) -> Array:
            cost = jnp.broadcast_to(jnp.where(among, self.sign * value, jnp.inf), tile.shape)
            patch = cost.min([axis for axis in range(cost.ndim) if axis not in kept])
            return patch if kept[0] < kept[1] else patch.T

        return jnp.stack([least(tile.is_valid), least(tile.is_feasible)], axis=-1)


def _sign(study: Study, metric: str | None) -> int:
    for term in study._goal.terms:
        if metric is None:
            return term.sign
        if term.name == metric:
            return term.sign if (term.scale or 1) > 0 else -term.sign
    return -1 if metric in _BETTER_HIGH else 1


def _cells(tiling: Tiling, tiles: Indices, name: str, cells: int) -> Indices:
    """(tiles, points): the cell of each point of an axis."""
    return tiling.indices(tiles)[name] * cells // tiling.lengths[name]
