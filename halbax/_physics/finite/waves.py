"""The potential of cells as a sum of the tube's modes, in units of its radius.

Beyond the cells, φ = Σ_n Re e^(inθ) ∫ dq K_n(qr)·I_n(q)·s_n(q, z). The polarisation changes only at
the planes z_a between layers, so s_n = Σ_a α_a·sin q(z − z_a) / q + β_a·cos q(z − z_a). Each plane
is an anchor of Filon's rule, for which no length is too long. Many planes close together are
merged into one anchor.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import bessel, chunks
from halbax._numerics.bessel import Ladder
from halbax._numerics.elementary import cos, phase, sin
from halbax._numerics.plane import norm
from halbax._numerics.quadrature import FourierRule
from halbax._physics.finite.cells import Cells, edge_nodes
from halbax.formulas import tube

TERMS_AT_ONCE = 2**19  # of a mode and a point


class TubeModes(NamedTuple):
    """Which modes are kept. This is static."""

    orders: int
    rule: FourierRule
    edge_nodes: int  # Gauss's, along each edge of a block
    half_span: float | None  # of the planes that `rule` can merge; None keeps each as an anchor

    @property
    def size(self) -> int:
        return self.orders * self.rule.q.size

    def q(self, like: Array) -> Array:
        return jnp.asarray(self.rule.q, like.real.dtype)


class Amplitudes(NamedTuple):
    """The anchors (A,), and their α and β (A, orders, Q)."""

    z: Array
    sine: Array
    cosine: Array

    def times(self, factor: Array) -> "Amplitudes":
        return Amplitudes(self.z, self.sine * factor[None], self.cosine * factor[None])

    def at(self, z: Array, rule: FourierRule) -> tuple[Array, Array]:
        """s_n and its slope along z, (orders, P, Q), times the weights of the integral."""
        of_cosine, of_sine = rule.weights(z[:, None] - self.z[None])
        slope = -(rule.q.astype(z.dtype) ** 2)[None, None] * of_sine
        weights = jnp.stack([jnp.hstack([of_sine, of_cosine]), jnp.hstack([of_cosine, slope])])
        both = jnp.concatenate([self.sine, self.cosine])
        parts = jnp.einsum("kpaq,canq->cknpq", weights, jnp.stack([both.real, both.imag]))
        values = lax.complex(parts[0], parts[1])
        return values[0], values[1]

    def gradient_at(self, z: Array, rule: FourierRule, ladder: Ladder, table: Array) -> Array:
        """The terms (3, orders, P) of `gradient` at points, by one matrix product an order.

        `table` (orders + 1, P or 1, Q) holds the real radial factor of each mode.
        """
        of_cosine, of_sine = rule.weights(z[:, None] - self.z[None])
        weights = jnp.hstack([of_sine, of_cosine])
        s = jnp.concatenate([self.sine, self.cosine])
        slope = jnp.concatenate(
            [-(rule.q.astype(z.dtype) ** 2)[None, None] * self.cosine, self.sine]
        )

        def by_row(x: Array, before: int, after: int) -> Array:
            return jnp.pad(x, [(0, 0), (before, after), (0, 0)])

        rows = by_row(s * ladder.up[None], 1, 0), by_row((s * ladder.down[None])[:, 1:], 0, 2)
        columns = jnp.stack([*rows, by_row(slope, 0, 1)]).transpose(2, 0, 1, 3)
        columns = jnp.hstack([columns.real, columns.imag]).reshape(len(table), 6, -1)

        def of_order(pair: tuple[Array, Array]) -> Array:
            return (pair[0][:, None] * weights).reshape(len(z), -1) @ pair[1].T

        parts = jnp.moveaxis(lax.map(jax.checkpoint(of_order), (table, columns)), -1, 0)
        raised, lowered, level = lax.complex(parts[:3], parts[3:])
        return jnp.stack([raised[1:], jnp.concatenate([raised[1:2], lowered[:-2]]), level[:-1]])


def emitted(parts: tuple[Cells, ...], modes: TubeModes) -> Amplitudes:
    """The waves of these cells, as amplitudes of K_n(qr) / K_n(q)."""
    each = [_emitted(cells, modes) for cells in parts]
    return Amplitudes(*map(jnp.concatenate, zip(*each, strict=True)))


def area_moments(corners: Array, modes: TubeModes, nodes: int) -> Array:
    """The integrals (orders + 1, N, C, Q) of I_n(qr)·e^(inθ) / I_n(q) over each column.

    Stokes' theorem turns each into an integral of the next order along the outline.
    """
    q, count = modes.q(corners), modes.orders + 2

    def of_nodes(dw: Array, w: Array) -> Array:
        table = bessel.growing(norm(w), q, count)[1:]
        steps = (powers(w, count)[1:] * dw.conj()[None])[..., None]
        return lax.complex(*((table * part).sum(axis=1) for part in (steps.real, steps.imag)))

    w, dw = edge_nodes(corners, nodes)
    around = chunks.summed(of_nodes, dw, (w,), TERMS_AT_ONCE // (modes.size * w[0].size))
    return 1j * (bessel.ladder_of_i(q, count - 1).up / q[None] ** 2)[:, None, None] * around


def from_moments(cells: Cells, moments: Array, modes: TubeModes, centre: Array) -> Amplitudes:
    """`emitted`, given the cells' `area_moments`. Merged planes get their anchor at `centre`."""
    q, is_ring = modes.q(moments), len(cells.turns) > 1
    n = jnp.arange(modes.orders if is_ring else 1, dtype=q.dtype)
    up, down = (x[None] / 2 for x in bessel.ladder_of_i(q, modes.orders))
    above, level, below = _neighbours(moments.conj())
    jumps = [None if J is None else jnp.diff(J, prepend=0, append=0) for J in cells.harmonic(n)]

    def gather(jump: Array | None, table: Array, factor: Array | None) -> Array:
        if jump is None:
            return jnp.zeros((1, 1, 1), table.dtype)
        if factor is not None:
            lengthwise = (jump[..., None] * factor[None, :, None]).sum(axis=3)
            return (lengthwise * table).sum(axis=(1, 2))[None]
        output = "anq" if len(cells.planes) == 1 else "banq"
        jump = jnp.broadcast_to(jump, (len(table), *jump.shape[1:]))
        return jnp.einsum(f"nbca,nbcq->{output}", jump, table).reshape(-1, *up.shape[1:])

    def transverse(factor: Array | None = None) -> Array:
        return up * gather(jumps[0], above, factor) + down * gather(jumps[1], below, factor)

    def axial(factor: Array | None = None) -> Array:
        return -gather(jumps[2], level, factor)

    if modes.half_span is None:
        sine = transverse()
        waves = Amplitudes(cells.planes.ravel(), sine, jnp.broadcast_to(axial(), sine.shape))
    else:
        offset, k = (cells.planes - centre)[..., None], q[None, None]
        even, odd = cos(k * offset), sin(k * offset)
        even = jnp.where(abs(offset) > 2 * modes.half_span, jnp.nan, even)
        sine, cosine = transverse(even) + axial(k * odd), axial(even) - transverse(odd / k)
        waves = Amplitudes(centre[None], sine, cosine)
    both_signs = np.where(np.arange(modes.orders), 2, 1).astype(q.dtype)[:, None]
    return waves.times(both_signs / (2 * np.pi**2) * tube.coupling(q, modes.orders))


def gradient(values: tuple[Array, Array], ladder: Ladder, moments: Array) -> Array:
    """The terms (3, orders, N, C, Z) of (∂x + i∂y)φ, (∂x − i∂y)φ and ∂φ/∂z, over each column.

    `values` (orders, N or 1, Z, Q) come from `Amplitudes.at`, and `moments` from `area_moments`.
    """
    (s, slope), (up, down) = values, (x[:, None, None] for x in ladder)
    pairs = zip((s * up, slope, s * down), _neighbours(moments), strict=True)
    raised, level, lowered = (jnp.einsum("nbzq,nbcq->nbcz", *pair) for pair in pairs)
    return jnp.stack([raised, lowered, level])


def with_powers(terms: Array, w: Array) -> Array:
    """Complete the `gradient` of a table that leaves out the factor w^n of each mode."""
    above, level, below = _neighbours(powers(w, terms.shape[1] + 1))
    return terms * jnp.stack([above, below, level])


def field_around(terms: Array, angles: Array) -> tuple[Array, Array]:
    """−∇φ at the places of `terms`, turned by each of `angles`, in the frame that turns along."""
    n = jnp.arange(terms.shape[1], dtype=angles.dtype)
    raised, lowered, axial = (jnp.tensordot(phase(angles[:, None] * n[None]), x, 1) for x in terms)
    return -(raised + lowered.conj()) / 2, -axial.real


def powers(w: Array, count: int) -> Array:
    """w^0 … w^(count − 1), along a new first axis."""
    return lax.scan(lambda power, _: (power * w, power), jnp.ones_like(w), length=count)[1]


def middle(cells: Cells) -> Array:
    return lax.stop_gradient(cells.planes.min() + cells.planes.max()) / 2


def _emitted(cells: Cells, modes: TubeModes) -> Amplitudes:
    columns, centre = cells.corners.shape[1], middle(cells)
    nodes = modes.edge_nodes if columns < 9 else modes.edge_nodes // 2 + 2
    if len(cells.planes) == 1 or modes.half_span is None:
        return from_moments(cells, area_moments(cells.corners, modes, nodes), modes, centre)

    def of_blocks(J: list[Array | None], corners: Array, planes: Array) -> tuple[Array, ...]:
        transverse, axial = (None if x is None else x[None] for x in J)
        assert transverse is not None
        some = Cells(corners, planes, cells.turns, transverse, axial)
        return from_moments(some, area_moments(corners, modes, nodes), modes, centre)[1:]

    J = [None if x is None else x[0] for x in (cells.transverse, cells.axial)]
    at_once = TERMS_AT_ONCE // (modes.size * columns)
    return Amplitudes(centre[None], *chunks.summed(of_blocks, J, cells[:2], at_once))


def _neighbours(table: Array) -> tuple[Array, Array, Array]:
    """The rows n + 1, n and n − 1 of a table with one order to spare."""
    return table[1:], table[:-1], jnp.concatenate([table[1:2].conj(), table[:-2]])
