"""Blocks solved without their shield, and then put in it.

A solution has one column for the blocks alone and one for each mode of `collocation`, so a
grid of shields costs one solve. Rigid blocks have only the first column.
"""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._errors import InputError
from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._magnet.shield import Shield
from halbax._magnet.values import ring_of, shape_of, with_values
from halbax._numerics.elementary import Real, phase, power
from halbax._numerics.plane import norm
from halbax._physics.recoil import collocation
from halbax._physics.recoil.anisotropy import Interior, Permeability
from halbax._physics.recoil.collocation import Arriving, Modes, Potentials
from halbax._physics.recoil.ring import PACKED_REMANENCE, Harmonics, solve_ring
from halbax._physics.sources import Magnets, arc_flags, ring_corners
from halbax.formulas import selection, wall

MOST_MODES = 16  # to a family: the field near a corner feels more of the image than the bore does
_PANELS_PER_EDGE = 4  # at resolution 1
_MAX_UNKNOWNS = 10_000  # their matrix takes 0.8 GB
_SHIFTED_ORDERS = 128  # orders of an off-centre shield's image, beyond those that are asked for


class Solve(NamedTuple):
    """The costly part of a permeable solution, which does not depend on the shield's size."""

    potentials: Potentials
    emitted: Array | None  # (L, 1 + L): what each column has of each mode; None with no shield


class Solution(ABC):
    """Blocks in a `shield`, or in none. Only `weights` may depend on the shield's size."""

    shield: Shield | None
    unit: Real  # the distance of the outermost corner from the shield's centre
    weights: Array  # of the columns

    @abstractmethod
    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        """The moments q_n (K, columns) of all blocks, about `centre` and in units of `radius`."""

    @abstractmethod
    def magnets(self) -> Magnets:
        """The blocks with all that is induced in them."""

    def in_field(self, arriving: Arriving | None) -> Self:
        """The same blocks, on which this field arrives too. It is no part of their own."""
        return self

    def coefficients(self, m: Array, r_ref: Real) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref. In an off-centre shield, m must be 0, 1, 2, ..."""
        shield = self.shield
        if shield is None:
            direct = -self.columns(-m - 1, 0.0, r_ref)[:, 0]
            return direct, jnp.zeros_like(direct)
        if shield.offset is None:  # one call for both sides compiles much faster than two
            radii = jnp.repeat(jnp.stack([r_ref, self.unit]), m.size)
            inward, outward = jnp.split(
                self.columns(jnp.concatenate([-m - 1, m + 1]), 0.0, radii), 2
            )
            image = self._image(m, outward, shield) * power(r_ref / shield.R, m)
        else:
            more = jnp.arange(m.size + _SHIFTED_ORDERS, dtype=m.dtype)
            inward = self.columns(-m - 1, 0.0, r_ref)
            centred = self._image(more, self.columns(more + 1, shield.offset, self.unit), shield)
            image = wall.shifted(centred, -shield.offset / shield.R, r_ref / shield.R, m.size)
        return -inward[:, 0], image - (inward[:, 1:] * self.weights[None, 1:]).sum(axis=1)

    def outgoing(self, n: Array) -> Array:
        """The d_n of B* = Σ d_n (unit / z)^(n+1), about the shield's centre."""
        return (self.columns(n, _centre(self.shield), self.unit) * self.weights[None]).sum(axis=1)

    def outgoing_at(self, n: Array, radius: Real) -> Array:
        """The same with this radius in place of `unit`."""
        return self.outgoing(n) * power(self.unit / radius, n + 1)

    def _image(self, m: Array, outward: Array, shield: Shield) -> Array:
        """The image's c_m about the shield's centre, at R."""
        returned = shield.reflection(m + 1) * power(self.unit / shield.R, m + 2)
        return (outward * self.weights[None]).sum(axis=1).conj() * returned


class RigidSolution(Solution):
    def __init__(self, magnets: Magnets, shield: Shield | None) -> None:
        self._magnets, self.shield = magnets, shield
        self.unit = jnp.sqrt(norm(magnets.corners - _centre(shield)).max())
        self.weights = jnp.ones(1, self.unit.dtype)

    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        return self._magnets.moments(n, centre, radius)[:, None]

    def magnets(self) -> Magnets:
        return self._magnets


class PermeableSolution(Solution):
    _mu: Permeability
    _modes: Modes
    _response: Potentials
    solve: Solve
    _solved: Magnets  # by column, in units of `unit`: all blocks, or one that stands for all

    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        return self._solved.moments(n, self._scaled(centre), radius / self.unit)

    def in_field(self, arriving: Arriving | None) -> Self:
        if arriving is None or self.shield is None:
            return self
        driven = copy.copy(self)
        driven.weights = self._weights(
            self._strengths(arriving.scaled(self._modes.n, self.unit / self.shield.R))
        )
        return driven

    def _strengths(self, d: Array) -> Array:
        """Those of the modes, for the whole magnet's d_n of their orders."""
        return self._modes.project(d)

    def _weights(self, arriving: Array | None = None) -> Array:
        n = self._modes.n
        if self.shield is None or self.solve.emitted is None:
            return jnp.ones(1, n.dtype)
        gain = self.shield.reflection(n) * power(self.unit / self.shield.R, 2 * n)
        return collocation.amplitudes(self.solve.emitted, gain, arriving)

    def _scaled(self, centre: Real) -> Real:
        """A centre on the axis stays a constant, so that all moments share their densities."""
        return centre if isinstance(centre, float) else centre / self.unit

    def _polarised(self, rigid: Magnets, unpack: Callable[[Array], Array]) -> Magnets:
        """The blocks with all that is induced in them; `unpack` gives the values on each."""
        *columns, conjugation = self._response
        phi, u = (unpack(self.unit * jnp.tensordot(self.weights, x, 1)) for x in columns)
        if conjugation is None:
            return rigid.with_induced(u)
        return rigid.with_induced(u, Interior.of(self._mu, rigid.remanence, conjugation, phi, u))


class BlocksSolution(PermeableSolution):
    """Any straight-edged blocks, all solved at once."""

    def __init__(
        self,
        magnets: Magnets,
        shield: Shield | None,
        mu: Permeability,
        resolution: int,
        known: Solve | None = None,
    ) -> None:
        per_edge = _PANELS_PER_EDGE * resolution
        _check_size(magnets.corners.size, 2 * per_edge)
        self._magnets, self._mu, self.shield = magnets, mu, shield
        self.unit = RigidSolution(magnets, shield).unit
        corners, centre = magnets.corners / self.unit, _centre(shield) / self.unit
        orders = 0 if shield is None else resolution * max(32, 3 * len(corners))
        modes = collocation.all_modes(orders, corners.real.dtype)
        self._response = (
            known.potentials
            if known
            else collocation.solve_blocks(
                corners, magnets.remanence, mu, per_edge, modes, magnets.present, centre
            )
        )
        remanence = jnp.pad(magnets.remanence[None], [(0, modes.n.size), (0, 0)])
        self._solved = replace(magnets, corners=corners, remanence=remanence, u=self._response.u)
        self.solve = known or Solve(self._response, None)
        if shield is not None and not known:
            moments = self.columns(modes.n, shield.centre, self.unit)
            self.solve = Solve(self._response, modes.project(moments))
        self._modes = modes
        self.weights = self._weights()

    def magnets(self) -> Magnets:
        return self._polarised(self._magnets, lambda values: values)


class RingSolution(PermeableSolution):
    """A ring of symmetric blocks, with Br = 1, of which only one is solved for.

    A `known` solve has MOST_MODES to a family, of which this one takes those that it needs.
    """

    def __init__(
        self,
        design: Design,
        mu: Permeability,
        max_blocks: int,
        modes_per_family: int,
        known: Solve | None = None,
    ) -> None:
        self._design, self._ring, self._max_blocks = design, ring_of(design), max_blocks
        self._mu, self.shield = mu, shield_of(design)
        self.unit = jnp.asarray(shape_of(design).corner_radius(self._ring))
        self._harmonics = Harmonics.of(mu, design.resolution, self._ring.M, self._ring.k)
        per_edge, is_arc = _PANELS_PER_EDGE * design.resolution, arc_flags(design)
        corners = ring_corners(design, 0) / self.unit
        count = 0 if self.shield is None else modes_per_family * design.resolution
        modes, harmonic = driven = self._harmonics.modes(count)
        if known and count:
            known = self._with_fewer_modes(known, count)
        self._response = (
            known.potentials
            if known
            else solve_ring(corners, is_arc, per_edge, mu, self._harmonics, driven, max_blocks)
        )
        u = self._response.u[:, :, None]
        remanence = jnp.zeros(u.shape[:-1], corners.dtype).at[0, 0].set(PACKED_REMANENCE)
        self._solved = Magnets(corners[None], remanence, 1, is_arc, u)
        self.solve = known or Solve(self._response, None)
        if count and not known:
            moments = self._solved.moments(modes.n, 0.0, 1.0)[np.arange(harmonic.size), :, harmonic]
            self.solve = Solve(self._response, modes.project(moments))
        self._modes, self._driven = modes, harmonic
        self.weights = self._weights()

    def _strengths(self, d: Array) -> Array:
        """A mode has the phase of its harmonic, and an order drives only the first one that it has.

        That is all of the field if ψ is a multiple of 90°, and else the part in that phase.
        """
        n, sign, _ = self._modes
        is_first = ~jnp.tril(abs(n[:, None] - n[None]) < 0.5, -1).any(axis=1)
        turn = phase(sign * self._harmonics.h[self._driven] * self._ring.easy_axis(0))
        return jnp.where(is_first, (d * turn).real, 0)

    def _with_fewer_modes(self, known: Solve, count: int) -> Solve:
        (phi, u, conjugation), emitted = known
        assert emitted is not None
        every = self._harmonics.indices(MOST_MODES * self._design.resolution)
        rows = np.array([every.index(mode) for mode in self._harmonics.indices(count)])
        columns = np.append(0, 1 + rows)
        return Solve(Potentials(phi[columns], u[columns], conjugation), emitted[rows][:, columns])

    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        ring, h, q = self._ring, self._harmonics.h, super().columns(n, centre, radius)
        turn, turns = phase(h * ring.easy_axis(0)), h[None] * (ring.k - 1)
        against = jnp.where(is_multiple(n[:, None] + turns, ring.M), turn, 0)[:, None]
        along = jnp.where(is_multiple(n[:, None] - turns, ring.M), turn.conj(), 0)[:, None]
        return ring.M / 2 * (against * (q.real - q.imag) + along * (q.real + q.imag)).sum(axis=-1)

    def magnets(self) -> Magnets:
        return self.magnets_at(self._design.psi)

    def magnets_at(self, psi: Real) -> Magnets:
        """The blocks of the ring with this ψ, on which the solve does not depend."""
        design = with_values(self._design, psi=psi)
        ring, j = ring_of(design), jnp.arange(self._max_blocks, dtype=self.weights.dtype)
        tilts = jnp.asarray(ring.easy_axis(j) - ring.azimuth(j))
        rigid = Magnets.of(design, self._max_blocks)
        return self._polarised(rigid, lambda packed: self._harmonics.unpack(packed, tilts))


def is_multiple(n: Real, M: Real) -> Array:
    """Whether M divides n, up to the rounding that the optimiser's real M brings."""
    return abs(selection.remainder(n, M)) < 1e-4


def _centre(shield: Shield | None) -> Real:
    return 0.0 if shield is None else shield.centre


def _check_size(edges: int, nodes_per_edge: int) -> None:
    if edges * nodes_per_edge > _MAX_UNKNOWNS:
        raise InputError(
            f"Permeable blocks with {edges} edges need {edges * nodes_per_edge} unknowns at this "
            f"resolution, and the limit is {_MAX_UNKNOWNS}. Use fewer blocks or vertices, a lower "
            "resolution, or rigid magnets."
        )
