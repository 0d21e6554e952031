"""The field of a magnet with a length, in one plane.

Flux leaves such a plane, so there is no flux function: lines show only the field's direction.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from halbax._magnet.base import Magnet
from halbax.plot._drawing import MM, Wall
from halbax.plot._sampling import Floats, symmetric_field
from halbax.plot._style import BLUE

_POINTS = 48  # along each side
_STEPS = np.outer(10.0 ** np.arange(-12, 3), [1, 2, 5]).ravel()
_SHADES = 8
_NEAR_THE_WALL = 0.995  # of R


def draw_field(
    ax: Axes, magnet: Magnet, origin: tuple[float, float, float], directions: Floats
) -> None:
    """Fill the limits of `ax` with abs(B) and the lines of B's part in the plane, up to the wall.

    The two rows of `directions` are the unit vectors of the plane that run right and up.
    """
    u, v = (np.linspace(*limits, _POINTS) for limits in (ax.get_xlim(), ax.get_ylim()))
    B = field_on_grid(magnet, origin + np.stack(np.meshgrid(u, v), axis=-1) @ directions / MM)
    size = np.linalg.norm(B, axis=-1)
    if not np.nanmax(size) > _STEPS[_SHADES]:
        return
    levels = _STEPS[: np.searchsorted(_STEPS, np.nanmax(size)) + 1][-_SHADES:]
    colours = colormaps["Blues"](np.linspace(0, 0.65, _SHADES))
    shades = ax.contourf(u, v, size, levels, colors=colours, extend="min", zorder=0)
    bar = ax.figure.colorbar(shades, cax=ax.inset_axes((1.03, 0, 0.035, 1)), format="%g")
    bar.set_label("|B| (T)")
    in_plane = B @ directions.T
    in_plane[np.linalg.norm(in_plane, axis=-1) < 1e-6 * size] = np.nan  # rounding has no direction
    style: dict[str, Any] = {"color": BLUE, "linewidth": 0.6, "arrowsize": 0.6, "zorder": 2}
    patches = len(ax.patches)
    ax.streamplot(u, v, in_plane[..., 0], in_plane[..., 1], density=1.0, **style)
    for arrow in ax.patches[patches:]:
        arrow.set_in_layout(False)  # they lie within the axes, and are slow to measure


def field_on_grid(magnet: Magnet, grid: Floats) -> Floats:
    """B at the points (rows, columns, 3) that a picture shows, and NaN at those that it hides."""
    points = grid.copy()
    is_shown: Any = np.ones(grid.shape[:2], bool)
    if wall := Wall.of(magnet):
        w = grid[..., 0] + 1j * grid[..., 1] - wall.centre
        beyond = np.maximum(1, abs(w) / (_NEAR_THE_WALL * wall.radii[0]))
        # The first points beyond the wall move onto it, so that the shading reaches it.
        is_inside = np.pad(beyond == 1, 1)
        is_shown = np.lib.stride_tricks.sliding_window_view(is_inside, (3, 3)).any(axis=(2, 3))
        w = wall.centre + w / beyond
        points[..., 0], points[..., 1] = w.real, w.imag
    B = np.full(grid.shape, np.nan)
    B[is_shown] = symmetric_field(magnet, points[is_shown])
    return B
