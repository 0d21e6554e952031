"""The field of rigid prisms with no shield, by magpylib."""

import numpy as np
from magpylib import core, func
from scipy.spatial.transform import Rotation

from halbax._magnet.prisms import prisms_of


def of_cubes(magnet, points):
    """B (P, 3) of a magnet whose blocks are rectangles."""
    p = prisms_of(magnet)
    along, across = p.corners[:, 1] - p.corners[:, 0], p.corners[:, 3] - p.corners[:, 0]
    centre, own = p.corners.mean(axis=1), p.remanence * abs(along) / along

    def each(*columns):
        return np.repeat(np.column_stack(columns), len(points), axis=0)

    B = func.cuboid_field(
        "B",
        np.tile(points, (len(own), 1)),
        each(abs(along), abs(across), p.length),
        each(own.real, own.imag, 0 * p.z),
        positions=each(centre.real, centre.imag, p.z),
        orientations=Rotation.from_rotvec(each(0 * p.z, 0 * p.z, np.angle(along))),
    )
    return B.reshape(len(own), -1, 3).sum(axis=0)


def side_triangles(corners, remanence, low, high):
    """The charged triangles (..., 2·V, 3, 3) of prisms with `corners` (..., V), and their J."""
    start, end = corners, np.roll(corners, -1, axis=-1)

    def vertex(w, z):
        return np.stack(np.broadcast_arrays(w.real, w.imag, z[..., None]), axis=-1)

    a, b, c, d = vertex(start, low), vertex(end, low), vertex(end, high), vertex(start, high)
    triangles = np.concatenate([np.stack([a, b, c], -2), np.stack([a, c, d], -2)], axis=-3)
    J = np.stack([remanence.real, remanence.imag, 0 * remanence.real], axis=-1)
    return triangles, np.broadcast_to(J[..., None, :], triangles.shape[:-1])


def in_air(magnet, points):
    """B (P, 3) of any prisms, at points outside them."""
    p = prisms_of(magnet)
    triangles, J = side_triangles(p.corners, p.remanence, p.z - p.length / 2, p.z + p.length / 2)
    triangles, J = triangles.reshape(-1, 3, 3), J.reshape(-1, 3)
    pairs = (np.repeat(x, len(points), axis=0) for x in (triangles, J))
    B = core.triangle_Bfield(np.tile(points, (len(J), 1)), *pairs)
    return B.reshape(len(J), -1, 3).sum(axis=0)
