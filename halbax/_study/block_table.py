"""The table of a magnet's blocks by their corners, which `read_blocks` reads back."""

from typing import Any

import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.cross_section import pieces_of

_MM = 1e3
# Figures that get a column where blocks differ in them: its unit, that unit per SI, and the value
# of a block that has none, if there is one that means so.
MATERIAL_COLUMNS = {
    "mu_magnet": ("", 1.0, 1.0),
    "mu_transverse": ("", 1.0, 1.0),
    "Hcj": ("_kA/m", 1e-3, None),
    "magnet_density": ("_kg/m3", 1.0, None),
    "sigma_Br": ("", 1.0, 0.0),
    "sigma_angle": ("_rad", 1.0, 0.0),
    "sigma_position": ("_mm", _MM, 0.0),
}


def block_table(magnet: Magnet) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of the table by corners, which `read_blocks` reads back.

    Each column's name ends in its unit. Angles run anticlockwise, from 0 up to 360 degrees.
    """
    pieces = pieces_of(magnet)
    most = max(len(piece.corners) for piece in pieces)
    columns: dict[str, list[Any]] = {
        "block": list(range(len(pieces))),
        "x_mm": [_mm(piece.centre.real) for piece in pieces],
        "y_mm": [_mm(piece.centre.imag) for piece in pieces],
        "Br_T": [round(abs(piece.remanence), 12) for piece in pieces],
        "easy_axis_deg": [_degrees(np.angle(piece.remanence)) for piece in pieces],
        "turn_deg": [_degrees(piece.turn) for piece in pieces],
        "easy_axis_in_block_deg": [_degrees(np.angle(piece.own_remanence)) for piece in pieces],
    }
    for n in range(most):
        points = [piece.corners[n] if n < len(piece.corners) else None for piece in pieces]
        columns[f"x{n + 1}_mm"] = [None if z is None else _mm(z.real) for z in points]
        columns[f"y{n + 1}_mm"] = [None if z is None else _mm(z.imag) for z in points]
    if magnet.length is not None:
        columns["z_mm"] = [_mm(piece.z) for piece in pieces]
        columns["length_mm"] = [_mm(piece.length or 0.0) for piece in pieces]
    if any(piece.span for piece in pieces):
        columns["span_deg"] = [piece.span and _degrees(piece.span) for piece in pieces]
    for name, (unit, factor, absent) in MATERIAL_COLUMNS.items():
        values: list[Any] = [piece.material.get(name, absent) for piece in pieces]
        if len(set(values)) > 1 and None not in values:  # what all share stands beside the table
            columns[name + unit] = [factor * x for x in values]
    if ids := getattr(magnet, "ids", None):
        columns["id"] = list(ids)
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _mm(length: float) -> float:
    return round(float(_MM * length), 12) + 0.0


def _degrees(angle: float) -> float:
    return round(float(np.degrees(angle)), 9) % 360
