"""The main order on the axis: the coefficient of (x + iy)^(n−1) in Bx − iBy, as r → 0.

Each term is a factor of the cross-section times one of the shield and the length. On a grid of
designs, each is then worked out along its own axes alone.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.shield import Shield
from halbax._numerics import bessel
from halbax._numerics.elementary import Real, materialised, phase, power
from halbax._numerics.logarithm import angle
from halbax._numerics.plane import norm
from halbax._numerics.quadrature import FourierRule
from halbax._physics.finite.cells import Cells, edge_nodes
from halbax.formulas import tube

_IMAGE_TERMS = 20  # they fall at least as 4^(−j), from about j = n on
_MOST_IMAGE_TERMS = 48
_UNROLLED_ORDERS = 4


class Sources(NamedTuple):
    """What the order n sees of `Cells`: the sums over their copies, (N, C, Z)."""

    corners: Array
    planes: Array
    J: Array
    conjugate: Array
    axial: Array | None

    @classmethod
    def of(cls, cells: Cells, n: Array) -> "Sources":
        J, conjugate, axial = cells.harmonic(n[None])
        Jz = None if axial is None else axial[0]
        return cls(cells.corners, cells.planes, J[0], conjugate[0], Jz)

    def through_faces(self, of_dw: Array, of_conjugate: Array) -> Array:
        """∮ σ·f dl, given ∮ f dw and ∮ f dw*."""
        return 0.5j * (self.J * of_conjugate - self.conjugate * of_dw)


def direct(sources: Sources, z: Array, n: Array, r_ref: Real, highest: int, nodes: int) -> Array:
    """The coefficient at r_ref of the bare cells, at one z. `highest` is a bound on n.

    A line of charge along z gives its endless value times half the change of the share
    u·Σ_(j<n) c_j (1 − u²)^j between its ends, where u = Δz / distance and c_j = (2j−1)!!/(2j)!!.
    """
    w, dw = (x[None] for x in edge_nodes(sources.corners, nodes))
    rho, h = norm(w), (sources.planes - z).T[:, None, :, None]
    nearness = 1 / jnp.sqrt(rho + h * h)

    def add(state: tuple[Array, Array], j: Array) -> tuple[tuple[Array, Array], None]:
        term = state[0] * (rho * nearness**2 * (1 - 0.5 / j))
        return (jnp.where(j < n, term, state[0]), state[1] + jnp.where(j < n, term, 0)), None

    one, orders = jnp.ones_like(nearness), jnp.arange(1, highest, dtype=n.dtype)
    (last, total), _ = lax.scan(add, (one, one), orders, unroll=_UNROLLED_ORDERS)
    endless = materialised(_power(w, r_ref, -n) * (1 / (4 * np.pi * r_ref)))
    jumps = jax.tree.map(
        lambda x: jnp.moveaxis(jnp.diff(x, prepend=0, append=0), -1, 0)[:, None], sources[2:]
    )
    charges = Sources(*sources[:2], *jumps).through_faces(endless * dw, endless * dw.conj())
    value = _product(charges, h * nearness * total)
    if jumps[2] is not None:
        value += _product(-1j * jumps[2] * endless * w * dw.conj(), last * nearness)
    return value * jnp.where(n > highest, jnp.nan, 1)


def image(
    sources: Sources,
    z: Array,
    n: Array,
    r_ref: Real,
    highest: int,
    nodes: int,
    shield: Shield,
    stacks_terms: bool,
) -> Array:
    """The same for the tube's response, from the power series of I_n(qr)."""
    count = min(_IMAGE_TERMS + highest, _MOST_IMAGE_TERMS)
    j = jnp.arange(count, dtype=n.dtype)
    w, dw = edge_nodes(sources.corners, nodes)
    reach = lax.stop_gradient(jnp.sqrt(norm(sources.corners).max()))
    radial = power(norm(w)[..., None] / reach**2, j[None, None, None])
    turned = materialised(_power(w.conj(), reach, n) * (1 / reach))
    of_ring = [_dot((turned * x)[..., None], radial)[:, :, None] for x in (dw, dw.conj())]
    polarised = jax.tree.map(lambda x: x[..., None], sources)
    of_sine, of_cosine = _kernels((z - sources.planes) / shield.R, n, highest, count, shield)
    terms = [(polarised.through_faces(*of_ring), -jnp.diff(of_sine, axis=1))]
    if polarised.axial is not None:
        fan = (turned * (w.conj() * dw).imag)[..., None]
        areas = _dot(fan, radial) / (n + 2 * j + 2)[None, None]
        terms.append((polarised.axial * areas[:, :, None], jnp.diff(of_cosine, axis=1) / shield.R))

    x, total = (reach / shield.R) ** 2, jnp.zeros((), w.dtype)
    for ring, wall in terms:
        ring = materialised(ring.sum(axis=(0, 1))[None] if len(wall) == 1 else ring.sum(axis=1))
        if stacks_terms:
            total += _product(ring, wall * power(x, j)[None, None])
        else:
            total += lax.complex(*(_horner(part, wall, x).sum() for part in (ring.real, ring.imag)))
    return total * (-n / np.pi**2 * power(x, (n + 1) / 2) * power(r_ref / shield.R, n - 1))


def _kernels(
    delta: Array, n: Array, highest: int, count: int, shield: Shield
) -> tuple[Array, Array]:
    """The integrals (..., count) over q that go with each power of r², for α and for β."""
    rule = FourierRule.graded(0.02, 32 + 3 * highest, 14)
    q, row = jnp.asarray(rule.q, delta.dtype), jnp.round(n).astype(jnp.int32)
    on_axis = bessel.growing(jnp.zeros((), q.dtype), q, highest + 1)
    returned = tube.coupling(q, highest + 1) * shield.reflected(q, highest + 1) * on_axis**2

    def following(term: Array, j: Array) -> tuple[Array, Array]:
        return term * (q * q / (4 * j * (n + j))), term

    table = lax.scan(following, returned[row], jnp.arange(1, count + 1, dtype=q.dtype))[1]
    of_cosine, of_sine = rule.weights(delta)
    return of_sine @ table.T, of_cosine @ table.T


def _power(w: Array, unit: Real, n: Array) -> Array:
    """(w / unit)^n."""
    return power(norm(w) / unit**2, n / 2) * phase(n * angle(w.imag, w.real))


def _product(weights: Array, values: Array) -> Array:
    """The sum of all complex `weights` times real `values`."""
    return lax.complex(*(jnp.stack([weights.real, weights.imag]).reshape(2, -1) @ values.ravel()))


def _dot(weights: Array, values: Array) -> Array:
    """The sum over the first axis of complex `weights` times real `values`."""
    return lax.complex((weights.real * values).sum(axis=0), (weights.imag * values).sum(axis=0))


def _horner(of_ring: Array, of_wall: Array, x: Real) -> Array:
    """Unrolled, so that a grid of rings and walls needs no array of all its terms."""
    total = jnp.zeros((), of_ring.dtype)
    for j in reversed(range(of_ring.shape[-1])):
        total = total * x + of_ring[..., j] * of_wall[..., j]
    return total
