"""The cross-section of a magnet: blocks, easy axes, shield and field lines."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.patches import Wedge

from halbax._magnet.blocks import Blocks
from halbax._magnet.cross_section import CrossSection, Points
from halbax._magnet.design import Design
from halbax._units import LENGTH
from halbax.plot._flux import flux_function
from halbax.plot._style import BLUE, INK, axes_or_new, label, set_title

_MM = LENGTH.shown_per_si
_MAGNET, _IRON = "#FBE3B0", "#BBBBBB"
_IDEAL_WALL = 0.05  # the thickness drawn for an ideal shield, over R
_LINES = 11  # on each side of A = 0


def cross_section(
    magnet: Design | Blocks, *, field_lines: bool = True, ax: Axes | None = None
) -> Axes:
    """Draw the blocks with their easy axes, the shield, and field lines, in mm.

    Equal flux passes between neighbouring lines, so their density shows the field's strength. An
    ideal shield, which has no thickness, is hatched.
    """
    section = CrossSection.of(magnet)
    ax = axes_or_new(ax, (4.8, 4.8))
    half_width = (1.1 if section.shield_radii else 1.25) * section.radius
    _draw_shield(ax, section)
    if isinstance(magnet, Design) and section.annulus:
        _draw_annulus(ax, magnet)
    else:
        _draw_blocks(ax, section)
    if field_lines:
        z, A = flux_function(magnet, section, reach=1.5 * half_width)
        # Half steps keep the lines away from A = 0, which is flat outside a shield.
        levels = np.abs(A).max() * (np.arange(-_LINES, _LINES) + 0.5) / _LINES
        if levels.any():
            x, y = _MM * z.real, _MM * z.imag
            ax.contour(x, y, A, levels, colors=BLUE, linewidths=0.7, linestyles="solid", zorder=2)
    limits = -_MM * half_width, _MM * half_width
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel=label("x", LENGTH), ylabel=label("y", LENGTH))
    set_title(ax, str(magnet.model).capitalize())
    return ax


def _draw_shield(ax: Axes, section: CrossSection) -> None:
    if not section.shield_radii:
        return
    inner, outer = section.shield_radii[0], section.shield_radii[-1]
    if len(section.shield_radii) == 1:
        _draw_ring(ax, section.shield_centre, inner, (1 + _IDEAL_WALL) * inner, "white", "/////")
    else:
        _draw_ring(ax, section.shield_centre, inner, outer, _IRON)


def _draw_ring(
    ax: Axes, centre: complex, inner: float, outer: float, colour: str, hatch: str | None = None
) -> None:
    xy, width = (_MM * centre.real, _MM * centre.imag), _MM * (outer - inner)
    style = {"facecolor": colour, "edgecolor": INK, "linewidth": 0.6, "hatch": hatch}
    ax.add_patch(Wedge(xy, _MM * outer, 0, 360, width=width, **style))


def _draw_annulus(ax: Axes, design: Design) -> None:
    inner, outer = float(design.r_i), float(design.r_o)
    _draw_ring(ax, 0j, inner, outer, _MAGNET)
    count = min(8 * int(design.k), 64)
    phi, middle = 2 * np.pi * np.arange(count) / count, (inner + outer) / 2
    length = 0.6 * min(outer - inner, 2 * np.pi * middle / count)
    easy_axes = np.exp(1j * (float(design.psi) + int(design.k) * phi))
    _draw_arrows(ax, np.asarray(middle * np.exp(1j * phi), complex), length * easy_axes)


def _draw_blocks(ax: Axes, section: CrossSection) -> None:
    outlines = [_MM * piece.outline for piece in section.pieces]
    polygons = [np.column_stack([outline.real, outline.imag]) for outline in outlines]
    ax.add_collection(PolyCollection(polygons, facecolor=_MAGNET, edgecolor=INK, linewidth=0.6))
    arrows = [0.7 * piece.width * np.sign(piece.remanence) for piece in section.pieces]
    _draw_arrows(ax, np.array([piece.centre for piece in section.pieces]), np.array(arrows))


def _draw_arrows(ax: Axes, centres: Points, arrows: Points) -> None:
    centres, arrows = _MM * centres, _MM * arrows
    ax.quiver(
        *(centres.real, centres.imag, arrows.real, arrows.imag),
        angles="xy",
        units="xy",
        scale=1,
        pivot="middle",
        width=0.07 * np.abs(arrows).mean(),
        headwidth=4,
        color=INK,
        zorder=3,
    )
