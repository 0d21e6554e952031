"""Work through long arrays a chunk at a time, so that memory stays bounded, in gradients too."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

_T = TypeVar("_T")


def mapped(
    function: Callable[..., _T], arrays: tuple[Any, ...], at_once: int, wanted: Array | None = None
) -> _T:
    """`function(*arrays)`, for a function that treats the entries of the first axis separately.

    Chunks in which no entry is `wanted` cost nothing, and give zeros.
    """
    length = _length(arrays)
    if length <= max(at_once, 1):
        return function(*arrays)
    runs = _split((wanted, *arrays), at_once, "edge")
    results = lax.map(jax.checkpoint(lambda run: _if_wanted(function, *run)), runs)
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], results)


def summed(
    function: Callable[..., _T],
    weights: Any,
    arrays: tuple[Any, ...],
    at_once: int,
    wanted: Array | None = None,
) -> _T:
    """`function(weights, *arrays)`, for a sum over the first axis that is linear in `weights`.

    Entries that are not `wanted` must have no weight. Whole chunks of them cost nothing.
    """
    if _length(arrays) <= max(at_once, 1):
        return function(weights, *arrays)
    runs = *_split((wanted, weights), at_once, "constant"), *_split(arrays, at_once, "edge")
    function = jax.jit(function)  # traced once, for the shapes and for the loop
    shapes = function.eval_shape(*jax.tree.map(_entry, runs[1:]))
    of_run = jax.checkpoint(lambda run: _if_wanted(function, *run))

    def add(total: _T, run: tuple[Any, ...]) -> tuple[_T, None]:
        return jax.tree.map(jnp.add, total, of_run(run)), None

    return lax.scan(add, jax.tree.map(jnp.zeros_like, shapes), runs)[0]


def _if_wanted(function: Callable[..., _T], wanted: Array | None, *arrays: Any) -> _T:
    if wanted is None:
        return function(*arrays)
    function = jax.jit(function)
    shapes = function.eval_shape(*arrays)
    return lax.cond(
        wanted.any(), function, lambda *_: jax.tree.map(jnp.zeros_like, shapes), *arrays
    )


def _entry(x: Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape[1:], x.dtype)


def _length(arrays: Any) -> int:
    return len(jax.tree.leaves(arrays)[0])


def _split(arrays: _T, at_once: int, padding: str) -> _T:
    """Equal runs. Padding, unlike a remainder, compiles the function only once."""

    def split(x: Array) -> Array:
        steps = math.ceil(len(x) / max(at_once, 1))
        padded = jnp.pad(x, [(0, -len(x) % steps)] + [(0, 0)] * (x.ndim - 1), padding)
        return padded.reshape(steps, -1, *x.shape[1:])

    return jax.tree.map(split, arrays)
