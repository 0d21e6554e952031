"""Headers of tables: the name and the unit of each column, and `columns` for foreign ones."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from halbax._errors import InputError
from halbax._sheets.cells import Cell
from halbax._units import is_unit

# Our header for each of a foreign table's headers or column numbers, or for each column in turn.
Columns = dict[str, str | int] | list[str]

_EXAMPLE = 'Give { x_mm = "X-pos", ... }, { x_mm = 2, ... } or ["id", "x_mm", ...].'


class Column(NamedTuple):
    index: int  # type: ignore[assignment]
    header: str  # as the file has it
    unit: str  # as typed; "" if there is none


def check_columns(columns: object) -> Columns | None:
    """Check the form of `columns`."""
    if columns is None:
        return None
    if isinstance(columns, list | tuple) and all(isinstance(name, str) for name in columns):
        return list(columns)
    if isinstance(columns, Mapping):
        kinds = {type(place) for place in columns.values()}
        if kinds <= {str} or (kinds == {int} and min(columns.values()) >= 1):
            return dict(columns)
    raise InputError(f"columns = {columns!r} is not allowed. {_EXAMPLE} Columns count from 1.")


def by_position(columns: Columns | None, names: Collection[str]) -> dict[str, Column]:
    """The columns among `names` that `columns` gives by their place, and not by their header."""
    places = (
        {x: i for i, x in enumerate(columns, 1)} if isinstance(columns, list) else columns or {}
    )
    found = {}
    for header, place in places.items():
        name, unit = split_header(header, names)
        if name and isinstance(place, int):
            found[name] = Column(place - 1, header, unit)
    return found


def match_header(
    cells: Sequence[Cell], names: Collection[str], columns: Columns | None
) -> list[tuple[str, Column]]:
    """The columns among `names` that this row heads, if it is the header."""
    renamed = {
        _folded(theirs): ours
        for ours, theirs in (columns.items() if isinstance(columns, dict) else ())
        if isinstance(theirs, str) and split_header(ours, names)[0]
    }
    headers = [str(cell) if index else str(cell).lstrip("#% ") for index, cell in enumerate(cells)]
    replacements = [renamed.get(_folded(header)) for header in headers]
    taken = {split_header(ours, names)[0] for ours in replacements if ours}
    found = []
    for index, (header, ours) in enumerate(zip(headers, replacements, strict=True)):
        name, unit = split_header(ours or header, names)
        if name and (ours or name not in taken):
            found.append((name, Column(index, header, unit)))
    return found


def split_header(header: str, names: Collection[str]) -> tuple[str | None, str]:
    """Take "x_mm", "X [mm]", "x (mm)" or "x / mm" to ("x", "mm"), if "x" is among `names`."""
    text = unicodedata.normalize("NFKC", header.replace("º", "°")).strip()
    if len(text) > 100:
        return None, ""
    known = {_folded(name): name for name in names}
    if bracketed := re.fullmatch(r"(.*?)[\s_]*[\[(]\s*(.*?)\s*[\])]", text):
        return known.get(_folded(bracketed[1])), bracketed[2]
    if _folded(text) in known:
        return known[_folded(text)], ""
    for cut in re.finditer(r"\s+in\s+|[\s_/,]+", text):
        name, unit = known.get(_folded(text[: cut.start()])), text[cut.end() :]
        if name and is_unit(unit):
            return name, unit
    return None, ""


def _folded(name: str) -> str:
    return re.sub(r"[\s_-]+", "", unicodedata.normalize("NFKC", name)).casefold()
