"""A map of a grid: the best of a metric over all but two axes, gathered as the scan goes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from halbax._engines.scan.tiling import Indices, Tiling
from halbax._errors import InputError
from halbax._magnet.parameters import PARAMETERS
from halbax._metrics.table import check_applies, find_metric
from halbax._study.axes import Axis
from halbax._study.goal import Goal
from halbax._study.study import Study

_MAX_CELLS = 1024  # along one side; neighbouring points of a longer axis share a cell

Floats = NDArray[np.float64]


class Landscape(NamedTuple):
    """A map over two axes, in SI. The 2D arrays are indexed [y, x]."""

    x: Floats
    y: Floats
    values: Floats  # the best feasible design, else the best valid one, else NaN
    valid: NDArray[np.bool_]  # some design of the cell can be built
    feasible: NDArray[np.bool_]  # some design of the cell meets the requirements too


@dataclass(frozen=True)
class Chart:
    """What to map over the axes x and y. With no y, the map has one row.

    A canvas (y, x, 2) holds the least cost so far among the valid and the feasible designs.
    """

    x: str
    y: str | None
    metric: str | None  # None for the objective
    sign: int  # of the cost

    @classmethod
    def of(cls, study: Study, axes: Sequence[str], name: str = "objective") -> Self:
        """Best is as the goal has it, or else as the metric has it."""
        x, y = axes[0], axes[1] if axes[1:] else None
        shared = shared_axes(study)
        if x == y or x not in shared or y not in (*shared, None):
            raise InputError(
                f"A map needs two different axes, not {x!r} and {y!r}. "
                f"This study has: {', '.join(shared) or 'none'}."
            )
        metric = None if name == "objective" else name
        for variant in study.plan.variants if metric else ():
            check_applies(name, variant.base)
        return cls(x, y, metric, _sign(study, metric))

    @property
    def names(self) -> tuple[str, ...]:
        """The metrics that it needs, beside those of the goal."""
        return (self.metric,) if self.metric else ()

    def patch(
        self, value: Array, masks: Sequence[Array], axes: Sequence[str], shape: tuple[int, ...]
    ) -> Array:
        """On a device: the canvas of one tile, from its valid and its feasible designs."""
        kept = [axes.index(name) for name in (self.y, self.x) if name]

        def least(among: Array) -> Array:
            cost = jnp.broadcast_to(jnp.where(among, self.sign * value, jnp.inf), shape)
            patch = cost.min([axis for axis in range(cost.ndim) if axis not in kept])
            return jnp.atleast_2d(patch if kept == sorted(kept) else patch.T)

        return jnp.stack([least(among) for among in masks], axis=-1)

    def paint(
        self, canvas: Floats | None, tiling: Tiling, tiles: Indices, patches: Floats
    ) -> Floats:
        """Enter the patches of these tiles on a canvas, or on a new one."""
        sides = _Side(tiling, self.y), _Side(tiling, self.x)
        if canvas is None:
            canvas = np.full((sides[0].cells, sides[1].cells, 2), np.inf)
        rows, columns = (side.cells_of(tiles) for side in sides)
        np.fmin.at(canvas, (rows[:, :, None], columns[:, None, :]), patches)
        return canvas

    def finish(self, canvas: Floats, tiling: Tiling) -> Landscape:
        valid, feasible = np.moveaxis(canvas < np.inf, -1, 0)
        values = np.where(feasible, canvas[..., 1], np.where(valid, canvas[..., 0], np.nan))
        x, y = (_Side(tiling, name).centres() for name in (self.x, self.y))
        return Landscape(x, y, self.sign * values, valid, feasible)


def shared_axes(study: Study) -> dict[str, Axis]:
    """The numeric axes that every shape of the study has."""
    first, *others = (variant.axes for variant in study.plan.variants)
    return {name: axis for name, axis in first.items() if all(name in axes for axes in others)}


def finest_axes(axes: Mapping[str, Axis]) -> tuple[str, ...]:
    """The two with the most points."""
    return tuple(sorted(axes, key=lambda name: -(axes[name].count or math.inf))[:2])


def telling_metric(goal: Goal) -> str:
    """The objective; but a map of R over R says nothing, so for such a goal, what holds it back."""
    first = find_metric(goal.terms[0].name)
    is_size = "corners" in first.reads and not first.is_better_high
    if len(goal.terms) == 1 and (is_size or goal.terms[0].name in PARAMETERS):
        return next((name for name in goal.names[1:] if name not in PARAMETERS), "objective")
    return "objective"


def natural_chart(study: Study) -> Chart | None:
    """The map in the overview of a study's scan. That of a front shows the front instead."""
    axes = finest_axes(shared_axes(study))
    if study.plan.goal.is_pareto or not axes:
        return None
    return Chart.of(study, axes, telling_metric(study.plan.goal))


class _Side:
    """The cells along one side of the map."""

    def __init__(self, tiling: Tiling, name: str | None) -> None:
        self._tiling, self._name = tiling, name
        self._points = tiling.lengths[name] if name else 1
        self.cells = min(self._points, _MAX_CELLS)

    def centres(self) -> Floats:
        middles = (2 * np.arange(self.cells) + 1) * self._points // (2 * self.cells)
        return self._tiling.variant.axes[self._name].at(middles) if self._name else np.zeros(1)

    def cells_of(self, tiles: Indices) -> Indices:
        """(tiles, points): the cell of each point of these tiles."""
        if self._name is None:
            return np.zeros((len(tiles), 1), np.int64)
        return self._tiling.indices(tiles, [self._name])[self._name] * self.cells // self._points


def _sign(study: Study, metric: str | None) -> int:
    for term in study.plan.goal.terms:
        if metric is None:
            return term.sign
        if term.name == metric:
            return term.sign if (term.scale or 1) > 0 else -term.sign
    return -1 if metric and find_metric(metric).is_better_high else 1
