"""Hand a finished magnet to tracking codes, to magpylib, to CAD, or to its supplier.

Each function takes one `Design`, `Stack` or set of `Blocks`, and writes no file. Quantities are
numbers in SI, or texts with a unit. docs/reference/export.md gives the conventions.
"""

from halbax.export._drawing import csv, dxf
from halbax.export._field_map import openpmd
from halbax.export._solids import magpylib
from halbax.export._tracking import at, madx, xsuite

__all__ = ["at", "csv", "dxf", "madx", "magpylib", "openpmd", "xsuite"]
