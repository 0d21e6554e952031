"""Arrays of (x, y) pairs, as users give points, vertices and remanences."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._errors import InputError
from halbax._numerics.outline import namespace
from halbax._numerics.tracing import is_traced


def as_complex(pairs: Any) -> Any:
    """Take (..., 2) to x + iy: in NumPy, unless the pairs are traced."""
    if is_traced(pairs):
        return lax.complex(pairs[..., 0], pairs[..., 1])
    pairs = np.asarray(pairs)
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(z: Any) -> Any:
    """The inverse of `as_complex`."""
    return namespace(z).stack([z.real, z.imag], axis=-1)


def read_array(name: str, value: Any, shape: str) -> Array:
    """Check that `value` holds real vectors in the `shape` described, and return it as floats."""
    advice = f"Give plain real numbers in SI, in an array of shape {shape}."
    if hasattr(value, "units") or hasattr(value, "unit"):
        raise InputError(f"{name} carries a unit. {advice}")
    is_jax = isinstance(value, Array) or any(map(is_traced, jax.tree.leaves(value)))
    try:
        array = jnp.asarray(value) if is_jax else np.array(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not a regular array. {advice}") from None
    if array.dtype.kind not in "iuf":
        raise InputError(f"{name} holds values of type {array.dtype}. {advice}")
    has_rank = "..." in shape or array.ndim == len(shape.rstrip(",)").split(","))
    if not has_rank or array.shape[-1:] != (int(shape.rstrip(",)")[-1]),):
        raise InputError(f"{name} has shape {array.shape}. {advice}")
    with jax.ensure_compile_time_eval():
        return jnp.asarray(array, array.dtype if array.dtype == np.float32 else float)
