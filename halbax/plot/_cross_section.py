"""The cross-section of a magnet: blocks, easy axes, shield and field lines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Wedge

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.cross_section import CrossSection
from halbax._magnet.elevation import Annulus, Part, annuli_of, ends_of
from halbax._magnet.values import is_finite
from halbax._units import LENGTH, shown, to_si
from halbax.plot._captions import axes_for, model_line
from halbax.plot._flux import flux_function
from halbax.plot._parts import MAGNET, MM, draw_arrows, draw_polygons, wall_of
from halbax.plot._plane import draw_field
from halbax.plot._style import BLUE, label, set_title

_LINES = 11  # on each side of A = 0


def cross_section(
    magnet: Magnet,
    *,
    field_lines: bool = True,
    z: float | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the blocks with their easy axes, the shield, and field lines, in mm.

    In an endless magnet, equal flux passes between neighbouring lines. With a length, the lines
    show only the direction of the field in the plane, and the shading its size. An ideal shield,
    which has no thickness, is hatched.

    Args:
        z: The plane in a magnet with a length, in m or with a unit. By default it is 0, or if that
            cuts no block, the nearest centre of one.
    """
    section, annuli = CrossSection.of(magnet), annuli_of(magnet)
    height = _height(magnet, [*section.pieces, *annuli], z)
    ax = axes_for(magnet, ax, (5.6 if is_finite(magnet) else 4.8, 4.8))
    half_width = (1.1 if section.shield_radii else 1.25) * section.radius
    limits = -MM * half_width, MM * half_width
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel=label("x", LENGTH), ylabel=label("y", LENGTH))

    if section.shield_radii:
        inner, outer, style = wall_of(section)
        on_top = {"zorder": 2.6} if is_finite(magnet) else {}
        _draw_ring(ax, section.shield_centre, inner, outer, style | on_top)
    for annulus in annuli:
        _draw_annulus(ax, annulus, height)
    cut = [piece for piece in section.pieces if _is_cut(piece, height)]
    draw_polygons(ax, [piece.outline for piece in cut], MAGNET)
    arrows = [0.7 * piece.width * np.sign(piece.remanence) for piece in cut]
    draw_arrows(ax, [piece.centre for piece in cut], arrows)

    if field_lines and is_finite(magnet):
        draw_field(ax, magnet, section, (0, 0, height), np.eye(3)[:2])
        if section.shield_radii:
            beyond = {"color": "white", "zorder": 2.5}
            _draw_ring(ax, section.shield_centre, inner, 3 * half_width, beyond)
    elif field_lines:
        _draw_flux_lines(ax, magnet, section, reach=1.5 * half_width)
    where = f"At z = {shown(height, LENGTH)}\n" if is_finite(magnet) else ""
    set_title(ax, where + model_line(magnet.model, is_finite(magnet)))
    return ax


def _height(magnet: Magnet, parts: list[Part], z: float | str | None) -> float:
    if z is None:
        is_met = any(_is_cut(part, 0.0) for part in parts)
        return 0.0 if is_met else min((part.z for part in parts), key=lambda z: (abs(z), -z))
    if not is_finite(magnet):
        raise InputError("z needs length, as an endless magnet is the same at every z.")
    return to_si("z", z, LENGTH, bare_is_si=True)


def _is_cut(part: Part, z: float) -> bool:
    """On a face between two layers, the upper one counts."""
    low, high = ends_of(part)
    return part.length is None or low <= z + 1e-9 * part.length < high


def _draw_flux_lines(ax: Axes, magnet: Magnet, section: CrossSection, reach: float) -> None:
    w, A = flux_function(magnet, section, reach)
    # Half steps keep the lines away from A = 0, which is flat outside a shield.
    levels = np.abs(A).max() * (np.arange(-_LINES, _LINES) + 0.5) / _LINES
    if levels.any():
        x, y = MM * w.real, MM * w.imag
        ax.contour(x, y, A, levels, colors=BLUE, linewidths=0.7, linestyles="solid", zorder=2)


def _draw_ring(
    ax: Axes, centre: complex, inner: float, outer: float, style: dict[str, Any]
) -> None:
    xy, width = (MM * centre.real, MM * centre.imag), MM * (outer - inner)
    ax.add_patch(Wedge(xy, MM * outer, 0, 360, width=width, **style)).set_in_layout(False)


def _draw_annulus(ax: Axes, ring: Annulus, z: float) -> None:
    if not _is_cut(ring, z):
        return
    _draw_ring(ax, 0j, ring.r_i, ring.r_o, MAGNET)
    count = min(8 * ring.k, 64)
    phi, middle = 2 * np.pi * np.arange(count) / count, (ring.r_i + ring.r_o) / 2
    length = 0.6 * min(ring.r_o - ring.r_i, 2 * np.pi * middle / count)
    draw_arrows(ax, middle * np.exp(1j * phi), length * np.exp(1j * (ring.psi + ring.k * phi)))
