"""The blocks as magpylib solids, for the field in three dimensions."""

import warnings
from typing import Any

import numpy as np

from halbax._errors import HalbaxWarning, import_extra
from halbax._magnet.blocks import Blocks
from halbax._magnet.cross_section import Piece, Points, pieces_of
from halbax._magnet.design import Design
from halbax.export._inputs import DEFAULT_NAME, Quantity, check_name, read_length
from halbax.export._script import Call

LIMITS = "The magpylib collection has rigid magnets and no shield."


def magpylib(magnet: Design | Blocks, *, length: Quantity, name: str = DEFAULT_NAME) -> Any:
    """A `magpylib.Collection` of the blocks, from z = −length/2 to length/2, in SI.

    magpylib knows no iron and no recoil: the collection has no shield, and its magnets are rigid.
    A `HalbaxWarning` says so where that differs from `magnet`.
    """
    return magpylib_call(magnet, length, name).build()


def magpylib_call(magnet: Design | Blocks, length: Quantity, name: str) -> Call:
    check_name(name)
    metres = read_length(length)
    solids = tuple(_solid(piece, metres) for piece in pieces_of(magnet))
    if magnet.model != ("rigid", "none"):
        message = f"{LIMITS} Its field is not that of this design ({magnet.model})."
        warnings.warn(message, HalbaxWarning, stacklevel=3)
    return Call("magpylib", "Collection", solids, {"style_label": name})


def _solid(piece: Piece, length: float) -> Call:
    if piece.is_square:
        kind, keywords = "Cuboid", _cuboid(piece, length)
    elif piece.span is not None:
        kind, keywords = "CylinderSegment", _segment(piece, piece.span, length)
    else:
        kind, keywords = "TriangularMesh", _prism(piece.corners, length)
    return Call("magpylib.magnet", kind, (), {"polarization": _vector(piece.remanence)} | keywords)


def _cuboid(piece: Piece, length: float) -> dict[str, Any]:
    side = float(abs(piece.corners[1] - piece.corners[0]))
    turn = [0.0, 0.0, float(np.sin(piece.turn / 2)), float(np.cos(piece.turn / 2))]
    return {
        "polarization": _vector(piece.own_remanence),  # it turns with the solid
        "dimension": (side, side, length),
        "position": _vector(piece.centre),
        "orientation": Call("scipy.spatial.transform", "Rotation", (turn,), {}),
    }


def _segment(piece: Piece, span: float, length: float) -> dict[str, Any]:
    radii = np.abs(piece.corners[:2]).tolist()
    angles = np.degrees([piece.turn - span / 2, piece.turn + span / 2]).tolist()
    return {"dimension": (*radii, length, *angles)}


def _prism(corners: Points, length: float) -> dict[str, Any]:
    """The vertices and the faces of an extruded polygon, each face anticlockwise from outside."""
    count = len(corners)
    faces = []
    for a, b, c in _triangles(corners):
        faces += [(c, b, a), (count + a, count + b, count + c)]
    for a in range(count):
        b = (a + 1) % count
        faces += [(a, b, count + b), (a, count + b, count + a)]
    vertices = [_vector(corner, z) for z in (-length / 2, length / 2) for corner in corners]
    # These faces are right by construction, so magpylib need not spend time on them.
    checks = {"reorient_faces": "skip", "check_selfintersecting": "skip"}
    return {"vertices": vertices, "faces": faces} | checks


def _triangles(corners: Points) -> list[list[int]]:
    """Anticlockwise triples of corners that tile the polygon."""
    edges = np.roll(corners, -1) - corners
    if np.all((edges.conj() * np.roll(edges, -1)).imag > 0):
        return [[0, corner, corner + 1] for corner in range(1, len(corners) - 1)]
    index = {(z.real, z.imag): number for number, z in enumerate(corners)}
    triangles = import_extra("ezdxf.math.triangulation", "export").mapbox_earcut_2d(list(index))
    return [sorted(index[point.x, point.y] for point in triangle) for triangle in triangles]


def _vector(xy: complex, z: float = 0.0) -> tuple[float, float, float]:
    return float(xy.real), float(xy.imag), z
