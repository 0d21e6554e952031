"""Shields: what each kind does to the field that reaches it, and what it is made of.

In the plane, a linear shield acts on each order n = m + 1 alone. With a length, an endless one acts
on each mode e^(inθ)·cos qz of `formulas.tube` alone; q (Q,) is in units of 1/R, and tables are
(orders, Q). One that has ends or saturates does neither, and `_physics.wall` solves for it.
"""

from abc import ABC, abstractmethod
from dataclasses import KW_ONLY, dataclass
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet import steel
from halbax._numerics.elementary import Real
from halbax._numerics.outline import namespace
from halbax.formulas import tube, wall
from halbax.formulas.shield import reflection, transmission


class Rectangle(NamedTuple):
    """A piece of a shield's section in the (r, z) plane, in m."""

    r_low: Real
    r_high: Real
    z_low: Real
    z_high: Real


@dataclass(frozen=True)
class Shield(ABC):
    """A shield of inner radius R, in m, about x + iy = `offset`; None is the magnet's axis.

    It is endless, or has a `length` from end to end about z = 0. With an `aperture`, the radius of
    their holes, it has two caps as thick as its wall, which lie within that length.
    """

    is_opaque: ClassVar[bool] = False  # no field passes it
    saturates: ClassVar[bool] = False

    R: Real
    offset: Array | None
    _: KW_ONLY
    length: Real | None = None
    aperture: Real | None = None

    @property
    def is_finite(self) -> bool:
        return self.length is not None

    @property
    def is_separable(self) -> bool:
        """Whether it acts on each order and mode alone, as `reflection` and `reflected` say."""
        return not self.is_finite and not self.saturates

    @property
    def half_length(self) -> Real:
        return np.inf if self.length is None else self.length / 2

    @property
    def half_hollow(self) -> Real:
        """The z of a cap's inner face, or of the end of an open tube."""
        return self.half_length - (0.0 if self.aperture is None else self.outer_radius - self.R)

    @property
    def section(self) -> tuple[Rectangle, ...]:
        """The wall, and then any caps. An ideal shield's have no width; an endless wall, no end."""
        inner, end = self.half_hollow, self.half_length
        wall = Rectangle(self.R, self.outer_radius, -end, end)
        if self.aperture is None:
            return (wall,)
        return wall, *(Rectangle(self.aperture, self.R, *z) for z in ((-end, -inner), (inner, end)))

    def distance(self, r: Any, z: Any) -> Any:
        """From points to the nearest iron, in m, elementwise; negative or zero within it."""
        xp = namespace(r, z, *(x for piece in self.section for x in piece))

        def to_piece(piece: Rectangle) -> Any:
            across = xp.maximum(piece.r_low - r, r - piece.r_high)
            along = xp.maximum(piece.z_low - z, z - piece.z_high)
            is_off_corner = (across > 0) & (along > 0)
            diagonal = xp.hypot(*(xp.where(is_off_corner, x, 1.0) for x in (across, along)))
            return xp.where(is_off_corner, diagonal, xp.maximum(across, along))

        return reduce(xp.minimum, map(to_piece, self.section))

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

    @property
    def weight(self) -> Real:
        """Of a finite shield, caps included, in kg."""
        assert self.length is not None
        assert self.density is not None
        holed = 0.0 if self.aperture is None else self.R**2 - self.aperture**2
        return self.mass * self.length + 2 * jnp.pi * holed * self.thickness * self.density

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


@dataclass(frozen=True)
class SaturatingShield(RealShield):
    """A wall that follows a B-H `curve`. Its `mu` is only typical, and serves for estimates."""

    saturates = True

    curve: steel.Curve

    @property
    def flux_limit(self) -> float:
        """The B in T beyond which it counts as saturated. The curve must not be traced."""
        return steel.knee(self.curve)
