"""How near an infeasible grid comes to each requirement, where bounds or tables spared designs.

A bound or an estimate is no figure to print. The closest design is the best row of another scan,
whose cost is the requirement's own metric, and that row is exact.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import EXHAUSTIVE, route_of
from halbax._engines.scan.selection import Columns
from halbax._study.goal import Goal, Term


def exact_shortfalls(job: Job, of_the_rest: Any, best_row: Callable[[Job], Columns]) -> Any:
    """As `Tile.shortfalls`, given those of the variants that are walked exhaustively.

    The second column is searched only if each requirement can be met alone.
    """
    requirements = job.goal.requirements
    if not (spared := [x for x in job.tilings if route_of(job, x).name != EXHAUSTIVE]):
        return of_the_rest
    least = np.array(np.broadcast_to(of_the_rest, (len(requirements), 2)))
    for column, holds_others in enumerate((False, True)):
        for i, requirement in enumerate(requirements):
            goal = _closest_to(job.goal, i, holds_others)
            if row := best_row(replace(job, tilings=spared, goal=goal, chart=None)):
                least[i, column] = min(least[i, column], requirement.excess(row)[0])
        if any(least[i, column] > r.allowance for i, r in enumerate(requirements)):
            break
    return least


def _closest_to(goal: Goal, index: int, holds_others: bool) -> Goal:
    """The goal of coming closest to one requirement.

    Infinite scales and limits switch the rest off, so that all these goals share their programs.
    """
    sought = goal.requirements[index]
    kinds = {requirement.name: requirement.kind for requirement in goal.requirements}
    terms = (
        Term(name, kind, 1, float(sought.sign) if name == sought.name else math.inf)
        for name, kind in kinds.items()
    )
    requirements = (
        r if holds_others and i != index else replace(r, limit=r.sign * math.inf)
        for i, r in enumerate(goal.requirements)
    )
    return Goal(tuple(terms), False, tuple(requirements))
