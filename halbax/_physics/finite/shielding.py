"""What the tube does to the field of known cells: inside it, in its wall, and beyond."""

import functools
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from halbax._magnet.shield import RealShield, Shield
from halbax._numerics import bessel, chunks
from halbax._numerics.bessel import Ladder
from halbax._numerics.elementary import Real, phase
from halbax._numerics.plane import norm
from halbax._numerics.quadrature import gauss
from halbax._physics.finite import waves
from halbax._physics.finite.cells import Cells
from halbax._physics.finite.waves import TubeModes
from halbax.formulas import tube

_NODES_ACROSS_WALL = 10
_POINTS_AT_ONCE = 64
_TERMS_AT_ONCE = 2**22  # of a mode and a point


class Shielded:
    """Cells in a tube. The terms of each method are those of `waves.gradient`, in tesla."""

    def __init__(self, parts: tuple[Cells, ...], shield: Shield, modes: TubeModes) -> None:
        self._shield, self._modes = shield, modes
        scaled = tuple(cells.in_units(shield.R, shield.centre) for cells in parts)
        self._waves, self._q = waves.emitted(scaled, modes), modes.q(parts[0].planes)

    def field(
        self,
        points: Array,
        bare: Array,
        leaves_tube: bool,
        turns: int = 1,
        wanted: Array | None = None,
    ) -> Array:
        """B (P, 3), given the `bare` field. With `leaves_tube` false, all points are inside.

        Each run of `turns` points goes round the axis in equal steps, and shares the sum over q.
        """
        x, y, z = points[::turns].T
        w, z = (lax.complex(x, y) - self._shield.centre) * (1 / self._shield.R), z / self._shield.R
        angles = jnp.arange(turns, dtype=z.dtype) * (2 * jnp.pi / turns)
        is_wanted = True if wanted is None else wanted[::turns]

        def part(region: Array, terms: Callable[[Array, Array], Array], safe: float) -> Array:
            return self._where(w, z, angles, region & is_wanted, terms, safe)

        bare, inside = bare.reshape(len(z), turns, 3), norm(w) <= 1
        B = bare + part(inside, self._image, 0.0)
        if not leaves_tube or self._shield.is_opaque:
            return jnp.where(inside[:, None, None], B, 0).reshape(points.shape)

        # Short waves converge slowly near a corner, so their limit is taken from the bare field.
        mu, wall = self._real.mu, self._wall
        entering, passed = tube.limits(mu)
        beyond = norm(w) > self._outer**2
        within = ~inside & ~beyond
        outgoing = functools.partial(self._outgoing, wall.entering - entering)
        in_wall = entering * bare + part(within, outgoing, 1.0) + part(within, self._returning, 1.0)
        outgoing = functools.partial(self._outgoing, wall.passed - passed)
        outside = passed * bare + part(beyond, outgoing, 1.0)
        elsewhere = jnp.where(beyond[:, None, None], outside, mu * in_wall)
        return jnp.where(inside[:, None, None], B, elsewhere).reshape(points.shape)

    def image_on_circles(self, r: Array, z: Array, angles: Array) -> Array:
        """The tube's share (P, angles, 3) of B on the circles (r, z) inside it."""
        R = self._shield.R
        return _on_circles(self._image(r / R + 0j, z / R), angles)

    def along_wall(self, z: Array, angles: Array) -> Array:
        """The mean of (Bθ, Bz) across the wall, (P, angles, 2)."""
        q, orders, outer = self._q, self._modes.orders, self._outer
        u, weights = (table.astype(q.dtype) for table in gauss(_NODES_ACROSS_WALL))
        r, weights = 1 + (outer - 1) * u**2, 2 * u * weights  # short waves stay near the inner face
        falling = bessel.decaying(r, q, orders + 1)
        rising = bessel.growing((r / outer) ** 2, q * outer, orders + 1)
        rising *= waves.powers(r / outer, orders + 1)[..., None]
        z, rule = z / self._shield.R, self._modes.rule
        terms = sum(
            self._waves.times(x).gradient_at(z, rule, ladder, (weights @ table)[:, None])
            for x, ladder, table in (
                (self._wall.entering, bessel.ladder_of_k(q, orders), falling),
                (self._wall.returning, self._outer_ladder, rising),
            )
        )
        transverse, axial = waves.field_around(jnp.asarray(terms), angles)
        return self._real.mu * jnp.stack([transverse.imag.T, axial.T], axis=-1)

    def beyond(self, r: Real, z: Array, angles: Array, is_air: bool = False) -> Array:
        """(Br, Bθ, Bz) (P, angles, 3) at the radius r outside. `is_air` leaves the wall out."""
        passed = jnp.ones_like(self._q[None]) if is_air else self._wall.passed
        w = jnp.reshape(r / self._shield.R + 0j, 1)
        terms = self._outgoing(passed, w, z / self._shield.R)
        return vectors(*(x.T for x in waves.field_around(terms, angles)))

    def _where(
        self,
        w: Array,
        z: Array,
        angles: Array,
        wanted: Array,
        terms: Callable[[Array, Array], Array],
        safe: float,
    ) -> Array:
        """The field (P, angles, 3) of `terms`, with no work for chunks where it is not wanted."""

        def field(w: Array, z: Array) -> Array:
            return _on_circles(terms(w, z), angles)

        arrays = jnp.where(wanted, w, safe), z
        at_once = min(_POINTS_AT_ONCE, _TERMS_AT_ONCE // self._modes.size)
        if len(z) <= at_once:
            return field(*arrays)
        order = jnp.argsort(wanted)
        values = chunks.mapped(field, tuple(x[order] for x in arrays), at_once, wanted[order])
        return jnp.zeros_like(values).at[order].set(values, unique_indices=True)

    def _image(self, w: Array, z: Array) -> Array:
        q, orders = self._q, self._modes.orders
        ladder, table = bessel.ladder_of_i(q, orders), bessel.growing(norm(w), q, orders + 1)
        return self._terms(self._shield.reflected(q, orders), ladder, table, w, z)

    def _returning(self, w: Array, z: Array) -> Array:
        w = w * (1 / self._outer)
        table = bessel.growing(norm(w), self._q * self._outer, self._modes.orders + 1)
        return self._terms(self._wall.returning, self._outer_ladder, table, w, z)

    def _outgoing(self, factor: Array, w: Array, z: Array) -> Array:
        q, orders, r = self._q, self._modes.orders, jnp.sqrt(norm(w))
        ladder, table = bessel.ladder_of_k(q, orders), bessel.decaying(r, q, orders + 1)
        return self._terms(factor, ladder, table, w * (1 / r), z)

    def _terms(self, factor: Array, ladder: Ladder, table: Array, w: Array, z: Array) -> Array:
        terms = self._waves.times(factor).gradient_at(z, self._modes.rule, ladder, table)
        return waves.with_powers(terms, w)

    @property
    def _outer(self) -> Real:
        return self._shield.outer_radius / self._shield.R

    @property
    def _real(self) -> RealShield:
        assert isinstance(self._shield, RealShield)
        return self._shield

    @property
    def _outer_ladder(self) -> Ladder:
        up, down = bessel.ladder_of_i(self._q * self._outer, self._modes.orders)
        return Ladder(up / self._outer, down / self._outer)

    @property
    def _wall(self) -> tube.Response:
        return self._real.response(self._q, self._modes.orders)


def _on_circles(terms: Array, angles: Array) -> Array:
    """B (P, angles, 3) at the places of `terms`, turned by each of the `angles`."""
    transverse, axial = waves.field_around(terms, angles)
    return vectors(transverse.T * phase(angles)[None], axial.T)


def vectors(transverse: Array, axial: Array) -> Array:
    """(..., 3) from x + iy and z."""
    return jnp.stack([transverse.real, transverse.imag, axial], axis=-1)
