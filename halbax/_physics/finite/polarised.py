"""The blocks of a magnet with a length, with all that is induced in them, in their tube."""

from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.shield import Shield
from halbax._numerics.elementary import Real
from halbax._numerics.plane import ON_EDGE, sidestep
from halbax._physics.discretisation import Reach
from halbax._physics.finite.body import Body
from halbax._physics.finite.cells import Cells, field_in_air, polarisation_at
from halbax._physics.finite.shielding import Shielded, amplitudes_of, vectors
from halbax._physics.finite.waves import TubeModes, radial_series
from halbax._physics.recoil.solutions import RigidSolution
from halbax._physics.sources import Magnets


class Polarised:
    """`induced` is None for rigid blocks."""

    def __init__(self, body: Body, induced: Cells | None, shield: Shield | None) -> None:
        self.body, self.shield, self._induced = body, shield, induced
        # The remanence apart from what is induced, whose field is softened near cells' edges.
        self._exact_parts = (body.rigid,) if induced is None else (body.rigid, induced)

    @cached_property
    def parts(self) -> tuple[Cells, ...]:
        """Cells that make the magnet's field, away from its blocks."""
        if self._induced is None or self.body.is_curved.any():
            return self._exact_parts
        # Cells fill a straight block exactly, so one set of them can carry everything.
        transverse = self._induced.transverse + self.body.rigid.transverse
        return (self._induced._replace(transverse=transverse),)

    def integrated(self, m: Array, r_ref: Real) -> tuple[Array, Array]:
        """The cells' own multipoles integrated along z, and their image.

        They are those of the endless magnet whose polarisation is the integral of this one's.
        """
        return self._integrated(m, r_ref, self.shield)

    def own_integrated(self, m: Array, r_ref: Real) -> Array:
        return self._integrated(m, r_ref, None)[0]

    def _integrated(self, m: Array, r_ref: Real, shield: Shield | None) -> tuple[Array, Array]:
        each = [
            RigidSolution(Magnets(corners, J, len(J)), shield).coefficients(m, r_ref)
            for corners, J in (cells.integrated() for cells in self.parts)
        ]
        own, image = (jnp.asarray(sum(x)) for x in zip(*each, strict=True))
        return own, image

    def bare_field(
        self, points: Array, leaves_bore: bool = False, wanted: Array | None = None
    ) -> Array:
        """The cells' own B (P, 3) at `points` (P, 3), but for the Jx and Jy of a block."""
        parts = self._exact_parts if leaves_bore else self.parts
        return jnp.asarray(sum(field_in_air(cells, points, wanted) for cells in parts))

    def shielded(self, modes: TubeModes) -> Any:
        assert self.shield is not None
        series = radial_series(modes, self.body.rigid.planes)
        return Shielded(
            amplitudes_of(self.parts, self.shield, modes, series), self.shield, modes, series
        )

    def field(self, points: Array, reach: Reach) -> Array:
        step = sidestep(points.dtype)
        is_finite = jnp.isfinite(points).all(axis=1)
        x, y, z = jnp.where(is_finite[:, None], points, 0).T
        size = jax.lax.stop_gradient(abs(x) + abs(y) + abs(z))
        # A step toward the axis, anticlockwise and toward z = 0 gives each face one definite side.
        x, y = x - step * (x + 0.7 * y), y - step * (y - 0.7 * x)
        moved = jnp.stack([x, y, z - step * jnp.where(z > 0, size, -size)], axis=-1)

        is_singular, inside = ~is_finite, jnp.zeros_like(moved)
        if reach.leaves_bore:
            near = ON_EDGE * step * size
            found = [polarisation_at(x, moved, near, is_finite) for x in self._exact_parts]
            is_singular |= found[0][1]
            inside = sum((vectors(J, jnp.zeros_like(z)) for J, _ in found), inside)
        moved = jnp.where(is_singular[:, None], 0, moved)
        B = self.bare_field(moved, reach.leaves_bore, is_finite) + inside
        if reach.modes is not None:
            B = self.shielded(reach.modes).field(
                moved, B, reach.leaves_tube, reach.turns, is_finite
            )
        return jnp.where(is_singular[:, None], jnp.nan, B)
