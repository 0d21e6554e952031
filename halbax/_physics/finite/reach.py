"""What the field needs at given points: which regions, and how many of the tube's modes."""

from typing import Any, NamedTuple

import numpy as np

from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.pairs import as_complex
from halbax._physics.finite.extent import MOST_ORDERS, modes_for
from halbax._physics.finite.waves import TubeModes
from halbax._physics.proportions import as_known, proportions_of

_TAIL = 1e-11


class Reach(NamedTuple):
    modes: TubeModes | None  # None with no shield
    leaves_bore: bool  # false if all points are known to be nearer the axis than any block
    leaves_tube: bool
    turns: int = 1  # so many points in a row go round the tube's axis, in equal steps


def reach_of(magnet: Magnet, points: Any) -> Reach:
    p = proportions_of(magnet)
    leaves_bore = is_traced(points) or not np.all(abs(_in_plane(points)) < 0.999 * p.bore)
    if magnet.R is None:
        return Reach(None, leaves_bore, False)
    radii = radii_in_tube(magnet, points)
    nearness = float(nearness_to_wall(radii, magnet).max(initial=0.0))
    modes = modes_for(p, p.reach * nearness, _TAIL, MOST_ORDERS)
    return Reach(modes, leaves_bore, magnet.thickness is not None and not np.all(radii < 1))


def radii_in_tube(magnet: Magnet, points: Any) -> Any:
    """Of the finite points, over the least and the largest R, (2, P); 1 for what is traced."""
    if is_traced(points):
        return np.ones((2, 1))
    host, w = as_known(magnet), _in_plane(points)
    r = abs(w[np.isfinite(w)] - as_complex(host.given.get("shield_offset", np.zeros(2))))
    return np.nan_to_num(r / np.array([[np.min(host.R)], [np.max(host.R)]]), nan=1.0)


def nearness_to_wall(radii: Any, magnet: Magnet) -> Any:
    """For each point, the ratio at which the modes fall for a corner that touches the wall."""
    outer, inner = radii
    beyond = 0.0 if magnet.thickness is None else 1 / np.maximum(inner, 1)
    return np.where(inner <= 1, np.minimum(outer, 1), beyond)


def _in_plane(points: Any) -> Any:
    return as_complex(np.asarray(points, float).reshape(-1, 3)[:, :2])
