"""`Blocks`, and rings nested in a `Stack`, with no length."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import real_shield_of
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._magnet.prisms import Prisms, prisms_of
from halbax._magnet.shield import Shield
from halbax._numerics import peak
from halbax._numerics.elementary import Real
from halbax._physics import reverse_field
from halbax._physics.blockwise import Blockwise
from halbax._physics.discretisation import Reach
from halbax._physics.finite.mesh import polygons
from halbax._physics.recoil.anisotropy import Permeability
from halbax._physics.recoil.solutions import BlocksSolution, RigidSolution, Solution, Solve
from halbax._physics.sampling import field_at
from halbax._physics.segments import segmented
from halbax._physics.solved import ALL_OF_THE_FIELD, Known, Stage
from halbax._physics.sources import Magnets

_CHORDS = {True: 256, False: 32}  # around a ring of arcs, by whether it is rigid
_LEAVING_ORDERS = 512


class EndlessBlocks(Blockwise):
    stages: ClassVar[Mapping[str, Stage]] = {
        "solve": Stage("the solve", (), ALL_OF_THE_FIELD, is_solve=True),
        "series": Stage("the multipoles", ("solve",), ("harmonics",)),
    }
    rings_at_once = 1
    designs_at_once = 16

    @cached_property
    def prisms(self) -> Prisms:
        return prisms_of(
            segmented(self.magnet, self.discretisation.counts), self.discretisation.counts
        )

    @cached_property
    def solve(self) -> Solve | None:
        return self._solution.solve if isinstance(self._solution, BlocksSolution) else None

    @property
    def magnets(self) -> Magnets:
        """With all that is induced in them. Those that exist come first."""
        return self._solution.magnets()

    def in_shield(self, m: Array) -> tuple[Array, Array]:
        return self._solution.coefficients(m, self.r_ref)

    def field(self, points: Array, reach: Reach | None = None) -> Array:
        return as_pairs(self._field(as_complex(points)))

    def demagnetised_share(self) -> Array:
        return reverse_field.of_endless(self.prisms, self._field, self.magnet.resolution)

    def wall_flux(self) -> Array:
        shield = real_shield_of(self.magnet)
        n, d = self._leaving(shield.R)
        return peak.of_real_part(peak.Series(n, 1j * d * shield.wall_flux(n), 1.0))

    def stray_field(self) -> Array:
        if self.shield and self.shield.is_opaque:
            return jnp.zeros_like(self.r_ref)
        n, d = self._leaving(self.magnet.r_stray)
        passed = 1.0 if self.shield is None else self.shield.transmission(n)
        return peak.of_modulus(peak.Series(n, d * passed, 1.0))

    def kept(self, is_kept: Array) -> Known:
        whole, is_kept = self._solution.magnets(), jnp.asarray(is_kept)
        if isinstance(self.prisms.present, Array):
            is_kept = is_kept[jnp.argsort(~self.prisms.present)]
        u = None if whole.u is None else jnp.where(is_kept[:, None], whole.u, 0)
        magnets = replace(whole, remanence=jnp.where(is_kept, whole.remanence, 0), u=u)
        return {"_solution": RigidSolution(magnets, self.shield)}

    def _field(self, z: Array) -> Array:
        return field_at(z, self.magnets, self._solution.shield, self.magnet.resolution)

    def _leaving(self, radius: Real) -> tuple[Array, Array]:
        """The orders n (1, K), and the d_n of B* = Σ d_n (radius / z)^(n+1)."""
        n = 1 + self.lowest(_LEAVING_ORDERS * self.magnet.resolution)
        return n[None], self._solution.outgoing_at(n, radius)[None]

    @cached_property
    def _solution(self) -> Solution:
        return self._solved_in(self.shield)

    def _solved_in(self, shield: Shield | None) -> Solution:
        prisms, is_rigid = self.prisms, self.magnet.model.magnets == "rigid"
        arcs = [self.discretisation.counts[ring] for ring in prisms.ring[prisms.is_curved]]
        chords = math.ceil(_CHORDS[is_rigid] * self.magnet.resolution / min(arcs, default=1))
        corners = polygons(jnp.asarray(prisms.corners), prisms.is_curved, chords)
        arrays = corners, prisms.remanence, prisms.mu_magnet, prisms.mu_transverse
        count: Real = len(corners)
        if isinstance(prisms.present, Array):  # the solver takes the blocks that exist first
            order, count = (
                jnp.argsort(~prisms.present),
                prisms.present.sum(dtype=corners.real.dtype),
            )
            arrays = jax.tree.map(lambda x: jnp.asarray(x)[order], arrays)
        corners, remanence, along, across = jax.tree.map(jnp.asarray, arrays)
        magnets = Magnets(corners, remanence, count)
        if is_rigid:
            return RigidSolution(magnets, shield)
        mu = Permeability(along, across if self.magnet.model.magnets == "anisotropic" else None)
        return BlocksSolution(magnets, shield, mu, self.magnet.resolution, self.known.get("solve"))
