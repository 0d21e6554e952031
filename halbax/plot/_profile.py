"""The strength along the axis."""

import numpy as np
from jax.typing import ArrayLike
from matplotlib.axes import Axes
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.solids import ends_of, solids_of, span_of
from halbax._metrics import profile as on_axis
from halbax._metrics.multipoles import pole_name
from halbax._units import LENGTH, strength_kind
from halbax.plot._captions import axes_for, model_line
from halbax.plot._drawing import MAGNET, MM, check_has_length
from halbax.plot._style import BLUE, GREY, label, legend_below, set_title
from halbax.plot._wall import Wall

_POINTS = 121  # evenly along the magnet, and half as many again about each end
_FRINGE = 2  # outer radii that are drawn past each end


def profile(magnet: Magnet, z: ArrayLike | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw `strength` along the axis, over bands that show where the blocks are.

    Args:
        z: The heights in m. By default they pass each end by twice the magnet's radius.
    """
    check_has_length(magnet, "profile")
    parts = solids_of(magnet)
    if z is None:
        z = _heights(span_of(parts), _FRINGE * float(magnet.corner_radius))
    if np.ndim(z) != 1 or np.size(z) < 2:
        raise InputError("z must be a list of two or more heights, in metres.")
    values = np.asarray(on_axis.profile(magnet, z))
    heights = MM * np.asarray(z, float)
    kind = strength_kind(None if magnet.k is None else int(magnet.k))
    is_mixed = len({int(ring.k) for ring in magnet.rings}) > 1 or len(magnet.main_orders or ()) > 1
    order = f"the {pole_name(int(magnet.k) - 1)} alone, " if is_mixed and magnet.k else ""

    ax = axes_for(magnet, ax, (6.4, 4.4))
    bands = [(MM * low, MM * (high - low)) for low, high in sorted(set(map(ends_of, parts)))]
    style = {"facecolor": MAGNET["facecolor"], "transform": ax.get_xaxis_transform()}
    ax.broken_barh(bands, (0, 1), label="blocks", **style)
    ax.ignore_existing_data_limits = True  # the bands are as high as the axes, whatever those show
    ax.plot(heights, kind.shown_per_si * values, color=BLUE, label=f"{order}on the axis")
    if (wall := Wall.of(magnet)) and wall.is_finite:
        ends, upright = MM * wall.section[0, 2:], ax.get_xaxis_transform()
        ax.vlines(ends, 0, 1, GREY, "dashed", label="ends of the shield", transform=upright)
    ax.set(xlim=(heights.min(), heights.max()))
    ax.set(xlabel=label("z", LENGTH), ylabel=label("strength", kind))
    ax.grid(alpha=0.3)
    legend_below(ax)
    set_title(ax, f"Along the axis\n{model_line(magnet.model, True)}")
    return ax


def _heights(ends: tuple[float, float], fringe: float) -> NDArray[np.float64]:
    about_ends = np.add.outer(ends, np.linspace(-fringe, fringe, _POINTS // 2))
    along = np.linspace(ends[0] - fringe, ends[1] + fringe, _POINTS)
    return np.sort(np.append(along, about_ends))
