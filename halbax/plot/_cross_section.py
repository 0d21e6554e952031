"""The cross-section of a magnet: blocks, easy axes, shield and field lines."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Wedge

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.solids import Solid, annuli_of, blocks_of, enclosing_radius, ends_of
from halbax._magnet.values import DesignValues, is_finite
from halbax._metrics.staged import sharing_stages
from halbax._units import LENGTH, shown, to_si
from halbax.plot._captions import axes_for, model_line
from halbax.plot._drawing import MAGNET, MM, draw_arrows, draw_polygons
from halbax.plot._flux import flux_function
from halbax.plot._plane import draw_field
from halbax.plot._sampling import size_at
from halbax.plot._stray import WIDEST, draw_stray_line, outward
from halbax.plot._style import BLUE, label, legend_below, set_title
from halbax.plot._wall import NEAR_THE_WALL, SATURATED, Saturation, Wall, cut_by, in_cells, rays

_LINES = 11  # on each side of A = 0
_RAYS = 72  # on which the 5 G line is sought
_WIDEST_BESIDE_OTHERS = 1.6  # with a length, the axial section shows a line that lies further out


@sharing_stages()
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
    which has no thickness, is hatched. Iron that saturates is red, and the 5 G line is dashed.

    Args:
        z: The plane in a magnet with a length, in m or with a unit. By default it is 0, or if that
            cuts no block, the nearest centre of one.
    """
    blocks, annuli, wall = blocks_of(magnet), annuli_of(magnet), Wall.of(magnet)
    height = _height(magnet, [*blocks, *annuli], z)
    ax = axes_for(magnet, ax, (5.6 if is_finite(magnet) else 4.8, 4.8))
    half_width = (1.1 if wall else 1.25) * enclosing_radius(magnet)
    limits = -MM * half_width, MM * half_width
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel=label("x", LENGTH), ylabel=label("y", LENGTH))

    iron = wall.cut_at(height) if wall else None
    if wall and iron:
        on_top = {"zorder": 2.6} if is_finite(magnet) else {}
        _draw_ring(ax, wall.centre, *iron, wall.style | on_top)
    for annulus in annuli:
        _draw_annulus(ax, annulus, height)
    cut = [block for block in blocks if _is_cut(block, height)]
    draw_polygons(ax, [block.outline for block in cut], MAGNET)
    arrows = [0.7 * block.width * np.sign(block.remanence) for block in cut]
    draw_arrows(ax, [block.centre for block in cut], arrows)

    if field_lines and is_finite(magnet):
        draw_field(ax, magnet, (0, 0, height), np.eye(3)[:2])
        if wall and iron:
            beyond = {"color": "white", "zorder": 2.5}
            _draw_ring(ax, wall.centre, iron[0], 3 * half_width, beyond)
    if field_lines and wall:
        keys = [*_draw_saturation(ax, magnet, wall, height), *_draw_stray(ax, magnet, wall, height)]
        legend_below(ax, keys, columns=2)
    if field_lines and not is_finite(magnet):
        _draw_flux_lines(ax, magnet, reach=1.5 * np.abs(ax.axis()).max() / MM)
    where = f"At z = {shown(height, LENGTH)}\n" if is_finite(magnet) else ""
    set_title(ax, where + model_line(magnet.model, is_finite(magnet)))
    return ax


def _height(magnet: Magnet, parts: list[Solid], z: float | str | None) -> float:
    if z is None:
        is_met = any(_is_cut(part, 0.0) for part in parts)
        return 0.0 if is_met else min((float(part.z) for part in parts), key=lambda z: (abs(z), -z))
    if not is_finite(magnet):
        raise InputError("z needs length, as an endless magnet is the same at every z.")
    return to_si("z", z, LENGTH, bare_is_si=True)


def _is_cut(part: Solid, z: float) -> bool:
    """On a face between two layers, the upper one counts."""
    low, high = ends_of(part)
    return part.length is None or low <= z + 1e-9 * (high - low) < high


def _draw_saturation(ax: Axes, magnet: Magnet, wall: Wall, z: float) -> list[Any]:
    if wall.flux_limit is None or not wall.cut_at(z):
        return []
    saturation = Saturation.of(magnet, wall, in_cells(cut_by(wall.section, z)))
    cells, sides = saturation.sectors()
    corners = wall.centre + cells[:, [0, 1, 1, 0]] * sides[:, [0, 0, 1, 1]]
    draw_polygons(ax, list(corners), SATURATED)
    return saturation.keys()


def _draw_stray(ax: Axes, magnet: Magnet, wall: Wall, z: float) -> list[Any]:
    """Not about an endless tube that holds a short magnet, as a real one's ends would decide it."""
    if not wall.is_finite and (wall.is_ideal or is_finite(magnet)):
        return []
    radii = outward(wall.radii[-1] / NEAR_THE_WALL)
    if not wall.cut_at(z):
        radii = np.append(np.linspace(0, radii[0], len(radii), endpoint=False), radii)
    around = rays(_RAYS)
    w = np.asarray(wall.centre + np.outer(np.append(around, around[0]), radii), complex)
    widest = _WIDEST_BESIDE_OTHERS if is_finite(magnet) else WIDEST
    return [draw_stray_line(ax, w, size_at(magnet, w, z), widest)]


def _draw_flux_lines(ax: Axes, magnet: Magnet, reach: float) -> None:
    w, A = flux_function(magnet, reach)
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


def _draw_annulus(ax: Axes, ring: DesignValues, z: float) -> None:
    if not _is_cut(ring, z):
        return
    r_i, r_o = float(ring.r_i), float(ring.r_o)
    _draw_ring(ax, 0j, r_i, r_o, MAGNET)
    count = min(8 * int(ring.k), 64)
    phi, middle = 2 * np.pi * np.arange(count) / count, (r_i + r_o) / 2
    length = 0.6 * min(r_o - r_i, 2 * np.pi * middle / count)
    draw_arrows(ax, middle * np.exp(1j * phi), length * np.exp(1j * (ring.psi + ring.k * phi)))
