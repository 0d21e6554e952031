"""The field of a magnet with a length, in one plane.

Flux leaves such a plane, so there is no flux function: lines show only the field's direction.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.interpolate import RegularGridInterpolator

from halbax._magnet.base import Magnet
from halbax.plot._drawing import MM, Floats
from halbax.plot._sampling import symmetric_field
from halbax.plot._stray import FIVE_GAUSS, draw_stray_line, outward
from halbax.plot._style import BLUE
from halbax.plot._wall import NEAR_THE_WALL, Wall

_POINTS = 48  # along each side
_FINE_POINTS = 200  # to which an uneven grid is interpolated, for its lines
_STEPS = np.outer(10.0 ** np.arange(-12, 3), [1, 2, 5]).ravel()
_SHADES = 8


def draw_field(
    ax: Axes, magnet: Magnet, origin: tuple[float, float, float], directions: Floats
) -> None:
    """Fill the limits of `ax` with abs(B) and the lines of B's part in the plane, up to the wall.

    The two rows of `directions` are the unit vectors of the plane that run right and up.
    """
    u, v = _across(ax, _POINTS)
    B = field_on_grid(magnet, origin + np.stack(np.meshgrid(u, v), axis=-1) @ directions / MM)
    if _shade(ax, u, v, B):
        _draw_lines(ax, u, v, B, directions)


def draw_field_around(ax: Axes, magnet: Magnet, directions: Floats, iron: Floats) -> Line2D:
    """The same on both sides of the `iron`, in a plane through the origin, with the 5 G line.

    Its rectangles are (right from, to, up from, to), in m. B jumps there, so the grid has a line
    beside each face. It returns the line's key, for a legend.
    """
    gap = (1 - NEAR_THE_WALL) * abs(iron[:, 2:]).max()
    u, v = (
        _around(even / MM, faces, gap)
        for even, faces in zip(_across(ax, _POINTS), (iron[:, :2], iron[:, 2:]), strict=True)
    )
    grid = np.stack(np.meshgrid(u, v), axis=-1)
    within = abs(grid[:, :, None] - iron.reshape(-1, 2, 2).mean(axis=2))
    is_air = ~(within < (iron[:, 1::2] - iron[:, ::2] + gap) / 2).all(axis=3).any(axis=2)
    B = np.full((*is_air.shape, 3), np.nan)
    B[is_air] = symmetric_field(magnet, grid[is_air] @ directions)
    size = np.linalg.norm(B, axis=-1)
    key = draw_stray_line(ax, grid @ np.array([1, 1j]), size)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    if _shade(ax, MM * u, MM * v, B):
        even = _across(ax, _FINE_POINTS)
        between = RegularGridInterpolator((MM * v, MM * u), B, bounds_error=False)
        B = between(np.stack(np.meshgrid(*even)[::-1], axis=-1))
        B[np.linalg.norm(B, axis=-1) < FIVE_GAUSS] = np.nan
        _draw_lines(ax, *even, B, directions)
    ax.set(**limits)
    return key


def _across(ax: Axes, count: int) -> tuple[Floats, Floats]:
    return np.linspace(*ax.get_xlim(), count), np.linspace(*ax.get_ylim(), count)


def _around(even: Floats, faces: Floats, gap: float) -> Floats:
    """Even lines, those of the stray field beyond them, and three for each pair of faces."""
    beyond = np.outer([-1, 1], outward(abs(even).max())[1:])
    is_clear = abs(even[:, None] - faces.ravel()).min(axis=1) > 2 * gap
    own = faces[:, 0] - gap, faces.mean(axis=1), faces[:, 1] + gap
    return np.unique(np.concatenate([even[is_clear], *beyond, *own]).round(12))


def _shade(ax: Axes, u: Floats, v: Floats, B: Floats) -> bool:
    """False if there is no field to show."""
    size = np.linalg.norm(B, axis=-1)
    if not (size > _STEPS[_SHADES]).any():
        return False
    levels = _STEPS[: np.searchsorted(_STEPS, np.nanmax(size)) + 1][-_SHADES:]
    colours = colormaps["Blues"](np.linspace(0, 0.65, _SHADES))
    shades = ax.contourf(u, v, size, levels, colors=colours, extend="min", zorder=0)
    bar = ax.figure.colorbar(shades, cax=ax.inset_axes((1.03, 0, 0.035, 1)), format="%g")
    bar.set_label("|B| (T)")
    return True


def _draw_lines(ax: Axes, u: Floats, v: Floats, B: Floats, directions: Floats) -> None:
    in_plane, size = B @ directions.T, np.linalg.norm(B, axis=-1)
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
    if (wall := Wall.of(magnet)) and (cut := wall.cut_at(grid[0, 0, 2])):
        if not cut[0]:  # within a closed cap
            return np.full(grid.shape, np.nan)
        w = grid[..., 0] + 1j * grid[..., 1] - wall.centre
        beyond = np.maximum(1, abs(w) / (NEAR_THE_WALL * cut[0]))
        # The first points beyond the wall move onto it, so that the shading reaches it.
        is_inside = np.pad(beyond == 1, 1)
        is_shown = np.lib.stride_tricks.sliding_window_view(is_inside, (3, 3)).any(axis=(2, 3))
        w = wall.centre + w / beyond
        points[..., 0], points[..., 1] = w.real, w.imag
    B = np.full(grid.shape, np.nan)
    B[is_shown] = symmetric_field(magnet, points[is_shown])
    return B
