"""Solve nonlinear equations by damped, inexact Newton steps, under any JAX transform."""

from collections.abc import Callable
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax

from halbax._numerics.krylov import Status

_Map = Callable[[Any], Any]

_MOST_STEPS = 200


class Equations(Protocol):
    """Their unknowns are a pytree of real arrays."""

    def residual(self, x: Any) -> Any: ...

    def inverse(self, x: Any) -> _Map:
        """Stands for the inverse of the Jacobian at x, and for that of its transpose."""

    def damped(self, x: Any, residual: Any, step: Any) -> Any:
        """As much of a step as is worth taking."""


def solve(equations: Equations, start: Any, tolerance: float) -> tuple[Any, Status]:
    """The root, or NaN unless a step comes within the `tolerance` of each unknown's size.

    Gradients come from the equations at the root, not from the steps that led there.
    """

    def steps(x: Any) -> tuple[Any, Any]:
        residual = equations.residual(x)
        step = jax.tree.map(jnp.negative, equations.inverse(x)(residual))
        return step, equations.damped(x, residual, step)

    def refined(product: _Map, right: Any) -> Any:
        inverse = equations.inverse(root)

        def steps(x: Any) -> tuple[Any, Any]:
            step = inverse(jax.tree.map(jnp.subtract, right, product(x)))
            return step, step

        return _iterate(steps, jax.tree.map(jnp.zeros_like, right), tolerance)[0]

    def tangent(product: _Map, right: Any) -> Any:
        return lax.custom_linear_solve(product, right, refined, refined)

    search, closed_over = jax.closure_convert(lambda x: _iterate(steps, x, tolerance), start)
    root, status = search(*lax.stop_gradient((start, *closed_over)))
    return lax.custom_root(equations.residual, root, lambda _, x: x, tangent), status


def _iterate(
    steps: Callable[[Any], tuple[Any, Any]], start: Any, tolerance: float
) -> tuple[Any, Status]:
    """`steps` gives a full step and the one taken. The first, over x, is the status's residual."""
    dtype = jnp.result_type(*jax.tree.leaves(start))
    tolerance = max(tolerance, 300 * float(jnp.finfo(dtype).eps))

    def relative(step: Array, x: Array) -> Array:
        size = abs(x).max()
        return abs(step).max() / jnp.where(size == 0, 1, size)

    def advance(state: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        x, _, count = state
        full, taken = steps(x)
        x = jax.tree.map(jnp.add, x, taken)
        return x, jnp.stack(jax.tree.leaves(jax.tree.map(relative, full, x))).max(), count + 1

    x, change, count = lax.while_loop(
        lambda state: (state[1] > tolerance) & (state[2] < _MOST_STEPS),
        advance,
        (start, jnp.ones((), dtype), jnp.zeros((), jnp.int32)),
    )
    status = Status(change, count, change <= tolerance)
    return jax.tree.map(lambda x: jnp.where(status.has_converged, x, jnp.nan), x), status
