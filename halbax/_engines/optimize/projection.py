"""Project an optimiser's update onto the linearised limits.

optax's own projections know boxes and single half-spaces, but no intersection of them. A small
projection nearly repeats the one before, so pivoting from its active set is usually right at the
first try. A large one goes through the interior.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import custom_vmap

from halbax._engines.optimize import interior
from halbax._numerics import linear

_ROUNDING = 1e-14
_MOST_PIVOTED = 28  # variables and rows
_BOX_PENALTY = 1e12
_TINY = 16


class Limits(NamedTuple):
    """low ≤ step ≤ high, and levels + normals·step ≤ 0, or else a penalty for each unit of miss.

    With penalties, there is a projection even where the rows contradict each other.
    """

    low: Array  # (variables,)
    high: Array
    levels: Array  # (rows,)
    normals: Array  # (rows, variables)
    penalties: Array  # (rows,)


class Projection(NamedTuple):
    step: Array
    duals: Array  # the Lagrange multipliers of each variable's bounds, and then of each row
    sides: Array  # of each step and multiplier: −1 at its lower end, +1 at its upper end, else 0
    is_exact: Array  # False if the pivots or the steps ran out

    @property
    def multipliers(self) -> Array:
        """The duals of the rows, each from 0 to its penalty."""
        return self.duals[self.step.size :]

    def force(self, normals: Array) -> Array:
        """The sum of the duals: what the limits add to the gradient of the Lagrangian."""
        return self.duals[: self.step.size] + jnp.sum(self.multipliers[:, None] * normals, axis=0)


class _Pivoting(NamedTuple):
    z: Array
    hold: Array  # the force that presses each entry against its end
    sides: Array
    is_exact: Array
    pivots: Array


def unprojected(variables: int, rows: int) -> Projection:
    """What to give as `previous` to the first projection."""
    sides = jnp.concatenate([jnp.zeros(variables, int), jnp.full(rows, -1)])
    return Projection(jnp.zeros(variables), jnp.zeros(variables + rows), sides, jnp.array(True))


def project(
    update: Array, metric: Array, limits: Limits, previous: Projection, is_idle: Array
) -> Projection:
    """The step within the limits that is nearest to the free one, in the norm of 1 / `metric`.

    `update` already answers the force of `previous`. It is then small near an optimum, and so is
    its rounding error. An idle start gets no answer, and keeps no other waiting.
    """
    if previous.duals.size <= _MOST_PIVOTED:
        return _by_pivoting(update, metric, limits, previous, is_idle)
    return _through_interior(update, metric, limits, previous)


def _through_interior(
    update: Array, metric: Array, limits: Limits, previous: Projection
) -> Projection:
    """With step = update + L·y and metric = L·Lᵀ, distances in y are plain ones."""
    size = update.size
    L = linear.cholesky(metric + 1e-14 * jnp.trace(metric) * jnp.eye(size))
    levels = limits.low - update, update - limits.high, limits.levels + limits.normals @ update
    found = interior.nearest(
        target=previous.force(limits.normals) @ L,
        levels=jnp.concatenate(levels),
        normals=jnp.concatenate([-L, L, limits.normals @ L]),
        penalties=jnp.concatenate([jnp.full(2 * size, _BOX_PENALTY), limits.penalties]),
    )
    up, down, multipliers = jnp.split(
        jnp.where(found.is_tight, found.multipliers, 0.0), [size, 2 * size]
    )
    step = jnp.clip(jnp.nan_to_num(update + L @ found.y), limits.low, limits.high)
    for bound, push in ((limits.low, up), (limits.high, down)):  # the interior stops just short
        step = jnp.where((push > 0) & (abs(step - bound) < 1e-10), bound, step)
    duals = jnp.nan_to_num(jnp.concatenate([down - up, multipliers]))
    return previous._replace(step=step, duals=duals, is_exact=found.is_exact)


def _by_pivoting(
    update: Array, metric: Array, limits: Limits, previous: Projection, is_idle: Array
) -> Projection:
    size = update.size
    normals = jnp.concatenate([jnp.eye(size), limits.normals])
    is_step = jnp.arange(len(normals)) < size
    low = jnp.concatenate([limits.low, jnp.zeros_like(limits.penalties)])
    high = jnp.concatenate([limits.high, limits.penalties])

    coupling = _product(normals, _product(metric, normals.T))
    # A slight pull toward the previous multipliers keeps dependent rows solvable.
    coupling += jnp.diag(jnp.where(is_step, 0.0, 1e-13 * jnp.diagonal(coupling) + 1e-18))
    reached = jnp.concatenate(
        [update, limits.levels + jnp.sum(limits.normals * update[None], axis=1)]
    )

    def solve(sides: Array) -> tuple[Array, Array]:
        """The steps and multipliers if `sides` is right, and the force on each."""
        end = jnp.where(sides < 0, low, high)
        is_tight = is_step == (sides != 0)
        # A positive definite matrix, with some rows of the identity, needs no row exchanges.
        system = jnp.where(is_tight[:, None], coupling, jnp.eye(len(normals)))
        overrun = reached - jnp.where(is_step, end, 0.0)
        right = jnp.where(is_tight, overrun, jnp.where(is_step, 0.0, end) - previous.duals)
        change = _solution(system, right[:, None])
        duals, left = previous.duals + change[:, 0], reached - _product(coupling, change)[:, 0]
        z = jnp.where(sides == 0, jnp.where(is_step, left, duals), end)
        return z, -jnp.where(is_step, duals, left)

    guess = jnp.where(is_step, 0.0, previous.duals)
    z, hold, sides, is_exact, _ = _complementary(solve, (low, high), guess, previous.sides, is_idle)
    z = jnp.clip(jnp.nan_to_num(z), low, high)
    duals = jnp.where(is_step, jnp.where(jnp.isfinite(hold), sides.astype(float) * hold, 0.0), z)
    return Projection(z[:size], duals, sides, is_exact)


def _product(left: Array, right: Array) -> Array:
    """left @ right. XLA fuses a tiny one if it is written out, and hands any sum to a library."""
    if len(right) > _TINY:
        return left @ right
    return functools.reduce(jnp.add, (left[:, i, None] * right[None, i] for i in range(len(right))))


def _solution(system: Array, right: Array) -> Array:
    """A column x with `system` @ x = `right`, by Gauss-Jordan elimination with no row exchanges."""
    if len(system) > _TINY:
        return linear.solve(system, right)
    return _eliminated(jnp.hstack([system, right]))


@custom_vmap
def _eliminated(rows: Array) -> Array:
    """Written out, so that each column is dropped once it is cleared. Further axes are a batch."""
    index = np.arange(len(rows)).reshape(-1, *[1] * (rows.ndim - 1))
    for j in range(len(rows)):
        pivot_row = rows[j, None, 1:] / rows[j, None, :1]
        rows = jnp.where(index == j, pivot_row, rows[:, 1:] - rows[:, :1] * pivot_row)
    return rows


@_eliminated.def_vmap
def _with_batch_innermost(_size: int, _is_batched: object, rows: Array) -> tuple[Array, bool]:
    """That is the axis along which a CPU vectorises."""
    return jnp.moveaxis(_eliminated(jnp.moveaxis(rows, 0, -1)), -1, 0), True


def _complementary(
    solve: Callable[[Array], tuple[Array, Array]],
    ends: tuple[Array, Array],
    guess: Array,
    sides: Array,
    is_idle: Array,
) -> _Pivoting:
    """Find z within its ends where each force is zero, or holds its entry at an end.

    The guess solves this for some other forces. Moving them to their true values moves the
    solution along straight lines, with a pivot wherever an entry reaches an end or comes free.
    """
    low, high = ends

    def pivot(state: _Pivoting) -> _Pivoting:
        z, hold, sides, _, count = state
        is_free = sides == 0
        goal, force = solve(sides)
        goal_hold = -sides.astype(float) * force
        room = jnp.where(is_free, jnp.where(goal < z, z - low, high - z), hold)
        used = jnp.where(is_free, jnp.abs(goal - z), hold - goal_hold)
        noise = _ROUNDING * jnp.clip(jnp.max(jnp.abs(goal)), 1.0, 1e4)  # else equalities cycle
        shares = jnp.where(used > room + noise, jnp.maximum(room, 0.0) / used, 1.0)
        share = jnp.min(shares)
        flips = (shares < 1) & (jnp.arange(z.size) == jnp.argmin(shares))
        sides = jnp.where(flips, jnp.where(is_free, jnp.where(goal < z, -1, 1), 0), sides)
        hold = jnp.where(flips, 0.0, hold + share * (goal_hold - hold))
        z = jnp.where(share < 1, z + share * (goal - z), goal)
        return _Pivoting(z, hold, sides, share == 1, count + 1)

    z = jnp.where(sides == 0, jnp.clip(guess, low, high), jnp.where(sides < 0, low, high))
    first = _Pivoting(z, jnp.where(sides == 0, 0.0, 1.0), sides, is_idle, jnp.array(0))
    return jax.lax.while_loop(lambda s: ~s.is_exact & (s.pivots < 3 * guess.size), pivot, first)
