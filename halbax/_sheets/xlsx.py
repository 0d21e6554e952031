"""Workbooks in xlsx: the cells as a spreadsheet would show them, and writing a table as one."""

import functools
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from halbax._errors import InputError
from halbax._sheets.cells import INVISIBLE, Cell, Formatted, Row, Uncomputed
from halbax._units import is_unit

_MAX_UNPACKED_BYTES = 400 * 2**20
_MAX_COLUMNS = 2_100
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[\s>/]")
# Libraries that cannot compute set this flag, and a spreadsheet clears it when it saves.
_AWAITS_COMPUTING = re.compile(rb"""fullCalcOnLoad\s*=\s*["'](1|true)""")
_LITERAL = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[[^\]]*\]')  # in a number format


def worksheets(path: Path, data: bytes) -> Iterator[tuple[str, Iterator[Row]]]:
    """The title and the lazy rows of each visible worksheet."""
    import openpyxl  # slow to import, and seldom needed

    with _readable(path):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(part.file_size for part in archive.infolist()) > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to above the limit of {_MAX_UNPACKED_BYTES >> 20} MB."
            )
        parts = [name for name in archive.namelist() if name.endswith(".xml")]
        has_formulas, awaits_computing = (
            any(pattern.search(archive.read(name)) for name in parts if word in name)
            for pattern, word in ((_FORMULA_TAG, "sheet"), (_AWAITS_COMPUTING, "workbook"))
        )
        load = functools.partial(openpyxl.load_workbook, io.BytesIO(data), read_only=True)
        values, formulas = load(data_only=True), load() if has_formulas else None

    def rows(sheet: Any) -> Iterator[Row]:
        with _readable(path):
            lost = _uncomputed(sheet, formulas[sheet.title], awaits_computing) if formulas else {}
        cells = _cells(sheet)
        for number in itertools.count(1):
            with _readable(path):
                if (row := next(cells, None)) is None:
                    return
                shown = [lost.get((number, i)) or _shown(cell) for i, cell in enumerate(row, 1)]
            yield number, shown

    for sheet in values.worksheets:
        if sheet.sheet_state == "visible":
            yield sheet.title, rows(sheet)


def workbook(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    """A table as an openpyxl workbook, in which text stays text."""
    import openpyxl

    book = openpyxl.Workbook()
    for number, row in enumerate(itertools.chain([header], rows), 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, str):
                printable = re.sub(r"[\x00-\x08\x0b-\x1f]", "", value)
                book.active.cell(number, column, printable).data_type = "s"
            elif value is not None:
                book.active.cell(number, column, float(value))
    return book


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise InputError(
            f"{path} is damaged, or is not an xlsx file. Save it again as xlsx or CSV."
        ) from error


def _cells(sheet: Any) -> Iterator[Sequence[Any]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    return (row[:_MAX_COLUMNS] for row in sheet.iter_rows())


def _uncomputed(values: Any, formulas: Any, awaits_computing: bool) -> dict[tuple[int, int], Cell]:
    """By row and column: formulas with no stored value, or with a writer's 0 in place of each."""
    pairs = itertools.chain.from_iterable(map(zip, _cells(values), _cells(formulas)))
    stored = [value for value, formula in pairs if formula.data_type == "f"]
    are_placeholders = awaits_computing and not any(cell.value for cell in stored)
    return {
        (cell.row, cell.column): Uncomputed(cell.coordinate)
        for cell in stored
        # A formula that gave an empty text has the type "str".
        if are_placeholders or (cell.value is None and cell.data_type != "str")
    }


def _shown(cell: Any) -> Cell:
    value = cell.value
    if not isinstance(value, int | float) or isinstance(value, bool):
        return "" if value is None else str(value).translate(INVISIBLE).strip()
    factor, unit = _unit_of(cell.number_format or "")
    if not unit:
        return float(value)
    number = Formatted(f"{factor * value:.15g}")
    number.unit = unit
    return number


@functools.lru_cache(maxsize=64)
def _unit_of(number_format: str) -> tuple[int, str]:
    """The factor and the unit that a format shows: 0.0% has (100, "%"), 0.0" mm" has (1, "mm")."""
    positive = number_format.partition(";")[0]
    if "%" in _LITERAL.sub("", positive):
        return 100, "%"
    text = "".join(map("".join, _LITERAL.findall(positive))).strip()
    return 1, text if is_unit(text) else ""
