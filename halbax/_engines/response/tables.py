"""Inventories and measurements, from a file or from columns in memory."""

import os
from collections.abc import Collection
from typing import Any

import numpy as np

from halbax._errors import InputError
from halbax._study.sheet import Sheet, read_sheet
from halbax._study.sheet_header import check_columns, match_header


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
