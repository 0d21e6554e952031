"""Interval bounds on the field of a rigid endless ring, over a run of radii of its shield.

In an ideal or a linear shield, each term of the field is separable: a constant of the ring, plus a
factor of the ring times a real factor of the shield. That factor is monotonic in R, so over a run
the term stays on the straight line between its two ends. The ring's factors are worked out once.

Everything is elementwise over arrays of rings that broadcast.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import real_shield_of, shield_of
from halbax._magnet.design import Design
from halbax._magnet.values import shape_of, with_values
from halbax._numerics.elementary import Real, norm, power
from halbax._physics.endless import leakage
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.solved import UNITS, Family
from halbax.formulas import selection

_SLACK = 1e-9  # of each part of a term: far above the rounding of either program
_LEADING = 2  # orders of each family that bound an error from below
_TILT_HARMONICS = 3  # of a turning outline, each of which makes a family
_OUTGOING = 4  # orders that are bounded one by one; the rest as one
_SAMPLED = 0.999  # the least share of a cosine's peak that the model's samples catch
_OF_THE_WALL = ("thickness", "mu_shield", "shield_material", "shield_density", "r_stray")

Part = Literal["normal", "skew"]
Factor = Callable[[Design, Array], Real]


class Interval(NamedTuple):
    low: Array
    high: Array


class _Terms(NamedTuple):
    """Terms (along + slope·s) + i·across of a shield's factor s, each turned by its own phase."""

    order: Array
    along: Array
    slope: Array
    across: Array

    @classmethod
    def of(cls, order: Array, fixed: Array, moving: Array) -> Self:
        """Of the complex terms fixed + moving·s."""
        slope = jnp.abs(moving)
        x, y = (part / jnp.where(slope == 0, 1, slope) for part in (moving.real, moving.imag))
        x = jnp.where(slope == 0, 1, x)
        return cls(order, fixed.real * x + fixed.imag * y, slope, fixed.imag * x - fixed.real * y)


@dataclass(frozen=True)
class RingBounds:
    """What a metric's `bounds` may ask. They hold for every R between the two `ends`, in m.

    `over_models` maps a function of one solved ring over an array of them. Ask each question once
    before asking it within a loop, so that the ring's factors stay outside.
    """

    design: Design
    over_models: Callable[[Callable[[EndlessRing], _Terms], Design], _Terms]
    ends: tuple[Real, ...] = ()
    _known: dict[Any, _Terms] = field(default_factory=dict)

    def between(self, one: Real, other: Real) -> Self:
        return replace(self, ends=(one, other))

    def main_field(self) -> Interval:
        terms = self._terms("main", lambda ring: _at(ring, jnp.reshape(ring.main_order, 1)))
        return Interval(*(x[0] for x in self._sizes(terms, _image)))

    def strength(self) -> Interval:
        scale = power(self.design.r_ref, 2 - self.design.k)
        return Interval(*(x * scale for x in self.main_field()))

    def harmonic(self, n: int, part: Part | None = None) -> Interval:
        """Of its size, or of b_n or a_n, in units."""
        return self._in_units(*self._multipole(n, part))

    def signed_strength(self, n: int, part: Part) -> Interval:
        """Of B_n or A_n over r_ref^(n−1)."""
        scale = power(self.design.r_ref, 1.0 - n)
        return Interval(*(x * scale for x in self._multipole(n, part)))

    def error(self, family: Family) -> Interval:
        return self._in_units(*(norm(jnp.moveaxis(x, 0, -1)) for x in self._error_terms(family)))

    def worst_harmonic(self) -> Interval:
        return self._in_units(*(x.max(axis=0) for x in self._error_terms("total")))

    def stray_field(self) -> Interval:
        """The peak of a Fourier series lies between its largest term and the sum of all."""
        low, high = self._sizes(self._terms("outgoing", _outgoing), _passed)
        return Interval(low[:-1].max(axis=0), high.sum(axis=0))

    def wall_flux(self) -> Interval:
        """The peak of its real part is at least the first term less all others."""
        low, high = self._sizes(self._terms("outgoing", _outgoing), _carried)
        return Interval(jnp.maximum(_SAMPLED * low[0] - high[1:].sum(axis=0), 0), high.sum(axis=0))

    def _multipole(self, n: int, part: Part | None) -> Interval:
        def of_ring(ring: EndlessRing) -> _Terms:
            m = jnp.full(1, n - 1, ring.r_ref.dtype)
            if part is None:
                return _at(ring, m)
            direct, image = (-c.imag if part == "normal" else c.real for c in ring.coefficients(m))
            return _Terms(m, direct, image, 0 * m)

        ranges = self._sizes if part is None else self._ranges
        return Interval(*(x[0] for x in ranges(self._terms((n, part), of_ring), _image)))

    def _error_terms(self, family: Family) -> Interval:
        """Their sizes. The low end has only the leading orders, and so costs little."""

        def sizes(orders: Callable[[EndlessRing], Array]) -> Interval:
            terms = self._terms((family, orders), lambda x: _unwanted(x, orders(x), family))
            return self._sizes(terms, _image)

        return Interval(sizes(_leading_orders).low, sizes(EndlessRing.orders).high)

    def _terms(self, key: Any, of_ring: Callable[[EndlessRing], _Terms]) -> _Terms:
        """The factors of the rings, in ideal shields that touch them, with the terms first."""
        if key not in self._known:
            bare = dict.fromkeys(_OF_THE_WALL)
            touched = with_values(self.design, R=self.design.corner_radius, **bare)
            terms = self.over_models(of_ring, touched)
            self._known[key] = jax.tree.map(lambda x: jnp.moveaxis(x, -1, 0), terms)
        return self._known[key]

    def _ranges(self, terms: _Terms, factor: Factor) -> Interval:
        """Of each term's along + slope·s."""

        def of_term(term: _Terms) -> Interval:
            shields = (with_values(self.design, R=R) for R in self.ends)
            one, other = (term.slope * factor(design, term.order) for design in shields)
            slack = _SLACK * (abs(term.along) + abs(term.across))
            low, high = jnp.minimum(one, other), jnp.maximum(one, other)
            return Interval(
                term.along + low - _SLACK * abs(low) - slack,
                term.along + high + _SLACK * abs(high) + slack,
            )

        return jax.vmap(of_term)(terms)

    def _sizes(self, terms: _Terms, factor: Factor) -> Interval:
        """Of each term's modulus."""

        def of_term(across: Array, low: Array, high: Array) -> Interval:
            nearest, farthest = jnp.maximum(jnp.maximum(low, -high), 0), jnp.maximum(-low, high)
            return Interval(
                (1 - _SLACK) * jnp.hypot(nearest, across),
                (1 + _SLACK) * jnp.hypot(farthest, across),
            )

        return jax.vmap(of_term)(terms.across, *self._ranges(terms, factor))

    def _in_units(self, low: Array, high: Array) -> Interval:
        least, most = self.main_field()
        return Interval(
            UNITS * low / jnp.where(low < 0, least, most),
            UNITS * high / jnp.where(high < 0, most, least),
        )


def _at(ring: EndlessRing, m: Array) -> _Terms:
    return _Terms.of(m, *ring.coefficients(m))


def _unwanted(ring: EndlessRing, m: Array, family: Family) -> _Terms:
    """A family's terms at these orders, but for spare slots and the main order."""
    is_unwanted, m = (m >= 0) & (m != ring.main_order), jnp.maximum(m, 0)
    direct, image = ring.coefficients(m)
    return _Terms.of(
        m,
        jnp.where(is_unwanted & (family != "image"), direct, 0),
        jnp.where(is_unwanted & (family != "direct"), image, 0),
    )


def _leading_orders(ring: EndlessRing) -> Array:
    """A few of `orders` that hold most of the error. −1 marks a spare slot."""
    design = ring.unit.design
    M, k, symmetry = design.M, design.k, shape_of(design).tilt_symmetry
    if not symmetry:
        few = replace(ring.discretisation, direct_terms=_LEADING, image_terms=_LEADING)
        return type(ring.unit)(design, few).orders()
    nu = jnp.arange(_LEADING, dtype=ring.r_ref.dtype)
    families = (k + s * symmetry * (k - 1) for s in range(_TILT_HARMONICS))
    m = jnp.concatenate(
        [*(selection.direct_order(nu, M, x) for x in families), selection.image_order(nu, M, k)]
    )
    is_repeated = jnp.tril(m[:, None] == m[None, :], -1).any(axis=1)
    return jnp.where(is_repeated | (m > ring.orders()[-1]), -1, m)


def _outgoing(ring: EndlessRing) -> _Terms:
    """The sizes of the one family that leaves symmetric blocks, at their corners.

    The last is the sum of all further ones, as every factor of the shield falls with the order.
    """
    design = ring.unit.design
    (n,), series = leakage.outgoing(ring.unit, design.corner_radius)
    head, tail = jnp.split(design.Br * jnp.abs(series.c[0]), [_OUTGOING])
    sizes = jnp.append(head, tail.sum())
    return _Terms(n[: _OUTGOING + 1], 0 * sizes, sizes, 0 * sizes)


def _image(design: Design, m: Array) -> Real:
    shield = shield_of(design)
    assert shield is not None
    return shield.reflection(m + 1) * power(design.corner_radius / shield.R, 2 * m + 2)


def _passed(design: Design, n: Array) -> Real:
    """It rises with R for a given r_stray, and falls for one that follows R."""
    shield = shield_of(design)
    assert shield is not None
    return shield.transmission(n) * power(design.corner_radius / design.r_stray, n + 1)


def _carried(design: Design, n: Array) -> Real:
    shield = real_shield_of(design)
    return shield.wall_flux(n) * power(design.corner_radius / shield.R, n + 1)
