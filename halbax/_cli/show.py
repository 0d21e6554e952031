"""`halbax show`."""

from pathlib import Path
from typing import Annotated

import typer

from halbax._cli import pictures
from halbax._cli.common import JsonFlag, PlotFile, load_study, report, set_up_jax
from halbax._errors import HalbaxError


def show(
    file: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A study of one design, or a scan's --out folder."),
    ],
    orders: Annotated[
        int | None,
        typer.Option(metavar="N", help="How many orders to list. By default, 24, or M + k."),
    ] = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Show the metrics and multipoles of one design, or a stored scan."""
    pictures.check_picture(plot)
    if file.is_dir():
        set_up_jax()
        from halbax._engines.scan import open_scan

        stored = open_scan(file)
        report(stored, as_json=as_json)
        pictures.draw(stored, plot)
        return
    study = load_study(file)
    from halbax._engines.datasheet import Datasheet
    from halbax._metrics.cautions import NOT_A_NUMBER
    from halbax._metrics.staged import sharing_stages

    with sharing_stages():
        sheet = Datasheet(study, orders)
        for failure in (caution for caution in sheet.warnings if caution.code == NOT_A_NUMBER):
            raise HalbaxError(failure)
        report(sheet, as_json=as_json)
        pictures.draw(sheet.design, plot, sheet.warnings)
