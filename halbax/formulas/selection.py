"""The orders that survive the sum over M equal blocks. docs/methods/selection-rule.md derives them.

Turning a block by φ, and its easy axis by kφ, multiplies its direct term by e^(i(k−2−m)φ) and its
image term by e^(−i(k+m)φ). Each sum is M where its phase is one for all blocks, and else zero.
The orders are smooth in a real M, which the optimiser uses.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real


@jax.jit
def direct_order(nu: Real, M: Real, k: Real) -> Array:
    """The ν-th order m ≡ k − 2 (mod M), counted from the lowest, ν = 0."""
    return remainder(k - 2, M) + nu * M


@jax.jit
def image_order(nu: Real, M: Real, k: Real) -> Array:
    """The ν-th order m ≡ −k (mod M), counted from the lowest, ν = 0."""
    return remainder(-k, M) + nu * M


def is_direct_order(m: Real, M: Real, k: Real) -> Array:
    """Whether the ring alone makes the order m."""
    return remainder(m - k + 2, M) == 0


def is_image_order(m: Real, M: Real, k: Real) -> Array:
    """Whether the ring's image makes the order m."""
    return remainder(m + k, M) == 0


def families_meet(M: Real, k: Real) -> Array:
    """Whether the two families hold the same orders, so that the image changes the main field."""
    return is_image_order(k - 2, M, k)


def quotient(n: Real, M: Real) -> Array:
    """floor(n / M) for whole n. The nudge keeps a quotient rounded down from missing by one."""
    return jnp.floor((n + 1e-3) / M)


def remainder(n: Real, M: Real) -> Array:
    """n mod M for whole n. Unlike `jnp.mod` on floats, this vectorises on a CPU."""
    return n - M * quotient(n, M)
