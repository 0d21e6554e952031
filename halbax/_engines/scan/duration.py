"""Say early that a scan will be long."""

import time

from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import route_of
from halbax._engines.scan.scanner import Scanner
from halbax._progress import note

_LONG = 60  # seconds
_SAMPLE = 2  # seconds, over which the rate is measured
_MANY_SOLVES = 20_000  # these take a minute or more, whatever the model


def of_work(job: Job) -> list[str]:
    """A notice before anything runs, where the count of solves alone shows that it will be long."""
    solves = sum(
        tiling.rings
        for tiling in job.tilings
        if tiling.variant.base.model.magnets != "rigid" and route_of(job, tiling).walker is Scanner
    )
    if solves < _MANY_SOLVES:
        return []
    return [
        f"This scan solves {solves:,} magnets with recoil, which will take over a minute. For a "
        'first look with rigid magnets, add mu_magnet = "rigid" to [design].'
    ]


class Forecast:
    """Measures the rate once the kernels are compiled, and speaks once if the rest will be long."""

    def __init__(self, designs: int) -> None:
        self._left, self._start = designs, (0.0, 0)
        self._has_spoken = False

    def advance(self, designs: int) -> None:
        self._left -= designs
        if not self._start[1]:
            self._start = time.monotonic(), self._left
        seconds, done = time.monotonic() - self._start[0], self._start[1] - self._left
        if seconds > _SAMPLE and done and not self._has_spoken:
            minutes = seconds * self._left / done / _LONG
            if minutes > 1:
                self._has_spoken = True
                note(f"At its present rate, this scan will take about {minutes:,.0f} min more.")
