"""Read a table of blocks, by corners or as bought cubes."""

import os
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from halbax._errors import Caution, InputError, warn
from halbax._magnet.block_arguments import MAX_BLOCKS, read_blocks_values
from halbax._magnet.block_values import PER_BLOCK
from halbax._magnet.blocks import Blocks, check_if_concrete, with_round_faces
from halbax._magnet.pairs import as_complex
from halbax._magnet.parameters import PARAMETERS, RIGID
from halbax._magnet.parsing import read_parameter
from halbax._numerics import outline
from halbax._physics.proportions import SEARCHED_ORDERS
from halbax._sheets.sheet import Sheet, read_sheet
from halbax._study.block_table import MATERIAL_COLUMNS
from halbax._study.frame import Frame, read_frame
from halbax._units import ANGLE, FIELD, LENGTH, shown

_MAX_CORNERS = 256
_NAMES = (
    *("x", "y", "z", "side", "length", "easy_axis", "Br", "id", "turn", "span", *MATERIAL_COLUMNS),
    *(f"{axis}{n}" for n in range(1, _MAX_CORNERS + 2) for axis in "xy"),
)
SQUARE = np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j]) / 2


class BlockTable(NamedTuple):
    """What a table gives, as arguments of `Blocks`."""

    arguments: dict[str, Any]
    label: Callable[..., str]  # names one or two blocks by their rows
    notes: list[Caution]


def read_blocks(
    path: str | os.PathLike[str], *, columns: object = None, frame: object = None, **parameters: Any
) -> Blocks:
    """Read `Blocks` from a table of corners or cubes, in CSV or xlsx (docs/reference/tables.md).

    Args:
        columns: Our header for each of a foreign table's, as {"x_mm": "X-pos"}.
        frame: The table's own frame, with the keys of [frame], as {"angle_sign": -1}.
        parameters: Those of `Blocks`, and `side` for cubes. They give what the table does not.
            By default, k is that of the strongest order.
    """
    given = {
        n: read_parameter(n, x) if n in PARAMETERS else x
        for n, x in parameters.items()
        if x is not None
    }
    table = read_block_table(path, columns, given, read_frame(frame, bare_is_si=True))
    arguments = {name: x for name, x in given.items() if name != "side"} | table.arguments
    arguments.setdefault("k", strongest_k(arguments))
    blocks = Blocks.unchecked(read_blocks_values(arguments.pop("vertices"), arguments))
    check_if_concrete(blocks, table.label)
    warn(table.notes)
    return blocks


def read_block_table(
    path: str | os.PathLike[str], columns: object, given: Mapping[str, Any], frame: Frame
) -> BlockTable:
    """Read a table, beside which the parameters `given` stand. The geometry is not checked."""
    sheet = read_sheet(path, _NAMES, columns)
    if len(sheet) > MAX_BLOCKS:
        raise InputError(f"{path} has {len(sheet):,} blocks, above the limit of {MAX_BLOCKS:,}.")
    for name, value in given.items():
        if name in ("side", *PER_BLOCK) and np.ndim(value) == 1 and len(value) != len(sheet):
            raise InputError(
                f"{name} has {len(value)} values, and {path} has {len(sheet)} blocks. Give one "
                "value, or one for each block."
            )
    # An empty column of z or length is more likely a loss of its values than an endless magnet.
    needed = {"z", "length"} & sheet.columns.keys() - given.keys()
    present = (
        n for n in ("side", "length", "z", "Br", *MATERIAL_COLUMNS) if n in sheet or n in needed
    )
    found = {name: _allowed(sheet, name) for name in present}
    notes = [
        *sheet.notes,
        *(Caution("unused-parameter", x) for x in _conflicts(sheet, found, given)),
    ]
    notes += (
        Caution(
            "unread-column",
            f"{sheet.source}: the column {column.header!r} is empty, and is not used.",
        )
        for name, column in sheet.columns.items()
        if name in ("Br", "side", "turn", *MATERIAL_COLUMNS) and name not in sheet
    )
    easy_axis = frame.angles(sheet.numbers("easy_axis", ANGLE))
    side = found.pop("side", given.get("side"))
    if "x1" in sheet.columns:
        corners = _corners(sheet, given)
        notes += (Caution("centres-differ", x) for x in _moved_centres(sheet, corners))
        if "side" in given:
            raise InputError(f"{sheet.source} gives the blocks' corners, so leave side out.")
        corners = _in_frame(sheet, frame, corners, found)
    else:
        centres = sheet.numbers("x", LENGTH) + 1j * sheet.numbers("y", LENGTH)
        centres = _in_frame(sheet, frame, centres[:, None], found)[:, 0]
        side = sheet.numbers("side", LENGTH) if side is None else side
        if not isinstance(side, float | np.ndarray):
            raise InputError("side must be one value beside a table of blocks.")
        turn = frame.angles(sheet.numbers("turn", ANGLE)) if "turn" in sheet else easy_axis
        corners = centres[:, None] + (side * np.exp(1j * turn))[:, None] * SQUARE
        if "length" not in found and "length" not in given and ("z" in found or "z" in given):
            found["length"] = side * np.ones(len(sheet))
    if "z" in found and "length" not in found and "length" not in given:
        raise InputError(f"{sheet.source} gives z, but no length. Add length_mm, or give length.")
    if "Br" not in found and not {"Br", "grade"} & given.keys():
        raise InputError(f"{sheet.source} has no column Br_T. Add it, or give Br or a grade.")
    arguments = {"vertices": np.stack([corners.real, corners.imag], -1), "easy_axis": easy_axis}
    ids = {"ids": tuple(sheet.texts("id"))} if "id" in sheet else {}

    def label(*indices: int) -> str:
        rows = (f"{sheet.row_number(i)}" + (f" ({ids['ids'][i]})" if ids else "") for i in indices)
        plural = "s" * (len(indices) - 1)
        return f"{sheet.source}: the block{plural} in row{plural} {' and '.join(rows)}"

    return BlockTable(arguments | found | ids, label, notes)


def strongest_k(arguments: Mapping[str, Any]) -> int:
    """The k that `Blocks` would take, whose order is strongest at r_ref, but from line dipoles.

    A study needs it before it has a magnet, whose shield or r_ref may be an axis.
    """
    corners = as_complex(arguments["vertices"])
    if "remanence" in arguments:
        moments = as_complex(arguments["remanence"])
    else:
        moments = np.exp(1j * np.asarray(arguments["easy_axis"])) * _or_one(arguments.get("Br"))
    moments = moments * abs(outline.signed_area(corners)) * _or_one(arguments.get("length"))
    centres, m = corners.mean(axis=-1), np.arange(SEARCHED_ORDERS)[:, None]
    if not centres.all():
        return 2
    if not isinstance(r_ref := arguments.get("r_ref"), float):
        r_ref = outline.distance_from_origin(corners).min() / 2
    terms = (m + 1) * moments * (r_ref / centres) ** m / centres**2
    return int(abs(terms.sum(axis=-1)).argmax()) + 2


def _in_frame(sheet: Sheet, frame: Frame, points: Any, found: dict[str, Any]) -> Any:
    """The points x + iy (N, V) in the magnet's frame. The z that was `found` follows them."""
    if not frame.keeps_z and (points.shape[1] > 1 or "z" not in found):
        raise InputError(
            f"frame.axes puts the bore along {frame.axes[2]}, so {sheet.source} must list cubes by "
            'x, y and z. If the frame is that of a measurement, add only = "measurement" to it.'
        )
    z = found["z"][:, None] if "z" in found else 0.0
    places = frame.places(np.stack(np.broadcast_arrays(points.real, points.imag, z), axis=-1))
    if "z" in found:
        found["z"] = places[:, 0, 2]
    return as_complex(places[..., :2])


def _allowed(sheet: Sheet, name: str) -> Any:
    parameter = PARAMETERS[name]
    values = sheet.numbers(name, parameter.kind)
    for index in np.flatnonzero(~parameter.allows(values)).tolist():
        parameter.check(f"{sheet.place(index)}: {name}", values[index])
    if name == "Br" and values.max() > 5:
        raise InputError(
            f"{sheet.place(int(values.argmax()))}: Br = {shown(values.max(), FIELD)} is more than "
            "any magnet has. Put the true unit in the header, as Br_mT or Br_kG."
        )
    return values


def _conflicts(sheet: Sheet, found: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    for name in sorted(found.keys() & given.keys()):
        is_number = isinstance(given[name], float | np.ndarray)
        if is_number and np.allclose(found[name], given[name], rtol=1e-6, atol=0):
            continue
        if name != "Br" or not is_number:
            raise InputError(
                f"{name} is given both in {sheet.source} and beside it, and they differ. Keep one."
            )
        yield f"Br is not used, as {sheet.source} gives each block's own. Leave it out."


def _corners(sheet: Sheet, given: Mapping[str, Any]) -> Any:
    if f"x{_MAX_CORNERS + 1}" in sheet:
        raise InputError(f"{sheet.source} is above the limit of {_MAX_CORNERS} corners a block.")
    count = max(n for n in range(1, _MAX_CORNERS + 1) if {f"x{n}", f"y{n}"} & sheet.columns.keys())
    points: list[Any] = []
    for n in range(1, max(count, 3) + 1):
        x, y = (sheet.numbers(f"{a}{n}", LENGTH, blank=None if n <= 3 else np.nan) for a in "xy")
        for index in np.flatnonzero(np.isnan(x) != np.isnan(y)).tolist():
            raise InputError(
                f"{sheet.place(index)}: corner {n} has only one of x and y. Give both."
            )
        points.append(np.where(np.isnan(x), points[-1], x + 1j * y) if points else x + 1j * y)
    corners = np.stack(points, axis=-1)
    is_curved = sheet.numbers("span", ANGLE, blank=0.0) > 0 if "span" in sheet else np.array(False)
    if is_curved.any() and count != 4:
        raise InputError(f"{sheet.source} has arcs, by span_deg, so it needs four corners a block.")
    is_rigid = isinstance(given.get("mu_magnet", None if "grade" in given else RIGID), str)
    R = getattr(given.get("R"), "low", given.get("R"))  # the least of a study's range
    return with_round_faces(corners, is_curved, R, is_rigid=is_rigid and "mu_magnet" not in sheet)


def _moved_centres(sheet: Sheet, corners: Any) -> Iterator[str]:
    """Someone who edits a block's centre expects the block to move."""
    if "x" not in sheet or "y" not in sheet or "span" in sheet or not sheet.columns["x"].unit:
        return
    x, y = (sheet.numbers(axis, LENGTH, blank=np.nan) for axis in "xy")
    middles = np.stack([corners.mean(axis=-1), outline.centroid(corners)])
    is_moved = abs(middles - (x + 1j * y)).min(axis=0) > 2e-5 + 2e-3 * outline.width(corners)
    if is_moved.any():
        yield (
            f"{sheet.place(int(is_moved.argmax()))}: x and y are not the centre of the corners, "
            "which alone place a block. To move it, change its corners."
        )


def _or_one(value: Any) -> Any:
    return np.asarray(value) if np.ndim(value) == 1 else 1.0
