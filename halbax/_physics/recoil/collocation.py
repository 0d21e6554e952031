"""The response of permeable blocks, B = μ·μ₀H + Br, by collocation on `panels`.

With μ₀H = −∇φ, the blocks gain the polarisation ∇u, where u = -(μ − 1)φ, or the matrix form of
that in `anisotropy`. On their outlines φ is the potential of the rigid magnets, of u itself, and of
the shield's image.

The image enters as a few *modes*, the potentials -cas(z^n) / n, where cas(x) = Re x + sign Im x.
The blocks are solved once for their own field and once for each mode, all without a shield. A
shield then only sets the amplitudes of the modes, which is a small system (`amplitudes`).

The modes are centred on the shield, and lengths are in units of the outermost corner's distance
from that centre.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from halbax._numerics import linear
from halbax._numerics.elementary import Real, power
from halbax._numerics.ranks import lifted
from halbax._physics.recoil import panels
from halbax._physics.recoil.anisotropy import Permeability, susceptibilities
from halbax.formulas import polygon
from halbax.formulas.edge import powers


class Modes(NamedTuple):
    """The orders n (L,) and signs (L,) of the modes, and how many copies of a block emit them."""

    n: Array
    sign: Array
    copies: Real

    def project(self, moments: Array) -> Array:
        """Take moments q_n (L, ...) of one copy to the real strengths of all copies together."""
        return self.copies / 2 * self._cas(moments)

    def potentials(self, samples: Array) -> Array:
        """The nodal values (L, N, S) of a unit of each mode, on blocks with `samples` (N, 2S)."""
        n = self.n[:, None, None]
        return panels.fit(-self._cas(powers(samples, n))) * (1 / n)

    def _cas(self, values: Array) -> Array:
        return values.real + self.sign.reshape(-1, *[1] * (values.ndim - 1)) * values.imag


class Potentials(NamedTuple):
    """φ and u (1 + L, N, S): the answer to the magnets' own potential, and to each mode."""

    phi: Array
    u: Array
    conjugation: Array | None  # of each block, if it is anisotropic


class Arriving(NamedTuple):
    """A field from the wall, as the d_n (K,) at R of which it would be the ideal image."""

    n: Array
    d: Array

    def at(self, n: Array) -> Array:
        """The d_n of these orders; zero for those that it lacks."""
        is_same = abs(n[..., None] - lifted(self.n, n[..., None])) < 0.5
        return jnp.where(is_same, lifted(self.d, is_same), 0).sum(axis=-1)

    def scaled(self, n: Array, radius: Real) -> Array:
        """The same, for an ideal shield of this `radius` in units of R."""
        return self.at(n) * power(radius, n - 1)


def all_modes(count: int, dtype: jnp.dtype) -> Modes:
    """Both modes of each order from 1 to `count`, for blocks with no symmetry."""
    n, sign = jnp.arange(1, count + 1, dtype=dtype), jnp.ones(count, dtype)
    return Modes(jnp.concatenate([n, n]), jnp.concatenate([-sign, sign]), 1.0)


def solve_blocks(
    corners: Array,
    remanence: Array,
    mu: Permeability,
    per_edge: int,
    modes: Modes,
    present: Array,
    centre: Array | float,
) -> Potentials:
    """Solve for any straight-edged blocks, `corners` (N, V). Only those `present` (N,) count."""
    nodes, samples = panels.place(corners, per_edge), panels.samples(corners, per_edge)
    points = samples.ravel()
    z = points[::2]

    def of_block(block: tuple[Array, ...]) -> tuple[Array, Array]:
        its_nodes, its_corners, Br, exists = block
        layer = panels.assemble(panels.double_layer_from_outside(z, its_nodes))
        own = (Br * polygon.potential(points, its_corners)).real
        return jnp.where(exists, layer, 0), jnp.where(exists, own, 0)

    interaction, own = lax.map(jax.checkpoint(of_block), (nodes, corners, remanence, present))
    own = panels.fit(own.sum(axis=0).reshape(samples.shape))
    drives = jnp.concatenate([own[None], modes.potentials(samples - centre)])
    mu = jax.tree.map(lambda value: jnp.broadcast_to(value, present.shape), mu)
    if mu.across is None:
        X = jnp.where(present, mu.along - 1, 0)[:, None]
        phi = potentials((X[..., None] * interaction).reshape(z.size, -1).T, drives)
        return Potentials(phi, -X[None] * phi, None)

    X, conjugation = lax.map(
        lambda block: susceptibilities(block[0], False, per_edge, *block[1:]),
        (corners, mu, remanence[:, None]),
    )
    X = jnp.where(present[:, None, None], X[:, 0], 0)
    phi = potentials(jnp.einsum("nsp,nst->pnt", interaction, X).reshape(z.size, -1), drives)
    return Potentials(phi, -jnp.einsum("nst,cnt->cns", X, phi), conjugation)


def potentials(coupling: Array, drives: Array) -> Array:
    """φ for each of the `drives` (columns, ...), where the blocks take `coupling` @ φ off them."""
    system = jnp.eye(len(coupling), dtype=coupling.dtype) + coupling
    return linear.solve(system, drives.reshape(len(drives), -1).T).T.reshape(drives.shape)


def amplitudes(emitted: Array, gain: Array, arriving: Array | None = None) -> Array:
    """The weights (1 + L,) of a response's columns, in a shield.

    Each column has `emitted` (L, 1 + L) of each mode, and the shield sends back `gain` (L,) of
    that: its reflection over R^(2n). So much of each mode may be `arriving` besides.
    """
    returned = gain[:, None] * emitted
    loop = jnp.eye(gain.size, dtype=gain.dtype) - returned[:, 1:]
    drive = returned[:, :1] if arriving is None else returned[:, :1] + arriving[:, None]
    return jnp.concatenate([jnp.ones(1, gain.dtype), linear.solve(loop, drive)[:, 0]])
