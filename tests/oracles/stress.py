"""Forces by routes that know nothing of halbax's: Maxwell's stress in the air, and magpylib."""

import magpylib
import numpy as np
from numpy.polynomial.legendre import leggauss

import halbax as hx
from halbax._units import MU_0


def on_prism(magnet, corners, centre, ends=None, count=24):
    """The force and the torque about `centre` (3,) on all within a prism that lies in the air.

    Its complex `corners` run anticlockwise. With no `ends` it is endless; else it has four.
    """
    t, weights = leggauss(count)
    t, weights = (t + 1) / 2, weights / 2
    chords = np.roll(corners, -1) - corners
    w, normals = corners[:, None] + t * chords[:, None], -1j * chords[:, None] * weights
    if ends is None:
        points, areas = _vectors(w, 0).reshape(-1, 3), _vectors(normals, 0).reshape(-1, 3)
        B = np.pad(hx.field(magnet, points[:, :2]), [(0, 0), (0, 1)])
    else:
        height = ends[1] - ends[0]
        points = [_vectors(w[..., None], ends[0] + height * t)]
        areas = [_vectors(normals[..., None] * height * weights, 0)]
        outward, across = w[2, ::-1] - w[0], chords[0] * (1 - t) - chords[2] * t
        size = (across[None].conj() * outward[:, None]).imag * np.outer(weights, weights)
        for z, sign in zip(ends, (-1, 1), strict=True):
            points.append(_vectors(w[0, :, None] + t * outward[:, None], z))
            areas.append(_vectors(0j, sign * size))
        points, areas = (np.vstack([x.reshape(-1, 3) for x in y]) for y in (points, areas))
        B = np.asarray(hx.field(magnet, points))
    pull = (B * (B * areas).sum(1)[:, None] - areas * (B * B).sum(1)[:, None] / 2) / MU_0
    return pull.sum(axis=0), np.cross(points - centre, pull).sum(axis=0)


def by_magpylib(blocks, targets, cells):
    """`getFT` for the `targets` among magpylib's cuboids, each cut into `cells` along an edge."""
    found = []
    for j in targets:
        others = [block for block in blocks if block is not blocks[j]]
        found.append(
            [x.reshape(-1, 3).sum(axis=0) for x in _get_ft(others, blocks[j], (cells,) * 3)]
        )
    return np.swapaxes(found, 0, 1)


def _get_ft(sources, target, meshing):
    if int(magpylib.__version__.split(".")[0]) >= 6:
        return magpylib.getFT(sources, target, meshing=meshing)
    target.meshing = meshing
    return magpylib.getFT(sources, target)


def _vectors(w, z):
    return np.stack(np.broadcast_arrays(np.real(w), np.imag(w), z), axis=-1)
