"""The natural picture of a design or of a result, as a whole figure."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halbax._engines.optimize import OptimizeResult
from halbax._engines.scan import ScanResult
from halbax._engines.scan.chart import shared_axes, telling_metric
from halbax._engines.tolerance import ToleranceResult
from halbax._magnet.design import Design
from halbax.plot._cross_section import cross_section
from halbax.plot._front import pareto_front
from halbax.plot._maps import free_axes, optimizer_path, scan_map
from halbax.plot._spectrum import spectrum
from halbax.plot._spread import distribution, spread

Result = Design | ScanResult | OptimizeResult | ToleranceResult


def overview(result: Result) -> Figure | None:
    """A figure that needs no window system; None if there is nothing to draw."""
    panels = _panels(result)
    if not panels:
        return None
    figure = Figure(figsize=(6.8, 5.2) if len(panels) == 1 else (10, 4.4), layout="constrained")
    for place, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(1, len(panels), place))
    return figure


def _panels(result: Result) -> list[Callable[..., Axes]]:
    if isinstance(result, Design):
        return [partial(cross_section, result), partial(spectrum, result)]
    if isinstance(result, ToleranceResult):
        judged = (r.name for r in result.requirements if r.varies and r.name in result.metrics)
        return [partial(spread, result), partial(distribution, result, next(judged, "total_error"))]
    if result.study.plan.goal.is_pareto and result.feasible:
        return [partial(pareto_front, result)]
    if isinstance(result, ScanResult) and shared_axes(result.study):
        return [partial(scan_map, result, metric=telling_metric(result.study.plan.goal))]
    if isinstance(result, OptimizeResult) and free_axes(result):
        return [partial(optimizer_path, result, metric=telling_metric(result.study.plan.goal))]
    return _panels(result.design) if result.feasible else []
