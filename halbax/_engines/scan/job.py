"""What is asked of a scan, and what every way of walking a grid provides."""

import secrets
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Protocol

from halbax._engines.scan.chart import Chart
from halbax._engines.scan.selection import Columns, Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._study.goal import Goal
from halbax._study.study import Study

if TYPE_CHECKING:
    from halbax._engines.scan.parts import Header

Store = Callable[[Columns], None]


@dataclass(frozen=True)
class Job:
    """What all tasks of one scan have in common. The copies that a worker gets are equal."""

    study: Study = field(compare=False)
    tilings: list[Tiling] = field(compare=False)
    goal: Goal = field(compare=False)  # the study's, or another on the same names
    top: int = 20
    device: str | None = None
    precision: str = "float64"
    chart: Chart | None = None
    is_exhaustive: bool = False  # evaluate every design, where bounds or tables could spare some
    out: "tuple[Path, Header] | None" = field(default=None, compare=False)
    token: str = field(default_factory=secrets.token_hex, init=False)

    @property
    def designs(self) -> int:
        return sum(tiling.designs for tiling in self.tilings)

    @property
    def judged(self) -> tuple[str, ...]:
        """The names that the goal and the chart look at."""
        charted = self.chart.names if self.chart else ()
        return tuple(dict.fromkeys(self.study.plan.goal.names + charted))


class Walker(Protocol):
    """The kernels of one variant, on one set of devices."""

    @property
    def launch_tiles(self) -> int:
        """The least number of tiles that keeps the devices busy."""

    def scan(self, tiles: Indices, selection: Selection, *, explain: bool = False) -> ScanTally:
        """Count these tiles, and offer their best rows to `selection`.

        With `explain`, measure the shortfalls if nothing here is feasible.
        """
