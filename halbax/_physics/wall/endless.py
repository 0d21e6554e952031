"""Endless magnets in a wall that saturates: as in an ideal shield, plus a `SaturatingTube`."""

import functools
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._magnet.prisms import prisms_of
from halbax._magnet.shield import IdealShield, SaturatingShield
from halbax._magnet.values import with_values
from halbax._numerics.elementary import widest_dtype
from halbax._physics import reverse_field
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless import leakage
from halbax._physics.endless.blocks import EndlessBlocks
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.errors import random_error
from halbax._physics.recoil.collocation import Arriving
from halbax._physics.recoil.endless_rings import PermeableRing, SolvedRing
from halbax._physics.recoil.solutions import BlocksSolution, RigidSolution, Solution, Solve
from halbax._physics.sampling import field_at, source_of
from halbax._physics.segments import segmented
from halbax._physics.solved import ALL_OF_THE_FIELD, Known, Stage
from halbax._physics.sources import Source
from halbax._physics.unit_ring import UnitRing
from halbax._physics.wall import iron
from halbax._physics.wall.tube import SaturatingTube, WallPotential
from halbax._physics.wall.waves import Waves

_DEEPEST = 1.02


def _wall_stage(*after: str) -> Stage:
    return Stage("the shield", after, ALL_OF_THE_FIELD, True, check=lambda x: iron.check(x.status))


def _tube_of(magnet: Magnet, discretisation: Discretisation) -> SaturatingTube:
    shield, sizes = shield_of(magnet), discretisation.wall
    assert isinstance(shield, SaturatingShield)
    assert sizes is not None
    waves = Waves.of(magnet, sizes.orders, 1, widest_dtype(magnet))
    return SaturatingTube(shield, waves, magnet.resolution)


class SaturatedUnit(SolvedRing):
    """Its multipoles are over Br, as those of any `UnitRing`, but here they depend on Br."""

    ideal_class: ClassVar[type[UnitRing]]

    @cached_property
    def tube(self) -> SaturatingTube:
        return _tube_of(self.design, self.discretisation)

    @cached_property
    def solves(self) -> Any:
        return self._ideal.stage("solves")

    @cached_property
    def wall(self) -> WallPotential:
        return self.tube.solve(lambda arriving, n: self._leaving(self._in_field(arriving), n))

    @cached_property
    def inner(self) -> UnitRing:
        """The ring in an ideal shield, and in the field of the wall's inner face."""
        return self._in_field(self.tube.arriving(self.wall.phi))

    @cached_property
    def leaving(self) -> Array:
        """The d_n at R in T, of the tube's `leaving_orders`."""
        return self._leaving(self.inner, self.tube.leaving_orders)

    @property
    def per_tesla(self) -> Array:
        return 1 / jnp.where(self.design.Br == 0, 1, self.design.Br)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        direct, image = self.inner.coefficients(m)
        added = self.tube.coefficients(self.wall.phi, m, self.design.r_ref)
        return direct, image + added * self.per_tesla

    def orders(self) -> Array:
        """The ring's own, and those that only saturation makes."""
        own, m = self._ideal.orders(), self.tube.waves.n - 1
        return jnp.concatenate([own, jnp.where((m[:, None] == own[None]).any(axis=1), -1, m)])

    @cached_property
    def _ideal(self) -> UnitRing:
        known = {name: x for name, x in self.known.items() if name == "solves"}
        ideal = with_values(self.design, thickness=None)
        return self.ideal_class(ideal, self.discretisation, known)

    def _in_field(self, arriving: Arriving) -> UnitRing:
        if not isinstance(self._ideal, PermeableRing):
            return self._ideal
        return self._ideal.in_field(arriving._replace(d=arriving.d * self.per_tesla))

    def _leaving(self, ring: UnitRing, n: Array) -> Array:
        """NaN for blocks well within the wall, whose steps would hold up a whole batch."""
        design, R = self.design, self.tube.shield.R
        Br = jnp.where(design.corner_radius < _DEEPEST * R, design.Br, jnp.nan)
        return Br * leakage.at_orders(ring, n, R)


@functools.cache
def saturated_unit(ideal: type[UnitRing]) -> type[SaturatedUnit]:
    """The model of a ring that has this one in an ideal shield."""
    solves = {name: stage for name, stage in ideal.stages.items() if stage.is_solve}

    class Saturated(SaturatedUnit):
        ideal_class = ideal
        stages: ClassVar[Mapping[str, Stage]] = solves | {
            "wall": _wall_stage(*solves),
            "terms": Stage("the multipoles", (*solves, "wall"), ("harmonics",)),
        }
        rings_at_once = ideal.rings_at_once or 32
        designs_at_once = min(ideal.designs_at_once or 64, 64)

    return Saturated


class SaturatedRing(EndlessRing):
    unit: SaturatedUnit

    @property
    def source(self) -> Source:
        return source_of(self.unit.inner)

    def wall_flux(self) -> Array:
        return self.unit.tube.wall_flux(self.unit.wall.phi, self.unit.leaving)

    def stray_field(self) -> Array:
        unit = self.unit
        return unit.tube.stray_field(unit.wall.phi, unit.leaving, unit.design.r_stray)

    def wall_permeability(self) -> Array:
        return self.unit.tube.iron.mean_permeability(self.unit.tube.law, self.unit.wall.phi)

    def random_error(self) -> Array:
        return random_error.of_ring(self.unit.inner)

    def demagnetised_share(self) -> Array:
        """Block by block, since the wall's field does not turn with their tilts."""
        counts = self.discretisation.counts
        prisms = prisms_of(segmented(self.magnet, counts), counts)

        def field(z: Array) -> Array:
            return as_complex(self.field(as_pairs(z.ravel()))).reshape(z.shape)

        return reverse_field.of_endless(prisms, field, self.magnet.resolution)

    def _unit_field(self, z: Array) -> Array:
        unit, ideal = self.unit, shield_of(self.unit.inner.design)
        B = field_at(z, self.source, ideal, self.magnet.resolution)
        added = unit.tube.field(unit.wall.phi, unit.leaving, z)
        return B + added * unit.per_tesla


class SaturatedBlocks(EndlessBlocks):
    stages: ClassVar[Mapping[str, Stage]] = {
        "solve": EndlessBlocks.stages["solve"],
        "wall": _wall_stage("solve"),
        "series": EndlessBlocks.stages["series"]._replace(after=("solve", "wall")),
    }

    @cached_property
    def solve(self) -> Solve | None:
        return self._ideal.solve if isinstance(self._ideal, BlocksSolution) else None

    @cached_property
    def wall(self) -> WallPotential:
        return self._tube.solve(lambda arriving, n: self._sent(self._ideal.in_field(arriving), n))

    def in_shield(self, m: Array) -> tuple[Array, Array]:
        direct, image = super().in_shield(m)
        return direct, image + self._tube.coefficients(self.wall.phi, m, self.r_ref)

    def wall_flux(self) -> Array:
        return self._tube.wall_flux(self.wall.phi, self._all_sent)

    def stray_field(self) -> Array:
        return self._tube.stray_field(self.wall.phi, self._all_sent, self.magnet.r_stray)

    def wall_permeability(self) -> Array:
        return self._tube.iron.mean_permeability(self._tube.law, self.wall.phi)

    def kept(self, is_kept: Array) -> Known:
        """The wall keeps the permeability that the whole magnet gives it."""
        part = RigidSolution(super().kept(is_kept)["_solution"].magnets(), self._ideal.shield)
        law = self._tube.iron.frozen(self._tube.law, self.wall.phi)
        return {"_solution": part, "wall": self._tube.solve(lambda _, n: self._sent(part, n), law)}

    def _field(self, z: Array) -> Array:
        return super()._field(z) + self._tube.field(self.wall.phi, self._all_sent, z)

    @cached_property
    def _tube(self) -> SaturatingTube:
        return _tube_of(self.magnet, self.discretisation)

    @cached_property
    def _ideal(self) -> Solution:
        return self._solved_in(IdealShield(self._tube.shield.R, self._tube.shield.offset))

    @cached_property
    def _solution(self) -> Solution:
        return self._ideal.in_field(self._tube.arriving(self.wall.phi))

    @cached_property
    def _all_sent(self) -> Array:
        return self._sent(self._solution, self._tube.leaving_orders)

    def _sent(self, solution: Solution, n: Array) -> Array:
        return solution.outgoing_at(n, self._tube.shield.R)
