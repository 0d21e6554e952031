"""Integrals along one edge of a block, from `start` to `end`, in the complex plane.

A block whose polarisation is the gradient of a function u acts as the current du on its outline,
taken counter-clockwise. Inside the block and outside it,

    B*(z) = Bx - i By = (i / 2 pi) * integral of du / (z - w).

An edge is straight or, where `is_arc` says so, an arc about the origin of less than half a turn.
`is_arc` is a NumPy array or a bool, so that straight edges compile none of the code for arcs.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import NDArray

from halbax.formulas import logarithm
from halbax.formulas.elementary import phase

ArcFlags = NDArray[np.bool_] | bool

FIELD_OF_CURRENT = 0.5j / np.pi


def norm(z: Array) -> Array:
    """Return |z|^2."""
    return z.real**2 + z.imag**2


def reciprocal(z: Array) -> Array:
    """Return 1/z, and 0 at z = 0, so that an edge of no length adds nothing."""
    return z.conj() * (1 / jnp.where(z == 0, 1, norm(z)))


def cauchy_integral(
    z: Array,
    start: Array,
    end: Array,
    is_arc: ArcFlags = False,
    cores: tuple[Array, Array] | None = None,
) -> Array:
    """Return the integral of dw / (z - w): log((z - start) / (z - end)), cut along the edge.

    `cores` are squared distances from the two ends within which the logarithm stops growing.
    """
    to_start, to_end = z - start, z - end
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
    return lax.complex(logarithm.log(from_start / from_end) / 2, theta)


def _log(w: Array) -> Array:
    w = jnp.where(w == 0, float(jnp.finfo(w.dtype).eps) ** 2, w)
    return lax.complex(logarithm.log(norm(w)) / 2, logarithm.angle(w.imag, w.real))


def powers(w: Array, n: Array) -> Array:
    """Return w^n, for any real n."""
    log = _log(w)
    return jnp.exp(n * log.real) * phase(n * log.imag)


def log_ratio(start: Array, end: Array) -> Array:
    """Return the integral of dw / w."""
    return _log(end * reciprocal(start))


def power_integrals(n: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return the integrals of w^n dw and of w^(n+1) dw, for n of either sign."""
    exponent = n + 1
    at_start, at_end = powers(start, exponent), powers(end, exponent)
    log = log_ratio(start, end)

    def integral(power: Array, difference: Array) -> Array:
        return jnp.where(power == 0, log, difference * (1 / jnp.where(power == 0, 1, power)))

    return (
        integral(exponent, at_end - at_start),
        integral(exponent + 1, at_end * end - at_start * start),
    )
