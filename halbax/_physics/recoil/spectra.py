"""The spectra of magnets with a recoil permeability."""

from abc import abstractmethod
from functools import cached_property

import jax.numpy as jnp
from jax import Array, lax

from halbax._magnet.blocks import Blocks, corners_of, shield_of
from halbax._magnet.design import Design
from halbax._magnet.pairs import as_complex
from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.shield import Shield
from halbax._magnet.values import shape_of
from halbax._physics.recoil.annulus import Annulus
from halbax._physics.recoil.solutions import PermeableBlocks, PermeableRing, RigidBlocks, Solution
from halbax._physics.sources import Magnets
from halbax._physics.spectrum import Spectrum
from halbax.formulas import selection

_MODES_PER_FAMILY = 4


def solve(design: Design, max_blocks: int, modes_per_family: int = _MODES_PER_FAMILY) -> Solution:
    """Solve one design that has blocks, with Br = 1."""
    if design.mu_magnet is None:
        return RigidBlocks(Magnets.of(design, max_blocks), Shield.of(design))
    if isinstance(shape_of(design), SymmetricShape):
        return PermeableRing(design, design.mu_magnet, max_blocks, modes_per_family)
    magnets = Magnets.of(design, max_blocks)
    return PermeableBlocks(magnets, Shield.of(design), design.mu_magnet, design.resolution)


def solve_blocks(blocks: Blocks) -> Solution:
    """Solve any polygons, with their own remanences."""
    magnets = Magnets(corners_of(blocks), as_complex(blocks.remanence), len(blocks.vertices))
    if blocks.mu_magnet is None:
        return RigidBlocks(magnets, shield_of(blocks))
    return PermeableBlocks(magnets, shield_of(blocks), blocks.mu_magnet, blocks.resolution)


def permeable_spectrum(design: Design) -> type["PermeableSpectrum"]:
    """The model for a design with `mu_magnet`."""
    if shape_of(design).is_curved:
        return _ArcSpectrum if "fill" in design.given else _AnnulusSpectrum
    return _SolvedSpectrum if isinstance(shape_of(design), SymmetricShape) else _UnsymmetricSpectrum


class PermeableSpectrum(Spectrum):
    """Permeable blocks make both families of orders, with a shield or without."""

    @abstractmethod
    def outgoing(self, n: Array) -> Array:
        """The d_n of B* = Σ d_n (a / z)^(n+1) beyond the magnets, where a is their radius."""

    def orders(self) -> Array:
        M, k = self.design.M, self.design.k
        if M is None:
            return jnp.reshape(k - 2, 1)
        nu = jnp.arange(self.truncation.direct_terms + 1, dtype=jnp.result_type(M))
        image = jnp.where(selection.families_meet(M, k), -1, selection.image_order(nu, M, k))
        return jnp.concatenate([selection.direct_order(nu, M, k), image])

    @cached_property
    def main_field(self) -> Array:
        _, direct, image = self._terms
        return jnp.abs(direct[0] + image[0])

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """The main order rides in front of the others, so that both compile as one."""
        m = jnp.concatenate([jnp.reshape(self.design.k - 2, 1), self.orders()])
        return m, *self.coefficients(jnp.maximum(m, 0))


class _AnnulusSpectrum(PermeableSpectrum):
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return Annulus(self.design).coefficients(m)

    def outgoing(self, n: Array) -> Array:
        return Annulus(self.design).moments(n, 0.0, self.design.r_o)


class _SolvedSpectrum(PermeableSpectrum):
    rings_at_once = 32
    designs_at_once = 4096

    @cached_property
    def _solution(self) -> Solution:
        assert self.truncation.max_blocks is not None
        return solve(self.design, self.truncation.max_blocks)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return self._solution.coefficients(m, self.design.r_ref)

    def outgoing(self, n: Array) -> Array:
        return self._solution.outgoing(n)


class _ArcSpectrum(_SolvedSpectrum):
    """Arcs of any `fill`. Full ones get exact values, and keep the solve's slope in `fill`."""

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        solved, exact = super().coefficients(m), Annulus(self.design).coefficients(m)
        return self._exact_if_full(solved[0], exact[0]), self._exact_if_full(solved[1], exact[1])

    def outgoing(self, n: Array) -> Array:
        exact = Annulus(self.design).moments(n, 0.0, self.design.r_o)
        return self._exact_if_full(super().outgoing(n), exact)

    def _exact_if_full(self, solved: Array, exact: Array) -> Array:
        with_slope = lax.stop_gradient(exact) + (solved - lax.stop_gradient(solved))
        return jnp.where(self.design.fill == 1, with_slope, solved)


class _UnsymmetricSpectrum(_SolvedSpectrum):
    rings_at_once = 1
    designs_at_once = 16

    def orders(self) -> Array:
        assert self.truncation.max_blocks is not None
        count = self.truncation.max_blocks + self.truncation.orders
        return jnp.arange(count, dtype=jnp.result_type(self.design.r_i))
