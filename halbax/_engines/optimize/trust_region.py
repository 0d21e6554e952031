"""Descend a costly model through its surrogate, by trust-region model management.

Each step minimises the surrogate near the present design, by the usual descent, and then solves
the design that it found. The solve is neither differentiated nor compiled into a program of the
optimiser's: it runs on the programs that every other question shares.
"""

import math
from collections.abc import Callable

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._engines.optimize.descent import MARGIN, REQUIREMENT_PENALTY, Point
from halbax._engines.optimize.loop import BatchEnd, Budget, descend
from halbax._engines.optimize.problem import Estimate, Evaluation, Targets
from halbax._engines.optimize.space import Cell, SearchSpace
from halbax._engines.optimize.surrogate import Surrogate, estimate
from halbax._engines.optimize.targets import Vector

# Lengths are in the unit box, and gains in level.
_DIFFERENCE = 1e-3  # far above the noise of an iterative solve
_FRESH = 0.02  # finite differences serve within this distance
_FRESH_RECOIL = 0.1  # the same for what recoil adds, which is a few per cent
_FIRST_RADIUS, _LEAST_RADIUS = 0.25, 1e-6
_INNER_STEPS = 150
# The surrogate's minimum foresees all that is left to gain, where one step of the usual descent
# sees a small part of it. So the same answer needs far less precision of a step here.
_FORESIGHT = 300
_PRECISION = 1e-7
_PEAK_PRECISION = 2e-5  # a peak lies between its samples, which the surrogate cannot follow
_ROUGH_PRECISION = 3e-3  # in a can; a few times the price of its margins
_RECOIL_PRECISION = 1e-3  # of a peak to peak; the mesh errs by more


class TrustRegion:
    """Evaluates and descends one start. Every x has the shape (1, padded variables)."""

    def __init__(
        self,
        space: SearchSpace,
        cell: Cell,
        measure: Callable[[Vector, Estimate], Evaluation],
        targets: Targets,
    ) -> None:
        self._space, self._cell, self._measure, self._targets = space, cell, measure, targets
        self._surrogate, self._size = space.surrogate(cell), len(space.formulation.variables)

    def evaluate(self, x: Vector) -> Evaluation:
        """The exact figures of a design, which is solved only if it can be built."""
        return self._local_model(x)(x) if self._solve(x) else self._geometry(x, math.nan)

    def descend(
        self,
        record: Callable[[Vector], Point],
        x: Vector,
        is_fault: NDArray[np.bool_],
        budget: Budget,
        may_go_on: Callable[[], bool],
        earlier: BatchEnd | None,
    ) -> BatchEnd:
        """As `loop.descend`. `record` evaluates a trial exactly, and keeps it for the history."""
        if not self._solve(x):
            end = self._leave_faults(x, is_fault)
            if not self._solve(x := end.x):
                return end._replace(is_accepted=np.zeros((1, 0), bool), state=_FIRST_RADIUS)
        record(x)
        surrogate, coarse = self._surrogate, self._surrogate.coarse
        floor = _PRECISION
        if surrogate.has_samples:
            floor = _RECOIL_PRECISION if coarse else _PEAK_PRECISION
        floor = _ROUGH_PRECISION if self._space.is_rough else floor
        precision = max(_FORESIGHT * budget.precision, floor)
        inner = Budget(_INNER_STEPS, min(budget.precision, floor) / 10)
        radius = max(earlier.state, _DIFFERENCE) if earlier else _FIRST_RADIUS
        accepted = [True]
        is_trusted, is_retry, is_done = coarse is not None, False, False
        while len(accepted) <= budget.steps:
            if not is_trusted:  # a surrogate that has just foreseen well needs no new slopes
                self._difference(surrogate, x, _FRESH_RECOIL if coarse else min(_FRESH, radius))
            if coarse:
                self._difference(coarse, x, min(_FRESH, radius))
            model = self._local_model(x)
            window = np.clip([x[0] - radius, x[0] + radius], 0, 1)
            end = descend(_points_of(model), x, is_fault, inner, window=window)
            here, hoped = (np.asarray(model(y).point.levels)[0] for y in (x, end.x))
            prices = np.minimum(1.5 * end.duals[0, x.size :] + 1e-3, REQUIREMENT_PENALTY)
            merit, length = _merit(here, prices), abs(end.x - x).max()
            miss = self._targets.overshoots(here).max()
            promise = merit - _merit(hoped, prices)
            is_slight = promise < precision * (1 + _merit(hoped, prices) - hoped[0])
            is_landing = miss > MARGIN / 2 and self._targets.overshoots(hoped).max() < miss / 2
            is_settled = (is_slight and not is_landing) or radius < _LEAST_RADIUS
            is_beaten = length < 0.99 * radius and merit - 10 * promise > budget.incumbent
            if is_trusted and (is_settled or is_beaten):
                is_trusted = False
                continue
            # On a smooth goal, the last slight step still gains several digits.
            is_done, is_polished = is_settled, precision > _PRECISION or promise < inner.precision
            if is_beaten or (is_done and is_polished):
                break

            trial = jax.device_get(record(end.x))
            levels = trial.levels[0] if trial.is_usable[0] else np.full(here.shape, 1e300)
            # Levels are logarithms, so a surrogate that comes near a null promises without bound.
            gain = max(merit - _merit(levels, prices), -1.0)
            share = math.expm1(-gain) / math.expm1(-max(promise, 1e-15))
            accepted.append(
                share > 0 or (is_slight and self._targets.overshoots(levels).max() < miss / 2)
            )
            is_trusted = share > 0.5
            is_retry = not accepted[-1] and not is_retry  # the failed trial corrects the surrogate
            if accepted[-1]:
                x, radius = end.x, max(radius, 2 * length) if is_trusted else radius
            else:
                radius = length * (0.8 if is_retry else 0.35)
            if not may_go_on() or is_done:
                break
        flags = {"is_done": np.array([is_done]), "is_accepted": np.array([accepted])}
        return end._replace(x=x, state=radius, **flags)

    def _geometry(self, x: Vector, value: float = 1.0) -> Evaluation:
        """The evaluation with this value, and no slope, for every metric that takes a solve."""
        names = self._space.formulation.of_field
        values = {name: np.full(1, value) for name in names}
        slopes = {name: np.zeros((1, self._size)) for name in names}
        return jax.device_get(self._measure(x, Estimate(values, values, slopes)))

    def _solve(self, x: Vector, surrogate: Surrogate | None = None) -> bool:
        """Give the surrogate this design, if it can be built and its figures are finite."""
        found = self._geometry(x)
        design = self._space.design(self._cell, found.parameters[0])
        add = (surrogate or self._surrogate).add
        return bool(found.point.is_usable[0]) and add(x[0, : self._size], design)

    def _local_model(self, x: Vector) -> Callable[[Vector], Evaluation]:
        quadratic = jax.device_put(self._surrogate.about(x[0, : self._size]))
        softness = self._targets.softness
        program = estimate.executable(quadratic, x, softness)
        return lambda y: self._measure(y, program(quadratic, y, softness))

    def _difference(self, surrogate: Surrogate, x: Vector, reach: float) -> None:
        """Solve a neighbour along each variable, unless such slopes are known within `reach`."""
        if surrogate.distance_to_slopes(x[0, : self._size]) <= max(reach, _DIFFERENCE):
            return
        neighbours = []
        for step in _DIFFERENCE * np.eye(self._size, x.size):
            sides = (y for y in (x + step, x - step) if y.min() >= 0 and y.max() <= 1)
            solved = (y for y in sides if self._solve(y, surrogate))
            neighbours.append(next(solved, x)[0, : self._size])
        surrogate.mark_differenced(x[0, : self._size], neighbours)

    def _leave_faults(self, x: Vector, is_fault: NDArray[np.bool_]) -> BatchEnd:
        """Descend on the geometry alone, to the first design that can be built."""
        points: list[Point] = []

        def measure(y: Vector) -> Point:
            points.append(self._geometry(y).point)
            return points[-1]

        budget = Budget(_INNER_STEPS, _PRECISION)
        return descend(measure, x, is_fault, budget, lambda: not points[-1].is_usable[0])


def _points_of(model: Callable[[Vector], Evaluation]) -> Callable[[Vector], Point]:
    return lambda x: model(x).point


def _merit(levels: Vector, prices: Vector) -> float:
    return float(levels[0] + prices @ np.maximum(levels[1:], 0.0))
