"""Find the table in a file: its header, the rows that hold data, and the rows that do not."""

import itertools
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from halbax._errors import Caution, InputError
from halbax._sheets.cells import Cell, Row, is_number, why_no_value
from halbax._sheets.files import Way, readings
from halbax._sheets.header import (
    Column,
    Columns,
    by_position,
    match_header,
    split_header,
)
from halbax._units import is_unit

_TITLE_ROWS = 50  # the most that may stand above the header
_TAKEN_OUT = re.compile(r"#(\s|$)")  # "#12" is an id, and so is "# 12" if all rows are like it
_TOO_NARROW = re.compile("###+")
_RULER = re.compile(r"[-=:\[\]()]*")
_SUMMARY = re.compile(r"(grand )?(totals?|sum|summe|mean|average|median|std ?dev)\W*", re.I)


class FoundTable(NamedTuple):
    way: Way
    header: tuple[str, ...]
    columns: dict[str, Column]
    rows: list[Row]


def find_table(path: Path, names: Collection[str], named: Columns | None) -> FoundTable:
    """The table that has the most of the columns `names`, under the headers that are `named`."""
    placed = by_position(named, names)
    way, rows = _best_reading(path, names, named, placed)
    if placed:  # only rows with no number at all in those columns can be a title or a header
        every = list(rows)
        body = list(itertools.dropwhile(lambda row: not _has_number(row[1], placed), every))
        chosen = _with_own_headers(placed, every[: len(every) - len(body)])
        header = tuple(column.header for column in chosen.values())
    else:
        (number, cells), *body = rows
        _refuse_lost_headers(path, [(number, cells)])
        header, chosen = tuple(map(str, cells)), _once(path, match_header(cells, names, named))
        _check_renamed(path, named, names, chosen, header)
        if body and (units := _row_of_units(body[0][1], chosen)):
            chosen, body = units, body[1:]
    data = [row for row in body if not _is_aside(row[1], header, chosen, row is body[0])]
    data = [row for row in data if not _TAKEN_OUT.match(str(row[1][0]))] or data
    if not data:
        raise InputError(f"{path} has a header, but no rows below it.")
    if way.separator:
        _check_widths(path, data, len(data[0][1]) if placed else len(header), way.separator)
    _refuse_summaries(path, data)
    return FoundTable(way, header, chosen, data)


def _best_reading(
    path: Path, names: Collection[str], named: Columns | None, placed: dict[str, Column]
) -> tuple[Way, Iterator[Row]]:
    """The worksheet or separator that fits best, and its rows from the header on."""
    found, tops = [], list[Row]()
    for way, rows in readings(path):
        top = list(itertools.islice(rows, _TITLE_ROWS))
        scores = [
            _fit(cells, placed) if placed else len(dict(match_header(cells, names, named)))
            for _, cells in top
        ]
        tops += top
        if top:
            start = 0 if placed else scores.index(max(scores))
            found.append((max(scores), way, itertools.chain(top[start:], rows)))
    if not found:
        raise InputError(f"{path} is empty. It needs a header, and a row for each entry.")
    score, way, chosen = max(found, key=lambda reading: reading[0])
    rivals = [repr(other.sheet) for best, other, _ in found if best == score and other.sheet]
    if score == 0:
        _refuse_lost_headers(path, tops)
        raise InputError(
            f"{path} has no header with any of the columns {listed(names)}. Add one, with units "
            'as in x_mm, or give columns = { x_mm = "X-pos", ... } or ["id", "x_mm", ...].'
        )
    if len(rivals) > 1:
        raise InputError(f"{path} has such a table in the sheets {' and '.join(rivals)}. Keep one.")
    return way, chosen


def _fit(cells: list[Cell], placed: dict[str, Column]) -> int:
    """How well a row suits columns that are given by their place."""
    if len(cells) <= max(column.index for column in placed.values()):
        return 0
    return sum(_is_datum(cells[column.index]) for column in placed.values())


def _with_own_headers(placed: dict[str, Column], above: list[Row]) -> dict[str, Column]:
    """Columns that are given by their place, under the file's headers if it has a row of them."""
    for _, cells in reversed(above):
        own = {name: str(cells[c.index]) for name, c in placed.items() if c.index < len(cells)}
        if sum(bool(text) and not is_unit(text) for text in own.values()) == len(placed):
            return {name: column._replace(header=own[name]) for name, column in placed.items()}
    return placed


def _has_number(cells: list[Cell], columns: dict[str, Column]) -> bool:
    places = [column.index for column in columns.values() if column.index < len(cells)]
    return len(cells) >= min(2, len(columns)) and any(_is_datum(cells[i]) for i in places)


def _is_datum(cell: Cell) -> bool:
    """A number, or a cell that has lost its number: such a row is no title and no comment."""
    return is_number(cell) or why_no_value(cell) is not None


def _refuse_lost_headers(path: Path, rows: list[Row]) -> None:
    for number, cells in rows:
        for cause in filter(None, map(why_no_value, cells)):
            raise InputError(f"{path}, row {number}: {cause}")


def _is_aside(
    cells: list[Cell], header: tuple[str, ...], columns: dict[str, Column], is_first: bool
) -> bool:
    """Whether a row is a comment, the header again, dashes under it, or a note beside the table."""
    # A column that is too narrow for its numbers is copied as ###.
    is_lost = why_no_value(cells[0]) or sum(bool(_TOO_NARROW.fullmatch(str(x))) for x in cells) > 2
    if str(cells[0]).startswith(("#", "```")) and not is_lost and not _has_number(cells, columns):
        return True
    is_beside = all(c.index >= len(cells) or cells[c.index] == "" for c in columns.values())
    is_ruler = all(_RULER.fullmatch(str(cell)) for cell in cells)
    return is_beside or tuple(cells) == header or (is_first and is_ruler)


def _refuse_summaries(path: Path, rows: list[Row]) -> None:
    for number, cells in rows:
        if isinstance(cells[0], str) and _SUMMARY.fullmatch(cells[0]):
            raise InputError(f"{path}, row {number}: {cells[0]!r} sums up other rows. Remove it.")


def unread_columns(
    path: Path, table: FoundTable, names: Collection[str], named: Columns | None
) -> Iterator[Caution]:
    """Cautions on names that have no column, though one such as "z_pos" looks meant for them."""
    _, header, chosen, _ = table
    for theirs in _not_found(named, names, chosen):
        yield Caution(
            "unread-column",
            f"{path} has no column {theirs!r}, which `columns` names. Check its spelling.",
        )
    used = {column.header for column in chosen.values()}
    missing = {name.lower(): name for name in names if name not in chosen}
    for text in header:
        if text not in used and (name := missing.get(re.split(r"[\s_-]", text.lower())[0])):
            yield (
                Caution(
                    "unread-column",
                    f"{path}: the column {text!r} is not used. If it is {name}, head it with that "
                    "name and its unit, or name it in `columns`.",
                )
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
    named: Columns | None,
    names: Collection[str],
    chosen: dict[str, Column],
    header: tuple[str, ...],
) -> None:
    """`columns` may serve several tables, so only a table that uses some of it must have it all."""
    missing = _not_found(named, names, chosen)
    if missing and any(not split_header(column.header, names)[0] for column in chosen.values()):
        raise InputError(
            f"{path} has no column {missing[0]!r}, which `columns` names. Its columns are "
            f"{listed(header)}."
        )


def _not_found(
    named: Columns | None, names: Collection[str], chosen: dict[str, Column]
) -> list[str | int]:
    """The foreign headers that `columns` gives for names that have no column."""
    pairs = named.items() if isinstance(named, dict) else ()
    return [x for ours, x in pairs if split_header(ours, names)[0] not in (None, *chosen)]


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
    """Refuse the rows whose cells may have slipped into other columns."""
    for number, cells in rows:
        if any(cell != "" for cell in cells[width:]):
            cause = (
                "has more cells than the table has columns. Look for a stray separator, or for "
                "decimal commas in a file that is separated by commas"
            )
        elif any(
            "\n" in cell and cell.count(separator) >= width - 1 > 0 for cell in map(str, cells)
        ):
            cause = "ends an open quote. Look for a stray quote above it"
        elif separator == " " and len(cells) < width:
            cause = (
                "has fewer cells than the table has columns, and blanks cannot show which is "
                "missing. Separate the columns with tabs or commas"
            )
        else:
            continue
        raise InputError(f"{path}, row {number} {cause}.")


def listed(names: Collection[str]) -> str:
    shown = [name[:30] for name in names if name]
    return ", ".join(shown[:12]) + (", …" if len(shown) > 12 else "")
