"""The point nearest to a target under many linear limits, by Mehrotra's interior-point method.

It takes a few tens of solves however many limits bind or repeat each other, where pivoting takes
one for each limit that changes, and can cycle.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics import linear

_MOST_STEPS = 80
_GAP = 1e-14  # between the primal and the dual cost, at which to stop
_CLOSE = 1e-9  # a gap or a residual that still counts as exact
_TO_BOUNDARY = 0.995


class InteriorSolution(NamedTuple):
    y: Array
    multipliers: Array
    is_tight: Array
    is_exact: Array


class _Iterate(NamedTuple):
    """The two rows of `room` and of `price` pair up, and each product falls to zero."""

    y: Array
    room: Array  # (2, rows): each limit's slack, and its miss
    price: Array  # (2, rows): its multiplier, and what that leaves of its penalty

    @property
    def gap(self) -> Array:
        return jnp.sum(self.room * self.price)

    def moved(self, change: "_Iterate", share: float) -> "_Iterate":
        """By the whole change, or by this `share` of the way to where an entry would reach zero."""
        falls = jnp.maximum(jnp.max(-change.room / self.room), jnp.max(-change.price / self.price))
        length = share / jnp.maximum(falls, share)
        return jax.tree.map(lambda x, dx: x + length * dx, self, change)


def nearest(target: Array, levels: Array, normals: Array, penalties: Array) -> InteriorSolution:
    """Minimise |y − target|² / 2 + penalties · max(levels + normals @ y, 0)."""
    softness = 1e-14 * jnp.sum(normals**2, axis=1) + 1e-18  # keeps dependent rows solvable

    def residual(state: _Iterate) -> Array:
        return levels + normals @ state.y + state.room[0] - state.room[1]

    def advance(state: _Iterate) -> _Iterate:
        y, room, price = state
        stiffness = 1 / (jnp.sum(room / price, axis=0) + softness)
        solve = linear.positive_solver(jnp.eye(y.size) + (normals.T * stiffness[None]) @ normals)

        def newton(products: Array) -> _Iterate:
            """The change that solves all equations to first order, for these products."""
            shifts = products / price - room
            pressure = stiffness * (residual(state) + shifts[0] - shifts[1])
            dy = solve(target - y - (price[0] + pressure) @ normals)
            more = pressure + stiffness * (normals @ dy)
            dprice = jnp.stack([more, -more])
            return _Iterate(dy, shifts - room / price * dprice, dprice)

        bold = newton(jnp.zeros_like(room))
        aim = (state.moved(bold, 1.0).gap / state.gap) ** 3 * state.gap / room.size
        return state.moved(newton(aim - bold.room * bold.price), _TO_BOUNDARY)

    def step(carry: tuple[_Iterate, Array]) -> tuple[_Iterate, Array]:
        state, count = carry
        is_sound = jnp.isfinite((following := advance(state)).gap)
        kept = jax.tree.map(lambda new, old: jnp.where(is_sound, new, old), following, state)
        return kept, jnp.where(is_sound, count + 1, _MOST_STEPS)

    price = jnp.stack([jnp.ones_like(penalties), penalties - 1])
    start = _Iterate(0 * target, jnp.stack([abs(levels) + 1, 1 / price[1]]), price)
    end, _ = jax.lax.while_loop(
        lambda carry: (carry[0].gap > _GAP) & (carry[1] < _MOST_STEPS), step, (start, jnp.array(0))
    )
    is_exact = jnp.maximum(end.gap, abs(residual(end)).max()) < _CLOSE
    return InteriorSolution(end.y, end.price[0], end.price[0] > end.room[0], is_exact)
