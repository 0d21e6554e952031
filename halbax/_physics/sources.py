"""Magnets and their shield as the field code sees them: complex points, in metres."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.design import Design
from halbax._magnet.values import ring_of, shape_of
from halbax._numerics import outline
from halbax._numerics.elementary import Real, phase
from halbax._numerics.plane import norm
from halbax._physics.recoil import panels
from halbax._physics.recoil.anisotropy import Interior
from halbax.formulas import edge, polygon
from halbax.formulas.edge import ArcFlags

_BLOCKS_AT_ONCE = 8
CURVED_FACES = np.array([False, True, False, True])


class Source(Protocol):
    """Magnets whose polarisation is known, that induced by the shield included."""

    @property
    def corners(self) -> Array:
        """The points at which the field is singular."""

    @property
    def pieces(self) -> int:
        """The number of edges and panels that `field` handles at once."""

    def field(self, z: Array) -> Array:
        """B* at the points z (P,), without the shield's image."""

    def excess(self, z: Array) -> Array:
        """What `field` leaves out within anisotropic blocks. It has no image."""

    def moments(self, n: Array, centre: Real, radius: Real) -> Array:
        """The q_n of `polygon.moments`, about `centre` and in units of `radius`."""


@dataclass(frozen=True)
class Magnets:
    """Blocks with `corners` (N, V), anticlockwise. The first `count` exist; it may be traced.

    The others repeat existing blocks, with no polarisation. Permeable blocks also have the induced
    `u` (N, S) of `collocation`. For `moments` alone, it and `remanence` may have more
    axes in front.
    """

    corners: Array
    remanence: Array
    count: Real
    is_arc: ArcFlags = False
    u: Array | None = None
    interior: Interior | None = None

    @classmethod
    def of(cls, design: Design, max_blocks: int) -> Self:
        """The rigid blocks of a ring, with Br = 1; NaN if there are more than `max_blocks`."""
        ring, j = ring_of(design), jnp.arange(max_blocks, dtype=jnp.result_type(design.r_i))
        remanence = jnp.where(j < ring.M, phase(ring.easy_axis(j)), 0)
        remanence *= jnp.where(max_blocks >= ring.M, 1, jnp.nan)
        return cls(ring_corners(design, j), remanence, ring.M, arc_flags(design))

    @property
    def present(self) -> Array:
        return jnp.arange(len(self.corners), dtype=self.corners.real.dtype) < self.count

    @property
    def pieces(self) -> int:
        count, edges = self.corners.shape
        at_once = min(count, _BLOCKS_AT_ONCE) * edges * (1 + self._per_edge)
        return max(at_once, count * edges // _BLOCKS_AT_ONCE)  # every corner is looked at, cheaply

    def with_induced(self, u: Array, interior: Interior | None = None) -> Self:
        return replace(self, u=jnp.where(self.present[:, None], u, 0), interior=interior)

    def excess(self, z: Array) -> Array:
        if self.interior is None:
            return jnp.zeros_like(z)
        is_inside = self._contains(z) & self.present[:, None]
        block = is_inside.argmax(axis=0)
        is_arc = panels.arc_flags(self.is_arc, self._per_edge)
        excess = jax.vmap(lambda x, *at: x.excess(*at, self._per_edge, is_arc))(
            jax.tree.map(lambda x: x[block], self.interior), z, self._nodes[block]
        )
        return jnp.where(is_inside.any(axis=0), excess, 0)

    def field(self, z: Array) -> Array:
        def add(total: Array, group: tuple[Array, ...]) -> Array:
            _, corners, remanence, *induced = group
            total += polygon.field(z, corners, remanence, self.is_arc)
            if induced:
                is_arc = panels.arc_flags(self.is_arc, self._per_edge)
                total += panels.field(z, induced[0], induced[1], self._per_edge, is_arc)
            return total

        def step(total: Array, group: tuple[Array, ...]) -> tuple[Array, None]:
            return lax.cond(group[0].any(), add, lambda total, _: total, total, group), None

        return lax.scan(jax.checkpoint(step), jnp.zeros_like(z), self._groups())[0]

    def moments(self, n: Array, centre: Real, radius: Real) -> Array:
        if self.u is None:
            return polygon.moments(n, self.corners - centre, self.remanence, self.is_arc, radius)
        nodes = self._nodes - centre
        rigid = polygon.density(self.corners - centre, self.remanence, self.is_arc)
        density = panels.density(nodes, self.u)
        for j, on_edges in rigid.items():
            density[j] = density.get(j, 0) + jnp.repeat(on_edges, self._per_edge, axis=-1)
        return edge.moments(n, nodes[:, ::2], density, radius)

    def _contains(self, z: Array) -> Array:
        """(N, P): whether each block holds each point."""
        if not np.any(self.is_arc):
            return outline.winding(z, self.corners) != 0
        z, (inner, outer, last) = z[None], (self.corners[:, v, None] for v in range(3))
        is_between = ((z * outer.conj()).imag > 0) & ((z * last.conj()).imag < 0)
        return is_between & (norm(z) > norm(inner)) & (norm(z) < norm(outer))

    @property
    def _per_edge(self) -> int:
        return 0 if self.u is None else self.u.shape[-1] // (2 * self.corners.shape[1])

    @cached_property
    def _nodes(self) -> Array:
        return panels.place(self.corners, self._per_edge, self.is_arc)

    def _groups(self) -> tuple[Array, ...]:
        """Split the blocks into equal groups, so that groups which do not exist can be skipped."""
        total = len(self.corners)
        groups = math.ceil(total / _BLOCKS_AT_ONCE)
        index = np.arange(groups * math.ceil(total / groups)).reshape(groups, -1)
        block, is_new = index % total, index < total
        rigid = (
            self.present[block],
            self.corners[block],
            jnp.where(is_new, self.remanence[block], 0),
        )
        if self.u is None:
            return rigid
        return *rigid, self._nodes[block], jnp.where(is_new[..., None], self.u[block], 0)


def ring_corners(design: Design, j: Real) -> Array:
    """The corners (..., 4) of the blocks j of a design."""
    return jnp.stack(shape_of(design).corners(ring_of(design), j), axis=-1)


def arc_flags(design: Design) -> ArcFlags:
    """Which of the four edges of a design's block are arcs."""
    return CURVED_FACES if shape_of(design).is_curved else False
