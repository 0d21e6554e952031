"""Tables as people save them, in CSV or xlsx: columns by name, and numbers in SI."""

import contextlib
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halbax._errors import Caution, InputError
from halbax._sheets.cells import Cell, Row, decimal_mark, read_cell, read_unit, why_no_value
from halbax._sheets.header import Column, check_columns, match_header
from halbax._sheets.layout import find_table, listed, unread_columns
from halbax._units import Kind, find_unit


@dataclass(frozen=True)
class Sheet:
    """The rows of a table below its header. Every refusal names the file, the row and the cause."""

    source: str
    header: tuple[str, ...]  # every column's, as the file has it
    columns: dict[str, Column]  # those that the reader asked for
    rows: list[Row]
    decimal_mark: str  # "." or ",", or "" if no cell tells
    notes: tuple[Caution, ...] = ()  # for the caller to pass on

    def __post_init__(self) -> None:
        for index, (_, cells) in enumerate(self.rows):
            for place, header, _ in self.columns.values():
                if place < len(cells) and (cause := why_no_value(cells[place])):
                    raise InputError(f"{self.place(index)}, column {header!r}: {cause}")

    def __len__(self) -> int:
        return len(self.rows)

    def __contains__(self, name: str) -> bool:
        """Whether the table has this column, with anything in it."""
        return name in self.columns and any(cell != "" for cell in self._cells(name))

    def refuse_empty(self, names: Collection[str]) -> None:
        """Raise if one of these columns has its header, and nothing below it."""
        for name in names:
            if name in self.columns and name not in self:
                raise InputError(
                    f"{self.source}: the column {self.columns[name].header!r} is empty in all "
                    f"{len(self):,} rows. Fill in its values."
                )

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
        """A column in SI. An empty cell or NaN gives `blank`, or is refused if that is None."""
        cells, column = self._cells(name, kind), self.columns[name]
        unit = find_unit(column.unit, kind, f"{self.source}: the column {column.header!r}")
        values = np.empty(len(cells))
        for index, cell in enumerate(cells):
            try:
                is_blank = blank is not None and str(cell).lower() in ("", "nan")
                values[index] = blank if is_blank else self._value(cell, unit, kind, name)
            except InputError as error:
                raise InputError(
                    f"{self.place(index)}, column {column.header!r}: {error}"
                ) from None
        return values

    def kind_of(self, name: str, kinds: Sequence[Kind]) -> Kind:
        """The first of `kinds` that has the unit of a column, or else the first of all."""
        unit = self.columns[name].unit or read_unit(self._cells(name)[0])
        for kind in kinds:
            with contextlib.suppress(InputError):
                find_unit(unit, kind, name)
                return kind
        return kinds[0]

    def _cells(self, name: str, kind: Kind | None = None) -> list[Cell]:
        if name not in self.columns:
            wanted = f"{name}_{kind.shown}" if kind and kind.shown else name
            raise InputError(
                f"{self.source} has no column {wanted}; its columns are {listed(self.header)}. "
                f'Add it, or name it with columns = {{ {wanted} = "its header" }}.'
            )
        index = self.columns[name].index
        return [cells[index] if index < len(cells) else "" for _, cells in self.rows]

    def _value(self, cell: Cell, unit: str, kind: Kind, name: str) -> float:
        if cell == "":
            raise InputError("the cell is empty. Fill it in, or remove the row.")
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
    """Read the table in a file. docs/reference/tables.md says what forms it may have.

    Args:
        names: The columns that the caller knows, without units: ("id", "Br", "angle").
        columns: Our header for each foreign one, as {"Br_T": "Rem"}; or for each column's number,
            as {"Br_T": 4}; or for each column in turn, as ["id", "Br_T"].
    """
    path, named = Path(path).expanduser(), check_columns(columns)
    way, header, chosen, data = table = find_table(path, names, named)
    places = [column.index for name, column in chosen.items() if name != "id"]
    mark = decimal_mark(cells[i] for _, cells in data for i in places if i < len(cells))
    notes = [*unread_columns(path, table, names, named)]
    if way.is_guessed and any(not str(cell).isascii() for _, cells in data for cell in cells):
        notes.append(
            Caution(
                "guessed-encoding",
                f"{path} is not in UTF-8, and was read as Windows-1252, so its ids may be garbled. "
                "Save it as UTF-8 or xlsx.",
            )
        )
    return Sheet(str(path), header, chosen, data, mark, tuple(notes))


def open_table(table: Any, noun: str, names: Collection[str], columns: object) -> Sheet:
    """Read a path, or a mapping of headers to columns, such as a DataFrame."""
    if isinstance(table, str | os.PathLike):
        return read_sheet(table, names, columns)
    if not hasattr(table, "keys"):
        raise InputError(
            f"The {noun} is a {type(table).__name__}. Give the path of a table, or a mapping of "
            "its headers to its columns."
        )
    header = tuple(table.keys())
    cells = [np.atleast_1d(np.asarray(table[name], object)).tolist() for name in header]
    if len({len(column) for column in cells}) != 1 or not cells[0]:
        raise InputError(f"The columns of the {noun} must have the same number of rows, not none.")
    rows = [
        (number, [float(x) if isinstance(x, float) else str(x).strip() for x in row])
        for number, row in enumerate(zip(*cells, strict=True), 1)
    ]
    found = dict(match_header(header, names, check_columns(columns)))
    return Sheet(f"the {noun}", tuple(map(str, header)), found, rows, ".")
