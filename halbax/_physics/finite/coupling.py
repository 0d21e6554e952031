"""The field μ₀H that cells make in each other, with no shield.

A vector field over the cells is an array (3, T, N, C, Z). It holds only the cells that symmetry
does not give, and `unfold` restores the others.
"""

from abc import ABC, abstractmethod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from halbax._numerics import chunks
from halbax._numerics.elementary import Real, phase
from halbax._numerics.plane import norm
from halbax._physics.finite import cells
from halbax._physics.finite.cells import PAIRS_AT_ONCE, Cells
from halbax._physics.finite.mesh import Mesh
from halbax.formulas import prism

_PARTS = ((0, 1, 3), (1, 2, 4), (3, 4, 5))  # of a symmetric tensor, in the order of `cells.tensor`
_STORED_PAIRS = 2**22  # beyond this, the far field is worked out anew in each step
_FADE = 0.3  # the share of the squared reach over which near pairs blend into far ones


class Coupling(ABC):
    """A linear map from the polarisation of the cells to the field at their points."""

    targets: Mesh  # the cells that are solved for
    kept: NDArray[np.int_]  # the blocks that they belong to
    tables: Any  # the costly arrays, which another coupling of the same cells can take over

    def __call__(self, J: Array) -> Array:
        return self._field_in_air(J) - J * np.array([0, 0, 1], J.dtype).reshape(3, 1, 1, 1, 1)

    @abstractmethod
    def unfold(self, J: Array) -> Array: ...

    def in_every_cell(self, transverse: Array) -> Array:
        """A polarisation Jx + iJy (T, N, 1, 1) that is uniform in each block, as a vector field."""
        J = jnp.stack([transverse.real, transverse.imag, jnp.zeros_like(transverse.real)])
        return jnp.tile(J, (1, 1, 1, self.targets.points.shape[1], self.targets.levels.shape[1]))

    def missed(self, rigid: Cells) -> Array | None:
        """The exact field of the remanence, less what this map makes of it; None if nothing."""
        return None

    @abstractmethod
    def _field_in_air(self, J: Array) -> Array: ...


class RingCoupling(Coupling):
    """M copies of one block. One table serves them all, and only the upper half is solved for."""

    def __init__(self, mesh: Mesh, turns: Array, M: Real, tables: Any = None) -> None:
        half = mesh.levels.shape[1] // 2
        self.targets, self.kept = mesh._replace(levels=mesh.levels[:, half:]), np.zeros(1, int)
        self._turn, self._half = phase(turns - turns[0]), half
        j = jnp.arange(len(turns))
        self._ahead = (j[:, None] - j[None]) % jnp.round(M).astype(j.dtype)
        self.tables = self._table(mesh) if tables is None else tables

    def _table(self, mesh: Mesh) -> Array:
        w = self._turn[:, None, None] * mesh.points[0][None, :, None]
        w, z = (x.ravel() for x in jnp.broadcast_arrays(w, self.targets.levels[None]))
        low, high = mesh.planes[0, None, :-1, None], mesh.planes[0, None, 1:, None]

        def of_columns(corners: Array) -> Array:
            t = cells.tensor(corners.T[..., None, None], low, high, w[None, None], z[None, None])
            rows = [jnp.concatenate([t[part] for part in row], axis=-1) for row in _PARTS]
            return jnp.stack(list(map(self._fold, rows, (1, 1, -1))), axis=1)

        at_once = PAIRS_AT_ONCE * 4 // (mesh.corners.shape[2] * low.size * w.size)
        table = chunks.mapped(of_columns, (mesh.corners[0],), at_once)
        return table.reshape(-1, table.shape[-1])

    def unfold(self, J: Array) -> Array:
        return jnp.concatenate([_mirrored(J[..., 1:]), J], axis=-1)

    def _field_in_air(self, J: Array) -> Array:
        copies = J.shape[1]
        rows = J[:, :, 0].transpose(1, 2, 0, 3).reshape(copies, -1)
        seen = (rows @ self.tables).reshape(copies, 3, copies, -1)
        cos, sin = self._turn.real[None, :, None], self._turn.imag[None, :, None]
        x, y, z = seen[:, 0], seen[:, 1], seen[:, 2]
        local = jnp.stack([cos * x + sin * y, cos * y - sin * x, z])
        return local[:, np.arange(copies)[None], self._ahead].sum(axis=2).reshape(J.shape)

    def _fold(self, table: Array, sign: int) -> Array:
        """Add the effect of each lower layer to that of its mirror image."""
        lower = jnp.pad(table[:, : self._half][:, ::-1], [(0, 0), (1, 0), (0, 0)])
        return table[:, self._half :] + sign * lower


class BlockCoupling(Coupling):
    """Any blocks. Each meets its nearest ones cell by cell, and the others as needles.

    The remanence acts exactly on every cell, so the needles carry only what is induced. `twins`
    gives for each block itself, or else the earlier one whose mirror image in z = 0 it is.
    """

    def __init__(
        self,
        mesh: Mesh,
        present: Array,
        neighbours: int,
        twins: NDArray[np.int_],
        tables: Any = None,
    ) -> None:
        count = len(mesh.corners)
        planes, levels = (jnp.broadcast_to(x, (count, x.shape[1])) for x in mesh[2:])
        self._mesh = mesh._replace(planes=planes, levels=levels)
        self.kept, self._source = np.unique(twins, return_inverse=True)
        self._is_image = twins != np.arange(count)
        self.targets = jax.tree.map(lambda x: x[self.kept] if len(x) == count else x, mesh)

        self._area = mesh.area.sum(axis=1)
        self._centre = (mesh.area * mesh.points).sum(axis=1) * (1 / self._area)
        self._low, self._high = planes[:, 0], planes[:, -1]
        volume = (mesh.area[..., None] * jnp.diff(planes)[:, None]).reshape(count, -1)
        self._share = volume / volume.sum(axis=1, keepdims=True)
        self._present, self._is_all_near = present, neighbours >= count
        self.tables = self._tables(neighbours) if tables is None else tables
        self._nearest, self._near, self._far = self.tables

    def _tables(self, neighbours: int) -> tuple[Array, Any, Any]:
        count, size = self._share.shape
        kept, pairs = jnp.asarray(self.kept), min(neighbours, count) * size**2
        nearest, weights = self._neighbours(kept, neighbours)
        at_once = PAIRS_AT_ONCE // (pairs * self._mesh.corners.shape[2])
        near = chunks.mapped(self._near_tensors, (kept, nearest, weights), at_once)
        if self._is_all_near or len(kept) * count > _STORED_PAIRS:
            return nearest, near, None
        return nearest, near, chunks.mapped(self._far_tensors, (kept,), PAIRS_AT_ONCE // count)

    def unfold(self, J: Array) -> Array:
        if not self._is_image.any():
            return J
        J = J[:, :, self._source]
        return jnp.where(self._is_image[None, None, :, None, None], _mirrored(J), J)

    def missed(self, rigid: Cells) -> Array:
        w, z = self.targets.points[..., None], self.targets.levels[:, None]
        points = jnp.stack(jnp.broadcast_arrays(w.real, w.imag, z), axis=-1)
        H = cells.field_in_air(rigid, points.reshape(-1, 3))
        mapped = self(self.in_every_cell(rigid.transverse[:, self.kept]))
        return H.T.reshape(mapped.shape) - mapped

    def _field_in_air(self, J: Array) -> Array:
        whole = self.unfold(J).reshape(3, *self._share.shape)
        near = whole[:, self._nearest][..., None]
        H = jnp.stack([_row(row, self._near, near).sum(axis=(1, 2)) for row in _PARTS])
        if not self._is_all_near:
            mean = (whole * self._share[None]).sum(axis=-1)

            def times_mean(t: tuple[Array, ...]) -> Array:
                return jnp.stack([sum(t[p] @ mean[b] for b, p in enumerate(r)) for r in _PARTS], 1)

            if self._far is None:
                blocks, at_once = (jnp.asarray(self.kept),), PAIRS_AT_ONCE // len(self._area)
                far = chunks.mapped(lambda i: times_mean(self._far_tensors(i)), blocks, at_once)
            else:
                far = times_mean(self._far)
            H += far.T[..., None]
        return H.reshape(J.shape)

    def _neighbours(self, blocks: Array, count: int) -> tuple[Array, Array]:
        """The nearest blocks to each, and weights that fall to 0 where the choice is close."""
        others = jnp.arange(len(self._area))[None]
        if self._is_all_near:
            nearest = jnp.tile(others, (len(blocks), 1))
            return nearest, jnp.ones(nearest.shape, self._area.dtype)

        def find(i: Array) -> Array:
            distances = lax.stop_gradient(self._squared_distance(i[:, None], others))
            return lax.top_k(-distances.astype(jnp.float32), count + 1)[1]

        nearest = chunks.mapped(find, (blocks,), 16 * PAIRS_AT_ONCE // others.size)
        squares = self._squared_distance(blocks[:, None], nearest)
        x = jnp.clip((1 - squares[:, :-1] / squares[:, -1:]) / _FADE, 0, 1)
        return nearest[:, :-1], x * x * (3 - 2 * x)

    def _squared_distance(self, i: Array, j: Array) -> Array:
        """Between the axes of two blocks, each shortened by its width."""
        middle, half = (self._high + self._low) / 2, (self._high - self._low) / 2
        half = jnp.maximum(half - jnp.sqrt(self._area), 0)
        gap = jnp.maximum(abs(middle[i] - middle[j]) - half[i] - half[j], 0)
        squares = norm(self._centre[i] - self._centre[j]) + gap**2
        return jnp.where(self._present[j], squares, 1e12 * self._area[i])

    def _near_tensors(self, i: Array, j: Array, weights: Array) -> tuple[Array, ...]:
        """(blocks, neighbours, source cells, target cells), less what the needles count."""
        mesh, size = self._mesh, self._share.shape[1]
        corners = jnp.moveaxis(mesh.corners[j], -1, 0)[..., None, None]
        planes = mesh.planes[j][:, :, None, :, None]
        w, z = jnp.broadcast_arrays(mesh.points[i][..., None], mesh.levels[i][:, None])
        w, z = (x.reshape(len(i), 1, 1, 1, size) for x in (w, z))
        exact = cells.tensor(corners, planes[..., :-1, :], planes[..., 1:, :], w, z)
        tensors = [x.reshape(*j.shape, size, size) for x in exact]
        if not self._is_all_near:
            counted = (x[..., None] * self._share[j] for x in self._needles(i[:, None], j))
            tensors = [x - far[..., None] for x, far in zip(tensors, counted, strict=True)]
        return tuple(weights[..., None, None] * x for x in tensors)

    def _far_tensors(self, i: Array) -> tuple[Array, ...]:
        return self._needles(i[:, None], np.s_[None, :])

    def _needles(self, i: Array, j: Array | tuple[None, slice]) -> tuple[Array, ...]:
        z = (self._low[i] + self._high[i]) / 2
        w = self._centre[j] - self._centre[i]
        return prism.needle(w, self._low[j] - z, self._high[j] - z, self._area[j])


def _row(parts: tuple[int, ...], tensor: tuple[Array, ...], J: Array) -> Array:
    return tensor[parts[0]] * J[0] + tensor[parts[1]] * J[1] + tensor[parts[2]] * J[2]


def _mirrored(J: Array) -> Array:
    return J[..., ::-1] * np.array([1, 1, -1], J.dtype).reshape(3, 1, 1, 1, 1)
