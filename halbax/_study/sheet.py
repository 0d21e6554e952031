"""Tables as people save them, in CSV or xlsx: columns by name, and numbers in SI."""

import itertools
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._study.sheet_files import Cell, Row, readings, write_sheet
from halbax._study.sheet_header import (
    Column,
    by_position,
    check_columns,
    match_header,
    split_header,
)
from halbax._study.sheet_numbers import decimal_mark, is_number, read_cell
from halbax._units import Kind, find_unit, is_unit

__all__ = ["Sheet", "read_sheet", "write_sheet"]

_TITLE_ROWS = 50  # the most that may stand above the header
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|median|std ?dev)\W*", re.I)


@dataclass(frozen=True)
class Sheet:
    """The rows of a table below its header. Every refusal names the file, the row and the cause."""

    source: str
    header: tuple[str, ...]  # every column's, as the file has it
    columns: dict[str, Column]  # those that the reader asked for
    rows: list[Row]
    decimal_mark: str  # "." or ",", or "" if no cell tells
    notes: tuple[str, ...] = ()  # cautions, for the caller to pass on

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        """Whether the table has this column, with anything in it."""
        return name in self.columns and any(cell != "" for cell in self._cells(name))

    def row_number(self, index: int) -> int:
        """The number in the file, from 1, of the row at this index."""
        return self.rows[index][0]

    def place(self, index: int) -> str:
        """Where the row at this index stands, as "table.csv, row 7"."""
        return f"{self.source}, row {self.row_number(index)}"

    def texts(self, name: str) -> list[str]:
        """A column as it was typed. An empty cell gives ""."""
        return [f"{x:.15g}" if isinstance(x, float) else x for x in self._cells(name)]

    def numbers(self, name: str, kind: Kind, *, blank: float | None = None) -> NDArray[np.float64]:
        """A column in SI. An empty cell gives `blank`, or is refused if that is None."""
        cells, column = self._cells(name, kind), self.columns[name]
        unit = find_unit(column.unit, kind, f"{self.source}: the column {column.header!r}")
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                is_blank = cell == "" and blank is not None
                values[index] = blank if is_blank else self._value(cell, unit, kind, name)
            except InputError as error:
                raise InputError(
                    f"{self.place(index)}, column {column.header!r}: {error}"
                ) from None
        return values

    def _cells(self, name: str, kind: Kind | None = None) -> list[Cell]:
        if name not in self.columns:
            wanted = f"{name}_{kind.shown}" if kind and kind.shown else name
            raise InputError(
                f"{self.source} has no column {wanted}; its columns are {_listed(self.header)}. "
                f'Add it, or name it with columns = {{ {wanted} = "its header" }}.'
            )
        index = self.columns[name].index
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def _value(self, cell: Cell, unit: str, kind: Kind, name: str) -> float:
        if cell == "":
            raise InputError(
                "the cell is empty. Fill it in, or remove the row. If it holds a formula, save the "
                "file from the spreadsheet program."
            )
        number, own_unit = read_cell(cell, self.decimal_mark)
        unit = find_unit(own_unit, kind, repr(cell)) if own_unit else unit
        if kind.needs_unit and not unit:
            raise InputError(
                f"the {kind.name} has no unit. Put it in the header, as {name}_{kind.shown} or "
                f"'{name} [{kind.shown}]', or use `columns`."
            )
        return number * kind.factor(unit or kind.si) + kind.offsets.get(unit, 0.0)


def read_sheet(
    path: str | os.PathLike[str], names: Collection[str], columns: object = None
) -> Sheet:
    """Read the table in a file. docs/tables.md says what forms it may have.

    Args:
        names: The columns that the caller knows, without units: ("id", "Br", "angle").
        columns: Our header for each foreign one, as {"Br_T": "Rem"}; or for each column's number,
            as {"Br_T": 4}; or for each column in turn, as ["id", "Br_T"].
    """
    path, named = Path(path).expanduser(), check_columns(columns)
    placed = by_position(named, names)
    found = []
    for way, rows in readings(path):
        top = list(itertools.islice(rows, _TITLE_ROWS))
        scores = [
            _fit(cells, placed) if placed else len(dict(match_header(cells, names, named)))
            for _, cells in top
        ]
        if top:
            found.append((max(scores), way, top[scores.index(max(scores)) :], rows, top))
    if not found:
        raise InputError(f"{path} is empty. It needs a header, and a row for each entry.")
    score, way, body, rest, top = max(found, key=lambda reading: reading[0])
    rivals = [repr(other.sheet) for best, other, *_ in found if best == score and other.sheet]
    if score == 0:
        raise InputError(
            f"{path} has no header with any of the columns {_listed(names)}. Add one, with units "
            'as in x_mm, or give columns = { x_mm = "X-pos", ... } or ["id", "x_mm", ...].'
        )
    if len(rivals) > 1:
        raise InputError(f"{path} has such a table in the sheets {' and '.join(rivals)}. Keep one.")
    if placed:  # only rows with no number at all in those columns can be a title or a header
        body = list(itertools.dropwhile(lambda row: not _has_number(row[1], placed), top))
        header, chosen = tuple(column.header for column in placed.values()), placed
    else:
        (_, cells), *body = body
        header, chosen = tuple(map(str, cells)), _once(path, match_header(cells, names, named))
        _check_renamed(path, named, names, chosen, header)
        if body and (units := _row_of_units(body[0][1], chosen)):
            chosen, body = units, body[1:]
    data = [row for row in itertools.chain(body, rest) if not _is_aside(row[1], header, chosen)]
    if not data:
        raise InputError(f"{path} has a header, but no rows below it.")
    if way.separator:
        _check_widths(path, data, len(data[0][1]) if placed else len(header), way.separator)
    _refuse_summaries(path, data)
    places = [column.index for name, column in chosen.items() if name != "id"]
    mark = decimal_mark(cells[i] for _, cells in data for i in places if i < len(cells))
    notes = [*_unread(path, header, names, chosen)]
    if way.is_guessed and any(not str(cell).isascii() for _, cells in data for cell in cells):
        notes.append(
            f"{path} is not in UTF-8, and was read as Windows-1252, so its ids may be garbled. "
            "Save it as UTF-8 or xlsx."
        )
    return Sheet(str(path), header, chosen, data, mark, tuple(notes))


def _fit(cells: list[Cell], placed: dict[str, Column]) -> int:
    """How well a row suits columns that are given by their place."""
    if len(cells) <= max(column.index for column in placed.values()):
        return 0
    return sum(is_number(cells[column.index]) for column in placed.values())


def _has_number(cells: list[Cell], columns: dict[str, Column]) -> bool:
    places = [column.index for column in columns.values() if column.index < len(cells)]
    return len(cells) >= min(2, len(columns)) and any(is_number(cells[i]) for i in places)


def _is_aside(cells: list[Cell], header: tuple[str, ...], columns: dict[str, Column]) -> bool:
    """Whether a row is a comment, the header again, or a note beside the table."""
    if str(cells[0]).startswith(("#", "```")) and not _has_number(cells, columns):
        return True
    is_beside = all(c.index >= len(cells) or cells[c.index] == "" for c in columns.values())
    return is_beside or tuple(cells) == header


def _refuse_summaries(path: Path, rows: list[Row]) -> None:
    for number, cells in rows:
        if isinstance(cells[0], str) and _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"{path}, row {number}: {cells[0]!r} sums up other rows. Remove it.")


def _unread(
    path: Path, header: tuple[str, ...], names: Collection[str], chosen: dict[str, Column]
) -> Iterator[str]:
    """Cautions on columns such as "z_pos", which look meant for a name that has no column."""
    used = {column.header for column in chosen.values()}
    missing = {name.lower(): name for name in names if name not in chosen}
    for text in header:
        if text not in used and (name := missing.get(re.split(r"[\s_-]", text.lower())[0])):
            yield (
                f"{path}: the column {text!r} is not used. If it is {name}, head it with that name "
                "and its unit, or name it in `columns`."
            )


def _once(path: Path, matches: list[tuple[str, Column]]) -> dict[str, Column]:
    chosen: dict[str, Column] = {}
    for name, column in matches:
        if (first := chosen.setdefault(name, column)) is not column:
            raise InputError(
                f"{path} has two columns for {name}: {first.header!r} and {column.header!r}. "
                "Rename one of them."
            )
    return chosen


def _check_renamed(
    path: Path,
    named: object,
    names: Collection[str],
    chosen: dict[str, Column],
    header: tuple[str, ...],
) -> None:
    """`columns` may serve several tables, so only a table that uses some of it must have it all."""
    wanted = (
        {split_header(ours, names)[0]: x for ours, x in named.items()}
        if isinstance(named, dict)
        else {}
    )
    missing = [theirs for name, theirs in wanted.items() if name and name not in chosen]
    if missing and any(
        name in chosen and not split_header(chosen[name].header, names)[0] for name in wanted
    ):
        raise InputError(
            f"{path} has no column {missing[0]!r}, which `columns` names. Its columns are "
            f"{_listed(header)}."
        )


def _row_of_units(cells: list[Cell], columns: dict[str, Column]) -> dict[str, Column] | None:
    """The columns with their units, if this row under the header holds those."""
    units = {
        name: str(cells[column.index]).strip("[]() -") if column.index < len(cells) else ""
        for name, column in columns.items()
    }
    if not any(units.values()) or not all(is_unit(unit) for unit in units.values() if unit):
        return None
    return {name: c._replace(unit=units[name] or c.unit) for name, c in columns.items()}


def _check_widths(path: Path, rows: list[Row], width: int, separator: str) -> None:
    for number, cells in rows:
        is_long = any(cell != "" for cell in cells[width:])
        if is_long or any(
            "\n" in str(cell) and str(cell).count(separator) >= width - 1 > 0 for cell in cells
        ):
            cause = "has more cells than the table has columns" if is_long else "ends an open quote"
            raise InputError(
                f"{path}, row {number} {cause}. Look for a stray quote or separator, or for "
                "decimal commas in a file that is separated by commas."
            )


def _listed(names: Collection[str]) -> str:
    shown = [name[:30] for name in names if name]
    return ", ".join(shown[:12]) + (", …" if len(shown) > 12 else "")
