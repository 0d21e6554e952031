"""What `sort` and `trim` are asked to do, and the full model's verdict on what they find."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.geometry import geometric_value, is_geometric, outward_slope
from halbax._engines.response.probe import Probe, Reading, check_finite, check_main_order
from halbax._engines.response.result import Check
from halbax._engines.response.sampled import is_sampled, metrics_of
from halbax._errors import Caution, HalbaxWarning, InputError, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet, is_traced, shield_of
from halbax._magnet.parameters import plain
from halbax._magnet.values import batch_shape, has_blocks
from halbax._metrics.cautions import cautions, of_errors
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.finite_cautions import of_work
from halbax._metrics.table import check_applies, field_quality, find_metric, kind_of
from halbax._study.cautions import study_cautions
from halbax._study.goal import Goal, Term
from halbax._study.study import Study
from halbax._units import NUMBER

_UNLIKELY = 0.25  # well below the half that a magnet which is just on its limit has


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
    if not has_blocks(magnet):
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


class AssemblyTask:
    """A magnet as an `assembly`, and the part of its study's goal that blocks can change.

    With `may_rest`, limits on errors are a goal by themselves, and `goal` then has no terms.
    """

    def __init__(self, study: object, verb: str, *, may_rest: bool) -> None:
        self.magnet = one_magnet(study, verb)
        self.assembly = Assembly.of(self.magnet)
        asked = study.plan.goal if isinstance(study, Study) else Goal((), False, ())
        if isinstance(study, Study) and study.plan.has_default_goal:
            asked = replace(asked, terms=())
        # A study's `columns` are those of its table of blocks, if it has one.
        plan = study.plan if isinstance(study, Study) else None
        self.columns = plan.columns if plan and not plan.blocks else None
        self._requirements = asked.requirements
        self._study, self.cautions = study, list[Caution]()
        self.is_interrupted = False
        self.notes = list[str]()  # how the input was understood

        sampled = tuple(r for r in asked.requirements if is_sampled(r.name))
        limited = [r.name for r in sampled if find_metric(r.name).is_error]
        terms = self._terms(asked, verb)
        rests = may_rest and bool(limited) and not terms
        name = limited[0] if rests else field_quality(self.assembly.blocks)
        self._headline = Goal(terms or (Term(name, kind_of(name, self.magnet), 1),), False, ())
        self.goal = Goal(() if rests else self._headline.terms, False, sampled)
        check_main_order(self.magnet, self.goal.names)
        self.cautions += of_errors(self.magnet, self.goal.names)
        for name in (*self.goal.names, "main_field"):
            check_applies(name, self.assembly.blocks if plain(name) == name else self.magnet)

    def probe(self, blocks: Magnet, *, reads_vectors: bool = False) -> Probe:
        """What reads the goal's metrics of blocks in this magnet's slots."""
        return Probe(blocks, self.goal.names, drawn=self.magnet, reads_vectors=reads_vectors)

    def verdict(
        self, before: Mapping[str, float], built: Assembly, after: Reading
    ) -> dict[str, Any]:
        """The fields of an `AssemblyResult`. `before` may also hold the "objective"."""
        blocks, values = built.blocks.replace(), dict(after.metrics)  # the copy is checked
        others = dict.fromkeys(r.name for r in self._requirements if r.name not in values)
        for magnet, is_built in ((blocks, True), (self.magnet, False)):
            if names := tuple(name for name in others if _follows_blocks(name) == is_built):
                values |= _floats(checked_metrics(magnet, names))
        check_finite(values)
        first = self._headline.terms[0]
        return {
            "blocks": blocks,
            "layout": built,
            "interrupted": self.is_interrupted,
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

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """End the block at Ctrl-C, and go on with what it had found. A second one raises."""
        try:
            yield
        except KeyboardInterrupt:
            if self.is_interrupted:
                raise
            self.is_interrupted = True
            message = "The search was stopped early, and this is the best that it had found."
            self.cautions.append(Caution("stopped-early", message))

    def expected(self, reading: Reading, changes: np.ndarray) -> float:
        """The median objective if the readings may differ by any of `changes` (draws, K)."""
        values = jax.device_get(metrics_of(reading.meter(), reading.vector + changes, False))
        for r in self.goal.requirements:
            if r.is_met(reading.metrics) and (share := np.mean(r.is_met(values))) < _UNLIKELY:
                self.cautions.append(
                    Caution(
                        "unlikely-to-meet",
                        f"{r} is met as computed, but with the errors that were not measured only "
                        f"{100 * share:.0f} % of such magnets meet it. Measure more, or ease it.",
                    )
                )
        check_finite({"the expected objective": (median := np.median(self.objective(values)))})
        return float(median)

    def outermost(self) -> float:
        """How far from the shield's axis the shield and the requirements let a corner be."""
        blocks, shield = self.assembly.blocks, shield_of(self.magnet)
        radii = [float(shield.R) if shield else np.inf]
        for r in self._requirements:
            if (
                is_geometric(r.name)
                and r.sign * (slope := outward_slope(r.name, self.assembly)) > 0
            ):
                room = (r.limit - geometric_value(r.name, blocks)) / slope
                radii.append(float(blocks.corner_radius + room))
        return min(radii)

    def innermost(self) -> float:
        """How near the axis r_ref and the requirements let a block come."""
        limits = (r.limit for r in self._requirements if r.name == "bore_radius" and r.sign < 0)
        return max([float(self.assembly.blocks.r_ref), *limits])

    def objective(self, values: Mapping[str, Any]) -> Any:
        """The figure that `before` and `after` give."""
        return self._headline.objective(values)

    def _guesses(self) -> list[str]:
        """A table does not say which blocks are bought cubes."""
        if self.magnet.rings:
            return []
        if bought := int(self.assembly.is_bought.sum()):
            return [f"{bought} squares magnetised along an edge are taken as bought cubes."]
        return ["No block is taken as a bought cube: each is magnetised for its own slot."]

    def _terms(self, asked: Goal, verb: str) -> tuple[Term, ...]:
        if asked.is_pareto:
            raise InputError(
                f"{verb} finds one answer, and the goal is a Pareto front. Keep one name under "
                "minimize or maximize, and put limits on the others under require."
            )
        terms = asked.terms
        if idle := [term.name for term in terms if not is_sampled(term.name)]:
            self.cautions.append(
                Caution(
                    "idle-cost",
                    f"{verb} cannot work on {' or '.join(idle)}, and leaves that out of the "
                    "objective. Name a metric of the field, as in minimize = "
                    f'"{field_quality(self.assembly.blocks)}".',
                )
            )
        return tuple(term for term in terms if is_sampled(term.name))


def _follows_blocks(name: str) -> bool:
    """Blocks do not know their rings, so a ring's torque is that of the drawing."""
    return bool(find_metric(name).reads) and plain(name) == name


def _floats(values: Mapping[str, Any]) -> dict[str, float]:
    return {name: float(value) for name, value in jax.device_get(values).items()}
