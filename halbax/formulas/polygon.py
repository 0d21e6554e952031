"""Field, potential and moments of uniformly magnetised blocks, exactly, edge by edge.

Points and remanences are complex numbers. `corners` run counter-clockwise along the last axis, and
edge v leads from corner v to the next. The conventions are those of `edge`, with u = Re(Br* w).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.elementary import Real
from halbax._numerics.plane import norm, reciprocal
from halbax._numerics.ranks import aligned, lifted
from halbax.formulas import edge
from halbax.formulas.edge import FIELD_OF_CURRENT, ArcFlags, Density, cauchy_integral, log_ratio


def field(z: Array, corners: Array, remanence: Array, is_arc: ArcFlags = False) -> Array:
    """B* at the points z (P,) of the blocks with `corners` (N, V) and `remanence` (N,)."""
    start, end = corners[..., None], jnp.roll(corners, -1, axis=-1)[..., None]
    log = cauchy_integral(z, start, end, np.asarray(is_arc)[..., None])
    du = density(corners, remanence, is_arc)
    total = edge.sum_over_edges(du[0], log)
    if np.any(is_arc):
        arcs = np.flatnonzero(is_arc)
        integrals = _inverse_square_integral(z, start[:, arcs], end[:, arcs], log[:, arcs])
        total += edge.sum_over_edges(du[-2][:, arcs], integrals)
    return FIELD_OF_CURRENT * total


def potential(z: Array, corners: Array, is_arc: ArcFlags = False) -> Array:
    """W, the area integral of 1 / (2π (z - w)), for one block with `corners` (V,).

    With remanence Br, the block's μ₀H is −∇Re(Br W). The points z (P,) must not be corners
    nor, where there are arcs, the origin.
    """
    z, start, end = z[None], corners[:, None], jnp.roll(corners, -1)[:, None]
    is_arc = np.asarray(is_arc)[..., None]
    # Stokes turns the area integral into that of (w* - z*) dw / (z - w) along the outline, and on
    # each edge w* is an analytic function of w: the mirror image in that edge.
    chord = end - start
    mirrored = start.conj() + (z - start) * (chord.conj() * reciprocal(chord))
    rest = -chord.conj()
    if is_arc.any():
        inverted = norm(start) * reciprocal(z)
        mirrored = jnp.where(is_arc, inverted, mirrored)
        rest = jnp.where(is_arc, inverted * log_ratio(start, end), rest)
    edges = (mirrored - z.conj()) * cauchy_integral(z, start, end, is_arc) + rest
    return edges.sum(axis=0) * (1 / (4j * np.pi))


def moments(
    n: Array, corners: Array, remanence: Array, is_arc: ArcFlags = False, radius: Real = 1.0
) -> Array:
    """The q_n (K,) of `edge.moments`, of the blocks with `corners` (N, V) and `remanence` (N,)."""
    return edge.moments(n, corners, density(corners, remanence, is_arc), radius)


def density(corners: Array, remanence: Array, is_arc: ArcFlags = False) -> Density:
    """du/dw on each edge."""
    Br, corners = aligned(remanence[..., None], corners)
    chord = jnp.roll(corners, -1, axis=-1) - corners
    straight = (Br.conj() * chord).real * reciprocal(chord)
    if not np.any(is_arc):
        return {0: straight}
    # On an arc, dw* = −r² dw / w².
    curved = jnp.where(is_arc, -Br / 2 * norm(corners), 0)
    return {0: jnp.where(is_arc, Br.conj() / 2, straight), -2: curved}


def _inverse_square_integral(z: Array, start: Array, end: Array, log: Array) -> Array:
    """The integral of dw / (w² (z - w)) along an arc, given `log`, that of dw / (z - w)."""
    z, to_start, to_end = lifted(z, start), reciprocal(start), reciprocal(end)
    # The closed form cancels as 1/z^2 near the axis, where its Taylor series takes over.
    central = norm(z) < norm(start) / 16**2
    small, inverse = jnp.where(central, z, 0), reciprocal(z)
    closed = (to_start - to_end + (log_ratio(start, end) + log) * inverse) * inverse
    series = _log_tail(small * to_end) * to_end**2 - _log_tail(small * to_start) * to_start**2
    return jnp.where(central, series, closed)


def _log_tail(x: Array) -> Array:
    """-(log(1 - x) + x) / x^2, for |x| < 1/16."""
    total = jnp.zeros_like(x)
    for j in range(13, 1, -1):
        total = total * x + 1 / j
    return total
