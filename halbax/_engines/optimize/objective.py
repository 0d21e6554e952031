"""The user's own objective, checked, and keyed by what it computes."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from halbax._errors import InputError
from halbax._magnet.base import Magnet

Objective = Callable[[Any], Array]


def checked(function: Objective) -> Objective:
    """The same function of one design, which raises unless it gives one real number."""
    if not callable(function):
        raise InputError(
            f"objective = {function!r} is not a function of a Design. To name a metric, give "
            "the study `minimize`."
        )

    def objective(design: Magnet) -> Array:
        value = function(design)
        is_number = isinstance(value, Array | float | int)
        if not is_number or jnp.size(value) != 1 or jnp.iscomplexobj(value):
            what = jax.typeof(value) if is_number else f"a {type(value).__name__}"
            raise InputError(f"The objective returned {what}. Return one real number.")
        return jnp.asarray(value, float).reshape(())

    return objective


class KeyedObjective:
    """An objective within a compiled program. Two are equal if they lower to the same text.

    JAX would key its cache on the function object, and so miss a change in a global variable
    that the function reads, as happens in notebooks.
    """

    def __init__(self, objective: Objective, example: Magnet) -> None:
        self._objective = objective
        self.text = jax.jit(lambda design: objective(design)).lower(example).as_text()

    def __call__(self, design: Magnet) -> Array:
        return self._objective(design)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KeyedObjective) and self.text == other.text

    def __hash__(self) -> int:
        return hash(self.text)
