"""The small quadratic programme behind each Newton step, solved by principal pivoting.

General solvers are built for one large problem. Here thousands of tiny ones run under `vmap`, and
each nearly repeats the one before, so that its active set is usually right at the first try.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

_BLOCK_PIVOTS = 3  # changing every wrong guess at once is fast, but it can cycle
_MAX_PIVOTS = 16


class Solution(NamedTuple):
    step: Array
    multipliers: Array
    sides: Array  # of each step and multiplier: −1 at its lower end, +1 at its upper end, else 0
    is_exact: Array  # False if the pivots ran out; solving again from here carries on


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
    pull = 1e-12 * jnp.sum(jacobian**2 / jnp.diagonal(hessian), axis=1) + 1e-18
    matrix = jnp.block([[hessian, jacobian.T], [-jacobian, jnp.diag(pull)]])
    offset = jnp.concatenate([gradient, -levels - pull * previous.multipliers])
    low = jnp.concatenate([ends[0], jnp.zeros_like(penalties)])
    high = jnp.concatenate([ends[1], penalties])
    z, sides, is_exact = _complementary(matrix, offset, low, high, previous.sides)
    return Solution(z[: gradient.size], z[gradient.size :], sides, is_exact)


def _complementary(
    matrix: Array, offset: Array, low: Array, high: Array, sides: Array
) -> tuple[Array, Array, Array]:
    """Find z from low to high where each entry of matrix·z + offset is zero, or holds z at an end.

    For a positive definite matrix, mending only the first wrong guess always ends (Murty's rule).
    """
    index = jnp.arange(offset.size)

    def pivot(state: tuple[Array, ...]) -> tuple[Array, ...]:
        _, sides, _, count = state
        is_free = sides == 0
        z = _solve(
            jnp.where(is_free[:, None], matrix, jnp.eye(offset.size)),
            jnp.where(is_free, -offset, jnp.where(sides < 0, low, high)),
        )
        force = jnp.sum(matrix * z, axis=1) + offset
        passed = jnp.where(z < low - 1e-14, -1, jnp.where(z > high + 1e-14, 1, 0))
        wanted = jnp.where(is_free, passed, jnp.where(sides * force > 1e-13, 0, sides))
        first = jnp.min(jnp.where(wanted != sides, index, index.size))
        sides = jnp.where((count < _BLOCK_PIVOTS) | (index == first), wanted, sides)
        return z, sides, first == index.size, count + 1

    z, sides, is_exact, _ = jax.lax.while_loop(
        lambda state: ~state[2] & (state[3] < _MAX_PIVOTS),
        pivot,
        (jnp.zeros_like(offset), sides, jnp.array(False), jnp.array(0)),
    )
    return jnp.clip(jnp.nan_to_num(z), low, high), sides, is_exact


def _solve(matrix: Array, right: Array) -> Array:
    """Gauss–Jordan elimination, which a positive definite matrix allows without row exchanges."""
    rows = jnp.arange(right.size)[:, None]

    def eliminate(i: Array, table: Array) -> Array:
        row = table[i] / table[i, i]
        return jnp.where(rows == i, row, table - table[:, i, None] * row)

    return jax.lax.fori_loop(0, right.size, eliminate, jnp.column_stack([matrix, right]))[:, -1]
