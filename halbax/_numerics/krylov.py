"""Solve a linear system that is known only by its product with a vector.

The method is Orthomin, the truncated form of the generalised conjugate residual method. It holds
the product once. JAX's `gmres` and `bicgstab` hold it several times, which makes the 3D solve 30 %
and 23 % more operations to compile, and neither reports its residual.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from halbax._numerics.elementary import root

_Map = Callable[[Array], Array]

_TOLERANCE = 1e-9
_DIRECTIONS = 16  # to which each new one is made conjugate
_MOST_STEPS = 1000


class Status(NamedTuple):
    residual: Array  # over the right side, in the 2-norm, both preconditioned
    steps: Array
    has_converged: Array


class _State(NamedTuple):
    x: Array
    residual: Array
    directions: Array
    images: Array  # of the directions; orthonormal
    steps: Array


def solve(product: _Map, right: Array, preconditioner: _Map) -> tuple[Array, Status]:
    """The real x with product(x) = `right`, or NaN if it has not converged.

    Gradients come from the transposed system, not from the steps. The `preconditioner` stands for
    the inverse of both systems.
    """

    def iterate(product: _Map, right: Array) -> tuple[Array, Status]:
        def flat(x: Array) -> Array:
            return preconditioner(product(x.reshape(right.shape))).ravel()

        x, status = _orthomin(flat, preconditioner(right).ravel())
        return x.reshape(right.shape), status

    return lax.custom_linear_solve(product, right, iterate, iterate, has_aux=True)


def _orthomin(product: _Map, right: Array) -> tuple[Array, Status]:
    tolerance = max(_TOLERANCE, 30 * float(jnp.finfo(right.dtype).eps))
    largest = abs(right).max()
    scale = jnp.where(largest == 0, 1, largest)  # keeps the squares of tiny cotangents in range
    right = right / scale
    start = jnp.maximum(right @ right, 1)

    def misfit(state: _State) -> Array:
        return root(state.residual @ state.residual / start)

    def step(state: _State) -> _State:
        image = product(state.residual)
        overlaps = state.images @ image
        direction = state.residual - overlaps @ state.directions
        image -= overlaps @ state.images
        direction, image = jnp.stack([direction, image]) * lax.rsqrt(image @ image)
        length, slot = image @ state.residual, state.steps % _DIRECTIONS
        return _State(
            state.x + length * direction,
            state.residual - length * image,
            lax.dynamic_update_index_in_dim(state.directions, direction, slot, 0),
            lax.dynamic_update_index_in_dim(state.images, image, slot, 0),
            state.steps + 1,
        )

    history = jnp.zeros((_DIRECTIONS, right.size), right.dtype)
    end = lax.while_loop(
        lambda state: (misfit(state) > tolerance) & (state.steps < _MOST_STEPS),
        step,
        _State(jnp.zeros_like(right), right, history, history, jnp.zeros((), jnp.int32)),
    )
    status = Status(misfit(end), end.steps, misfit(end) <= tolerance)
    return jnp.where(status.has_converged, end.x * scale, jnp.nan), status
