"""The user's own objective, checked, and keyed by what it computes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from halbax._errors import InputError
from halbax._magnet.base import Magnet


class Objective:
    """A function of one design. Two are equal if they lower to the same program.

    JAX would key its cache on the function object, and so miss a change in a global variable
    that the function reads, as happens in notebooks.
    """

    def __init__(self, function: Callable[[Any], Array], example: Magnet) -> None:
        if not callable(function):
            raise InputError(
                f"objective = {function!r} is not a function of a Design. To name a metric, give "
                "the study `minimize`."
            )
        self._function = function
        self.program = jax.jit(lambda design: self(design)).lower(example).as_text()

    def __call__(self, design: Magnet) -> Array:
        value = self._function(design)
        is_number = isinstance(value, Array | float | int)
        if not is_number or jnp.size(value) != 1 or jnp.iscomplexobj(value):
            what = jax.typeof(value) if is_number else f"a {type(value).__name__}"
            raise InputError(f"The objective returned {what}. Return one real number.")
        return jnp.asarray(value, float).reshape(())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Objective) and self.program == other.program

    def __hash__(self) -> int:
        return hash(self.program)
