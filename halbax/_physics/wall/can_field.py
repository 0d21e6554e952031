"""What is read of a solved shield with a length: its field, its multipoles and its flux."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import chunks
from halbax._numerics.elementary import Real, power, root
from halbax._numerics.plane import norm, whole_power
from halbax._physics.finite.shielding import on_circles, vectors
from halbax._physics.wall.can import law_of
from halbax._physics.wall.mesh import CanMesh
from halbax.formulas import wall

_POINTS_AT_ONCE = 256
_NEAR_AXIS = 1e-3  # within this radius, each order n goes on as r^n
_ANGLES_PER_ORDER = 16  # at which the flux is sampled
# The main order on the axis is extrapolated in r², from these shares of the distance to the iron.
_RADII = np.array([0.16, 0.24, 0.3])
_TO_AXIS = np.linalg.inv(np.vander(_RADII**2))[-1]


class Potentials(NamedTuple):
    """Both are (2, parities, orders, along r, along z), in T times R."""

    reduced: Array  # the shield's own, which holds near the magnets too
    total: Array  # in which nothing cancels behind the iron


class CanField:
    def __init__(self, mesh: CanMesh, potentials: Potentials) -> None:
        self._mesh, self._potentials = mesh, potentials

    def field(
        self,
        points: Array,
        bare: Array,
        leaves_tube: bool,
        turns: int = 1,
        wanted: Array | None = None,
    ) -> Array:
        """B (P, 3), given the `bare` field. Without `leaves_tube`, all points see the magnets.

        Each run of `turns` points lies on one circle about the shield's axis.
        """
        mesh, (w, z) = self._mesh, self._places(points)
        is_direct = self.sees_magnets(points) if leaves_tube else jnp.ones(len(z), bool)
        is_direct = jnp.repeat(is_direct[::turns], turns)
        circles = w.reshape(-1, turns), z[::turns], is_direct[::turns]
        is_wanted = None if wanted is None else wanted[::turns]
        at_once = _POINTS_AT_ONCE // math.isqrt(turns)
        H = chunks.mapped(self._field, circles, at_once, is_wanted).reshape(-1, 3)
        if not leaves_tube:
            return bare + H
        is_iron = mesh.shield.distance(root(norm(w)) * mesh.R, z * mesh.R) < 0
        behind = H * (1 + jnp.where(is_iron, law_of(mesh)((H**2).sum(axis=1)), 0))[:, None]
        is_far = (norm(w) > mesh.radial.borders[-1] ** 2) | (abs(z) > mesh.axial.borders[-1])
        is_zero = is_far | mesh.shield.is_opaque
        return jnp.where(is_direct[:, None], bare + H, jnp.where(is_zero[:, None], 0, behind))

    def sees_magnets(self, points: Array) -> Array:
        """Whether the field at each point is the bare one plus the shield's, or else the total."""
        mesh, (w, z) = self._mesh, self._places(points)
        r, z = root(norm(w)), abs(z)
        inner, end = mesh.shield.half_hollow / mesh.R, mesh.shield.half_length / mesh.R
        is_inside = jnp.where(z <= inner, r <= 1, (z <= end) & (r < mesh.hole))
        is_near = (r < 1.5 * mesh.hole) & (z < mesh.magnet_end + mesh.hole / 2)
        return is_inside | ((z > end) & (is_near | (mesh.magnet_end > end + 0.01)))

    def image_on_circles(self, r: Array, z: Array, angles: Array) -> Array:
        """The shield's share (P, angles, 3) of B on the circles (r, z) about its axis."""
        points = on_circles(r, z, angles).reshape(-1, 3)
        B = self.field(points, jnp.zeros_like(points), False, len(angles))
        return B.reshape(len(r), -1, 3)

    def integrated(self, m: Array, r_ref: Real) -> Array:
        """The shield's c_m at r_ref in T·m, from the integral along z of its H on that circle."""
        mesh, shield = self._mesh, self._mesh.shield
        r, scale = mesh.reading(r_ref)
        even = self._potentials.reduced[:, 0] @ mesh.along_z @ mesh.radial.values(r)[0][0]
        c = scale * mesh.waves.to_complex(even)
        if shield.offset is None:
            return mesh.waves.at_orders(c, m + 1)
        centred = mesh.waves.at_orders(c, 1 + jnp.arange(mesh.waves.orders, dtype=m.dtype))
        return wall.shifted(centred, -shield.offset / r_ref, 1.0, m.size)

    def on_axis(self, z: Array, n: Array, r_ref: Real) -> Array:
        """The shield's share of the order n at r_ref, in T, from its limit on the axis at one z."""
        mesh = self._mesh
        z = (z - mesh.middle) / mesh.R
        inner, end = mesh.shield.half_hollow / mesh.R, mesh.shield.half_length / mesh.R
        gap = (
            jnp.clip(jnp.maximum(inner - abs(z), abs(z) - end), 0, 1)
            if mesh.shield.is_finite
            else 1
        )
        # A closed cap mirrors the field, which stays smooth up to it.
        r = jnp.where(mesh.is_closed, 1, jnp.minimum(root(mesh.hole**2 + gap**2), 1))
        r *= _RADII.astype(r.dtype)
        c = self._waves_at(r, jnp.full_like(r, z), jnp.ones(len(r), bool))[0]
        c = jnp.where(mesh.waves.n[None] == jnp.round(n), c, 0).sum(axis=1)
        return -n * (c * power(r_ref / mesh.R / r, n - 1) / r) @ _TO_AXIS.astype(r.dtype)

    def along_iron(self, angles: int | None = None) -> Array:
        """B along the wall and the caps, averaged through them: (places, angles, 2), in T."""
        mesh, total = self._mesh, self._potentials.total
        angles = angles or _ANGLES_PER_ORDER * mesh.waves.orders
        H = -mesh.iron.gradient(total[:, :, :, *mesh.nodes], angles)
        B, means = (1 + law_of(mesh)((H**2).sum(axis=0)))[None] * H, []
        for piece in mesh.pieces:
            (r, dr), (_, dz) = mesh.quadrature(piece)
            own, B = jnp.split(B, [dr.size * dz.size], axis=1)
            own = own.reshape(3, dr.size, dz.size, -1)
            if piece.is_cap:
                mean = jnp.einsum("crza,z->rac", own[:2], dz / dz.sum())
                means.append(jnp.where(r[:, None, None] > mesh.hole, mean, 0))
            else:
                means.append(jnp.einsum("crza,r->zac", own[::2], dr / dr.sum()))
        return jnp.concatenate(means)

    def _places(self, points: Array) -> tuple[Array, Array]:
        mesh, (x, y, z) = self._mesh, points.T
        return (lax.complex(x, y) - mesh.shield.centre) * (1 / mesh.R), (z - mesh.middle) / mesh.R

    def _field(self, w: Array, z: Array, is_reduced: Array) -> Array:
        """μ₀H (P, T, 3) at T points of each circle. As a polynomial in e^(iθ), it has no pole."""
        waves = self._mesh.waves
        r = jnp.sqrt(jnp.maximum(norm(w[:, 0]), _NEAR_AXIS**2))
        u, (c, by_r, by_z) = w * (1 / r)[:, None], self._waves_at(r, z, is_reduced)
        around = c * (waves.n[None] / r[:, None])
        series = jnp.stack([by_r + around, by_r - around, by_z]).transpose(2, 0, 1)[..., None]
        stride, second = (whole_power(u, x)[None] for x in (waves.step, waves.n[1] - 1))

        def horner(total: Array, terms: Array) -> tuple[Array, None]:
            return total * stride + terms, None

        # Each sum is over u^(n − 1), but for the first wave, whose n may be 0.
        rest = lax.scan(horner, jnp.zeros((3, *u.shape), u.dtype), series[1:], reverse=True)[0]
        rest, first = rest * second, whole_power(u, jnp.maximum(waves.first - 1, 0))
        below = jnp.where(waves.first == 0, u.conj(), first)
        level = jnp.where(waves.first == 0, 1, first * u)
        lowered = series[0, 0] * below + rest[0]
        raised, axial = series[0, 1:] * level[None] + rest[1:] * u[None]
        return -vectors((lowered.conj() + raised * u) / 2, axial.real)

    def _waves_at(self, r: Array, z: Array, is_reduced: Array) -> tuple[Array, Array, Array]:
        """The complex amplitudes (P, orders) of a potential, and of its slopes along r and z."""
        mesh, side = self._mesh, jnp.where(z < 0, -1, jnp.ones_like(z))
        radial, axial = mesh.radial.patch(r), mesh.axial.patch(side * z)
        table = jnp.moveaxis(jnp.stack(self._potentials), (4, 5), (1, 2))
        kind = jnp.where(is_reduced, 0, 1)[:, None, None]
        patches = table[kind, radial.which[:, :, None], axial.which[:, None]]
        if mesh.waves.parities == 2:
            patches = patches[..., :1, :] + side.reshape(-1, *[1] * 5) * patches[..., 1:, :]
        of_r = jnp.stack([radial.value, radial.slope, radial.value], axis=1)
        of_z = jnp.stack([axial.value, axial.value, side[:, None] * axial.slope], axis=1)
        weights = (of_r[..., None] * of_z[:, :, None]).reshape(len(r), 3, -1)
        found = (weights @ patches.reshape(len(r), weights.shape[2], -1)).reshape(len(r), 3, 2, -1)
        found = lax.complex(found[:, :, 0], found[:, :, 1]) * mesh.waves.kappa[None, None]
        return found[:, 0], found[:, 1], found[:, 2]
