"""What a user should know about a study, whatever its result. Nothing here compiles."""

import math
import re
from collections.abc import Iterable, Iterator

from halbax._errors import Caution
from halbax._magnet.parameters import PARAMETERS, plain
from halbax._magnet.plausible import USUAL, Slip, Usual, extremes, slips
from halbax._magnet.values import materials_of
from halbax._metrics.cautions import RIGID_LEAKAGE
from halbax._study.plan import Plan
from halbax._study.study import Study
from halbax._study.vanishing import why_zero
from halbax._units import ANGLE, LENGTH

_STRONGEST = 6.0  # T, above any field that permanent magnets have made
_SIZE = Usual(-math.inf, 4.9, ("mm",))
_ERROR = Usual(2e-4, 1e4, remark='A bare number is in units of 1e-4: write "0.01 %" or "100 ppm".')
_HARMONIC = Usual(-2e4, 2e4, remark="A bare number is in units of 1e-4 of the main field.")
_USUAL_LIMITS = {
    "main_field": Usual(0.0, _STRONGEST, ("mT", "G")),
    "wall_flux": Usual(0.0, 2.5, ("kG", "mT", "G")),
    "stray_field": Usual(0.0, 0.2, ("G", "mT")),
    "demagnetised_share": Usual(0.0, 0.99, ("%",), 'It is a share of one: write "5 %" or 0.05.'),
    "inhomogeneity": Usual(0.0, 0.99, ("ppm",)),
    **dict.fromkeys(("outer_radius", "effective_length"), _SIZE),
    "clearance": Usual(-math.inf, 0.45, ("mm",)),
    **dict.fromkeys(("direct_error", "total_error", "random_error"), _ERROR),
    "image_error": _ERROR._replace(low=0.0),
    **dict.fromkeys(("magnet_area", "shield_area"), Usual(0.0, 9.0, ("mm2",))),
    "magnet_volume": Usual(0.0, 4.9, ("cm3",)),
    **dict.fromkeys(("magnet_mass", "shield_mass", "magnet_weight"), Usual(0.0, 5e4)),
}
_USUAL_TRIM = {"angle": (Usual(0.0, math.radians(50), ("deg",)), ANGLE)}
_USUAL_TRIM |= {"shift": (Usual(0.0, 0.05, ("mm",)), LENGTH)}
_OF_A_WALL = {"wall_flux", "stray_field", "shield_mass", "shield_area", "thickness"}


def study_cautions(
    study: Study, of_designs: Iterable[Caution] = (), *, as_built: bool = False
) -> list[Caution]:
    """The cautions on a study, and then those `of_designs` in its result that add to them.

    `as_built` says that the blocks have errors or corrections, which break the ring's symmetry.
    """
    plan = study.plan
    found = [*(plan.blocks.notes if plan.blocks else ())]
    for variant in plan.variants:
        found += slips(variant.corners)
    found += [*_of_limits(plan), *_of_empty_terms(plan, as_built), *_of_leakage(plan)]
    found += [message for message in of_designs if not isinstance(message, Slip)]
    return list(dict.fromkeys(found))


def _of_limits(plan: Plan) -> Iterator[Caution]:
    goal = plan.goal
    doubts = [
        _usual(r.name, plan).doubt(f"For {r.name}, the limit", r.limit, r.kind)
        for r in goal.requirements
        if r.limit != 0
    ]
    for term in goal.terms:
        if term.scale is not None and term.kind.needs_unit:
            usual = _usual(term.name, plan)._replace(low=0.0)
            doubts.append(usual.doubt(f"For {term.name}, the scale", abs(term.scale), term.kind))
    for name, (usual, kind) in _USUAL_TRIM.items():
        doubts.append(usual.doubt(f"trim.{name} =", getattr(plan.trim, name), kind))
    return filter(None, doubts)


def _usual(name: str, plan: Plan) -> Usual:
    if name in PARAMETERS:
        return USUAL[plain(name)]
    if re.fullmatch(r"(b|a|harmonic)[0-9]+", name):
        return _HARMONIC
    magnet = plan.variants[0].corners
    if name.endswith("strength") and isinstance(magnet.k, int) and magnet.k < 20:
        bore = min(extremes(getattr(part, "r_i", part.r_ref))[0] for part in materials_of(magnet))
        most = _STRONGEST / max(bore, 1e-4) ** (magnet.k - 2)
        if name == "strength":
            return Usual(0.0, most, ("mT", "G") if magnet.k == 2 else ())
        return Usual(0.0, most * USUAL["length"].high)
    return _USUAL_LIMITS.get(name, Usual(-math.inf, math.inf))


def _of_empty_terms(plan: Plan, as_built: bool) -> Iterator[Caution]:
    for name in plan.goal.names:
        is_asked = not plan.has_default_goal or name != plan.goal.terms[0].name
        may_vanish = not as_built or name in ("image_error", "stray_field")
        if may_vanish and (is_asked or plan.varying) and (reason := why_zero(name, plan.variants)):
            yield Caution(
                "always-zero",
                f"{name} is zero for every design, so it decides nothing in the goal: {reason}.",
            )


def _of_leakage(plan: Plan) -> Iterator[Caution]:
    named = {*plan.goal.names, *plan.varying}
    for model in (variant.base.model for variant in plan.variants):
        decided = {"real": _OF_A_WALL, "none": {"stray_field"}}.get(model.shield, set())
        if model.magnets == "rigid" and decided & named:
            yield RIGID_LEAKAGE
