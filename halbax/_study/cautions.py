"""What a user should know about a study, whatever its result. Nothing here compiles."""

import math
from collections.abc import Iterable, Iterator

from halbax._errors import Caution
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.plausible import ParameterCaution, Usual, parameter_cautions
from halbax._metrics.cautions import RIGID_LEAKAGE
from halbax._metrics.conditions import cancelled, lacks_order
from halbax._metrics.table import find_metric, sources_of
from halbax._study.plan import Plan
from halbax._study.shielding import of_endless_shield
from halbax._study.study import Study
from halbax._study.vanishing import why_zero
from halbax._units import ANGLE, LENGTH

_USUAL_TRIM = {"angle": (Usual(0.0, math.radians(50), ("deg",)), ANGLE)}
_USUAL_TRIM |= {"shift": (Usual(0.0, 0.05, ("mm",)), LENGTH)}


def study_cautions(
    study: Study, of_designs: Iterable[Caution] = (), *, as_built: bool = False
) -> list[Caution]:
    """The cautions on a study, and then those `of_designs` in its result that add to them.

    `as_built` says that the blocks have errors or corrections, which break the ring's symmetry.
    """
    plan = study.plan
    found = [*(plan.blocks.notes if plan.blocks else ())]
    for variant in plan.variants:
        found += parameter_cautions(variant.corners)
    found += [
        *_of_limits(plan),
        *_of_empty_terms(plan, as_built),
        *_of_cancelling(plan),
        *_of_leakage(plan),
    ]
    found += of_endless_shield(plan)
    found += [message for message in of_designs if not isinstance(message, ParameterCaution)]
    return list(dict.fromkeys(found))


def _of_limits(plan: Plan) -> Iterator[Caution]:
    goal = plan.goal
    doubts = [
        _usual(r.name, plan).caution(f"For {r.name}, the limit", r.limit, r.kind)
        for r in goal.requirements
        if r.limit != 0
    ]
    for term in goal.terms:
        if term.scale is not None and term.kind.needs_unit:
            usual = _usual(term.name, plan)._replace(low=0.0)
            doubts.append(usual.caution(f"For {term.name}, the scale", abs(term.scale), term.kind))
    for name, (usual, kind) in _USUAL_TRIM.items():
        if (limit := getattr(plan.trim, name)) != math.pi:  # which is a free angle
            doubts.append(usual.caution(f"trim.{name} =", limit, kind))
    return filter(None, doubts)


def _usual(name: str, plan: Plan) -> Usual:
    usual = find_metric(name).usual
    return usual(plan.variants[0].corners) if callable(usual) else usual


def _of_empty_terms(plan: Plan, as_built: bool) -> Iterator[Caution]:
    for name in plan.goal.names:
        is_asked = not plan.has_default_goal or name != plan.goal.terms[0].name
        may_vanish = not (as_built and find_metric(name).order)
        if may_vanish and (is_asked or plan.varying) and (reason := why_zero(name, plan.variants)):
            yield Caution(
                "always-zero",
                f"{name} is zero for every design, so it decides nothing in the goal: {reason}.",
            )


def _of_cancelling(plan: Plan) -> Iterator[Caution]:
    """A search learns only that such designs have no number, and not why."""
    if plan.varying and any(find_metric(name).can_cancel for name in plan.goal.names):
        for stack in (variant.base for variant in plan.variants if len(variant.base.rings) > 1):
            if lacks_order(stack, int(stack.k) - 1):
                yield cancelled(stack)


def _of_leakage(plan: Plan) -> Iterator[Caution]:
    """Whether the study sizes a shield on the leakage of rigid magnets."""
    names = [*plan.goal.names, *filter(PARAMETERS.__contains__, plan.varying)]
    is_of_wall = any({"thickness", "shield_density"} & {*find_metric(n).needs} for n in names)
    is_of_stray = "stray" in sources_of(names)
    decides = dict.fromkeys(("real", "saturating"), is_of_wall or is_of_stray)
    decides["none"] = is_of_stray
    for model in (variant.base.model for variant in plan.variants):
        if model.magnets == "rigid" and decides.get(model.shield):
            yield RIGID_LEAKAGE
