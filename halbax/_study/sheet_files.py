"""The cells of a CSV or xlsx file: reading them, and writing them so that text stays text."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from halbax._errors import HalbaxError, InputError
from halbax._study.encoding import decode, is_unicode

MAX_ROWS = 200_000
MAX_BYTES = 50 * 2**20
_MAX_UNPACKED_BYTES = 8 * MAX_BYTES
_MAX_COLUMNS = 2_100
_SEPARATORS = ("\t", ";", ",", "|", " ")
# A spreadsheet would run a cell that starts so. An apostrophe before it marks it as text.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xA0: " ", 0x202F: " "}

Cell = str | float
Row = tuple[int, list[Cell]]  # its number in the file, from 1, and its cells


class Way(NamedTuple):
    """One way to read a file."""

    sheet: str = ""  # the worksheet, in xlsx
    separator: str = ""  # in text
    is_guessed: bool = False  # whether the text's code page is a guess


def readings(path: Path) -> Iterator[tuple[Way, Iterator[Row]]]:
    """Each way to read a file: by worksheet, or by separator. Rows are lazy."""
    if re.search(r"[\x00-\x1f]", str(path)):  # TOML reads the \t of "C:\table.csv" as a tab
        raise InputError(
            f"Cannot read the table {str(path)!r}. Write its path with forward slashes."
        )
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the table {path}: {error.strerror}.") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path} is above the limit of {MAX_BYTES >> 20} MB for a table.")
    if data.startswith(b"PK\3\4"):
        yield from _worksheets(path, data)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0") or (text := decode(data)) is None:
        raise InputError(
            f"{path} is neither text nor a readable xlsx file. Save it as CSV or xlsx."
        )
    text = re.sub(r"\r+\n|\r", "\n", text.translate(_INVISIBLE))
    if text.count("\n") > 10 * MAX_ROWS:
        raise _too_long(path)
    is_guessed = not is_unicode(data)
    for separator in _SEPARATORS:
        yield (
            Way(separator=separator, is_guessed=is_guessed),
            _filled(path, _lines(path, text, separator)),
        )


def write_sheet(path: str | Path, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Write a table as xlsx if the name ends so, or else as CSV. None is an empty cell."""
    path = Path(path).expanduser()
    try:
        if path.suffix.lower() == ".xlsx":
            _workbook(header, rows).save(path)
        else:
            text = csv_text(header, rows)  # Excel needs the mark to see UTF-8
            path.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", newline="")
    except OSError as error:
        raise HalbaxError(f"Cannot write {path}: {error.strerror}.") from None


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table as CSV. A text that a spreadsheet would run gets an apostrophe; reading drops it."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return "'" + value if _FORMULA.match(value) else value
        return "" if value is None else f"{value + 0.0:.14g}"

    writer = csv.writer(buffer := io.StringIO(), lineterminator="\n")
    writer.writerows(map(cell, row) for row in itertools.chain([header], rows))
    return buffer.getvalue()


def _workbook(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> Any:
    import openpyxl  # slow to import, and seldom needed

    book = openpyxl.Workbook()
    for number, row in enumerate(itertools.chain([header], rows), 1):
        for column, value in enumerate(row, 1):
            if isinstance(value, str):
                printable = re.sub(r"[\x00-\x08\x0b-\x1f]", "", value)
                book.active.cell(number, column, printable).data_type = "s"
            elif value is not None:
                book.active.cell(number, column, float(value))
    return book


def _lines(path: Path, text: str, separator: str) -> Iterator[Row]:
    if separator == " ":  # columns that are aligned with blanks
        text = re.sub(r"(?m)^[ \t]+|[ \t]+$|[ \t]+(?=[\[(])", "", text).replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    try:
        for cells in reader:
            yield reader.line_num, [_unescaped(cell.strip()) for cell in cells]
    except csv.Error:
        raise InputError(
            f"{path}, row {reader.line_num}: a cell does not end. Look for a stray quote above it."
        ) from None


def _unescaped(cell: str) -> str:
    if wrapped := re.fullmatch(r'="([^"]*)"', cell):  # how exports keep the zeros of "007"
        return wrapped[1]
    return cell[1:] if cell[:1] == "'" and _FORMULA.match(cell) else cell


def _worksheets(path: Path, data: bytes) -> Iterator[tuple[Way, Iterator[Row]]]:
    import openpyxl

    def cell(value: Any) -> Cell:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        return (
            float(value)
            if is_number
            else ""
            if value is None
            else str(value).translate(_INVISIBLE).strip()
        )

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size
        try:
            for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
                yield number, [cell(value) for value in row[:_MAX_COLUMNS]]
        except Exception as error:  # openpyxl passes on whatever its parsers raise
            raise _unreadable(path) from error

    try:
        size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if size > _MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to above the limit of {_MAX_UNPACKED_BYTES >> 20} MB."
            )
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:
        raise _unreadable(path) from error
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            yield Way(sheet.title), _filled(path, rows(sheet))


def _filled(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    filled = (row for row in rows if any(cell != "" for cell in row[1]))
    yield from itertools.islice(filled, MAX_ROWS)
    if next(filled, None):
        raise _too_long(path)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} is above the limit of {MAX_ROWS:,} rows for a table.")


def _unreadable(path: Path) -> InputError:
    return InputError(f"{path} is damaged, or is not an xlsx file. Save it again as xlsx or CSV.")
