"""Say before a slow scan starts why it is slow, and roughly how long it will take."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import EXHAUSTIVE, describe_route, route_of, summary_of
from halbax._engines.scan.tiling import Tiling
from halbax._errors import Caution, warn
from halbax._magnet.base import shield_of
from halbax._magnet.values import is_finite
from halbax._metrics.finite_cautions import seconds_of
from halbax._metrics.table import find_metric, sources_of
from halbax._physics.models import model_class
from halbax._physics.wall.rigid import RigidCannedRing
from halbax._progress import note

_NOTED, _LONG = 5, 30  # seconds


class _Cost(NamedTuple):
    """Seconds on two CPU cores, which `python -m benchmarks.forecasts` checks."""

    magnet: float  # for each that differs by more than its shield
    design: float


def announce(job: Job, progress: bool | None) -> None:
    """Warn of a slow route that takes long, and note one that takes some seconds."""
    slow = [tiling for tiling in job.tilings if route_of(job, tiling).name == EXHAUSTIVE]
    if (seconds := sum(seconds_on(job, tiling) for tiling in slow)) < _NOTED:
        return
    message = (
        f"{describe_route(*summary_of(job))} On two CPU cores, the whole grid takes roughly "
        f"{_spoken(seconds)}."
    )
    if solves := sum(x.rings for x in slow if x.variant.base.model.magnets != "rigid"):
        message += (
            f" It solves {solves:,} magnets with recoil. For a first look with rigid magnets, add "
            'mu_magnet = "rigid" to [design].'
        )
    if seconds >= _LONG:
        warn([Caution("long-run", message)])
    elif progress is not False:
        note(message)


def seconds_on(job: Job, tiling: Tiling) -> float:
    """To evaluate every design of one variant, without compiling or writing."""
    costs = _costs(tiling, job.judged)
    return sum(tiling.rings * cost.magnet + tiling.designs * cost.design for cost in costs)


def _costs(tiling: Tiling, names: Sequence[str]) -> Iterator[_Cost]:
    """Of each part of the work."""
    base, reads = tiling.variant.base, sources_of(names)
    shield, has_recoil = shield_of(base), base.model.magnets != "rigid"
    leaks = bool(reads & {"stray", "wall"})
    if is_finite(base):
        yield _Cost(2e-5 + seconds_of(base, names), 4e-3 if has_recoil and shield else 3e-8)
        if leaks:
            yield _Cost(0, 2e-2 if has_recoil else 3e-3)
        if shield and not shield.is_separable:
            own = (
                0.2 if shield.saturates else 7e-6 if model_class(base) is RigidCannedRing else 0.01
            )
            yield _Cost(0, own + 0.08 / tiling.rings_per_can)
        return
    yield _Cost(1e-7, 3e-9 if all(find_metric(x).is_cheap for x in names) else 2.5e-8)
    if has_recoil:
        yield _Cost(5e-4, 1e-6) if base.single_ring else _Cost(0, 5e-3)
    elif not base.single_ring or base.shapes[0].turns_bodily:
        yield _Cost(6e-5, 2e-8 if base.single_ring else 2e-5)
    if leaks or base.aligned:
        yield _Cost(0, 2e-5 if has_recoil else 6e-6)
    if shield and shield.saturates:
        yield _Cost(0, 4e-4)
    if "blocks" in reads:
        yield _Cost(0, 5e-3)


def _spoken(seconds: float) -> str:
    """To the one digit that a forecast can claim."""
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
    name, size = next(unit for unit in units if seconds >= 2 * unit[1])
    return f"{float(f'{seconds / size:.1g}'):,.0f} {name}"
