"""One magnet with a length, in its tube. Each part is worked out when it is first asked for."""

from functools import cached_property

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real
from halbax._numerics.plane import ON_EDGE, sidestep
from halbax._physics.blockwise import Blockwise
from halbax._physics.finite import axis
from halbax._physics.finite.body import Body, body_of
from halbax._physics.finite.cells import Cells, field_in_air, polarisation_at
from halbax._physics.finite.extent import Extent
from halbax._physics.finite.reach import Reach
from halbax._physics.finite.recoil import Recoil
from halbax._physics.finite.shielding import Shielded, vectors
from halbax._physics.finite.waves import TubeModes
from halbax._physics.recoil.solutions import RigidSolution
from halbax._physics.sources import Magnets


class FiniteMagnet(Blockwise):
    """Its multipoles are integrated along z, in T·m.

    They are those of the endless magnet whose polarisation is the integral of this one's.
    """

    rings_at_once = 1
    designs_at_once = 4

    @property
    def extent(self) -> Extent:
        assert self.discretisation.extent is not None
        return self.discretisation.extent

    @cached_property
    def body(self) -> Body:
        return body_of(self.magnet, self.discretisation.counts, self.extent)

    @cached_property
    def parts(self) -> tuple[Cells, ...]:
        """Cells that make the magnet's field, away from its blocks."""
        return (self.body.rigid,) if self.body.chi is None else self._with_remanence(self._induced)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        own, image = self._integrated(self.parts, m)
        if self.body.chi is None or self.shield is None:
            return own, image
        direct = self._integrated(self._without_shield, m)[0]
        return direct, image + (own - direct)

    def total(self, m: Array) -> Array:
        return jnp.add(*self._integrated(self.parts, m))

    def on_axis(self, z: Real) -> Array:
        """The complex main order at r_ref, in T, from its limit on the axis at one z."""
        n, highest = self.main_order + 1, self.discretisation.highest
        total = jnp.zeros((), jnp.result_type(n, 1j))
        for sources in self._axis_sources(n):
            nodes = self.extent.axis_nodes // (2 if sources.corners.shape[1] >= 9 else 1)
            common = sources, jnp.asarray(z, n.dtype), n, self.r_ref, highest, nodes
            total += axis.direct(*common)
            if self.shield is not None:
                total += axis.image(*common, self.shield)
        return total

    @cached_property
    def central_field(self) -> Array:
        """abs(`on_axis`) at z = 0."""
        return abs(self.on_axis(0.0))

    @property
    def exact_parts(self) -> tuple[Cells, ...]:
        """The remanence apart from what is induced, whose field is softened near cells' edges."""
        return (self.body.rigid,) if self.body.chi is None else (self.body.rigid, self._induced)

    def bare_field(self, points: Array, leaves_bore: bool = False) -> Array:
        """The cells' own B (P, 3) at `points` (P, 3), but for the Jx and Jy of a block."""
        parts = self.exact_parts if leaves_bore else self.parts
        return jnp.asarray(sum(field_in_air(cells, points) for cells in parts))

    def shielded(self, modes: TubeModes) -> Shielded:
        assert self.shield is not None
        return Shielded(self.parts, self.shield, modes)

    def field(self, points: Array, reach: Reach) -> Array:
        """B (P, 3) anywhere. It is NaN on the edges of blocks, and at points not finite."""
        step = sidestep(points.dtype)
        is_finite = jnp.isfinite(points).all(axis=1, keepdims=True)
        x, y, z = jnp.where(is_finite, points, 0).T
        size = jax.lax.stop_gradient(abs(x) + abs(y) + abs(z))
        # A step toward the axis, anticlockwise and toward z = 0 gives each face one definite side.
        x, y = x - step * (x + 0.7 * y), y - step * (y - 0.7 * x)
        moved = jnp.stack([x, y, z - step * jnp.where(z > 0, size, -size)], axis=-1)

        is_singular, inside = ~is_finite, jnp.zeros_like(moved)
        if reach.leaves_bore:
            found = [polarisation_at(x, moved, ON_EDGE * step * size) for x in self.exact_parts]
            is_singular |= found[0][1][:, None]
            inside = sum((vectors(J, jnp.zeros_like(z)) for J, _ in found), inside)
        moved = jnp.where(is_singular, 0, moved)
        B = self.bare_field(moved, reach.leaves_bore) + inside
        if reach.modes is not None:
            B = self.shielded(reach.modes).field(moved, B, reach.leaves_tube, reach.turns)
        return jnp.where(is_singular, jnp.nan, B)

    @cached_property
    def _recoil(self) -> Recoil:
        return Recoil(self.body, self.extent)

    @cached_property
    def _induced(self) -> Cells:
        return self._recoil.induced(self.shield)

    @cached_property
    def _without_shield(self) -> tuple[Cells, ...]:
        return self._with_remanence(self._recoil.induced(None))

    def _with_remanence(self, induced: Cells) -> tuple[Cells, ...]:
        """Cells fill a straight block exactly, so there one set of them can carry everything."""
        if self.body.is_curved.any():
            return self.body.rigid, induced
        return (induced._replace(transverse=induced.transverse + self.body.rigid.transverse),)

    def _axis_sources(self, n: Array) -> list[axis.Sources]:
        return [axis.Sources.of(cells, n) for cells in self.parts]

    def _integrated(self, parts: tuple[Cells, ...], m: Array) -> tuple[Array, Array]:
        """The cells' own multipoles, and their image."""
        each = [
            RigidSolution(Magnets(corners, J, len(J)), self.shield).coefficients(m, self.r_ref)
            for corners, J in (cells.integrated() for cells in parts)
        ]
        own, image = (jnp.asarray(sum(x)) for x in zip(*each, strict=True))
        return own, image


class PermeableCopies(FiniteMagnet):
    """A ring of turned copies, whose solve is small enough to share a `vmap`."""

    rings_at_once = 4
    designs_at_once = 16
