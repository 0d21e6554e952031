"""`jax.jit` whose programs the store keeps, and finds by their arguments without tracing."""

import functools
import re
import threading
from collections.abc import Callable
from typing import Any, Generic, TypeVar

import jax

from halbax._numerics import store

_T = TypeVar("_T")

_NAMED_FUNCTION = re.compile(r"(<function [\w.]+) at 0x[0-9a-fA-F]+>")


class Compiled(Generic[_T]):
    """A jitted function of positional arguments. The `repr` of a static one must tell it whole."""

    def __init__(
        self, function: Callable[..., _T], static_argnums: tuple[int, ...], options: dict[str, Any]
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static, self._options = function, static_argnums, options
        self.jitted = jax.jit(function, static_argnums=static_argnums, **options)
        self._programs: dict[tuple[int, str], Callable[..., _T]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> _T:
        store.revision()
        if store.folder() is None:
            return self.jitted(*arguments)
        return self.executable(*arguments)(*self._dynamic(arguments))

    def executable(self, *arguments: Any) -> Callable[..., _T]:
        """The program for arguments like these, as a function of those that are not static."""
        with_static = functools.partial(self._with_static, arguments)
        description = None if store.folder() is None else self._description(arguments)
        if description is None:
            return lambda *dynamic: self.jitted(*with_static(dynamic))
        leaves, tree = jax.tree.flatten(self._dynamic(arguments))

        def flat(*leaves: Any) -> _T:
            return self._function(*with_static(jax.tree.unflatten(tree, leaves)))

        key = store.revision(), description
        with self._lock:
            if key not in self._programs:
                self._programs[key] = store.fetch(
                    description, lambda: jax.jit(flat, **self._options).lower(*leaves).compile()
                )
        return lambda *dynamic: self._programs[key](*jax.tree.leaves(dynamic))

    def _dynamic(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(x for place, x in enumerate(arguments) if place not in self._static)

    def _with_static(self, arguments: tuple[Any, ...], dynamic: tuple[Any, ...]) -> list[Any]:
        rest = iter(dynamic)
        return [x if place in self._static else next(rest) for place, x in enumerate(arguments)]

    def _description(self, arguments: tuple[Any, ...]) -> str | None:
        """None within another trace, or where an argument is known only by its address."""
        leaves, tree = jax.tree.flatten(self._dynamic(arguments))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        static = [arguments[place] for place in self._static]
        types = [(jax.typeof(x), _placement(x)) for x in leaves]
        what = self._function.__module__, self._function.__qualname__, self._options
        text = repr((what, static, tree, types, jax.dtypes.canonicalize_dtype(float)))
        text = _NAMED_FUNCTION.sub(r"\1>", text)
        return None if " at 0x" in text else text


def compiled(
    *, static_argnums: int | tuple[int, ...] = (), **options: Any
) -> Callable[[Callable[..., _T]], Compiled[_T]]:
    """Decorate a function as `jax.jit` would with these options."""
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    return lambda function: Compiled(function, static, options)


def _placement(x: Any) -> Any:
    """The sharding of an array that is tied to devices, with the ids that its `repr` leaves out."""
    return getattr(x, "committed", False) and (x.sharding, sorted(d.id for d in x.devices()))
