"""The continuous ring of an anisotropic material, by Galerkin's method.

In s = ln(r / r_o) and the tilt θ = ψ + (k − 1)φ, its equations have constant coefficients along s.
The potential is Σ φ_h(s) cos hθ over odd h, and each φ_h is a Legendre series, which converges
faster than any power of its length. In the air, the harmonic h is the order n = h(k − 1), exactly.
Lengths are in units of r_o.
"""

import copy
from typing import Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.polynomial import legendre

from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._numerics import linear
from halbax._numerics.elementary import Real, log, log1p, phase, power
from halbax._numerics.plane import norm, reciprocal, whole_power
from halbax._physics.recoil import collocation
from halbax._physics.recoil.anisotropy import Permeability
from halbax._physics.recoil.collocation import Arriving
from halbax._physics.recoil.ring import harmonic_count

_TERMS = 16  # of each Legendre series, at resolution 1


class AnisotropicAnnulus:
    """The ring in its shield, with Br = 1. It is a `Source`."""

    pieces = 8

    def __init__(self, design: Design) -> None:
        mu = Permeability.of(design)
        assert mu.across is not None
        self._design, self._along, self._across = design, mu.along, mu.across
        self._dtype = jnp.result_type(design.r_i)
        self._h = np.arange(1, 2 * harmonic_count(mu, design.resolution + 1), 2)
        self._terms = _TERMS * design.resolution
        self._depth = log1p((design.r_o - design.r_i) / design.r_i)
        self._turns = phase(self._constant(self._h) * design.psi)
        self.orders = self._constant(self._h) * (design.k - 1)
        self._columns = self._solved_columns()
        self._applied: Array | None = None

    def in_field(self, arriving: Arriving | None) -> Self:
        """As `Solution.in_field`, for the part of each order that has its harmonic's phase."""
        if arriving is None:
            return self
        d, driven = self._design, copy.copy(self)
        applied = arriving.scaled(self.orders, d.r_o / d.given["R"]) * self._turns
        vars(driven).update(_applied=-applied.real / self.orders)
        return driven

    @property
    def corners(self) -> Array:
        return jnp.zeros(0, self._turns.dtype)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref."""
        d, alone = self._design, self._bore(self._columns[0])
        is_made, decay = m[:, None] + 1 == self.orders[None], power(d.r_ref / d.r_i, m)
        added = self._bore(self._phi) - alone
        if self._applied is not None:
            added += (
                self.orders * self._applied * self._turns * power(d.r_i / d.r_o, self.orders - 1)
            )
        direct, image = (decay * jnp.where(is_made, c, 0).sum(axis=1) for c in (alone, added))
        return direct, image

    def moments(self, n: Array, centre: Real, radius: Real) -> Array:
        own = jnp.where(n[:, None] == self.orders[None], self._leaving, 0).sum(axis=1)
        return own * power(self._design.r_o / radius, n + 1)

    def field(self, z: Array) -> Array:
        d, n, z = self._design, self.orders[:, None], z / self._design.r_o
        hole = d.r_i / d.r_o
        in_bore, beyond = norm(z) < hole**2, norm(z) > 1
        bore = self._bore(self._phi) @ whole_power(jnp.where(in_bore, z, 0) / hole, n - 1)
        stray = self._leaving @ whole_power(jnp.where(beyond, reciprocal(z), 0), n + 1)
        arriving = -self.orders * self._weights[1:] * self._turns
        image = arriving @ whole_power(jnp.where(beyond, 0, z), n - 1)
        ring = self._within(jnp.where(in_bore | beyond, 1, z))
        return jnp.where(beyond, stray, jnp.where(in_bore, bore, ring) - image)

    def excess(self, z: Array) -> Array:
        return jnp.zeros_like(z)

    def _solved_columns(self) -> Array:
        """φ (1 + H, H, terms): with no shield, and for a unit of each arriving r^n cos hθ."""
        (along, across), (radial, s) = self._angular_parts(), self._radial_parts()
        angular = self._along * _products(along) + self._across * _products(across)
        matrix = jnp.einsum("abhg,abij->higj", angular, _products(radial))
        inner, outer = self._constant(legendre.legvander([-1, 1], self._terms - 1))
        faces = jnp.outer(inner, inner) + jnp.outer(outer, outer)
        matrix += jnp.einsum("hg,ij->higj", jnp.diag(self.orders), faces)

        own = jnp.einsum("aqh,api,p->hi", along, radial, s) * float(np.sqrt(2 / along.shape[1]))
        arriving = 2 * jnp.diag(self.orders)[..., None] * outer[None, None]
        drives = jnp.concatenate([own[None], arriving])
        phi = linear.solve(matrix.reshape(own.size, -1), drives.reshape(len(drives), -1).T)
        return phi.T.reshape(drives.shape)

    def _angular_parts(self) -> tuple[Array, Array]:
        """The factors (2, tilts, H) of ∂φ_h/∂s and φ_h in the gradient, along and across.

        The tilts are scaled so that sums of products over them are exact means, times two.
        """
        count = self._h.size + 1
        theta = (np.arange(count)[:, None] + 0.5) * np.pi / (2 * count)
        outward = self._constant(np.cos(self._h * theta) * np.sqrt(2 / count))
        around = -self.orders[None] * self._constant(np.sin(self._h * theta) * np.sqrt(2 / count))
        cos, sin = self._constant(np.cos(theta)), self._constant(np.sin(theta))
        return jnp.stack([cos * outward, sin * around]), jnp.stack([-sin * outward, cos * around])

    def _radial_parts(self) -> tuple[Array, Array]:
        """Each term's slope and value (2, points, terms), and r, times the weights' roots."""
        x, weights = legendre.leggauss(self._terms + 2)
        values = legendre.legvander(x, self._terms - 1)
        roots = jnp.sqrt(self._constant(weights) * self._depth / 2)
        slopes = self._constant(values) @ self._derivative
        r = jnp.exp(self._constant(x - 1) * self._depth / 2)
        return roots[None, :, None] * jnp.stack([slopes, self._constant(values)]), roots * r

    @property
    def _derivative(self) -> Array:
        """The matrix that takes a series to that of its slope in s."""
        by_x = np.pad(legendre.legder(np.eye(self._terms)), [(0, 1), (0, 0)])
        return self._constant(by_x) * (2 / self._depth)

    @property
    def _weights(self) -> Array:
        shield, n = shield_of(self._design), self.orders
        if shield is None:
            return jnp.eye(1 + n.size, dtype=self._dtype)[0]
        gain = shield.reflection(n) * power(self._design.r_o / shield.R, 2 * n)
        emitted = self._columns.sum(axis=-1).T - jnp.eye(n.size, 1 + n.size, 1, self._dtype)
        return collocation.amplitudes(emitted, -gain, self._applied)

    @property
    def _phi(self) -> Array:
        return jnp.tensordot(self._weights, self._columns, 1)

    @property
    def _leaving(self) -> Array:
        """The d_n (H,) of B* = Σ d_n (r_o / z)^(n+1)."""
        return self.orders * (self._phi.sum(axis=-1) - self._weights[1:]) * self._turns.conj()

    def _bore(self, phi: Array) -> Array:
        """The c_m (H,) at r_i."""
        inner = phi @ self._constant((-1.0) ** np.arange(self._terms))
        return -self.orders * inner * self._turns * (self._design.r_o / self._design.r_i)

    def _within(self, z: Array) -> Array:
        """B* at points (P,) of the magnet."""
        r = jnp.sqrt(norm(z))
        series = _legendre(1 + 2 * log(r) / self._depth, self._terms)
        waves = self._turns[:, None] * whole_power(z / r, self.orders[:, None])
        outward = (self._phi @ self._derivative.T @ series * waves.real).sum(axis=0)
        around = -self.orders @ (self._phi @ series * waves.imag)
        H = -lax.complex(outward, around) / r * waves[0].conj()  # along and across the easy axis
        B = lax.complex(1 + self._along * H.real, self._across * H.imag)
        return (B * waves[0] * z / r).conj()

    def _constant(self, values: np.ndarray) -> Array:
        return jnp.asarray(values, self._dtype)


def _products(parts: Array) -> Array:
    return jnp.einsum("api,bpj->abij", parts, parts)


def _legendre(x: Array, terms: int) -> Array:
    """The polynomials (terms, P) at x (P,)."""

    def following(last: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], Array]:
        return (last[1], ((2 * j + 1) * x * last[1] - j * last[0]) / (j + 1)), last[1]

    start = jnp.zeros_like(x), jnp.ones_like(x)
    return lax.scan(following, start, jnp.arange(terms, dtype=x.dtype))[1]
