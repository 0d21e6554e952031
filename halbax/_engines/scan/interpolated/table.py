"""Metrics as Chebyshev series over a box of a `TableSpace`, each with a margin for its error."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np

from halbax._engines.scan.interpolated.space import TableSpace, log, reach_at
from halbax._magnet.design import Design
from halbax._metrics.record import Metric, Scaling
from halbax._metrics.table import find_metric
from halbax._numerics import chebyshev
from halbax._numerics.chebyshev import Floats, once
from halbax._numerics.outline import namespace

_ROUNDING = 1e-11  # of a series, against the largest value in the table
_NOISE = 1e-8  # of a solve, against its own value: an error is what is left of terms that cancel
_UNKNOWN = 1e100  # the margin of a table that decides nothing
_OFFSET = 1e-12  # in SI, added before a logarithm is taken: an ideal shield leaks nothing


class Domain(NamedTuple):
    """A box of coordinates."""

    low: Floats
    high: Floats

    @property
    def is_empty(self) -> bool:
        return not (self.low <= self.high + 1e-9).all()

    def nodes(self, space: TableSpace) -> list[Floats]:
        middles, halves = (self.high + self.low) / 2, (self.high - self.low) / 2
        sides = zip(middles, halves, space.counts, strict=True)
        return [middle + half * chebyshev.nodes(count) for middle, half, count in sides]


class Enclosure(NamedTuple):
    """A metric's estimate, and the bounds that its margin gives."""

    low: Any
    estimate: Any
    high: Any


class ChebyshevTable(NamedTuple):
    """The series of each metric.

    It is that of its square if it is a modulus, which has a kink at a null; or else that of its
    logarithm if it cannot vanish, so that its margin is relative.
    """

    domain: Domain
    coefficients: Floats  # (metrics, *counts)
    floors: Floats  # (metrics,): the least margin
    safety: Floats  # (metrics,): a factor on the margins
    powers: Floats  # (metrics,): of the power law that is taken out before a metric is fitted

    @classmethod
    def blank(cls, space: TableSpace) -> Self:
        sides, metrics = len(space.counts), len(space.metrics)
        domain = Domain(np.zeros(sides), np.ones(sides))
        floors, safety, powers = (np.full(metrics, x) for x in (_UNKNOWN, 1.0, 0.0))
        return cls(domain, np.zeros((metrics, *space.counts)), floors, safety, powers)

    @classmethod
    def fitted(
        cls,
        space: TableSpace,
        domain: Domain,
        values: Mapping[str, Floats],
        Br: float,
        safety: Floats,
    ) -> Self:
        """From the metrics at the nodes of the domain, which have this remanence."""
        table = cls.blank(space)._replace(domain=domain, safety=safety)
        for i, name in enumerate(space.metrics):
            metric, scaling = _declared(name)
            value = values[name].reshape(space.counts) / (Br if scaling.follows_Br else 1)
            if _has_trend(space, scaling):
                reach = np.broadcast_to(reach_at(domain.nodes(space)[-1]), value.shape)
                table.powers[i] = _slope(value, np.log(reach))
                value = value * reach ** -table.powers[i]
            if _is_logarithmic(metric):
                value = np.log(np.where(value >= 0, value + _OFFSET, np.nan))
            value = value**2 if metric.is_norm else value
            if np.isfinite(value).all():
                table.coefficients[i] = chebyshev.fit(value)
                table.floors[i] = (
                    _NOISE if _is_logarithmic(metric) else _ROUNDING * abs(value).max()
                )
        return table

    def roughness(self, space: TableSpace) -> Floats:
        """For each coordinate, the largest relative error that it makes in any metric."""

        def along(axis: int, name: str, series: Floats) -> float:
            sizes = np.moveaxis(abs(series), axis, 0).reshape(series.shape[axis], -1).sum(axis=1)
            metric = find_metric(name)
            error = chebyshev.truncation_error(sizes, len(sizes), is_smooth=not metric.is_peak)
            return error if _is_logarithmic(metric) else error / max(sizes.max(), 1e-300)

        pairs = list(zip(space.metrics, self.coefficients, strict=True))
        return np.array([max(along(i, *pair) for pair in pairs) for i in range(len(space.counts))])

    def enclose(self, space: TableSpace, design: Design, place: list[Any]) -> dict[str, Enclosure]:
        """The metrics of an array of designs with this `place`, in NumPy or in JAX."""
        xp, (low, high) = namespace(*place), self.domain
        points = [
            (2 * x - (low[i] + high[i])) * (1 / xp.maximum(high[i] - low[i], _ROUNDING))
            for i, x in enumerate(place)
        ]
        found = {}
        for i, name in enumerate(space.metrics):
            metric, scaling = _declared(name)
            coefficients = xp.asarray(self.coefficients[i])
            value, error = chebyshev.series(coefficients, points, is_smooth=not metric.is_peak)
            exponent: Any = 0.0
            if scaling.length_power:
                exponent = scaling.length_power(design.k) * log(getattr(design, space.anchor))
            if _has_trend(space, scaling):
                exponent = exponent + self.powers[i] * (log(design.R) - log(design.corner_radius))
            scale = xp.exp(exponent) * (design.Br if scaling.follows_Br else 1.0)
            error = error + self.floors[i] + (0 if _is_logarithmic(metric) else _NOISE * abs(value))
            bounds = _unfitted(metric, value, self.safety[i] * error)
            found[name] = Enclosure(*(scale * x for x in bounds))
        return found


def _unfitted(metric: Metric, value: Any, margin: Any) -> Enclosure:
    """From the sum of a metric's series, and the margin of that."""
    xp = namespace(value)
    if _is_logarithmic(metric):
        is_known = margin < np.log(_UNKNOWN)
        above = xp.exp(xp.where(is_known, margin, np.log(_UNKNOWN)))
        below = once(xp.where(is_known, 1 / above, -_UNKNOWN))
        estimate = xp.exp(value)
        return Enclosure(*(estimate * x - _OFFSET for x in (below, 1.0, once(above))))
    bounds = value - margin, value, value + margin
    return Enclosure(*(xp.sqrt(xp.maximum(x, 0)) if metric.is_norm else x for x in bounds))


def _declared(name: str) -> tuple[Metric, Scaling]:
    metric = find_metric(name)
    assert metric.scaling is not None
    return metric, metric.scaling


def _is_logarithmic(metric: Metric) -> bool:
    return not (metric.is_norm or metric.can_vanish)


def _has_trend(space: TableSpace, scaling: Scaling) -> bool:
    return scaling.trend == space.coordinates[-1] == "gap"


def _slope(value: Floats, logs: Floats) -> float:
    """The exponent of a power law through the largest values at either end."""
    low, high = logs.min(), logs.max()
    first, last = value[logs == low].max(), value[logs == high].max()
    is_known = first > 0 and last > 0 and high - low > 1e-6
    return float(np.log(last / first) / (high - low)) if is_known else 0.0
