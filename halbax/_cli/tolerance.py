"""`halbax tolerance`."""

from typing import Annotated

import typer

from halbax._cli import pictures
from halbax._cli.common import JsonFlag, PlotFile, StudyFile, load_study, report


def tolerance(
    file: StudyFile,
    samples: Annotated[int, typer.Option(metavar="N", help="How many rings to build.")] = 100_000,
    seed: Annotated[int, typer.Option(metavar="N", help="The same seed, the same rings.")] = 0,
    as_json: JsonFlag = False,
    plot: PlotFile = None,
) -> None:
    """Build one design many times with random errors: spread and yield."""
    pictures.check_picture(plot)
    study = load_study(file)
    from halbax._engines import tolerance as engine

    result = engine.tolerance(study, samples=samples, seed=seed, progress=True)
    report(result, as_json=as_json)
    pictures.draw(result, plot)
