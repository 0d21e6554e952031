"""Points of the plane as complex numbers, in forms that vectorise."""

import jax.numpy as jnp
from jax import Array


def norm(z: Array) -> Array:
    """|z|^2."""
    return z.real**2 + z.imag**2


def reciprocal(z: Array) -> Array:
    """1/z, and 0 at z = 0, so that an edge of no length adds nothing."""
    return z.conj() * (1 / jnp.where(z == 0, 1, norm(z)))
