"""`halbax export`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from halbax._cli import pictures
from halbax._cli.common import JsonFlag, PlotFile, StudyFile, check_output, load_study
from halbax._errors import InputError, cautions_to_dict, unknown_name
from halbax._files import atomic_write
from halbax._progress import cleared, note

if TYPE_CHECKING:
    from halbax._magnet.base import Magnet

_TRACKING = ("length", "rigidity", "momentum", "charge", "name", "orders", "slices")
_OPTIONS_OF_FORMAT = {
    "madx": _TRACKING,
    "xsuite": _TRACKING,
    "at": _TRACKING,
    "magpylib": ("length", "name"),
    "openpmd": ("name", "grid", "extent"),
    "dxf": (),
    "csv": (),
}


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text)


def export(
    file: StudyFile,
    to: Annotated[str, _option("FORMAT", f"One of: {', '.join(_OPTIONS_OF_FORMAT)}.")],
    length: Annotated[
        str | None, _option("L", 'The length, as "100 mm", if the study gives none.')
    ] = None,
    rigidity: Annotated[
        str | None, _option("BRHO", 'The beam\'s p/q, as "10 T m"; negative for electrons.')
    ] = None,
    momentum: Annotated[str | None, _option("P", 'Or its momentum, as "3 GeV/c".')] = None,
    charge: Annotated[
        str | None, _option("Q", "With --momentum: +1 by default, -1 for electrons.")
    ] = None,
    name: Annotated[str | None, _option("TEXT", "The element's name; halbach by default.")] = None,
    orders: Annotated[int | None, _option("N", "Keep n = 1 to N; 20 by default.")] = None,
    slices: Annotated[
        int | None, _option("N", "N elements along z, fringes included; by default one a ring.")
    ] = None,
    grid: Annotated[
        str | None, _option("NX,NY,NZ", 'The points of a field map, as "21,21,201".')
    ] = None,
    extent: Annotated[
        str | None, _option("X,Y,Z", 'Its reach from its centre, as "4 mm, 4 mm, 60 mm".')
    ] = None,
    out: Annotated[
        Path | None, _option("FILE", "Write a new file instead of standard output.")
    ] = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one magnet for a tracking code, magpylib, CAD or a supplier.

    madx gives MAD-X input; xsuite, at and magpylib give a Python script; openpmd gives a 3D field
    map; dxf gives the cross-section; csv gives the blocks with their kinds and easy axes.
    """
    values = length, rigidity, momentum, charge, name, orders, slices, grid, extent
    options: dict[str, Any] = {
        key: value
        for key, value in zip((*_TRACKING, "grid", "extent"), values, strict=True)
        if value is not None
    }
    _check_options(to, options)
    if to == "openpmd" and out is None:
        raise InputError("--to openpmd writes a binary file. Add, say, --out map.h5.")
    check_output(out, "--out")
    pictures.check_picture(plot)
    if out and plot and out.resolve() == plot.resolve():
        raise InputError(f"--out and --plot both name {out}. Give each its own file.")
    study = load_study(file)
    magnet = study.design
    if "length" in _OPTIONS_OF_FORMAT[to] and length is None and magnet.length is None:
        raise InputError(
            f"--to {to} needs the magnet's length. Give length under [design], which computes its "
            'ends too, or add, say, --length "100 mm".'
        )
    from halbax._errors import warn
    from halbax.export._text import to_text

    exported = to_text(study, to, **options)
    warn(exported.warnings)
    if out:
        _write(out, exported.data or exported.text.encode(), magnet if to == "csv" else None)
    if as_json:
        head = {"format": to, "file": out and str(out), "model": magnet.model._asdict()}
        body = {"text": exported.text, "assumptions": exported.assumptions}
        with cleared():
            print(
                json.dumps(head | body | cautions_to_dict(exported.warnings), indent=2), flush=True
            )
    else:
        with cleared():
            print("" if out else exported.text, end="", flush=True)
        note("\n".join([f"Model: {magnet.model}.", *exported.assumptions]))
    pictures.draw(magnet, plot, exported.warnings)


def _write(out: Path, data: bytes, tabled: "Magnet | None") -> None:
    """Write the data, or the table of the magnet `tabled` in the kind that the name asks for."""
    if tabled is not None:
        from halbax._sheets.files import write_sheet
        from halbax.export._order import order_table

        write_sheet(out, *order_table(tabled))
    else:
        with atomic_write(out, overwrite=False) as stream:
            stream.write(data)
    note(f"Wrote {out}.")


def _check_options(to: str, options: dict[str, Any]) -> None:
    if to not in _OPTIONS_OF_FORMAT:
        raise unknown_name("format", to, _OPTIONS_OF_FORMAT)
    allowed = _OPTIONS_OF_FORMAT[to]
    for key in options:
        if key not in allowed:
            raise InputError(f"--{key} means nothing to --to {to}. Leave it out.")
    if "rigidity" in allowed and not options.keys() & {"rigidity", "momentum"}:
        raise InputError(
            f'--to {to} needs the beam. Add --rigidity "10 T m" or --momentum "3 GeV/c".'
        )
