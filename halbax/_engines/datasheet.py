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
from halbax._metrics.forces import staged_forces
from halbax._metrics.homogeneity import homogeneity, terms_table
from halbax._metrics.metrics import Metrics
from halbax._metrics.multipoles import check_orders, staged_multipoles
from halbax._metrics.rings import part_metrics
from halbax._metrics.staged import Staged
from halbax._metrics.table import MAX_ORDERS, all_metrics, find_metric, kind_of
from halbax._physics.discretisation import Discretisation
from halbax._physics.parts import part_of
from halbax._study.cautions import study_cautions
from halbax._study.shielding import of_no_shield
from halbax._study.study import Study
from halbax._tables import Displayed, Section, Table
from halbax._units import shown

_OF_EACH_RING = ("strength", "integrated_strength", "total_error", "worst_harmonic")
_ROUNDING = 1e-9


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
        plan = Discretisation.of(magnet)
        staged = Staged(magnet, plan.with_blocks(magnet) if "largest_force" in unique else plan)
        self._forces = staged_forces(staged) if "largest_force" in unique else None
        known = {"largest_force": self._forces.summary()["largest_force"]} if self._forces else {}
        known |= staged_metrics(staged, [name for name in unique if name not in known])
        values: dict[str, Any] = {name: float(known[name]) for name in unique}
        self._rings = _ring_figures(staged, is_cancelled=math.isnan(values["total_error"]))
        self._homogeneity = None
        if math.isfinite(values.get("inhomogeneity", math.nan) + values["total_error"]):
            self._homogeneity = homogeneity(magnet)
        self._multipoles = rigid = jax.device_get(staged_multipoles(staged, orders))
        if magnet.model.magnets != "rigid":
            rigid = jax.device_get(staged_multipoles(Staged(with_rigid_magnets(magnet)), orders))
        self._metrics = Metrics(values, magnet.model, tuple(map(study.plan.kind, unique)))
        self._causes = causes_of(self._multipoles, rigid, magnet.main_orders or ())
        self._design = with_values(magnet, r_stray=float(magnet.r_stray))
        values |= {name: getattr(magnet, name) for name in goal.names if name in PARAMETERS}
        self._checks = [(r, values[r.name], bool(r.is_met(values))) for r in goal.requirements]
        of_values = cautions(magnet, self._metrics, goal.names)
        of_values += of_no_shield(goal, magnet, self._metrics)
        self.warnings = list(dict.fromkeys([*self.warnings, *of_values]))
        warn(self.warnings)

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON in SI. Complex numbers are pairs, and lists run over m."""
        poles = self._multipoles
        by_order = {
            name: np.column_stack([getattr(poles, name).real, getattr(poles, name).imag]).tolist()
            for name in ("direct", "image", "total")
        }
        for name in ("normal", "skew", "b", "a"):
            by_order[name] = list(map(_or_none, getattr(poles, name).tolist()))
        design = self._design.to_dict() if self._design.single_ring else row_of(self._design)
        return {
            "design": {name: np.asarray(value).tolist() for name, value in design.items()},
            "model": self.design.model._asdict(),
            "assumptions": assumptions(self.design),
            "metrics": {name: _or_none(value) for name, value in self._metrics.items()},
            "rings": [{name: _or_none(x) for name, x in ring.items()} for ring in self._rings],
            "forces": self._forces and self._forces.summary(),
            "solid_harmonics": self._homogeneity and self._homogeneity.terms(),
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
        if self.design.aligned:
            sections.append("The errors above are after alignment, and the multipoles before it.")
        if self._rings:
            sections.append(self._rings_table())
        if self._causes:
            sections.append(causes_table(self._causes))
        if self._homogeneity:
            sections.append(terms_table({"ppm": self._homogeneity}))
        if self._forces:
            sections += self._forces.sections()
        if self._checks:
            rows = [
                (str(requirement), shown(value, requirement.kind), "met" if is_met else "MISSED")
                for requirement, value, is_met in self._checks
            ]
            sections.append(Table("Requirements", ("requirement", "value", ""), rows, 1))
        return [*sections, *notes]

    def _rings_table(self) -> Table:
        names = list(dict.fromkeys(name for ring in self._rings for name in ring))
        rows = [
            [name, *(self._cell(index, name) for index in range(len(self._rings)))]
            for name in names
        ]
        title = "Each ring's part, with errors against its own main order"
        return Table(title, ("metric", *(x[:-1] for x in self.design.prefixes)), rows, 1)

    def _cell(self, index: int, name: str) -> str:
        value = self._rings[index].get(name)
        kind = kind_of(self.design.prefixes[index] + name, self.design)
        return "" if value is None else shown(value, kind)


def _ring_figures(staged: Staged, *, is_cancelled: bool) -> list[dict[str, float]]:
    """Where the rings are magnets in their own right, unlike those of one dipole."""
    magnet, counts, found = staged.as_given, staged.discretisation.counts, []
    rings = magnet.rings
    if len(rings) < 2 or not (is_cancelled or any(ring.k > 2 for ring in rings)):
        return []
    names = [name for name in _OF_EACH_RING if find_metric(name).applies_to(magnet)]
    for index, ring in enumerate(rings):
        signed = f"normal{ring.k - 1}", f"skew{ring.k - 1}"
        own = part_metrics(staged, part_of(magnet, counts, index), [*names, *signed])
        residue = _ROUNDING * max(abs(own[name]) for name in signed)
        found.append(own | {name: 0.0 for name in signed if abs(own[name]) < residue})
    return found


def _or_none(value: Any) -> float | None:
    return float(value) if math.isfinite(value) else None
