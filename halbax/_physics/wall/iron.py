"""The iron of a shield of revolution, and the equations of its total potential.

With μ₀H = −∇φ and B = (1 + χ)·μ₀H, Galerkin's method gives S·(φ − φ_s) + K(χ)·φ = 0 at the nodes
of the iron. Here φ_s is the potential of the magnets with no shield, S is the stiffness of all
space as if it were air, and K that of the iron's susceptibility. S acts on each wave alone, and so
does K unless χ varies with θ. Lengths are in units of R, so that slopes of φ are in tesla.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.sparse.linalg import cg

from halbax._errors import InputError
from halbax._numerics import linear, newton
from halbax._numerics.krylov import Status
from halbax._physics.wall.waves import Waves

Law = Callable[[Array], Array]  # χ at the points, from the square of μ₀H there

_TOLERANCE = 1e-6  # of the last Newton step
_ANGLES_PER_ORDER = 3
_FORCING = 0.02  # the residual that a Newton step leaves
_FEW_NODES = 16  # XLA is slow at many products so small
_MOST_PRODUCTS = 100
_TRIED_LENGTHS = np.array([0, 0.02, 0.1, 0.4, 1])  # of a step


class Iron(NamedTuple):
    """Its Q points in the (r, z) plane, and its I shape functions there."""

    waves: Waves
    over_r: Array  # (Q, I): their values over r
    slopes: Array  # (1 or 2, Q, I): along r, and along z
    volume: Array  # (Q,): r·dr·dz

    def gradient(self, phi: Array, angles: int | None = None) -> Array:
        """Of a potential (2, parities, orders, I): along θ, r and z, (2 or 3, Q, places)."""
        around = jnp.stack([-phi[1], phi[0]]) * self.waves.n[None, None, :, None]
        around, phi = (x.reshape(-1, x.shape[-1]).T for x in (around, phi))
        parts = jnp.concatenate([(self.over_r @ around)[None], self.slopes @ phi])
        return parts @ self.waves.synthesis(angles or _ANGLES_PER_ORDER * self.waves.orders)

    def frozen(self, law: Law, phi: Array) -> Law:
        """The χ that it has at this potential, whatever field is then applied."""
        chi = law((self.gradient(phi) ** 2).sum(axis=0))
        return lambda square: chi + 0 * square

    def mean_permeability(self, law: Law, phi: Array) -> Array:
        """The dB/dH that a small change meets: in series along the wall, where the flux runs."""
        square = (self.gradient(phi) ** 2).sum(axis=0)
        chi, change = jax.jvp(law, (square,), (2 * square,))
        weights = self.volume[:, None] * ((1 + chi) ** 2 * square + 1e-30)
        return weights.sum() / (weights / (1 + chi + change)).sum()

    def stiffness(self, chi: Array) -> Array:
        """K (orders, I, I), for a χ (Q,) that does not vary with θ."""
        weights = (self.volume * chi)[:, None]
        around = self.over_r.T @ (weights * self.over_r)
        in_plane = jnp.tensordot(self.slopes, weights[None] * self.slopes, [(0, 1), (0, 1)])
        return in_plane[None] + self.waves.n[:, None, None] ** 2 * around[None]


class SaturatingIron:
    """`newton.Equations` for φ, given the `air`'s S (parities, orders, I, I) and φ_s as `source`.

    The source may follow φ weakly, as that of permeable magnets does.
    """

    def __init__(self, iron: Iron, air: Array, law: Law, source: Callable[[Array], Array]) -> None:
        self._iron, self._air, self._law, self._source = iron, air, law, source
        self.start = jnp.zeros((2, *air.shape[:3]), air.dtype)

    def solve(self) -> tuple[Array, Status]:
        return newton.solve(self, self.start, _TOLERANCE)

    def residual(self, phi: Array) -> Array:
        return self.residual_for(phi, self._source(phi))

    def residual_for(self, phi: Array, source: Array) -> Array:
        flux = self._polarisation(self._iron.gradient(phi))
        return by_wave(self._air, phi - source) + self._charges(flux)

    def inverse(self, phi: Array) -> Callable[[Array], Array]:
        """By conjugate gradients. The mean of dJ/dH around the axis preconditions them."""
        slope = self._iron.gradient(phi)
        square = (slope**2).sum(axis=0)
        chi, change = jax.jvp(self._law, (square,), (jnp.full_like(square, 2),))
        mean = (chi + change * square / 2).mean(axis=1)
        inverses = linear.inverse(self._air + self._iron.stiffness(mean)[None])

        def product(x: Array) -> Array:
            g = self._iron.gradient(x)
            flux = chi[None] * g + slope * (change * (slope * g).sum(axis=0))[None]
            return by_wave(self._air, x) + self._charges(flux)

        def solve(right: Array) -> Array:
            limits = {"tol": _FORCING, "maxiter": _MOST_PRODUCTS}
            return cg(product, right, M=lambda x: by_wave(inverses, x), **limits)[0]

        return solve

    def damped(self, phi: Array, residual: Array, step: Array) -> Array:
        """To the least energy along the step. That is convex, so its slope has one zero."""
        slope, along = self._iron.gradient(phi), self._iron.gradient(step)
        lengths = _TRIED_LENGTHS.astype(phi.dtype)
        flux = jax.vmap(lambda length: self._polarisation(slope + length * along))(lengths)
        of_iron = ((flux - flux[:1]) * self._weighted(along)[None]).sum(axis=(1, 2, 3))
        of_air = jnp.vdot(step, residual) + lengths * jnp.vdot(step, by_wave(self._air, step))
        scale = abs(of_air[0]) + jnp.finfo(phi.dtype).tiny
        return step * jnp.interp(jnp.zeros((), phi.dtype), (of_air + of_iron) / scale, lengths)

    def _polarisation(self, slope: Array) -> Array:
        return self._law((slope**2).sum(axis=0))[None] * slope

    def _weighted(self, values: Array) -> Array:
        return values * (self._iron.volume * (2 / values.shape[-1]))[None, :, None]

    def _charges(self, flux: Array) -> Array:
        return jax.linear_transpose(self._iron.gradient, self.start)(self._weighted(flux))[0]


def by_wave(matrices: Array, amplitudes: Array) -> Array:
    """Apply each wave's symmetric matrix (parities, orders, I, I)."""
    if matrices.shape[-1] < _FEW_NODES:
        return (matrices[None] * amplitudes[..., None, :]).sum(axis=-1)
    return jnp.moveaxis(jnp.moveaxis(amplitudes, 0, 2) @ matrices, 2, 0)


def check(status: Status | None) -> None:
    """Raise if a solve has stalled. That of an impossible magnet has NaN for a residual."""
    status = jax.device_get(status)
    if status and status.residual > 0 and not status.has_converged:
        raise InputError(
            f"The solve of the saturating shield has not converged: its step {status.steps} still "
            f"changes it by {status.residual:.1g} of its size. Give a smoother bh_curve, a thicker "
            "wall or blocks of a lower permeability; or give mu_shield, for a linear wall."
        )
