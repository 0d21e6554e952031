"""Choose how each variant of a study is walked."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from halbax._engines.scan.bounds import can_bound
from halbax._engines.scan.devices import find_devices
from halbax._engines.scan.interpolated.walker import Interpolator, is_worthwhile
from halbax._engines.scan.job import Job, Walker
from halbax._engines.scan.pruning import Pruner
from halbax._engines.scan.scanner import SCREENED_TILES, Scanner
from halbax._engines.scan.tiling import Tiling
from halbax._magnet.base import shield_of
from halbax._magnet.shield import IdealShield, RealShield


class Route(NamedTuple):
    walker: Callable[[Job, Tiling, Sequence[Any]], Walker]
    units: Tiling  # the tiles that the walker takes, and so the units of the schedule


def route_of(job: Job, tiling: Tiling) -> Route:
    """The fastest way to the exact result."""
    shield = shield_of(tiling.variant.base)
    # Bounds and tables rest on the law of a linear, uniform wall, which a subclass may not keep.
    is_plain = shield is None or type(shield) in (IdealShield, RealShield)
    may_skip = is_plain and not (job.is_exhaustive or job.out)
    is_large = tiling.count >= SCREENED_TILES
    if may_skip and is_large and not job.chart and can_bound(tiling, job.goal):
        return Route(Pruner, Pruner.groups(tiling))
    if may_skip and is_worthwhile(job, tiling):
        return Route(Interpolator, Interpolator.groups(job, tiling))
    return Route(Scanner, tiling)


@functools.lru_cache(maxsize=64)
def walker_of(job: Job, variant: int) -> Walker:
    """One for each process, so that what it learns of the device's memory outlasts a task."""
    tiling = job.tilings[variant]
    return route_of(job, tiling).walker(job, tiling, find_devices(job.device))
