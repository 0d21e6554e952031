"""Which pictures show the result of an engine."""

from collections.abc import Callable
from functools import partial

from matplotlib.axes import Axes

from halbax._engines.optimize import OptimizeResult
from halbax._engines.scan import ScanResult
from halbax._engines.scan.chart import shared_axes, telling_metric
from halbax._engines.tolerance import ToleranceResult
from halbax.plot._front import pareto_front
from halbax.plot._maps import free_axes, optimizer_path, scan_map
from halbax.plot._spread import distribution, spread

EngineResult = ScanResult | OptimizeResult | ToleranceResult


def panels_of(result: EngineResult) -> list[Callable[..., Axes]]:
    if isinstance(result, ToleranceResult):
        judged = (r.name for r in result.requirements if r.varies and r.name in result.metrics)
        return [partial(spread, result), partial(distribution, result, next(judged, "total_error"))]
    if result.study.plan.goal.is_pareto and result.feasible:
        return [partial(pareto_front, result)]
    if isinstance(result, ScanResult) and shared_axes(result.study):
        return [partial(scan_map, result, metric=telling_metric(result.study.plan.goal))]
    if isinstance(result, OptimizeResult) and free_axes(result):
        return [partial(optimizer_path, result, metric=telling_metric(result.study.plan.goal))]
    return []
