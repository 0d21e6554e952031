"""Field, potential and moments of uniformly magnetised blocks, exactly, edge by edge.

Points and remanences are complex numbers. `corners` run counter-clockwise along the last axis, and
edge v leads from corner v to the next. The conventions are those of `edge`, with u = Re(Br* w).
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax.formulas.edge import (
    FIELD_OF_CURRENT,
    ArcFlags,
    cauchy_integral,
    log_ratio,
    norm,
    power_integrals,
    reciprocal,
)


def field(z: Array, corners: Array, remanence: Array, is_arc: ArcFlags = False) -> Array:
    """Return B* at the points z (P,) of the blocks with `corners` (N, V) and `remanence` (N,)."""
    start, end, Br = (
        corners[..., None],
        jnp.roll(corners, -1, axis=-1)[..., None],
        remanence[:, None, None],
    )
    is_arc = np.asarray(is_arc)[..., None]
    log = cauchy_integral(z, start, end, is_arc)
    edges = _current_density(start, end, Br) * log
    if is_arc.any():
        arcs = (Br.conj() * log + Br * _conjugate_arc_integral(z, start, end, log)) / 2
        edges = jnp.where(is_arc, arcs, edges)
    return FIELD_OF_CURRENT * edges.reshape(-1, z.size).sum(axis=0)


def potential(z: Array, corners: Array, is_arc: ArcFlags = False) -> Array:
    """Return W, the area integral of 1 / (2 pi (z - w)), for one block with `corners` (V,).

    With remanence Br, the block's mu_0 H is -grad Re(Br W). The points z (P,) must not be corners
    nor, where there are arcs, the origin.
    """
    start, end = corners[:, None], jnp.roll(corners, -1)[:, None]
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


def moments(n: Array, corners: Array, remanence: Array, is_arc: ArcFlags = False) -> Array:
    """Return q_n = (i / 2 pi) * integral of w^n du, summed over the blocks, for each n in (K,).

    Beyond the blocks B* is the sum of q_n z^(-n-1) over n > 0, and in the bore it is minus that
    sum over n < 0. Give the corners in units that keep w^n from overflowing.
    """
    start, end, Br = corners, jnp.roll(corners, -1, axis=-1), remanence[:, None]
    n = n[:, None, None]
    power, _ = power_integrals(n, start, end)
    edges = _current_density(start, end, Br) * power
    if np.any(is_arc):
        lowered, _ = power_integrals(n - 2, start, end)
        edges = jnp.where(is_arc, (Br.conj() * power - Br * norm(start) * lowered) / 2, edges)
    return FIELD_OF_CURRENT * edges.sum(axis=(1, 2))


def _current_density(start: Array, end: Array, Br: Array) -> Array:
    """Return du/dw on a straight edge."""
    return (Br.conj() * (end - start)).real * reciprocal(end - start)


def _conjugate_arc_integral(z: Array, start: Array, end: Array, log: Array) -> Array:
    """Return the integral of dw* / (z - w) along an arc, given `log`, that of dw / (z - w)."""
    radius_squared, to_start, to_end = norm(start), reciprocal(start), reciprocal(end)
    # The closed form cancels as 1/z^2 near the axis, where its Taylor series takes over.
    central = norm(z) < radius_squared / 16**2
    small, inverse = jnp.where(central, z, 0), reciprocal(z)
    closed = (to_start - to_end + (log_ratio(start, end) + log) * inverse) * inverse
    series = _log_tail(small * to_end) * to_end**2 - _log_tail(small * to_start) * to_start**2
    return -radius_squared * jnp.where(central, series, closed)


def _log_tail(x: Array) -> Array:
    """Return -(log(1 - x) + x) / x^2, for |x| < 1/16."""
    total = jnp.zeros_like(x)
    for j in range(13, 1, -1):
        total = total * x + 1 / j
    return total
