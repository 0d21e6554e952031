"""Draw the landscape of a study: a coloured map over two axes, or a curve over one."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, ListedColormap, LogNorm, Normalize
from matplotlib.patches import Patch, Rectangle
from numpy.typing import NDArray

from halbax._engines.scan import Chart, ScanResult, landscape
from halbax._magnet.parameters import PARAMETERS
from halbax._study.study import Study
from halbax.plot._captions import axes_with_model
from halbax.plot._style import (
    BLUE,
    COLOUR_MAP,
    GREY,
    INK,
    VERMILION,
    label,
    tick_whole_numbers,
    wants_log,
)

Floats = NDArray[np.float64]

_UNBUILDABLE: dict[str, Any] = {"facecolor": "white", "edgecolor": GREY, "hatch": "////", "lw": 0}
_VEIL = 0.65  # the opacity of the white that lies over infeasible cells
_DECADES = 12  # the most that a logarithmic colour scale spans


class LandscapeView:
    """The best of `metric` over one or two `axes` of a study, in the units that people read."""

    def __init__(self, scan: Study | ScanResult, axes: tuple[str, ...], metric: str) -> None:
        self.axes, self._metric = axes, metric
        self._study = scan if isinstance(scan, Study) else scan.study
        self._land = landscape(scan, Chart.of(self._study, axes, metric))
        self._values = self._shown(metric, self._land.values)

    def draw(self, ax: Axes | None) -> tuple[Axes, list[Artist]]:
        """Return the axes, and legend keys for the regions."""
        ax = axes_with_model(self._study.plan.variants[0].base, ax, (6.4, 5.0))
        keys = self._draw_map(ax) if self.axes[1:] else self._draw_curve(ax)
        if not self._land.valid.all():
            keys.append(Patch(label="cannot be built", **_UNBUILDABLE))
        for name, axis in zip(self.axes, (ax.xaxis, ax.yaxis), strict=False):
            axis.set_label_text(label(name, self._study.plan.kind(name)))
            if PARAMETERS[name].is_whole:
                tick_whole_numbers(axis)
        return ax, keys

    def mark(self, ax: Axes, row: Mapping[str, Any], **style: Any) -> None:
        """Plot the designs of a row, whose values may be arrays. On a curve, they sit on it."""
        x = np.atleast_1d(self._shown(self.axes[0], row[self.axes[0]]))
        if self.axes[1:]:
            y = self._shown(self.axes[1], row[self.axes[1]])
        elif (valid := self._land.valid[0]).any():
            y = np.interp(x, self._shown(self.axes[0], self._land.x[valid]), self._values[0, valid])
        else:
            return
        ax.plot(*np.broadcast_arrays(x, y), scalex=False, scaley=False, **style)

    def _draw_map(self, ax: Axes) -> list[Artist]:
        land = self._land
        x, y = self._edges(self.axes[0], land.x), self._edges(self.axes[1], land.y)
        ax.set(xscale=self._scale(self.axes[0]), yscale=self._scale(self.axes[1]))
        ax.set(xlim=x[[0, -1]], ylim=y[[0, -1]])
        ax.add_patch(Rectangle((0, 0), 1, 1, transform=ax.transAxes, zorder=0, **_UNBUILDABLE))
        if not land.valid.any():
            return []
        norm, colours = _colour_scale(self._values)
        values = self._values.clip(norm.vmin or -np.inf)  # a zero has no place on a log scale
        mesh = ax.pcolormesh(x, y, values, norm=norm, cmap=colours, rasterized=True)
        is_clipped = (self._values < values).any()
        extend = "min" if is_clipped else "neither"
        ax.figure.colorbar(mesh, ax=ax, label=self._metric_label(), extend=extend)
        if not (misses := land.valid & ~land.feasible).any():
            return []
        veil = ListedColormap([(1, 1, 1, _VEIL)])
        ax.pcolormesh(x, y, np.where(misses, 0.0, np.nan), cmap=veil, rasterized=True)
        if land.feasible.any():
            feasible = np.kron(np.where(land.valid, land.feasible, np.nan), np.ones((2, 2)))
            ax.contour(_both_sides(x), _both_sides(y), feasible, [0.5], colors=INK, linewidths=0.5)
        return [Patch(facecolor=mesh.cmap(0.5), alpha=1 - _VEIL, label="misses a requirement")]

    def _draw_curve(self, ax: Axes) -> list[Artist]:
        land, name, values = self._land, self.axes[0], self._values[0]
        x, edges = self._shown(name, land.x), self._edges(name, land.x)
        style: dict[str, Any] = {"color": BLUE, "marker": "." if len(x) <= 64 else ""}
        if (land.valid & ~land.feasible).any():
            ax.plot(x, values, linestyle=":", alpha=0.5, label="misses a requirement", **style)
        if land.feasible.any():
            ax.plot(x, np.where(land.feasible[0], values, np.nan), label="feasible", **style)
        for limit in self._study.plan.goal.requirements:
            if limit.name == self._metric:
                level = float(self._shown(limit.name, limit.limit))
                ax.axhline(level, color=VERMILION, linestyle="--", linewidth=1, label=str(limit))
        ax.fill_between(
            *(_both_sides(edges), 0, 1),
            where=np.repeat(~land.valid[0], 2).tolist(),
            transform=ax.get_xaxis_transform(),
            **_UNBUILDABLE,
        )
        ax.set(xscale=self._scale(name), yscale="log" if wants_log(values) else "linear")
        ax.set(xlim=edges[[0, -1]], ylabel=self._metric_label())
        return []

    def _shown(self, name: str, values: Any) -> Floats:
        return self._study.plan.kind(name).shown_per_si * np.asarray(values, float)

    def _scale(self, name: str) -> str:
        return "log" if getattr(self._study.plan.values[name], "is_log", False) else "linear"

    def _edges(self, name: str, centres: Floats) -> Floats:
        """The borders of the cells, halfway between their centres."""
        is_log = self._scale(name) == "log"
        points = np.log(centres) if is_log else centres
        points = np.pad(points, 1, mode="reflect", reflect_type="odd")
        edges = (points[1:] + points[:-1]) / 2
        return self._shown(name, np.exp(edges) if is_log else edges)

    def _metric_label(self) -> str:
        goal, name = self._study.plan.goal, self._metric
        if name == "objective" and goal.terms[0].scale is None:
            name = goal.terms[0].name
        return label(name, self._study.plan.kind(self._metric))


def _both_sides(edges: Floats) -> Floats:
    """The start and the end of each cell in turn."""
    return np.repeat(edges, 2)[1:-1]


def _colour_scale(values: Floats) -> tuple[Normalize, str]:
    low, high = np.nanmin(values), np.nanmax(values)
    if wants_log(values):
        return LogNorm(max(values[values > 0].min(), high / 10**_DECADES), high), COLOUR_MAP
    if low < 0 < high:
        return CenteredNorm(0, max(-low, high)), "PuOr"
    return Normalize(low, high), COLOUR_MAP
