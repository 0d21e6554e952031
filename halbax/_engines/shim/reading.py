"""The map that `shim` works from, checked, and the direction of the field that it is of."""

from typing import Any

import numpy as np

from halbax._engines.shim.estimate import check_cover, near_the_sphere
from halbax._engines.shim.fields import ShimFields
from halbax._engines.trim.field_map import (
    MAP_COLUMNS,
    FieldMap,
    check_is_map,
    doubts_of_moves,
    frame_of,
    read_map,
)
from halbax._engines.trim.map_checks import better_frames, check_in_air
from halbax._errors import Caution, InputError
from halbax._magnet.prisms import prisms_of
from halbax._metrics.homogeneity import sphere_points
from halbax._numerics import outline
from halbax._numerics import solid_harmonics as solid
from halbax._sheets.sheet import open_table
from halbax._study.study import Study
from halbax._units import FIELD, shown

_SOURCE_FREE = 0.85  # of the distance to the nearest block
_PLAUSIBLE = 1e-4, 5.0  # T
_ALIGNED = np.cos(np.radians(10))
_LEAST_SHARE = 0.5  # of the field, in a component that is read alone


def read_dipole_map(
    table: Any, columns: Any, study: Study, fields: ShimFields, r_ref: float
) -> tuple[FieldMap, np.ndarray]:
    """The points near the sphere, less dropouts, and the unit vector of the main field."""
    sheet, magnet = open_table(table, "map", MAP_COLUMNS, columns), fields.magnet
    check_is_map(sheet, "a map has the columns")
    found = read_map(sheet, frame_of(study, is_map=True), needs_unit=magnet is None)
    found = found.warned(*doubts_of_moves(found, ""))
    source_free = np.inf
    if magnet is not None:
        check_in_air(found, magnet)
        prisms = prisms_of(magnet)
        heights = np.maximum(abs(prisms.z) - prisms.length / 2, 0)
        source_free = (
            _SOURCE_FREE * np.hypot(outline.distance_from_origin(prisms.corners), heights).min()
        )
    found = near_the_sphere(found, r_ref, source_free)
    found = found.warned(*check_cover(found, r_ref))
    if magnet is None:
        found, direction = _direction_without_magnet(found, study.plan.values.get("psi"))
        _check_level(found)
        share = abs(found.reading_of(direction))
        B = np.tile(direction * found.level / max(share, _LEAST_SHARE), (len(found), 1))
        source = "most rows have"
    else:
        centre = solid.quadrature()[1] @ fields.drawn(sphere_points(r_ref))
        direction, B = centre / np.linalg.norm(centre), fields.drawn(found.points)
        source = "the magnet as drawn makes"
    found = _checked_components(found, direction)
    found, _ = found.without_dropouts(B, source)
    if magnet is not None:
        found = found.warned(*better_frames(found, fields.drawn, float(magnet.bore_radius)))
    return found, direction


def in_words(direction: np.ndarray) -> str:
    if abs(direction[2]) > _ALIGNED:
        return "along the bore"
    angle = np.degrees(np.arctan2(direction[1], direction[0]))
    return f"at {round(angle, 1) + 0.0:g} deg from +x toward +y"


def _direction_without_magnet(found: FieldMap, psi: Any) -> tuple[FieldMap, np.ndarray]:
    """That of a dipole ring with this psi, or else the one that the components show."""
    if psi is None and (read := _read_direction(found)) is not None:
        if abs(read[2]) > 1 - _LEAST_SHARE:
            raise InputError(
                f"{found.sheet.source} has its field along the bore, z, and shims turn about the "
                "bore. Give the map's axes under [frame]. If those are right, the probe has axes "
                "of its own: give the field's direction by psi, and the map's B as its size."
            )
        flat = read * [1, 1, 0]  # a tilt toward z is more likely the probe's than the field's
        return found, flat / np.linalg.norm(flat)
    direction = np.array([np.cos(psi or 0.0), -np.sin(psi or 0.0), 0.0])
    if psi is None:
        found = found.warned(
            Caution(
                "field-direction",
                f"{found.sheet.source} gives only the field's size, and the field is taken along "
                "+x. With another direction these shims are wrong. State it under [design] as for "
                'a ring: psi = "0 deg" for +x, "-90 deg" for +y, "180 deg" for −x.',
            )
        )
    return found, direction


def _read_direction(found: FieldMap) -> np.ndarray | None:
    read = found.mean if found.axis is None else found.axis * np.sign(np.median(found.values))
    return None if read is None or not read.any() else read / np.linalg.norm(read)


def _checked_components(found: FieldMap, direction: np.ndarray) -> FieldMap:
    read = _read_direction(found)
    if read is None or read @ direction > (_ALIGNED if found.axis is None else _LEAST_SHARE):
        return found
    message = (
        f"The components in {found.sheet.source} put the field {in_words(read)}, and the study has "
        f"it {in_words(direction)}. Check psi, and the axes under [frame]."
    )
    if found.axis is not None:
        raise InputError(f"{message} If the probe has axes of its own, head its column B.")
    return found.warned(Caution("field-direction", f"{message} Only their size is used."))


def _check_level(found: FieldMap) -> None:
    if not _PLAUSIBLE[0] < found.level < _PLAUSIBLE[1]:
        raise InputError(
            f"{found.sheet.source} reads about {shown(found.level, FIELD)}, which is no permanent "
            "magnet's field. Put the true unit in the header, as B_mT, B_G or f_MHz."
        )
