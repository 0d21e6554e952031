"""An endless tube from r = 1 to 1 + t, of relative permeability μ. It acts on each mode alone.

A mode varies as e^(inθ)·cos qz. The magnets send out the potential K_n(qr) / K_n(q), and the rest
follows from matching φ and μ·∂φ/∂r at both faces. All tables are (orders, Q). As q → 0, the
factors become those of `shield`.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics import bessel
from halbax._numerics.elementary import Real


class Response(NamedTuple):
    """The amplitudes of the potential in each region."""

    reflected: Array  # of I_n(qr) / I_n(q), inside the tube
    entering: Array  # of K_n(qr) / K_n(q), in the wall
    returning: Array  # of I_n(qr) / I_n(q(1 + t)), in the wall
    passed: Array  # of K_n(qr) / K_n(q), beyond it


def coupling(q: Array, orders: int) -> Array:
    """I_n(q)·K_n(q), by their Wronskian."""
    return 1 / (bessel.ladder_of_i(q, orders).up - bessel.ladder_of_k(q, orders).up)


@functools.partial(jax.jit, static_argnums=1)
def response(q: Array, orders: int, thickness: Real, mu: Real) -> Response:
    """What a real wall makes of each mode. An ideal one reflects −1."""
    outer = jnp.asarray(1 + thickness)
    faces = jnp.stack([q, q * outer])
    i, k = (ladder(faces, orders) for ladder in (bessel.ladder_of_i, bessel.ladder_of_k))
    (i_1, i_2), (k_1, k_2) = (jnp.unstack(x.slope, axis=1) for x in (i, k))
    fall = bessel.decaying(outer, q, orders)  # K_n(q(1 + t)) / K_n(q)
    rise = fall * (i_2 - k_2) / (i_1 - k_1)  # I_n(q) / I_n(q(1 + t)), by the Wronskian

    echo = (1 - mu) * k_2 / (mu * i_2 - k_2)  # at the outer face
    round_trip = echo * fall * rise
    entering = (i_1 - k_1) / (i_1 * (1 + round_trip) - mu * (k_1 + round_trip * i_1))
    return Response(
        entering * (1 + round_trip) - 1, entering, entering * fall * echo, entering * (1 + echo)
    )


def limits(mu: Real) -> tuple[Real, Real]:
    """`entering` and `passed` for short waves, to which the wall is flat and thick."""
    return 2 / (mu + 1), 4 / (mu + 1) * (mu / (mu + 1))
