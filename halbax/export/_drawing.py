"""The cross-section for the workshop: a DXF drawing, and a table of the blocks."""

import math
from typing import TYPE_CHECKING

import numpy as np

from halbax._errors import import_extra
from halbax._magnet.base import Magnet
from halbax._magnet.blocks import Blocks
from halbax._magnet.cross_section import CrossSection, Piece
from halbax._magnet.design import Design
from halbax._study.block_table import block_table
from halbax._study.sheet_files import csv_text

if TYPE_CHECKING:
    from ezdxf.document import Drawing

_MM = 1e3
_LAYER_COLOURS = {"MAGNETS": 5, "SHIELD": 8, "EASY_AXES": 1, "NUMBERS": 7}


def dxf(magnet: Design | Blocks) -> "Drawing":
    """The cross-section as an ezdxf drawing, in mm. Save it with `.saveas(path)`.

    The layer MAGNETS has one closed outline a block, with true arcs, and SHIELD has circles.
    EASY_AXES and NUMBERS are for people; hide them before meshing.
    """
    section = CrossSection.of(magnet)
    ezdxf = import_extra("ezdxf", "export")
    drawing: Drawing = ezdxf.new("R2010", units=ezdxf.units.MM)
    for layer, colour in _LAYER_COLOURS.items():
        drawing.layers.add(layer, color=colour)
    space = drawing.modelspace()
    for radius in section.annulus:
        space.add_circle((0, 0), _MM * radius, dxfattribs={"layer": "MAGNETS"})
    for radius in section.shield_radii:
        space.add_circle(_mm(section.shield_centre), _MM * radius, dxfattribs={"layer": "SHIELD"})
    for number, piece in enumerate(section.pieces):
        space.add_lwpolyline(_outline(piece), "xyb", close=True, dxfattribs={"layer": "MAGNETS"})
        space.add_lwpolyline(_arrow(piece), "xy", dxfattribs={"layer": "EASY_AXES"})
        label = space.add_text(str(number), height=_MM * piece.width / 6)
        label.set_placement(_mm(piece.centre)).dxf.layer = "NUMBERS"
    drawing.set_modelspace_vport(2.2 * _MM * section.radius)
    return drawing


def csv(magnet: Magnet) -> str:
    """A table with one line a block: its centre, remanence, easy axis and corners.

    Each column's name ends in its unit. Angles run anticlockwise, from 0 up to 360 degrees. A
    magnet with a length also has z_mm and length_mm, and blocks with ids have id.
    """
    return csv_text(*block_table(magnet))


def _outline(piece: Piece) -> list[tuple[float, float, float]]:
    """Each corner with the bulge of the edge that leaves it: the tangent of a quarter its angle."""
    bulge = math.tan((piece.span or 0.0) / 4)
    bulges = {1: bulge, 3: 0.0 - bulge}
    return [(*_mm(corner), bulges.get(edge, 0.0)) for edge, corner in enumerate(piece.corners)]


def _arrow(piece: Piece) -> list[tuple[float, float]]:
    half = 0.3 * piece.width * np.exp(1j * np.angle(piece.remanence))
    return [_mm(piece.centre + half * point) for point in (-1, 1, 0.5 + 0.25j, 0.5 - 0.25j, 1)]


def _mm(point: complex) -> tuple[float, float]:
    return float(_MM * point.real), float(_MM * point.imag)
