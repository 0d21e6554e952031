"""The multipoles of endless rings with a recoil permeability."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, Self

import jax.numpy as jnp
from jax import Array, lax

from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.values import shape_of
from halbax._numerics.elementary import power
from halbax._numerics.peak import Series
from halbax._physics.recoil.anisotropy import Permeability
from halbax._physics.recoil.annulus import Annulus
from halbax._physics.recoil.collocation import Arriving
from halbax._physics.recoil.continuous import AnisotropicAnnulus
from halbax._physics.recoil.ring import Harmonics
from halbax._physics.recoil.solutions import (
    MOST_MODES,
    BlocksSolution,
    PermeableSolution,
    RigidSolution,
    RingSolution,
    Solution,
    Solve,
)
from halbax._physics.solved import ALL_OF_THE_FIELD, Stage
from halbax._physics.sources import Magnets
from halbax._physics.unit_ring import UnitRing

_MODES_PER_FAMILY = 4


def solution_of(ring: UnitRing, modes_per_family: int = _MODES_PER_FAMILY) -> Solution:
    """The solved blocks of a ring that has some."""
    design, max_blocks = ring.design, ring.discretisation.max_blocks
    known = ring.known.get("solves", (None,))[0]
    if design.mu_magnet is None:
        return RigidSolution(Magnets.of(design, max_blocks), shield_of(design))
    mu = Permeability.of(design)
    if isinstance(shape_of(design), SymmetricShape):
        return RingSolution(design, mu, max_blocks, modes_per_family, known)
    magnets = Magnets.of(design, max_blocks)
    return BlocksSolution(magnets, shield_of(design), mu, design.resolution, known)


def annulus_of(design: Design) -> Annulus | AnisotropicAnnulus:
    """A continuous ring, with Br = 1."""
    return AnisotropicAnnulus(design) if design.model.magnets == "anisotropic" else Annulus(design)


def permeable_ring(design: Design) -> type["PermeableRing"]:
    """The model for a design with `mu_magnet`."""
    shape, is_isotropic = shape_of(design), design.model.magnets == "permeable"
    if design.M is None:
        return _IsotropicAnnulusRing if is_isotropic else _AnisotropicAnnulusRing
    if shape.is_curved:
        return _IsotropicAnnulusRing if is_isotropic and "fill" not in design.given else _ArcRing
    return PanelRing if isinstance(shape, SymmetricShape) else _UnsymmetricRing


class SolvedRing(UnitRing):
    """One whose coefficients are costly to compile, so that one call gives all of them."""

    @cached_property
    def main_field(self) -> Array:
        _, direct, image = self.terms
        return jnp.abs(direct[0] + image[0])

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        """The main order stands in front of the others."""
        m = jnp.concatenate([jnp.reshape(self.main_order, 1), self.orders()])
        return m, *self.coefficients(jnp.maximum(m, 0))


class PermeableRing(SolvedRing):
    """Permeable blocks make every family of `Harmonics`, with a shield or without."""

    arriving: Arriving | None = None
    solutions: ClassVar[tuple[str, ...]] = ()  # the costly attributes, which ignore `arriving`

    def in_field(self, arriving: Arriving) -> Self:
        """As `Solution.in_field`."""
        shared = {name: getattr(self, name) for name in self.solutions}
        known = {**self.known, **shared, "arriving": arriving}
        return type(self)(self.design, self.discretisation, known)

    @abstractmethod
    def outgoing(self, n: Array) -> Array:
        """The d_n of B* = Σ d_n (a / z)^(n+1) beyond the magnets, where a is their radius."""

    def leaving(self, terms: int) -> tuple[Array, Series]:
        """The orders n that leave the ring, `terms` to a family, and the series of their d_n."""
        n, is_new = self._families(terms)
        d = jnp.where(is_new, self.outgoing(n.ravel()).reshape(n.shape), 0)
        return n, Series(n, d, self.design.M, max(self.discretisation.counts, default=None))

    def orders(self) -> Array:
        n, is_new = self._families(self.discretisation.direct_terms + 1)
        return jnp.where(is_new, n - 1, -1).ravel()

    def _families(self, terms: int) -> tuple[Array, Array]:
        """The orders n (families, terms), and whether each family differs from the earlier ones."""
        d = self.design
        if d.M is None:
            return jnp.reshape(d.k - 1, (1, 1)), jnp.ones((1, 1), bool)
        return Harmonics.of(Permeability.of(d), d.resolution, d.M, d.k).families(terms)


class _IsotropicAnnulusRing(PermeableRing):
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return Annulus(self.design, self.arriving).coefficients(m)

    def outgoing(self, n: Array) -> Array:
        return Annulus(self.design, self.arriving).moments(n, 0.0, self.design.r_o)


class _AnisotropicAnnulusRing(PermeableRing):
    rings_at_once = 32
    designs_at_once = 4096
    solutions = ("_annulus",)

    @cached_property
    def _annulus(self) -> AnisotropicAnnulus:
        return AnisotropicAnnulus(self.design)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return self._annulus.in_field(self.arriving).coefficients(m)

    def outgoing(self, n: Array) -> Array:
        return self._annulus.in_field(self.arriving).moments(n, 0.0, self.design.r_o)

    def leaving(self, terms: int) -> tuple[Array, Series]:
        """The series runs over the harmonics of the tilt, in place of the orders."""
        h = jnp.arange(1, terms + 1, dtype=jnp.result_type(self.design.r_i))[None]
        n = h * (self.design.k - 1)
        return n, Series(h, self.outgoing(n[0])[None], 1.0)

    def orders(self) -> Array:
        return self._annulus.orders - 1


class PanelRing(PermeableRing):
    stages: ClassVar[Mapping[str, Stage]] = {
        "solves": Stage("the solve", (), ALL_OF_THE_FIELD, is_solve=True, is_of_shield=False),
        "terms": Stage("the multipoles", ("solves",), ("harmonics",)),
    }
    rings_at_once = 32
    designs_at_once = 4096
    solutions: ClassVar[tuple[str, ...]] = ("solution",)

    @cached_property
    def solution(self) -> Solution:
        return solution_of(self)

    @cached_property
    def solves(self) -> tuple[Solve, ...]:
        """With modes enough for any reading."""
        solution = solution_of(self, MOST_MODES)
        assert isinstance(solution, PermeableSolution)
        return (solution.solve,)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return self._at_r_ref(self.solution, m)

    def outgoing(self, n: Array) -> Array:
        return self.solution.in_field(self.arriving).outgoing(n)

    def _at_r_ref(self, solution: Solution, m: Array) -> tuple[Array, Array]:
        """By way of the bore's radius, so that all values of r_ref share the ring's moments."""
        bore = self.design.bore_radius
        direct, image = solution.in_field(self.arriving).coefficients(m, bore)
        decay = power(self.design.r_ref / bore, m)
        return direct * decay, image * decay


class _ArcRing(PanelRing):
    """Arcs of any `fill`. Full isotropic ones have exact values, which correct the solve's."""

    solutions = ("solution", "_isotropic")

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        exact = Annulus(self.design, self.arriving).coefficients(m)
        solved, isotropic = super().coefficients(m), self._at_r_ref(self._isotropic, m)
        direct, image = map(self._corrected_if_full, solved, isotropic, exact)
        return direct, image

    def outgoing(self, n: Array) -> Array:
        exact = Annulus(self.design, self.arriving).moments(n, 0.0, self.design.r_o)
        isotropic = self._isotropic.in_field(self.arriving).outgoing(n)
        return self._corrected_if_full(super().outgoing(n), isotropic, exact)

    @cached_property
    def solves(self) -> tuple[Solve, ...]:
        isotropic = () if self.design.model.magnets == "permeable" else (self._solved(MOST_MODES),)
        return *super().solves, *(solution.solve for solution in isotropic)

    @cached_property
    def _isotropic(self) -> Solution:
        is_isotropic = self.design.model.magnets == "permeable"
        return self.solution if is_isotropic else self._solved(_MODES_PER_FAMILY)

    def _solved(self, modes: int) -> RingSolution:
        """With mu_magnet across the easy axis too."""
        mu, known = Permeability.of(self.design), self.known.get("solves", (None,))[-1]
        blocks = self.discretisation.max_blocks
        return RingSolution(self.design, mu._replace(across=None), blocks, modes, known)

    def _corrected_if_full(self, solved: Array, isotropic: Array, exact: Array) -> Array:
        """The slopes stay those of the solve, which alone has one in `fill`."""
        value = lax.stop_gradient(exact + (solved - isotropic))
        return jnp.where(
            self.design.fill == 1, value + (solved - lax.stop_gradient(solved)), solved
        )


class _UnsymmetricRing(PanelRing):
    rings_at_once = 1
    designs_at_once = 16

    def leaving(self, terms: int) -> tuple[Array, Series]:
        n = every_order(terms, self.discretisation.max_blocks, jnp.result_type(self.design.r_i))
        return n, Series(n, self.outgoing(n[0])[None], 1.0)

    def orders(self) -> Array:
        count = self.discretisation.max_blocks + self.discretisation.orders
        return jnp.arange(count, dtype=jnp.result_type(self.design.r_i))


def every_order(terms: int, blocks: int, dtype: jnp.dtype) -> Array:
    """The orders n (1, count) that leave blocks with no symmetry, for `terms` to a family."""
    return jnp.arange(1, terms // 4 * blocks + 1, dtype=dtype)[None]
