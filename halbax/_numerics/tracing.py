"""What is known of a value while JAX transforms the function that holds it."""

from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import jax

_T = TypeVar("_T")


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def concrete(value: Any) -> Any:
    """The value itself; under `jax.grad` alone, its primal; under `jit` or `vmap`, None."""
    return value.to_concrete_value() if is_traced(value) else value


def is_eager(tree: Any) -> bool:
    """Whether every leaf has a `concrete` value."""
    return all(concrete(leaf) is not None for leaf in jax.tree.leaves(tree))


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[_T]):
    """A hashable value that passes in and out of compiled programs as it is."""

    value: _T
