"""A wall that saturates, around endless magnets.

Its potential is nearly constant, as that of an ideal shield is. So the magnets are taken as in an
ideal shield, and in the field that the potential of the inner face adds. Beyond the wall, the
field is that of the outer face alone, and nothing cancels. Lengths are in units of R, from the
wall's centre, and the magnets send out B* = Σ d_n·z^(−n−1).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet import steel
from halbax._magnet.shield import SaturatingShield
from halbax._numerics import chunks, linear, peak
from halbax._numerics.elementary import Real, log, power
from halbax._numerics.elements import Elements
from halbax._numerics.krylov import Status
from halbax._numerics.plane import norm, reciprocal, whole_power
from halbax._physics.recoil.collocation import Arriving
from halbax._physics.wall.iron import Iron, Law, SaturatingIron
from halbax._physics.wall.waves import Waves
from halbax.formulas import wall

_DEGREE = 2  # across the wall
_LEAVING_TERMS = 128
_POINTS_AT_ONCE = 4096


class WallPotential(NamedTuple):
    phi: Array  # (2, 1, orders, I), from the inner face to the outer one
    status: Status


class SaturatingTube:
    def __init__(self, shield: SaturatingShield, waves: Waves, resolution: int) -> None:
        self.shield, self.waves, self._resolution = shield, waves, resolution
        self._outer = jnp.asarray(shield.outer_radius / shield.R)
        faces = jnp.stack([jnp.ones_like(self._outer), self._outer])
        self._across = Elements(faces, (_DEGREE + resolution - 1,))
        r, weights = self._across.quadrature()
        values, slopes = self._across.values(r)
        self.iron = Iron(self.waves, values / r[:, None], slopes[None], r * weights)

    @property
    def leaving_orders(self) -> Array:
        """Those of the waves, and the higher ones to which the wall is ideal. 1 stands for 0."""
        return jnp.maximum(self._all_orders, 1)

    def solve(
        self, leaving: Callable[[Arriving, Array], Array], law: Law | None = None
    ) -> WallPotential:
        """`leaving` gives the d_n of magnets in an ideal shield, on which more field arrives."""
        n, size = jnp.maximum(self.waves.n, 1), self._across.size
        faces = np.diag(np.isin(np.arange(size), [0, size - 1])).astype(n.dtype)
        # Order 0 has no flux in the air, so that any stiffness there only fixes its constant.
        air = self.iron.stiffness(jnp.ones_like(self.iron.volume)) + n[:, None, None] * faces[None]
        start = jnp.zeros((2, 1, len(n), size), n.dtype)
        d, change = jax.linearize(lambda phi: leaving(self.arriving(phi), n), start)
        # The elements' own form of r^−n, which makes S·φ_s exact.
        falling = 2 * n[:, None] * linear.inverse(air)[..., 0]

        def source(phi: Array) -> Array:
            s = self._potential(d + change(phi))
            return jnp.stack([s.real, s.imag])[:, None, :, None] * falling[None, None]

        equations = SaturatingIron(self.iron, air[None], law or self.law, source)
        return WallPotential(*equations.solve())

    def arriving(self, phi: Array) -> Arriving:
        """What the inner face adds to an ideal shield's image."""
        return Arriving(self.waves.n, -self.waves.n * self._face(phi, 0).conj())

    def coefficients(self, phi: Array, m: Array, r_ref: Real) -> Array:
        """The c_m of that about the origin. In an off-centre shield, m must be 0, 1, 2, ..."""
        shield, arriving = self.shield, self.arriving(phi)
        if shield.offset is None:
            return arriving.at(m + 1).conj() * power(r_ref / shield.R, m)
        centred = arriving.at(1 + jnp.arange(self.waves.orders, dtype=m.dtype)).conj()
        return wall.shifted(centred, -shield.offset / shield.R, r_ref / shield.R, m.size)

    def wall_flux(self, phi: Array, d: Array) -> Array:
        """The largest mean B through the wall. Here and below, `d` is of the `leaving_orders`."""
        n, (inner, outer, circling) = self._all_orders, self._vector_potential(phi, d)
        flux = jnp.where(n == 0, circling.astype(inner.dtype), (inner - outer).conj())
        return peak.of_real_part(self._series(flux)) / (self._outer - 1)

    def stray_field(self, phi: Array, d: Array, radius: Real) -> Array:
        n, passed = self._all_orders, self._passed(phi, d)
        return peak.of_modulus(
            self._series(passed * power(self.shield.outer_radius / radius, n + 1))
        )

    def field(self, phi: Array, d: Array, points: Array) -> Array:
        """What adds to Bx + iBy in an ideal shield, at points x + iy in m, of any shape.

        In the wall, B is that of a uniform one which takes in the same flux through its faces.
        Unlike (1 + χ)·μ₀H, that conserves flux, and has no ripple where H is small.
        """
        n, b = self._all_orders, self._outer
        inner, outer, circling = self._vector_potential(phi, d)
        x = jnp.where(n == 0, 0, power(1 / b, n))
        falling, rising = (
            n * (u - x * v) / (1 - x**2) for u, v in ((inner, outer), (outer, inner))
        )
        inward = -n * _padded(self._face(phi, 0), len(n))
        passed = self._passed(phi, d)

        def summed(c: Array, z: Array, shift: int) -> Array:
            """Σ c_n·z^(n + shift), in which order 0 has no part."""
            c = jnp.where(n[0] == 0, jnp.roll(c, -1), c)
            lowest = jnp.where(n[0] == 0, n[1], n[0])
            stride = whole_power(z, self.waves.step)
            return jnp.polyval(c[::-1], stride) * whole_power(z, lowest + shift)

        def of_chunk(z: Array) -> Array:
            is_inside, is_beyond = norm(z) <= 1, norm(z) > b**2
            w = jnp.where(is_inside | is_beyond, 1, z)
            within = summed(rising / b, w / b, -1) - summed(falling.conj(), reciprocal(w), 1)
            within = 1j * (within - circling / log(b) * reciprocal(w))
            inside = summed(inward, jnp.where(is_inside, z, 0), -1)
            beyond = summed(passed, jnp.where(is_beyond, b * reciprocal(z), 0), 1)
            return jnp.where(is_inside, inside, jnp.where(is_beyond, beyond, within)).conj()

        z = jnp.where(jnp.isfinite(points), points - self.shield.centre, 0) * (1 / self.shield.R)
        return chunks.mapped(of_chunk, (z.ravel(),), _POINTS_AT_ONCE).reshape(z.shape)

    @property
    def law(self) -> Law:
        return partial(steel.susceptibility, self.shield.curve)

    def _face(self, phi: Array, which: int) -> Array:
        return self.waves.to_complex(phi[:, 0, :, which])

    def _potential(self, d: Array) -> Array:
        """The amplitudes at r = 1 of the potential that is sent out."""
        n = self.waves._replace(orders=len(d)).n
        return jnp.where(n == 0, 0, d.conj() / jnp.maximum(n, 1))

    def _outer_face(self, phi: Array, d: Array) -> Array:
        """Its potential. Orders beyond the waves pass as at the wall's mean permeability."""
        n, solved = self.leaving_orders, self._face(phi, -1)
        linear_wall = replace(self.shield, mu=self.iron.mean_permeability(self.law, phi))
        passed = self._potential(d) * linear_wall.transmission(n) * power(1 / self._outer, n)
        return jnp.concatenate([solved, passed[len(solved) :]])

    def _passed(self, phi: Array, d: Array) -> Array:
        """The d_n of the field beyond the wall, at its outer face."""
        return self._all_orders * self._outer_face(phi, d).conj() / self._outer

    def _vector_potential(self, phi: Array, d: Array) -> tuple[Array, Array, Array]:
        """Its amplitudes on both faces, from the air's side; and the flux that circles the wall."""
        inner = 2 * self._potential(d) - _padded(self._face(phi, 0), len(d))
        slope = self.iron.gradient(phi)
        around = -((1 + self.law((slope**2).sum(axis=0))) * slope[0]).mean(axis=1)
        circling = jnp.where(self.waves.first == 0, self._across.quadrature()[1] @ around, 0)
        return -1j * inner, -1j * self._outer_face(phi, d), circling

    @property
    def _all_orders(self) -> Array:
        return self.waves._replace(orders=_LEAVING_TERMS * self._resolution).n

    def _series(self, c: Array) -> peak.Series:
        return peak.Series(self._all_orders[None], c[None], self.waves.step)


def _padded(values: Array, size: int) -> Array:
    return jnp.pad(values, (0, size - len(values)))
