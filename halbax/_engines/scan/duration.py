"""Say before a slow scan starts why it is slow, and roughly how long it will take."""

from typing import NamedTuple

from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import EXHAUSTIVE, describe_route, route_of, summary_of
from halbax._engines.scan.tiling import Tiling
from halbax._errors import Caution, warn
from halbax._magnet.values import is_finite
from halbax._metrics.finite_cautions import seconds_of
from halbax._metrics.table import sources_of
from halbax._progress import note

_NOTED, _LONG = 5, 30  # seconds


class _Costs(NamedTuple):
    """Seconds on two CPU cores, as `python -m benchmarks.goals --forecasts` checks them."""

    magnet: float  # for each that differs by more than its shield
    design: float
    leakage: float  # more for each design, if a metric reads the wall or the stray field


# By whether the magnet has a length, and whether it takes more than a closed form.
_COSTS = {
    (False, False): _Costs(1e-7, 5e-9, 5e-6),
    (False, True): _Costs(4e-4, 1e-6, 2e-5),
    (True, False): _Costs(2e-5, 3e-8, 3e-3),
    (True, True): _Costs(0.0, 4e-3, 2e-2),
}
_TURNED_RING = 6e-5
_REVERSE_FIELD = 5e-3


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
    base, reads = tiling.variant.base, sources_of(job.judged)
    costs = _COSTS[is_finite(base), base.single_ring is None or base.mu_magnet is not None]
    magnet, design = costs.magnet, costs.design
    if reads & {"stray", "wall"}:
        design += costs.leakage
    if any(shape.turns_bodily for shape in base.shapes):
        magnet += _TURNED_RING
    if is_finite(base):
        magnet += seconds_of(base, job.judged)
    elif "blocks" in reads:
        design += _REVERSE_FIELD
    return tiling.rings * magnet + tiling.designs * design


def _spoken(seconds: float) -> str:
    """To the one digit that a forecast can claim."""
    units = (("days", 86400), ("h", 3600), ("min", 60), ("s", 1))
    name, size = next(unit for unit in units if seconds >= 2 * unit[1])
    return f"{float(f'{seconds / size:.1g}'):,.0f} {name}"
