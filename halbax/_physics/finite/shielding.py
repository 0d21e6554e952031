"""What the tube does to the field of known cells: inside it, in its wall, and beyond."""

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
from halbax._physics.finite.waves import Amplitudes, TubeModes
from halbax.formulas import tube

_Map = Callable[[Array], Array]
_Terms = Callable[[Array, Array], Array]  # at x + iy and z, in units of R

_NODES_ACROSS_WALL = 10
_POINTS_AT_ONCE = 32
_TERMS_AT_ONCE = 2**22  # of a mode and a point


def amplitudes_of(
    parts: tuple[Cells, ...], shield: Shield, modes: TubeModes, series: Array | None = None
) -> Amplitudes:
    """Those of the modes that cells send toward a tube."""
    series = waves.radial_series(modes, parts[0].planes) if series is None else series
    scaled = tuple(cells.in_units(shield.R, shield.centre) for cells in parts)
    return waves.emitted(scaled, modes, series)


class Shielded:
    """Modes in a tube. `series` is their `waves.radial_series`, if that is at hand."""

    def __init__(
        self, amplitudes: Amplitudes, shield: Shield, modes: TubeModes, series: Array | None = None
    ) -> None:
        self._sent, self._shield, self._modes, self._series = amplitudes, shield, modes, series
        self._q = modes.q(amplitudes.z)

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

        def part(region: Array, terms: _Terms, safe: float) -> Array:
            return self._where(w, z, angles, region & is_wanted, terms, safe)

        bare, inside = bare.reshape(len(z), turns, 3), norm(w) <= 1
        B = bare + part(inside, self._image(), 0.0)
        if not leaves_tube or self._shield.is_opaque:
            return jnp.where(inside[:, None, None], B, 0).reshape(points.shape)

        # Short waves converge slowly near a corner, so their limit is taken from the bare field.
        mu, wall = self._real.mu, self._wall()
        entering, passed = tube.limits(mu)
        beyond = norm(w) > self._outer**2
        within = ~inside & ~beyond
        in_wall = entering * bare + part(within, self._returning(wall), 1.0)
        # One loop for both regions compiles faster than two.
        factors = jnp.stack([wall.entering - entering, wall.passed - passed])
        of_wall, of_outside = lax.map(
            lambda pair: part(pair[0], self._outgoing(pair[1]), 1.0),
            (jnp.stack([within, beyond]), factors),
        )
        in_wall, outside = in_wall + of_wall, passed * bare + of_outside
        elsewhere = jnp.where(beyond[:, None, None], outside, mu * in_wall)
        return jnp.where(inside[:, None, None], B, elsewhere).reshape(points.shape)

    def image_on_circles(self, r: Array, z: Array, angles: Array) -> Array:
        """The tube's share (P, angles, 3) of B on the circles (r, z) inside it."""
        R = self._shield.R
        return _field_on_circles(
            self._image()(lax.complex(r / R, jnp.zeros_like(r)), z / R), angles
        )

    def along_wall(self, z: Array, angles: Array) -> Array:
        """The mean of (Bθ, Bz) across the wall, (P, angles, 2)."""
        q, orders, outer = self._q, self._modes.orders, self._outer
        u, weights = (table.astype(q.dtype) for table in gauss(_NODES_ACROSS_WALL))
        r, weights = 1 + (outer - 1) * u**2, 2 * u * weights  # short waves stay near the inner face
        falling = bessel.decaying(r, q, orders + 1)
        rising = bessel.growing((r / outer) ** 2, q * outer, orders + 1)
        rising *= waves.powers(r / outer, orders + 1)[..., None]
        wall = self._wall()
        columns = sum(
            self._columns(x, ladder) * (weights @ table)[:, None, None]
            for x, ladder, table in (
                (wall.entering, bessel.ladder_of_k(q, orders), falling),
                (wall.returning, self._outer_ladder, rising),
            )
        )
        terms = waves.gradient_at(jnp.asarray(columns), self._weights(z / self._shield.R))
        transverse, axial = waves.field_around(terms, angles)
        return self._real.mu * jnp.stack([transverse.imag.T, axial.T], axis=-1)

    def beyond(self, r: Real, z: Array, angles: Array, is_air: bool = False) -> Array:
        """(Br, Bθ, Bz) (P, angles, 3) at the radius r outside. `is_air` leaves the wall out."""
        q, orders = self._q, self._modes.orders
        passed = jnp.ones_like(q[None]) if is_air else self._wall().passed
        radial = bessel.decaying(jnp.asarray(r / self._shield.R), q, orders + 1)
        columns = self._columns(passed, bessel.ladder_of_k(q, orders)) * radial[:, None, None]
        terms = waves.gradient_at(columns, self._weights(z / self._shield.R))
        return vectors(*(x.T for x in waves.field_around(terms, angles)))

    def _where(
        self,
        w: Array,
        z: Array,
        angles: Array,
        wanted: Array,
        terms: _Terms,
        safe: float,
    ) -> Array:
        """The field (P, angles, 3) of `terms`, with no work for chunks where it is not wanted."""

        def field(w: Array, z: Array) -> Array:
            return _field_on_circles(terms(w, z), angles)

        arrays = jnp.where(wanted, w, safe), z
        at_once = min(_POINTS_AT_ONCE, _TERMS_AT_ONCE // self._modes.size)
        if len(z) <= at_once:
            return field(*arrays)
        order = jnp.argsort(wanted)
        values = chunks.mapped(field, tuple(x[order] for x in arrays), at_once, wanted[order])
        return jnp.zeros_like(values).at[order].set(values, unique_indices=True)

    def _image(self) -> _Terms:
        q, modes = self._q, self._modes
        series = waves.radial_series(modes, q) if self._series is None else self._series

        def radial(w: Array) -> Array:
            return jnp.einsum("jp,njq->npq", waves.radial_basis(norm(w), modes), series[:-1])

        reflected = self._shield.reflected(q, modes.orders)
        return self._terms(reflected, bessel.ladder_of_i(q, modes.orders), radial, lambda w: w)

    def _returning(self, wall: tube.Response) -> _Terms:
        outer, count = self._outer, self._modes.orders + 1

        def radial(w: Array) -> Array:
            return bessel.growing(norm(w) / outer**2, self._q * outer, count)

        return self._terms(wall.returning, self._outer_ladder, radial, lambda w: w * (1 / outer))

    def _outgoing(self, factor: Array) -> _Terms:
        q, orders = self._q, self._modes.orders

        def radial(w: Array) -> Array:
            return bessel.decaying(jnp.sqrt(norm(w)), q, orders + 1)

        ladder = bessel.ladder_of_k(q, orders)
        return self._terms(factor, ladder, radial, lambda w: w * lax.rsqrt(norm(w)))

    def _terms(self, factor: Array, ladder: Ladder, radial: _Map, base: _Map) -> _Terms:
        """For modes whose radial function is radial(w) times the n-th power of base(w)."""
        columns = self._columns(factor, ladder)

        def terms(w: Array, z: Array) -> Array:
            return waves.with_powers(
                waves.gradient_at(columns, self._weights(z), radial(w)), base(w)
            )

        return terms

    def _columns(self, factor: Array, ladder: Ladder) -> Array:
        return self._sent.times(factor).by_radial_order(self._modes, ladder)

    def _weights(self, z: Array) -> Array:
        return waves.weights_at(z, self._sent.z, self._modes)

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

    def _wall(self) -> tube.Response:
        return self._real.response(self._q, self._modes.orders)


def _field_on_circles(terms: Array, angles: Array) -> Array:
    """B (P, angles, 3) at the places of `terms`, turned by each of the `angles`."""
    transverse, axial = waves.field_around(terms, angles)
    return vectors(transverse.T * phase(angles)[None], axial.T)


def on_circles(r: Array, z: Array, angles: Array) -> Array:
    """The points (P, angles, 3) of the circles (r, z) about the axis."""
    w = r[:, None] * phase(angles)[None]
    return vectors(w, jnp.broadcast_to(z[:, None], w.shape))


def vectors(transverse: Array, axial: Array) -> Array:
    """(..., 3) from x + iy and z."""
    return jnp.stack([transverse.real, transverse.imag, axial], axis=-1)
