"""What a supplier needs: the kinds of block, how many of each, their grade and their tolerances."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import Prisms, longest_edge
from halbax._magnet.solids import blocks_of
from halbax._magnet.values import materials_of
from halbax._study.block_table import block_table
from halbax._units import ANGLE, FIELD, LENGTH, shown

_SAME = 1e-6  # relative; far below what can be made, and above the rounding of a table
# For each rms error: its column, that column's unit per SI, and its words.
_TOLERANCES = {
    "sigma_Br": ("rms_Br_percent", 100.0, "Br {:.6g} %"),
    "sigma_angle": ("rms_easy_axis_deg", 180 / math.pi, "easy axis {:.6g} deg"),
    "sigma_position": ("rms_position_mm", 1e3, "position {:.6g} mm"),
}


@dataclass(eq=False)
class Kind:
    """Blocks that can take each other's place, if need be turned over."""

    name: str
    grade: str | None
    first: Prisms
    count: int = 0


def kinds_of(magnet: Magnet) -> list[Kind]:
    """The kind of each block. They are named A, B, … in the order in which they first appear."""
    grades = [part.grade for part in materials_of(magnet)]
    known: dict[Any, tuple[list[Kind], Any]] = {}
    found: list[Kind] = []
    count = 0
    for block in blocks_of(magnet):
        easy_axis = np.exp(1j * np.angle(block.remanence))
        corners = (block.corners - block.corners.mean()) / easy_axis
        figures = abs(block.remanence), block.length, block.span, block.mu_magnet, block.Hcj
        figures += tuple(getattr(block, name) for name in _TOLERANCES)
        key = grades[block.ring], len(corners), *(f"{x or 0:.6g}" for x in figures)
        kinds, outlines = known.get(key, ([], np.zeros((0, len(corners)), complex)))
        # Turning a prism over about its easy axis mirrors its outline.
        apart = abs(outlines[:, None, :, None] - np.stack([corners, corners.conj()])[:, None])
        is_same = apart.min(axis=-1).max(axis=-1).min(axis=-1) < _SAME * abs(corners).max()
        if is_same.any():
            kind = kinds[is_same.argmax()]
        else:
            kind, count = Kind(_letters(count), grades[block.ring], block), count + 1
            known[key] = [*kinds, kind], np.vstack([outlines, corners])
        kind.count += 1
        found.append(kind)
    return found


def order_table(magnet: Magnet) -> tuple[list[str], list[list[Any]]]:
    """`block_table`, with columns for the supplier, which reading it back passes over."""
    (header, rows), kinds = block_table(magnet), kinds_of(magnet)
    columns: dict[str, list[Any]] = {
        "kind": [kind.name for kind in kinds],
        "count_of_kind": [kind.count for kind in kinds],
        "grade": [kind.grade for kind in kinds],
    }
    for name, (column, factor, _) in _TOLERANCES.items():
        values = (getattr(kind.first, name) for kind in kinds)
        columns[column] = [None if x is None else round(float(factor * x), 12) for x in values]
    columns = {name: x for name, x in columns.items() if any(x)}
    more = zip(*columns.values(), strict=True)
    return [*header, *columns], [[*row, *x] for row, x in zip(rows, more, strict=True)]


def order_lines(magnet: Magnet, kinds: list[Kind]) -> list[str]:
    """The parts list of a drawing."""
    lines = [_line(kind, kinds.index(kind)) for kind in dict.fromkeys(kinds)]
    if lines:
        lines.append("A block may be turned over. Angles are anticlockwise, as seen from +z.")
    if magnet.sigma_shield is not None:
        lines.append(f"The shield is centred to {shown(float(magnet.sigma_shield), LENGTH)} rms.")
    return lines


def _line(kind: Kind, number: int) -> str:
    block = kind.first
    if block.shape < 0:
        angle, base = (
            np.angle(block.remanence / longest_edge(block.corners[None])[0]),
            "longest edge",
        )
    else:
        angle, base = np.angle(block.own_remanence), "outer face's normal"
    angle = np.radians(round(np.degrees(angle), 6) % 360)
    errors = [
        words.format(factor * value)
        for name, (_, factor, words) in _TOLERANCES.items()
        if (value := getattr(block, name))
    ]
    facts: list[Any] = [
        f"{kind.name}: {kind.count} like block {number}",
        kind.grade and f"grade {kind.grade}",
        f"Br {shown(abs(block.remanence), FIELD)}",
        block.length and f"{shown(block.length, LENGTH)} long",
        f"easy axis {shown(angle, ANGLE)} from its {base}",
        errors and f"rms errors: {', '.join(errors)}",
    ]
    return "; ".join(filter(None, facts)) + "."


def _letters(number: int) -> str:
    """A to Z, and then AA, AB, …"""
    return (_letters(number // 26 - 1) if number >= 26 else "") + chr(ord("A") + number % 26)
