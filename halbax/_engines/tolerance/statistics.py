"""Running sums over all rings, and the first rings in full."""

import math
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

from halbax._engines.tolerance.drawing import Drawing, kept_orders
from halbax._engines.tolerance.kernel import Sample
from halbax._engines.tolerance.result import PERCENTILES, RequirementYield
from halbax._physics.solved import UNITS
from halbax._study.goal import Requirement

_KEPT_RINGS = 100_000  # how many are stored, for percentiles and histograms


class RunningStatistics:
    """`fixed` holds the required metrics that every ring shares with the drawing."""

    def __init__(
        self, drawing: Drawing, requirements: tuple[Requirement, ...], fixed: Mapping[str, float]
    ) -> None:
        self._requirements, self._fixed = requirements, fixed
        self._met = {r: 0 for r in requirements if r.name in fixed or r.name in drawing.metrics}
        main_order, self._is_error = drawing.meter.main_order, drawing.is_error
        self._orders = kept_orders(main_order)
        self._drawn = UNITS * drawing.stated / abs(drawing.total[main_order])
        self._main_field = drawing.metrics["main_field"]
        self._rings = self._all_met = 0
        self._added_squares = np.zeros(self._drawn.size)
        self._main_moments = np.zeros(2)
        self._harmonics: list[np.ndarray] = []
        self._metrics: list[dict[str, np.ndarray]] = []

    def add(self, sample: Sample, counted: int) -> None:
        """The harmonics leave the device only while there is room for them."""
        room = min(_KEPT_RINGS - self._rings, counted)
        sample = jax.device_get(sample if room > 0 else sample._replace(harmonics=None))
        values = {name: np.asarray(x[:counted]) for name, x in sample.metrics.items()}
        meets_all = np.ones(counted, bool)
        for requirement in self._met:
            is_met = np.broadcast_to(requirement.is_met({**values, **self._fixed}), counted)
            self._met[requirement] += int(is_met.sum())
            meets_all &= is_met
        self._all_met += int(meets_all.sum())

        change = values["main_field"] - self._main_field
        self._main_moments += change.sum(), np.square(change).sum()
        self._added_squares += sample.added_squares
        if sample.harmonics is not None:
            b, a = map(np.asarray, sample.harmonics)
            self._harmonics.append(b[:room, : self._orders] + 1j * a[:room, : self._orders])
            self._metrics.append({name: x[:room].copy() for name, x in values.items()})
        self._rings += counted

    def fields(self) -> dict[str, Any]:
        """The fields of a `ToleranceResult` that come from the rings."""
        rings, harmonics = self._rings, np.concatenate(self._harmonics)
        variances = self._added_squares / rings
        mean, mean_square = (self._main_moments / rings).tolist()
        sizes = np.percentile(np.abs(harmonics.T, order="C"), PERCENTILES, axis=1)
        yields = {requirement: met / rings for requirement, met in self._met.items()}
        return {
            "samples": rings,
            "rms": np.sqrt(variances[: self._orders]),
            "random_error": math.sqrt(variances[self._is_error].sum()),
            "nominal": np.abs(self._drawn[: self._orders]),
            "percentiles": dict(zip(PERCENTILES, sizes, strict=True)),
            "main_field_mean": self._main_field + mean,
            "main_field_std": math.sqrt(max(mean_square - mean**2, 0) * rings / (rings - 1)),
            "yield_": self._all_met / rings if 0 < len(yields) == len(self._requirements) else None,
            "requirements": tuple(
                RequirementYield(str(r), r.name, r.limit, r.name not in self._fixed, yields.get(r))
                for r in self._requirements
            ),
            "harmonics": harmonics,
            "metrics": {n: np.concatenate([x[n] for x in self._metrics]) for n in self._metrics[0]},
        }
