"""--plot: the natural picture of each result."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from halbax._cli.common import check_output
from halbax._errors import HalbaxWarning, InputError
from halbax._files import atomic_write
from halbax._progress import note

if TYPE_CHECKING:
    from halbax._magnet.base import Magnet
    from halbax.plot._panels import EngineResult

_DOTS_PER_INCH = 120


def check_picture(path: Path | None) -> None:
    """Refuse a --plot file that cannot be written. An earlier picture is drawn anew."""
    check_output(path, "--plot", may_replace=True)
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path} is not a kind of picture. End it in .png, .svg or .pdf.")


def draw(result: "Magnet | EngineResult", path: Path | None, given: Iterable[str] = ()) -> None:
    """Draw a magnet, or the result of a scan, an optimisation or a tolerance study, if asked.

    `given` holds the warnings that were printed for a magnet. The picture repeats them.
    """
    if path is None:
        return
    from halbax.plot._overview import overview

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HalbaxWarning)  # the verb has given them all
        figure = overview(result, given)
    if figure:
        if engine := figure.get_layout_engine():  # once, where savefig would lay it out twice
            engine.execute(figure)
            figure.set_layout_engine(None)
        with atomic_write(path) as stream:
            figure.savefig(stream, format=path.suffix[1:].lower(), dpi=_DOTS_PER_INCH)
        note(f"Drew {path}.")
    else:
        note(f"There is no feasible design and no axis to draw, so {path} is not written.")
