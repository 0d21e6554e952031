"""What a user should know about the shield that a goal sizes."""

from collections.abc import Iterator, Mapping
from typing import Any

import jax

from halbax._errors import Caution
from halbax._magnet.base import Magnet
from halbax._magnet.parameters import PARAMETERS, SHARED
from halbax._magnet.values import is_finite, with_values
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.table import find_metric
from halbax._study.goal import Goal
from halbax._study.plan import Plan
from halbax._units import FIELD, shown

_NOT_OF_THE_SHIELD = ("r_ref", "r_stray", "z_stray", "resolution", "main_orders", "aligned")
_RESOLVED = 0.02  # a smaller excess of the stray field may be the model's error


def of_endless_shield(plan: Plan) -> Iterator[Caution]:
    """Whether the goal asks of an endless tube what the ends of a real one decide."""
    names = [name for name in ("stray_field", "wall_flux") if name in plan.goal.names]
    for magnet in (variant.base for variant in plan.variants if names):
        if is_finite(magnet) and magnet.R is not None and magnet.shield_length is None:
            yield Caution(
                "endless-shield",
                f"The shield is endless here, but the ends of a real one decide "
                f"{' and '.join(names)}: a tube as long as the magnet can leak tens of times as "
                "much, and carry half as much flux again. Give overhang, and for caps, aperture.",
            )


def of_no_shield(goal: Goal, magnet: Magnet, values: Mapping[str, Any]) -> Iterator[Caution]:
    """Whether one magnet with these metrics would do as well with no shield. It takes a solve."""
    stray = values.get("stray_field")
    is_judged = "stray_field" in goal.names or magnet.shield_length is not None
    if stray is None or magnet.R is None or magnet.shield_offset is not None or not is_judged:
        return
    bare = _without_shield(magnet)
    unshielded = _metrics(bare, ["stray_field"])
    within, without = (shown(float(f"{x:.3g}"), FIELD) for x in (stray, *unshielded.values()))
    if stray > (1 + _RESOLVED) * unshielded["stray_field"]:
        yield Caution(
            "shield-leaks-more",
            f"The shield leaks more than none: stray_field is {within} with it, and {without} "
            "without. Give it more overhang, or end caps, or leave it out.",
        )
    limits = [r for r in goal.requirements if r.name == "stray_field"]
    if not limits or not all(r.is_met(unshielded) for r in limits):
        return
    others = [r for r in goal.requirements if r.name not in PARAMETERS and r not in limits]
    others = [r for r in others if find_metric(r.name).applies_to(bare)]
    found = _metrics(bare, [r.name for r in others])
    if all(r.is_met(found) for r in others):
        yield Caution(
            "shield-not-needed",
            f"These blocks meet the requirements with no shield: stray_field is then {without}. "
            "Leave the shield out, unless it is to keep other fields from the bore.",
        )


def _without_shield(magnet: Magnet) -> Magnet:
    """With its stray field on the same surface."""
    dropped = dict.fromkeys(name for name in SHARED if name not in _NOT_OF_THE_SHIELD)
    held = {name: getattr(magnet, name) for name in ("r_ref", "r_stray", "z_stray")}
    return with_values(magnet, **dropped | held)


def _metrics(magnet: Magnet, names: list[str]) -> dict[str, float]:
    with jax.enable_x64():
        found = checked_metrics(magnet, tuple(dict.fromkeys(names)))
    return {name: float(value) for name, value in found.items()}
