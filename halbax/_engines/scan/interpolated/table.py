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
# Of a solve, against its own value: a direct one, where terms cancel, and one that iterates.
_NOISE, _RESIDUAL = 1e-8, 1e-7
_UNKNOWN = 1e100  # the margin of a table that decides nothing
_LEAST_OFFSET = 1e-12  # in SI: an ideal shield leaks nothing, which has no logarithm
_OFFSETS_TRIED = 8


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
    """The series of each metric, or of its square if it is a modulus, which has a kink at a null.

    Most are fitted as log(x + offset), so that their margins are relative.
    """

    domain: Domain
    coefficients: Floats  # (metrics, *counts); the rest are (metrics,)
    floors: Floats  # the least margin
    safety: Floats  # a factor on the margins
    powers: Floats  # of the power law that is taken out before a metric is fitted
    offsets: Floats

    @classmethod
    def blank(cls, space: TableSpace) -> Self:
        sides, metrics = len(space.counts), len(space.metrics)
        domain = Domain(np.zeros(sides), np.ones(sides))
        rest = (np.full(metrics, x) for x in (_UNKNOWN, 1.0, 0.0, _LEAST_OFFSET))
        return cls(domain, np.zeros((metrics, *space.counts)), *rest)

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
            is_logarithmic = _is_logarithmic(space, metric)
            if not np.isfinite(value).all() or (is_logarithmic and value.min() < 0):
                continue
            if _has_trend(space, scaling):
                reach = np.broadcast_to(reach_at(domain.nodes(space)[-1]), value.shape)
                table.powers[i] = _slope(value, np.log(reach))
                value = value * reach ** -table.powers[i]
            value = value**2 if metric.is_norm else value
            table.floors[i] = _ROUNDING * abs(value).max()
            if is_logarithmic:
                table.offsets[i] = _best_offset(value) if metric.is_norm else _LEAST_OFFSET
                table.floors[i], value = _noise(space), np.log(value + table.offsets[i])
            table.coefficients[i] = chebyshev.fit(value)
        return table

    @property
    def is_blank(self) -> bool:
        """Whether it has no estimate of some metric."""
        return bool(self.floors.max() >= _UNKNOWN)

    def roughness(self, space: TableSpace) -> Floats:
        """For each coordinate, the largest relative error that it makes in any metric."""

        def relative(metric: Metric, series: Floats) -> Floats:
            size = 1 if _is_logarithmic(space, metric) else max(abs(series).max(), 1e-300)
            return chebyshev.errors_by_axis(series, is_smooth=not metric.is_peak) / size

        return np.max(list(map(relative, map(find_metric, space.metrics), self.coefficients)), 0)

    def enclose(self, space: TableSpace, design: Design, place: list[Any]) -> dict[str, Enclosure]:
        """The metrics of an array of designs with this `place`, in NumPy or in JAX."""
        xp, (low, high) = namespace(*place), self.domain
        points = [
            (2 * x - (low[i] + high[i])) * (1 / xp.maximum(high[i] - low[i], _ROUNDING))
            for i, x in enumerate(place)
        ]
        found, has_trend = {}, [_has_trend(space, _declared(n)[1]) for n in space.metrics]
        log_reach = log(design.R) - log(design.corner_radius) if any(has_trend) else 0.0
        for i, name in enumerate(space.metrics):
            metric, scaling = _declared(name)
            coefficients = xp.asarray(self.coefficients[i])
            value, error = chebyshev.series(coefficients, points, is_smooth=not metric.is_peak)
            margin = self.safety[i] * (error + self.floors[i])
            if _is_logarithmic(space, metric):
                bounds = [xp.exp(value) * x - self.offsets[i] for x in _factors(margin)]
            else:
                margin = margin + self.safety[i] * _noise(space) * abs(value)
                bounds = [value - margin, value, value + margin]
            bounds = [xp.sqrt(xp.maximum(x, 0)) for x in bounds] if metric.is_norm else bounds
            exponent: Any = 0.0
            if scaling.length_power:
                exponent = scaling.length_power(design.k) * log(getattr(design, space.anchor))
            if has_trend[i]:
                exponent = exponent + self.powers[i] * log_reach
            scale = xp.exp(exponent) * (design.Br if scaling.follows_Br else 1.0)
            found[name] = Enclosure(*(scale * x for x in bounds))
        return found


def _factors(margin: Any) -> Enclosure:
    """On a value whose logarithm has this margin. One that is unknown leaves even its sign open."""
    xp, is_known = namespace(margin), margin < np.log(_UNKNOWN)
    above = xp.exp(xp.where(is_known, margin, np.log(_UNKNOWN)))
    return Enclosure(once(xp.where(is_known, 1 / above, -_UNKNOWN)), 1.0, once(above))


def _best_offset(squares: Floats) -> float:
    """The one that gives the least of these values the narrowest margin.

    It is never below that value, so a null between the nodes makes only a shallow dip.
    """
    least = max(squares.min(), _ROUNDING * squares.max(), 1e-300)

    def margin(offset: float) -> float:
        errors = chebyshev.errors_by_axis(chebyshev.fit(np.log(squares + offset)), is_smooth=True)
        return (least + offset) * np.expm1(min(errors.sum(), np.log(_UNKNOWN)))

    return min(np.geomspace(least, 10 * max(squares.max(), least), _OFFSETS_TRIED), key=margin)


def _noise(space: TableSpace) -> float:
    return _NOISE if space.is_fine else _RESIDUAL


def _declared(name: str) -> tuple[Metric, Scaling]:
    metric = find_metric(name)
    assert metric.scaling is not None
    return metric, metric.scaling


def _is_logarithmic(space: TableSpace, metric: Metric) -> bool:
    """Where nodes are many, they follow a square as it is, which is faster to sum."""
    return not space.is_fine if metric.is_norm else not metric.can_vanish


def _has_trend(space: TableSpace, scaling: Scaling) -> bool:
    return scaling.trend == space.coordinates[-1] == "gap"


def _slope(value: Floats, logs: Floats) -> float:
    """The exponent of a power law through the largest values at either end."""
    low, high = logs.min(), logs.max()
    first, last = value[logs == low].max(), value[logs == high].max()
    is_known = first > 0 and last > 0 and high - low > 1e-6
    return float(np.log(last / first) / (high - low)) if is_known else 0.0
