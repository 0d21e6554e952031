"""Search a study: many starts, then the whole block counts near the best, until none gains."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from halbax._engines.optimize import opening
from halbax._engines.optimize.batch import LOOK, Batch, Outcome, Start, batches
from halbax._engines.optimize.descent import REQUIREMENT_PENALTY
from halbax._engines.optimize.loop import Effort
from halbax._engines.optimize.problem import Targets
from halbax._engines.optimize.space import FEW_BLOCK_COUNTS, Cell, Space
from halbax._engines.optimize.targets import Aims
from halbax._engines.optimize.watch import Watch

HEAT = Effort(steps=7, precision=1e-6)
SURVEY = Effort(steps=40, precision=1e-6)  # it need only find the basins
FINISH = Effort(steps=120, precision=1e-10)
_LEAST_FOLLOWED = 8  # starts that the finish takes over from the survey
_CLOSE_RACE = 1e-2  # in level; where steps are costly, the finish follows no start further behind
_MAX_ROUNDS = 12
_LEAST_GAIN = 1e-7  # in level, which is a relative change of the cost
_SAME_PLACE = 0.02  # in the unit box


class Settings(NamedTuple):
    optimizer: opening.Optimizer | None
    starts: int | None
    seed: int


class Found(NamedTuple):
    """The end of a search."""

    best: Outcome
    converged: bool
    tried: list[Outcome]  # all that have a whole M, best first


class Search:
    """Solves problems that share their spaces, and so their compiled programs."""

    def __init__(
        self, spaces: Sequence[Space], aims: Aims, settings: Settings, watch: Watch
    ) -> None:
        self._aims, self._optimizer, self._watch = aims, settings.optimizer, watch
        self._size = spaces[0].size
        self._starts = [start for space in spaces for start in _spread(space, settings)]
        self._scales = [self._cost_scale(cost) for cost in range(len(aims.costs))]

    def solve(
        self, cost: int, ceilings: Sequence[float] = (), hints: Sequence[Outcome] = ()
    ) -> Found:
        """Minimise one of the costs. `hints` are outcomes that are worth starting from."""
        targets = self._aims.targets(cost, self._scales[cost], ceilings, self._size)
        starts = self._starts
        if hints and hints[0].space.is_costly:  # its neighbours stand in for other block counts
            others = [s for s in starts if _family(s) != _family(hints[0].start)]
            starts = [*(hint.resumed() for hint in hints), *_middle_of_each_family(others)]
            hints = ()
        outcomes = self._survey(targets, starts)
        if starts is self._starts:
            outcomes += self._sweep(targets, outcomes)
        tried = [outcome for outcome in outcomes if not outcome.cell.is_relaxed]
        return self._finish(targets, [*_around(outcomes), *(h.resumed() for h in hints)], tried)

    def improve(self, cost: int, ceilings: Sequence[float], outcome: Outcome) -> Found:
        """The same from one outcome alone."""
        targets = self._aims.targets(cost, self._scales[cost], ceilings, self._size)
        return self._finish(targets, _around([outcome]), [])

    def _survey(self, targets: Targets, starts: Sequence[Start]) -> list[Outcome]:
        if len(starts) == 1 or not any(start.space.is_costly for start in starts):
            return self._run(targets, starts, SURVEY, self._optimizer)
        # Costly starts run one by one, so a short heat finds a lead at which others can give up.
        heat = _ranked(self._run(targets, starts, HEAT, self._optimizer))
        unfinished = [outcome.resumed() for outcome in heat if not outcome.is_done]
        if not unfinished or self._watch.is_interrupted:
            return heat
        ends = self._run(targets, unfinished, SURVEY._replace(lead=_lead(heat)))
        return ends + [outcome for outcome in heat if outcome.is_done]

    def _sweep(self, targets: Targets, outcomes: Sequence[Outcome]) -> list[Outcome]:
        """Try each block count that had no start, from the best outcome at the nearest one."""
        known = _ranked(outcomes)
        seen = {(outcome.space, outcome.cell) for outcome in known}
        spaces = dict.fromkeys(outcome.space for outcome in known)
        left = [(space, c) for space in spaces for c in space.cells if (space, c) not in seen]
        for space, cell in left:
            if self._watch.is_interrupted:
                break
            family = [o for o in known if _family(o.start) == (space, cell.choices)]
            nearest = min(family, key=lambda o: abs(o.parameters["M"] - min(cell.blocks or [0])))
            effort = SURVEY._replace(lead=_lead(known))
            known += self._run(targets, [nearest.resumed(cell)], effort)
        return known[len(outcomes) :]

    def _finish(self, targets: Targets, starts: list[Start], tried: list[Outcome]) -> Found:
        visited = {(s.space, s.cell) for s in starts if s.origin is starts[0].origin}
        best = None
        for _ in range(_MAX_ROUNDS):
            if self._watch.is_interrupted and tried:
                break
            outcomes = self._run(targets, starts, FINISH)
            tried = _ranked(outcomes + tried)
            # Converged means that a fresh start from the best design settles, and gains nothing.
            if best and not _gains(tried[0], best):
                fresh = outcomes[0]
                is_settled = fresh.is_done and fresh.rank[0] == best.rank[0]
                return Found(fresh, True, tried) if is_settled else Found(best, False, tried)
            best = tried[0]
            cells = [cell for cell in _near(best, reach=2) if (best.space, cell) not in visited]
            visited.update((best.space, cell) for cell in cells)
            starts = [best.resumed(cell) for cell in dict.fromkeys([best.cell, *cells])]
        tried = _ranked(tried)
        return Found(tried[0], False, tried)

    def _cost_scale(self, cost: int) -> float:
        sample = []
        if not self._aims.is_one_signed(cost):
            count = len(self._aims.costs)
            ceilings = [math.inf] * count if count > 1 else []
            targets = self._aims.targets(cost, 1.0, ceilings, self._size)
            outcomes = self._run(targets, self._starts, LOOK)
            sample = [o.reading.values @ targets.weights[0] for o in outcomes if o.point.is_usable]
        return self._aims.cost_scale(cost, np.array(sample))

    def _run(
        self,
        targets: Targets,
        starts: Sequence[Start],
        effort: Effort,
        optimizer: opening.Optimizer | None = None,
    ) -> list[Outcome]:
        """The outcome of the first start comes first. After a Ctrl-C, others may be missing."""
        outcomes: list[Outcome] = []
        groups = batches(starts)
        allowed = max(effort.steps, 1) + (opening.STEPS if optimizer else 0)
        steps = 0
        with self._watch.counting(len(groups) * allowed, "steps") as show:

            def may_go_on() -> bool:
                nonlocal steps
                show(steps := steps + 1)
                return not self._watch.is_interrupted

            for count, batch in enumerate(groups, start=1):
                ends = Batch(batch, self._aims, targets).run(effort, optimizer, may_go_on)
                effort = effort._replace(lead=min(effort.lead, _lead(ends)))
                outcomes += ends
                show(steps := count * allowed)
                if self._watch.is_interrupted:
                    break
        return outcomes


def _spread(space: Space, settings: Settings) -> list[Start]:
    """Starts for every cell, as a Latin hypercube in each."""
    random = np.random.default_rng(settings.seed)
    variables = len(space.program.variables)
    cells = space.cells
    if space.is_costly and not settings.starts and len(space.block_counts) > FEW_BLOCK_COUNTS:
        places = np.geomspace(1, len(space.block_counts), FEW_BLOCK_COUNTS // 2).round() - 1
        chosen = space.block_counts[places.astype(int)]
        cells = [cell for cell in cells if cell.blocks and cell.blocks[0] in chosen]
    least = 2 if space.is_slow else 4
    shares = [5 * least if cell.is_relaxed else least for cell in cells]
    filled = space.width * math.ceil(max(sum(shares), 4) / space.width)
    total = settings.starts or filled
    starts = []
    for cell, share in zip(cells, shares, strict=True):
        has_room = cell.is_relaxed or space.bounds
        count = max(1, total * share // sum(shares)) if has_room else 1
        strata = random.permuted(np.tile(np.arange(count), (variables, 1)), axis=1).T
        starts += [Start(space, cell, x) for x in (strata + random.random(strata.shape)) / count]
    return starts


def _family(start: Start) -> tuple[Space, object]:
    """Starts of one family differ only in their block counts and their places."""
    return start.space, start.cell.choices


def _middle_of_each_family(starts: Sequence[Start]) -> list[Start]:
    families: dict[object, list[Start]] = {}
    for start in starts:
        families.setdefault(_family(start), []).append(start)
    return [family[len(family) // 2] for family in families.values()]


def _lead(outcomes: Sequence[Outcome]) -> float:
    """The merit to beat: the least level, with the full price of what it misses."""
    levels = (outcome.point.levels for outcome in outcomes if outcome.point.is_usable)
    merits = (x[0] + REQUIREMENT_PENALTY * np.maximum(x[1:], 0.0).sum() for x in levels)
    return float(min(merits, default=math.inf))


def _around(outcomes: Sequence[Outcome]) -> list[Start]:
    """Starts at and beside the block counts of the best distinct outcomes."""
    first, *others = _ranked(outcomes)
    count = max(first.space.width, _LEAST_FOLLOWED)
    starts = [first.resumed(cell) for cell in _near(first, 1 if first.space.is_slow else 3)]
    seen = [first]
    for outcome in others:
        if len(starts) >= count:
            break
        is_out = outcome.space.is_costly and _gains(first, outcome, _CLOSE_RACE)
        if not is_out and not any(_is_same_place(outcome, other) for other in seen):
            starts += [outcome.resumed(cell) for cell in _near(outcome, reach=1)]
            seen.append(outcome)
    return starts[:count]


def _near(outcome: Outcome, reach: int) -> list[Cell]:
    if outcome.cell.blocks is None:
        return [outcome.cell]
    return outcome.space.neighbours(outcome.cell, outcome.parameters["M"], reach)


def _ranked(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: outcome.rank)


def _gains(new: Outcome, old: Outcome, least: float = _LEAST_GAIN) -> bool:
    if new.rank[0] != old.rank[0]:
        return new.rank < old.rank
    if new.is_feasible:
        return bool(old.point.levels[0] - new.point.levels[0] > least)
    return old.rank[1] - new.rank[1] > least


def _is_same_place(one: Outcome, other: Outcome) -> bool:
    """Whether two outcomes are one optimum: close together, or on the same level floor."""
    if one.space is not other.space or one.cell != other.cell:
        return False
    is_level = one.rank[0] == other.rank[0] and math.isclose(one.rank[1], other.rank[1])
    return is_level or bool(np.abs(one.point.x - other.point.x).max(initial=0) < _SAME_PLACE)
