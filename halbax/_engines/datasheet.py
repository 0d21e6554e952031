"""All there is to say about one magnet: what `halbax show` prints."""

import math
from typing import Any

import jax
import numpy as np

from halbax._engines.causes import causes_of, causes_table, with_rigid_magnets
from halbax._errors import cautions_to_dict, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import row_of, with_values
from halbax._metrics.cautions import cautions
from halbax._metrics.evaluate import staged_metrics
from halbax._metrics.finite_cautions import accuracy_of, of_work
from halbax._metrics.metrics import Metrics
from halbax._metrics.multipoles import check_orders, staged_multipoles
from halbax._metrics.staged import Staged
from halbax._metrics.table import MAX_ORDERS, all_metrics, find_metric
from halbax._study.cautions import study_cautions
from halbax._study.study import Study
from halbax._tables import Displayed, Section, Table
from halbax._units import shown


class Datasheet(Displayed):
    """The parameters, metrics and multipoles of a study's one magnet, against its requirements."""

    def __init__(self, study: Study, orders: int | None) -> None:
        self.design = magnet = study.design
        goal = study.plan.goal
        blocks = int(magnet.single_ring.M or 0) if magnet.single_ring else 0
        if orders is None:  # reach the first error of each family
            orders = min(MAX_ORDERS, max(24, blocks + int(magnet.k or 2)))
        check_orders(orders)
        self.warnings = study_cautions(study)
        refusals = {name: find_metric(name).too_large(magnet) for name in all_metrics(magnet)}
        self.warnings += filter(None, refusals.values())
        # A goal that names such a metric keeps it, and is refused.
        names = [name for name, refusal in refusals.items() if not refusal]
        names += [name for name in goal.names if name not in PARAMETERS]
        unique = tuple(dict.fromkeys(names))
        warn(of_work(magnet, unique))
        staged = Staged(magnet)
        values: dict[str, Any] = {n: float(x) for n, x in staged_metrics(staged, unique).items()}
        self._multipoles = rigid = jax.device_get(staged_multipoles(staged, orders))
        if magnet.model.magnets != "rigid":
            rigid = jax.device_get(staged_multipoles(Staged(with_rigid_magnets(magnet)), orders))
        self._metrics = Metrics(values, magnet.model, tuple(map(study.plan.kind, unique)))
        self._causes = causes_of(self._multipoles, rigid)
        self._design = with_values(magnet, r_stray=float(magnet.r_stray))
        values |= {name: getattr(magnet, name) for name in goal.names if name in PARAMETERS}
        self._checks = [(r, values[r.name], bool(r.is_met(values))) for r in goal.requirements]
        of_values = cautions(magnet, self._metrics, goal.names)
        self.warnings = list(dict.fromkeys([*self.warnings, *of_values]))
        warn(self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON in SI. Complex numbers are pairs, and lists run over m."""
        poles = self._multipoles
        by_order = {
            name: np.column_stack([getattr(poles, name).real, getattr(poles, name).imag]).tolist()
            for name in ("direct", "image", "total")
        } | {name: getattr(poles, name).tolist() for name in ("normal", "skew", "b", "a")}
        design = self._design.to_dict() if self._design.single_ring else row_of(self._design)
        return {
            "design": {name: np.asarray(value).tolist() for name, value in design.items()},
            "model": self.design.model._asdict(),
            "assumptions": assumptions(self.design),
            "metrics": {n: x if math.isfinite(x) else None for n, x in self._metrics.items()},
            "discretisation": accuracy_of(self.design),
            "multipoles": by_order,
            "causes": self._causes,
            "requirements": {str(requirement): is_met for requirement, _, is_met in self._checks},
            **cautions_to_dict(self.warnings),
        }

    def sections(self) -> list[Section]:
        parts = self._design, self._metrics, self._multipoles
        notes = assumptions(self.design)  # they stand once, at the end
        sections: list[Section] = [x for part in parts for x in part.sections() if x not in notes]
        if self._causes:
            sections.append(causes_table(self._causes))
        if self._checks:
            rows = [
                (str(requirement), shown(value, requirement.kind), "met" if is_met else "MISSED")
                for requirement, value, is_met in self._checks
            ]
            sections.append(Table("Requirements", ("requirement", "value", ""), rows, 1))
        return [*sections, *notes]
