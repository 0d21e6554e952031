"""The field for a picture, evaluated once for all points that the magnet's symmetry relates."""

import numpy as np

from halbax._errors import warn
from halbax._magnet.base import Magnet
from halbax._metrics.cautions import cautions
from halbax._metrics.field import rough_field
from halbax.plot._drawing import Floats, Points

_DECIMALS = 13  # of a metre, within which two points are one


def symmetric_field(magnet: Magnet, points: Floats) -> Floats:
    """B in T at the points (P, 2) or (P, 3), in m."""
    points, signs = points.round(_DECIMALS), np.ones_like(points)
    if parity := _half_turn_parity(magnet):
        is_turned = np.where(points[:, 1] == 0, points[:, 0], points[:, 1]) < 0
        points[is_turned, :2] *= -1
        signs[is_turned] *= parity * np.array([1, 1, -1])[: points.shape[1]]
    if magnet.length is not None and _is_mirrored(magnet):  # Bx and By are even in z; Bz is odd
        signs[points[:, 2] < 0, 2] *= -1
        points[:, 2] = abs(points[:, 2])
    distinct, index = np.unique(points + 0.0, axis=0, return_inverse=True)
    B = np.asarray(rough_field(magnet, distinct), float)
    warn(cautions(magnet, {}))
    return signs * B[index.ravel()]


def size_at(magnet: Magnet, w: Points, z: Floats | float) -> Floats:
    """abs(B) in T at x + iy = w, and at the heights z if the magnet has a length."""
    points = np.stack(np.broadcast_arrays(w.real, w.imag, z), axis=-1)
    listed = points.reshape(-1, 3)[:, : 2 if magnet.length is None else 3]
    return np.linalg.norm(symmetric_field(magnet, listed), axis=-1).reshape(points.shape[:-1])


def _half_turn_parity(magnet: Magnet) -> int:
    """(−1)^k, by which Bx and By at (−x, −y) follow from those at (x, y); 0 if they do not."""
    parities = {
        0 if (ring.M or 0) % 2 or shape.tilt_symmetry % 2 else (-1) ** int(ring.k)
        for ring, shape in zip(magnet.rings, magnet.shapes, strict=True)
    }
    return parities.pop() if len(parities) == 1 else 0


def _is_mirrored(magnet: Magnet) -> bool:
    pairs = zip(magnet.rings, magnet.mirrored, strict=False)
    return bool(magnet.rings) and all(both or ring.z == 0 for ring, both in pairs)
