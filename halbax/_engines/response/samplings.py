"""The points at which the field is sampled for each group of readings."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from halbax._engines.response.layout import Layout
from halbax._magnet.pairs import as_pairs

_ON_SPHERE = 1200
_ACROSS_WALL = 3
_ALONG_Z = 21


class Sampling(NamedTuple):
    """Each sample has C parts, which are sums over the field at Q points."""

    points: np.ndarray  # (P, Q, 2 or 3)
    weights: np.ndarray | None  # (P, C, Q, 2 or 3); None for abs(B) at one point
    is_in_bore: bool = True  # else the points move with the shield

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.points), 1) if self.weights is None else self.weights.shape[:2]

    @property
    def places(self) -> np.ndarray:
        """The points (Q·P, 2 or 3). Outside the bore, they go round one circle after another."""
        return self.points.swapaxes(0, 1).reshape(-1, self.points.shape[-1])

    def combine(self, B: np.ndarray, B_as_drawn: np.ndarray) -> np.ndarray:
        """From the field at the `places`, (..., Q·P, 2 or 3), to the samples (..., P, C)."""
        weights = self.weights
        if weights is None:
            sizes = np.linalg.norm(B_as_drawn, axis=-1, keepdims=True)
            weights = (B_as_drawn / np.where(sizes == 0, 1, sizes))[:, None, None]
        B = B.reshape(*B.shape[:-2], *self.points.swapaxes(0, 1).shape)
        return np.einsum("pcqd,...qpd->...pc", weights, B)


def of(layout: Layout, groups: Collection[str]) -> dict[str, Sampling]:
    """Those in the bore come first."""
    makers = {"sphere": _sphere, "stray": _stray, "wall": _wall}
    found = {}
    if "axis" in groups and layout.lengths is not None:
        found["axis"] = _axis(float(layout.drawn.r_ref), layout.main_order)
    return found | {group: make(layout) for group, make in makers.items() if group in groups}


def turns(layout: Layout) -> int:
    """How many points a circle has. The field outside has up to a period for each block."""
    a_block, most = (32, 512) if layout.lengths is None else (6, 96)
    return min(a_block * len(layout.corners), most)


def _axis(r_ref: float, main_order: int) -> Sampling:
    """The main order at z = 0, from as small a circle as rounding allows."""
    count, ratio = 2 * main_order + 4, 1e-6 ** (1 / max(main_order, 3))
    around = np.exp(2j * np.pi * np.arange(count) / count)
    points = np.column_stack([as_pairs(ratio * r_ref * around), np.zeros(count)])
    of_field = np.outer((ratio * around) ** -main_order / count, [1, -1j, 0])
    return Sampling(points[None], np.stack([of_field.real, of_field.imag])[None])


def _sphere(layout: Layout) -> Sampling:
    """The centre, and then a Fibonacci lattice from pole to pole; for endless blocks, a circle."""
    r_ref = float(layout.drawn.r_ref)
    if layout.lengths is None:
        points = as_pairs(_around(layout))
    else:
        z = np.linspace(-1, 1, _ON_SPHERE)
        around = np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(_ON_SPHERE))
        points = np.column_stack([as_pairs(np.sqrt(1 - z**2) * around), z])
    return Sampling(np.vstack([0 * points[0], r_ref * points])[:, None], None)


def _stray(layout: Layout) -> Sampling:
    radius = float(layout.drawn.r_stray)
    points = _along_z(layout, layout.shield_centre + radius * _around(layout)[:, None], radius)
    count, _, parts = points.shape
    return Sampling(points, np.tile(np.eye(parts)[:, None], (count, 1, 1, 1)), is_in_bore=False)


def _wall(layout: Layout) -> Sampling:
    """B along the wall, averaged across it by Gauss's rule."""
    blocks, around = layout.drawn, _around(layout)
    R, thickness = float(blocks.given["R"]), float(blocks.given["thickness"])
    nodes, shares = np.polynomial.legendre.leggauss(_ACROSS_WALL)
    across = layout.shield_centre + np.outer(around, R + thickness * (nodes + 1) / 2)
    points = _along_z(layout, across, R / 2)
    count, _, parts = points.shape
    directions = np.zeros((count, parts - 1, parts))
    directions[:, 0, :2] = as_pairs(1j * np.resize(around, count))
    directions[:, 1:, 2:] = 1
    return Sampling(points, directions[:, :, None] * shares[:, None] / 2, is_in_bore=False)


def _around(layout: Layout) -> np.ndarray:
    """Directions from block 0 on."""
    count = turns(layout)
    return np.sign(layout.centres[0]) * np.exp(2j * np.pi * np.arange(count) / count)


def _along_z(layout: Layout, points: np.ndarray, beyond: float) -> np.ndarray:
    """The complex points (P, Q) in each of some planes, to `beyond` the magnet's ends."""
    if layout.lengths is None:
        return as_pairs(points)
    low, high = (layout.z - layout.lengths / 2).min(), (layout.z + layout.lengths / 2).max()
    z = np.linspace(low - beyond / 2, high + beyond / 2, _ALONG_Z)
    planes = [np.dstack([as_pairs(points), np.full(points.shape, height)]) for height in z]
    return np.concatenate(planes)
