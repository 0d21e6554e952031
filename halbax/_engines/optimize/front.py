"""A Pareto front, as the optima of one cost under a ladder of ceilings on the others.

Unlike weighted sums, ceilings also find the parts of a front that bend inward, which the steps
between block counts make common.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from halbax._engines.optimize.search import Found, Outcome
from halbax._engines.optimize.targets import Aims, Vector
from halbax._magnet.parameters import PARAMETERS
from halbax._progress import progress_bar

Solve = Callable[[int, Sequence[float], Sequence[Outcome]], Found]

_SLACK = 1e-8  # relative, on a ceiling that a known design only just meets
_SAME = 1e-5  # costs that differ by less than this share count as equal


def trace_front(solve: Solve, aims: Aims, points: int, progress: bool | None) -> list[Found]:
    """The front in order of its first cost, or the nearest design alone if none is feasible."""
    count = len(aims.costs)
    free = np.full(count, math.inf)
    ends = [solve(cost, free.tolist(), ()) for cost in range(count)]
    if not any(end.best.is_feasible for end in ends):
        return [min(ends, key=lambda end: end.best.rank)]
    front = [_tightened(solve, aims, end, free) for end in ends if end.best.is_feasible]

    # Ceilings on a whole number visit each of its values, so it is not the one to minimise.
    is_whole = [name in PARAMETERS and PARAMETERS[name].is_whole for name in aims.metrics[:count]]
    lowered = int(np.argmin(is_whole))
    rungs = points if count == 2 else math.ceil(math.sqrt(points))
    spans = np.array([_costs(aims, end) for end in front]).T
    ladders = [
        [math.inf] if cost == lowered else _ladder(spans[cost], rungs, is_whole[cost])
        for cost in range(count)
    ]
    with progress_bar(math.prod(map(len, ladders)), "points", enabled=progress) as advance:
        for rung in itertools.product(*ladders):
            ceilings = _loosened(np.array(rung))
            found = solve(lowered, ceilings.tolist(), [front[-1].best])
            if found.best.is_feasible:
                front.append(_tightened(solve, aims, found, ceilings))
            advance(1)
    return _undominated(aims, front)


def _tightened(solve: Solve, aims: Aims, found: Found, ceilings: Vector) -> Found:
    """Lower each cost that no ceiling holds, as far as that is free of charge."""
    minimised = found.best.targets.weights[0]
    for cost, ceiling in enumerate(ceilings):
        costs = _costs(aims, found)
        is_held = math.isclose(costs[cost], ceiling, rel_tol=_SAME)
        if is_held or np.array_equal(aims.costs[cost], minimised):
            continue
        others = np.where(np.arange(costs.size) == cost, math.inf, _loosened(costs))
        lower = solve(cost, others.tolist(), [found.best])
        if lower.best.is_feasible and lower.best.rank[1] < costs[cost] - _SAME * abs(costs[cost]):
            found = lower
    return found


def _ladder(span: Vector, count: int, is_whole: bool) -> list[float]:
    low, high = span.min(), span.max()
    if is_whole:
        return np.unique(np.linspace(low, high, count).round()).tolist()
    spacing = np.geomspace if low > 0 or high < 0 else np.linspace
    return np.unique(spacing(low, high, count)).tolist()


def _undominated(aims: Aims, front: Sequence[Found]) -> list[Found]:
    kept: list[Found] = []
    for found in front:
        if not any(_covers(aims, other, found) for other in kept):
            kept = [other for other in kept if not _covers(aims, found, other)] + [found]
    return sorted(kept, key=lambda found: _costs(aims, found).tolist())


def _covers(aims: Aims, one: Found, other: Found) -> bool:
    theirs = _costs(aims, other)
    return bool(np.all(_costs(aims, one) <= theirs + _SAME * np.abs(theirs)))


def _costs(aims: Aims, found: Found) -> Vector:
    return aims.costs @ np.asarray(found.best.point.values)


def _loosened(costs: Vector) -> Vector:
    return costs + _SLACK * np.abs(costs)
