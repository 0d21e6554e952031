"""Keep the best rows seen so far, and tell which tiles could hold better ones.

A device gives each design a score, and each tile the least of these. Only a tile whose least score
could enter the selection has its rows listed, so nothing the size of a tile is ever sorted.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from halbax._engines.scan.pareto import front
from halbax._engines.scan.tiling import Indices
from halbax._metrics.table import find_metric
from halbax._numerics.outline import namespace
from halbax._study.goal import Goal

Columns = dict[str, NDArray[Any]]  # rows, as one array for each name; empty for no rows
Scores = NDArray[np.float64]
Mask = NDArray[np.bool_]

# Two compiled programs may round the same formula differently.
ROUNDING = 1e-11
_STAIRCASE_STEPS = {2: 1024, 3: 128}
_HINT_POINTS = 4096
_MAX_WAITING = 2**16  # rows offered but not yet compared


class Staircase(NamedTuple):
    """A staircase just behind a Pareto front: whatever lies above it is dominated."""

    edges: NDArray[np.float64]  # (costs − 1, steps), ascending
    ceilings: NDArray[np.float64]  # (steps + 1,) × (costs − 1): a bound on the last cost


def score(goal: Goal, costs: Sequence[Any], staircase: Staircase | None) -> Any:
    """The cost; or for a front, the height above the staircase: positive only if dominated."""
    if staircase is None:
        return costs[0]
    *leading, last = (costs[i] for i in _staircase_order(goal))
    xp = namespace(*costs)
    steps = [
        xp.searchsorted(e, c, side="right") for e, c in zip(staircase.edges, leading, strict=True)
    ]
    ceiling = xp.asarray(staircase.ceilings)[tuple(steps)]
    return last - ceiling


def priority(goal: Goal, costs: Sequence[Any], staircase: Staircase | None) -> Any:
    """What to open tiles by: the cost; or a front's last one, and infinity where dominated."""
    if staircase is None:
        return costs[0]
    last = costs[_staircase_order(goal)[-1]]
    return namespace(*costs).where(score(goal, costs, staircase) > 0, np.inf, last)


class Selection(ABC):
    """The best rows among those offered. The result does not depend on their order."""

    def __init__(self, goal: Goal) -> None:
        self._goal = goal
        self._offers: list[Columns] = []
        self._rows: Columns = {}

    @property
    def rows(self) -> Columns:
        """The selected rows, best first."""
        self._merge()
        return self._rows

    def offer(self, rows: Columns) -> None:
        if rows and len(rows["grid_index"]):
            self._offers.append(rows)
        if sum(len(offer["grid_index"]) for offer in self._offers) > _MAX_WAITING:
            self._merge()

    def staircase(self) -> Staircase | None:
        """What the device needs to score designs."""
        return None

    def admits(self, costs: Sequence[Any], index: Indices) -> Mask:
        """Whether each design could enter, given bounds on its costs and its grid index."""
        return self.could_take(score(self._goal, costs, self.staircase()), index)

    @abstractmethod
    def fork(self) -> Self:
        """An empty selection for another worker, which knows what its rows have to beat."""

    @abstractmethod
    def could_take(self, least: Scores, first_index: Indices) -> Mask:
        """Whether to list each tile, given its least score and its lowest grid index."""

    @abstractmethod
    def shortlist(self, scores: Scores) -> NDArray[np.intp]:
        """The positions, among flat scores, of the designs worth offering."""

    @abstractmethod
    def best_of(self, costs: Sequence[Any], index: Indices) -> Indices:
        """The positions of those that would be selected among these designs alone, best first."""

    @abstractmethod
    def _costs(self, rows: Columns) -> list[Scores]: ...

    def _merge(self) -> None:
        if self._offers:
            offers = [self._rows, *self._offers] if self._rows else self._offers
            merged = {name: np.concatenate([rows[name] for rows in offers]) for name in offers[0]}
            kept = self.best_of(self._costs(merged), merged["grid_index"])
            self._rows, self._offers = {name: x[kept] for name, x in merged.items()}, []


class BestRows(Selection):
    """The `top` rows of least cost. Ties go to the lowest grid index."""

    def __init__(self, goal: Goal, top: int, threshold: tuple[float, int] = (np.inf, 0)) -> None:
        super().__init__(goal)
        self._top = top
        self._inherited_threshold = threshold

    def fork(self) -> Self:
        return type(self)(self._goal, self._top, self._threshold)

    def could_take(self, least: Scores, first_index: Indices) -> Mask:
        cost, index = self._threshold
        is_near = ~(least > cost + ROUNDING * abs(cost))  # NaN is worth a look
        return np.where(least == cost, first_index < index, is_near)

    def shortlist(self, scores: Scores) -> NDArray[np.intp]:
        positions = np.flatnonzero(scores <= min(self._threshold[0], np.finfo(float).max))
        if len(positions) <= self._top:
            return positions
        candidates = scores[positions]
        return positions[candidates <= np.partition(candidates, self._top - 1)[self._top - 1]]

    @property
    def _threshold(self) -> tuple[float, int]:
        """The cost and grid index of the N-th best row, which a new one has to beat."""
        rows = self.rows
        if not rows or len(rows["grid_index"]) < self._top:
            return self._inherited_threshold
        return min(
            self._inherited_threshold,
            (float(self._costs(rows)[0][-1]), int(rows["grid_index"][-1])),
        )

    def best_of(self, costs: Sequence[Any], index: Indices) -> Indices:
        return np.lexsort((index, costs[0]))[: self._top]

    def _costs(self, rows: Columns) -> list[Scores]:
        return [self._goal.terms[0].sign * rows["objective"]]


class FrontRows(Selection):
    """The Pareto front. Of rows equal in every cost, the lowest grid index stays."""

    def __init__(self, goal: Goal, hints: NDArray[np.float64] | None = None) -> None:
        super().__init__(goal)
        self._hints = np.empty((0, len(goal.terms))) if hints is None else hints

    def fork(self) -> Self:
        points = self._known_points()
        return type(self)(self._goal, points[:: 1 + len(points) // _HINT_POINTS])

    def staircase(self) -> Staircase:
        *leading, last = self._known_points().T[_staircase_order(self._goal)]
        steps = _STAIRCASE_STEPS[len(self._goal.terms)]
        edges = np.full((len(leading), steps), np.inf)
        for row, costs in zip(edges, leading, strict=True):
            distinct = np.unique(costs)
            distinct = distinct[:: 1 + len(distinct) // (steps + 1)]
            row[: len(distinct)] = distinct
        # A point bounds the steps from the first edge that is not below it; the last is a spare.
        ceilings = np.full((steps + 2,) * len(leading), np.inf)
        starts = tuple(np.searchsorted(e, c) + 1 for e, c in zip(edges, leading, strict=True))
        np.minimum.at(ceilings, starts, last + ROUNDING * np.abs(last))
        for axis in range(len(leading)):
            ceilings = np.minimum.accumulate(ceilings, axis)
        return Staircase(edges, ceilings[(slice(-1),) * len(leading)])

    def could_take(self, least: Scores, first_index: Indices) -> Mask:
        return ~(least > 0)

    def shortlist(self, scores: Scores) -> NDArray[np.intp]:
        return np.flatnonzero(scores <= 0)

    def best_of(self, costs: Sequence[Any], index: Indices) -> Indices:
        return front(np.column_stack(costs), index)

    def _known_points(self) -> NDArray[np.float64]:
        if not self.rows:
            return self._hints
        return np.concatenate([self._hints, np.column_stack(self._costs(self.rows))])

    def _costs(self, rows: Columns) -> list[Scores]:
        return [cost.astype(float) for cost in self._goal.costs(rows)]


class NoRows(BestRows):
    """For a walk that only counts or draws."""

    def fork(self) -> Self:
        return self

    def could_take(self, least: Scores, first_index: Indices) -> Mask:
        return np.zeros(np.shape(least), bool)

    def shortlist(self, scores: Scores) -> NDArray[np.intp]:
        return np.zeros(0, np.intp)


def new_selection(goal: Goal, top: int) -> Selection:
    return FrontRows(goal) if goal.is_pareto else BestRows(goal, top)


def _staircase_order(goal: Goal) -> list[int]:
    """The costs, with dimensions first: those vary along few axes, so their look-up is cheap."""
    is_of_field = [find_metric(term.name).of_dimensions is None for term in goal.terms]
    return np.argsort(is_of_field, kind="stable").tolist()
