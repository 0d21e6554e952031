"""A magnet with a length, seen in three dimensions."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from mpl_toolkits.mplot3d import Axes3D, art3d  # type: ignore[import-untyped]

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import Prisms
from halbax._magnet.solids import Solid, enclosing_radius, ends_of, solids_of, span_of
from halbax._units import LENGTH
from halbax.plot._captions import axes_for, model_line
from halbax.plot._drawing import MM, Points, check_has_length
from halbax.plot._style import GREY, INK, check_type, label, set_title
from halbax.plot._wall import Wall, rays

_SECTORS = 48  # into which a continuous ring is cut
_LONGEST = 4  # diameters; a longer magnet is not drawn to scale


def view_3d(magnet: Magnet, *, ax: Axes | None = None) -> Axes:
    """Draw the blocks in space, in mm, and the inner face of the shield as a cage.

    A block's colour is the angle of its easy axis from its own radius, so poles are dark and
    light. `ax` needs `projection="3d"`.
    """
    check_has_length(magnet, "view_3d")
    if ax is not None:
        check_type("ax", ax, Axes3D, 'axes that were made with projection="3d"')
    parts, wall = solids_of(magnet), Wall.of(magnet)
    space: Any = axes_for(magnet, ax, (6.4, 5.2), "3d")

    faces, tilts = [], []
    for part in parts:
        for outline, tilt in _prisms(part):
            faces += (own := list(_faces(outline, *ends_of(part))))
            tilts += [np.degrees(tilt)] * len(own)
    scale = ScalarMappable(Normalize(-180, 180), "twilight")
    style = {"edgecolors": INK, "linewidths": 0.4 if len(parts) < 100 else 0.15}
    colours = scale.to_rgba(np.array(tilts))
    space.add_collection3d(
        art3d.Poly3DCollection(faces, facecolors=colours, **style), autolim=False
    )

    (low, high), radius = span_of(parts), enclosing_radius(magnet)
    margin = radius / 2 if wall else max(0.0, radius - (high - low)) / 2
    low, high = low - margin, high + margin
    if wall and wall.is_finite:
        low, high = min(low, wall.section[:, 2].min()), max(high, wall.section[:, 3].max())
    if wall:
        cage = art3d.Line3DCollection(_cage(wall, low, high), colors=GREY, linewidths=0.5)
        space.add_collection3d(cage, autolim=False)
    across = -MM * radius, MM * radius
    space.set(xlim=across, ylim=across, zlim=(MM * low, MM * high))
    space.set(**{f"{name}label": label(name, LENGTH) for name in "xyz"})
    space.view_init(elev=18, azim=38, vertical_axis="y")
    space.set_box_aspect((1, 1, min((high - low) / (2 * radius), _LONGEST)), zoom=0.85)
    space.locator_params(nbins=4)
    space.grid(False)
    bar = space.figure.colorbar(scale, ax=space, ticks=range(-180, 181, 90), shrink=0.6, pad=0.06)
    bar.set_label("easy axis from the radius (deg)")
    set_title(space, model_line(magnet.model, True))
    return space


def _prisms(part: Solid) -> Iterator[tuple[Points, float]]:
    """The outlines to draw for a part, each with the angle from its radius to its easy axis."""
    if isinstance(part, Prisms):
        yield part.outline, float(np.angle(part.remanence * part.centre.conjugate()))
        return
    half = np.exp(1j * np.pi / _SECTORS)
    sector = np.array([part.r_i / half, part.r_o / half, part.r_o * half, part.r_i * half])
    for turn in half ** (2 * np.arange(_SECTORS)):
        yield sector * turn, float(np.angle(np.exp(1j * part.psi) * turn ** (part.k - 1)))


def _faces(outline: Points, low: float, high: float) -> Iterator[Any]:
    yield from (_in_space(outline, z) for z in (low, high))
    for a, b in zip(outline, np.roll(outline, -1), strict=True):
        yield _in_space(np.array([a, b, b, a]), np.array([low, low, high, high]))


def _cage(wall: Wall, low: float, high: float) -> list[Any]:
    """Hoops and bars along the inner face of the tube, and of each cap."""
    circle, lines = np.append(rays(72), 1), []
    for r_from, r_to, z_from, z_to in wall.section:
        z = np.clip([z_from, z_to], low, high)
        if r_from < wall.radii[0]:  # a cap
            r, z = np.array([r_from, min(r_to, wall.radii[0])]), np.repeat(min(z, key=abs), 2)
        else:
            r = np.array([r_from, r_from])
        lines += [_in_space(wall.centre + r[end] * circle, z[end]) for end in (0, 1)]
        lines += [_in_space(wall.centre + r * ray, z) for ray in circle[:-1:6]]
    return lines


def _in_space(w: Any, z: Any) -> Any:
    return MM * np.column_stack(np.broadcast_arrays(w.real, w.imag, z))
