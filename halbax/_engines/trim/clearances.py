"""The gaps that turning and shifting blocks must not close."""

from typing import NamedTuple

import numpy as np
from scipy import sparse, spatial

from halbax._engines.response.assembly import Assembly, shield_centre


class Gaps(NamedTuple):
    """Distances of corners from lines that they must not cross, in m."""

    widths: np.ndarray  # (gaps,)
    blocks: np.ndarray  # (gaps, 2) whose corner it is, and whose line; the same for a fixed line
    slopes: sparse.csr_array  # (gaps, 2·blocks) by each bodily turn, and then by each shift


class Clearances:
    """The free space of blocks whose corners move by at most `reach`, and their centres by `shift`.

    They stay clear of each other, outside the circle `inner`, and inside the circle `outer` about
    the shield's centre. Two blocks are clear if some edge is a separating axis.
    """

    def __init__(
        self, assembly: Assembly, reach: float, shift: float, inner: float, outer: float
    ) -> None:
        self._inner, self._outer = inner, outer
        self._pairs = _neighbours(assembly, shift) if reach else np.zeros((0, 2), int)
        least = self._lines(assembly)[-1].min(axis=1)
        self._kept = np.flatnonzero((least < 2 * reach) & (reach > 0))
        # Corners that were rounded in a table may overlap a little as drawn.
        self._allowed = np.minimum(least[self._kept, None], 0)

    def gaps(self, assembly: Assembly) -> Gaps:
        """The gaps that can close, with the blocks as they stand in `assembly`."""
        blocks, points, normals, widths = (x[self._kept] for x in self._lines(assembly))
        blocks = np.repeat(blocks, widths.shape[1], axis=0)
        slopes = _slopes(assembly, blocks, points.ravel(), normals.ravel())
        return Gaps((widths - self._allowed).ravel(), blocks, slopes)

    def _lines(self, assembly: Assembly) -> tuple[np.ndarray, ...]:
        """For each line: its blocks, and (V,) points, normals toward them, and their distances."""
        corners, alone = (
            assembly.prisms.corners,
            np.repeat(np.arange(len(assembly))[:, None], 2, axis=1),
        )
        nearest = np.broadcast_to(assembly.nearest_points[:, None], corners.shape)
        outward = corners - shield_centre(assembly.blocks)
        lines = (
            _parting_lines(corners, self._pairs),
            (alone, nearest, np.sign(nearest), np.abs(nearest) - self._inner),
            (alone, corners, -np.sign(outward), self._outer - np.abs(outward)),
        )
        return tuple(map(np.concatenate, zip(*lines, strict=True)))


def _parting_lines(corners: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each pair, the line along an edge of either block that parts the two best."""
    both = np.stack([pairs, pairs[:, ::-1]], axis=1)  # (pairs, either way, corners' and line's)
    movers, holders = corners[both[..., 0]], corners[both[..., 1]]
    normals = -1j * np.sign(np.roll(holders, -1, axis=-1) - holders)[..., None]
    beyond, behind = ((normals.conj() * z[..., None, :]).real for z in (movers, holders))
    widths = np.where(normals == 0, -np.inf, beyond - behind.max(axis=-1, keepdims=True))
    count, edges = len(pairs), corners.shape[1]
    way, edge = np.divmod(widths.min(axis=-1).reshape(count, 2 * edges).argmax(axis=1), edges)
    best = np.arange(count), way
    return both[best], movers[best], np.tile(normals[(*best, edge)], edges), widths[(*best, edge)]


def _slopes(
    assembly: Assembly, blocks: np.ndarray, points: np.ndarray, normals: np.ndarray
) -> sparse.csr_array:
    count, centres = len(assembly.prisms.corners), assembly.centres[blocks]
    signs = np.column_stack([np.ones(len(blocks)), -1.0 * (blocks[:, 0] != blocks[:, 1])])
    motions = np.hstack([1j * (points[:, None] - centres), np.sign(centres)])
    values = (normals.conj()[:, None] * motions).real * np.tile(signs, 2)
    places = np.repeat(np.arange(len(blocks)), 4), np.hstack([blocks, blocks + count]).ravel()
    return sparse.csr_array((values.ravel(), places), shape=(len(blocks), 2 * count))


def _neighbours(assembly: Assembly, shift: float) -> np.ndarray:
    """The pairs (P, 2) of blocks that share some z, and may come to touch."""
    centres, z, lengths = assembly.centres, assembly.prisms.z, assembly.prisms.length
    radii = np.abs(assembly.prisms.corners - centres[:, None]).max(axis=1) + shift
    farthest = np.hypot(2 * radii.max(), 0 if lengths is None else lengths.max())
    tree = spatial.KDTree(np.column_stack([centres.real, centres.imag, z]))
    pairs = tree.query_pairs(farthest, output_type="ndarray")
    first, second = pairs.T
    is_near = np.abs(centres[first] - centres[second]) < radii[first] + radii[second]
    if lengths is not None:  # blocks that stand end to end slide past each other
        touching = (lengths[first] + lengths[second]) / 2
        is_near &= np.abs(z[first] - z[second]) < (1 - 1e-6) * touching
    return pairs[is_near]
