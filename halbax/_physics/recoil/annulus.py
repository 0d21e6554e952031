"""Rings with no gaps, continuous or of full arcs, whose response is exact order by order."""

from dataclasses import dataclass, replace
from typing import Self

import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._numerics.elementary import Real, phase, power
from halbax._physics.recoil.collocation import Arriving
from halbax._physics.recoil.solutions import is_multiple
from halbax.formulas import arc, layers
from halbax.formulas.continuous import continuous_ring


@dataclass(frozen=True)
class Annulus:
    """A closed ring in its shield, with Br = 1. A continuous one is also a `Source`."""

    design: Design
    arriving: Arriving | None = None
    pieces = 8

    def in_field(self, arriving: Arriving | None) -> Self:
        """As `Solution.in_field`."""
        return replace(self, arriving=arriving)

    @property
    def corners(self) -> Array:
        return jnp.zeros(0, jnp.result_type(self.design.r_i, 1j))

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref."""
        d, waves = self.design, self._waves(m + 1)
        decay = power(d.r_ref / d.r_i, m) / d.r_i
        passing = self._applied(m + 1) * power(d.r_i / d.r_o, m + 1)
        return waves.free * decay, (waves.added - passing) * decay

    def moments(self, n: Array, centre: Real, radius: Real) -> Array:
        r_o = self.design.r_o
        return -self._waves(n).outgoing.conj() / r_o * power(r_o / radius, n + 1)

    def field(self, z: Array) -> Array:
        d, k = self.design, jnp.asarray(self.design.k)
        return layers.continuous_field(z, k, d.r_i, d.r_o, self._psi, self._mu, self._waves(k - 1))

    def excess(self, z: Array) -> Array:
        return jnp.zeros_like(z)

    @property
    def _psi(self) -> Array:
        return jnp.asarray(self.design.psi, jnp.result_type(self.design.r_i))

    @property
    def _mu(self) -> Real:
        return 1.0 if self.design.mu_magnet is None else self.design.mu_magnet

    def _waves(self, n: Array) -> layers.Waves:
        d, shield, turn = self.design, shield_of(self.design), phase(self._psi)
        gain = 0.0 if shield is None else shield.reflection(n) * power(d.r_o / shield.R, 2 * n)
        direct, image = self._rigid(n - 1)
        inward, outward = d.r_i * direct * turn, -d.r_o * image * turn.conj()
        return layers.waves(n, inward, outward, d.r_i, d.r_o, self._mu, gain, self._applied(n))

    def _applied(self, n: Array) -> Real:
        d = self.design
        if self.arriving is None:
            return 0.0
        return d.r_o * self.arriving.scaled(n, d.r_o / d.given["R"]).conj()

    def _rigid(self, m: Array) -> tuple[Array, Array]:
        """For rigid magnets with ψ = 0: c_m at r_i, and its image at r_o for R = r_o."""
        d = self.design
        if d.M is None:
            main = continuous_ring(d.k, d.r_i, d.r_o, d.r_i)
            return jnp.where(m == d.k - 2, main, 0), jnp.zeros_like(m)
        sector = m, d.r_i, d.r_o, jnp.pi / d.M
        return (
            jnp.where(is_multiple(m - d.k + 2, d.M), d.M * arc.direct(*sector), 0),
            jnp.where(is_multiple(m + d.k, d.M), d.M * arc.image(*sector), 0),
        )
