"""The 5 G line, within which a magnet's stray field counts as a hazard."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import ndimage

from halbax._units import LENGTH, shown
from halbax.plot._drawing import MM, Floats, Points

FIVE_GAUSS = 5e-4  # T
WIDEST = 4.5  # the factor by which a picture may grow to hold the line
_PURPLE = "#882255"
_LINE: dict[str, Any] = {"colors": _PURPLE, "linestyles": "dashed", "linewidths": 1.4}
_FARTHEST = 12  # times the shield's size; the line is sought no further
_STEPS = 22
_MARGIN = 1.08


def outward(start: float) -> Floats:
    """The distances at which the stray field is sampled. It falls as a power, so they grow."""
    return np.geomspace(start, _FARTHEST * start, _STEPS)


def draw_stray_line(ax: Axes, grid: Points, size: Floats, widest: float = WIDEST) -> Line2D:
    """Draw the line from abs(B) on a grid of the picture's plane, and return its key for a legend.

    The limits grow to hold it, if that needs no more than the factor `widest`.
    """
    key = Line2D([], [], color=_PURPLE, linestyle="dashed", linewidth=1.4)
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    level = np.log(np.maximum(size, 1e-9 * FIVE_GAUSS) / FIVE_GAUSS)
    is_far = abs(grid) > 0.6 * abs(grid).max()
    regions, _ = ndimage.label(level < 0)
    is_island = (regions > 0) & ~np.isin(regions, regions[is_far])  # about a null of the field
    level[is_island] *= -1
    line = ax.contour(MM * grid.real, MM * grid.imag, level, [0], zorder=2.55, **_LINE)
    line.set_label("_5 G")
    points = np.asarray(line.get_paths()[0].vertices)
    if np.nanmax(level[is_far]) > 0:
        key.set_label("5 G line, far beyond the picture")
    elif not len(points):
        key.set(label="under 5 G outside, in this plane", linestyle="none")
    else:
        reach = float(f"{np.hypot(*points.T).max() / MM:.2g}")
        key.set_label(f"5 G line, to {shown(reach, LENGTH)} in this plane")
        needed = _MARGIN * np.column_stack([points.min(axis=0), points.max(axis=0)])
        wider = np.column_stack(
            [np.minimum(limits, needed)[:, 0], np.maximum(limits, needed)[:, 1]]
        )
        if np.ptp(wider, axis=1).max() <= widest * np.ptp(limits, axis=1).max():
            limits = wider
    ax.set(xlim=limits[0], ylim=limits[1])
    return key
