"""Search a study: many starts, then the whole block counts near the best, until none gains."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halbax._engines.optimize import user_optimizer
from halbax._engines.optimize.batch import Batch, Endpoint, Start, batches
from halbax._engines.optimize.descent import REQUIREMENT_PENALTY
from halbax._engines.optimize.monitor import Monitor
from halbax._engines.optimize.phases import FINISH, SCREENING, SURVEY, Phase, only_phase
from halbax._engines.optimize.problem import Targets
from halbax._engines.optimize.space import Cell, SearchSpace
from halbax._engines.optimize.starts import family_of, middle_of_each_family, spread
from halbax._engines.optimize.targets import Criteria

_LEAST_FOLLOWED = 8  # starts that the finish takes over from the survey
_NEAR_TIE = 1e-2  # in level; where steps are costly, the finish follows no start further behind
_COARSE_TIE = 0.1  # the same after a survey with rigid blocks
_MAX_ROUNDS = 12
_LEAST_GAIN = 1e-7  # in level, which is a relative change of the cost
_SAME_PLACE = 0.02  # in the unit box


class Settings(NamedTuple):
    optimizer: user_optimizer.Optimizer | None
    starts: int | None
    seed: int


class Optimum(NamedTuple):
    """The end of a search."""

    best: Endpoint
    converged: bool
    tried: list[Endpoint]  # all that have a whole M, best first


class MultiStart:
    """Solves problems that share their spaces, and so their compiled programs."""

    def __init__(
        self,
        spaces: Sequence[SearchSpace],
        criteria: Criteria,
        settings: Settings,
        monitor: Monitor,
    ) -> None:
        self._criteria, self._optimizer, self._monitor = criteria, settings.optimizer, monitor
        self._size = spaces[0].size
        self._starts = [
            start for space in spaces for start in spread(space, settings.starts, settings.seed)
        ]
        self._scales = [self._cost_scale(cost) for cost in range(len(criteria.costs))]

    def solve(
        self, cost: int, ceilings: Sequence[float] = (), hints: Sequence[Endpoint] = ()
    ) -> Optimum:
        """Minimise one of the costs. `hints` are outcomes that are worth starting from."""
        targets = self._criteria.targets(cost, self._scales[cost], ceilings, self._size)
        starts = self._starts
        if hints and hints[0].space.is_costly:  # its neighbours stand in for other block counts
            others = [s for s in starts if family_of(s) != family_of(hints[0].start)]
            starts = [*(hint.resumed() for hint in hints), *middle_of_each_family(others)]
            hints = ()
        if starts[0].space.is_large:
            return self._once(targets, starts)
        if starts is self._starts and (found := self._from_coarse(targets)):
            return found
        outcomes = self._survey(targets, starts)
        if starts is self._starts:
            outcomes += self._sweep(targets, outcomes)
            outcomes += self._walk(targets, outcomes, SURVEY)
        tried = [outcome for outcome in outcomes if not outcome.cell.is_relaxed]
        return self._finish(targets, [*_around(outcomes), *(h.resumed() for h in hints)], tried)

    def improve(self, cost: int, ceilings: Sequence[float], outcome: Endpoint) -> Optimum:
        """The same from one outcome alone."""
        targets = self._criteria.targets(cost, self._scales[cost], ceilings, self._size)
        if outcome.space.is_large:
            return self._once(targets, [outcome.resumed()])
        return self._finish(targets, _around([outcome]), [])

    def _from_coarse(self, targets: Targets) -> Optimum | None:
        """Survey with rigid blocks, and finish with recoil. None if that is no guide."""
        fine = {start.space.coarse: start.space for start in self._starts}
        starts = [s._replace(space=s.space.coarse) for s in self._starts if s.space.coarse]
        if None in fine:
            return None
        outcomes = self._survey(targets, starts)
        outcomes += self._sweep(targets, outcomes)
        outcomes += self._walk(targets, outcomes, SURVEY)
        starts = [Start(fine[s.space], s.cell, s.x) for s in _around(outcomes, _COARSE_TIE)]
        found = self._finish(targets, starts, [])
        was_misled = _ranked(outcomes)[0].is_feasible and not found.best.is_feasible
        return None if was_misled and not self._monitor.is_interrupted else found

    def _once(self, targets: Targets, starts: Sequence[Start]) -> Optimum:
        phase = only_phase(starts[0].space)
        tried = self._run(targets, starts, phase, optimizer=self._optimizer)
        tried = _ranked(tried + self._walk(targets, tried, phase))
        return Optimum(tried[0], tried[0].is_done, tried)

    def _survey(self, targets: Targets, starts: Sequence[Start]) -> list[Endpoint]:
        if len(starts) == 1 or not any(start.space.is_costly for start in starts):
            return self._run(targets, starts, SURVEY, optimizer=self._optimizer)
        # Costly starts run one by one, so a few steps of each first find a merit to beat.
        screened = _ranked(self._run(targets, starts, SCREENING, optimizer=self._optimizer))
        unfinished = [outcome.resumed() for outcome in screened if not outcome.is_done]
        if not unfinished or self._monitor.is_interrupted:
            return screened
        ends = self._run(targets, unfinished, SURVEY, _best_merit(screened))
        return ends + [outcome for outcome in screened if outcome.is_done]

    def _sweep(self, targets: Targets, outcomes: Sequence[Endpoint]) -> list[Endpoint]:
        """Try each block count that had no start, from the best outcome at the nearest one."""
        known = _ranked(outcomes)
        seen = {(outcome.space, outcome.cell) for outcome in known}
        spaces = dict.fromkeys(outcome.space for outcome in known)
        left = [(space, c) for space in spaces for c in space.cells if (space, c) not in seen]
        for space, cell in left:
            if self._monitor.is_interrupted:
                break
            family = [o for o in known if family_of(o.start) == (space, cell.choices)]
            nearest = min(family, key=lambda o: abs(o.parameters["M"] - min(cell.blocks or [0])))
            known += self._run(targets, [nearest.resumed(cell)], SURVEY, _best_merit(known))
        return known[len(outcomes) :]

    def _walk(self, targets: Targets, outcomes: Sequence[Endpoint], phase: Phase) -> list[Endpoint]:
        """In each space, change the rings' own M a step at a time, for as long as that gains."""
        known = _ranked(outcomes)
        for space in dict.fromkeys(outcome.space for outcome in known):
            own = [outcome for outcome in known if outcome.space is space]
            while not self._monitor.is_interrupted:
                best, seen = _ranked(own)[0], {outcome.cell for outcome in own}
                if not (left := [c for c in space.ring_neighbours(best.cell) if c not in seen]):
                    break
                own += (
                    found := self._run(targets, [best.resumed(left[0])], phase, _best_merit(own))
                )
                known += found
        return known[len(outcomes) :]

    def _finish(self, targets: Targets, starts: list[Start], tried: list[Endpoint]) -> Optimum:
        visited = {(s.space, s.cell) for s in starts if s.origin is starts[0].origin}
        best = None
        for _ in range(_MAX_ROUNDS):
            if self._monitor.is_interrupted and tried:
                break
            outcomes = self._run(targets, starts, FINISH)
            tried = _ranked(outcomes + tried)
            # Converged means that a fresh start from the best design settles, and gains nothing.
            if best and not _gains(tried[0], best):
                fresh = outcomes[0]
                is_settled = fresh.is_done and fresh.rank[0] == best.rank[0]
                return Optimum(fresh, True, tried) if is_settled else Optimum(best, False, tried)
            best = tried[0]
            cells = [cell for cell in _near(best, reach=2) if (best.space, cell) not in visited]
            visited.update((best.space, cell) for cell in cells)
            starts = [best.resumed(cell) for cell in dict.fromkeys([best.cell, *cells])]
        tried = _ranked(tried)
        return Optimum(tried[0], False, tried)

    def _cost_scale(self, cost: int) -> float:
        sample = []
        if not self._criteria.is_one_signed(cost):
            count = len(self._criteria.costs)
            ceilings = [math.inf] * count if count > 1 else []
            targets = self._criteria.targets(cost, 1.0, ceilings, self._size)
            outcomes = self._run(targets, self._starts, phase=None)
            sample = [o.reading.values @ targets.weights[0] for o in outcomes if o.point.is_usable]
        return self._criteria.cost_scale(cost, np.array(sample))

    def _run(
        self,
        targets: Targets,
        starts: Sequence[Start],
        phase: Phase | None,
        incumbent: float = math.inf,
        optimizer: user_optimizer.Optimizer | None = None,
    ) -> list[Endpoint]:
        """The outcome of the first start comes first. After a Ctrl-C, others may be missing."""
        outcomes: list[Endpoint] = []
        groups = batches(starts)
        expected = phase.expected_steps(starts[0].space) if phase else 1
        expected += user_optimizer.STEPS if optimizer else 0
        steps = 0
        with self._monitor.counting(len(groups) * expected, "steps") as show:

            def may_go_on() -> bool:
                nonlocal steps
                show(steps := min(steps + 1, count * expected - 1))
                return not self._monitor.is_interrupted

            for count, batch in enumerate(groups, start=1):
                stages = phase.stages(self._criteria.is_smoothed, incumbent) if phase else []
                ends = Batch(batch, self._criteria, targets).run(stages, optimizer, may_go_on)
                incumbent = min(incumbent, _best_merit(ends))
                outcomes += ends
                show(steps := count * expected)
                if self._monitor.is_interrupted:
                    break
        return outcomes


def _best_merit(outcomes: Sequence[Endpoint]) -> float:
    """The merit to beat: the least level, with the full price of what it misses."""
    pairs = ((o.point.levels, o.targets) for o in outcomes if o.point.is_usable)
    merits = (x[0] + REQUIREMENT_PENALTY * np.maximum(t.overshoots(x), 0).sum() for x, t in pairs)
    return float(min(merits, default=math.inf))


def _around(outcomes: Sequence[Endpoint], tie: float = _NEAR_TIE) -> list[Start]:
    """Starts at and beside the block counts of the best distinct outcomes."""
    first, *others = _ranked(outcomes)
    count = max(first.space.least_starts, _LEAST_FOLLOWED)
    cells = _near(first, 1 if first.space.is_slow else 3)
    # Its own cell goes first, so that costly neighbours have a merit to beat.
    starts = [first.resumed(cell) for cell in sorted(cells, key=lambda cell: cell != first.cell)]
    seen = [first]
    for outcome in others:
        if len(starts) >= count:
            break
        is_out = outcome.space.is_costly and _gains(first, outcome, tie)
        if not is_out and not any(_is_same_place(outcome, other) for other in seen):
            starts += [outcome.resumed(cell) for cell in _near(outcome, reach=1)]
            seen.append(outcome)
    return starts[:count]


def _near(outcome: Endpoint, reach: int) -> list[Cell]:
    if outcome.cell.blocks is None:
        return [outcome.cell]
    return outcome.space.neighbours(outcome.cell, outcome.parameters["M"], reach)


def _ranked(outcomes: Sequence[Endpoint]) -> list[Endpoint]:
    return sorted(outcomes, key=lambda outcome: outcome.rank)


def _gains(new: Endpoint, old: Endpoint, least: float = _LEAST_GAIN) -> bool:
    if new.rank[0] != old.rank[0]:
        return new.rank < old.rank
    if new.is_feasible:
        return bool(old.point.levels[0] - new.point.levels[0] > least)
    return old.rank[1] - new.rank[1] > least


def _is_same_place(one: Endpoint, other: Endpoint) -> bool:
    """Whether two outcomes are one optimum: close together, or on the same level floor."""
    if one.space is not other.space or one.cell != other.cell:
        return False
    is_level = one.rank[0] == other.rank[0] and math.isclose(one.rank[1], other.rank[1])
    return is_level or bool(np.abs(one.point.x - other.point.x).max(initial=0) < _SAME_PLACE)
