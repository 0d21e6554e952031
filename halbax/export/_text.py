"""Every format as the text of a file, for the command line."""

import io
from typing import NamedTuple

from halbax._errors import Caution
from halbax._magnet.assumptions import assumptions
from halbax._metrics.cautions import cautions
from halbax._sheets.files import csv_text
from halbax._study.cautions import study_cautions
from halbax._study.study import Study
from halbax.export import _drawing, _field_map, _solids, _tracking
from halbax.export._inputs import DEFAULT_NAME, check_name, read_rigidity
from halbax.export._notes import as_lines
from halbax.export._order import order_table
from halbax.export._pieces import MADX_ORDERS
from halbax.export._script import script
from halbax.export._strengths import Strengths


class Export(NamedTuple):
    """The text of a file, and what its reader should know. All but a table say that themselves."""

    text: str
    assumptions: list[str]
    warnings: list[Caution]
    data: bytes | None = None  # in place of the text, for a field map


def to_text(
    study: Study,
    to: str,
    *,
    length: str | None = None,
    rigidity: str | None = None,
    momentum: str | None = None,
    charge: str | None = None,
    name: str = DEFAULT_NAME,
    orders: int = MADX_ORDERS,
    slices: int | None = None,
    grid: str | None = None,
    extent: str | None = None,
) -> Export:
    """The Python libraries get a script, which can be written without having them installed."""
    check_name(name)
    magnet = study.design
    assumed, warned = assumptions(magnet), study_cautions(study, cautions(magnet, {}))
    if to == "csv":
        if magnet.model != ("rigid", "none"):
            assumed.append(_drawing.ONLY_BLOCKS)
        return Export(csv_text(*order_table(magnet)), assumed, warned)
    if to == "openpmd":
        field_map = _field_map.FieldMap.of(magnet, grid, extent)
        warned += field_map.cautions
        return Export("", [*assumed, field_map.note], warned, field_map.to_hdf5(name, warned))
    if to == "dxf":
        _drawing.drawing_of(magnet, warned).write(stream := io.StringIO())
        return Export(stream.getvalue(), assumed, warned)
    if to == "magpylib":
        call = _solids.magpylib_call(magnet, length, name)
        warned += _solids.differences(magnet)
        text = script(call, name, as_lines(_solids.notes_of(magnet), warned))
        return Export(text, [_solids.LIMITS], warned)

    beam = read_rigidity(rigidity, momentum, charge)
    strengths = Strengths.of(magnet, length, beam, orders, slices)
    warned += strengths.cautions if to == "at" else strengths.thin_lens_cautions()
    if to == "madx":
        return Export(_tracking.madx_text(strengths, name, warned), assumed, warned)
    calls = (_tracking.at_call if to == "at" else _tracking.xsuite_call)(strengths, name)
    return Export(script(calls, name, as_lines(strengths.notes, warned)), assumed, warned)
