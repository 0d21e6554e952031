"""A user's B-H curve: read from a table or from numbers, checked, and written into a study."""

import dataclasses
import os
import reprlib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import jax
import numpy as np

from halbax._errors import InputError
from halbax._numerics.tracing import is_traced
from halbax._sheets.sheet import read_sheet
from halbax._units import COERCIVITY, FIELD, MU_0, shown, to_si

Curve = tuple[tuple[float, float], ...]  # (H in A/m, B in T), from (0, 0), both strictly rising

FIELD_STRENGTH = dataclasses.replace(COERCIVITY, name="field strength", shown="A/m")
_KINDS = {"H": FIELD_STRENGTH, "B": dataclasses.replace(FIELD, needs_unit=True)}
_KEYS = ("H_A_per_m", "B_T")  # of a saved study, in SI so that the numbers read back exactly
_MAX_POINTS = 10_000
_ROUNDING = 0.01  # by which a table of a non-magnetic metal may fall short of B = μ₀H
_FORMS = (
    'Give the path of a table with the columns "H [A/m]" and "B [T]", or pairs of H and B, as '
    '[["200 A/m", "0.9 T"], ["1 kA/m", "1.4 T"]].'
)


def read_bh_curve(
    source: Any, *, bare_is_si: bool = True, folder: Path = Path(), columns: object = None
) -> Curve:
    """Check a curve: the path of a table in `folder`, pairs, or what `bh_table` gives."""
    if isinstance(source, str | os.PathLike):
        sheet = read_sheet(folder / Path(source).expanduser(), tuple(_KINDS), columns)
        H, B = (sheet.numbers(name, kind) for name, kind in _KINDS.items())
        return _checked(H, B, sheet.source, sheet.place)
    if any(map(is_traced, jax.tree.leaves(source))):
        raise InputError("bh_curve is a fixed table, and cannot be traced. Give plain numbers.")
    if isinstance(source, Mapping):
        source, bare_is_si = _pairs_of(source), True
    pairs = source.tolist() if hasattr(source, "tolist") else source
    if not isinstance(pairs, list | tuple) or not all(map(_is_pair, pairs)):
        raise InputError(f"bh_curve = {reprlib.repr(source)} is not a B-H curve. {_FORMS}")

    def place(index: int) -> str:
        return f"bh_curve, point {index + 1}"

    H, B = (
        np.array(
            [
                to_si(f"{place(i)}: {name}", pair[column], kind, bare_is_si=bare_is_si)
                for i, pair in enumerate(pairs)
            ]
        )
        for column, (name, kind) in enumerate(_KINDS.items())
    )
    return _checked(H, B, "bh_curve", place)


def bh_table(curve: Curve) -> dict[str, list[float]]:
    """The curve as a study file holds it."""
    return dict(zip(_KEYS, map(list, zip(*curve, strict=True)), strict=True))


def bh_summary(curve: Curve) -> str:
    return f"{len(curve):,} points to {shown(curve[-1][1], FIELD)}"


def _is_pair(value: Any) -> bool:
    return isinstance(value, list | tuple | np.ndarray) and len(value) == 2


def _pairs_of(table: Mapping[str, Any]) -> list[Any]:
    both: list[Any] = [table.get(key) for key in _KEYS]
    if len(table) != 2 or not all(isinstance(x, list) and len(x) == len(both[0]) for x in both):
        raise InputError(
            f"A bh_curve in braces has the lists {' and '.join(_KEYS)}, of one length. {_FORMS}"
        )
    return list(zip(*both, strict=True))


def _checked(H: Any, B: Any, source: str, place: Callable[[int], str]) -> Curve:
    if not 2 <= len(H) <= _MAX_POINTS or not H.any():
        amount = "many" if len(H) > _MAX_POINTS else "few"
        raise InputError(
            f"{source} has too {amount} points. A B-H curve needs from 2 to {_MAX_POINTS:,}, "
            "from weak fields into saturation."
        )
    is_descending = H[0] > H[-1] and B[0] > B[-1]
    curve = [(0.0, 0.0)]
    for index in range(len(H))[:: -1 if is_descending else 1]:
        point = float(H[index]), float(B[index])
        if point == curve[-1]:
            continue
        if cause := _fault(curve[-1], point):
            raise InputError(f"{place(index)} has {_shown(point)}, {cause}")
        curve.append(point)
    return tuple(curve)


def _fault(before: tuple[float, float], point: tuple[float, float]) -> str | None:
    H, B = point
    if min(point) <= 0:
        return (
            "which is not on a curve of first magnetisation. Give that curve, which rises from "
            "H = 0 and B = 0, and not a hysteresis loop."
        )
    if before[0] >= H:
        return f"after {_shown(before)}. Put the rows in order of rising H, each H once."
    if before[1] >= B:
        return (
            f"after {_shown(before)}, so B does not rise. Correct or remove the row. If the column "
            "is the polarisation J, give B = J + μ₀H."
        )
    if B < (1 - _ROUNDING) * MU_0 * H:
        return "a relative permeability below 1. Check both units, and which column is which."
    return None


def _shown(point: tuple[float, float]) -> str:
    return f"H = {shown(point[0], FIELD_STRENGTH)} and B = {shown(point[1], FIELD)}"
