"""The record of blocks that every magnet gives, differentiable in all that is continuous."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from halbax._errors import InputError
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.shapes import SHAPES
from halbax._magnet.values import batch_shape, has_blocks
from halbax._numerics import outline

_ARC_STEP = np.pi / 90  # rad between the points that trace an arc
_SAME_LENGTH = 1e-3  # relative; above the rounding of a table
_ALONG_AN_EDGE = np.radians(16)  # beyond the largest error that `sort` accepts


class Prisms(NamedTuple):
    """Arrays (N,) over the blocks, in SI. They are NumPy's unless the magnet is traced.

    A stack lists its first ring, that ring's mirror image, its second ring, and so on. A figure is
    None if the magnet has none; Hcj and the density are None unless every block has one. The
    properties are for concrete magnets, and also serve the single blocks of `each`.
    """

    corners: Any  # (N, V), x + iy, anticlockwise
    remanence: Any  # x + iy, in T; zero where absent
    present: Any  # false beyond a ring's M, where the arrays repeat its block 0
    z: Any
    length: Any
    mu_magnet: Any
    mu_transverse: Any
    Hcj: Any
    magnet_density: Any
    sigma_Br: Any
    sigma_angle: Any
    sigma_position: Any
    ring: Any  # static: the index of the block's ring, from 0
    shape: Any  # static: the index of its shape in SHAPES, or -1 for a free polygon

    def each(self) -> list[Self]:
        """The blocks one by one, without the corners that only pad an outline."""
        columns = ([None] * len(self.ring) if x is None else x for x in self)
        blocks = (type(self)(*row) for row in zip(*columns, strict=True))
        return [b._replace(corners=_true_corners(b.corners)) if b.shape < 0 else b for b in blocks]

    def declared(self, flag: str) -> Any:
        """A flag of each block's `Shape`. It is false for a free polygon."""
        return np.array([*(getattr(shape, flag) for shape in SHAPES.values()), False])[self.shape]

    @property
    def is_curved(self) -> Any:
        """Whether the edges 1 and 3 are arcs about the axis."""
        return self.declared("is_curved")

    @property
    def is_bought(self) -> Any:
        """Whether a block is a cube that is magnetised along an edge, and so turns bodily."""
        if (self.shape >= 0).all():
            return self.declared("turns_bodily")
        # A table does not say. The paper's cubes differ from bought ones in at least some slots.
        sides = abs(np.roll(self.corners, -1, axis=-1) - self.corners)
        edge = longest_edge(self.corners)
        is_square = (abs(outline.signed_area(self.corners) / abs(edge) ** 2 - 1) < _SAME_LENGTH) & (
            abs(sides.sum(axis=-1) / (4 * abs(edge)) - 1) < _SAME_LENGTH
        )
        is_along = abs(np.angle((self.remanence * edge.conj()) ** 4)) < 4 * _ALONG_AN_EDGE
        return is_square & is_along[is_square].all()

    @property
    def span(self) -> Any:
        """The angle in rad that a block's arcs subtend; 0 if it has none."""
        return self.is_curved * np.angle(self.corners[..., 2] * self.corners[..., 1].conj())

    @property
    def centre(self) -> Any:
        """x + iy: in a ring, the point at r_c; of a free polygon, the centroid."""
        in_ring = self.corners.mean(axis=-1) / np.cos(self.span / 2)
        return np.where(self.shape < 0, outline.centroid(self.corners), in_ring)[()]

    @property
    def turn(self) -> Any:
        """The angle in rad of a block's own x axis, normal to its edge 1; 0 for a free polygon."""
        return (self.shape >= 0) * np.angle(-1j * (self.corners[..., 2] - self.corners[..., 1]))

    @property
    def own_remanence(self) -> Any:
        """The remanence in the block's own frame."""
        return self.remanence * np.exp(-1j * self.turn)

    @property
    def outline(self) -> Any:
        """Of a single block: a polygon that follows its arcs too."""
        if not self.is_curved:
            return self.corners
        along = np.exp(1j * np.linspace(0, self.span, 2 + int(self.span / _ARC_STEP)))
        return np.concatenate([self.corners[1] * along, self.corners[0] * along[::-1]])

    @property
    def width(self) -> float:
        """Of a single block: about the diameter of the largest circle inside."""
        return float(outline.width(self.outline))


def block_counts(magnet: Magnet) -> tuple[int, ...]:
    """The largest M of each ring of a concrete magnet or an array of them, or N for `Blocks`."""
    check_has_blocks(magnet)
    counts = [ring.M for ring in magnet.rings] or [magnet.given["vertices"].shape[-3]]
    if any(map(is_traced, counts)):
        raise InputError("M is traced, but it sets the shape of the arrays. Keep M a plain number.")
    return tuple(int(np.ceil(np.asarray(M).max())) for M in counts)


def prisms_of(magnet: Magnet, counts: Sequence[int] | None = None) -> Prisms:
    """The blocks of one magnet. `counts` bounds each ring's M, and is needed if an M is traced.

    A ring with more blocks than its count has a remanence of NaN. A count of 0 leaves it out, as
    a continuous ring must be.
    """
    if batch_shape(magnet):
        raise InputError(f"This is an array of {batch_shape(magnet)} designs. Convert one of them.")
    if counts is not None and all(counts):
        check_has_blocks(magnet)
    if not any(map(is_traced, magnet.given.values())):
        magnet = jax.device_get(magnet)
    return Prisms(**magnet.block_arrays(block_counts(magnet) if counts is None else counts))


def check_has_blocks(magnet: Magnet) -> None:
    if not has_blocks(magnet):
        raise InputError('A continuous ring has no blocks. Use shape = "arc" with a large M.')


def longest_edge(corners: Any) -> Any:
    """x + iy of the longest edge of each outline (N, V)."""
    edges = np.roll(corners, -1, axis=1) - corners
    return edges[np.arange(len(edges)), abs(edges).argmax(axis=1)]


def _true_corners(corners: Any) -> Any:
    corners = corners[corners != np.roll(corners, 1)]
    bends = np.angle((np.roll(corners, -1) - corners) / (corners - np.roll(corners, 1)))
    return corners[abs(bends) > 1e-12]
