"""The ring whose easy axis turns continuously (section 3 of the paper).

It makes the order m = k − 2 alone. Its image vanishes, because the image integrand carries
e^(−i(k+m)φ), and k + m is never zero.
"""

import jax
from jax import Array

from halbax._numerics.elementary import Real, power, shell


@jax.jit
def continuous_ring(k: Real, r_i: Real, r_o: Real, r_ref: Real) -> Array:
    """The coefficient of order k − 2 at r_ref, over Br·e^(iψ), with or without a shield."""
    return (k - 1) * shell(k - 2, r_i, r_o) * power(r_ref / r_i, k - 2)
