"""Metrics as Chebyshev series over a box of a `TableSpace`, each with a margin for its error."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.scan.interpolated.space import TableSpace, reach_at
from halbax._magnet.design import Design
from halbax._metrics.record import Metric, Scaling
from halbax._metrics.table import find_metric
from halbax._numerics import chebyshev
from halbax._numerics.chebyshev import Floats
from halbax._numerics.elementary import log, power

_ROUNDING = 1e-11  # of a solve, against the largest value in the table
_UNKNOWN = 1e100  # the margin of a table that decides nothing


class Domain(NamedTuple):
    """A box of coordinates."""

    low: Floats
    high: Floats

    def nodes(self, space: TableSpace) -> list[Floats]:
        middles, halves = (self.high + self.low) / 2, (self.high - self.low) / 2
        sides = zip(middles, halves, space.counts, strict=True)
        return [middle + half * chebyshev.nodes(count) for middle, half, count in sides]


class ChebyshevTable(NamedTuple):
    """The series of each metric: of its square, if it is a modulus, which has a kink at a null."""

    domain: Domain
    coefficients: Floats  # (metrics, *counts)
    floors: Floats  # (metrics,): the least margin
    safety: float  # a factor on the margins
    powers: Floats  # (metrics,): of the power law that is taken out before a metric is fitted

    @classmethod
    def blank(cls, space: TableSpace) -> Self:
        sides, metrics = len(space.counts), len(space.metrics)
        domain = Domain(np.zeros(sides), np.ones(sides))
        floors = np.full(metrics, _UNKNOWN)
        return cls(domain, np.zeros((metrics, *space.counts)), floors, 1.0, np.zeros(metrics))

    @classmethod
    def fitted(
        cls,
        space: TableSpace,
        domain: Domain,
        values: Mapping[str, Floats],
        Br: float,
        safety: float,
    ) -> Self:
        """From the metrics at the nodes of the domain, which have this remanence."""
        table = cls.blank(space)._replace(domain=domain, safety=float(safety))
        grid = dict(zip(space.coordinates, np.ix_(*domain.nodes(space)), strict=True))
        for i, name in enumerate(space.metrics):
            metric, (follows_Br, _, trend) = _declared(name)
            value = values[name].reshape(space.counts) / (Br if follows_Br else 1)
            if not np.isfinite(value).all():
                continue
            if trend in grid:
                logs = np.log(reach_at(grid["gap"])) if trend == "gap" else grid["size"]
                table.powers[i] = _slope(value, np.broadcast_to(logs, value.shape))
                value = value * np.exp(-table.powers[i] * logs)
            value = value**2 if metric.is_norm else value
            table.coefficients[i] = chebyshev.fit(value)
            table.floors[i] = _ROUNDING * abs(value).max()
        return table

    def roughness(self, space: TableSpace) -> Floats:
        """For each coordinate, the largest relative error that it makes in any metric."""

        def along(axis: int, name: str, series: Floats) -> float:
            sizes = np.moveaxis(abs(series), axis, 0).reshape(series.shape[axis], -1).sum(axis=1)
            is_smooth = not find_metric(name).is_peak
            error = chebyshev.truncation_error(sizes, len(sizes), is_smooth=is_smooth)
            return error / max(sizes.max(), 1e-300)

        pairs = list(zip(space.metrics, self.coefficients, strict=True))
        return np.array([max(along(i, *pair) for pair in pairs) for i in range(len(space.counts))])

    def enclose(
        self, space: TableSpace, design: Design
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """On a device: each metric's estimate, and how far the exact value may lie from it."""
        low, high = self.domain
        points = [
            (2 * x - (low[i] + high[i])) * (1 / jnp.maximum(high[i] - low[i], _ROUNDING))
            for i, x in enumerate(space.place(design))
        ]
        values, margins = {}, {}
        for i, name in enumerate(space.metrics):
            metric, (follows_Br, length_power, trend) = _declared(name)
            coefficients = jnp.asarray(self.coefficients[i])
            value, error = chebyshev.series(coefficients, points, is_smooth=not metric.is_peak)
            margin = self.safety * (error + self.floors[i])
            if metric.is_norm:
                least, most = (
                    jnp.sqrt(jnp.maximum(x, 0)) for x in (value - margin, value + margin)
                )
                value, margin = (most + least) / 2, (most - least) / 2
            scale, size = design.Br if follows_Br else 1.0, getattr(design, space.anchor)
            if length_power:
                scale = scale * power(size, length_power(design.k))
            if trend == "size":
                scale = scale * power(size, self.powers[i])
            elif trend == "gap" and design.R is not None:
                reach = log(design.R) - log(design.corner_radius)
                scale = scale * jnp.exp(self.powers[i] * reach)
            values[name], margins[name] = scale * value, scale * margin
        return values, margins


def _declared(name: str) -> tuple[Metric, Scaling]:
    metric = find_metric(name)
    assert metric.scaling is not None
    return metric, metric.scaling


def _slope(value: Floats, logs: Floats) -> float:
    """The exponent of a power law through the largest values at either end."""
    low, high = logs.min(), logs.max()
    first, last = value[logs == low].max(), value[logs == high].max()
    is_known = first > 0 and last > 0 and high - low > 1e-6
    return float(np.log(last / first) / (high - low)) if is_known else 0.0
