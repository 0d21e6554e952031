"""Read one name or one value as a user typed it, or say what to write instead."""

import re
import reprlib
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from halbax._errors import InputError, unknown_name
from halbax._magnet.base import is_traced
from halbax._magnet.bh_curve import read_bh_curve
from halbax._magnet.materials import GRADES
from halbax._magnet.parameters import (
    CHOICES,
    K_HINT,
    NAMES,
    ORDER,
    PARAMETERS,
    RESOLUTION,
    RIGID,
    parameter_of,
    plain,
)
from halbax._numerics.tracing import concrete
from halbax._units import NUMBER, to_si

_POLES = ("dipole", "quadrupole", "sextupole", "octupole", "decapole", "dodecapole")
_OTHER_NAMES = {  # patterns of names that people reach for, and what to write
    r"(d|dia|diameter)_?(i|in|inner)|inner_?diameter|bore(_?diameter)?|id": (
        "Give r_i, which is a radius: half the inner diameter."
    ),
    r"(d|dia|diameter)_?(o|out|outer)|outer_?diameter|od": (
        "Give r_o, which is a radius: half the outer diameter."
    ),
    r"d|d_?(c|s|shield|ref)|diameter|shield_?diameter|dsv": (
        "halbax takes radii, not diameters: r_i, r_o or r_c for the ring, R for the shield, and "
        "r_ref for the good field."
    ),
    r"inner_?radius|r_?(in|inner)|bore_?radius": "The inner radius is r_i.",
    r"outer_?radius|r_?(out|outer)": "The outer radius of the ring is r_o.",
    r"shield_?radius|r_?(s|shield)": "The inner radius of the shield is R.",
    r"(can|tube)_?length|l_?(s|shield)": "The length of the shield is shield_length.",
    r"(end_?)?caps?|hole(_?radius)?": "Give aperture, the radius of the hole in each end cap.",
    r"b_?h(_?table)?": "The table of H and B is bh_curve.",
    r"rotation|rotate|roll": "Give turn, which turns a ring bodily about the axis.",
    r"n|segments|(n|num)_?(blocks|segments|magnets)": "The number of blocks is M.",
    r"p|poles|order|multipole": f"Give k. {K_HINT}",
    r"l|height|depth": "The size along z is length.",
    r"b_r|b_?rem|remanence": "The remanence is Br.",
    r"mu|mu_?r|permeability": "Give mu_magnet for the blocks, or mu_shield for the shield.",
    r"material": "Give grade for the blocks, or shield_material for the shield.",
    r"r|r_?i|r_?o": "Mind the case: R is the shield, r_i and r_o the magnet.",
    r"mirror|rings?(\d.*)?": "It belongs to a stack: write [[ring]] tables, or use hx.Stack.",
}


def check_name(name: object, known: Iterable[str] = NAMES) -> None:
    """Raise unless `name` is a parameter or a setting among those `known`."""
    if name not in (known := tuple(known)):
        fixes = (fix for form, fix in _OTHER_NAMES.items() if re.fullmatch(form, str(name), re.I))
        raise unknown_name("parameter", name, known, fix=next(fixes, ""))


def read_choice(name: str, value: object) -> str:
    """The word that the setting `name` takes, whatever its letter case, spaces and hyphens."""
    for word in CHOICES[name]:
        if isinstance(value, str) and _folded(word) == _folded(value):
            return word
    if plain(name) != "grade":
        raise unknown_name(name, value, CHOICES[name])
    listing = (
        f"{', '.join(word for word in GRADES if word[1:].isdigit())}, each bare or with M, H, SH, "
        f"UH or EH as in N42SH; or {', '.join(word for word in GRADES if word[0] != 'N')}. For "
        "another material, give Br, mu_magnet and mu_transverse"
    )
    fix = ""
    if typed := re.fullmatch(r"N(\d\d)([A-Z]*)", str(value).upper()):
        alike = [word for word in GRADES if word[0] == "N" and word[3:] == typed[2]]
        nearest = min(alike, key=lambda word: abs(int(word[1:3]) - int(typed[1])), default="")
        fix = nearest and f"Did you mean {nearest!r}?"
    raise unknown_name(name, value, GRADES, fix=fix, listing=listing)


def is_rigid(name: str, value: object) -> bool:
    """Whether this is mu_magnet = "rigid"."""
    return plain(name) == "mu_magnet" and isinstance(value, str) and _folded(value) == RIGID


def read_number(name: str, label: str, typed: object, *, bare_is_si: bool = False) -> float:
    """One value of the parameter `name` in SI, unchecked. `label` names it in a refusal."""
    if plain(name) == "k" and isinstance(typed, str) and _folded(typed) in _POLES:
        k = _POLES.index(_folded(typed)) + 2
        raise InputError(f'{label} = "{typed}" is not a number. Write {label} = {k}. {K_HINT}')
    return to_si(label, typed, PARAMETERS[name].kind, bare_is_si=bare_is_si)


def read_setting(name: str, value: object) -> Any:
    """Check a value that is no number to compute with, and return it in a hashable form."""
    if name in CHOICES:
        return read_choice(name, value)
    if name == "bh_curve":
        return read_bh_curve(value)
    if name == "main_orders":
        return _read_orders(value)
    if name == "resolution":
        RESOLUTION.check(name, number := to_si(name, value, NUMBER))
        return int(number)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} = {value!r} is not allowed. Write true or false, with no quotes.")
    return bool(value)


def read_parameter(name: str, value: Any, *, strict: bool = True, is_relaxed: bool = False) -> Any:
    """Check one argument, and return it as a setting, a float, or an array.

    Unless `strict`, a number may be one that the parameter does not allow.
    """
    if name not in PARAMETERS:
        return read_setting(name, value)
    if is_rigid(name, value):
        return RIGID
    if strict and name == "M" and not is_relaxed:
        _refuse_fraction(_plain_array(concrete(value)))
    if is_traced(value):
        return value
    if isinstance(value, str):
        value = read_number(name, name, value)
    if isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value))):
        return jnp.asarray(value)
    if (array := _plain_array(value)) is None:
        shown = reprlib.repr(value)
        raise InputError(f"{name} = {shown} is not a plain real number. Give numbers in SI.")
    if strict:
        parameter_of(name, is_relaxed=is_relaxed).check(name, array)
    return float(array) if array.ndim == 0 and array.dtype != np.float32 else array


def _refuse_fraction(M: Any) -> None:
    """Also under `jax.grad`, which knows its values, and where a NaN would not say why."""
    if M is not None and (fractions := M[np.floor(M) < M]).size:
        raise InputError(
            f"M = {fractions[0]:.12g} is not allowed. Give a whole number of blocks, or start from "
            "halbax.relaxed(design), whose M may be any real number."
        )


def _read_orders(value: Any) -> tuple[int, ...]:
    typed = value.tolist() if hasattr(value, "tolist") and not is_traced(value) else value
    listed = typed if isinstance(typed, list | tuple | range) else [typed]
    orders = [to_si("main_orders", order, NUMBER) for order in listed]
    ORDER.check("main_orders", orders)
    if not 0 < len(orders) == len(set(orders)):
        raise InputError(
            f"main_orders = {reprlib.repr(typed)} is not allowed. List each wanted order once, as "
            "[2, 1] for a quadrupole with a dipole."
        )
    return tuple(map(int, orders))


def _plain_array(value: Any) -> Any:
    if hasattr(value, "units") or hasattr(value, "unit"):
        return None
    try:
        array = np.asarray(value)
    except ValueError:  # a ragged list
        return None
    return array if array.dtype.kind in "iuf" else None


def _folded(word: str) -> str:
    return re.sub(r"[\s_-]", "", word).lower()
