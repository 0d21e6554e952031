"""`halbax scan`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Literal

import typer

from halbax._cli import pictures
from halbax._cli.common import (
    JsonFlag,
    PlotFile,
    SaveFile,
    StudyFile,
    check_output,
    load_study,
    report,
)
from halbax._errors import InputError
from halbax._progress import note


def scan(
    file: StudyFile,
    top: Annotated[int, typer.Option(metavar="N", help="How many of the best rows to keep.")] = 20,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Write all feasible rows here as Parquet, or resume."),
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="cpu, gpu or gpu:1. By default, JAX's choice."),
    ] = None,
    precision: Annotated[
        Literal["float64", "float32"], typer.Option(help="The precision of screening.")
    ] = "float64",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
    ] = None,
    save: SaveFile = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Walk the grid of a study, and list its best designs."""
    check_output(save, "--save")
    pictures.check_picture(plot)
    for extra in filter(None, (save, plot)):
        if out and out.resolve() in extra.resolve().parents:
            raise InputError(
                f"{extra} would lie in {out}, which holds Parquet alone. Put it beside it."
            )
    study = load_study(file)
    from halbax._engines.scan import job_for, run_job
    from halbax._engines.scan.chart import natural_chart
    from halbax._errors import warn

    job = job_for(study, top=top, device=device, precision=precision)
    if plot:  # gathered on the way, so that the grid is walked once
        job = dataclasses.replace(job, chart=natural_chart(study))
    try:
        result = run_job(job, out=out, client=scheduler, progress=True)
    except KeyboardInterrupt:
        note("Stopped." + (" Run the same command again to carry on." if out else ""))
        raise
    warn(result.warnings)
    report(result, as_json=as_json)
    if save and result.best:
        result.save(save)
    pictures.draw(result, plot)
    if not result.best:
        if as_json:
            note(result.why_nothing())
        raise typer.Exit(1)
