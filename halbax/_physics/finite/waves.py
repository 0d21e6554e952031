"""The potential of cells as a sum of the tube's modes, in units of its radius.

Beyond the cells, φ = Σ_n Re e^(inθ) ∫ dq K_n(qr)·I_n(q)·s_n(q, z). The polarisation changes only at
the planes z_a between layers, so s_n = Σ_a α_a·sin q(z − z_a) / q + β_a·cos q(z − z_a). Each plane
is an anchor of Filon's rule, for which no length is too long. Many planes close together are
merged into one anchor.

Within the tube, I_n(qr) / r^n is a short Chebyshev series in r². That separates the cells from the
wavenumbers, so that their sums are matrix products, and no Bessel function is taken at a cell.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import bessel, chebyshev, chunks
from halbax._numerics.bessel import Ladder
from halbax._numerics.elementary import phase
from halbax._numerics.plane import norm
from halbax._numerics.quadrature import FourierRule
from halbax._physics.finite.cells import Cells, edge_nodes
from halbax.formulas import tube

TERMS_AT_ONCE = 2**19  # of a mode and a point

_SHIFTS = 2, 0, 1  # the rows of the orders n + 1, n − 1 and n, less n, in a table from −1 on


class TubeModes(NamedTuple):
    """Which modes are kept. This is static."""

    orders: int
    rule: FourierRule
    edge_nodes: int  # Gauss's, along each edge of a block
    half_span: float | None  # of the planes that `rule` can merge; None keeps each as an anchor
    anchors: int  # for merged planes, side by side
    tail: float  # the accuracy that they aim for

    @property
    def size(self) -> int:
        return self.orders * self.rule.q.size * self.anchors

    @property
    def radial_terms(self) -> int:
        """The Chebyshev coefficients of I_0(qr) fall as exp(−2j² / q)."""
        return math.ceil(math.sqrt(-math.log(self.tail) * self.rule.borders[-1] / 2)) + 2

    def q(self, like: Array) -> Array:
        return jnp.asarray(self.rule.q, like.real.dtype)


class Amplitudes(NamedTuple):
    """The anchors (A,), and their α and then their β, (2·A, orders, Q)."""

    z: Array
    values: Array

    def times(self, factor: Array) -> "Amplitudes":
        return Amplitudes(self.z, self.values * factor[None].astype(self.values.dtype))

    def with_slope(self, modes: TubeModes) -> tuple[Array, Array]:
        """The `values` of s_n, and those of its slope along z."""
        sine, cosine = jnp.split(self.values, 2)
        squares = (modes.rule.q**2).astype(sine.dtype)[None, None]
        return self.values, jnp.concatenate([-squares * cosine, sine])

    def by_radial_order(self, modes: TubeModes, ladder: Ladder) -> Array:
        """What multiplies each radial function in `gradient_at`, (orders + 1, 6, 2·A, Q)."""
        s, slope = (jnp.stack([x.real, x.imag]) for x in self.with_slope(modes))

        def moved(x: Array, before: int, after: int) -> Array:
            return jnp.pad(x, [(0, 0), (0, 0), (before, after), (0, 0)])

        up, down = (x[None, None] for x in ladder)
        rows = moved(s * up, 1, 0), moved((s * down)[:, :, 1:], 0, 2), moved(slope, 0, 1)
        return jnp.moveaxis(jnp.stack(rows, axis=1).reshape(6, *rows[0].shape[1:]), 2, 0)


def weights_at(z: Array, anchors: Array, modes: TubeModes) -> Array:
    """Those (P, 2·A, Q) of the integral over q of `Amplitudes.values`, at the heights z."""
    of_cosine, of_sine = modes.rule.weights(z[:, None] - anchors[None])
    return jnp.hstack([of_sine, of_cosine])


def gradient_at(columns: Array, weights: Array, radial: Array | None = None) -> Array:
    """The terms (3, orders, P) of (∂x + i∂y)φ, (∂x − i∂y)φ and ∂φ/∂z at points.

    `columns` are `by_radial_order`, and `radial` (orders + 1, P, Q) is the real radial factor of
    each mode. Points that share one radius have it in their `columns` instead.
    """

    def of_order(pair: tuple[Array, Array]) -> Array:
        return jnp.einsum("paq,caq->cp", pair[0][:, None] * weights, pair[1])

    if radial is None:
        parts = jnp.einsum("ncaq,paq->ncp", columns, weights)
    else:
        parts = lax.map(jax.checkpoint(of_order), (radial, columns))
    raised, lowered, level = jnp.moveaxis(lax.complex(parts[:, :3], parts[:, 3:]), 1, 0)
    return jnp.stack([raised[1:], jnp.concatenate([raised[1:2], lowered[:-2]]), level[:-1]])


def radial_series(modes: TubeModes, like: Array) -> Array:
    """The Chebyshev coefficients (orders + 2, J, Q) of `bessel.growing`, for `radial_basis`."""
    count, q = modes.radial_terms, modes.q(like)
    nodes = chebyshev.nodes(count)
    table = bessel.growing(jnp.asarray((nodes + 1) / 2, q.dtype), q, modes.orders + 2)
    return jnp.einsum("ji,niq->njq", chebyshev.fitting_matrix(count).astype(q.dtype), table)


def radial_basis(r_squared: Array, modes: TubeModes) -> Array:
    """The Chebyshev polynomials of 2r² − 1, along a new first axis."""
    x = 2 * r_squared - 1

    def following(last: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        return (last[1], 2 * x * last[1] - last[0]), last[0]

    return lax.scan(following, (jnp.ones_like(x), x), length=modes.radial_terms)[1]


class Radiator:
    """Takes the polarisation of cells to modes, and modes to the field over their columns.

    The integral of I_n(qr)·e^(inθ) / I_n(q) over a column is its `moments` times a table of q.
    Stokes' theorem turns it into an integral of the next order along the outline. The tables
    (3, orders, J, Q) are for the orders n + 1, n − 1 and n, times the factors of their ladder.
    """

    def __init__(self, modes: TubeModes, series: Array) -> None:
        self._modes, q = modes, modes.q(series)
        ladder = bessel.ladder_of_i(q, modes.orders + 1)
        above, below, level = _neighbours((ladder.up / q[None] ** 2)[:, None] * series[1:])
        self._tables = jnp.stack(
            [above * ladder.up[:-1, None], below * ladder.down[:-1, None], level]
        )
        both_signs = np.where(np.arange(modes.orders), 2, 1).astype(q.dtype)[:, None]
        self._strength = both_signs / (2 * np.pi**2) * tube.coupling(q, modes.orders)

    def moments(self, corners: Array, nodes: int) -> Array:
        """(N, C, orders + 2, J), from the order −1 on, for columns with `corners` (N, C, V)."""
        w, dw = (jnp.moveaxis(x, 0, -1) for x in edge_nodes(corners, nodes))
        steps = powers(w, self._modes.orders + 2)[1:] * (1j * dw.conj())[None]
        around = _with_real("nbce,jbce->bcnj", steps, radial_basis(norm(w), self._modes))
        return jnp.concatenate([around[:, :, 1:2].conj(), around], axis=2)

    def anchors(self, planes: Array, centre: Array) -> Array:
        modes = self._modes
        if modes.half_span is None:
            return planes.ravel()
        places = 2 * np.arange(modes.anchors) + 1 - modes.anchors
        return centre + (modes.half_span * places).astype(centre.dtype)

    def amplitudes(self, cells: Cells, moments: Array, anchors: Array) -> Amplitudes:
        """Those of K_n(qr) / K_n(q), for cells with these `moments`."""
        modes, is_ring = self._modes, len(cells.turns) > 1
        n = jnp.arange(modes.orders if is_ring else 1, dtype=anchors.dtype)
        J, conjugate, axial = cells.harmonic(n)
        parts = jnp.stack([J / 2, conjugate / 2, *([] if axial is None else [-axial])])
        jumps = jnp.diff(parts, prepend=0, append=0)
        given, jumps = ("knbca", _by_row(jumps, 1)) if is_ring else ("kbca", jumps[:, 0])
        planes = "kanj" if len(cells.planes) == 1 else "kbanj"
        sent = jnp.einsum(f"{given},bcnj->{planes}", jumps, moments.conj())
        sent = _by_order(sent.reshape(len(parts), -1, *moments.shape[2:]), 2)
        tables = self._tables[: len(parts)]
        if modes.half_span is None:
            each = _with_real("kpnj,knjq->kpnq", sent, tables)
            values = jnp.concatenate([each[0] + each[1], each[2:].sum(axis=0)])
        else:
            values = self._merged(sent, tables, cells.planes.ravel(), anchors)
        return Amplitudes(anchors, values).times(self._strength)

    def over_columns(
        self, modes: Amplitudes, weights: Array, moments: Array, turns: Array
    ) -> Array:
        """The integral (N, 3, T, C, Z) of the field of returning `modes` over each column.

        `weights` (N or 1, Z, 2·A, Q) are those at the levels.
        """
        values = _with_real("kanq,bzaq->knbzq", jnp.stack(modes.with_slope(self._modes)), weights)
        pairs = zip((values[0], values[0], values[1]), self._tables, strict=True)
        radial = _by_row(jnp.stack([_with_real("nbzq,njq->bznj", *pair) for pair in pairs]), 3)
        radial = jnp.broadcast_to(radial, (3, len(moments), *radial.shape[2:]))
        if len(turns) > 1:
            terms = _by_order(jnp.einsum("kbznj,bcnj->knbcz", radial, moments), 1)
        else:  # with no turn, the orders simply add
            terms = jnp.einsum("kbznj,bcnj->kbcz", radial, moments)[:, None]
        transverse, axial = field_around(terms, turns)
        return jnp.moveaxis(jnp.stack([transverse.real, transverse.imag, axial]), 2, 0)

    def _merged(self, sent: Array, tables: Array, z: Array, anchors: Array) -> Array:
        """Move what the planes at z send, (3 or 2, P, orders, J), each to its nearest anchor."""
        half_span, q = self._modes.half_span, self._modes.q(z)[None]
        assert half_span is not None
        nearest = jnp.argmin(abs(z[:, None] - anchors[None]), axis=1)
        offset = (z - anchors[nearest])[:, None]
        turn = phase(q * offset)
        even, odd = jnp.where(abs(offset) > 2 * half_span, jnp.nan, turn.real), turn.imag
        transverse, axial = jnp.stack([even, -odd / q]), jnp.stack([odd * q, even])
        shifts = jnp.stack([transverse, transverse, axial][: len(sent)])
        parts = jnp.stack([sent.real, sent.imag])
        if len(anchors) == 1:
            summed = jnp.einsum("kpjcn,ktpq->kjcntq", parts.transpose(1, 2, 4, 0, 3), shifts)
            summed *= jnp.moveaxis(tables, 2, 1)[:, :, None, :, None]
            # A product with ones, since XLA's own sum over leading axes is ten times slower.
            values = jnp.moveaxis(jnp.tensordot(jnp.ones(summed.shape[:2], z.dtype), summed), 2, 1)
        else:
            each = jnp.einsum("ckpnj,knjq->kpcnq", parts, tables)[:, :, :, None]
            moved = (each * jnp.moveaxis(shifts, 2, 1)[:, :, None, :, None]).sum(axis=0)
            values = jnp.moveaxis(jax.ops.segment_sum(moved, nearest, len(anchors)), 0, 2)
        return lax.complex(values[0], values[1]).reshape(-1, *values.shape[-2:])


def emitted(parts: tuple[Cells, ...], modes: TubeModes, series: Array) -> Amplitudes:
    """The modes that these cells send out, given their `radial_series`."""
    radiator, centre = Radiator(modes, series), middle(parts[0])
    each = [_emitted(cells, radiator, modes, centre) for cells in parts]
    if modes.half_span is not None:
        return Amplitudes(each[0].z, jnp.asarray(sum(x.values for x in each)))
    sines, cosines = zip(*(jnp.split(x.values, 2) for x in each), strict=True)
    return Amplitudes(jnp.concatenate([x.z for x in each]), jnp.concatenate(sines + cosines))


def with_powers(terms: Array, w: Array) -> Array:
    """Complete the `gradient_at` of a table that leaves out the factor w^n of each mode."""
    return terms * _neighbours(powers(w, terms.shape[1] + 1))


def field_around(terms: Array, angles: Array) -> tuple[Array, Array]:
    """−∇φ at the places of `terms`, turned by each of `angles`, in the frame that turns along."""
    n = jnp.arange(terms.shape[1], dtype=angles.dtype)
    turned = jnp.tensordot(phase(angles[:, None] * n[None]), terms, (1, 1))
    return -(turned[:, 0] + turned[:, 1].conj()) / 2, -turned[:, 2].real


def powers(w: Array, count: int) -> Array:
    """w^0 … w^(count − 1), along a new first axis."""
    return lax.scan(lambda power, _: (power * w, power), jnp.ones_like(w), length=count)[1]


def middle(cells: Cells) -> Array:
    return lax.stop_gradient(cells.planes.min() + cells.planes.max()) / 2


def _emitted(cells: Cells, radiator: Radiator, modes: TubeModes, centre: Array) -> Amplitudes:
    _, columns, vertices = cells.corners.shape
    nodes = modes.edge_nodes if columns < 9 else modes.edge_nodes // 2 + 2
    anchors, shares_planes = radiator.anchors(cells.planes, centre), len(cells.planes) == 1
    if modes.half_span is None and not shares_planes:  # few blocks, with anchors of their own
        return radiator.amplitudes(cells, radiator.moments(cells.corners, nodes), anchors)

    def of_blocks(J: list[Array | None], corners: Array, planes: Array | None) -> Array:
        transverse, axial = (None if x is None else jnp.moveaxis(x, 0, 1) for x in J)
        assert transverse is not None
        some = Cells(
            corners, cells.planes if planes is None else planes, cells.turns, transverse, axial
        )
        return radiator.amplitudes(some, radiator.moments(corners, nodes), anchors).values

    J = [None if x is None else jnp.moveaxis(x, 1, 0) for x in (cells.transverse, cells.axial)]
    width = columns * max(vertices * nodes, modes.radial_terms)
    if modes.anchors > 1:
        width = max(width, 4 * cells.planes.shape[1] * modes.rule.q.size)
    arrays = cells.corners, None if shares_planes else cells.planes
    at_once = 4 * TERMS_AT_ONCE // (modes.orders * width)
    return Amplitudes(anchors, chunks.summed(of_blocks, J, arrays, at_once))


def _neighbours(table: Array) -> Array:
    """The rows n + 1, n − 1 and n of a table with one order to spare, along a new first axis."""
    return jnp.stack([table[1:], jnp.concatenate([table[1:2].conj(), table[:-2]]), table[:-1]])


def _by_row(values: Array, axis: int) -> Array:
    """Move the orders n of `values` (3 or 2, ...) to the rows of `moments` that they meet."""

    def padded(x: Array, shift: int) -> Array:
        return jnp.pad(x, [(shift, 2 - shift) if a == axis - 1 else (0, 0) for a in range(x.ndim)])

    return jnp.stack(list(map(padded, values, _SHIFTS)))


def _by_order(rows: Array, axis: int) -> Array:
    """The reverse of `_by_row`."""
    count = rows.shape[axis] - 2
    return jnp.stack(
        [
            lax.slice_in_dim(x, s, s + count, axis=axis - 1)
            for x, s in zip(rows, _SHIFTS, strict=False)
        ]
    )


def _with_real(subscripts: str, values: Array, real: Array) -> Array:
    """`einsum` of a complex and a real array, in real arithmetic, which is several times faster."""
    parts = jnp.einsum(
        "y" + subscripts.replace("->", "->y"), jnp.stack([values.real, values.imag]), real
    )
    return lax.complex(parts[0], parts[1])
