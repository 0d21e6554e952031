"""The shapes of a ring's blocks: their geometry, and their closed forms.

Every method is elementwise, so the fields of a `Ring` may be arrays that broadcast.
"""

import cmath
import functools
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics import store
from halbax._numerics.elementary import Real, phase
from halbax._numerics.outline import namespace
from halbax.formulas import arc, cube, rotated_cube, trapezoid


def direction(angle: Any) -> Any:
    """e^(i·angle). Plain numbers stay out of JAX, so that their geometry compiles nothing."""
    if isinstance(angle, Array):
        return phase(angle)
    return cmath.exp(1j * angle) if isinstance(angle, float) else np.exp(1j * angle)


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
    """All that halbax knows of a block's shape. Derive from `SymmetricShape` or `TurnedShape`."""

    unused: ClassVar[tuple[str, ...]] = ()  # parameters that mean nothing for this shape
    is_curved: ClassVar[bool] = False  # the inner and outer faces are arcs about the centre
    is_square: ClassVar[bool] = False
    has_blocks: ClassVar[bool] = True
    can_overlap: ClassVar[bool] = False  # with a neighbour, at allowed values; see `crowding`
    turns_bodily: ClassVar[bool] = False  # the outline turns with the easy axis, along edge 0
    tilt_symmetry: ClassVar[int] = 0  # how often the turning outline repeats in a full turn
    inward_reach: ClassVar[float] = 0.0  # the most that a corner passes r_i, over r_o − r_i

    @abstractmethod
    def area(self, ring: Ring) -> Real:
        """The cross-section of one block."""

    @abstractmethod
    def corners(self, ring: Ring, j: Real) -> tuple[Array, ...]:
        """The four corners x + iy of block j, anticlockwise, from the inner one of lower φ."""

    def corner_radius(self, ring: Ring) -> Real:
        """The radius of the outermost point."""
        corners = self.corners(ring, 0 * ring.M)
        return functools.reduce(namespace(*corners).maximum, map(abs, corners))

    def bounds(self, ring: Ring) -> tuple[Any, Any, Any]:
        """The least radius, the largest radius and the longest edge, for sizing series.

        The ring's values are NumPy's, and NaN where they are traced. These bounds may be loose.
        """
        M: Any = np.nan_to_num(ring.M, nan=3) if self.has_blocks else np.inf
        fill: Any = np.nan_to_num(ring.fill, nan=1)
        widest = Ring(ring.r_i, ring.r_o, M, 2, 0, fill)
        corners = np.stack(np.broadcast_arrays(*self.corners(widest, 0)))
        return ring.r_i, abs(corners).max(axis=0), abs(corners - np.roll(corners, 1, 0)).max(axis=0)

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


class TurnedShape(Shape):
    """A shape whose blocks are turned bodily, so that each is magnetised along its edges 0 and 2.

    Coefficients are at r_ref and per tesla, and images are those in an ideal shield at r_o.
    """

    turns_bodily = True

    @abstractmethod
    def of_ring(self, m: Array, ring: Ring, r_ref: Real) -> tuple[Array, Array]:
        """The direct and the image coefficients of the ring, with block 0 on the x axis."""

    @abstractmethod
    def of_block(self, m: Array, ring: Ring, r_ref: Real, tilt: Real) -> tuple[Array, Array]:
        """Those of one block on the x axis, turned by `tilt` (T, 1), but magnetised along x."""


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

    def corner_radius(self, ring: Ring) -> Real:
        return ring.r_o


class Arc(_Sector, SymmetricShape):
    def main_field_factor(self, ring: Ring) -> Real:
        return direction(ring.k * ring.alpha).imag

    def direct(self, m: Real, ring: Ring) -> Array:
        return arc.direct(m, ring.r_i, ring.r_o, ring.alpha)

    def image(self, m: Real, ring: Ring) -> Array:
        return arc.image(m, ring.r_i, ring.r_o, ring.alpha)


class Continuous(_Sector):
    unused = ("M", "fill")
    has_blocks = False


class _Square(Shape):
    unused = ("fill",)
    is_square = True
    can_overlap = True

    def area(self, ring: Ring) -> Real:
        return (ring.r_o - ring.r_i) ** 2

    def corners(self, ring: Ring, j: Real) -> tuple[Array, ...]:
        centre = (ring.r_i + ring.r_o) / 2 * direction(ring.azimuth(j))
        turn = ring.easy_axis(j) if self.turns_bodily else ring.azimuth(j)
        half_edge = (ring.r_o - ring.r_i) / 2 * direction(turn)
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


class RotatedCube(_Square, TurnedShape):
    tilt_symmetry = 4
    inward_reach = (2**0.5 - 1) / 2

    def of_ring(self, m: Array, ring: Ring, r_ref: Real) -> tuple[Array, Array]:
        return rotated_cube.ring(m, ring.r_i, ring.r_o, r_ref, ring.M, ring.k, ring.tilt)

    def of_block(self, m: Array, ring: Ring, r_ref: Real, tilt: Real) -> tuple[Array, Array]:
        return rotated_cube.square(m, ring.r_i, ring.r_o, r_ref, tilt)

    def bounds(self, ring: Ring) -> tuple[Any, Any, Any]:
        centre, side = (ring.r_i + ring.r_o) / 2, ring.r_o - ring.r_i
        return centre - side / 2**0.5, centre + side / 2**0.5, side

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
