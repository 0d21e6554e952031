"""Run starts in batches through a space's compiled model, and say where each one ended."""

import dataclasses
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._engines.optimize import user_optimizer
from halbax._engines.optimize.descent import Point
from halbax._engines.optimize.loop import BatchEnd, Budget, descend
from halbax._engines.optimize.problem import (
    Estimate,
    Evaluation,
    Problem,
    Targets,
    measure,
    padded,
)
from halbax._engines.optimize.space import Cell, SearchSpace
from halbax._engines.optimize.targets import Criteria, Vector
from halbax._engines.optimize.trust_region import TrustRegion
from halbax._numerics.compiled import compiled

compiled_measure = compiled(label=lambda: "the goal and its gradient")(measure)


class DescentStage(NamedTuple):
    """One descent. A peak to peak takes several, each sharper than the last."""

    budget: Budget
    softness: float


class Start(NamedTuple):
    space: SearchSpace
    cell: Cell
    x: Vector
    origin: "Endpoint | None" = None  # the outcome that it carries on from


@dataclasses.dataclass(frozen=True, eq=False)
class Endpoint:
    """Where one start ended."""

    start: Start
    targets: Targets
    reading: Evaluation  # in NumPy, with no padding of the variables
    rank: tuple[int, float]  # lower is better: (0, cost), (1, miss) or (2, fault)
    is_done: bool
    kink: Vector  # the jump of the slope across a cusp that it ended in; else zero
    duals: Vector  # of the box on each variable, and then of each limit, in the last step
    path: Vector  # (steps, variables + 1): the variables, then the cost; NaN where not accepted

    @property
    def space(self) -> SearchSpace:
        return self.start.space

    @property
    def cell(self) -> Cell:
        return self.start.cell

    @property
    def point(self) -> Point:
        return self.reading.point

    @property
    def is_feasible(self) -> bool:
        return self.rank[0] == 0

    @property
    def parameters(self) -> dict[str, float]:
        return self.space.parameters(self.cell, np.asarray(self.reading.parameters))

    def resumed(self, cell: Cell | None = None) -> Start:
        """A start from here, in this cell or another."""
        return Start(self.space, cell or self.cell, np.asarray(self.point.x), self)


def batches(starts: Sequence[Start]) -> list[list[Start]]:
    """The starts in groups that can be measured together. The first stays first."""
    groups = []
    for space in dict.fromkeys(start.space for start in starts):
        own = [start for start in starts if start.space is space]
        groups += [own[first : first + space.width] for first in range(0, len(own), space.width)]
    return groups


class Batch:
    """Starts of one space that are measured together, and the record of their trials."""

    def __init__(self, starts: Sequence[Start], criteria: Criteria, targets: Targets) -> None:
        self._starts, self._criteria, self._targets = starts, criteria, targets
        self._space = space = starts[0].space
        filled = np.arange(space.width) % len(starts)  # one shape, one compilation
        self._variables = len(space.formulation.variables)
        self._x = np.zeros((space.width, padded(self._variables)))
        self._x[:, : self._variables] = np.array([start.x for start in starts])[filled]
        boxes = jax.tree.map(lambda x: x[filled], space.boxes([start.cell for start in starts]))
        rows = len(targets.limits) - 1
        self._is_fault = np.isin(
            np.arange(space.limits(rows)) - rows, range(len(space.fault_terms))
        )
        self._problem, self._boxes = Problem(space.formulation, space.numbers, targets), boxes
        self._program: Callable[..., Evaluation] | None = None
        self._region: TrustRegion | None = None
        self._trials: list[tuple[Any, ...]] = []  # parameters, values and whether they are usable
        self._accepted: list[NDArray[np.bool_]] = []
        self._last: Evaluation | None = None
        self._is_stopped = False
        self._soften(1.0)

    def run(
        self,
        stages: Sequence[DescentStage] = (),
        optimizer: user_optimizer.Optimizer | None = None,
        may_go_on: Callable[[], bool] = lambda: True,
    ) -> list[Endpoint]:
        """Descend from each start, after the user's optimiser if there is one.

        With no stages, only measure the starts.
        """
        x, ends = self._x, None
        for number, stage in enumerate(stages):
            self._soften(stage.softness)
            if optimizer and not number:
                x = self._open(optimizer, may_go_on)
            ends = self._descend(x, stage.budget, self._asking(may_go_on), ends)
            self._accepted.append(ends.is_accepted)
            x = ends.x
            if self._is_stopped:
                break
        return self._outcomes(x, ends)

    def _descend(
        self, x: Vector, budget: Budget, may_go_on: Callable[[], bool], earlier: BatchEnd | None
    ) -> BatchEnd:
        if self._space.is_costly:
            descent = self._region.descend if self._region else descend
            return descent(self._trial, x, self._is_fault, budget, may_go_on, earlier)
        ends, self._last, trials = self._on_device(x, budget)
        self._trials += trials
        may_go_on()
        return ends

    def _on_device(self, x: Any, budget: Budget) -> tuple[BatchEnd, Evaluation, Iterable[Any]]:
        """The ends, their evaluation, and the trials on the way."""
        arguments = self._problem, self._boxes
        ends, point, figures = self._space.descent.run(arguments, x, self._is_fault, budget)
        cuts = np.cumsum([1, self._variables, len(self._space.formulation.names)])
        usable, parameters, values, listed = np.split(figures, cuts, axis=-1)
        trials = zip(parameters[:-1], values[:-1], usable[:-1, :, 0] > 0, strict=True)
        return ends, Evaluation(point, parameters[-1], values[-1], listed[-1]), trials

    def _asking(self, may_go_on: Callable[[], bool]) -> Callable[[], bool]:
        def ask() -> bool:
            self._is_stopped = not may_go_on()
            return not self._is_stopped

        return ask

    def _soften(self, softness: float) -> None:
        space, cell = self._starts[0][:2]
        targets = self._targets._replace(softness=np.float64(softness))
        if space.has_surrogate:
            self._region = TrustRegion(space, cell, self.measure, targets)
        self._problem = dataclasses.replace(self._problem, targets=targets)
        if space.is_costly:  # for the many launches to come
            self._problem, self._boxes = jax.device_put((self._problem, self._boxes))
        self._last = None

    def _read(self, x: Any) -> Evaluation:
        if self._last is None or not np.array_equal(x, self._last.point.x):
            self._last = self._region.evaluate(x) if self._region else self.measure(x)
        return self._last

    def measure(self, x: Any, estimate: Estimate | None = None) -> Evaluation:
        """Run the compiled model at x, or with an `estimate`, its geometry alone."""
        if not self._space.is_costly:  # the descent's program serves, so no other is compiled
            return self._on_device(np.asarray(x), Budget(0, 0.0))[1]
        arguments = self._problem, self._boxes, x, estimate
        self._program = self._program or compiled_measure.executable(*arguments)
        return self._program(*arguments)

    def _trial(self, x: Any) -> Point:
        reading = self._read(x)
        self._trials.append((reading.parameters, reading.values, reading.point.is_usable))
        return reading.point

    def _open(self, optimizer: user_optimizer.Optimizer, may_go_on: Callable[[], bool]) -> Vector:
        state = user_optimizer.begin(optimizer, self._x)
        for _ in range(user_optimizer.STEPS):
            trial = self._trial(optimizer.x(state.params))
            state = user_optimizer.advance(optimizer, self._problem, self._boxes, state, trial)
            if not may_go_on():
                break
        return np.asarray(state.accepted)

    def _outcomes(self, x: Vector, ends: BatchEnd | None) -> list[Endpoint]:
        self._trial(x)
        parameters, values, is_shown = (
            np.array(part).swapaxes(0, 1) for part in zip(*self._trials, strict=True)
        )
        if self._accepted:
            is_accepted = np.hstack(self._accepted)
            is_shown[:, -1 - is_accepted.shape[1] : -1] &= is_accepted
        costs = np.where(is_shown[..., None], values, np.nan) @ self._targets.weights[0]
        paths = np.dstack([parameters, costs])

        point, *rest = jax.tree.map(np.asarray, self._last)
        count = self._variables
        spare = np.arange(count, x.shape[1])
        point = point._replace(x=point.x[:, :count], slopes=point.slopes[..., :count])
        ranks = self._ranks(point, values[:, -1])
        duals = np.delete(ends.duals, spare, axis=1) if ends else np.zeros((len(x), 0))
        return [
            Endpoint(
                start=start,
                targets=self._targets,
                reading=Evaluation(Point(*(field[i] for field in point)), *(x[i] for x in rest)),
                rank=ranks[i],
                is_done=bool(ends and ends.is_done[i] and not self._is_stopped),
                kink=ends.kink[i, :count] if ends else np.zeros(count),
                duals=duals[i],
                path=paths[i],
            )
            for i, start in enumerate(self._starts)
        ]

    def _ranks(self, points: Point, values: Vector) -> list[tuple[int, float]]:
        rows = len(self._targets.limits)
        values = np.where(points.is_usable[:, None], values, 0.0)
        excess = np.maximum(points.levels, 0.0)
        is_met = self._criteria.are_met(values, excess[:, :rows])
        grade = np.where(points.is_usable, np.where(is_met, 0, 1), 2)
        cost = values @ self._targets.weights[0]
        score = np.choose(grade, [cost, excess[:, 1:rows].sum(1), excess[:, rows:].sum(1)])
        return list(zip(grade.tolist(), score.tolist(), strict=True))
