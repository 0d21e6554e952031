"""The collocation for a ring of M turned copies of one symmetric block, of which one is solved.

Block j differs from the others only in the tilt θ_j = ψ + (k − 1)φ_j of its easy axis against its
radius. So any value on its outline is a Fourier series in the tilt, Re Σ U_h e^(ihθ_j), over odd
*harmonics* h, whatever ψ is. An isotropic block has h = 1 alone. An anisotropic one couples h to
h ± 2, weakly, and the harmonic h makes the orders n ≡ ±h(k − 1) (mod M).

Mirroring the block conjugates U_h. So the real array Re U_h + Im U_h holds all of it; those
*packed* arrays (H, S) are what is solved for. The corners start at the inner one below the x axis.
"""

import math
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from halbax._numerics.elementary import Real, materialised, phase
from halbax._physics.recoil import panels
from halbax._physics.recoil.anisotropy import Permeability, susceptibilities
from halbax._physics.recoil.collocation import Modes, Potentials, potentials
from halbax.formulas import polygon
from halbax.formulas.edge import ArcFlags
from halbax.formulas.selection import remainder

PACKED_REMANENCE = 1 - 1j  # whose rigid u is the packed first harmonic

_Sums = tuple[tuple[Array, ...], Array]


class Harmonics(NamedTuple):
    """The harmonics h = 1, 3, ... that a ring is solved with."""

    size: int
    M: Array
    k: Array

    @classmethod
    def of(cls, mu: Permeability, resolution: int, M: Real, k: Real) -> Self:
        return cls(harmonic_count(mu, resolution), jnp.asarray(M), jnp.asarray(k))

    @property
    def h(self) -> Array:
        return jnp.arange(1, 2 * self.size, 2, dtype=self.k.dtype)

    @property
    def lowest_orders(self) -> Array:
        """The least n > 0 (H, 2) of the families n ≡ −h(k − 1) and n ≡ h(k − 1)."""
        turns = self.h * (self.k - 1)
        return 1 + remainder(jnp.stack([-turns, turns], axis=1) - 1, self.M)

    def families(self, terms: int) -> tuple[Array, Array]:
        """The first orders n (2H, terms) of each family, and whether it is the first with them."""
        lowest = self.lowest_orders.reshape(-1, 1)
        is_new = ~jnp.tril(abs(lowest - lowest.T) < 0.5, -1).any(axis=1, keepdims=True)
        return lowest + jnp.arange(terms, dtype=lowest.dtype)[None] * self.M, is_new

    def indices(self, count: int) -> list[tuple[int, int, int]]:
        """The harmonic, the family and the place in it, of the lowest modes of each family.

        The first harmonic has `count` to a family. The others are weaker, and get fewer.
        """
        return [
            (index, family, nu)
            for index in range(self.size)
            for family in range(2)
            for nu in range(math.ceil(count / 2**index))
        ]

    def modes(self, count: int) -> tuple[Modes, NDArray[np.int64]]:
        """The modes of `indices`, and the index of the harmonic that each one drives."""
        harmonic, family, nu = np.array(self.indices(count), int).reshape(-1, 3).T
        n = self.lowest_orders[harmonic, family] + nu.astype(self.M.dtype) * self.M
        return Modes(n, jnp.asarray(2 * family - 1, n.dtype), self.M), harmonic

    def unpack(self, packed: Array, tilts: Array) -> Array:
        """The values (N, S) on blocks of these `tilts` (N,)."""
        mirrored = _mirrored(packed, -1)
        series = lax.complex(packed + mirrored, packed - mirrored) / 2
        return (phase(tilts[:, None] * self.h[None]) @ series).real


def harmonic_count(mu: Permeability, resolution: int) -> int:
    """Each harmonic is some thirty times weaker than the one before, in sintered magnets."""
    return 1 if mu.across is None else 2 + resolution


def solve_ring(
    corners: Array,
    is_arc: ArcFlags,
    per_edge: int,
    mu: Permeability,
    harmonics: Harmonics,
    modes: tuple[Modes, NDArray[np.int64]],
    max_blocks: int,
) -> Potentials:
    """The packed response (1 + L, H, S) of the block with `corners` (4,), for Br = 1."""
    interaction, own = _seen_by_block(corners, is_arc, per_edge, harmonics, max_blocks)
    images = modes[0].potentials(panels.samples(corners, per_edge, is_arc)[None])
    is_driven = np.append(0, modes[1])[:, None, None] == np.arange(harmonics.size)[:, None]
    drives = jnp.where(is_driven, jnp.concatenate([own[None, None], images]), 0)
    if mu.across is None:
        phi = potentials((mu.along - 1) * interaction[0], drives)
        return Potentials(phi, (1 - mu.along) * phi, None)

    X, conjugation = _between_harmonics(corners, is_arc, per_edge, mu, harmonics.size)
    phi = potentials((interaction @ X).reshape(X.shape[-1], -1), drives)
    return Potentials(phi, -jnp.einsum("hsp,cp->chs", X, phi.reshape(len(phi), -1)), conjugation)


def _seen_by_block(
    corners: Array, is_arc: ArcFlags, per_edge: int, harmonics: Harmonics, max_blocks: int
) -> tuple[Array, Array]:
    """Packed: the matrix (H, S, S) from u on all blocks to φ on one, and the rigid φ (S,)."""
    _, M, k = harmonics
    nodes = panels.place(corners, per_edge, is_arc)
    samples, panel_is_arc = (
        panels.samples(corners, per_edge, is_arc),
        panels.arc_flags(is_arc, per_edge),
    )

    def add_block(sums: _Sums, j: Array) -> _Sums:
        # Block -j mirrors block j, so half the ring will do. Blocks on the axis count half.
        share = jnp.clip((M + 1) / 2 - j, 0, 1) * jnp.where(j == 0, 0.5, 1)
        phi = 2 * np.pi * j / M
        seen_from, weights = samples * phase(-phi), share * phase(harmonics.h * (k - 1) * phi)
        layer = map(materialised, panels.double_layer(seen_from[::2], nodes, panel_is_arc))
        parts = materialised(jnp.stack([weights.real, weights.imag]))[..., None, None]
        own = weights[0] * polygon.potential(seen_from, corners, is_arc)
        layers = tuple(x + parts * y[None, None] for x, y in zip(sums[0], layer, strict=True))
        return layers, sums[1] + own

    def step(sums: _Sums, j: Array) -> tuple[_Sums, None]:
        return lax.cond(2 * j < M + 1, add_block, lambda sums, _: sums, sums, j), None

    dtype, size = nodes.real.dtype, nodes.size
    empty = jnp.zeros((2, harmonics.size, size // 2, size), dtype)
    nothing: _Sums = (empty, empty, empty), jnp.zeros_like(samples)
    (layer, own), _ = lax.scan(step, nothing, jnp.arange(max_blocks // 2 + 1, dtype=dtype))
    real, imag = jax.vmap(jax.vmap(panels.assemble))(layer)
    whole = real + _mirrored(_mirrored(real, 1), 2) + _mirrored(imag, 1) - _mirrored(imag, 2)
    own = panels.fit(own) * jnp.where(max_blocks >= M, 1, jnp.nan)
    own = own + _mirrored(own, 0).conj()
    return whole.mT + jnp.eye(size, dtype=dtype)[None], own.real + own.imag


def _between_harmonics(
    corners: Array, is_arc: ArcFlags, per_edge: int, mu: Permeability, count: int
) -> tuple[Array, Array]:
    """X (H, S, H·S) between packed harmonics, from its values at H tilts; and the conjugation."""
    tilts = (np.arange(count) + 0.5) * np.pi / (2 * count)
    easy_axes = jnp.asarray(np.exp(1j * tilts), corners.dtype)
    X, conjugation = susceptibilities(corners, is_arc, per_edge, mu, easy_axes)
    # At these tilts, unpacking is an orthogonal mix of each packed array and its mirror image.
    angles = np.outer(tilts, np.arange(1, 2 * count, 2))
    mix = np.stack([np.cos(angles) - np.sin(angles), np.cos(angles) + np.sin(angles)])
    mixes = np.einsum("aqh,bqg->hgabq", mix, mix) / (2 * count)
    images = jnp.stack([X, _mirrored(X, 2)])
    images = jnp.stack([images, _mirrored(images, 2)])
    between = jnp.einsum("hgabq,abqst->hsgt", mixes.astype(X.dtype), images)
    return between.reshape(count, X.shape[-1], -1), conjugation


def _mirrored(values: Array, axis: int) -> Array:
    """Swap the nodes with their mirror images. That of the first corner is the last corner."""
    size = values.shape[axis]
    return jnp.take(values, (3 * size // 4 - np.arange(size)) % size, axis=axis, mode="clip")
