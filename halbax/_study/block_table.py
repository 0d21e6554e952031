"""The table of a magnet's blocks by their corners, which `read_blocks` reads back."""

from typing import Any

import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import check_has_blocks
from halbax._magnet.solids import blocks_of

_MM = 1e3
# Figures that get a column where blocks differ in them: its unit, and that unit per SI.
MATERIAL_COLUMNS = {
    "mu_magnet": ("", 1.0),
    "mu_transverse": ("", 1.0),
    "Hcj": ("_kA/m", 1e-3),
    "magnet_density": ("_kg/m3", 1.0),
    "sigma_Br": ("", 1.0),
    "sigma_angle": ("_rad", 1.0),
    "sigma_position": ("_mm", _MM),
}


def block_table(magnet: Magnet) -> tuple[list[str], list[list[Any]]]:
    """The header and the rows of the table by corners, which `read_blocks` reads back.

    Each column's name ends in its unit. Angles run anticlockwise, from 0 up to 360 degrees.
    """
    blocks = blocks_of(magnet)
    check_has_blocks(magnet)
    most = max(len(block.corners) for block in blocks)
    columns: dict[str, list[Any]] = {
        "block": list(range(len(blocks))),
        "x_mm": [_mm(block.centre.real) for block in blocks],
        "y_mm": [_mm(block.centre.imag) for block in blocks],
        "Br_T": [round(abs(block.remanence), 12) for block in blocks],
        "easy_axis_deg": [_degrees(np.angle(block.remanence)) for block in blocks],
        "turn_deg": [_degrees(block.turn) for block in blocks],
        "easy_axis_in_block_deg": [_degrees(np.angle(block.own_remanence)) for block in blocks],
    }
    for n in range(most):
        points = [block.corners[n] if n < len(block.corners) else None for block in blocks]
        columns[f"x{n + 1}_mm"] = [None if z is None else _mm(z.real) for z in points]
        columns[f"y{n + 1}_mm"] = [None if z is None else _mm(z.imag) for z in points]
    if magnet.length is not None:
        columns["z_mm"] = [_mm(block.z) for block in blocks]
        columns["length_mm"] = [_mm(block.length or 0.0) for block in blocks]
    if any(block.span for block in blocks):
        columns["span_deg"] = [
            _degrees(block.span) if block.is_curved else None for block in blocks
        ]
    for name, (unit, factor) in MATERIAL_COLUMNS.items():
        values: list[Any] = [getattr(block, name) for block in blocks]
        if len(set(values)) > 1:  # what all share stands beside the table
            columns[name + unit] = [factor * x for x in values]
    if ids := magnet.ids:
        columns["id"] = list(ids)
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def _mm(length: float) -> float:
    return round(float(_MM * length), 12) + 0.0


def _degrees(angle: float) -> float:
    return round(float(np.degrees(angle)), 9) % 360
