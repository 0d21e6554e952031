"""A study's goal as one score of a vector of readings, for the searches of `sort` and `trim`."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.response.sampled import PEAKED, Meter, SampledModel
from halbax._metrics.record import Metric
from halbax._metrics.table import find_metric
from halbax._numerics.outline import namespace
from halbax._study.goal import Goal, Values

PENALTY = 100.0  # of a missed requirement, against the objective

_FIELD_SCALE = 0.01  # errors can be cancelled whole, but a field moves by about this share


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Merit:
    """Costs and excesses in numbers of order one. Every name in `goal` is one of the `meter`."""

    meter: Meter
    goal: Goal
    unit: float  # of the cost
    scales: tuple[float, ...]  # of each requirement's excess

    @classmethod
    def of(cls, meter: Meter, goal: Goal, typical: Mapping[str, float]) -> Self:
        """Scale by the limits, and by `typical` values of the metrics."""

        def scale(name: str, size: float) -> float:
            return abs(size) * (1.0 if find_metric(name).is_error else _FIELD_SCALE)

        unit = sum(scale(t.name, typical[t.name] / (t.scale or 1)) for t in goal.terms)
        scales = (scale(r.name, r.limit or typical[r.name]) or 1.0 for r in goal.requirements)
        return cls(meter, goal, unit or 1.0, tuple(scales))

    def cost(self, values: Values) -> Any:
        return self.goal.costs(values)[0] / self.unit if self.goal.terms else 0.0

    def excesses(self, values: Values) -> list[Any]:
        """For each requirement: positive where it is missed."""
        pairs = zip(self.goal.requirements, self.scales, strict=True)
        return [requirement.excess(values) / scale for requirement, scale in pairs]

    def score_of(self, values: Values) -> Any:
        """Less is better. Whatever meets every requirement comes before what does not."""
        pairs = zip(self.goal.requirements, self.excesses(values), strict=True)
        missed = sum(namespace(x).where(r.is_met(values), 0, 1 + x) for r, x in pairs)
        return self.cost(values) + PENALTY * missed

    def score(self, vector: Array, is_smooth: bool = False) -> Array:
        return self.score_of(self.meter.values(vector, is_smooth))

    def errors(self, vector: Array) -> Array:
        """The parts of all that the goal wants small, weighted. It may be empty."""
        weights = {
            term.name: 1 / (self.unit * (1.0 if term.scale is None else term.scale))
            for term in self.goal.terms
            if term.sign > 0
        }
        for requirement, scale in zip(self.goal.requirements, self.scales, strict=True):
            if requirement.sign > 0:
                # A loose limit is no reason to cancel an error, and a tight one is a strong one.
                weights[requirement.name] = weights.get(requirement.name, 0) + 0.03 / scale
        model, parts = self.meter.model(vector), [jnp.zeros(0)]
        for name, weight in weights.items():
            if find_metric(name).is_error:
                parts += [weight * part.ravel() for part in _residuals(find_metric(name), model)]
        return jnp.concatenate(parts)


def _residuals(metric: Metric, model: SampledModel) -> list[Array]:
    """Real arrays that are nearly linear in the readings, and about as large as the metric."""
    if parts := metric.components or metric.terms:
        terms = parts(model)
        return [terms.real, terms.imag] if jnp.iscomplexobj(terms) else [terms]
    if metric.is_peak and (sources := [x for x in metric.reads if x in PEAKED]):
        return [2 * x / len(x) ** 0.5 for x in map(model.residuals, sources)]
    assert metric.read is not None
    return [metric.read(model)]
