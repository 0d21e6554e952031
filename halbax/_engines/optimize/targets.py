"""Turn a goal into the rows of weights, limits and scales that the solvers work on."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from halbax._engines.optimize.descent import MARGIN
from halbax._engines.optimize.problem import Targets
from halbax._metrics.table import find_metric
from halbax._study.goal import Goal, Requirement
from halbax._units import LENGTH

Vector = NDArray[np.float64]

_ALWAYS_LOGARITHMIC = 1e-200  # a scale below every value that matters
# Other verbs cut a series off elsewhere, which may move a metric by this share.
SERIES_MARGIN = 2e-7
ROUGH_MARGIN = 1e-3  # below the error of a can's elements, and so wide that a step lands within it
_CEILING_TOLERANCE = 1e-7  # in level


def goal_metrics(goal: Goal, *, has_objective: bool) -> tuple[str, ...]:
    """The metrics that the search needs. The user's objective replaces those of the costs."""
    required = tuple(dict.fromkeys(requirement.name for requirement in goal.requirements))
    return required if has_objective else goal.names


class Criteria:
    """The costs and the requirements of a goal, as weights on its values.

    The values are the goal's metrics, and then the user's objective, if that replaces the costs.
    """

    def __init__(self, goal: Goal, *, has_objective: bool, margin: float) -> None:
        """`margin` is how far inside a limit on a metric of the field to aim, in level."""
        self.requirements = goal.requirements
        self.metrics = goal_metrics(goal, has_objective=has_objective)
        self._field_margin = margin
        self.has_objective = has_objective
        self.is_smoothed = any(find_metric(name).samples for name in self.metrics)
        self.sign = 1 if has_objective else goal.terms[0].sign  # the first cost over the objective
        unit = np.eye(len(self.metrics) + has_objective)
        self._unit = dict(zip(self.metrics, unit, strict=False))
        if has_objective:
            self.costs = unit[-1:]
        else:
            self.costs = np.array(goal.costs(self._unit))  # the costs are linear in the values

    def is_one_signed(self, cost: int) -> bool:
        """Whether a cost is known to keep away from zero, so that its logarithm is smooth."""
        weights = self.costs[cost]
        if self.has_objective or weights.min() < 0 < weights.max():
            return False
        return not any(
            find_metric(n).can_vanish for n, w in zip(self.metrics, weights, strict=True) if w
        )

    def cost_scale(self, cost: int, sample: Vector) -> float:
        """The scale of a cost that takes the values in `sample`."""
        sizes = np.abs(sample[sample != 0])
        if self.is_one_signed(cost) or not sizes.size:
            return _ALWAYS_LOGARITHMIC if self.is_one_signed(cost) else 1.0
        if sample.min() < 0 < sample.max():
            return float(np.median(sizes))
        # A harmonic is best seen as the cusp that it is. The user's function may span decades.
        return float(sizes.min()) * (1e-6 if self.has_objective else 1.0)

    def targets(self, cost: int, scale: float, ceilings: Sequence[float], size: float) -> Targets:
        """Minimise one cost, with each cost of a front under its ceiling.

        `size` is a typical length of the design.
        """
        rows = [(self.costs[cost], 0.0, scale, 0.0)]
        for requirement in self.requirements:
            weights = requirement.sign * self._unit[requirement.name]
            limit_scale = _limit_scale(requirement.name, requirement.limit, size)
            margin = self._margin(requirement, limit_scale)
            rows.append((weights, requirement.sign * requirement.limit, limit_scale, margin))
        for weights, ceiling in zip(self.costs, ceilings, strict=False):
            name = self.metrics[np.flatnonzero(weights)[0]]
            rows.append((weights, ceiling, _limit_scale(name, ceiling, size), 0.0))
        return Targets(*map(np.array, zip(*rows, strict=True)))

    def are_met(self, values: Vector, levels: Vector) -> NDArray[np.bool_]:
        """Which designs meet the requirements, as every verb judges them, and the ceilings."""
        named = dict(zip(self.metrics, values.T, strict=False))
        is_under = np.all(levels[:, 1 + len(self.requirements) :] <= _CEILING_TOLERANCE, axis=1)
        return np.all([is_under, *(r.is_met(named) for r in self.requirements)], axis=0)

    def _margin(self, requirement: Requirement, scale: float) -> float:
        """How far inside to aim: never beyond the middle of a band, which an equality closes."""
        margin = MARGIN if find_metric(requirement.name).of_dimensions else self._field_margin
        gaps = [
            abs(other.limit - requirement.limit) / (scale + abs(requirement.limit))
            for other in self.requirements
            if (other.name, other.sign) == (requirement.name, -requirement.sign)
        ]
        return min([margin, *(gap / 2 for gap in gaps)])


def _limit_scale(name: str, limit: float, size: float) -> float:
    if limit == 0 or math.isinf(limit):
        return size if find_metric(name).kind is LENGTH else 1e-3
    return abs(limit) * (1.0 if find_metric(name).can_vanish else 1e-6)
