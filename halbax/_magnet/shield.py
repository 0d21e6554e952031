"""Shields: what each kind does to the field that reaches it, and what it is made of.

In the plane, a shield acts on each order n = m + 1 alone. With a length, it acts on each mode
e^(inθ)·cos qz of `formulas.tube` alone; q (Q,) is in units of 1/R, and tables are (orders, Q).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real
from halbax.formulas import tube, wall
from halbax.formulas.shield import reflection, transmission


@dataclass(frozen=True)
class Shield(ABC):
    """A shield of inner radius R, in m, about x + iy = `offset`; None is the magnet's axis."""

    is_opaque: ClassVar[bool] = False  # no field passes it

    R: Real
    offset: Array | None

    @property
    def centre(self) -> Real:
        return 0.0 if self.offset is None else self.offset

    @property
    def outer_radius(self) -> Real:
        return self.R

    @property
    def outline(self) -> tuple[Real, ...]:
        """The radii of its faces about the centre, from the inside out."""
        return (self.R,)

    @abstractmethod
    def reflection(self, n: Real) -> Real:
        """The share of an ideal shield's image of order n that this one makes."""

    @abstractmethod
    def transmission(self, n: Real) -> Real:
        """The share of the outgoing field of order n that passes."""

    @abstractmethod
    def field(self, z: Array, own: wall.Field, d: Array) -> Array:
        """B* at z (P,), in units of R from the centre, of magnets as in `formulas.wall`."""

    @abstractmethod
    def reflected(self, q: Array, orders: int) -> Array:
        """The amplitude with which each mode of the potential returns."""


class IdealShield(Shield):
    """A wall of infinite permeability, whose thickness does not matter."""

    is_opaque = True

    def reflection(self, n: Real) -> Real:
        return 1.0

    def transmission(self, n: Real) -> Real:
        return 0.0

    def field(self, z: Array, own: wall.Field, d: Array) -> Array:
        return wall.field_in_ideal_shield(z, own, d)

    def reflected(self, q: Array, orders: int) -> Array:
        return -jnp.ones((orders, 1), q.dtype)


@dataclass(frozen=True)
class RealShield(Shield):
    """A wall of a `thickness` in m, a constant relative permeability, and a density in kg/m³."""

    thickness: Real
    mu: Real
    density: Real | None

    @property
    def outer_radius(self) -> Real:
        return self.R + self.thickness

    @property
    def outline(self) -> tuple[Real, ...]:
        return self.R, self.outer_radius

    @property
    def area(self) -> Real:
        """Of the wall's cross-section, in m²."""
        return jnp.pi * self.thickness * (self.R + self.outer_radius)

    @property
    def mass(self) -> Real:
        """In kg/m."""
        assert self.density is not None
        return self.area * self.density

    def reflection(self, n: Real) -> Real:
        return reflection(n, self.R, self.thickness, self.mu)

    def transmission(self, n: Real) -> Real:
        return transmission(n, self.R, self.thickness, self.mu)

    def wall_flux(self, n: Array) -> Array:
        """w_n, such that the mean B through the wall at θ is Im Σ w_n d_n e^(−inθ)."""
        depth = self.thickness / self.R
        return wall.flux_share(n, depth, self.mu) / depth

    def field(self, z: Array, own: wall.Field, d: Array) -> Array:
        return wall.field_in_real_shield(z, own, d, self.thickness / self.R, self.mu)

    def reflected(self, q: Array, orders: int) -> Array:
        return self.response(q, orders).reflected

    def response(self, q: Array, orders: int) -> tube.Response:
        """The amplitude of each mode inside, in the wall and beyond it."""
        return tube.response(q, orders, self.thickness / self.R, self.mu)
