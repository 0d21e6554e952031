"""The section through the axis of a magnet with a length."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import Prisms
from halbax._magnet.solids import Solid, enclosing_radius, ends_of, solids_of, span_of
from halbax._metrics.staged import sharing_stages
from halbax._units import ANGLE, LENGTH, to_si
from halbax.plot._captions import axes_for, model_line
from halbax.plot._drawing import (
    MAGNET,
    MM,
    UNCUT,
    Floats,
    Points,
    check_has_length,
    draw_arrows,
    draw_polygons,
)
from halbax.plot._plane import draw_field, draw_field_around
from halbax.plot._style import label, legend_below, set_title
from halbax.plot._wall import SATURATED, Saturation, Wall, in_cells

_LONGEST = 3  # a picture that is wider than this many heights is not to scale
_Extent = tuple[float, float, tuple[float, float]]  # a block's radii, and its ends


@sharing_stages()
def axial_section(
    magnet: Magnet,
    *,
    field_lines: bool = True,
    azimuth: float | str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the plane through the axis, in mm: the blocks that it cuts, the shield and the field.

    Arrows are the easy axes' part in the plane. Faint outlines show at which z and radii the other
    blocks lie. Lines show only the direction of the field in the plane, and the shading its size.
    Iron is red where it saturates at any azimuth. A finite shield has its 5 G line, dashed.

    Args:
        azimuth: Of the upper half of the plane, in rad or with a unit. By default it passes through
            a pole, where the easy axis is radial.
    """
    check_has_length(magnet, "axial_section")
    parts, wall, radius = solids_of(magnet), Wall.of(magnet), enclosing_radius(magnet)
    angle = _pole(parts) if azimuth is None else to_si("azimuth", azimuth, ANGLE, bare_is_si=True)
    up = complex(np.exp(1j * angle))

    ax = axes_for(magnet, ax, (6.8, 4.8))
    (low, high), top = span_of(parts), (1.1 if wall else 1.25) * radius
    margin = max(0.8 * radius, 0.1 * (high - low))
    low, high = low - margin, high + margin
    if wall and wall.is_finite:
        end = wall.section[:, 3].max() + 0.25 * radius
        low, high, top = min(low, -end), max(high, end), 1.2 * radius
    is_to_scale = high - low < _LONGEST * 2 * top
    ax.set(xlim=(MM * low, MM * high), ylim=(-MM * top, MM * top))
    ax.set(aspect="equal" if is_to_scale else "auto")
    ax.set(xlabel=label("z", LENGTH), ylabel=label("r", LENGTH))

    _draw_parts(ax, parts, up, has_arrows=is_to_scale)
    directions = np.array([(0, 0, 1), (up.real, up.imag, 0)])
    keys: list[Any] = []
    if field_lines and wall and wall.is_finite:
        keys.append(draw_field_around(ax, magnet, directions, _in_plane(wall, wall.section, up)))
    elif field_lines:
        draw_field(ax, magnet, (0, 0, 0), directions)
    if wall:
        _draw_shield(ax, wall, up, (low, high), top)
    if field_lines and wall and wall.flux_limit is not None:
        saturation = Saturation.of(magnet, wall, in_cells(wall.as_drawn((low, high))))
        cells = saturation.cells[saturation.is_saturated.any(axis=1)]
        _draw_rectangles(ax, _in_plane(wall, cells, up), SATURATED)
        keys = [*saturation.keys(" at some azimuth"), *keys]
    legend_below(ax, keys, columns=2)
    where = f"Through the axis at {round(np.degrees(angle), 2) + 0.0:g}°"
    set_title(ax, f"{where}\n{model_line(magnet.model, True)}")
    return ax


def _pole(parts: list[Solid]) -> float:
    """The azimuth of the first part whose easy axis is as near to radial as any."""

    def tilt(part: Solid) -> float:
        if not isinstance(part, Prisms):
            return 0.0
        return round(abs(np.sin(np.angle(part.remanence) - np.angle(part.centre))), 6)

    best = min(parts, key=tilt)
    return float(np.angle(best.centre) if isinstance(best, Prisms) else -best.psi / (best.k - 1))


def _draw_parts(ax: Axes, parts: list[Solid], up: complex, has_arrows: bool) -> None:
    cut, centres, arrows = [], [], []
    met: set[_Extent] = set()
    missed: set[_Extent] = set()
    for part in parts:
        ends, chords = ends_of(part), list(_chords(part, up))
        for start, stop, upward in chords:
            cut.append(_box(ends, (start, stop)))
            centres.append(complex(part.z, (start + stop) / 2))
            arrows.append(0.7j * min(stop - start, 2 * (ends[1] - ends[0])) * upward)
        if isinstance(part, Prisms):
            radial = _radial(part).round(9)
            (met if chords else missed).add((radial.min(), radial.max(), ends))
    draw_polygons(ax, cut, MAGNET)
    outlines = [_box(ends, (s * a, s * b)) for a, b, ends in sorted(missed - met) for s in (1, -1)]
    draw_polygons(ax, outlines, UNCUT)
    if has_arrows:
        draw_arrows(ax, centres, arrows)


def _radial(block: Prisms) -> Points:
    """The outline's coordinate along the block's own radius."""
    return (block.outline * np.sign(block.centre).conjugate()).real


def _chords(part: Solid, up: complex) -> Iterator[tuple[float, float, float]]:
    """Where the line along `up` enters and leaves a part, and the easy axis's part along it."""
    if not isinstance(part, Prisms):
        upward = float(np.cos(part.psi + (part.k - 1) * np.angle(up)))
        yield float(part.r_i), float(part.r_o), upward
        yield -float(part.r_o), -float(part.r_i), upward * (-1) ** int(part.k)
        return
    here = part.outline / up - 1e-12j  # so that a face in the plane has one side
    after = np.roll(here, -1)
    a, b = (ends[(here.imag > 0) != (after.imag > 0)] for ends in (here, after))
    crossings = np.sort(a.real - a.imag * (b - a).real / (b - a).imag)
    for start, stop in crossings.reshape(-1, 2):
        yield start, stop, (np.sign(part.remanence) / up).real


def _draw_shield(ax: Axes, wall: Wall, up: complex, ends: tuple[float, float], top: float) -> None:
    if not wall.is_finite:
        beyond = _in_plane(wall, np.array([(wall.radii[0], 3 * top, *ends)]), up)
        _draw_rectangles(ax, beyond, {"color": "white", "zorder": 2.5})
    _draw_rectangles(ax, _in_plane(wall, wall.as_drawn(ends), up), wall.style | {"zorder": 2.6})


def _in_plane(wall: Wall, rectangles: Floats, up: complex) -> Floats:
    """Where the plane cuts the rings that rectangles of (r, z) sweep: (z from, to, up from, to)."""
    centre = wall.centre / up
    half_chords = np.sqrt(np.maximum(rectangles[:, :2] ** 2 - centre.imag**2, 0))
    sides = centre.real + half_chords, centre.real - half_chords[:, ::-1]
    return np.concatenate([np.column_stack([rectangles[:, 2:], side]) for side in sides])


def _draw_rectangles(ax: Axes, rectangles: Floats, style: dict[str, Any]) -> None:
    draw_polygons(ax, [_box(x[:2], x[2:]) for x in rectangles], style)


def _box(z: Any, r: Any) -> Points:
    return np.array([complex(z[i], r[j]) for i, j in ((0, 0), (1, 0), (1, 1), (0, 1))])
