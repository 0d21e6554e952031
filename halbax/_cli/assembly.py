"""`halbax sort`, `halbax trim` and `halbax shim`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from halbax._cli import common, pictures
from halbax._errors import HalbaxError, InputError
from halbax._progress import note
from halbax._units import LENGTH, to_text

if TYPE_CHECKING:
    from halbax._engines.sort import SortResult
    from halbax._engines.trim import TrimResult

OutTable = Annotated[
    Path | None,
    typer.Option("--out", metavar="TABLE", help="Write the blocks by corners: .csv or .xlsx."),
]
Sheet = Annotated[
    Path | None,
    typer.Option(
        "--plot", metavar="FILE", help="Draw the assembly sheet: .pdf, a page a ring; .png or .svg."
    ),
]
Columns = Annotated[
    str | None,
    typer.Option(
        metavar="NAMES",
        help="The table's columns in turn, if it has no header: id,Bx_T,By_T,Bz_T. Or its own "
        "headers: Br_T=Remanence,id=Serial.",
    ),
]


def sort(
    file: common.StudyFile,
    inventory: Annotated[
        Path, typer.Option(metavar="TABLE", help="The measured blocks: id, Br_T, angle_deg.")
    ],
    noise: Annotated[
        str | None,
        typer.Option(metavar="RMS", help='Of a measured block: "0.1 %", or "0.1 %, 0.05 deg".'),
    ] = None,
    columns: Columns = None,
    out: OutTable = None,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same answer.")] = 0,
    as_json: common.JsonFlag = False,
    plot: Sheet = None,
) -> None:
    """Choose which measured block goes where, and which way up."""
    _check_outputs(out, plot)
    study = common.load_study(file)
    from halbax._engines import sort as engine

    result = engine.sort(
        study, inventory, noise=noise, columns=_named(columns), seed=seed, progress=True
    )
    _finish(result, as_json, out, plot, "The best placement that was found falls short.")


def trim(
    file: common.StudyFile,
    measured: Annotated[
        Path | None,
        typer.Option(
            metavar="TABLE",
            help="Harmonics (n, b, a) or a map (x_mm, y_mm, z_mm, B_mT or f_MHz) to correct.",
        ),
    ] = None,
    noise: Annotated[
        str | None,
        typer.Option(metavar="RMS", help='The noise of a measured value: 0.2 units, or "2 uT".'),
    ] = None,
    columns: Columns = None,
    out: OutTable = None,
    as_json: common.JsonFlag = False,
    plot: Sheet = None,
) -> None:
    """Turn and shift blocks within [trim], to correct a design or a measured magnet."""
    _check_outputs(out, plot)
    study = common.load_study(file)
    from halbax._engines import trim as engine

    result = engine.trim(study, measured, noise=noise, columns=_named(columns), progress=True)
    _finish(result, as_json, out, plot, "The best trim that was found falls short.")


def shim(
    file: common.StudyFile,
    measured: Annotated[
        Path,
        typer.Option(metavar="TABLE", help="The map: x_mm, y_mm, z_mm, and B_mT, f_MHz or Bx_mT."),
    ],
    noise: Annotated[
        str | None,
        typer.Option(metavar="RMS", help='The noise of a reading: "2 uT", "80 Hz" or "5 ppm".'),
    ] = None,
    placed: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="The shims that were in place for the map, from --out."),
    ] = None,
    columns: Columns = None,
    out: OutTable = None,
    as_json: common.JsonFlag = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the maps and the trays: .pdf, .png or .svg."),
    ] = None,
) -> None:
    """Choose which slots of the [[tray]]s get a cube, and at what angle, from a measured map."""
    _check_outputs(out, plot)
    study = common.load_study(file)
    from halbax._engines import shim as engine

    named = _named(columns)
    result = engine.shim(study, measured, noise=noise, placed=placed, columns=named, progress=True)
    common.report(result, as_json=as_json)
    if out:
        result.save(out)
        note(f"Wrote {out}. For a second round, map the magnet again and add --placed {out}.")
    if plot:
        from halbax.plot._shims import write_sheets

        write_sheets(result, plot)
        note(f"Drew {plot}.")
    if not result.feasible:
        raise HalbaxError(f"The best shims that were found fall short. {result.shortfall()}")


def _check_outputs(out: Path | None, plot: Path | None) -> None:
    pictures.check_picture(plot)
    common.check_output(out, "--out")
    if out and out.suffix.lower() not in (".csv", ".xlsx"):
        raise InputError(f"--out {out} is not a kind of table. End it in .csv or .xlsx.")


def _named(columns: str | None) -> dict[str, str | int] | list[str] | None:
    if columns is None:
        return None
    names = [name.strip() for name in columns.split(",")]
    if "=" not in columns:
        return names
    if not all("=" in name for name in names):
        raise InputError(
            f"--columns {columns} mixes two forms. List the columns in turn, as id,Br_T,angle_deg, "
            "or name each with its header, as id=Serial,Br_T=Remanence."
        )
    pairs = [[side.strip() for side in name.split("=", 1)] for name in names]
    are_places = all(theirs.isdecimal() for _, theirs in pairs)
    return {ours: int(theirs) if are_places else theirs for ours, theirs in pairs}


def _finish(
    result: "SortResult | TrimResult",
    as_json: bool,
    out: Path | None,
    plot: Path | None,
    failure: str,
) -> None:
    """The best that can be done is written too, even if it misses a requirement."""
    common.report(result, as_json=as_json)
    if out:
        result.save(out)
        from halbax._metrics.table import sources_of

        names = ("r_ref", "r_stray") if "stray" in sources_of(result.metrics) else ("r_ref",)
        radii = (f'{n} = "{to_text(float(getattr(result.blocks, n)), LENGTH)}"' for n in names)
        note(
            f'Wrote {out}. A study takes it as blocks = "{out.name}", with '
            f"k = {result.blocks.k}, {', '.join(radii)}, and the same shield and material."
        )
    if plot:
        from halbax.plot._assembly import write_sheets

        write_sheets(result, plot)
        note(f"Drew {plot}.")
    if result.interrupted:
        raise KeyboardInterrupt  # for the exit status
    if not result.feasible:
        raise HalbaxError(f"{failure} {result.shortfall()}")
