"""How parameters combine: which need others, and which give way to others."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from halbax._errors import InputError
from halbax._magnet.materials import ROOM_TEMPERATURE, find_grade, relative_to_room
from halbax._magnet.parameters import RADII, RIGID, SHIELD_ENDS, extremes
from halbax._magnet.shapes import SHAPES
from halbax._numerics.ranks import aligned
from halbax._numerics.tracing import is_traced

IDEAL_CAN = (
    "An ideal shield is endless or closed. Give thickness and shield_material for a real one, or "
    "aperture = 0."
)
_REAL_SHIELD = "A real shield has both; an ideal one neither."
_SLOPE = 'Name a grade, such as grade = "N42SH", or give Br_slope = "-0.12 %/K".'
_RADIUS = "Give R, the inner radius of the shield."
_WALL = "Give the thickness of the shield's wall."
_ENDLESS = "A shield with ends cannot hold an endless magnet. Give the length of the blocks."
_NEEDS = [  # a parameter, the ones of which it needs one, and the fix
    ("thickness", ("R",), _RADIUS),
    ("thickness", ("mu_shield", "shield_material", "bh_curve"), _REAL_SHIELD),
    ("mu_shield", ("thickness",), _REAL_SHIELD),
    *((name, ("thickness",), _WALL) for name in ("shield_material", "bh_curve", "shield_density")),
    *((name, ("R",), _RADIUS) for name in ("sigma_shield", "shield_offset", *SHIELD_ENDS)),
    *((name, ("length",), _ENDLESS) for name in SHIELD_ENDS),
    ("aperture", SHIELD_ENDS, "An endless shield has no end caps."),
    ("z_stray", ("length",), "The surface round an endless magnet has no ends."),
    ("temperature", ("grade", "Br_slope"), _SLOPE),
    ("Br_temperature", ("grade", "Br_slope"), _SLOPE),
    ("mu_transverse", ("mu_magnet", "grade"), "Give the permeability along the easy axis too."),
    ("z", ("length",), "An endless magnet has no place along its axis."),
]
_RIVALS = [  # two parameters that say the same, and the fix
    (*SHIELD_ENDS, "Either fixes the other. Keep one of them."),
    ("bh_curve", "mu_shield", "Keep bh_curve for a wall that saturates, or else mu_shield."),
]
# Each radius as (inner, outer) weights: r_c = r_i/2 + r_o/2.
_WEIGHTS = {"r_i": (1.0, 0.0), "r_o": (0.0, 1.0), "side": (-1.0, 1.0), "r_c": (0.5, 0.5)}


def radius(name: str, given: Mapping[str, Any]) -> Any:
    """One of r_i, r_o, side and r_c, from the two that are given."""
    if name in given:
        return given[name]
    first, second = (other for other in RADII if other in given)
    (a, b), (c, d), (x, y) = _WEIGHTS[first], _WEIGHTS[second], _WEIGHTS[name]
    determinant = a * d - b * c
    one, other = aligned(given[first], given[second])
    return (x * d - y * c) / determinant * one + (a * y - b * x) / determinant * other


def merged(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`given` with `changes`, less what these displace. None removes a value.

    A radius in a new form keeps the side, and a new side keeps r_c if it was given, or else r_i.
    """
    kept = dict(given)
    old = [name for name in RADII if name in given and changes.get(name, name) is not None]
    new = [name for name in RADII if changes.get(name) is not None]
    if len(new) > 1:
        kept = {name: value for name, value in kept.items() if name not in RADII}
    elif len(old) == 2 and new and new[0] not in old:
        partner = "side" if new != ["side"] else "r_c" if "r_c" in old else "r_i"
        # A range of a study has no single value to keep. All three then stay, and are refused.
        if partner in old or all(_is_number(given[name]) for name in old):
            kept = {name: value for name, value in kept.items() if name not in RADII}
            kept[partner] = radius(partner, given)
    if isinstance(changes.get("mu_magnet"), str) and changes["mu_magnet"].lower() == RIGID:
        kept.pop("mu_transverse", None)
    if "length" in changes and changes["length"] is None:
        kept.pop("z", None)
    for one, other in (SHIELD_ENDS, SHIELD_ENDS[::-1]):
        if changes.get(one) is not None:
            kept.pop(other, None)
    return {name: value for name, value in (kept | dict(changes)).items() if value is not None}


def check_ring(given: Mapping[str, Any]) -> None:
    """Raise if a ring lacks a parameter, or has one without another that it needs."""
    radii = [name for name in RADII if name in given]
    if len(radii) > 2:
        raise InputError(
            f"{', '.join(radii[:-1])} and {radii[-1]} are all given, but any two of r_i, r_o, "
            "side = r_o - r_i and r_c = (r_i + r_o)/2 fix the ring. Keep two."
        )
    if len(radii) < 2:
        name = {"r_i": "r_o", "side": "r_c", "r_c": "side"}.get("".join(radii), "r_i")
        example = "10 mm" if name in ("r_i", "side") else "20 mm"
        raise InputError(
            f'{name} is missing. Give it, such as {name} = "{example}". Any two of r_i, r_o, side '
            "and r_c fix the ring."
        )
    for name, example in (("M", "8"), ("k", "2 for a dipole")):
        if name not in given and name not in SHAPES[given["shape"]].unused:
            raise InputError(f"{name} is missing. Give it, such as {name} = {example}.")
    check_partners(given)
    check_orders(given.get("main_orders", ()), [given])


def check_orders(orders: Sequence[int], rings: Sequence[Mapping[str, Any]]) -> None:
    """Raise if one of `main_orders` is that of none of the rings, in any design of an array."""
    ks = [ring["k"] for ring in rings]
    if not orders or any(map(is_traced, ks)):
        return
    made = np.stack(np.broadcast_arrays(*map(np.asarray, ks))) - 1
    for n in orders:
        if not (made == n).any(axis=0).all():
            listed = ", ".join(f"{order:g}" for order in np.unique(made))
            raise InputError(
                f"main_orders has n = {n}, which no ring makes: a ring makes n = k - 1, here "
                f"{listed}. Take it out, or add a ring with k = {n + 1}."
            )


def check_partners(given: Mapping[str, Any]) -> None:
    """Raise if a parameter is given without one that it needs."""
    for name, partners, fix in _NEEDS:
        if name in given and not any(partner in given for partner in partners):
            raise InputError(f"{name} needs {' or '.join(partners)}, which is missing. {fix}")
    _check_shield(given)
    if "Br_temperature" in given and not given.keys() & {"Br", "remanence"}:
        raise InputError(
            "Br_temperature says at what temperature Br was measured, and no Br is given. Give "
            "Br, or leave Br_temperature out: a grade's Br follows temperature by itself."
        )
    grade = find_grade(given)
    has_slope = "Br_slope" in given or not grade or grade.Br_per_kelvin
    for name in ("temperature", "Br_temperature"):
        value = given.get(name, ROOM_TEMPERATURE)
        if not has_slope and not (isinstance(value, float) and value == ROOM_TEMPERATURE):
            raise InputError(
                f"halbax has no slope of Br with temperature for {given['grade']}. Give Br_slope, "
                f"or leave {name} out, and give Br and Hcj at that temperature."
            )
        slopes, heats = extremes(given.get("Br_slope", 0.0)), extremes(value)
        if any(-math.inf < relative_to_room(s, t) <= 0 for s in slopes for t in heats):
            raise InputError(f"Br_slope leaves no remanence at this {name}. Check both.")


def _check_shield(given: Mapping[str, Any]) -> None:
    for one, other, fix in _RIVALS:
        if one in given and other in given:
            raise InputError(f"{one} and {other} are both given. {fix}")
    has_ends = bool(given.keys() & SHIELD_ENDS)
    if has_ends and not given.keys() & {"thickness", "aperture"}:
        raise InputError(f"This shield has ends, but no thickness and no caps. {IDEAL_CAN}")
    if "z_stray" in given and "R" in given and not has_ends:
        raise InputError(
            "z_stray closes the surface with discs, which would cut the endless shield. Give "
            "overhang or shield_length, or leave z_stray out."
        )


def _is_number(value: object) -> bool:
    return isinstance(value, float | int) or hasattr(value, "dtype")
