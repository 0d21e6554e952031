"""`[[tray]]`: the slots for shim cubes, as a ring or as a table."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from halbax._errors import InputError, unknown_name
from halbax._magnet.parameters import PARAMETERS, RADII, Parameter
from halbax._sheets.sheet import open_table
from halbax._study.entries import as_written, read_entry
from halbax._units import ANGLE, FIELD, LENGTH, NUMBER, to_si

Tray = dict[str, Any]  # values in SI; `slots` holds a list for each of its columns

ERRORS = ("sigma_Br", "sigma_angle", "sigma_position")
MATERIAL = ("Br", "grade", "Br_temperature", "Br_slope", "mu_magnet", "mu_transverse", *ERRORS)
_OF_A_RING = (*RADII, "M", "phi0", "z", "mirror", "length", "shape", "temperature", "psi", "k")
TRAY_KEYS = (*_OF_A_RING, *MATERIAL, "steps", "slots", "columns")
_COLUMNS = dict.fromkeys(("x", "y", "z", "side", "length"), LENGTH)
_COLUMNS |= {"Br": FIELD, "turn": ANGLE, "easy_axis": ANGLE}
_COUNTS = {
    name: Parameter(NUMBER, least, 360, includes_low=True, is_whole=True)
    for name, least in (("steps", 1), ("k", 0))
}


def read_trays(tables: object, folder: Path, *, bare_is_si: bool) -> tuple[Tray, ...]:
    """Check each [[tray]] by itself. The path of a table of slots is relative to `folder`."""
    if not isinstance(tables, list | tuple) or not all(isinstance(x, Mapping) for x in tables):
        raise InputError(
            "Start each tray with [[tray]], in double brackets. In Python, give a list of dicts."
        )
    trays = []
    for number, table in enumerate(tables, 1):
        try:
            trays.append(_read_tray(table, folder, bare_is_si))
        except InputError as error:
            raise InputError(f"Tray {number}: {error}") from None
    return tuple(trays)


def tray_as_written(tray: Tray) -> dict[str, Any]:
    """As a study file gives it, with any table of slots in it."""
    written = {n: x if n in ("slots", *_COUNTS) else as_written(n, x) for n, x in tray.items()}
    if "slots" in tray:
        written["slots"] = {f"{n}_{_COLUMNS[n].si}": x for n, x in tray["slots"].items()}
    return written


def check_without_magnet(values: Mapping[str, Any]) -> None:
    """With no magnet, [design] has the sphere, the field's direction, and what trays share."""
    for name in values.keys() - {*TRAY_KEYS, "r_ref"}:
        raise InputError(
            f"{name} needs a model of the magnet, and the study has only trays. Add the magnet's "
            f"rings or blocks, or leave {name} out."
        )
    if "r_ref" not in values:
        raise InputError('r_ref is missing. Give the sphere, as r_ref = "5 mm" under [design].')
    if values.get("k", 2) != 2:
        raise InputError("Trays with no magnet shim a dipole. Leave k out of [design].")
    _check_single(values)


def _check_single(values: Mapping[str, Any]) -> None:
    for name in (name for name, x in values.items() if not isinstance(x, float | str | bool)):
        raise InputError(f"{name} is a range or a list. Give one value.")


def _read_tray(table: Mapping[str, Any], folder: Path, bare_is_si: bool) -> Tray:
    tray: Tray = {}
    for name, typed in table.items():
        if name not in TRAY_KEYS:
            raise unknown_name("key", name, TRAY_KEYS)
        if typed is None or name == "columns":
            continue
        if name == "slots":
            tray[name] = _read_slots(typed, table.get("columns"), folder)
        elif name in _COUNTS:
            _COUNTS[name].check(name, count := to_si(name, typed, NUMBER))
            tray[name] = int(count)
        else:
            tray[name] = read_entry(name, typed, bare_is_si=bare_is_si)
            _check_single({name: tray[name]})
    if "slots" in tray and (ring := tray.keys() & {"r_i", "r_o", "r_c", "M", "phi0"}):
        raise InputError(f"It has both `slots` and a ring's {min(ring)}. Keep one of them.")
    return tray


def _read_slots(table: Any, columns: object, folder: Path) -> dict[str, list[float]]:
    is_path = isinstance(table, str | os.PathLike)
    source = folder / Path(table).expanduser() if is_path else table
    sheet = open_table(source, "table of slots", _COLUMNS, columns)
    sheet.refuse_empty(_COLUMNS)
    for caution in sheet.notes:
        if caution.code == "unread-column":  # a z that is lost would put all slots in one plane
            raise InputError(caution)
    found = {n: sheet.numbers(n, kind) for n, kind in _COLUMNS.items() if n in sheet or n in "xy"}
    for name in found.keys() & {"side", "length", "Br"}:
        PARAMETERS[name].check(f"{sheet.source}: {name}", found[name])
    return {name: values.tolist() for name, values in found.items()}
