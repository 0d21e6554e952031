"""A shell from R to R + t of relative permeability μ. It acts on each order n = m + 1 alone.

With p = (μ−1)/(μ+1) and x = (R/(R+t))^(2n), both factors have the denominator 1 − p²x. It is
written as (1 − p²) + p²(1 − x), which keeps its precision for thin walls of high permeability.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real


@jax.jit
def reflection(n: Real, R: Real, thickness: Real, mu: Real) -> Array:
    """p(1−x) / (1−p²x): the share of an ideal shield's image that a real one makes."""
    p, leak, depth = _wall(n, R, thickness, mu)
    return p * depth / (leak + p**2 * depth)


@jax.jit
def transmission(n: Real, R: Real, thickness: Real, mu: Real) -> Array:
    """(1−p²) / (1−p²x): the share of the outgoing field that passes the wall."""
    p, leak, depth = _wall(n, R, thickness, mu)
    return leak / (leak + p**2 * depth)


def _wall(n: Real, R: Real, thickness: Real, mu: Real) -> tuple[Real, Real, Array]:
    """p, 1 − p² and 1 − x."""
    depth = -jnp.expm1(-2 * n * jnp.log1p(thickness / R))
    return (mu - 1) / (mu + 1), 4 / (mu + 1) * (mu / (mu + 1)), depth
