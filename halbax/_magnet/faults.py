"""The table of reasons why a magnet cannot be built."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np

from halbax._magnet import collisions
from halbax._magnet.base import Magnet, outer_end, outer_radius, shield_of
from halbax._magnet.block_faults import shield_tolerance
from halbax._magnet.combination import IDEAL_CAN
from halbax._magnet.pairs import as_complex
from halbax._magnet.parameters import SHIELD_ENDS
from halbax._magnet.ring_values import DesignValues, overlap, ring_of, shape_of
from halbax._magnet.stack_values import StackValues
from halbax._numerics.elementary import Real
from halbax._numerics.outline import namespace
from halbax._units import LENGTH, shown


@dataclass(frozen=True)
class Fault:
    """One reason. It holds where `measure`, a relative excess, is positive."""

    summary: str
    measure: Callable[[Any], Real]
    describe: Callable[[Any], str]
    may_touch: bool = False  # whether an excess of zero, to rounding, can still be built
    can_occur: Callable[[Any], bool] = lambda magnet: bool(magnet.shapes)
    # In a stack, `measure` takes each ring, or takes the stack and gives one term or one a pair.
    scope: Literal["ring", "whole", "pairs"] = "ring"

    def terms(self, magnet: Magnet) -> Any:
        """The excess, with a last axis of smooth terms: one for each ring, or pair of rings."""
        if self.scope == "pairs":
            return self.measure(magnet)
        if self.scope == "ring":
            return magnet.over_parts(self.measure)
        excess = self.measure(magnet)
        return namespace(excess).asarray(excess)[..., None]

    def excess(self, magnet: Magnet) -> Real:
        """The excess, elementwise: in a stack, that of the worst ring or pair."""
        return self.terms(magnet).max(axis=-1) if any(magnet.prefixes) else self.measure(magnet)

    def places(self, magnet: Magnet) -> list[str]:
        """The ring or the pair of rings that each of `terms` stands for; "" for the whole."""
        names = [prefix.rstrip(".") for prefix in magnet.prefixes]
        if self.scope != "pairs":
            return names if self.scope == "ring" else [""]
        return [
            f"{names[one]} and {'its mirror image' if one == other else names[other]}"
            for one, other in zip(*collisions.ring_pairs(magnet), strict=True)
        ]

    def is_absent_in(self, magnet: Magnet) -> Any:
        """Where a magnet is free of the fault. NaN is never free."""
        excess = self.excess(magnet)
        return excess <= _rounding(excess) if self.may_touch else excess < 0

    def explain(self, magnet: Magnet) -> str:
        """The cause and the fix, for one concrete magnet that has this fault."""
        if self.scope != "ring" or not any(magnet.prefixes):
            return self.describe(magnet)
        worst = int(np.argmax(self.terms(magnet)))
        return f"{self.places(magnet)[worst]}: {self.describe(magnet.rings[worst])}"


def _mm(length: Real | None) -> str:
    return shown(float(np.asarray(length)), LENGTH)


def _rounding(value: Any) -> float:
    return max(1e-12, 8 * float(jnp.finfo(jnp.result_type(1.0, value)).eps))


def _lack_of_field(design: DesignValues) -> Real:
    factor: Any = abs(shape_of(design).main_field_factor(ring_of(design)))
    return namespace(factor, design.Br).where(design.Br > 0, _rounding(design.r_i) - factor, 1.0)


def _beyond_bore(magnet: Any) -> Real:
    if magnet.single_ring:
        return (magnet.r_ref - magnet.bore_radius) / magnet.r_i
    room = magnet.bore_radius
    if magnet.shield_offset is not None:
        to_shield = magnet.R - abs(as_complex(magnet.shield_offset))
        room = namespace(room, to_shield).minimum(room, to_shield)
    return 1 - room / magnet.r_ref


def _through_shield(magnet: Any) -> Real:
    slack = None if magnet.shapes else shield_tolerance(magnet)
    corner = magnet.corner_radius if slack is None else magnet.corner_radius - slack
    return (corner - magnet.R) * (1 / magnet.R)


def _hollow(magnet: Magnet) -> Real:
    shield = shield_of(magnet)
    assert shield is not None
    return shield.half_hollow


def _describe_cap(magnet: Any) -> str:
    return (
        f"An end cap cuts the blocks: they reach z = ±{_mm(magnet.end_distance)}, and the caps "
        f"start at ±{_mm(_hollow(magnet))}. Give a shield_length of at least "
        f"{_mm(magnet.shield_length - 2 * magnet.overhang)} or an overhang of at least 0, or leave "
        "aperture out for an open tube."
    )


def _to_cap(magnet: Any) -> Real:
    """From the centre to the nearest point of a cap."""
    return (_hollow(magnet) ** 2 + magnet.aperture**2) ** 0.5


def _describe_collision(stack: StackValues) -> str:
    worst = int(np.argmax(collisions.overlaps(stack)))
    first, second = (int(indices[worst]) for indices in collisions.ring_pairs(stack))

    def place(index: int) -> str:
        ring, sign = stack.rings[index], "±" * stack.mirrored[index]
        along = (
            "" if ring.length is None else f", {_mm(ring.length)} long at z = {sign}{_mm(ring.z)}"
        )
        return (
            f"ring{index + 1} (r from {_mm(ring.bore_radius)} to {_mm(ring.corner_radius)}{along})"
        )

    if first == second:
        return (
            f"{place(first)} collides with its own mirror image. Move it at least half its length "
            "from z = 0, or leave mirror out."
        )
    fix = "along z or in radius" if stack.length is not None else "in radius, or give length and z"
    return f"{place(first)} and {place(second)} collide. Move them apart {fix}."


# A design counts under the first fault that it has. Those that involve the shield come last, so
# that a scan counts the others once for all shield radii.
FAULTS = {
    "no_bore": Fault(
        "the side leaves no bore",
        lambda d: -d.r_i / (abs(d.r_i) + d.r_o),
        lambda d: (
            f"These radii give r_i = {_mm(d.r_i)}, so there is no bore. Make the ring thinner."
        ),
        can_occur=lambda m: any("r_i" not in ring.given for ring in m.rings),
    ),
    "r_o_not_above_r_i": Fault(
        "r_o is not above r_i",
        lambda d: (d.r_i - d.r_o) / d.r_i,
        lambda d: f"r_o = {_mm(d.r_o)} is not above r_i = {_mm(d.r_i)}. Raise r_o or lower r_i.",
    ),
    "too_few_to_relax": Fault(
        "a real M is not above 2k - 2",
        lambda d: (2 * d.k - 2) / d.M - 1,
        lambda d: (
            f"M = {d.M:g} is not above 2k - 2 = {2 * d.k - 2:g}, where the orders of the ring and "
            "of its image cross, so there is no smooth form in M. Use more blocks, or a whole M "
            "without halbax.relaxed."
        ),
        can_occur=lambda m: m.is_relaxed and m.given.get("M") is not None,
    ),
    "blocks_overlap": Fault(
        "the cubes overlap",
        overlap,
        lambda d: (
            f"M = {d.M} cubes of side r_o - r_i = {_mm(d.side)} overlap at "
            f"r_i = {_mm(d.r_i)}. Use fewer or smaller cubes, or a larger r_i."
        ),
        may_touch=True,
    ),
    "rings_collide": Fault(
        "rings collide",
        collisions.overlaps,
        _describe_collision,
        may_touch=True,
        can_occur=lambda m: m.mirrored != (False,),
        scope="pairs",
    ),
    "r_ref_outside_bore": Fault(
        "r_ref is outside the bore",
        _beyond_bore,
        lambda m: (
            f"r_ref = {_mm(m.r_ref)} is outside the bore, where multipoles do not describe the "
            f"field. Give an r_ref below {_mm(m.bore_radius)}."
        ),
        can_occur=lambda _: True,
    ),
    "no_main_field": Fault(
        "there is no main field",
        _lack_of_field,
        lambda d: (
            f"Br = {d.Br:g} T gives no main field. Give a positive remanence."
            if d.Br <= 0
            else f"M = {d.M} blocks with k = {d.k} have no main field: it cancels within each "
            "block. Use more blocks."
        ),
    ),
    "corners_through_shield": Fault(
        "corners pass through the shield",
        _through_shield,
        lambda m: (
            f"The corners of the blocks reach {_mm(m.corner_radius)}, through the shield at "
            f"R = {_mm(m.R)}. Raise R to clear them, or lower r_o."
        ),
        may_touch=True,
        can_occur=lambda m: "R" in m.given,
    ),
    "shield_too_short": Fault(
        "the shield has no hollow",
        lambda m: -_hollow(m) / m.R,
        lambda m: (
            f"A shield {_mm(m.shield_length)} long leaves no hollow between its ends. Raise "
            f"{'overhang' if 'overhang' in m.given else 'shield_length'}."
        ),
        can_occur=lambda m: bool(m.given.keys() & SHIELD_ENDS),
        scope="whole",
    ),
    "aperture_too_wide": Fault(
        "the aperture is as wide as the shield",
        lambda m: (m.aperture - m.R) / m.R,
        lambda m: (
            f"aperture = {_mm(m.aperture)} is not below R = {_mm(m.R)}, so it leaves no cap. It is "
            "the radius of the hole: give a smaller one, or leave it out for an open tube."
        ),
        can_occur=lambda m: "aperture" in m.given,
        scope="whole",
    ),
    "ideal_shield_open": Fault(
        "an ideal shield has holes",
        lambda m: namespace(m.aperture, m.R).where(m.aperture > 0, m.aperture / m.R, -1.0),
        lambda m: f"aperture = {_mm(m.aperture)} opens a shield that has no thickness. {IDEAL_CAN}",
        can_occur=lambda m: "aperture" in m.given and "thickness" not in m.given,
        scope="whole",
    ),
    "cap_cuts_blocks": Fault(
        "an end cap cuts the blocks",
        lambda m: (m.end_distance - _hollow(m)) / (m.R + m.end_distance),
        _describe_cap,
        may_touch=True,
        can_occur=lambda m: "aperture" in m.given,
    ),
    "r_ref_in_cap": Fault(
        "the sphere r_ref reaches an end cap",
        lambda m: 1 - _to_cap(m) / m.r_ref,
        lambda m: (
            f"The sphere r_ref = {_mm(m.r_ref)} reaches the end caps. Give an r_ref below "
            f"{_mm(_to_cap(m))}, a longer shield or a wider aperture."
        ),
        can_occur=lambda m: "aperture" in m.given,
        scope="whole",
    ),
    "r_stray_inside": Fault(
        "r_stray is inside the outer radius",
        lambda m: (outer_radius(m) - m.r_stray) * (1 / m.r_stray),
        lambda m: (
            f"r_stray = {_mm(m.r_stray)} is inside the outer radius. "
            f"Give an r_stray above {_mm(outer_radius(m))}."
        ),
        may_touch=True,
        can_occur=lambda m: "r_stray" in m.given,
        scope="whole",
    ),
    "z_stray_inside": Fault(
        "z_stray is inside the ends",
        lambda m: (outer_end(m) - m.z_stray) / m.z_stray,
        lambda m: (
            f"z_stray = {_mm(m.z_stray)} puts the discs inside the "
            f"{'magnet' if m.R is None else 'shield or the magnet'}. Give a z_stray above "
            f"{_mm(outer_end(m))}, or leave it out."
        ),
        may_touch=True,
        can_occur=lambda m: "z_stray" in m.given,
        scope="whole",
    ),
}
