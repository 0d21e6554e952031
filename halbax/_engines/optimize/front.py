"""A Pareto front, as the optima of one cost under ceilings on the others.

Unlike weighted sums, ceilings also find the parts of a front that bend inward, which the steps
between block counts make common. A grid of ceilings comes first. A front may fill only a thin part
of it, so its widest gaps are then halved until it has enough designs.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from halbax._engines.optimize.monitor import Monitor
from halbax._engines.optimize.search import MultiStart, Optimum
from halbax._engines.optimize.targets import Criteria, Vector
from halbax._magnet.parameters import PARAMETERS

_SLACK = 1e-8  # relative, on a ceiling that a known design only just meets
_SAME = 1e-5  # costs that differ by less than this share count as equal
_TRIES = 2  # gaps to halve, at most, for each design that is asked for


def trace_front(
    search: MultiStart, criteria: Criteria, points: int, monitor: Monitor
) -> list[Optimum]:
    """The front in order of its first cost, or the nearest design alone if none is feasible."""
    free = np.full(len(criteria.costs), math.inf)
    with monitor.counting(points, "points") as show:
        ends = [search.solve(cost, free.tolist()) for cost in range(len(free))]
        if not any(end.best.is_feasible for end in ends):
            return [min(ends, key=lambda end: end.best.rank)]
        front = _Front(search, criteria, [end for end in ends if end.best.is_feasible])
        for ceilings in itertools.chain(front.grid(points), front.gaps(points)):
            if len(front.found) >= points or monitor.is_interrupted:
                break
            front.explore(ceilings)
            show(len(front.found))
    return front.found


class _Front:
    """The designs so far, and what is known of the ceilings on all costs but the lowered one."""

    def __init__(self, search: MultiStart, criteria: Criteria, ends: Sequence[Optimum]) -> None:
        self._search, self._criteria = search, criteria
        count = len(criteria.costs)
        self._is_whole = np.array(
            [name in PARAMETERS and PARAMETERS[name].is_whole for name in criteria.metrics[:count]]
        )
        # Ceilings on a whole number visit each of its values, so it is not the one to minimise.
        self._lowered = int(np.argmin(self._is_whole))
        self._is_capped = np.arange(count) != self._lowered
        free = np.full(count, math.inf)
        self.found = _undominated(
            criteria, [self._tightened(end, free, is_end=True) for end in ends]
        )
        self._low, self._high = np.quantile(self._costs(), [0, 1], axis=0)
        self._is_log = ((self._low > 0) | (self._high < 0)) & ~self._is_whole
        # Ceilings between such a pair of corners have a known answer, which may be none.
        self._settled: list[tuple[Vector, Vector]] = []

    def grid(self, points: int) -> Iterator[Vector]:
        """Even ceilings over the span of the ends, the loosest first."""
        rungs = int(points ** (1 / self._is_capped.sum()))
        ladders = [np.linspace(1, 0, rungs) if capped else [0] for capped in self._is_capped]
        return (self._at(np.array(place)) for place in itertools.product(*ladders))

    def gaps(self, points: int) -> Iterator[Vector]:
        """Ceilings halfway between two designs, as far as can be from all that has been tried."""
        tried = np.empty((0, len(self._low)))
        while len(tried) < _TRIES * points:
            places = self._place(self._costs())
            first, second = _neighbours(places)
            middles = (places[first] + places[second]) / 2
            known = np.vstack([places, tried])
            room = np.array([np.linalg.norm(known - middle, axis=1).min() for middle in middles])
            if room.max(initial=0) < 1e-3 / len(places):
                return
            one, other = places[first[room.argmax()]], places[second[room.argmax()]]
            tried = np.vstack([tried, middle := middles[room.argmax()]])
            count = len(self.found)
            yield self._at(middle)
            if len(self.found) == count:  # the front bends away there, so hold one cost alone
                is_widest = np.arange(one.size) == np.abs(one - other).argmax()
                yield self._at(np.where(is_widest, middle, np.maximum(one, other)))

    def explore(self, ceilings: Vector) -> None:
        """Add the best design under these ceilings, unless it is known."""
        loose, capped = _loosened(ceilings), self._is_capped
        distances = np.abs(self._place(self._costs()) - self._place(ceilings)).max(axis=1)
        if distances.min() < _SAME or any(
            np.all((low <= loose) & (ceilings <= high), where=capped) for low, high in self._settled
        ):
            return
        loose[self._lowered] = math.inf
        hint = self.found[distances.argmin()].best
        found = self._search.solve(self._lowered, loose.tolist(), [hint])
        reached = np.full(len(loose), -math.inf)
        if found.best.is_feasible:
            found = self._tightened(found, loose, is_end=False)
            self.found = _undominated(self._criteria, [*self.found, found])
            reached = _costs(self._criteria, found)
        self._settled.append((reached, loose))

    def _tightened(self, found: Optimum, ceilings: Vector, *, is_end: bool) -> Optimum:
        """Lower each cost that no ceiling holds, as far as that is free of charge."""
        minimised = found.best.targets.weights[0]
        for cost, ceiling in enumerate(ceilings):
            costs = _costs(self._criteria, found)
            is_held = math.isclose(costs[cost], ceiling, rel_tol=_SAME)
            if is_held or np.array_equal(self._criteria.costs[cost], minimised):
                continue
            others = np.where(np.arange(costs.size) == cost, math.inf, _loosened(costs)).tolist()
            if is_end:  # other shapes and choices may tie with it
                lower = self._search.solve(cost, others, [found.best])
            else:
                lower = self._search.improve(cost, others, found.best)
            gain = costs[cost] - lower.best.rank[1]
            if lower.best.is_feasible and gain > _SAME * abs(costs[cost]):
                found = lower
        return found

    def _costs(self) -> Vector:
        return np.array([_costs(self._criteria, found) for found in self.found])

    def _place(self, costs: Vector) -> Vector:
        """The capped costs on a scale from 0 to 1, by their logarithms where they keep a sign."""
        with np.errstate(all="ignore"):  # each form is right where it is chosen
            ratios = np.log(costs / self._low) / np.log(self._high / self._low)
            places = np.where(self._is_log, ratios, (costs - self._low) / (self._high - self._low))
        return np.where(self._is_capped & np.isfinite(places), places, 0.0)

    def _at(self, place: Vector) -> Vector:
        with np.errstate(all="ignore"):
            ratios = self._low * (self._high / self._low) ** place
        costs = np.where(self._is_log, ratios, self._low + place * (self._high - self._low))
        return np.where(self._is_whole, costs.round(), costs)


def _neighbours(places: Vector) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Pairs of indices: each place with the next few along each axis."""
    orders = np.argsort(places, axis=0).T
    pairs = [(order[:-step], order[step:]) for order in orders for step in (1, 2, 3)]
    first, second = map(np.concatenate, zip(*pairs, strict=True))
    return first, second


def _undominated(criteria: Criteria, front: Sequence[Optimum]) -> list[Optimum]:
    costs = np.array([_costs(criteria, found) for found in front])
    covers = np.all(costs[:, None] <= costs + _SAME * np.abs(costs), axis=-1)
    kept: list[int] = []
    for new in range(len(front)):
        if not covers[kept, new].any():
            kept = [old for old in kept if not covers[new, old]] + [new]
    return [front[i] for i in sorted(kept, key=lambda i: costs[i].tolist())]


def _costs(criteria: Criteria, found: Optimum) -> Vector:
    return criteria.costs @ np.asarray(found.best.reading.values)


def _loosened(costs: Vector) -> Vector:
    return costs + _SLACK * np.abs(costs)
