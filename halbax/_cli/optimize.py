"""`halbax optimize`."""

from typing import Annotated

import typer

from halbax._cli import common, pictures
from halbax._errors import HalbaxError


def optimize(
    file: common.StudyFile,
    as_json: common.JsonFlag = False,
    seed: Annotated[int, typer.Option(metavar="N", help="Decides the starting designs.")] = 0,
    starts: Annotated[
        int | None, typer.Option(metavar="N", help="More starts find more local optima.")
    ] = None,
    plot: common.PlotFile = None,
    save: common.SaveFile = None,
) -> None:
    """Find the best design by gradient: ranges are bounds, and lists are choices."""
    pictures.check_picture(plot)
    common.check_output(save, "--save")
    study = common.load_study(file)
    from halbax._engines.optimize import optimize as run
    from halbax._metrics.cautions import NOT_A_NUMBER

    result = run(study, seed=seed, starts=starts, progress=True)
    common.report(result, as_json=as_json)
    if result.feasible:
        if save:
            result.save(save)
        pictures.draw(result, plot)
    if result.interrupted:
        raise KeyboardInterrupt  # for the exit status
    for failure in (caution for caution in result.warnings if caution.code == NOT_A_NUMBER):
        raise HalbaxError(failure)
    if not result.feasible:
        raise HalbaxError(f"No feasible design was found. {result.shortfall()}")
