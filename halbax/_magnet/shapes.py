"""The shapes of a ring's blocks: their geometry, and their closed forms.

Every method is elementwise, so the fields of a `Ring` may be arrays that broadcast.
"""

import cmath
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics import store
from halbax._numerics.elementary import Real, phase
from halbax.formulas import arc, cube, rotated_cube, trapezoid


def direction(angle: Any) -> Any:
    """e^(i·angle). Plain numbers stay out of JAX, so that their geometry compiles nothing."""
    if isinstance(angle, np.ndarray):
        return np.exp(1j * angle)
    return cmath.exp(1j * angle) if isinstance(angle, float) else phase(angle)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Ring:
    """The magnet without its shield. A continuous ring counts as one block."""

    r_i: Real
    r_o: Real
    M: Real
    k: Real
    psi: Real
    fill: Real
    phi0: Real | None = None  # None adds no operation to the program

    @property
    def tilt(self) -> Real:
        """The angle of block 0's easy axis against its own radius."""
        return self.psi if self.phi0 is None else self.psi + (self.k - 1) * self.phi0

    @property
    def alpha(self) -> Real:
        """The half-angle of a trapezoid or an arc."""
        return self.fill * jnp.pi / self.M

    def azimuth(self, j: Real) -> Real:
        """The angle φ at which block j sits."""
        angle = 2 * jnp.pi * j / self.M
        return angle if self.phi0 is None else self.phi0 + angle

    def easy_axis(self, j: Real) -> Real:
        """The angle ψ + kφ of the remanence of block j."""
        return self.psi + self.k * self.azimuth(j)


class Shape(ABC):
    """What halbax needs to know of a block's shape."""

    unused: ClassVar[tuple[str, ...]] = ()  # parameters that mean nothing for this shape
    is_curved: ClassVar[bool] = False  # the inner and outer faces are arcs about the centre
    is_square: ClassVar[bool] = False
    inward_reach: ClassVar[float] = 0.0  # the most that a corner passes r_i, over r_o − r_i

    @abstractmethod
    def area(self, ring: Ring) -> Real:
        """The cross-section of one block."""

    @abstractmethod
    def corners(self, ring: Ring, j: Real) -> tuple[Array, ...]:
        """The four corners x + iy of block j, anticlockwise, from the inner one of lower φ."""

    def orientation(self, ring: Ring, j: Real) -> Real:
        """The angle of block j's own x axis."""
        return ring.azimuth(j)

    def corner_radius(self, ring: Ring) -> Real:
        """The radius of the outermost point."""
        return ring.r_o

    def bore_radius(self, ring: Ring) -> Real:
        """The radius of the innermost point."""
        return ring.r_i

    def crowding(self, ring: Ring) -> Real:
        """A measure of size over room: 1 where neighbours touch, above 1 where they overlap."""
        return ring.fill

    def main_field_factor(self, ring: Ring) -> Real:
        """The factor of the main field that is zero for some M, k and fill, at any radii."""
        return 1.0


class SymmetricShape(Shape):
    """A shape whose blocks are turned copies of one that is symmetric about the x axis.

    That block has the real coefficients direct(m)·(r/r_i)^m and, in an ideal shield,
    image(m)·(r/a)^m·(a/R)^(2m+2), at the radius r, where a is `image_radius`.
    """

    @abstractmethod
    def direct(self, m: Real, ring: Ring) -> Array: ...

    @abstractmethod
    def image(self, m: Real, ring: Ring) -> Array: ...

    def image_radius(self, ring: Ring) -> Real:
        return self.corner_radius(ring)


class Trapezoid(SymmetricShape):
    def area(self, ring: Ring) -> Real:
        return trapezoid.area(ring.r_i, ring.r_o, ring.alpha)

    def corners(self, ring: Ring, j: Real) -> tuple[Array, ...]:
        cosine = direction(ring.alpha).real
        return _sector_corners(ring.r_i / cosine, ring.r_o / cosine, ring, j)

    def corner_radius(self, ring: Ring) -> Real:
        return trapezoid.corner_radius(ring.r_o, ring.alpha)

    def main_field_factor(self, ring: Ring) -> Real:
        return direction((ring.k - 1) * ring.alpha).imag

    def direct(self, m: Real, ring: Ring) -> Array:
        return trapezoid.direct(m, ring.r_i, ring.r_o, ring.alpha)

    def image(self, m: Real, ring: Ring) -> Array:
        return trapezoid.image(m, ring.r_i, ring.r_o, ring.alpha)


class _Sector(Shape):
    is_curved = True

    def area(self, ring: Ring) -> Real:
        return arc.area(ring.r_i, ring.r_o, ring.alpha)

    def corners(self, ring: Ring, j: Real) -> tuple[Array, ...]:
        return _sector_corners(ring.r_i, ring.r_o, ring, j)


class Arc(_Sector, SymmetricShape):
    def main_field_factor(self, ring: Ring) -> Real:
        return direction(ring.k * ring.alpha).imag

    def direct(self, m: Real, ring: Ring) -> Array:
        return arc.direct(m, ring.r_i, ring.r_o, ring.alpha)

    def image(self, m: Real, ring: Ring) -> Array:
        return arc.image(m, ring.r_i, ring.r_o, ring.alpha)


class Continuous(_Sector):
    unused = ("M", "fill")


class _Square(Shape):
    unused = ("fill",)
    is_square = True

    def area(self, ring: Ring) -> Real:
        return (ring.r_o - ring.r_i) ** 2

    def corners(self, ring: Ring, j: Real) -> tuple[Array, ...]:
        centre = (ring.r_i + ring.r_o) / 2 * direction(ring.azimuth(j))
        half_edge = (ring.r_o - ring.r_i) / 2 * direction(self.orientation(ring, j))
        return tuple(centre + half_edge * corner for corner in (-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j))


class Cube(_Square, SymmetricShape):
    def corner_radius(self, ring: Ring) -> Real:
        return cube.corner_radius(ring.r_i, ring.r_o)

    def crowding(self, ring: Ring) -> Real:
        return cube.crowding(ring.r_i, ring.r_o, ring.M)

    def direct(self, m: Real, ring: Ring) -> Array:
        return cube.direct(m, ring.r_i, ring.r_o)

    def image(self, m: Real, ring: Ring) -> Array:
        return cube.image(m, ring.r_i, ring.r_o)

    def image_radius(self, ring: Ring) -> Real:
        return ring.r_o  # the corner radius would tie the powers of R to r_i as well


class RotatedCube(_Square):
    inward_reach = (2**0.5 - 1) / 2

    def orientation(self, ring: Ring, j: Real) -> Real:
        return ring.easy_axis(j)

    def corner_radius(self, ring: Ring) -> Real:
        return rotated_cube.corner_radius(ring.r_i, ring.r_o, ring.M, ring.k, ring.tilt)

    def bore_radius(self, ring: Ring) -> Real:
        return rotated_cube.bore_radius(ring.r_i, ring.r_o, ring.M, ring.k, ring.tilt)

    def crowding(self, ring: Ring) -> Real:
        return rotated_cube.crowding(ring.r_i, ring.r_o, ring.M, ring.k, ring.tilt)


SHAPES: dict[str, Shape] = {
    "trapezoid": Trapezoid(),
    "cube": Cube(),
    "arc": Arc(),
    "continuous": Continuous(),
    "rotated_cube": RotatedCube(),
}
store.depends_on(SHAPES)


def _sector_corners(inner: Real, outer: Real, ring: Ring, j: Real) -> tuple[Array, ...]:
    lower, upper = direction(ring.azimuth(j) - ring.alpha), direction(ring.azimuth(j) + ring.alpha)
    return inner * lower, outer * lower, outer * upper, inner * upper
