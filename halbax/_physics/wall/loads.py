"""Polarised cells as a load on a shield's mesh, and in return the shield's field in them.

The load on a shape function v is ∫ J·∇v dV. Over a prism, that is an integral over its outline or
its area, times one along z. The mesh need not resolve the cells: only the shield's field is taken
from it near them, and that is smooth there.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import chunks
from halbax._numerics.elementary import phase
from halbax._numerics.outline import signed_area
from halbax._numerics.plane import norm, whole_power
from halbax._physics.finite.cells import Cells, edge_nodes
from halbax._physics.wall.mesh import CanMesh

_NODES_AT_ONCE = 2**13


class Loads:
    """For the places of some cells, and any polarisation (3, T, N, C, Z) of theirs."""

    def __init__(self, mesh: CanMesh, cells: Cells, nodes: int) -> None:
        """`nodes` are Gauss's along an edge of a block, of which a cell's edge gets its share."""
        self._mesh, self._turns = mesh, cells.turns
        cells = cells.in_units(mesh.R, mesh.shield.centre)
        blocks, columns, vertices = cells.corners.shape
        self._nodes = max(2, nodes // (1 if columns < 4 else 2) // (1 if vertices < 9 else 4))
        at_once = _NODES_AT_ONCE // (columns * vertices * self._nodes)
        self._moments = chunks.mapped(self._of_columns, (cells.corners,), at_once)

        heights = heights_of(mesh, cells.planes)
        self._heights = jnp.broadcast_to(heights, (*heights.shape[:2], blocks, *heights.shape[3:]))
        self._volume = signed_area(cells.corners)[..., None] * jnp.diff(cells.planes)[:, None]

    def __call__(self, J: Array) -> Array:
        """The load (2, parities, orders, along r, along z), over the shape functions of r < 1."""
        if len(self._turns) == 1:
            layers = jnp.einsum("kbcz,bkcyni->kbzyni", J[:, 0], self._moments)
        else:
            turn = phase(-self._turns[:, None] * self._mesh.waves.n[None])
            x, y = turn.real, turn.imag
            turned = jnp.einsum("yxtn,ktbcz->kbczyxn", jnp.array([[x, -y], [y, x]]), J)
            layers = jnp.einsum("kbczyxn,bkcxni->kbzyni", turned, self._moments)
        return jnp.einsum("kbzyni,pkbzj->ypnij", layers, self._heights)

    def mean_field(self, potential: Array, like: Array) -> Array:
        """μ₀H of a potential, averaged over each cell, in the shape of the polarisation `like`."""
        work = jax.linear_transpose(self, like)(potential[:, :, :, : self._mesh.bore])[0]
        is_cell = self._volume > 1e-9 * self._volume.max()
        scale = jnp.where(is_cell, -2 * np.pi / jnp.where(is_cell, self._volume, 1), 0)
        return work * scale[None, None]

    def _of_columns(self, corners: Array) -> Array:
        """(N, 3, C, 2, orders, along r), for Jx, Jy and Jz."""
        w, dw = edge_nodes(corners, self._nodes)
        normals = jnp.stack([dw.imag, -dw.real])
        # Only recoil makes a Jz, so a few points of each triangle from the middle will do for it.
        middle, (rim, step) = corners.mean(axis=-1)[None], edge_nodes(corners, 2)
        areas = ((rim - middle).conj() * step).imag[None] / 2
        parts = self._summed(normals, w), self._summed(areas, (middle + 2 * rim) / 3)
        moments = jnp.concatenate(parts, axis=1)
        if len(self._turns) > 1:
            return moments
        x, y = moments[:, :, :, 0], moments[:, :, :, 1]
        turn = phase(-self._turns[0] * self._mesh.waves.n)[None, None, None, :, None]
        return jnp.stack([turn.real * x - turn.imag * y, turn.imag * x + turn.real * y], axis=3)

    def _summed(self, weights: Array, w: Array) -> Array:
        mesh, r = self._mesh, jnp.sqrt(norm(w))
        radial = mesh.radial.values(r.ravel())[0][:, : mesh.bore].reshape(*r.shape, -1)
        n, kappa = (x[None, None, None] for x in (mesh.waves.n, mesh.waves.kappa))
        around = whole_power((w.conj() * lax.rsqrt(norm(w)))[..., None], n) * (kappa / (2 * np.pi))
        waves = jnp.stack([around.real, around.imag], axis=-2)
        return jnp.einsum("kebcyn,ebci->bkcyni", weights[..., None, None] * waves[None], radial)


def heights_of(mesh: CanMesh, planes: Array) -> Array:
    """The load along z (parities, 3, N, Z, along z) of layers between `planes` in units of R."""
    z = planes - mesh.middle / mesh.R
    value = mesh.axial.values(abs(z).ravel())[0].reshape(*z.shape, -1)
    side = jnp.where(z < 0, -1, jnp.ones_like(z))[..., None]
    integral = mesh.axial.integrals(side[..., 0].ravel() * z.ravel()).reshape(value.shape)
    even, odd = (side * integral, side * integral, value), (integral, integral, side * value)
    return jnp.diff(jnp.array([even, odd][: mesh.waves.parities]), axis=3)


def load_of(parts: tuple[Cells, ...], mesh: CanMesh, nodes: int) -> Array:
    """That of cells with their own polarisation."""

    def of_part(cells: Cells) -> Array:
        J = cells.transverse
        axial = jnp.zeros_like(J.real) if cells.axial is None else cells.axial
        return Loads(mesh, cells, nodes)(jnp.stack([J.real, J.imag, axial]))

    return jnp.asarray(sum(map(of_part, parts)))
