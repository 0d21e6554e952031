"""Say early that a scan will be long."""

from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import route_of
from halbax._engines.scan.scanner import Scanner
from halbax._errors import Caution

_MANY_SOLVES = 20_000  # these take a minute or more, whatever the model


def of_work(job: Job) -> list[Caution]:
    """A notice before anything runs, where the count of solves alone shows that it will be long."""
    solves = sum(
        tiling.rings
        for tiling in job.tilings
        if tiling.variant.base.model.magnets != "rigid" and route_of(job, tiling).walker is Scanner
    )
    if solves < _MANY_SOLVES:
        return []
    return [
        Caution(
            "long-run",
            f"This scan solves {solves:,} magnets with recoil, which will take over a minute. For "
            'a first look with rigid magnets, add mu_magnet = "rigid" to [design].',
        )
    ]
