"""What `sort` and `trim` are asked to do, and the full model's verdict on what they find."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from halbax._engines.response.gauges import gauge_of, has_gauge
from halbax._engines.response.layout import Layout
from halbax._engines.response.outcome import Check
from halbax._engines.response.probe import Reading
from halbax._errors import Caution, HalbaxWarning, InputError, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.blocks import Blocks
from halbax._magnet.values import batch_shape, materials_of
from halbax._metrics.cautions import cautions
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.finite_cautions import of_work
from halbax._metrics.table import check_applies, kind_of
from halbax._study.cautions import study_cautions
from halbax._study.goal import Goal, Term
from halbax._study.study import Study
from halbax._units import NUMBER

# These change with the blocks too, but no gauge follows them. All other names are the drawing's.
OF_CORNERS = ("clearance", "outer_radius")
UNGAUGED = (*OF_CORNERS, "demagnetised_share")


def one_magnet(study: object, verb: str) -> Magnet:
    """The one concrete magnet with blocks that a verb was given."""
    magnet = study.design if isinstance(study, Study) else study
    if not isinstance(magnet, Magnet):
        raise InputError(
            f"{verb} takes a halbax.Study, Design, Stack or Blocks, not a {type(study).__name__}. "
            "Read a study file with halbax.load."
        )
    if batch_shape(magnet) or any(map(is_traced, jax.tree.leaves(magnet))):
        raise InputError(
            f"{verb} takes one concrete design. For arrays of designs, or under a JAX transform, "
            'use halbax.metrics, which has "random_error".'
        )
    if any(getattr(part, "shape", None) == "continuous" for part in materials_of(magnet)):
        raise InputError(f"{verb} needs blocks, and a continuous ring has none. Use arcs.")
    return magnet


def cautions_of(study: object, magnet: Magnet, values: Mapping[str, float]) -> list[Caution]:
    """Those on a study, if it is one, and on a magnet with these metrics."""
    found = cautions(magnet, values)
    return study_cautions(study, found, as_built=True) if isinstance(study, Study) else found


def foretell(study: object, verb: str, solves: int) -> None:
    """Warn at the start if so many solves of the full model will take over a minute."""
    warn(of_work(one_magnet(study, verb), (), solves=solves))


@contextmanager
def quietly() -> Iterator[None]:
    """Work in float64, and hold back the cautions of each step. The result gives them once."""
    with jax.enable_x64(), warnings.catch_warnings():
        warnings.simplefilter("ignore", HalbaxWarning)
        yield


class Task:
    """A magnet as a `layout`, and the part of its study's goal that blocks can change.

    With `may_rest`, limits on errors are a goal by themselves, and `goal` then has no terms.
    """

    def __init__(self, study: object, verb: str, *, may_rest: bool) -> None:
        self.magnet = one_magnet(study, verb)
        self.layout = Layout.of(self.magnet)
        asked = study.plan.goal if isinstance(study, Study) else Goal((), False, ())
        if isinstance(study, Study) and study.plan.has_default_goal:
            asked = replace(asked, terms=())
        # A study's `columns` are those of its table of blocks, if it has one.
        plan = study.plan if isinstance(study, Study) else None
        self.columns = plan.columns if plan and not plan.blocks else None
        self._requirements = asked.requirements
        self._study, self.cautions = study, list[Caution]()
        self.notes = list[str]()  # how the input was understood

        gauged = tuple(r for r in asked.requirements if has_gauge(r.name))
        limited = [r.name for r in gauged if gauge_of(r.name).is_error]
        terms = self._terms(asked, verb)
        rests = may_rest and bool(limited) and not terms
        name = limited[0] if rests else self._default_metric()
        self._headline = Goal(
            terms or (Term(name, kind_of(name, self.layout.drawn.k), 1),), False, ()
        )
        self.goal = Goal(() if rests else self._headline.terms, False, gauged)
        for name in (*self.goal.names, "main_field"):
            check_applies(name, self.layout.drawn)

    def verdict(self, before: Mapping[str, float], built: Layout, after: Reading) -> dict[str, Any]:
        """The fields of an `Outcome`. `before` may hold the "objective" besides the metrics."""
        blocks, values = built.blocks.replace(), dict(after.metrics)  # the copy is checked
        others = dict.fromkeys(r.name for r in self._requirements if r.name not in values)
        for magnet, is_built in ((blocks, True), (self.magnet, False)):
            if names := tuple(name for name in others if (name in UNGAUGED) == is_built):
                values |= _floats(checked_metrics(magnet, names))
        first = self._headline.terms[0]
        return {
            "blocks": blocks,
            "layout": built,
            "goal": str(self._headline)
            if self.goal.terms
            else "the least change that meets the requirements",
            "metric": first.name if first.scale is None else "objective",
            "kind": first.kind if first.scale is None else NUMBER,
            "before": before["objective"]
            if "objective" in before
            else float(self.objective(before)),
            "after": float(self.objective(values)),
            "metrics_before": {name: x for name, x in before.items() if name != "objective"},
            "metrics": values,
            "requirements": tuple(
                Check(str(r), r.name, r.limit, values[r.name], bool(r.is_met(values)))
                for r in self._requirements
            ),
            "warnings": (*cautions_of(self._study, blocks, values), *self.cautions),
            "assumptions": (*self.notes, *self._guesses(), *assumptions(blocks)),
        }

    def outermost(self) -> float:
        """How far from the shield's axis the shield and the requirements let a corner be."""
        R = self.layout.drawn.R
        if R is None:
            caps = [r for r in self._requirements if r.name == "outer_radius" and r.sign > 0]
            return min([np.inf, *(r.limit for r in caps)])
        gaps = [r.limit for r in self._requirements if r.name == "clearance" and r.sign < 0]
        return float(R) - max([0.0, *gaps])

    def objective(self, values: Mapping[str, Any]) -> Any:
        """The figure that `before` and `after` give."""
        return self._headline.objective(values)

    def _guesses(self) -> list[str]:
        """A table does not say which blocks are bought cubes."""
        if not isinstance(self.magnet, Blocks):
            return []
        if bought := int(self.layout.is_bought.sum()):
            return [f"{bought} squares magnetised along an edge are taken as bought cubes."]
        return ["No block is taken as a bought cube: each is magnetised for its own slot."]

    def _default_metric(self) -> str:
        is_short_dipole = self.layout.lengths is not None and self.layout.main_order == 0
        return "inhomogeneity" if is_short_dipole else "total_error"

    def _terms(self, asked: Goal, verb: str) -> tuple[Term, ...]:
        if asked.is_pareto:
            raise InputError(
                f"{verb} finds one answer, and the goal is a Pareto front. Keep one name under "
                "minimize or maximize, and put limits on the others under require."
            )
        terms = asked.terms
        if idle := [term.name for term in terms if not has_gauge(term.name)]:
            self.cautions.append(
                Caution(
                    "idle-cost",
                    f"{verb} cannot work on {' or '.join(idle)}, and leaves that out of the "
                    "objective. Name a metric of the field, as in minimize = "
                    f'"{self._default_metric()}".',
                )
            )
        return tuple(term for term in terms if has_gauge(term.name))


def _floats(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in jax.device_get(values).items()}
