"""Integrals along one edge of a block, from `start` to `end`, in the complex plane.

A block whose polarisation is the gradient of a function u acts as the current du on its outline,
taken counter-clockwise. Inside the block and outside it,

    B*(z) = Bx - i By = (i / 2π) ∮ du / (z - w).

An edge is straight or, where `is_arc` says so, an arc about the origin of less than half a turn.
`is_arc` is a NumPy array or a bool, so that straight edges compile none of the code for arcs.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from halbax._numerics import logarithm
from halbax._numerics.elementary import Real, phase
from halbax._numerics.plane import Split, norm, reciprocal, stretched
from halbax._numerics.ranks import aligned, lifted

ArcFlags = NDArray[np.bool_] | bool
Density = dict[int, Array]  # du/dw on each edge is the sum of density[j]·w^j

FIELD_OF_CURRENT = 0.5j / np.pi


def cauchy_integral(
    z: Array,
    start: Array,
    end: Array,
    is_arc: ArcFlags = False,
    cores: tuple[Array, Array] | None = None,
    stretch: Array | None = None,
) -> Array:
    """The integral of dw / (z - w): log((z - start) / (z - end)), cut along the edge.

    `cores` are squared distances from the two ends within which the logarithm stops growing.
    With a `stretch`, the integral is taken in the `stretched` plane.
    """
    z, start, end, is_arc = aligned(z, start, end, is_arc)
    to_start, to_end = (stretched(Split.of(z) - w, stretch) for w in (start, end))
    from_start, from_end = norm(to_start), norm(to_end)
    if cores is not None:
        from_start, from_end = jnp.maximum(from_start, cores[0]), jnp.maximum(from_end, cores[1])
    turn = to_start * to_end.conj()
    theta = logarithm.angle(turn.imag, turn.real)
    if np.any(is_arc):
        # From inside its circle an arc is always seen to run the same way, even beyond its chord.
        sense = jnp.sign((end * start.conj()).imag)
        beyond_chord = is_arc & (norm(z) < norm(start)) & (sense * theta > 0)
        theta = jnp.where(beyond_chord, theta - 2 * np.pi * sense, theta)
    return lax.complex(logarithm.log_root(from_start / from_end), theta)


def sum_over_edges(weights: Array, values: Array) -> Array:
    """The product of `weights` (N, E) and `values` (N, E, P), in real parts, which run faster."""
    parts = jnp.stack([weights.real, weights.imag]).reshape(2, -1)
    values = values.reshape(weights.size, -1)
    of_real, of_imag = parts @ values.real, parts @ values.imag
    return lax.complex(of_real[0] - of_imag[1], of_real[1] + of_imag[0])


def _log(w: Array) -> Array:
    w = jnp.where(w == 0, float(jnp.finfo(w.dtype).eps) ** 2, w)
    return lax.complex(jnp.log(norm(w)) / 2, jnp.arctan2(w.imag, w.real))


def powers(w: Array, n: Array, radius: Real = 1.0) -> Array:
    """(w / radius)^n, for any real n."""
    log, n, radius = aligned(_log(w), n, radius)
    return jnp.exp(n * (log.real - jnp.log(radius))) * phase(n * log.imag)


def log_ratio(start: Array, end: Array) -> Array:
    """The integral of dw / w."""
    return _log(end * reciprocal(start))


def moments(n: Array, vertices: Array, density: Density, radius: Real) -> Array:
    """q_n = (i / 2π) ∮ w^n du / radius^(n+1) around the outlines (N, E), for each n in (K,).

    Beyond the outlines B* is the sum of q_n (radius / z)^(n+1) over n > 0, and in the bore it is
    minus that sum over n < 0. The densities are (..., N, E), and the result is (K, ...). `radius`
    may differ from order to order, and should keep the powers from overflowing.
    """
    shifts = np.array(list(density), n.dtype)[:, None]
    densities = jnp.stack(list(density.values()), axis=-3)
    shifted = jnp.stack([vertices**j if j >= 0 else reciprocal(vertices) ** -j for j in density])
    jumps = (jnp.roll(densities, 1, axis=-1) - densities) * lifted(shifted, densities)
    radius = jnp.broadcast_to(radius, n.shape).astype(n.dtype)
    at_vertices = powers(vertices, n[:, None, None] + 1, radius[:, None, None])
    regular = jnp.einsum("kne,...jne->...jk", at_vertices, jumps)
    logs = lifted(log_ratio(vertices, jnp.roll(vertices, -1, axis=-1)), densities)
    n, radius, shifts, regular = aligned(n, radius, shifts, regular)
    singular = (densities * logs).sum(axis=(-1, -2))[..., None] * radius**shifts
    exponent = n + (shifts + 1)
    terms = jnp.where(
        exponent == 0, singular, regular * (1 / jnp.where(exponent == 0, 1, exponent))
    )
    return jnp.moveaxis(FIELD_OF_CURRENT * terms.sum(axis=-2), -1, 0)
