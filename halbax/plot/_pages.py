"""Sheets for the workshop: pages of blocks that are labelled one by one."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from halbax._files import atomic_write
from halbax._magnet.pairs import as_pairs
from halbax.plot._drawing import MM, Points
from halbax.plot._style import INK

PANEL = 7.5, 8.0  # inches
MARGIN = 1.35  # of the picture, over the blocks' radius
_A4 = 8.27, 11.69
_LARGEST_TYPE = 10
_MOST_DOTS = 6000  # along a side of a picture


def write_pages(panels: Sequence[Callable[..., Axes]], path: Path) -> None:
    """Each panel draws on its `ax`: a page for each in a PDF, and else side by side."""
    if path.suffix.lower() == ".pdf":
        with atomic_write(path) as stream, PdfPages(stream) as pages:
            for panel in panels:
                page = Figure(figsize=_A4)
                panel(ax=page.add_axes((0.1, 0.2, 0.85, 0.65)))
                pages.savefig(page)
        return
    across = math.ceil(math.sqrt(len(panels)))
    down = math.ceil(len(panels) / across)
    figure = Figure(figsize=(across * PANEL[0], down * PANEL[1]))
    figure.subplots_adjust(
        0.1 / across, 0.14 / down, 1 - 0.02 / across, 1 - 0.08 / down, 0.14, 0.28
    )
    for place, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(down, across, place))
    dots_per_inch = min(120, _MOST_DOTS / (across * PANEL[1]))
    with atomic_write(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=dots_per_inch)


def label_blocks(
    ax: Axes, centres: Points, corners: Points, axes: Points, texts: list[str], half_width: float
) -> None:
    """Give each block its text, and an arrow along its easy axis. `half_width` is in mm.

    Texts go inside blocks that have the room, and else run outward beside them.
    """
    centres, radii = MM * centres, MM * np.abs(corners - centres[:, None]).min(axis=1)
    size = 72 * ax.bbox.width / ax.figure.dpi  # of the axes, in points
    points = radii * size / (2 * half_width)
    longest = max(len(line) for text in texts for line in text.splitlines())
    is_inside = 2.2 * points.min() / longest >= 7
    for text, centre, axis, radius, room in zip(texts, centres, axes, radii, points, strict=True):
        arrow = (0.2 if is_inside else 0.5) * radius * axis
        middle = centre - 0.35j * radius * is_inside
        ends = {"xy": as_pairs(middle + arrow), "xytext": as_pairs(middle - arrow)}
        style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "mutation_scale": min(room, 12)}
        ax.annotate("", **ends, arrowprops=style | {"color": INK, "linewidth": 0.8})
        if is_inside:
            place, type_size, turn, side = (
                centre + 0.2j * radius,
                2.2 * room / longest,
                0.0,
                "center",
            )
        else:
            place, type_size = centre + 1.05 * radius * np.sign(centre), min(0.9 * room, 8)
            turn = np.degrees(np.angle(centre * np.sign(centre.real or 1)))
            side = "left" if centre.real >= 0 else "right"
        ax.text(
            place.real,
            place.imag,
            text,
            fontsize=min(type_size, _LARGEST_TYPE),
            rotation=turn,
            rotation_mode="anchor",
            ha=side,
            va="center",
            parse_math=False,  # an id is the user's text
        )
