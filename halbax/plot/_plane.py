"""The field of a magnet with a length, in one plane.

Flux leaves such a plane, so there is no flux function: lines show only the field's direction.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from matplotlib import colormaps
from matplotlib.axes import Axes
from numpy.typing import NDArray

from halbax._errors import warn
from halbax._magnet.base import Magnet
from halbax._magnet.cross_section import CrossSection
from halbax._magnet.values import as_arrays
from halbax._metrics.cautions import cautions
from halbax._numerics.compiled import compiled
from halbax._physics.discretisation import Discretisation
from halbax._physics.finite.extent import modes_for
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.finite.reach import Reach
from halbax._physics.proportions import proportions_of
from halbax._units import LENGTH
from halbax.plot._style import BLUE

Floats = NDArray[np.float64]

_MM = LENGTH.shown_per_si
_POINTS, _POINTS_OF_MANY_BLOCKS, _MANY_BLOCKS = 64, 48, 200  # along each side
_STEPS = np.outer(10.0 ** np.arange(-12, 3), [1, 2, 5]).ravel()
_SHADES = 8
_TAIL, _MOST_ORDERS, _NODES = 0.01, 64, 8  # of the tube's modes, far fewer than `field` takes


def draw_field(
    ax: Axes,
    magnet: Magnet,
    section: CrossSection,
    origin: tuple[float, float, float],
    directions: Floats,
) -> None:
    """Fill the limits of `ax` with abs(B) and the lines of B's part in the plane, up to the wall.

    The two rows of `directions` are the unit vectors of the plane that run right and up.
    """
    count = _POINTS if len(section.pieces) < _MANY_BLOCKS else _POINTS_OF_MANY_BLOCKS
    u, v = (np.linspace(*limits, count) for limits in (ax.get_xlim(), ax.get_ylim()))
    points = origin + np.stack(np.meshgrid(u, v), axis=-1) @ directions / _MM
    B = rough_field(magnet, _inside_the_shield(points, section))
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
    ax.streamplot(u, v, in_plane[..., 0], in_plane[..., 1], density=1.1, **style)


def rough_field(magnet: Magnet, points: Floats) -> Floats:
    """B at points (..., 3) inside the shield, with as few of its modes as a picture needs."""
    warn(cautions(magnet, {}))
    p = proportions_of(magnet)
    modes = None if magnet.R is None else modes_for(p, p.reach, _TAIL, _MOST_ORDERS, _NODES)
    reach = Reach(modes, leaves_bore=True, leaves_tube=False)
    B = _field(magnet, points.reshape(-1, 3), Discretisation.of(magnet), reach)
    return np.asarray(B, float).reshape(points.shape)


@compiled(static_argnums=(2, 3))
def _field(magnet: Magnet, points: Array, discretisation: Discretisation, reach: Reach) -> Array:
    model = FiniteMagnet(as_arrays(magnet), discretisation)
    return model.field(jnp.asarray(points, model.r_ref.dtype), reach)


def _inside_the_shield(points: Floats, section: CrossSection) -> Floats:
    """Points beyond the wall move onto it, so that the shading reaches it. The wall hides them."""
    if not section.shield_radii:
        return points
    w = points[..., 0] + 1j * points[..., 1] - section.shield_centre
    w = section.shield_centre + w / np.maximum(1, abs(w) / (0.995 * section.shield_radii[0]))
    return np.stack([w.real, w.imag, points[..., 2]], axis=-1)
