"""Choose how each variant of a study is walked."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from halbax._engines.scan.bounds import why_no_bounds
from halbax._engines.scan.devices import find_devices
from halbax._engines.scan.interpolated.walker import Interpolator, why_no_tables
from halbax._engines.scan.job import Job, Walker
from halbax._engines.scan.pruning import Pruner
from halbax._engines.scan.scanner import SCREENED_TILES, Scanner
from halbax._engines.scan.tiling import Tiling

EXHAUSTIVE = "exhaustive"


class Route(NamedTuple):
    name: str
    walker: Callable[[Job, Tiling, Sequence[Any]], Walker]
    units: Tiling  # the tiles that the walker takes, and so the units of the schedule
    cause: str | None = None  # what rules out a faster route, where one would pay


def route_of(job: Job, tiling: Tiling) -> Route:
    """The fastest way to the exact result."""
    base, is_small = tiling.variant.base, tiling.count < SCREENED_TILES
    if job.is_exhaustive or job.out:
        return Route(EXHAUSTIVE, Scanner, tiling, "--out writes a row for each")
    if not (obstacle := why_no_tables(job, tiling)):
        return Route("tables", Interpolator, Interpolator.groups(job, tiling))
    cause: str | None = f"each magnet takes a solve, and {obstacle}"
    if base.mu_magnet is None and base.model.shield != "saturating":
        of_chart = "the map of --plot shows each" if job.chart else None
        cause = why_no_bounds(tiling, job.goal) or of_chart
        if not cause and not is_small:
            return Route("bounds", Pruner, Pruner.groups(job, tiling))
    return Route(EXHAUSTIVE, Scanner, tiling, None if is_small and tiling.is_quick else cause)


def summary_of(job: Job) -> tuple[str, str | None]:
    """The names of all variants' routes, and the causes of the slow ones."""
    routes = [route_of(job, tiling) for tiling in job.tilings]
    causes = dict.fromkeys(route.cause for route in routes if route.cause)
    return " and ".join(sorted({route.name for route in routes})), "; ".join(causes) or None


def describe_route(name: str, cause: str | None) -> str:
    return f"Route: {name}" + (f". Every design is evaluated, because {cause}." if cause else ".")


@functools.lru_cache(maxsize=64)
def units_of(job: Job, variant: int) -> Tiling:
    return route_of(job, job.tilings[variant]).units


@functools.lru_cache(maxsize=64)
def walker_of(job: Job, variant: int) -> Walker:
    """One for each process, so that what it learns of the device's memory outlasts a task."""
    tiling = job.tilings[variant]
    return route_of(job, tiling).walker(job, tiling, find_devices(job.device))
