"""`jax.jit` whose programs the store keeps, and finds by their arguments without tracing."""

import functools
import re
from collections.abc import Callable, Hashable
from typing import Any, Generic, TypeVar

import jax

from halbax._numerics import store
from halbax._numerics.compiler import COMPILER_OPTIONS
from halbax._numerics.programs import Program
from halbax._numerics.tracing import is_eager, is_traced

_T = TypeVar("_T")

_NAMED_FUNCTION = re.compile(r"(<function [\w.]+) at 0x[0-9a-fA-F]+>")


class Compiled(Generic[_T]):
    """A jitted function of positional arguments. The `repr` of a static one must tell it whole.

    `label` names it, from its static arguments, to a user who waits for the compiler.
    """

    def __init__(
        self,
        function: Callable[..., _T],
        static_argnums: tuple[int, ...],
        label: Callable[..., str],
        options: dict[str, Any],
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static, self._label = function, static_argnums, label
        self._options = {"compiler_options": COMPILER_OPTIONS} | options
        # Only the outermost `jit` may choose how it is compiled.
        self.jitted: Any = jax.jit(function, static_argnums=static_argnums)
        self._programs: dict[Hashable, Program] = {}

    def __call__(self, *arguments: Any) -> _T:
        program, arrays = self._program(arguments)
        if not any(map(is_traced, arrays)):
            return program.executable(arrays)(*arrays)
        return program.differentiable(arrays) if is_eager(arrays) else self.jitted(*arguments)

    def executable(self, *arguments: Any) -> Callable[..., _T]:
        """The program for arguments like these, as a function of those that are not static."""
        program, arrays = self._program(arguments)
        executable = program.executable(arrays)
        return lambda *dynamic: executable(*jax.tree.leaves(dynamic))

    @property
    def cache_size(self) -> int:
        """How many executables are in memory, not counting derivatives."""
        return sum(program.cache_size for program in self._programs.values())

    def clear_cache(self) -> None:
        """Forget the programs in memory."""
        self._programs.clear()
        self.jitted.clear_cache()

    def _program(self, arguments: tuple[Any, ...]) -> tuple[Program, list[Any]]:
        static = {place: arguments[place] for place in self._static}
        dynamic = [x for place, x in enumerate(arguments) if place not in static]
        arrays, tree = jax.tree.flatten(dynamic)
        settings = *static.values(), tree, jax.dtypes.canonicalize_dtype(float)
        key = store.revision(), settings
        if (program := self._programs.get(key)) is None:
            function = functools.partial(self._of_arrays, static, tree)
            label = self._label(*static.values())
            program = Program(function, self._description(settings), label, self._options)
            program = self._programs.setdefault(key, program)
        return program, arrays

    def _of_arrays(self, static: dict[int, Any], tree: Any, *arrays: Any) -> _T:
        arguments = jax.tree.unflatten(tree, arrays)
        for place in sorted(static):
            arguments.insert(place, static[place])
        return self._function(*arguments)

    def _description(self, settings: tuple[Any, ...]) -> str | None:
        """None where an argument is known only by its address."""
        what = self._function.__module__, self._function.__qualname__, self._options
        text = _NAMED_FUNCTION.sub(r"\1>", repr((what, settings)))
        return None if " at 0x" in text else text


def compiled(
    *,
    static_argnums: int | tuple[int, ...] = (),
    label: Callable[..., str] = lambda *_: "",
    **options: Any,
) -> Callable[[Callable[..., _T]], Compiled[_T]]:
    """Decorate a function as `jax.jit` would with these options."""
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    return lambda function: Compiled(function, static, label, options)
