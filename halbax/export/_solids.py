"""The blocks as magpylib solids, for the field in three dimensions."""

import math
from typing import Any

import numpy as np

from halbax._errors import Caution, InputError, import_extra, warn
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.prisms import Prisms, check_has_blocks
from halbax._magnet.solids import blocks_of
from halbax._metrics.cautions import cautions
from halbax._units import LENGTH, shown
from halbax.export._inputs import DEFAULT_NAME, Quantity, check_name, read_length
from halbax.export._notes import describe
from halbax.export._script import Call, built

LIMITS = "The magpylib collection has rigid magnets and no shield."


def magpylib(magnet: Magnet, *, length: Quantity | None = None, name: str = DEFAULT_NAME) -> Any:
    """A `magpylib.Collection` of the blocks, each at its z and of its length, in SI.

    An endless magnet needs `length`, and is cut from z = −length/2 to length/2. magpylib knows no
    iron and no recoil: the collection has no shield, and its magnets are rigid. A `HalbaxWarning`
    says so where that differs from `magnet`. A finite shield is there to be seen, with no field.
    """
    collection = built(magpylib_call(magnet, length, name))
    warn([*cautions(magnet, {}), *differences(magnet)])
    return collection


def magpylib_call(magnet: Magnet, length: Quantity | None, name: str) -> Call:
    check_name(name)
    blocks = blocks_of(magnet)
    check_has_blocks(magnet)
    metres = read_length(length, magnet)
    solids = tuple(_solid(block, _length_of(block, metres)) for block in blocks)
    return Call("magpylib", "Collection", (*solids, *_shield(magnet)), {"style_label": name})


def notes_of(magnet: Magnet) -> list[str]:
    return [*describe(magnet), f"{LIMITS} Its blocks have ends (3D). All numbers are in SI."]


def differences(magnet: Magnet) -> list[Caution]:
    """A caution, if the magnet has what magpylib leaves out."""
    if magnet.model == ("rigid", "none"):
        return []
    return [
        Caution(
            "export-omits-model", f"{LIMITS} Its field is not that of this design ({magnet.model})."
        )
    ]


def _length_of(block: Prisms, given: float | None) -> float:
    if block.length and given and not math.isclose(block.length, given):
        raise InputError(
            f"length = {shown(given, LENGTH)} is given, but this magnet has blocks that are "
            f"{shown(block.length, LENGTH)} long. Leave it out, or change the design."
        )
    return float(block.length or given or 0.0)


def _solid(block: Prisms, length: float) -> Call:
    if block.declared("is_square"):
        kind, keywords = "Cuboid", _cuboid(block, length)
    elif block.is_curved:
        kind, keywords = "CylinderSegment", _segment(block, length)
    else:
        kind, keywords = "TriangularMesh", _prism(block.corners, length)
    placed = {"position": _vector(0j, block.z)} if block.z else {}
    keywords = {"polarization": _vector(block.remanence)} | placed | keywords
    return Call("magpylib.magnet", kind, (), keywords)


def _shield(magnet: Magnet) -> list[Call]:
    """The wall and the caps of a finite shield, as rings with no polarisation."""
    shield = shield_of(magnet)
    if shield is None or not shield.is_finite:
        return []
    pieces = (map(float, piece) for piece in shield.section)
    rings = [
        {
            "polarization": _vector(0j),
            "dimension": (inner, outer, high - low, 0.0, 360.0),
            "position": _vector(complex(shield.centre), (low + high) / 2),
            "style": {"label": "shield", "color": "grey", "opacity": 0.3},
        }
        for inner, outer, low, high in pieces
        if outer > inner and high > low
    ]
    return [Call("magpylib.magnet", "CylinderSegment", (), ring) for ring in rings]


def _cuboid(block: Prisms, length: float) -> dict[str, Any]:
    side = float(abs(block.corners[1] - block.corners[0]))
    turn = [0.0, 0.0, float(np.sin(block.turn / 2)), float(np.cos(block.turn / 2))]
    return {
        "polarization": _vector(block.own_remanence),  # it turns with the solid
        "dimension": (side, side, length),
        "position": _vector(block.centre, block.z),
        "orientation": Call("scipy.spatial.transform", "Rotation", (turn,), {}),
    }


def _segment(block: Prisms, length: float) -> dict[str, Any]:
    radii = np.abs(block.corners[:2]).tolist()
    angles = np.degrees([block.turn - block.span / 2, block.turn + block.span / 2]).tolist()
    return {"dimension": (*radii, length, *angles)}


def _prism(corners: Any, length: float) -> dict[str, Any]:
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


def _triangles(corners: Any) -> list[list[int]]:
    """Anticlockwise triples of corners that tile the polygon."""
    edges = np.roll(corners, -1) - corners
    if np.all((edges.conj() * np.roll(edges, -1)).imag > 0):
        return [[0, corner, corner + 1] for corner in range(1, len(corners) - 1)]
    index = {(z.real, z.imag): number for number, z in enumerate(corners)}
    triangles = import_extra("ezdxf.math.triangulation", "export").mapbox_earcut_2d(list(index))
    return [sorted(index[point.x, point.y] for point in triangle) for triangle in triangles]


def _vector(xy: complex, z: float = 0.0) -> tuple[float, float, float]:
    return float(xy.real), float(xy.imag), float(z)
