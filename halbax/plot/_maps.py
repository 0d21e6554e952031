"""A metric over one or two axes of a study, and the optimiser's path across it."""

import textwrap
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from halbax._engines.optimize import OptimizeResult
from halbax._engines.scan import ScanResult
from halbax._engines.scan.chart import finest_axes, shared_axes
from halbax._errors import InputError, unknown_name
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import is_finite
from halbax._metrics.table import find_metric
from halbax._study.axes import Axis, Interval, Range
from halbax._study.entries import as_written
from halbax._study.study import Study, study_at
from halbax._units import shown
from halbax.plot._landscape import LandscapeView
from halbax.plot._style import INK, MARKER, VERMILION, check_type, legend_below, set_title

# Points on an axis behind the optimiser's path: for closed forms, solves, and whole 3D magnets.
_FINE, _COARSE, _SPARSE = 200, 32, 9
_STAR: dict[str, Any] = MARKER | {"marker": "*", "markersize": 15, "color": VERMILION, "zorder": 5}


def scan_map(
    scan: ScanResult | Study,
    x: str | None = None,
    y: str | None = None,
    *,
    metric: str = "objective",
    ax: Axes | None = None,
) -> Axes:
    """Map a metric over the axes x and y of a scan; with x alone, draw a curve.

    Each cell shows the best feasible design over all other axes. Cells that miss the requirements
    are pale, and those where nothing can be built are hatched. The grid is walked anew, and its
    rows are never held.

    Args:
        scan: A study, or the result of its scan, whose best design then gets a star.
        x, y: Parameters that the study varies. By default, the two with the most points.
        metric: Any metric, or "objective" for the study's own.
    """
    check_type("scan", scan, ScanResult | Study, "a halbax.Study, or the result of halbax.scan")
    study = scan if isinstance(scan, Study) else scan.study
    view = LandscapeView(scan, _choose(shared_axes(study), x, y), metric)
    ax, keys = view.draw(ax)
    if isinstance(scan, ScanResult) and scan.best and not study.plan.goal.is_pareto:
        view.mark(ax, scan.best[0], label="best design", clip_on=False, **_STAR)
    others = [name for name in study.plan.varying if name not in view.axes]
    set_title(ax, f"Best over {', '.join(others)}" if others else "")
    legend_below(ax, keys)
    return ax


def optimizer_path(
    result: OptimizeResult,
    x: str | None = None,
    y: str | None = None,
    *,
    metric: str = "objective",
    ax: Axes | None = None,
) -> Axes:
    """Draw the steps that led to the optimum on a map like that of `scan_map`.

    The map is a slice through the optimum, where the other free parameters have their best values.
    With one free parameter, it is a curve. For an objective of your own, the map still shows
    `metric`, or the goal of the study.
    """
    check_type("result", result, OptimizeResult, "the result of halbax.optimize")
    axes = free_axes(result)
    names = _choose(axes, x, y)
    held = {name: result.best[name] for name in result.study.plan.varying if name not in names}
    view = LandscapeView(
        _slice(result, {name: axes[name] for name in names}, metric), names, metric
    )
    ax, keys = view.draw(ax)

    path = {name: result.history[name] for name in names if name in result.history}
    style = {"color": INK, "linewidth": 1.2, "markerfacecolor": "white", "clip_on": False}
    view.mark(ax, result.best | path, label="steps", marker="o", markersize=4, **style)
    start = {name: steps[:1] for name, steps in path.items()}
    view.mark(ax, result.best | start, label="start", marker="s", linestyle="none", **style)
    found = "optimum" if result.feasible else "nearest design"
    view.mark(ax, result.best, label=found, clip_on=False, **_STAR)

    values = (_setting(result.study, name, x) for name, x in held.items() if x is not None)
    set_title(ax, textwrap.fill(f"Slice at {', '.join(values)}", 64) if held else "")
    legend_below(ax, keys)
    return ax


def free_axes(result: OptimizeResult) -> dict[str, Axis]:
    """The numeric axes of the shape that won."""
    shape, variants = result.best.get("shape"), result.study.plan.variants
    return next(dict(v.axes) for v in variants if v.base.given.get("shape", shape) == shape)


def _choose(axes: Mapping[str, Axis], x: str | None, y: str | None) -> tuple[str, ...]:
    if not axes:
        raise InputError("This study varies no number, so it has no map. Give a range or a list.")
    for name in filter(None, (x, y)):
        if name not in axes:
            raise unknown_name("axis of this study:", name, axes)
    if x is None and y is None:
        return finest_axes(axes)
    if x is None or x == y:
        raise InputError("Give x alone for a curve, or two different axes x and y for a map.")
    return (x,) if y is None else (x, y)


def _slice(result: OptimizeResult, axes: Mapping[str, Axis], metric: str) -> Study:
    """The study of the designs that differ from the best one only along `axes`."""
    study = result.study
    names = [*study.plan.goal.names, *([] if metric == "objective" else [metric])]
    is_cheap = result.model.magnets == "rigid" and all(find_metric(n).is_cheap for n in names)
    points = _FINE if is_cheap or len(axes) == 1 else _COARSE
    if is_finite(base := study.plan.variants[0].base) and not base.single_ring:
        points = _SPARSE
    grids = {
        name: Range(axis.low, axis.high, points, scale="log" if axis.is_log else "linear")
        if isinstance(axis, Interval) and not PARAMETERS[name].is_whole
        else as_written(name, study.plan.values[name])
        for name, axis in axes.items()
    }
    return study_at(study, result.best).replace(**grids)


def _setting(study: Study, name: str, value: float | str) -> str:
    return value if isinstance(value, str) else f"{name} = {shown(value, study.plan.kind(name))}"
