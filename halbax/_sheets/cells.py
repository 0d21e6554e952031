"""What a cell may hold: a number with either decimal mark or with a unit, text, or no value."""

import math
import re
import unicodedata
from collections.abc import Iterable

from halbax._errors import InputError
from halbax._units import is_unit

_NUMBER = re.compile(r"([+-]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][+-]?\d+)?) ?(\D.*)?", re.ASCII)
_GROUPED = r"[+-]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?"  # by the marks of thousands and decimals
_LONGEST = 100  # characters
# #N/A, #REF!, #DIV/0! and #NAME? in the spreadsheet's own language, and LibreOffice's Err:502.
_ERROR_VALUE = re.compile(
    r"#([¡¿]?[^\W\da-z][^\sa-z]*[!?]|[^\W\d]\.?/[^\W\d]\.?|NV|SAKNAS|PUUTTUU|BRAK|YOK|HIÁNYZIK)"
    r"|(Err|Fehler) ?: ?\d{3}"
)

INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0xA0: " ", 0x202F: " "}

Cell = str | float
Row = tuple[int, list[Cell]]  # its number in the file, from 1, and its cells


class Uncomputed(str):
    """The address, such as "E2", of a formula whose value the workbook does not hold."""


class Formatted(float):
    """A number as a spreadsheet shows it, with the unit that its format adds."""

    unit: str


def why_no_value(cell: Cell) -> str | None:
    """The cause and the fix, if a spreadsheet failed to give this cell its value."""
    if isinstance(cell, Uncomputed):
        return (
            f"the cell {cell} holds a formula that no spreadsheet has computed. Open the file in a "
            "spreadsheet program, let it recalculate, and save it."
        )
    if isinstance(cell, str) and _ERROR_VALUE.fullmatch(cell):
        return f"{cell} is a spreadsheet's error value. Correct its formula, or remove the row."
    return None


def is_number(cell: Cell) -> bool:
    return isinstance(cell, float) or _parts(cell) is not None


def decimal_mark(cells: Iterable[Cell]) -> str:
    """The mark of the first number that can be read in one way only; "" if there is none."""
    for digits, _ in filter(None, (_parts(cell) for cell in cells if isinstance(cell, str))):
        marks = [character for character in digits if character in ".,"]
        if marks and not any(re.fullmatch(_GROUPED.format(mark, "_"), digits) for mark in ".,"):
            return marks[-1]
    return ""


def read_cell(cell: Cell, mark: str) -> tuple[float, str]:
    """The finite number in a cell, and the unit behind it, if any."""
    if isinstance(cell, float):
        number = float(cell)
    elif parts := _parts(cell):
        number = _read_digits(parts[0], mark)
    else:
        raise InputError(f"{cell[:40]!r} is not a number. Correct it, or remove the row.")
    if not math.isfinite(number):
        raise InputError(f"{cell!r} is not finite. Give a finite number.")
    return number, read_unit(cell)


def read_unit(cell: Cell) -> str:
    """The unit that a cell shows behind its number; "" if there is none."""
    if isinstance(cell, float):
        return cell.unit if isinstance(cell, Formatted) else ""
    return (_parts(cell) or ("", ""))[1]


def _read_digits(digits: str, mark: str) -> float:
    """Where no cell tells, a lone point is decimal, and "1,234" is refused as ambiguous."""
    decimal, thousands = (",", ".") if mark == "," else (".", ",")
    if thousands in digits:
        is_grouped = re.fullmatch(_GROUPED.format(thousands, decimal), digits)
        # In a table of decimal commas, "1.234" may as well be a cell that was pasted in.
        if not is_grouped or (decimal not in digits and digits.count(thousands) == 1):
            raise InputError(
                f"{digits!r} is ambiguous, as {thousands!r} could mark decimals or thousands here. "
                "Use one decimal mark in the whole table, preferably a point, and no other marks."
            )
    try:
        return float(digits.replace(thousands, "").replace(decimal, "."))
    except ValueError:
        raise InputError(f"{digits!r} is not a number. Correct it, or remove the row.") from None


def _parts(cell: str) -> tuple[str, str] | None:
    """The digits and the unit, if the cell holds a number."""
    if len(cell) > _LONGEST:
        return None
    if not cell.isascii() or " " in cell or "'" in cell:
        if re.search(r"\d[²³⁰¹⁴-⁹⁻]", cell):  # NFKC would take 10² to 102
            return None
        cell = unicodedata.normalize("NFKC", cell.replace("º", "°")).lstrip("'")
        cell = re.sub(r"(?<=\d)[ '’](?=\d{3}(?!\d))", "", re.sub("^[−–]", "-", cell))
    match = _NUMBER.fullmatch(cell)
    return (match[1], match[2] or "") if match and (not match[2] or is_unit(match[2])) else None
