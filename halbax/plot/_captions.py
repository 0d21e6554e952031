"""What a picture says of its model, and the notes at its foot."""

import textwrap
from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.model import Model
from halbax._metrics.cautions import cautions
from halbax.plot._style import axes_or_new

_LETTERS_PER_INCH = 15
_MOST_WARNINGS = 4


def model_line(model: Model, is_finite: bool) -> str:
    """For a title, which is all that stays with a picture on the user's own axes."""
    return f"{str(model).capitalize()}, {'3D' if is_finite else 'endless'}"


def axes_for(
    magnet: Magnet, ax: Axes | None, size: tuple[float, float], projection: str | None = None
) -> Axes:
    """The given axes, or those of a new figure that has the magnet's notes at its foot."""
    axes = axes_or_new(ax, size, projection)
    if ax is None:
        assert isinstance(axes.figure, Figure)
        add_foot(axes.figure, assumptions(magnet), cautions(magnet, {}))
    return axes


def axes_with_model(
    magnet: Magnet, ax: Axes | None, size: tuple[float, float] = (6.4, 4.4)
) -> Axes:
    """The same for a picture of many magnets like this one, whose title does not name the model."""
    axes = axes_or_new(ax, size)
    if ax is None:
        assert isinstance(axes.figure, Figure)
        add_foot(axes.figure, [f"Model: {magnet.model}.", *assumptions(magnet)], [])
    return axes


def add_foot(figure: Figure, notes: Iterable[str], warnings: Iterable[str]) -> None:
    """Write the notes under a figure, which grows to hold them."""
    listed = [f"Warning: {warning}" for warning in warnings]
    if len(listed) > _MOST_WARNINGS + 1:
        listed[_MOST_WARNINGS:] = [f"There are {len(listed) - _MOST_WARNINGS} more warnings."]
    width, height = figure.get_size_inches()
    texts = (text.replace("`", "") for text in (*notes, *listed))
    lines = [line for text in texts for line in textwrap.wrap(text, int(_LETTERS_PER_INCH * width))]
    figure.supxlabel(
        "\n".join(lines), x=0.01, ha="left", fontsize=8, color="#555555", parse_math=False
    )
    figure.set_size_inches(width, height + 0.14 * len(lines))
