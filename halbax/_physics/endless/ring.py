"""One endless ring: a `UnitRing`, scaled by Br and turned by phi0."""

from functools import cached_property
from typing import Any

import jax.numpy as jnp
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._magnet.values import ring_of
from halbax._numerics.elementary import Real, phase
from halbax._physics.discretisation import Reach
from halbax._physics.endless import demagnetisation, leakage
from halbax._physics.errors import random_error
from halbax._physics.sampling import field_at, scaled, source_of
from halbax._physics.solved import UNITS, Family, Solved
from halbax._physics.sources import Source
from halbax._physics.unit_ring import UnitRing, turned


class EndlessRing(Solved):
    def __init__(self, design: Design, unit: UnitRing) -> None:
        super().__init__(design, unit.discretisation)
        self.unit, self.phi0 = unit, ring_of(design).phi0
        self.has_exact_zeros = design.model.magnets != "anisotropic"
        self._Br = unit.design.Br

    def stage(self, name: str) -> Any:
        return self.unit.stage(name)

    @cached_property
    def r_ref(self) -> Array:
        return jnp.asarray(self.unit.design.r_ref)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        direct, image = (self._Br * turned(c, m, self.phi0) for c in self.unit.coefficients(m))
        return direct, image

    def orders(self) -> Array:
        return self.unit.orders()

    @property
    def main_order(self) -> Real:
        return self.unit.main_order

    @cached_property
    def main_field(self) -> Array:
        return self._Br * self.unit.main_field

    def error(self, family: Family) -> Array:
        return self.unit.error(family)

    def error_terms(self, family: Family) -> Array:
        return turned(self.unit.error_terms(family), self.unit.terms[0], self.phi0)

    def harmonic(self, n: int) -> Array:
        m = jnp.full(1, n - 1, self.r_ref.dtype)
        return turned(self.unit.total(m), m, self.phi0) * (1j * UNITS / self.unit.main_field)

    @property
    def source(self) -> Source:
        """The magnets of `unit`, with all that is induced in them."""
        return source_of(self.unit)

    def field(self, points: Array, reach: Reach | None = None) -> Array:
        z = as_complex(points)
        if self.phi0 is None:
            B = self._unit_field(z)
        else:
            turn = phase(self.phi0)
            B = self._unit_field(z * turn.conj()) * turn
        return scaled(as_pairs(B), self._Br)

    def wall_flux(self) -> Array:
        return leakage.wall_flux(self.unit)

    def stray_field(self) -> Array:
        return leakage.stray_field(self.unit)

    def random_error(self) -> Array:
        return random_error.of_ring(self.unit)

    def demagnetised_share(self) -> Array:
        return demagnetisation.demagnetised_share(self.unit)

    def _unit_field(self, z: Array) -> Array:
        return field_at(z, self.source, self.shield, self.magnet.resolution)
