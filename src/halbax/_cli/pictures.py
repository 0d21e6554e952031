"""--plot: the natural picture of each result."""

from pathlib import Path

from halbax._cli.common import check_output
from halbax._errors import InputError


def check_picture(path: Path | None) -> None:
    """Refuse a --plot file that cannot be written. An earlier picture is drawn anew."""
    check_output(path, "--plot", may_replace=True)
    if path and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot {path} is not a kind of picture. End it in .png, .svg or .pdf.")


def draw(result: object, path: Path | None) -> None:
    """Draw a design, or the result of a scan, an optimisation or a tolerance study, if asked."""
    if path:
        raise NotImplementedError
