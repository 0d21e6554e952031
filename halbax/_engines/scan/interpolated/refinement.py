"""Decide the designs that tables leave open: on finer tables, and in the end by solving them.

The designs of many groups advance together, so that each round is one call of the solver.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from halbax._engines.scan.interpolated.candidates import Candidates, Judge, joined
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.interpolated.table import ChebyshevTable, Domain
from halbax._engines.scan.interpolated.verdicts import (
    ESTIMATED,
    LIKELY,
    NO,
    SURE,
    WORST,
    costs_of,
    is_undecided,
)
from halbax._engines.scan.selection import Mask, Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices
from halbax._numerics.chebyshev import Floats

# Where solves are costly, designs near a limit are counted by their estimates. These are shares of
# the designs that can be built: the most uncertainty, and the most that is taken at its worst case.
_MOST_UNCERTAIN, _WORST_CASE = 0.1, 0.01
_MISCOUNTED = 1 / 8  # of many undecided designs, at most: a margin is some 50 typical errors
_FREE_COUNT = 0.25  # of a table's cost: designs near a limit that are solved in any case
_MOST_WAITING = 2**20  # candidates, which bounds the host's memory
_TABLES_TO_SAVE = 3  # finer tables are made only where solving costs as much as so many
_TABLE_SHARE = 0.25  # of the cost of solving, the most that is staked on finer tables
_CLOSE = 1 / 8  # of a table's range


class MarginError(Exception):
    """A design that was solved lies outside the margins of its table."""

    def __init__(self, is_refuted: Mask) -> None:
        self.is_refuted = is_refuted  # by metric


class Refiner:
    """Decides the designs of some groups: it counts into `tally`, and offers rows to `selection`.

    A design is counted by its verdict, and counted anew whenever that changes.
    """

    def __init__(
        self, judge: Judge, boxes: Sequence[tuple[int, Domain]], selection: Selection
    ) -> None:
        """Each group gives any one of its designs, and the box around all."""
        self._judge, self.tally = judge, ScanTally()
        self.safety = np.ones(len(judge.space.metrics))
        self.spent = 0.0  # on all solves
        self._first, self._finer = self._tabulate(judge.space, boxes), judge.space.for_small_boxes
        self._table_cost = judge.solver.prices.of_table(self._finer)
        self.restart(selection, self.safety)

    def restart(self, selection: Selection, safety: Floats) -> None:
        """Forget what was decided. Each metric's margins grow by `safety`, or all are infinite."""
        self.selection, self.safety = selection, safety
        self._has_margins = bool(np.isfinite(safety).all())
        self.tally = ScanTally(evaluated=self.tally.evaluated)
        blank = ChebyshevTable.blank(self._judge.space)
        self.tables = [
            x._replace(safety=safety * x.safety) if self._has_margins else blank
            for x in self._first
        ]
        self._waiting: list[Candidates] = []
        self._undecided = 0
        self.threshold = selection.fork()  # it also takes sure designs, at their worst costs

    def count(self, verdicts: Any, sign: int = 1) -> None:
        tally = self.tally
        tally.feasible += sign * int(np.count_nonzero(verdicts >= LIKELY))
        self._undecided += sign * int(np.count_nonzero(is_undecided(verdicts)))
        bound = max(_WORST_CASE * tally.valid, _MISCOUNTED * self._undecided)
        tally.undecided = min(self._undecided, math.ceil(bound))

    def are_needed(self, verdicts: Any, tables: Any) -> Mask:
        """Whether the count needs a better verdict on each of these designs."""
        solving = self._judge.solver.prices.of_grid(self._undecided, self._undecided)
        is_refined = (
            self._judge.space.is_fine
            or self.tally.undecided > _MOST_UNCERTAIN * self.tally.valid
            or solving <= _FREE_COUNT * len(self._first) * self._table_cost
        )
        is_guess = is_refined or np.array([x.is_blank for x in self.tables])[tables]
        return is_undecided(verdicts) & is_guess

    def add(self, listed: Candidates) -> None:
        """Take designs that have been counted. The best sure ones lower the `threshold` at once."""
        sure = np.flatnonzero((listed.verdicts == SURE) & self._wanted(listed))
        if len(sure):
            best = self.threshold.best_of([x[sure] for x in listed.costs], listed.designs[sure])
            self._lower_threshold(self._judge.enclosed(listed.take(sure[best]), self.tables))
            listed = self._still_open(listed)
        self._waiting.append(listed)
        if sum(len(x.designs) for x in self._waiting) > _MOST_WAITING:
            self._waiting = [self._still_open(joined(self._waiting))]
            if len(self._waiting[0].designs) > _MOST_WAITING / 2:
                self.settle()

    def settle(self) -> None:
        """Decide all that were added. Solves come last, so that each ring has only one."""
        if self._waiting:
            left, self._waiting = self._still_open(joined(self._waiting)), []
            self._solve(self._refined(left) if len(left.designs) else left)
            self.threshold = self.selection.fork()

    def _refined(self, left: Candidates) -> Candidates:
        """The designs that no table decides.

        None decides a metric that lies on its limit, so finer ones draw on a budget.
        """
        left, budget = self._enclosed(left), None
        while self._has_margins:
            left = self._narrowed(left)
            if self._is_costly(left.designs[wanted := self._wanted(left)], 1):
                left = self._narrowed(self._without_likely_best(left, wanted))
            if not (parts := self._parts(left)):
                break
            budget = _TABLE_SHARE * self._judge.cost(left.designs) if budget is None else budget
            if not (parts := parts[: max(0, math.ceil(budget / self._table_cost))]):
                break
            budget -= len(parts) * self._table_cost
            left = self._on_finer_tables(left, parts)
        return left

    def _narrowed(self, left: Candidates) -> Candidates:
        self.threshold = self.selection.fork()
        self._lower_threshold(left.take((left.verdicts == SURE) & self._wanted(left)))
        return self._still_open(left)

    def _lower_threshold(self, sure: Candidates) -> None:
        """Each design may come only once. With no margins, nothing is sure to have a number."""
        goal = self._judge.goal
        if len(sure.designs) and self._has_margins:
            names = [term.name for term in goal.terms] if goal.is_pareto else ["objective"]
            costs = zip(names, goal.terms, costs_of(goal, sure.values, WORST), strict=False)
            rows = {name: term.sign * cost for name, term, cost in costs}
            self.threshold.offer(rows | {"grid_index": sure.designs})

    def _wanted(self, some: Candidates) -> Mask:
        """Whether each could be a row."""
        is_held = np.isin(some.designs, self.threshold.rows.get("grid_index", ()))
        return (some.verdicts > NO) & (is_held | self.threshold.admits(some.costs, some.designs))

    def _still_open(self, left: Candidates) -> Candidates:
        """Those that could be rows, and those that the count cannot do without."""
        return left.take(self._wanted(left) | self.are_needed(left.verdicts, left.tables))

    def _without_likely_best(self, left: Candidates, wanted: Mask) -> Candidates:
        """Solve what the estimates take for the rows, so that the threshold falls."""
        likely = np.flatnonzero(wanted & (left.verdicts >= LIKELY))
        costs = costs_of(self._judge.goal, left.take(likely).values, ESTIMATED)
        best = likely[self.selection.best_of(costs, left.designs[likely])]
        self._solve(left.take(best))
        return left.take(np.delete(np.arange(len(left.designs)), best))

    def _parts(self, left: Candidates) -> list[Indices]:
        """The positions of each set of designs that deserves a finer table, the largest first."""
        parts, place = [], np.array(left.place)
        for number in np.unique(left.tables):
            own = np.flatnonzero(left.tables == number)
            if self._is_costly(left.designs[own], _TABLES_TO_SAVE):
                parts += [own[x] for x in self._split(place[:, own], self.tables[number])]
        return sorted(parts, key=len, reverse=True)

    def _split(self, place: Floats, table: ChebyshevTable) -> list[Mask]:
        """Designs that lie close together get one finer table. Others part at their median."""
        sides = table.domain.high - table.domain.low
        along = place[np.argmax(table.roughness(self._judge.space))]
        if (np.ptp(place, axis=1) < _CLOSE * sides)[sides > 1e-9].any():
            return [np.ones(len(along), bool)]
        is_low = along <= np.median(along)
        is_low = along < along.max() if is_low.all() else is_low
        return [is_low, ~is_low] if is_low.any() else []

    def _on_finer_tables(self, left: Candidates, parts: list[Indices]) -> Candidates:
        place, moved, first = np.array(left.place), np.concatenate(parts), len(self.tables)
        boxes = (Domain(place[:, x].min(axis=1), place[:, x].max(axis=1)) for x in parts)
        self.tables += self._tabulate(
            self._finer, [(left.designs[x[0]], box) for x, box in zip(parts, boxes, strict=True)]
        )
        numbers = np.repeat(np.arange(first, len(self.tables)), list(map(len, parts)))
        others = left.take(np.delete(np.arange(len(left.designs)), moved))
        return joined([others, self._enclosed(left.take(moved)._replace(tables=numbers))])

    def _tabulate(
        self, space: TableSpace, boxes: Sequence[tuple[int, Domain]]
    ) -> list[ChebyshevTable]:
        tables, nodes = self._judge.tabulate(space, boxes, self.safety)
        if nodes:
            self.spent += self._judge.solver.cost(nodes)
            self.tally.evaluated += len(nodes["k"])
        return tables

    def _enclosed(self, some: Candidates) -> Candidates:
        self.count(some.verdicts, -1)
        some = self._judge.enclosed(some, self.tables)
        self.count(some.verdicts)
        return some

    def _is_costly(self, designs: Indices, tables: float) -> bool:
        """Whether solving these designs costs more than so many tables."""
        limit = tables * self._table_cost
        return self._judge.cost(designs, limit) > limit

    def _solve(self, chosen: Candidates) -> None:
        if not len(chosen.designs):
            return
        judge = self._judge
        values, is_valid, is_feasible = judge.solver.solve(numbers := judge.numbers(chosen.designs))
        self.spent += judge.solver.cost(numbers)
        self.tally.evaluated += len(chosen.designs)
        bounds = ((values[name], chosen.values[name]) for name in judge.space.metrics)
        is_refuted = np.any([(x < known.low) | (x > known.high) for x, known in bounds], axis=1)
        is_refuted |= ((chosen.verdicts == SURE) & ~is_feasible).any()  # it has no number
        if self._has_margins and is_refuted.any():
            raise MarginError(is_refuted)
        self.tally.unsolved += int(np.count_nonzero(~is_valid))
        self.count(chosen.verdicts, -1)
        self.count(np.where(is_feasible, SURE, NO))
        indices = judge.tiling.unravel(chosen.designs)
        self.selection.offer(judge.rows.at(indices, values, np.flatnonzero(is_feasible)))
