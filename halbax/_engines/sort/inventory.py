"""The table of delivered blocks, and which slots of a magnet each one fits."""

from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._errors import InputError
from halbax._sheets.sheet import Sheet, open_table
from halbax._units import ANGLE, FIELD, LENGTH, shown

_COMPONENTS = [tuple(letter + axis for axis in "xyz") for letter in "BMJ"]
_IN_BLOCK = "easy_axis_in_block"
_NAMES = ("id", "Br", "angle", _IN_BLOCK, "side", "length", *sum(_COMPONENTS, ()))

_REMANENCES = 0.05, 2.0  # T; from bonded ferrite to beyond the best NdFeB
_STRAYING = 0.25  # the most that a block's remanence differs from the median
_LARGEST_ERROR = np.radians(15)
_SAME_ANGLE = np.radians(0.5)
_SAME_SIZE = 0.01


class Inventory(NamedTuple):
    """Each remanence is x + iy in T, with x along the easy axis that the block should have."""

    sheet: Sheet
    ids: tuple[str, ...]
    remanence: np.ndarray
    notes: tuple[str, ...]  # how the table was understood
    tilt: float = 0.0  # the rms in rad by which the easy axes leave the plane

    @property
    def has_angles(self) -> bool:
        return "angle" in self.sheet or "Br" not in self.sheet


def read_inventory(table: Any, columns: Any) -> Inventory:
    sheet = open_table(table, "inventory", _NAMES, columns)
    components = next((names for names in _COMPONENTS if all(n in sheet for n in names)), None)
    if "id" not in sheet or not (components or "Br" in sheet):
        sheet.refuse_empty(("id", "Br", *sum(_COMPONENTS, ())))
        raise InputError(
            f"{sheet.source}: an inventory has the columns id, Br_T and angle_deg, or id, Bx_T, "
            "By_T and Bz_T. Name them in a header, or with `columns`."
        )
    notes: tuple[str, ...] = ()
    tilt = 0.0
    if "Br" in sheet or components is None:
        sizes = sheet.numbers("Br", FIELD)
        angles = sheet.numbers("angle", ANGLE) if "angle" in sheet else 0 * sizes
    else:
        sizes, angles, notes, tilt = _from_components(sheet, components)
    _check_sizes(sheet, sizes)
    _check_angles(sheet, np.angle(np.exp(1j * angles)))
    return Inventory(sheet, _unique_ids(sheet), sizes * np.exp(1j * angles), notes, tilt)


def _from_components(
    sheet: Sheet, names: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray, tuple[str, ...], float]:
    """The largest component is the easy axis. The next, of x, y, z and x again, is in the plane."""
    parts = np.stack([sheet.numbers(name, FIELD) for name in names])
    largest = np.abs(parts).argmax(axis=0)
    main = int(np.bincount(largest).argmax())
    for row in np.flatnonzero(largest != main).tolist():
        raise InputError(
            f"{sheet.place(row)} holds {parts[largest[row], row]:g} T along {names[largest[row]]}, "
            f"another axis than the rest, which hold theirs along {names[main]}. The block may "
            "have lain on its side: measure it again like the others, or take it out."
        )
    along, across, axial = np.roll(parts, -main, axis=0)
    easy, side, other = names[main:] + names[:main]
    tilt = np.sqrt(np.mean(np.arctan2(axial, np.abs(along)) ** 2))
    note = (
        f"{easy} is along the easy axis, and {side} across it, anticlockwise. {other} points along "
        f"the magnet's axis, by {np.degrees(tilt):.2g} deg rms, and is left out of the search."
    )
    # A block that was measured pointing backward is turned half round in the plane.
    remanence = (along + 1j * across) * np.where(along < 0, -1, 1)
    return np.abs(remanence), np.angle(remanence), (note,), float(tilt)


def _unique_ids(sheet: Sheet) -> tuple[str, ...]:
    rows: dict[str, int] = {}
    for row, name in enumerate(sheet.texts("id")):
        if not name:
            raise InputError(f"{sheet.place(row)} has no id. Give each block its own.")
        if rows.setdefault(name, row) != row:
            raise InputError(
                f"{sheet.place(row)}: the id {name!r} is given twice, first in "
                f"{sheet.place(rows[name])}. Give each block its own id, and one row."
            )
    return tuple(rows)


def _check_sizes(sheet: Sheet, sizes: np.ndarray) -> None:
    (low, high), median = _REMANENCES, np.median(sizes)
    for row in np.flatnonzero((sizes < low) | (sizes > high)).tolist():
        units = (u for u in ("mT", "kG", "G") if low <= sizes[row] * FIELD.factor(u) <= high)
        unit = next(units, None)
        fix = (
            f"If it is in {unit}, name the column Br_{unit}, or" if unit else "Check its unit, and"
        )
        raise InputError(
            f"{sheet.place(row)}: a remanence of {sizes[row]:g} T is not between {low} and {high} "
            f"T. {fix} give it in tesla."
        )
    for row in np.flatnonzero(np.abs(sizes / median - 1) > _STRAYING).tolist():
        raise InputError(
            f"{sheet.place(row)}: a remanence of {sizes[row]:g} T is far from the others' "
            f"{median:g} T. Correct it, or take the block out."
        )


def _check_angles(sheet: Sheet, angles: np.ndarray) -> None:
    for row in np.flatnonzero(np.abs(angles) > _LARGEST_ERROR).tolist():
        raise InputError(
            f"{sheet.place(row)}: the easy axis is off by {shown(angles[row], ANGLE)}. angle_deg "
            f"is its error alone, up to {shown(_LARGEST_ERROR, ANGLE)}; give the direction that it "
            f"should have as {_IN_BLOCK}_deg."
        )


def fitting(inventory: Inventory, assembly: Assembly) -> np.ndarray:
    """(slots, rows, 2): whether a block fits a slot as it is, and flipped.

    Flipping a block about its own x axis takes an easy axis at β to −β. A square can also be
    flipped about its easy axis, if that runs along an edge or a diagonal.
    """
    sheet, frames = inventory.sheet, assembly.frames
    outlines = (assembly.prisms.corners - assembly.centres[:, None]) * frames.conj()[:, None]
    axes = np.where(assembly.is_bought, 0, np.angle(assembly.prisms.remanence * frames.conj()))
    sides, widths = np.ptp(outlines.real, axis=1), np.ptp(outlines.imag, axis=1)
    sizes = {"side": sides} | (
        {} if assembly.prisms.length is None else {"length": assembly.prisms.length}
    )
    sizes_fit = np.ones((len(axes), len(sheet)), bool)
    for name, wanted in sizes.items():
        if name in sheet:
            sizes_fit &= _is_alike(wanted[:, None], sheet.numbers(name, LENGTH))
        elif not _is_alike(wanted, wanted[0]).all():
            raise _needs_column(sheet, f"{name}_mm", np.unique(np.round(1e3 * wanted, 2)))
    if _IN_BLOCK in sheet:
        given = sheet.numbers(_IN_BLOCK, ANGLE)
    elif (np.abs(np.abs(axes) - abs(axes[0])) < _SAME_ANGLE).all():
        given = np.full(len(sheet), axes[0])
    else:
        raise _needs_column(sheet, f"{_IN_BLOCK}_deg", np.unique(np.degrees(axes).round(1) % 360))

    as_is = _is_zero(axes[:, None] - given) & sizes_fit
    flipped = _is_zero(axes[:, None] + given) & sizes_fit & _is_mirrored(outlines)[:, None]
    either_way = _is_mirrored(outlines * np.exp(-1j * axes)[:, None])[:, None] & (as_is | flipped)
    fits = np.stack([as_is | either_way, flipped | either_way], axis=-1)
    _check_supply(sheet, fits[..., 0] | fits[..., 1], axes, widths, sizes)
    return fits


def _check_supply(
    sheet: Sheet, fits: np.ndarray, axes: np.ndarray, widths: np.ndarray, sizes: dict[str, Any]
) -> None:
    for slot in np.sort(np.unique(np.packbits(fits, axis=1), axis=0, return_index=True)[1]):
        rivals = (fits == fits[slot]).all(axis=1)
        if not fits[slot].any():
            rivals &= _is_zero(np.abs(axes) - abs(axes[slot]))
        elif (fits[~rivals] & fits[slot]).any() or not _is_alike(
            widths[rivals], widths[slot]
        ).all():
            raise InputError(
                f"Block {slot} of the magnet differs from others in a way that the columns of "
                f"{sheet.source} cannot tell. Blocks may differ in their easy axis, side or "
                "length; sort rings of other shapes one by one."
            )
        if fits[slot].sum() < rivals.sum():
            kind = [
                f"{name} {shown(x[slot], LENGTH)}" for name, x in sizes.items() if name in sheet
            ]
            if _IN_BLOCK in sheet:
                kind.append(f"{_IN_BLOCK}_deg {round(np.degrees(axes[slot]), 2) % 360:g}")
            rows = np.flatnonzero(fits[slot])
            raise InputError(
                f"The magnet needs {rivals.sum()} blocks{' with ' * bool(kind)}{', '.join(kind)}, "
                f"such as block {slot}, and {sheet.source} has {rows.size}"
                + (f", the last in {sheet.place(rows[-1])}" if rows.size else "")
                + f". Add {rivals.sum() - rows.size} more."
            )


def _needs_column(sheet: Sheet, column: str, values: np.ndarray) -> InputError:
    listed = ", ".join(f"{value:g}" for value in values[:12]) + ", ..." * (values.size > 12)
    return InputError(
        f"The blocks of this magnet differ, and {sheet.source} does not say which is which. Add "
        f"the column {column}; the magnet has {listed}."
    )


def _is_zero(angles: np.ndarray) -> np.ndarray:
    return np.cos(angles) > np.cos(_SAME_ANGLE)


def _is_alike(first: Any, second: Any) -> np.ndarray:
    return np.abs(first - second) <= _SAME_SIZE * np.abs(first)


def _is_mirrored(outlines: np.ndarray) -> np.ndarray:
    """Whether each outline (N, V) is its own mirror image in the x axis."""
    apart = np.abs(outlines[:, :, None] - outlines[:, None].conj()).min(axis=2).max(axis=1)
    return apart < 2 * _SAME_SIZE * np.abs(outlines).max(axis=1)
