"""A sector of the annulus from r_i to r_o, with half-angle α, centred on the x axis.

In polar coordinates the paper's integrals I_m and J_m split into a radial and an angular part.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real, off_zero, shell, sin


@jax.jit
def direct(m: Real, r_i: Real, r_o: Real, alpha: Real) -> Array:
    """(m+1)/2π · I_m·r_i^m: the block's coefficient at the radius r_i, over Br."""
    return (m + 1) / jnp.pi * sin((m + 2) * alpha) / (m + 2) * shell(m, r_i, r_o)


@jax.jit
def image(m: Real, r_i: Real, r_o: Real, alpha: Real) -> Array:
    """(m+1)/2π · J_m·R^m, for a shield that touches the block: R = r_o."""
    m = off_zero(m)
    return (m + 1) / jnp.pi * sin(m * alpha) / m * shell(m + 2, r_i, r_o)


def area(r_i: Real, r_o: Real, alpha: Real) -> Real:
    """The cross-section of one block."""
    return (r_o - r_i) * (r_o + r_i) * alpha
