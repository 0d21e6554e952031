"""A 3D field map on a rectangular grid, as the FieldMesh of openPMD's BeamPhysics extension."""

import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from halbax._errors import Caution, InputError, check_whole, import_extra, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.solids import check_one_magnet, solids_of, span_of
from halbax._magnet.values import is_finite
from halbax._metrics.cautions import cautions
from halbax._metrics.field import clear_radius, finite_field
from halbax._metrics.finite_cautions import of_points, of_the_mesh
from halbax._physics.discretisation import reach_of
from halbax._units import LENGTH, shown, to_si
from halbax._version import __version__
from halbax.export._inputs import DEFAULT_NAME, Quantity, check_name
from halbax.export._notes import as_lines, describe

MOST_POINTS = 5_000_000  # which take 240 MB in the file
_ACROSS = 21
_WIDEST = 0.6  # of the bore's radius, by default, so that the corners of the grid lie within it
_FRINGE = 3  # outer radii of the blocks, by which the map passes them by default
_STEP = 0.1  # of the bore's radius, along z
_MOST_PLANES = 4001  # by default
_CUT_OFF = 0.01  # of the largest field
_TESLA = (0.0, 1.0, -2.0, -1.0, 0.0, 0.0, 0.0)  # in powers of m, kg, s, A, K, mol and cd


def openpmd(
    magnet: Magnet,
    *,
    grid: Sequence[int] | str | None = None,
    extent: Sequence[Quantity] | str | None = None,
    name: str = DEFAULT_NAME,
) -> bytes:
    """An HDF5 file with the field of a magnet with a length. Save it with `Path.write_bytes`.

    Args:
        grid: The numbers of points along x, y and z.
        extent: How far the map reaches along each from its centre, which is on the axis, in the
            middle of the blocks. By default it covers ±r_ref within the bore, and the fringes.
    """
    field_map = FieldMap.of(magnet, grid, extent)
    data = field_map.to_hdf5(name, warned := [*cautions(magnet, {}), *field_map.cautions])
    warn(warned)
    return data


@dataclass(frozen=True)
class FieldMap:
    magnet: Magnet
    B: Any  # (nx, ny, nz, 3), in T
    extent: Any  # (3,), in m
    note: str
    cautions: list[Caution]

    @classmethod
    def of(
        cls,
        magnet: Magnet,
        grid: Sequence[int] | str | None,
        extent: Sequence[Quantity] | str | None,
    ) -> Self:
        check_one_magnet(magnet)
        if not is_finite(magnet):
            raise InputError("A field map needs the magnet's ends. Give a length in the design.")
        import_extra("h5py", "export")
        low, high = span_of(solids_of(magnet))
        half = _read_extent(extent, magnet, high - low)
        sizes, middle = _read_grid(grid, magnet, half), (low + high) / 2
        x, y, z = (np.linspace(-h, h, n) for h, n in zip(half, sizes, strict=True))
        points = np.stack(np.meshgrid(x, y, z + middle, indexing="ij", copy=False), axis=-1)
        reach = reach_of(magnet, points[:, :, 0])
        B = np.asarray(finite_field(magnet, points, reach), float)
        _check_finite(B, points)
        note = (
            f"The map has {' x '.join(map(str, sizes))} points, and reaches "
            f"{', '.join(shown(h, LENGTH) for h in half)} along x, y and z from its centre, which "
            f"is at z = {shown(middle, LENGTH)} of the magnet."
        )
        warned = [*of_points(magnet, points, reach), *of_the_mesh(magnet, {}, ())]
        if (share := abs(B[:, :, [0, -1]]).max() / (abs(B).max() or 1)) > _CUT_OFF:
            warned.append(
                Caution(
                    "map-cuts-fringe",
                    f"At its ends the map still has {100 * share:.2g} % of its largest field, and "
                    "a particle will miss what lies beyond. Raise the extent along z.",
                )
            )
        return cls(magnet, B, half, note, warned)

    def to_hdf5(self, name: str, warned: Iterable[str]) -> bytes:
        """Texts have a fixed length and values are complex, as Bmad reads no others."""
        check_name(name)
        notes = as_lines([*describe(self.magnet), *assumptions(self.magnet), self.note], warned)
        sizes = np.array(self.B.shape[:3])
        with import_extra("h5py", "export").File(stream := io.BytesIO(), "w") as file:
            file.attrs.update(
                _as_bytes(
                    dataType="openPMD",
                    openPMD="2.0.0",
                    openPMDextension="BeamPhysics",
                    externalFieldPath="/ExternalFieldPath/%T/",
                    software="halbax",
                    softwareVersion=__version__,
                    comment="\n".join(notes)[:30_000],  # an attribute holds at most 64 kB
                )
            )
            mesh = file.create_group("ExternalFieldPath/1")
            mesh.attrs.update(
                _as_bytes(
                    name=name,
                    eleAnchorPt="center",
                    gridGeometry="rectangular",
                    axisLabels=["x", "y", "z"],
                ),
                gridLowerBound=np.zeros(3, int),  # Bmad honours it, and other readers do not
                gridOriginOffset=-self.extent,
                gridSpacing=2 * self.extent / (sizes - 1),
                gridSize=sizes,
                harmonic=0,
            )
            for axis, values in zip("xyz", np.moveaxis(self.B, -1, 0), strict=True):
                record = mesh.create_dataset(f"magneticField/{axis}", data=values.astype(complex))
                record.attrs.update(_as_bytes(unitSymbol="T"), unitSI=1.0, unitDimension=_TESLA)
        return stream.getvalue()


def _as_bytes(**texts: str | list[str]) -> dict[str, Any]:
    return {key: np.array(text, np.bytes_) for key, text in texts.items()}


def _three(key: str, value: Any, example: str) -> list[Any]:
    values = [x.strip() for x in value.split(",")] if isinstance(value, str) else value
    if not isinstance(values, Sequence | np.ndarray) or np.shape(values) != (3,):
        raise InputError(f'{key} = {value!r} is not allowed. Give x, y and z, as "{example}".')
    return list(values)


def _read_extent(extent: Any, magnet: Magnet, length: float) -> Any:
    if extent is None:
        across = min(float(magnet.r_ref), _WIDEST * (clear_radius(magnet) or math.inf))
        return np.array([across, across, length / 2 + _FRINGE * float(magnet.corner_radius)])
    typed = _three("extent", extent, "4 mm, 4 mm, 60 mm")
    half = np.array([to_si("extent", x, LENGTH, bare_is_si=True) for x in typed])
    if half.min() <= 0:
        raise InputError(f"extent = {extent!r} is not positive. It is the reach from the centre.")
    return half


def _read_grid(grid: Any, magnet: Magnet, half: Any) -> list[int]:
    if grid is None:
        steps = half[2] / (_STEP * (clear_radius(magnet) or half[0]))
        return [_ACROSS, _ACROSS, min(2 * math.ceil(steps) + 1, _MOST_PLANES)]
    typed = _three("grid", grid, "21,21,201")
    sizes = [int(x) if isinstance(x, str) and x.isdecimal() and len(x) < 20 else x for x in typed]
    for size in sizes:
        check_whole("grid", size, 2, MOST_POINTS)
    if (count := math.prod(map(int, sizes))) > MOST_POINTS:
        raise InputError(
            f"This grid has {count:,} points, above the limit of {MOST_POINTS:,}. Give fewer."
        )
    return sizes


def _check_finite(B: Any, points: Any) -> None:
    if count := np.count_nonzero(is_singular := ~np.isfinite(B).all(axis=-1)):
        place = ", ".join(shown(round(x, 12) + 0.0, LENGTH) for x in points[is_singular][0])
        raise InputError(
            f"{count:,} points of the grid lie on an edge of a block, where the field is infinite; "
            f"the first is ({place}). Keep the extent within the bore, or change it slightly."
        )
