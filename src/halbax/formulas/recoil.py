"""The response of permeable blocks, B = mu mu_0 H + Br, by collocation on `panels`.

With mu_0 H = -grad phi, the blocks gain the polarisation grad u, where u = -(mu - 1) phi. On their
outlines phi is the potential of the rigid magnets, of u itself, and of the shield's image.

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

from halbax.formulas import panels, polygon
from halbax.formulas.edge import ArcFlags, powers
from halbax.formulas.elementary import Real, phase
from halbax.formulas.selection import direct_order, image_order

SYMMETRIC_REMANENCE = 1 - 1j


class Modes(NamedTuple):
    """The orders n (L,) and signs (L,) of the modes, and how many copies of the blocks emit them."""

    n: Array
    sign: Array
    copies: Real

    def project(self, moments: Array) -> Array:
        """Take moments q_n (L, ...) of one copy to the real strengths of all copies together."""
        return self.copies / 2 * _cas(moments, self.sign)


class Response(NamedTuple):
    """Column 0 answers the magnets' own field, and column 1 + l a unit of mode l."""

    u: Array  # (nodes, 1 + L)
    emitted: Array  # (L, 1 + L): the modes that leave the blocks, those of the remanence included


def all_modes(count: int, dtype: jnp.dtype) -> Modes:
    """Return both modes of each order from 1 to `count`, for blocks with no symmetry."""
    n = jnp.arange(1, count + 1, dtype=dtype)
    return Modes(jnp.concatenate([n, n]), _signs(n), 1.0)


def ring_modes(count: int, M: Array, k: Array) -> Modes:
    """Return the lowest `count` orders n = -(k - 1) and then n = k - 1 (mod M), for n > 0."""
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
) -> Response:
    """Solve for any straight-edged blocks, `corners` (N, V). Only those `present` (N,) count."""
    nodes, samples = panels.place(corners, per_edge), _samples(corners, per_edge)
    z = samples.ravel()[::2]
    layers = jax.vmap(panels.double_layer, (None, 0))(z, nodes)
    layers = jnp.where(present[:, None, None], layers, 0).reshape(z.size, z.size).T
    # A constant u is no polarisation at all. That fixes the term u(z) on either side of a face.
    interaction = layers - jnp.diag(layers.sum(axis=1))
    remanence = jnp.where(present, remanence, 0)
    own = remanence @ jax.vmap(polygon.potential, (None, 0))(samples.ravel(), corners)
    own = panels.fit(own.real.reshape(samples.shape)).ravel()
    weights = jnp.where(present[:, None], panels.moment_weights(modes.n, nodes - centre), 0)
    rigid = polygon.moments(modes.n, corners - centre, remanence)
    return _respond(
        samples - centre, interaction, own, weights.reshape(-1, z.size), rigid, mu, modes
    )


def solve_ring(
    corners: Array,
    is_arc: ArcFlags,
    k: Array,
    mu: Real,
    per_edge: int,
    modes: Modes,
    max_blocks: int,
) -> Response:
    """Solve for a ring of M = `modes.copies` turned copies of one block, with Br = 1.

    `corners` (4,) start at the inner corner below the x axis, about which the block is symmetric.
    On block j, u = Re(e^(i psi + i (k - 1) phi_j) U) with one complex U, and mirroring U conjugates
    it. So the real array Re U + Im U holds all of U; that array is what is solved for, and
    `ring_values` unpacks it. It is also u for the remanence `SYMMETRIC_REMANENCE`.
    """
    M = modes.copies
    nodes, samples = panels.place(corners, per_edge, is_arc), _samples(corners, per_edge, is_arc)
    z, mirror = samples[::2], _mirror(nodes.size)
    panel_is_arc = panels.arc_flags(is_arc, per_edge)

    def add_block(sums: tuple[Array, ...], j: Array) -> tuple[Array, ...]:
        # Block -j mirrors block j, so half the ring will do. Blocks on the axis count half.
        share = jnp.clip((M + 1) / 2 - j, 0, 1) * jnp.where(j == 0, 0.5, 1)
        phi = 2 * np.pi * j / M
        seen_from, weight = samples * phase(-phi), share * phase((k - 1) * phi)
        layer = panels.double_layer(seen_from[::2], nodes, panel_is_arc)
        own = weight * polygon.potential(seen_from, corners, is_arc)
        return sums[0] + weight.real * layer, sums[1] + weight.imag * layer, sums[2] + own

    def step(sums: tuple[Array, ...], j: Array) -> tuple[tuple[Array, ...], None]:
        return lax.cond(2 * j < M + 1, add_block, lambda sums, _: sums, sums, j), None

    empty = jnp.zeros((z.size, z.size), z.real.dtype)
    half_ring = jnp.arange(max_blocks // 2 + 1, dtype=z.real.dtype)
    (even, odd, own), _ = lax.scan(step, (empty, empty, jnp.zeros_like(samples)), half_ring)
    layers = (even + even[mirror][:, mirror] + odd[mirror] - odd[:, mirror]).T
    own = panels.fit(own) * jnp.where(M <= max_blocks, 1, jnp.nan)
    own = own + own[mirror].conj()
    remanence = jnp.full(1, SYMMETRIC_REMANENCE, z.dtype)
    return _respond(
        samples,
        layers + jnp.eye(z.size, dtype=layers.dtype),
        own.real + own.imag,
        panels.moment_weights(modes.n, nodes),
        polygon.moments(modes.n, corners[None], remanence, is_arc),
        mu,
        modes,
    )


def ring_values(u: Array, phases: Array) -> Array:
    """Unpack a solution (S,) of `solve_ring` for the blocks of `phases` psi + (k - 1) phi_j."""
    mirrored = u[_mirror(u.size)]
    return (phase(phases)[:, None] * lax.complex(u + mirrored, u - mirrored)).real / 2


def apply(weights: Array, u: Array) -> Array:
    """Return the product of complex `weights` and a real u, without making u complex."""
    return lax.complex(weights.real @ u, weights.imag @ u)


def amplitudes(emitted: Array, gain: Array) -> Array:
    """Return the weights (1 + L,) of a response's columns, in a shield.

    The shield sends back `gain` (L,) of each mode: its reflection over R^(2n).
    """
    returned = gain[:, None] * emitted
    loop = jnp.eye(gain.size, dtype=gain.dtype) - returned[:, 1:]
    return jnp.concatenate([jnp.ones(1, gain.dtype), jnp.linalg.solve(loop, returned[:, 0])])


def _respond(
    samples: Array,
    interaction: Array,
    own: Array,
    weights: Array,
    rigid: Array,
    mu: Real,
    modes: Modes,
) -> Response:
    n = modes.n.reshape(-1, *[1] * samples.ndim)
    images = panels.fit(-_cas(powers(samples, n), modes.sign) / n)
    drives = jnp.concatenate([own[None], images.reshape(n.size, -1)]).T
    system = jnp.eye(own.size, dtype=own.dtype) + (mu - 1) * interaction
    u = (1 - mu) * jnp.linalg.solve(system, drives)
    return Response(u, (modes.project(weights) @ u).at[:, 0].add(modes.project(rigid)))


def _samples(corners: Array, per_edge: int, is_arc: ArcFlags = False) -> Array:
    """Return the points at which potentials are taken. Every other one is a node."""
    return panels.just_inside(panels.place(corners, per_edge, is_arc, panels.SAMPLES))


def _cas(values: Array, sign: Array) -> Array:
    return values.real + sign.reshape(-1, *[1] * (values.ndim - 1)) * values.imag


def _signs(family: Array) -> Array:
    return jnp.concatenate([-jnp.ones_like(family), jnp.ones_like(family)])


def _mirror(size: int) -> np.ndarray:
    """Return the index of each node's mirror image; that of the first corner is the last corner."""
    return (3 * size // 4 - np.arange(size)) % size
