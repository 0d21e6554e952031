"""Modified Bessel functions of all orders at once, as ratios that neither overflow nor vanish.

The order is the first axis of every table. I_n is taken as a function of x², in which it is
smooth, so that gradients stay finite at x = 0.
"""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.special import i0e

from halbax._numerics.elementary import log

_LOWEST_START = 16  # from this order on, Perron's fraction reaches rounding in the terms below
_PERRON_TERMS = 24
_K_STEPS = 64


class Ladder(NamedTuple):
    """How derivatives step a mode u_n = Z_n(qr)·e^(inθ) / Z_n(q) to its neighbours.

    (∂x + i∂y) u_n = up[n]·u_(n+1), and (∂x − i∂y) u_n = down[n]·u_(n−1), where u_(−1) is u_1*.
    """

    up: Array
    down: Array

    @property
    def slope(self) -> Array:
        """q·Z_n'(q) / Z_n(q)."""
        return (self.up + self.down) / 2


@functools.partial(jax.jit, static_argnums=1)
def ladder_of_i(q: Array, orders: int) -> Ladder:
    g = _i_ratios(q * q, orders)
    up = (q * q)[None] * g
    return Ladder(up, jnp.concatenate([up[:1], 1 / g[:-1]]))


@functools.partial(jax.jit, static_argnums=1)
def ladder_of_k(q: Array, orders: int) -> Ladder:
    _, h = _k_ratios(q, orders)
    return Ladder(-h, -jnp.concatenate([h[:1], (q * q)[None] / h[:-1]]))


@functools.partial(jax.jit, static_argnums=2)
def growing(r_squared: Array, q: Array, orders: int) -> Array:
    """I_n(qr) / (r^n·I_n(q)), (orders, ..., Q), for r ≤ 1 of any shape and q (Q,)."""
    squares = jnp.append(r_squared, 1)[:, None] * (q * q)[None]  # both arguments in one table
    logs, ratios = _log_i0(squares), _i_ratios(squares, orders)
    table = _products(jnp.exp(logs[:-1] - logs[-1:]), ratios[:, :-1] / ratios[:, -1:])
    return table.reshape(orders, *r_squared.shape, -1)


@functools.partial(jax.jit, static_argnums=2)
def decaying(r: Array, q: Array, orders: int) -> Array:
    """K_n(qr) / K_n(q), (orders, ..., Q), for r ≥ 1 of any shape and q (Q,)."""
    radii, q = jnp.append(r, 1)[:, None], q[None]
    (scaled, ratios), listed = _k_ratios(q * radii, orders), radii[:-1]
    first = scaled[:-1] / scaled[-1:] * jnp.exp(q * (1 - listed))
    table = _products(first, ratios[:, :-1] / (listed[None] * ratios[:, -1:]))
    return table.reshape(orders, *r.shape, -1)


def _products(first: Array, factors: Array) -> Array:
    return lax.scan(lambda product, factor: (product * factor, product), first, factors)[1]


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _i_ratios(x_squared: Array, orders: int) -> Array:
    """I_(n+1)(x) / (x·I_n(x)), by the downward recurrence, which is stable."""
    x, top = jnp.sqrt(x_squared), max(orders, _LOWEST_START) + 1

    def deepen(tail: Array, j: Array) -> tuple[Array, None]:
        return (2 * top + 2 * j - 1) * x / (2 * top + j + 2 * x - tail), None

    def lower(g: Array, n: Array) -> tuple[Array, Array]:
        g = 1 / (2 * n + x_squared * g)
        return g, g

    terms = jnp.arange(_PERRON_TERMS, 0, -1, dtype=x.dtype)
    start = 1 / (2 * top + x - lax.scan(deepen, jnp.zeros_like(x), terms)[0])
    return lax.scan(lower, start, jnp.arange(1, top, dtype=x.dtype), reverse=True)[1][:orders]


@_i_ratios.defjvp
def _i_ratios_jvp(
    orders: int, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    g = _i_ratios(primals[0], orders + 1)
    return g[:-1], g[:-1] * (g[1:] - g[:-1]) / 2 * tangents[0][None]


@jax.custom_jvp
def _log_i0(x_squared: Array) -> Array:
    x = jnp.sqrt(x_squared)
    return x + log(i0e(x))


_log_i0.defjvps(lambda tangent, _, x_squared: tangent * _i_ratios(x_squared, 1)[0] / 2)


def _k_ratios(x: Array, orders: int) -> tuple[Array, Array]:
    """e^x·K_0(x), and x·K_(n+1)(x) / K_n(x) by the upward recurrence, which is stable.

    K_n is the integral of e^(−x·cosh t)·cosh nt, for which equal steps converge exponentially.
    """
    step = lax.stop_gradient(jnp.arccosh(1 + 40 / x)) / _K_STEPS
    places = np.arange(_K_STEPS, dtype=x.dtype) / 2 + 0.25
    half = jnp.exp(step[..., None] * np.expand_dims(places, tuple(range(x.ndim))))
    excess = (half - 1 / half) ** 2 / 2  # cosh t − 1
    terms = jnp.exp(-x[..., None] * excess)
    k0 = terms.sum(axis=-1)

    def lift(h: Array, n: Array) -> tuple[Array, Array]:
        return 2 * n + x * x / h, h

    first = x * (1 + (terms * excess).sum(axis=-1) / k0)
    return k0 * step, lax.scan(lift, first, jnp.arange(1, orders + 1, dtype=x.dtype))[1]
