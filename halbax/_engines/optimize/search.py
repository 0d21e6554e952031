"""Search one space: many starts, then the whole block counts near the best, until none gains."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
import optax

from halbax._engines.optimize.descent import DEFAULT_OPTIMIZER
from halbax._engines.optimize.kernel import Effort, run_batch
from halbax._engines.optimize.problem import TOLERANCE, Point, Targets
from halbax._engines.optimize.space import Cell, Space
from halbax._engines.optimize.targets import Aims, Vector
from halbax._progress import progress_bar

_SAMPLE = Effort(descent_steps=0, newton_steps=1, precision=0.0)
SURVEY = Effort(descent_steps=12, newton_steps=30, precision=1e-6)  # it need only find the basins
FINISH = Effort(descent_steps=0, newton_steps=120, precision=1e-10)
_OWN_DESCENT_STEPS = 200  # the user's optimiser may well take smaller steps than the default
_LEAST_FOLLOWED = 8  # starts that the finish takes over from the survey
_QUIET_BATCHES = 4  # so few need no progress bar
_MAX_ROUNDS = 12
_LEAST_GAIN = 1e-7  # in level, which is a relative change of the cost
_SAME_PLACE = 0.02  # in the unit box


class Settings(NamedTuple):
    optimizer: optax.GradientTransformation | None
    starts: int | None
    seed: int
    progress: bool | None  # whether a long survey shows a bar


@dataclass(frozen=True, eq=False)
class Outcome:
    """Where one start ended."""

    space: Space
    targets: Targets
    cell: Cell
    point: Point  # in NumPy
    rank: tuple[int, float]  # lower is better: (0, cost), (1, miss) or (2, fault)
    is_done: bool
    ridge: Vector  # the jump of the slope across a cusp that it ended in; else zero
    path: Vector  # (steps, variables + 1): the variables, then the cost
    origin: "Outcome | None"  # the outcome that it started from

    @property
    def is_feasible(self) -> bool:
        return self.rank[0] == 0

    @property
    def parameters(self) -> dict[str, float]:
        return self.space.parameters(self.cell, np.asarray(self.point.parameters))


class Found(NamedTuple):
    """The end of a search."""

    best: Outcome
    converged: bool
    tried: list[Outcome]  # all that have a whole M, best first


class _Start(NamedTuple):
    cell: Cell
    x: Vector
    origin: Outcome | None = None


class Search:
    """Solves problems that share one space, and so one compiled program."""

    def __init__(self, space: Space, aims: Aims, settings: Settings) -> None:
        self.space = space
        self._aims = aims
        self._settings = settings
        self._width = space.width
        self._starts = self._spread(np.random.default_rng(settings.seed))
        self._scales = [self._cost_scale(cost) for cost in range(len(aims.costs))]

    def solve(self, cost: int, ceilings: Sequence[float], hints: Sequence[Outcome] = ()) -> Found:
        """Minimise one of the costs. `hints` are outcomes that are worth starting from."""
        targets = self._targets(cost, self._scales[cost], ceilings)
        steps = _OWN_DESCENT_STEPS if self._settings.optimizer else SURVEY.descent_steps
        outcomes = self._run(targets, self._starts, SURVEY._replace(descent_steps=steps))
        tried = [outcome for outcome in outcomes if not outcome.cell.is_relaxed]
        starts = self._around(outcomes)
        visited = {start.cell for start in starts if start.origin is starts[0].origin}
        starts += [_resumed(hint, hint.cell) for hint in hints if hint.space is self.space]
        best = None
        for _ in range(_MAX_ROUNDS):
            outcomes = self._run(targets, starts, FINISH)
            tried = _ranked(outcomes + tried)
            # Converged means that a fresh start from the best design settles, and gains nothing.
            if best and not _gains(tried[0], best):
                fresh = outcomes[0]
                is_settled = fresh.is_done and fresh.rank[0] == best.rank[0]
                return Found(fresh, True, tried) if is_settled else Found(best, False, tried)
            best = tried[0]
            cells = [cell for cell in self._near(best, reach=2) if cell not in visited]
            visited.update(cells)
            starts = [_resumed(best, cell) for cell in dict.fromkeys([best.cell, *cells])]
        return Found(tried[0], False, tried)

    def _spread(self, random: np.random.Generator) -> list[_Start]:
        """Starts for every cell, as a Latin hypercube in each."""
        cells, variables = self.space.cells, len(self.space.program.variables)
        least = 2 if self.space.is_slow else 4
        shares = [5 * least if cell.is_relaxed else least for cell in cells]
        filled = self._width * math.ceil(max(sum(shares), 4) / self._width)
        total = self._settings.starts or filled
        starts = []
        for cell, share in zip(cells, shares, strict=True):
            has_room = cell.is_relaxed or self.space.bounds
            count = max(1, total * share // sum(shares)) if has_room else 1
            strata = random.permuted(np.tile(np.arange(count), (variables, 1)), axis=1).T
            starts += [_Start(cell, x) for x in (strata + random.random(strata.shape)) / count]
        return starts

    def _around(self, outcomes: Sequence[Outcome]) -> list[_Start]:
        """Starts at and beside the block counts of the best distinct outcomes."""
        count = max(self._width, _LEAST_FOLLOWED)
        starts: list[_Start] = []
        seen: list[Outcome] = []
        for outcome in _ranked(outcomes):
            if len(starts) >= count:
                break
            if not any(_is_same_place(outcome, other) for other in seen):
                cells = self._near(outcome, reach=1 if seen or self.space.is_slow else 3)
                starts += [_resumed(outcome, cell) for cell in cells]
                seen.append(outcome)
        return starts[:count]

    def _near(self, outcome: Outcome, reach: int) -> list[Cell]:
        if outcome.cell.blocks is None:
            return [outcome.cell]
        return self.space.neighbours(outcome.cell, outcome.parameters["M"], reach)

    def _cost_scale(self, cost: int) -> float:
        sample = []
        if not self._aims.is_one_signed(cost):
            count = len(self._aims.costs)
            targets = self._targets(cost, 1.0, [math.inf] * count if count > 1 else [])
            outcomes = self._run(targets, self._starts, _SAMPLE)
            sample = [o.point.values @ targets.weights[0] for o in outcomes if o.point.is_usable]
        return self._aims.cost_scale(cost, np.array(sample))

    def _targets(self, cost: int, scale: float, ceilings: Sequence[float]) -> Targets:
        return self._aims.targets(cost, scale, ceilings, size=float(self.space.base.r_i))

    def _run(self, targets: Targets, starts: Sequence[_Start], effort: Effort) -> list[Outcome]:
        outcomes: list[Outcome] = []
        is_long = len(starts) > _QUIET_BATCHES * self._width
        with progress_bar(
            len(starts), "starts", enabled=is_long and self._settings.progress
        ) as bar:
            for first in range(0, len(starts), self._width):
                batch = self._run_batch(targets, starts[first : first + self._width], effort)
                levels = [outcome.point.levels[0] for outcome in batch if outcome.is_feasible]
                effort = effort._replace(lead=float(min([effort.lead, *levels])))
                outcomes += batch
                bar(len(batch))
        return outcomes

    def _run_batch(
        self, targets: Targets, starts: Sequence[_Start], effort: Effort
    ) -> list[Outcome]:
        padded = [*starts, *[starts[0]] * (self._width - len(starts))]  # one shape, one compilation
        batch = run_batch(
            self.space.program,
            self._settings.optimizer or DEFAULT_OPTIMIZER,
            self.space.base,
            targets,
            self.space.boxes([start.cell for start in padded]),
            np.array([start.x for start in padded]),
            effort,
        )
        points, is_done, ridges, paths, steps = jax.tree.map(np.asarray, batch)
        ranks, paths = _ranks(points, targets), paths[:, :steps].copy()
        return [
            Outcome(
                space=self.space,
                targets=targets,
                cell=start.cell,
                point=Point(*(field[i] for field in points)),
                rank=ranks[i],
                is_done=bool(is_done[i]),
                ridge=ridges[i],
                path=paths[i],
                origin=start.origin,
            )
            for i, start in enumerate(starts)
        ]


def _ranks(points: Point, targets: Targets) -> list[tuple[int, float]]:
    rows = len(targets.limits)
    excess = np.maximum(points.levels, 0.0)
    is_met = np.all(excess[:, 1:rows] <= TOLERANCE, axis=1)
    grade = np.where(points.is_usable, np.where(is_met, 0, 1), 2)
    cost = np.where(points.is_usable[:, None], points.values, 0.0) @ targets.weights[0]
    score = np.choose(grade, [cost, excess[:, 1:rows].sum(1), excess[:, rows:].sum(1)])
    return list(zip(grade.tolist(), score.tolist(), strict=True))


def _ranked(outcomes: Sequence[Outcome]) -> list[Outcome]:
    return sorted(outcomes, key=lambda outcome: outcome.rank)


def _resumed(outcome: Outcome, cell: Cell) -> _Start:
    return _Start(cell, np.asarray(outcome.point.x), outcome)


def _gains(new: Outcome, old: Outcome) -> bool:
    if new.rank[0] != old.rank[0]:
        return new.rank < old.rank
    if new.is_feasible:
        return bool(old.point.levels[0] - new.point.levels[0] > _LEAST_GAIN)
    return old.rank[1] - new.rank[1] > _LEAST_GAIN


def _is_same_place(one: Outcome, other: Outcome) -> bool:
    """Whether two outcomes are one optimum: close together, or on the same level floor."""
    if one.cell != other.cell:
        return False
    is_level = one.rank[0] == other.rank[0] and math.isclose(one.rank[1], other.rank[1])
    return is_level or bool(np.abs(one.point.x - other.point.x).max(initial=0) < _SAME_PLACE)
