"""Where the field is sampled for each source of a metric."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from halbax._engines.response.assembly import shield_centre
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.pairs import as_pairs
from halbax._magnet.prisms import Prisms, prisms_of
from halbax._magnet.shield import Shield
from halbax._magnet.values import is_finite
from halbax._numerics.solid_harmonics import spiral

_ON_SPHERE = 1200
_VECTORS_ON_SPHERE = 1600  # free angles would hide a peak between fewer
_ACROSS_WALL = 3
_STEPS_ALONG_Z = 20


class Samples(NamedTuple):
    """Each of P samples has C parts, which are sums over the field at Q points."""

    points: np.ndarray  # (P, Q, 2 or 3)
    weights: np.ndarray | None  # (P, C, Q, 2 or 3); None for abs(B) at one point
    is_in_bore: bool = True  # else the points move with the shield

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points), 1) if self.weights is None else self.weights.shape[:2]

    @property
    def places(self) -> np.ndarray:
        """The points (P·Q, 2 or 3)."""
        return self.points.reshape(-1, self.points.shape[-1])

    def combine(self, B: np.ndarray, B_as_drawn: np.ndarray) -> np.ndarray:
        """From the field at the `places`, (..., P·Q, 2 or 3), to the samples (..., P, C)."""
        weights = self.weights
        if weights is None:
            sizes = np.linalg.norm(B_as_drawn, axis=-1, keepdims=True)
            weights = (B_as_drawn / np.where(sizes == 0, 1, sizes))[:, None, None]
        return np.einsum(
            "pcqd,...pqd->...pc", weights, B.reshape(*B.shape[:-2], *self.points.shape)
        )


class Cylinder(NamedTuple):
    """The heights in m and the angles in rad at which the modes of a tube are summed."""

    z: np.ndarray
    angles: np.ndarray


def samplings_of(
    magnet: Magnet, sources: Collection[str], fineness: int, reads_vectors: bool = False
) -> tuple[dict[str, Samples], dict[str, Cylinder]]:
    """Those of points, and those of a tube's modes. `fineness` divides the steps of the leakage."""
    prisms, shield, r_ref = prisms_of(magnet), shield_of(magnet), float(magnet.r_ref)
    points, cylinders = {}, {}
    if "centre" in sources and is_finite(magnet):
        points["centre"] = _centre(r_ref, int(magnet.k) - 2)
    if "sphere" in sources:
        points["sphere"] = _sphere(r_ref, reads_vectors)
    if is_finite(magnet) and shield and not shield.is_separable:
        fineness = 1  # each sample is then a point, which costs far more than a tube's modes
    angles = _angles(prisms, fineness)
    if "stray" in sources and not (shield and shield.is_opaque):
        radius = float(magnet.r_stray)
        z = _heights(prisms, radius / 2, fineness)
        if shield and shield.is_separable and z is not None:
            cylinders["stray"] = Cylinder(z, angles)
        else:
            points["stray"] = _stray(magnet, z, angles)
    if "wall" in sources and shield:
        if (z := _heights(prisms, float(shield.R) / 4, fineness)) is None:
            points["wall"] = _wall(shield_centre(magnet), np.asarray(shield.outline), angles)
        elif shield.is_separable:
            cylinders["wall"] = Cylinder(z, angles)
        else:
            points["wall"] = _iron(shield, z, angles)
    return points, cylinders


def _centre(r_ref: float, main_order: int) -> Samples:
    """The main order at z = 0, from as small a circle as rounding allows."""
    count, ratio = 2 * main_order + 4, 1e-6 ** (1 / max(main_order, 3))
    around = np.exp(2j * np.pi * np.arange(count) / count)
    points = np.column_stack([as_pairs(ratio * r_ref * around), np.zeros(count)])
    of_field = np.outer((ratio * around) ** -main_order / count, [1, -1j, 0])
    return Samples(points[None], np.stack([of_field.real, of_field.imag])[None])


def _sphere(r_ref: float, reads_vectors: bool) -> Samples:
    """The centre, and then a Fibonacci lattice from pole to pole."""
    z = np.linspace(-1, 1, _ON_SPHERE)
    if reads_vectors:  # a hemisphere's, on alternate sides: twice as dense for a mirrored magnet
        z = np.linspace(0, 1, _VECTORS_ON_SPHERE) * (-1) ** np.arange(_VECTORS_ON_SPHERE)
    points = np.vstack([np.zeros(3), r_ref * spiral(z)])
    return _vectors(points) if reads_vectors else Samples(points[:, None], None)


def _stray(magnet: Magnet, z: np.ndarray | None, angles: np.ndarray) -> Samples:
    """All parts of B on the circle, the cylinder or the closed surface of the stray field."""
    radius, centre = float(magnet.r_stray), shield_centre(magnet)
    if z is None:
        points = as_pairs(centre + radius * np.exp(1j * angles))
    elif magnet.z_stray is None:
        points = _circles(centre, np.full_like(z, radius), z, angles)
    else:
        half, disc = float(magnet.z_stray), np.linspace(0, radius, len(z) // 2, endpoint=False)
        r = np.concatenate([disc, np.full_like(z, radius), disc])
        heights = half * np.concatenate([0 * disc - 1, np.linspace(-1, 1, len(z)), 0 * disc + 1])
        points = _circles(centre, r, heights, angles)
    return _vectors(points)._replace(is_in_bore=False)


def _vectors(points: np.ndarray) -> Samples:
    each_part = np.eye(points.shape[1])[:, None]
    return Samples(points[:, None], np.tile(each_part, (len(points), 1, 1, 1)))


def _iron(shield: Shield, z: np.ndarray, angles: np.ndarray) -> Samples:
    """B along the wall and the caps of a shield that is solved for, half way through them."""
    wall, *caps = (np.array(piece, float) for piece in shield.section)
    inner = float(shield.half_hollow) - (wall[1] - wall[0]) / 2
    z = np.linspace(max(z[0], -inner), min(z[-1], inner), len(z))
    places = [(np.full_like(z, wall[:2].mean()), z)]
    for cap in caps:
        # The flux crowds round the hole, and so do the samples.
        r = cap[0] + (cap[1] - cap[0]) * np.linspace(0.07, 0.9, len(z) // 4) ** 2
        places.append((r, np.full_like(r, cap[2:].mean())))
    r, heights = np.hstack(places)
    around = np.tile(np.exp(1j * angles), len(r))
    is_wall = np.repeat(r > wall[0], len(angles))
    parts = [(1j * around, 0 * is_wall), (around * ~is_wall, is_wall)]
    weights = np.stack([np.column_stack([as_pairs(w), along_z]) for w, along_z in parts], axis=1)
    points = _circles(complex(shield.centre), r, heights, angles)
    return Samples(points[:, None], weights[:, :, None], is_in_bore=False)


def _circles(centre: complex, r: np.ndarray, z: np.ndarray, angles: np.ndarray) -> np.ndarray:
    w = centre + np.outer(r, np.exp(1j * angles)).ravel()
    return np.column_stack([as_pairs(w), np.repeat(z, len(angles))])


def _wall(centre: complex, faces: np.ndarray, angles: np.ndarray) -> Samples:
    """B along an endless wall, averaged across it by Gauss's rule."""
    nodes, shares = np.polynomial.legendre.leggauss(_ACROSS_WALL)
    around, radii = np.exp(1j * angles), np.interp(nodes, [-1, 1], faces[[0, -1]])
    weights = as_pairs(1j * np.outer(around, shares / 2))[:, None]
    return Samples(as_pairs(centre + np.outer(around, radii)), weights, is_in_bore=False)


def _angles(prisms: Prisms, fineness: int) -> np.ndarray:
    """From block 0 on. The field outside has up to a period for each block."""
    a_block, most = (32, 512) if prisms.length is None else (6, 96)
    count = fineness * min(a_block * len(prisms.corners), most)
    return np.asarray(np.angle(prisms.centre[0]) + 2 * np.pi * np.arange(count) / count)


def _heights(prisms: Prisms, beyond: float, fineness: int) -> np.ndarray | None:
    """To `beyond` the magnet's ends; None if it has none."""
    if prisms.length is None:
        return None
    low, high = (prisms.z - prisms.length / 2).min(), (prisms.z + prisms.length / 2).max()
    return np.linspace(low - beyond, high + beyond, fineness * _STEPS_ALONG_Z + 1)
