"""The finite elements in and around a shield with a length, over the quarter plane r, z > 0.

They are products of elements along r and along z, which shrink toward the iron's edges and reach
far into the air. Their borders follow the dimensions, and their number does not.
Lengths are in units of R, from the shield's middle.
"""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.shield import Shield
from halbax._numerics.elementary import Real, power
from halbax._numerics.elements import Elements, graded
from halbax._physics.discretisation import WallSizes
from halbax._physics.wall.iron import Iron
from halbax._physics.wall.waves import Waves

_IN_HOLE, _TO_WALL, _IN_AIR = 4, 4, 6  # elements
_NEAR = 4.0  # how far beyond the iron they reach
_FAR_BORDERS = np.geomspace(_NEAR, 128, 6)[1:]  # the air ends at the last
_ACROSS = 2  # less than the degree of the others, for those through the wall or a cap
_AT_END = 0.1  # the scale of the elements beside the magnet's end
_CLOSED = 0.005  # a smaller hole changes the field by less than 1e-6
_IDEAL_THICKNESS = 0.05
_BEYOND_MAGNET = 1.0  # how far the fine elements reach in an endless tube


class Piece(NamedTuple):
    """A rectangle of iron: its elements along r and along z, and the way through it."""

    r: range
    z: range
    is_cap: bool


class CanMesh:
    """`ends` are the magnet's least and greatest z in m. An endless tube is meshed about them."""

    def __init__(
        self, shield: Shield, waves: Waves, sizes: WallSizes, ends: tuple[Array, Array]
    ) -> None:
        if waves.step.dtype != np.float64:
            raise InputError(
                "With a length, a shield that has ends or saturates needs float64. Give its values "
                "in that type, and leave jax_enable_x64 on."
            )
        self.shield, self.waves, self._dtype = shield, waves, waves.step.dtype
        self.R = R = jnp.asarray(shield.R, self._dtype)
        self.middle: Real = 0.0 if shield.is_finite else sum(ends) / 2
        self.magnet_end = jnp.maximum(ends[1] - self.middle, self.middle - ends[0]) / R
        t = shield.outer_radius / R - 1 + (_IDEAL_THICKNESS if shield.is_opaque else 0.0)

        hole = jnp.ones_like(R) if shield.aperture is None else shield.aperture / R
        self.is_closed = hole < _CLOSED
        self.hole = jnp.where(self.is_closed, 0, hole)
        edge = jnp.where(self.is_closed | (shield.aperture is None), 0.5, jnp.minimum(hole, 0.999))
        self.radial = self._radial(edge, t, sizes.degree)

        if not shield.is_finite:
            last, inner = jnp.full_like(R, 0.3), self.magnet_end + _BEYOND_MAGNET
        elif shield.aperture is None:
            last = 1 / (1 / t + 2 * R / shield.half_length)
            inner = shield.half_length / R - last
        else:
            last, inner = t, shield.half_hollow / R
        self.axial = self._axial(inner, last, sizes)

        wall, cap = _IN_HOLE + _TO_WALL, len(self.axial.degrees) - _IN_AIR - len(_FAR_BORDERS) - 1
        self.bore = int(self.radial.hats[wall]) + 1  # the shape functions that reach r < 1
        along = cap + 1 if shield.is_finite else len(self.axial.degrees)
        self.pieces = [Piece(range(wall, wall + 1), range(along), False)]
        if shield.aperture is not None:
            self.pieces.append(Piece(range(wall), range(cap, cap + 1), True))

    @cached_property
    def boxes(self) -> list[tuple[slice, slice]]:
        """The iron's shape functions along r and along z, in rectangles that do not overlap."""
        r, z = self.radial.hats, self.axial.hats
        return [
            (
                slice(r[x.r.start], r[x.r.stop] + (not x.is_cap)),
                slice(z[x.z.start], z[x.z.stop] + 1),
            )
            for x in self.pieces
        ]

    @cached_property
    def nodes(self) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The same, as one list of I pairs of indices."""
        r, z = np.hstack([np.mgrid[box].reshape(2, -1) for box in self.boxes])
        return r, z

    @cached_property
    def iron(self) -> Iron:
        """Its points run through the pieces, and in each along z for one r after another."""
        tables = []
        for piece in self.pieces:
            (r, dr), (z, dz) = self.quadrature(piece)
            f, df = (x[:, None, self.nodes[0]] for x in self.radial.values(r))
            g, dg = (x[None, :, self.nodes[1]] for x in self.axial.values(z))
            volume = jnp.outer(jnp.where(r > self.hole, r * dr, 0), dz)[..., None]
            parts = f * g / r[:, None, None], df * g, f * dg, volume
            tables.append([x.reshape(r.size * z.size, -1) for x in parts])
        over_r, by_r, by_z, volume = map(jnp.concatenate, zip(*tables, strict=True))
        return Iron(self.waves, over_r, jnp.stack([by_r, by_z]), volume[:, 0])

    @property
    def along_z(self) -> Array:
        """The integral over all z, in m, of each shape function along z that is even."""
        return 2 * self.R * self.axial.integrals(self.axial.borders[-1:])[0]

    def reading(self, r_ref: Real) -> tuple[Array, Array]:
        """The radius (1,) at which to read integrals along z, and from them each c_m at r_ref.

        Within the holes they vary as r^n. Further out, the elements' error is a smaller share.
        """
        n, r_ref = self.waves.n, r_ref / self.R
        r = jnp.maximum(r_ref, 0.9 * self.hole)
        return r[None], -n * power(r_ref / r, n) / r_ref

    def quadrature(self, piece: Piece) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
        """The nodes and weights along r, and along z."""
        return self.radial.quadrature(piece.r), self.axial.quadrature(piece.z)

    def _radial(self, edge: Array, t: Array, degree: int) -> Elements:
        half, scale = (1 - edge) / 2, t / 2
        after_edge = self._graded(half, 1 / (1 / scale + 1 / edge), _TO_WALL // 2)
        in_hole = self._shrinking(edge, scale, _IN_HOLE - 1)
        borders = [
            in_hole[:1] * 0.55,  # in a wide one, high orders would leave a ripple near the axis
            in_hole,
            edge + after_edge,
            1 - half + self._shrinking(half, scale, _TO_WALL // 2),
        ]
        return self._elements(borders, t, degree)

    def _axial(self, inner: Array, last: Array, sizes: WallSizes) -> Elements:
        """The wall's flux changes fastest beside the magnet's end, so a border stands there."""
        end = jnp.minimum(self.magnet_end, 0.99 * inner)
        rest = inner - end
        borders = [
            self._shrinking(end, _AT_END if sizes.is_one_layer else end, sizes.along),
            end + self._graded(0.75 * rest, _AT_END, 3),
            inner - 0.25 * rest + self._shrinking(0.25 * rest, last / 2, 2),
        ]
        return self._elements(borders, last, sizes.degree)

    def _elements(self, inside: list[Array], t: Array, degree: int) -> Elements:
        """From 0 over the borders `inside`, through iron of thickness t, and into the air."""
        borders = jnp.concatenate([jnp.zeros(1, self._dtype), *inside])
        air = jnp.concatenate([self._graded(_NEAR, t / 2, _IN_AIR), _FAR_BORDERS.astype(t.dtype)])
        beyond = borders[-1] + t + jnp.pad(air, (1, 0))
        degrees = [degree + 2, *[degree] * (len(borders) - 2), degree - _ACROSS]
        degrees += [degree] * 2 + [degree + 2] * (_IN_AIR - 2) + [degree + 1] * len(_FAR_BORDERS)
        return Elements(jnp.concatenate([borders, beyond]), tuple(degrees))

    def _graded(self, length: Real, scale: Real, count: int) -> Array:
        return graded(length, scale, count, self._dtype)

    def _shrinking(self, length: Real, scale: Real, count: int) -> Array:
        return length - jnp.pad(self._graded(length, scale, count)[:-1], (1, 0))[::-1]
