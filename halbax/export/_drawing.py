"""The magnet for the workshop: a DXF drawing, and a table of the blocks."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from halbax._errors import import_extra, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.prisms import Prisms
from halbax._magnet.shield import Shield
from halbax._magnet.solids import (
    Solid,
    annuli_of,
    blocks_of,
    check_one_magnet,
    enclosing_radius,
    ends_of,
)
from halbax._metrics.cautions import cautions
from halbax._sheets.files import csv_text
from halbax.export._notes import as_lines, describe
from halbax.export._order import kinds_of, order_lines, order_table

if TYPE_CHECKING:
    from ezdxf.document import Drawing

ONLY_BLOCKS = (
    "The table holds the blocks alone. To get this field back, give the shield and the material "
    "beside it."
)
_MM = 1e3
_LAYER_COLOURS = {"MAGNETS": 5, "SHIELD": 8, "EASY_AXES": 1, "NUMBERS": 7, "KINDS": 3, "NOTES": 7}


def dxf(magnet: Magnet) -> "Drawing":
    """The cross-section as an ezdxf drawing, in mm. Save it with `.saveas(path)`.

    The layer MAGNETS has one closed outline a block, with true arcs, and SHIELD has circles.
    EASY_AXES, NUMBERS, KINDS and the parts list in NOTES are for people; hide them before meshing.
    With a length, each outline lies at its block's lower end, and has the block's length as its
    thickness. So do the circles of a finite shield, whose section along z is in SHIELD_SECTION.
    """
    check_one_magnet(magnet)
    warn(warned := cautions(magnet, {}))
    return drawing_of(magnet, warned)


def csv(magnet: Magnet) -> str:
    """A table with one line a block: its centre, remanence, easy axis and corners.

    Each column's name ends in its unit. Angles run anticlockwise, from 0 up to 360 degrees. A
    magnet with a length also has z_mm and length_mm, and blocks with ids have id. For the supplier,
    each has its kind, the count of that kind, and any grade and rms errors of the magnet.
    """
    text = csv_text(*order_table(magnet))
    warn(cautions(magnet, {}))
    return text


def drawing_of(magnet: Magnet, warned: Iterable[str]) -> "Drawing":
    blocks = blocks_of(magnet)
    ezdxf = import_extra("ezdxf", "export")
    drawing: Drawing = ezdxf.new("R2010", units=ezdxf.units.MM)
    for number, line in enumerate(as_lines([*describe(magnet), *assumptions(magnet)], warned), 1):
        drawing.header.custom_vars.append(f"halbax {number}", line)
    for layer, colour in _LAYER_COLOURS.items():
        drawing.layers.add(layer, color=colour)
    space = drawing.modelspace()
    for annulus in annuli_of(magnet):
        for radius in (annulus.r_i, annulus.r_o):
            centre = 0, 0, _MM * ends_of(annulus)[0]
            space.add_circle(centre, _MM * float(radius), dxfattribs=_solid(annulus))
    if shield := shield_of(magnet):
        _draw_shield(drawing, shield, enclosing_radius(magnet))
    kinds = kinds_of(magnet)
    for number, block in enumerate(blocks):
        low, high = (_MM * z for z in ends_of(block))
        solid, on_top = _solid(block) | {"elevation": low}, {"elevation": high}
        space.add_lwpolyline(_outline(block), "xyb", close=True, dxfattribs=solid)
        space.add_lwpolyline(_arrow(block), "xy", dxfattribs=on_top | {"layer": "EASY_AXES"})
        label = space.add_text(str(number), height=_MM * block.width / 6)
        label.set_placement((*_mm(block.centre), high)).dxf.layer = "NUMBERS"
        label = space.add_text(kinds[number].name, height=_MM * block.width / 6)
        label.set_placement((*_mm(block.centre - 0.25j * block.width), high)).dxf.layer = "KINDS"
    radius = _MM * enclosing_radius(magnet)
    for row, line in enumerate(as_lines(order_lines(magnet, kinds))):
        label = space.add_text(line, height=radius / 30)
        label.set_placement((-radius, -radius * (1.15 + row / 18))).dxf.layer = "NOTES"
    drawing.set_modelspace_vport(3.2 * radius, center=(0, -0.4 * radius))
    return drawing


def _draw_shield(drawing: "Drawing", shield: Shield, radius: float) -> None:
    """A finite one also has its section beside the magnet, with z across and r upward."""
    space, centre = drawing.modelspace(), _mm(complex(shield.centre))
    if not shield.is_finite:
        for face in map(float, shield.outline):
            space.add_circle(centre, _MM * face, dxfattribs={"layer": "SHIELD"})
        return
    drawing.layers.add("SHIELD_SECTION", color=_LAYER_COLOURS["SHIELD"])
    middle = _MM * (1.2 * radius + float(shield.half_length))
    for piece in shield.section:
        inner, outer, low, high = (_MM * float(x) for x in piece)
        for face in sorted({inner, outer} - {0.0}):
            solid = {"layer": "SHIELD", "thickness": high - low}
            space.add_circle((*centre, low), face, dxfattribs=solid)
        for side in (1, -1):
            corners = (low, inner), (high, inner), (high, outer), (low, outer)
            points = [(middle + z, centre[1] + side * r) for z, r in corners]
            space.add_lwpolyline(points, "xy", close=True, dxfattribs={"layer": "SHIELD_SECTION"})


def _solid(part: Solid) -> dict[str, str | float]:
    return {"layer": "MAGNETS", "thickness": _MM * float(part.length or 0.0)}


def _outline(block: Prisms) -> list[tuple[float, float, float]]:
    """Each corner with the bulge of the edge that leaves it: the tangent of a quarter its angle."""
    bulge = math.tan(block.span / 4)
    bulges = {1: bulge, 3: 0.0 - bulge}
    return [(*_mm(corner), bulges.get(edge, 0.0)) for edge, corner in enumerate(block.corners)]


def _arrow(block: Prisms) -> list[tuple[float, float]]:
    half = 0.3 * block.width * np.exp(1j * np.angle(block.remanence))
    return [_mm(block.centre + half * point) for point in (-1, 1, 0.5 + 0.25j, 0.5 - 0.25j, 1)]


def _mm(point: complex) -> tuple[float, float]:
    return float(_MM * point.real), float(_MM * point.imag)
