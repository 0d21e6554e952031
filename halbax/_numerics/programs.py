"""A compiled program as a JAX primitive, so that its derivatives are stored programs too.

Outside `jit`, `jax.grad` of a jitted function traces and compiles a new forward and backward pair
in every process. Here the forward pass is the very program that gives the value. Its tangent, the
transpose of that, and any batch of them are further programs, which the store finds by name.
"""

import functools
import threading
from collections.abc import Callable, Hashable, Sequence
from itertools import compress
from typing import Any

import jax
import jax.numpy as jnp
from jax.core import ShapedArray
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jax.stages import Compiled, Lowered

from halbax._numerics import store
from halbax._numerics.tracing import concrete

_Mask = tuple[bool, ...]
_Types = tuple[ShapedArray, ...]


class Program:
    """A function from arrays to a pytree of them, compiled once for each list of their types.

    The `description` is that of `store.fetch`, less the types. `options` are those of `jax.jit`.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        description: str | None,
        label: str,
        options: dict[str, Any],
    ) -> None:
        self._function, self._description = function, description
        self._label, self._options = label, options
        self._executables: dict[Hashable, Compiled] = {}
        self._derived: dict[Hashable, Program] = {}
        self._lock = threading.Lock()

    def executable(self, arrays: Sequence[Any]) -> Compiled:
        """The program for concrete arrays like these."""
        types = tuple((jax.typeof(x), _placement(x)) for x in arrays)
        with self._lock:
            if types not in self._executables:
                self._executables[types] = store.fetch(
                    self._description and f"{self._description} {types}",
                    lambda: self._lowered(arrays).compile(),
                    self._label,
                )
        return self._executables[types]

    @property
    def cache_size(self) -> int:
        return len(self._executables)

    def differentiable(self, arrays: Sequence[Any]) -> Any:
        """Call it on arrays that `jax.grad` or its kin may be tracing, outside `jit` and `vmap`."""
        results, tree = jax.tree.flatten(self.executable(list(map(concrete, arrays))).out_info)
        types = tuple(ShapedArray(x.shape, x.dtype) for x in results)
        return jax.tree.unflatten(tree, _call.bind(*arrays, program=self, types=types))

    def flat(self, *arrays: Any) -> list[Any]:
        return jax.tree.leaves(self._function(*arrays))

    def derived(self, transform: Callable[..., list[Any]], *settings: Hashable) -> "Program":
        """The program `transform(self.flat, *settings, *arrays)`."""
        key = transform.__name__, settings
        if key not in self._derived:
            function = functools.partial(transform, self.flat, *settings)
            description = self._description and f"{self._description} {key}"
            label = f"the gradient of {self._label.removeprefix('the gradient of ')}"
            self._derived[key] = Program(function, description, label, self._options)
        return self._derived[key]

    def _lowered(self, arrays: Sequence[Any]) -> Lowered:
        # A new function each time, since JAX would otherwise keep its trace for good.
        return jax.jit(lambda *x: self._function(*x), **self._options).lower(*arrays)


def _placement(x: Any) -> Hashable:
    """The sharding of an array that is tied to devices, with the ids that its `repr` leaves out."""
    return getattr(x, "committed", False) and (x.sharding, *sorted(d.id for d in x.devices()))


def _tangent(function: Callable[..., Any], moving: _Mask, *arrays: Any) -> list[Any]:
    """From all primals and the `moving` ones' tangents, to the tangents of the inexact results."""
    primals, tangents = arrays[: len(moving)], arrays[len(moving) :]

    def of_moving(*values: Any) -> list[Any]:
        return list(filter(_is_inexact, function(*_merged(moving, values, _rest(primals, moving)))))

    return jax.jvp(of_moving, tuple(compress(primals, moving)), tangents)[1]


def _transposed(
    function: Callable[..., Any], linear: _Mask, types: _Types, wanted: _Mask, *arrays: Any
) -> list[Any]:
    """From the other arguments and the `wanted` results' cotangents, to those of the `linear`."""
    fixed, cotangents = arrays[: linear.count(False)], arrays[linear.count(False) :]

    def of_linear(*values: Any) -> list[Any]:
        return list(compress(function(*_merged(linear, values, fixed)), wanted))

    return list(jax.linear_transpose(of_linear, *types)(list(cotangents)))


def _batched(function: Callable[..., Any], axes: tuple[int | None, ...], *arrays: Any) -> list[Any]:
    return jax.vmap(function, axes)(*arrays)


def _jvp_rule(
    primals: Sequence[Any], tangents: Sequence[Any], *, program: Program, types: _Types
) -> tuple[list[Any], list[Any]]:
    moving, inexact = _nonzero(tangents), tuple(map(_is_inexact, types))
    changes = _call.bind(
        *primals,
        *compress(tangents, moving),
        program=program.derived(_tangent, moving),
        types=tuple(compress(types, inexact)),
    )
    zeros = [ad.Zero(x.to_tangent_aval()) for x in _rest(types, inexact)]
    return _call.bind(*primals, program=program, types=types), _merged(inexact, changes, zeros)


def _transpose_rule(
    cotangents: Sequence[Any], *arrays: Any, program: Program, types: _Types
) -> list[Any]:
    linear, wanted = tuple(map(ad.is_undefined_primal, arrays)), _nonzero(cotangents)
    nothing = [None] * len(arrays)
    if not any(wanted):
        return nothing
    of_linear = tuple(ShapedArray(x.aval.shape, x.aval.dtype) for x in compress(arrays, linear))
    results = _call.bind(
        *_rest(arrays, linear),
        *compress(cotangents, wanted),
        program=program.derived(_transposed, linear, of_linear, wanted),
        types=of_linear,
    )
    return _merged(linear, results, nothing)


def _batching_rule(
    arrays: Sequence[Any], axes: Sequence[int | None], *, program: Program, types: _Types
) -> tuple[list[Any], list[int]]:
    size = next(x.shape[axis] for x, axis in zip(arrays, axes, strict=True) if axis is not None)
    batches = tuple(ShapedArray((size, *x.shape), x.dtype) for x in types)
    results = _call.bind(*arrays, program=program.derived(_batched, tuple(axes)), types=batches)
    return results, [0] * len(results)


def _is_inexact(x: Any) -> bool:
    return jnp.issubdtype(x.dtype, jnp.inexact)


def _nonzero(tangents: Sequence[Any]) -> _Mask:
    return tuple(not isinstance(x, ad.Zero) for x in tangents)


def _rest(values: Sequence[Any], mask: _Mask) -> list[Any]:
    return [x for x, is_chosen in zip(values, mask, strict=True) if not is_chosen]


def _merged(mask: _Mask, chosen: Sequence[Any], rest: Sequence[Any]) -> list[Any]:
    sources = iter(rest), iter(chosen)
    return [next(sources[is_chosen]) for is_chosen in mask]


_call = Primitive("halbax_program")
_call.multiple_results = True
_call.def_impl(lambda *arrays, program, types: jax.tree.leaves(program.executable(arrays)(*arrays)))
_call.def_abstract_eval(lambda *_, program, types: types)
ad.primitive_jvps[_call] = _jvp_rule
ad.primitive_transposes[_call] = _transpose_rule
batching.primitive_batchers[_call] = _batching_rule
mlir.register_lowering(_call, mlir.lower_fun(lambda *arrays, program, types: program.flat(*arrays)))
