"""The response of permeable blocks, B = μ·μ₀H + Br, by collocation on `panels`.

With μ₀H = −∇φ, the blocks gain the polarisation ∇u, where u = -(μ − 1)φ. On their
outlines φ is the potential of the rigid magnets, of u itself, and of the shield's image.

The image enters as a few *modes*, the potentials -cas(z^n) / n, where cas(x) = Re x + sign Im x.
The blocks are solved once for their own field and once for each mode, all without a shield. A
shield then only sets the amplitudes of the modes, which is a small system (`amplitudes`).

The modes are centred on the shield, and lengths are in units of the outermost corner's distance
from that centre.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import linear
from halbax._numerics.elementary import Real, phase
from halbax._physics.recoil import panels
from halbax.formulas import polygon
from halbax.formulas.edge import ArcFlags, powers
from halbax.formulas.selection import direct_order, image_order

SYMMETRIC_REMANENCE = 1 - 1j


class Modes(NamedTuple):
    """The orders n (L,) and signs (L,) of the modes, and how many copies of a block emit them."""

    n: Array
    sign: Array
    copies: Real

    def project(self, moments: Array) -> Array:
        """Take moments q_n (L, ...) of one copy to the real strengths of all copies together."""
        return self.copies / 2 * _cas(moments, self.sign)


def all_modes(count: int, dtype: jnp.dtype) -> Modes:
    """Both modes of each order from 1 to `count`, for blocks with no symmetry."""
    n = jnp.arange(1, count + 1, dtype=dtype)
    return Modes(jnp.concatenate([n, n]), _signs(n), 1.0)


def ring_modes(count: int, M: Array, k: Array) -> Modes:
    """The lowest `count` orders n = -(k - 1) and then n = k - 1 (mod M), for n > 0."""
    nu = jnp.arange(count, dtype=M.dtype)
    return Modes(
        1 + jnp.concatenate([image_order(nu, M, k), direct_order(nu, M, k)]), _signs(nu), M
    )


def solve_blocks(
    corners: Array,
    remanence: Array,
    mu: Real,
    per_edge: int,
    modes: Modes,
    present: Array,
    centre: Array | float,
) -> Array:
    """Solve for any straight-edged blocks, `corners` (N, V). Only those `present` (N,) count."""
    nodes, samples = panels.place(corners, per_edge), _samples(corners, per_edge)
    points = samples.ravel()
    z = points[::2]

    def of_block(block: tuple[Array, ...]) -> tuple[Array, Array]:
        its_nodes, its_corners, Br, exists = block
        layer = panels.assemble(panels.double_layer(z, its_nodes))
        own = (Br * polygon.potential(points, its_corners)).real
        return jnp.where(exists, layer, 0), jnp.where(exists, own, 0)

    layers, own = lax.map(jax.checkpoint(of_block), (nodes, corners, remanence, present))
    layers = layers.reshape(z.size, z.size).T
    # A constant u is no polarisation at all. That fixes the term u(z) on either side of a face.
    interaction = layers - jnp.diag(layers.sum(axis=1))
    own = panels.fit(own.sum(axis=0).reshape(samples.shape)).ravel()
    return jnp.where(present[:, None], _respond(samples - centre, interaction, own, mu, modes), 0)


def solve_ring(
    corners: Array,
    is_arc: ArcFlags,
    k: Array,
    mu: Real,
    per_edge: int,
    modes: Modes,
    max_blocks: int,
) -> Array:
    """Solve for a ring of M = `modes.copies` turned copies of one block, with Br = 1.

    `corners` (4,) start at the inner corner below the x axis, about which the block is symmetric.
    On block j, u = Re(e^(iψ + i(k − 1)φ_j) U) with one complex U, and mirroring U conjugates
    it. So the real array Re U + Im U holds all of U; that array is what is solved for, and
    `ring_values` unpacks it. It is also u for the remanence `SYMMETRIC_REMANENCE`.
    """
    M = modes.copies
    nodes, samples = panels.place(corners, per_edge, is_arc), _samples(corners, per_edge, is_arc)
    z = samples[::2]
    panel_is_arc = panels.arc_flags(is_arc, per_edge)

    def add_block(sums: tuple[Array, ...], j: Array) -> tuple[Array, ...]:
        # Block -j mirrors block j, so half the ring will do. Blocks on the axis count half.
        share = jnp.clip((M + 1) / 2 - j, 0, 1) * jnp.where(j == 0, 0.5, 1)
        phi = 2 * np.pi * j / M
        seen_from, weight = samples * phase(-phi), share * phase((k - 1) * phi)
        layer = panels.double_layer(seen_from[::2], nodes, panel_is_arc)
        terms = *layer, polygon.potential(seen_from, corners, is_arc)
        return tuple(total + weight * term for total, term in zip(sums, terms, strict=True))

    def step(sums: tuple[Array, ...], j: Array) -> tuple[tuple[Array, ...], None]:
        return lax.cond(2 * j < M + 1, add_block, lambda sums, _: sums, sums, j), None

    empty = jnp.zeros((z.size // 2, z.size), z.dtype)
    half_ring = jnp.arange(max_blocks // 2 + 1, dtype=z.real.dtype)
    nothing: tuple[Array, ...] = (empty, empty, empty, jnp.zeros_like(samples))
    (*layer, own), _ = lax.scan(step, nothing, half_ring)
    half = panels.assemble(tuple(layer))
    whole = half + _mirrored(_mirrored(half, 0), 1).conj()
    interaction = (whole.real + _mirrored(whole.imag, 0)).T + jnp.eye(z.size, dtype=z.real.dtype)
    own = panels.fit(own) * jnp.where(max_blocks >= M, 1, jnp.nan)
    own = own + _mirrored(own, 0).conj()
    return _respond(samples[None], interaction, own.real + own.imag, mu, modes)


def ring_values(u: Array, phases: Real) -> Array:
    """Unpack a solution (S,) of `solve_ring` for the blocks of `phases` ψ + (k − 1)φ_j."""
    mirrored = _mirrored(u, 0)
    return (phase(phases)[:, None] * lax.complex(u + mirrored, u - mirrored)).real / 2


def amplitudes(emitted: Array, gain: Array) -> Array:
    """The weights (1 + L,) of a response's columns, in a shield.

    Each column has `emitted` (L, 1 + L) of each mode, and the shield sends back `gain` (L,) of
    that: its reflection over R^(2n).
    """
    returned = gain[:, None] * emitted
    loop = jnp.eye(gain.size, dtype=gain.dtype) - returned[:, 1:]
    return jnp.concatenate([jnp.ones(1, gain.dtype), linear.solve(loop, returned[:, :1])[:, 0]])


def _respond(samples: Array, interaction: Array, own: Array, mu: Real, modes: Modes) -> Array:
    """u (1 + L, N, S): the answer to the magnets' `own` potential, and to a unit of each mode."""
    n = modes.n[:, None, None]
    images = panels.fit(-_cas(powers(samples, n), modes.sign)) * (1 / n)
    drives = jnp.concatenate([own[None], images.reshape(n.size, -1)]).T
    system = jnp.eye(own.size, dtype=own.dtype) + (mu - 1) * interaction
    return (1 - mu) * linear.solve(system, drives).T.reshape(1 + n.size, len(samples), -1)


def _samples(corners: Array, per_edge: int, is_arc: ArcFlags = False) -> Array:
    """The points at which potentials are taken. Every other one is a node."""
    return panels.just_inside(panels.place(corners, per_edge, is_arc, panels.SAMPLES))


def _cas(values: Array, sign: Array) -> Array:
    return values.real + sign.reshape(-1, *[1] * (values.ndim - 1)) * values.imag


def _signs(family: Array) -> Array:
    return jnp.concatenate([-jnp.ones_like(family), jnp.ones_like(family)])


def _mirrored(values: Array, axis: int) -> Array:
    """Swap the nodes with their mirror images. That of the first corner is the last corner."""
    size = values.shape[axis]
    return jnp.take(values, (3 * size // 4 - np.arange(size)) % size, axis=axis, mode="clip")
