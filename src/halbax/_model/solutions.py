"""Blocks solved without their shield, ready to be put in any shield.

A solution has one column for the blocks alone and one for each mode of `formulas.recoil`, so a
grid of shields costs one solve. Rigid blocks have only the first column.
"""

from abc import ABC, abstractmethod

import jax.numpy as jnp
from jax import Array

from halbax._errors import InputError
from halbax._model.design import Design
from halbax._model.magnets import Magnets, Shield, arc_flags, ring_corners
from halbax.formulas import panels, polygon, recoil, selection, wall
from halbax.formulas.edge import norm
from halbax.formulas.elementary import Real, phase, power

_PANELS_PER_EDGE = 4  # at resolution 1
_MAX_UNKNOWNS = 10_000  # their matrix takes 0.8 GB
_SHIFTED_ORDERS = 128  # orders of an off-centre shield's image, beyond those that are asked for


class Solution(ABC):
    unit: Real  # the distance of the outermost corner from the shield's centre

    @abstractmethod
    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        """The moments q_n (K, columns) of all blocks, about `centre` and in units of `radius`."""

    @abstractmethod
    def weights(self, shield: Shield | None) -> Array:
        """The weight of each column in this shield."""

    @abstractmethod
    def magnets(self, shield: Shield | None) -> Magnets:
        """The blocks with all that is induced in them."""

    def coefficients(self, m: Array, r_ref: Real, shield: Shield | None) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref. In an off-centre shield, m must be 0, 1, 2, ..."""
        inward = -self.columns(-m - 1, 0.0, r_ref)
        if shield is None:
            return inward[:, 0], jnp.zeros_like(inward[:, 0])
        weights = self.weights(shield)
        if shield.offset is None:
            image = self._image(m, weights, shield) * power(r_ref / shield.R, m)
        else:
            about_shield = self._image(
                jnp.arange(m.size + _SHIFTED_ORDERS, dtype=m.dtype), weights, shield
            )
            image = wall.shifted(about_shield, -shield.offset / shield.R, r_ref / shield.R, m.size)
        return inward[:, 0], image + _weighted(inward[:, 1:], weights[1:])

    def outgoing(self, n: Array, shield: Shield | None) -> Array:
        """The d_n of B* = sum d_n (unit / z)^(n+1), about the axis."""
        return _weighted(self.columns(n, 0.0, self.unit), self.weights(shield))

    def _image(self, m: Array, weights: Array, shield: Shield) -> Array:
        """The image's c_m about the shield's centre, at R."""
        outward = _weighted(self.columns(m + 1, shield.centre, self.unit), weights)
        return outward.conj() * (shield.reflection(m + 1) * power(self.unit / shield.R, m + 2))


class RigidBlocks(Solution):
    def __init__(self, magnets: Magnets, centre: Real) -> None:
        self._magnets = magnets
        self.unit = jnp.sqrt(norm(magnets.corners - centre).max())

    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        return self._magnets.moments(n, centre, radius)[:, None]

    def weights(self, shield: Shield | None) -> Array:
        return jnp.ones(1, jnp.result_type(self.unit))

    def magnets(self, shield: Shield | None) -> Magnets:
        return self._magnets


class _Permeable(Solution):
    _modes: recoil.Modes
    _response: recoil.Response

    def weights(self, shield: Shield | None) -> Array:
        n = self._modes.n
        if shield is None:
            return jnp.zeros(1 + n.size, n.dtype).at[0].set(1)
        gain = shield.reflection(n) * power(self.unit / shield.R, 2 * n)
        return recoil.amplitudes(self._response.emitted, gain)

    def _induced(self, shield: Shield | None) -> Array:
        return self.unit * self._response.u @ self.weights(shield)


class PermeableBlocks(_Permeable):
    """Any straight-edged blocks, all solved at once. `centre` is None if no shield will come."""

    def __init__(self, magnets: Magnets, mu: Real, centre: Real | None, resolution: int) -> None:
        self._magnets, self._per_edge = magnets, _PANELS_PER_EDGE * resolution
        _check_size(magnets.corners.size, 2 * self._per_edge)
        orders = 1 if centre is None else resolution * max(32, 3 * len(magnets.corners))
        centre = 0.0 if centre is None else centre
        self._rigid = RigidBlocks(magnets, centre)
        self.unit = self._rigid.unit
        self._modes = recoil.all_modes(orders, jnp.result_type(self.unit))
        self._response = recoil.solve_blocks(
            magnets.corners / self.unit,
            magnets.remanence,
            mu,
            self._per_edge,
            self._modes,
            magnets.present,
            centre / self.unit,
        )

    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        nodes = panels.place(self._magnets.corners, self._per_edge)
        weights = panels.moment_weights(n, (nodes - centre) / radius)
        weights = jnp.where(self._magnets.present[:, None], weights, 0).reshape(n.size, -1)
        induced = recoil.apply(weights, self._response.u) * (self.unit / radius)
        return induced.at[:, :1].add(self._rigid.columns(n, centre, radius))

    def magnets(self, shield: Shield | None) -> Magnets:
        return self._magnets.with_induced(self._induced(shield))


class PermeableRing(_Permeable):
    """A ring of symmetric blocks, with Br = 1, of which only one is solved for."""

    def __init__(self, design: Design, mu: Real, max_blocks: int, modes_per_family: int) -> None:
        self._design, self._ring, self._max_blocks = design, design._ring, max_blocks
        self._per_edge, self._is_arc = _PANELS_PER_EDGE * design.resolution, arc_flags(design)
        self.unit = design._shape.corner_radius(self._ring)
        self._corners = ring_corners(design, 0) / self.unit
        M, k = jnp.asarray(self._ring.M), jnp.asarray(self._ring.k)
        self._modes = recoil.ring_modes(modes_per_family * design.resolution, M, k)
        self._response = recoil.solve_ring(
            self._corners, self._is_arc, k, mu, self._per_edge, self._modes, max_blocks
        )

    def columns(self, n: Array, centre: Real, radius: Real) -> Array:
        ring, scale = self._ring, self.unit / radius
        nodes = panels.place(self._corners, self._per_edge, self._is_arc)
        remanence = jnp.full(1, recoil.SYMMETRIC_REMANENCE, nodes.dtype)
        rigid = polygon.moments(n, self._corners[None] * scale, remanence, self._is_arc)
        q = recoil.apply(panels.moment_weights(n, nodes * scale), self._response.u) * scale
        q = q.at[:, 0].add(rigid)
        against = jnp.where(is_multiple(n + ring.k - 1, ring.M), phase(ring.psi), 0)
        along = jnp.where(is_multiple(n - ring.k + 1, ring.M), phase(-ring.psi), 0)
        return (
            ring.M / 2 * (against[:, None] * (q.real - q.imag) + along[:, None] * (q.real + q.imag))
        )

    def magnets(self, shield: Shield | None) -> Magnets:
        ring, j = self._ring, jnp.arange(self._max_blocks, dtype=self._modes.n.dtype)
        u = recoil.ring_values(self._induced(shield), ring.easy_axis(j) - ring.azimuth(j))
        return Magnets.of(self._design, self._max_blocks).with_induced(u)


def is_multiple(n: Real, M: Real) -> Array:
    """Whether M divides n, up to the rounding that the optimiser's real M brings."""
    return abs(selection.remainder(n, M)) < 1e-4


def _weighted(columns: Array, weights: Array) -> Array:
    return (columns * weights).sum(axis=1)


def _check_size(edges: int, nodes_per_edge: int) -> None:
    if edges * nodes_per_edge > _MAX_UNKNOWNS:
        raise InputError(
            f"Permeable blocks with {edges} edges need {edges * nodes_per_edge} unknowns at this "
            f"resolution, and the limit is {_MAX_UNKNOWNS}. Use fewer blocks or vertices, a lower "
            "resolution, or rigid magnets."
        )
