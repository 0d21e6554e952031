"""What is known of a value while JAX transforms the function that holds it."""

from typing import Any

import jax


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def concrete(value: Any) -> Any:
    """The value itself; under `jax.grad` alone, its primal; under `jit` or `vmap`, None."""
    return value.to_concrete_value() if is_traced(value) else value
