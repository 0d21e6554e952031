"""The small quadratic programme behind each Newton step, solved by principal pivoting.

General solvers are built for one large problem. Here thousands of tiny ones run under `vmap`, and
each nearly repeats the one before, so that its active set is usually right at the first try.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics import linear

_MAX_PIVOTS = 12
_ROUNDING = 1e-14


class Solution(NamedTuple):
    step: Array
    multipliers: Array
    sides: Array  # of each step and multiplier: −1 at its lower end, +1 at its upper end, else 0
    is_exact: Array  # False if the pivots ran out; solving again from here carries on


class _Pivoting(NamedTuple):
    z: Array
    hold: Array  # the force that presses each entry against its end
    sides: Array
    is_exact: Array
    pivots: Array


def solve_quadratic(
    hessian: Array,
    slopes: Array,
    levels: Array,
    ends: tuple[Array, Array],
    penalties: Array,
    previous: Solution,
) -> Solution:
    """Minimise g·d + d·hessian·d/2 + Σ penalties·max(0, levels + J·d) for d between its `ends`.

    g is the first row of `slopes`, and J the rest. With penalties in place of hard constraints,
    there is a solution even where the constraints contradict each other.
    """
    gradient, jacobian = slopes[0], slopes[1:]
    # A slight pull toward the previous multipliers keeps dependent constraints solvable.
    pull = 1e-13 * jnp.sum(jacobian**2 / jnp.diagonal(hessian), axis=1) + 1e-18
    matrix = jnp.block([[hessian, jacobian.T], [-jacobian, jnp.diag(pull)]])
    offset = jnp.concatenate([gradient, -levels - pull * previous.multipliers])
    low = jnp.concatenate([ends[0], jnp.zeros_like(penalties)])
    high = jnp.concatenate([ends[1], penalties])
    guess = jnp.concatenate(
        [jnp.where(previous.is_exact, 0.0, previous.step), previous.multipliers]
    )
    z, sides, is_exact = _complementary(matrix, offset, (low, high), guess, previous.sides)
    return Solution(z[: gradient.size], z[gradient.size :], sides, is_exact)


def _complementary(
    matrix: Array, offset: Array, ends: tuple[Array, Array], guess: Array, sides: Array
) -> tuple[Array, Array, Array]:
    """Find z within its ends where each force, matrix·z + offset, is zero or holds z at an end.

    The guess solves this for some other offset. Moving the offset to its true value moves the
    solution along straight lines, with a pivot wherever an entry reaches an end or comes free.
    """
    low, high = ends
    index = jnp.arange(offset.size)

    def pivot(state: _Pivoting) -> _Pivoting:
        z, hold, sides, _, count = state
        is_free = sides == 0
        # A positive definite matrix, with some rows of the identity, needs no row exchanges.
        system = jnp.where(is_free[:, None], matrix, jnp.eye(offset.size))
        right = jnp.where(is_free, -offset, jnp.where(sides < 0, low, high))
        goal = linear.solve(system, right[:, None])[:, 0]
        goal_hold = -sides * (jnp.sum(matrix * goal, axis=1) + offset)
        room = jnp.where(is_free, jnp.where(goal < z, z - low, high - z), hold)
        used = jnp.where(is_free, jnp.abs(goal - z), hold - goal_hold)
        noise = _ROUNDING * jnp.clip(jnp.max(jnp.abs(goal)), 1.0, 1e4)  # else equalities cycle
        shares = jnp.where(used > room + noise, jnp.maximum(room, 0.0) / used, 1.0)
        share = jnp.min(shares)
        flips = (shares < 1) & (index == jnp.argmin(shares))
        sides = jnp.where(flips, jnp.where(is_free, jnp.where(goal < z, -1, 1), 0), sides)
        hold = jnp.where(flips, 0.0, hold + share * (goal_hold - hold))
        z = jnp.where(share < 1, z + share * (goal - z), goal)
        return _Pivoting(z, hold, sides, share == 1, count + 1)

    z = jnp.where(sides == 0, jnp.clip(guess, low, high), jnp.where(sides < 0, low, high))
    first = _Pivoting(z, jnp.where(sides == 0, 0.0, 1.0), sides, jnp.array(False), jnp.array(0))
    last = jax.lax.while_loop(lambda s: ~s.is_exact & (s.pivots < _MAX_PIVOTS), pivot, first)
    return jnp.clip(jnp.nan_to_num(last.z), low, high), last.sides, last.is_exact
