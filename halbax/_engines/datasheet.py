"""All there is to say about one design: what `halbax show` prints."""

import math
from typing import Any

import jax
import numpy as np

from halbax._magnet.parameters import PARAMETERS
from halbax._metrics.cautions import cautions
from halbax._metrics.metrics import metrics
from halbax._metrics.multipoles import multipoles
from halbax._metrics.table import MAX_ORDERS, all_metrics
from halbax._study.study import Study
from halbax._tables import Displayed, Section, Table
from halbax._units import shown


class Datasheet(Displayed):
    """The parameters, metrics and multipoles of a study's one design, against its requirements."""

    def __init__(self, study: Study, orders: int | None) -> None:
        self.design = design = study.design
        if orders is None:  # reach the first error of each family
            orders = min(MAX_ORDERS, max(24, int((design.M or 0) + design.k)))
        self._multipoles = jax.device_get(multipoles(design, orders))
        named = [name for name in study.plan.goal.names if name not in PARAMETERS]
        self._metrics = jax.device_get(metrics(design, [*all_metrics(design), *named]))
        self._design = design.replace(r_stray=float(design.r_stray))
        values = self._design.to_dict() | {name: float(x) for name, x in self._metrics.items()}
        self._checks = [(r, values[r.name], r.is_met(values)) for r in study.plan.goal.requirements]

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON in SI. Complex numbers are pairs, and lists run over m."""
        poles = self._multipoles
        by_order = {
            name: np.column_stack([getattr(poles, name).real, getattr(poles, name).imag]).tolist()
            for name in ("direct", "image", "total")
        } | {name: getattr(poles, name).tolist() for name in ("normal", "skew", "b", "a")}
        return {
            "design": self._design.to_dict(),
            "model": self.design.model._asdict(),
            "metrics": {
                n: float(x) if math.isfinite(x) else None for n, x in self._metrics.items()
            },
            "multipoles": by_order,
            "requirements": {str(requirement): is_met for requirement, _, is_met in self._checks},
            "warnings": cautions(self.design, self._metrics),
        }

    def sections(self) -> list[Section]:
        sections = [
            *self._design.sections(),
            *self._metrics.sections(),
            *self._multipoles.sections(),
        ]
        if self._checks:
            rows = [
                (str(requirement), shown(value, requirement.kind), "met" if is_met else "MISSED")
                for requirement, value, is_met in self._checks
            ]
            sections.append(Table("Requirements", ("requirement", "value", ""), rows, 1))
        return sections
