"""Apply a function of one design to an array of designs, with one `vmap` for each axis.

Each operation then runs only over the axes that its inputs vary along, which is what makes grids
fast: a ring is worked out once for all of its shields.
"""

import math
from collections.abc import Callable, Set
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.parameters import SHARED
from halbax._magnet.values import batch_shape, numbers_of, with_values

_T = TypeVar("_T")
_Magnet = TypeVar("_Magnet", bound=Magnet)
_OfNumbers = Callable[[dict[str, Any]], Any]

_CHUNK = 2**17
_ROUND = 8  # XLA's loops are three times as slow over a run that does not split evenly

# The parameters that change what the magnet does without its shield, per tesla of Br.
RING_PARAMETERS = frozenset(
    {"r_i", "r_o", "side", "r_c", "M", "k", "psi", "phi0", "turn", "fill", "length", "z"}
    | {"mu_magnet", "mu_transverse"}
)


def over_designs(
    function: Callable[..., _T],
    design: _Magnet,
    *,
    rings_at_once: int | None = None,
    designs_at_once: int | None = None,
    shared: tuple[Callable[[_Magnet], Any], Set[str]] | None = None,
) -> _T:
    """Map `function` over the broadcast axes of `design`, which lead every array of the result.

    The two limits bound memory: axes beyond them run as loops. `shared` is some costly work, and
    the parameters that it does not depend on. Only their axes are vectorised, within loops over
    the others, and `function` gets the work's result as a second argument, if any axis shares it.
    """
    shape = batch_shape(design)
    numbers = numbers_of(design)
    padded = {name: (1,) * (len(shape) - x.ndim) + x.shape for name, x in numbers.items()}
    varying = {
        axis: {name for name in numbers if padded[name][axis] != 1}
        for axis, length in enumerate(shape)
        if length != 1
    }
    axes = list(varying)
    if rings_at_once:  # rings outermost, so that no loop over shields repeats their solve
        axes.sort(key=lambda axis: not changes_ring(varying[axis], design))

    inner = [axis for axis in axes if not shared or varying[axis] <= shared[1]]
    axes = [axis for axis in axes if axis not in inner] + inner

    def over_inner(values: dict[str, Any]) -> Any:
        more = []
        if shared and inner and 0 not in shape:
            any_one = {name: x[(0,) * x.ndim] for name, x in values.items()}
            more.append(shared[0](with_values(design, **any_one)))

        def mapped(values: dict[str, Any]) -> Any:
            return function(with_values(design, **values), *more)

        batched: _OfNumbers = mapped
        rings_left, designs_left = rings_at_once or math.inf, designs_at_once or math.inf
        for axis in reversed(inner):
            is_ring = changes_ring(varying[axis], design)
            most = min(designs_left, rings_left if is_ring else math.inf)
            width = int(min(max(shape[axis], 1), most))
            batched = _over_axis(batched, varying[axis], width)
            designs_left = max(1, designs_left / width)
            rings_left = max(1, rings_left / width) if is_ring else rings_left
        return batched(values)

    batched: _OfNumbers = over_inner
    for axis in reversed(axes[: len(axes) - len(inner)]):
        batched = _over_axis(batched, varying[axis], 1)

    def own_axes_only(name: str) -> jax.Array:
        own = [axis for axis in varying if name in varying[axis]]
        squeezed = numbers[name].reshape([shape[axis] for axis in own])
        return squeezed.transpose([own.index(axis) for axis in axes if axis in own])

    def restore(result: jax.Array) -> jax.Array:
        trailing = range(len(axes), result.ndim)
        ordered = result.transpose([*np.argsort(axes).tolist(), *trailing])
        return ordered.reshape(shape + result.shape[len(axes) :])

    return jax.tree.map(restore, batched({name: own_axes_only(name) for name in numbers}))


def in_chunks(function: Callable[[_Magnet], _T], design: _Magnet) -> _T:
    """Apply a function of arrays of designs to a long list of them, a cache-sized run at a time."""
    if len(batch_shape(design)) != 1:
        return function(design)
    long = {name: x for name, x in numbers_of(design).items() if x.size > 1}
    return _in_steps(lambda run: function(with_values(design, **run)), long, _CHUNK, _ROUND)


def in_chunks_under_vmap(
    function: Callable[[_Magnet], _T], of_chunk: Callable[[_Magnet], _T], design: _Magnet
) -> _T:
    """`function` of one design, such that a caller's `jax.vmap` applies `of_chunk` in chunks.

    A plain `vmap` would hold each intermediate for all designs at once, and spend more time on
    fetching that memory than on the arithmetic.
    """
    chunked = jax.custom_batching.custom_vmap(function)

    @chunked.def_vmap
    def _(size: int, is_batched: Any, designs: _Magnet) -> tuple[_T, Any]:
        results = in_chunks(of_chunk, designs)
        return results, jax.tree.map(lambda _: True, results)

    # A custom `vmap` has no reverse mode, so derivatives take the plain function.
    differentiable = jax.custom_jvp(lambda one: chunked(one))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return differentiable(design)


def changes_ring(names: set[str], magnet: Magnet) -> bool:
    """Whether other values of these parameters call for a new solve, and not only a new shield."""
    if magnet.single_ring and magnet.length is None:
        return bool(names & RING_PARAMETERS)
    return bool(names - set(SHARED))  # here Br and the temperature enter the solve too


def _over_axis(function: _OfNumbers, names: set[str], width: int) -> _OfNumbers:
    """Map over the leading axis of the values in `names`, `width` entries at a time."""

    def batched(values: dict[str, Any]) -> Any:
        vectorised = jax.vmap(lambda entry: function(values | entry))
        return _in_steps(vectorised, {name: values[name] for name in names}, width)

    return batched


def _in_steps(function: _OfNumbers, arrays: dict[str, Any], width: int, multiple: int = 1) -> Any:
    """Apply `function` to equal runs along the leading axis, of at most `width` entries.

    If there are several, their length is a `multiple`, which must divide `width`.
    """
    length = max(map(len, arrays.values()), default=0)
    if length <= width:
        return function(arrays)
    steps = math.ceil(length / width)

    def split(x: jax.Array) -> jax.Array:
        # Padding, unlike the remainder of `lax.map`, compiles the function only once.
        padded = jnp.concatenate([x, jnp.repeat(x[-1:], -length % (steps * multiple), axis=0)])
        return padded.reshape(steps, -1, *x.shape[1:])

    runs = jax.tree.map(split, arrays)
    results = jax.lax.map(lambda step: _apart(function, *step), (jnp.arange(steps), runs))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:length], results)


def _apart(function: _OfNumbers, step: jax.Array, run: dict[str, Any]) -> Any:
    """Call `function` in a branch that is always taken.

    XLA would otherwise fuse its last operations into the loop's store, which runs on one core.
    """
    function = jax.jit(jax.checkpoint(function))  # traced once, for the shapes and for the branch
    shapes = function.eval_shape(run)
    return jax.lax.cond(step >= 0, function, lambda _: jax.tree.map(jnp.zeros_like, shapes), run)
