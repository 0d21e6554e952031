"""Every format as the text of a file, for the command line."""

import io

from halbax._magnet.design import Design
from halbax.export import _drawing, _solids, _tracking
from halbax.export._inputs import DEFAULT_NAME, check_name, read_rigidity
from halbax.export._script import describe
from halbax.export._strengths import MADX_ORDERS, Strengths


def to_text(
    design: Design,
    to: str,
    *,
    length: str = "",
    rigidity: str | None = None,
    momentum: str | None = None,
    charge: str | None = None,
    name: str = DEFAULT_NAME,
    orders: int = MADX_ORDERS,
) -> str:
    """The Python libraries get a script, which can be written without having them installed."""
    check_name(name)
    if to == "csv":
        return _drawing.csv(design)
    if to == "dxf":
        _drawing.dxf(design).write(stream := io.StringIO())
        return stream.getvalue()
    if to == "magpylib":
        notes = [*describe(design), _solids.LIMITS]
        return _solids.magpylib_call(design, length, name).to_script(name, notes)
    strengths = Strengths.of(design, length, read_rigidity(rigidity, momentum, charge), orders)
    if to == "madx":
        return _tracking.madx_text(strengths, name)
    call = _tracking.at_call(strengths, name) if to == "at" else _tracking.xsuite_call(strengths)
    return call.to_script(name, strengths.notes)
