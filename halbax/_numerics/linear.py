"""Solve linear systems that are positive definite or near the identity, under any JAX transform.

`jnp.linalg.solve` will not do. On a CPU, each batched LAPACK call waits for the thread pool that it
runs on, so as many concurrent calls as there are cores hang for ever (seen with jaxlib 0.10.2).
"""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve, lu_factor, solve_triangular

_SMALL = 128  # up to this size, elimination across a batch beats a loop of LAPACK calls
_BLOCK = 32  # rows that are eliminated one by one, where a matrix has over twice as many


def solve(matrix: Array, right: Array) -> Array:
    """x (n, columns) with `matrix` @ x = `right`."""
    solver = _by_elimination if len(matrix) <= _SMALL else _by_lapack
    forward, transposed = solver(lax.stop_gradient(matrix))
    return lax.custom_linear_solve(
        lambda x: matrix @ x, right, lambda _, b: forward(b), lambda _, b: transposed(b)
    )


_Solver = Callable[[Array], Array]


def cholesky(matrix: Array) -> Array:
    """The lower factor of a positive definite matrix; NaN for any other."""
    return sequential_vmap(lambda a: jnp.linalg.cholesky(a))(matrix)


def positive_solver(matrix: Array) -> _Solver:
    """Solves with one positive definite matrix, which is factored once. It has no derivative."""
    return functools.partial(
        sequential_vmap(lambda a, b: cho_solve((a, True), b)), cholesky(matrix)
    )


def inverse(matrices: Array) -> Array:
    """Of each of the matrices (..., n, n)."""
    unit = jnp.eye(matrices.shape[-1], dtype=matrices.dtype)
    each = jax.vmap(lambda matrix: solve(matrix, unit))(matrices.reshape(-1, *unit.shape))
    return each.reshape(matrices.shape)


@jax.custom_jvp
def diagonalised(matrix: Array, metric: Array) -> tuple[Array, Array]:
    """λ and V with Vᵀ·`matrix`·V = diag λ and Vᵀ·`metric`·V = 1, for symmetric matrices."""

    def by_lapack(matrix: Array, metric: Array) -> tuple[Array, Array]:
        unit = jnp.eye(len(metric), dtype=metric.dtype)
        basis = solve_triangular(jnp.linalg.cholesky(metric), unit, lower=True).T
        values, vectors = jnp.linalg.eigh(basis.T @ matrix @ basis)
        return values, basis @ vectors

    return sequential_vmap(by_lapack)(matrix, metric)


@diagonalised.defjvp
def _diagonalised_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    values, vectors = diagonalised(*primals)
    of_matrix, of_metric = (vectors.T @ tangent @ vectors for tangent in tangents)
    change, gaps = of_matrix - of_metric * values[None], values[None] - values[:, None]
    mixing = jnp.where(gaps == 0, -of_metric / 2, change / jnp.where(gaps == 0, 1, gaps))
    return (values, vectors), (jnp.diagonal(change), vectors @ mixing)


def _by_elimination(matrix: Array) -> tuple[_Solver, _Solver]:
    eliminate = _eliminate if len(matrix) <= 2 * _BLOCK else _eliminate_blocks
    return lambda b: eliminate(matrix, b), lambda b: eliminate(matrix.T, b)


def _by_lapack(matrix: Array) -> tuple[_Solver, _Solver]:
    factors, pivots = sequential_vmap(lambda a: lu_factor(a))(matrix)
    # This is a loop over the rows, which must not run once for each matrix of a batch.
    order = lax.linalg.lu_pivots_to_permutation(pivots, len(matrix))
    lower = functools.partial(solve_triangular, lower=True, unit_diagonal=True)
    forward = sequential_vmap(lambda lu, b: solve_triangular(lu, lower(lu, b)))
    backward = sequential_vmap(lambda lu, b: lower(lu, solve_triangular(lu, b, trans=1), trans=1))
    return lambda b: forward(factors, b[order]), lambda b: backward(factors, b)[jnp.argsort(order)]


def _eliminate_blocks(matrix: Array, right: Array) -> Array:
    """The same as `_eliminate`, with most of the work in matrix products."""
    if len(matrix) <= _BLOCK:
        return _eliminate(matrix, right)
    rows, left = jnp.hstack([matrix, right]), len(matrix) - _BLOCK
    top = _eliminate(rows[:_BLOCK, :_BLOCK], rows[:_BLOCK, _BLOCK:])
    rest = rows[_BLOCK:, _BLOCK:] - rows[_BLOCK:, :_BLOCK] @ top
    lower = _eliminate_blocks(rest[:, :left], rest[:, left:])
    return jnp.vstack([top[:, left:] - top[:, :left] @ lower, lower])


def _eliminate(matrix: Array, right: Array) -> Array:
    """Gauss-Jordan elimination. These matrices need no pivoting."""
    size = len(matrix)

    def clear_column(j: Array, rows: Array) -> Array:
        pivot_row = rows[j, None] * (1 / rows[j, j])
        cleared = rows - rows[:, j, None] * pivot_row
        return jnp.where(jnp.arange(size)[:, None] == j, pivot_row, cleared)

    return lax.fori_loop(0, size, clear_column, jnp.hstack([matrix, right]))[:, size:]
