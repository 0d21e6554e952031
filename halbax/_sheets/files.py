"""The cells of a CSV or xlsx file: reading them, and writing them so that text stays text."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from halbax._errors import InputError
from halbax._files import atomic_write
from halbax._sheets.cells import INVISIBLE, Row
from halbax._sheets.encoding import decode, is_unicode
from halbax._sheets.xlsx import workbook, worksheets

MAX_ROWS = 200_000
MAX_BYTES = 50 * 2**20
_SEPARATORS = ("\t", ";", ",", "|", " ")
# A spreadsheet would run a cell that starts so. An apostrophe before it marks it as text.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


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
        for title, rows in worksheets(path, data):
            yield Way(title), _filled(path, rows)
        return
    if data.startswith(b"\xd0\xcf\x11\xe0") or (text := decode(data)) is None:
        raise InputError(
            f"{path} is neither text nor a readable xlsx file. Save it as CSV or xlsx."
        )
    text = re.sub(r"\r+\n|\r", "\n", text.translate(INVISIBLE))
    if text.count("\n") > 10 * MAX_ROWS:
        raise _too_long(path)
    is_guessed = not is_unicode(data)
    for separator in _SEPARATORS:
        yield (
            Way(separator=separator, is_guessed=is_guessed),
            _filled(path, _lines(path, text, separator)),
        )


def write_sheet(
    path: str | Path,
    header: Sequence[str],
    rows: Iterable[Sequence[Any]],
    *,
    overwrite: bool = True,
) -> None:
    """Write a table as xlsx if the name ends so, or else as CSV. None is an empty cell."""
    with atomic_write(path, overwrite=overwrite) as stream:
        if Path(path).suffix.lower() == ".xlsx":
            workbook(header, rows).save(buffer := io.BytesIO())  # it cannot recover from a failure
            stream.write(buffer.getvalue())
        else:
            text = csv_text(header, rows)  # Excel needs the mark to see UTF-8
            stream.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """A table as CSV. A text that a spreadsheet would run gets an apostrophe; reading drops it."""

    def cell(value: Any) -> str:
        if isinstance(value, str):
            return "'" + value if _FORMULA.match(value) else value
        return "" if value is None else f"{value + 0.0:.14g}"

    writer = csv.writer(buffer := io.StringIO(), lineterminator="\n")
    writer.writerows(map(cell, row) for row in itertools.chain([header], rows))
    return buffer.getvalue()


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


def _filled(path: Path, rows: Iterator[Row]) -> Iterator[Row]:
    filled = (row for row in rows if any(cell != "" for cell in row[1]))
    yield from itertools.islice(filled, MAX_ROWS)
    if next(filled, None):
        raise _too_long(path)


def _too_long(path: Path) -> InputError:
    return InputError(f"{path} is above the limit of {MAX_ROWS:,} rows for a table.")
