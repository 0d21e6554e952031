"""What engines do with the values of any magnet: change, list, and convert them, unchecked."""

from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike

from halbax._magnet.base import (
    Magnet,
    OneMaterial,
    grade_of,
    is_traced,
    outer_radius,
)
from halbax._magnet.combination import merged
from halbax._magnet.parameters import NAMES, PARAMETERS, SEQUENCES, SIGMAS, split_name
from halbax._magnet.ring_values import DesignValues, ring_of, shape_of
from halbax._magnet.stack_values import RING_NAMES
from halbax._numerics.elementary import widest_dtype
from halbax._numerics.outline import namespace

__all__ = [
    "DesignValues",
    "as_arrays",
    "batch_shape",
    "grade_of",
    "has",
    "has_blocks",
    "is_finite",
    "materials_of",
    "numbers_of",
    "of_one_rank",
    "on_host",
    "outer_radius",
    "ring_of",
    "row_of",
    "shape_of",
    "unturned",
    "with_values",
]

_T = TypeVar("_T")
_Magnet = TypeVar("_Magnet", bound=Magnet)
_Design = TypeVar("_Design", bound=DesignValues)


def with_values(magnet: _Magnet, /, **changes: Any) -> _Magnet:
    """A copy with other values, unchecked. None removes one."""
    return magnet.unchecked(merged(magnet.given, changes))


def unturned(design: _Design) -> _Design:
    """The ring that gives this one when it is turned bodily by `ring_of(design).phi0`."""
    ring = ring_of(design)
    if ring.phi0 is None:
        return design
    return with_values(design, psi=ring.tilt, phi0=None, turn=None)


def as_arrays(magnet: _T, dtype: DTypeLike | None = None) -> _T:
    """A copy `of_one_rank` whose numbers are all arrays of `dtype`: by default, the widest."""
    dtype = dtype or widest_dtype(magnet)
    if isinstance(magnet, Magnet) and magnet.shapes and "psi" not in magnet.given:
        # A default psi would stay a Python float, whose phase is a complex128.
        magnet = with_values(magnet, psi=0.0)
    magnet = jax.tree.map(lambda value: jnp.asarray(value, dtype), magnet)
    return of_one_rank(magnet) if isinstance(magnet, Magnet) else magnet


def of_one_rank(magnet: _Magnet) -> _Magnet:
    """A copy whose arrays all have as many axes as its `batch_shape`. It is not for users to read.

    A stack's single values get those axes too, since they become arrays over its rings.
    """
    numbers, rank = numbers_of(magnet), len(batch_shape(magnet))
    xp, least = namespace(*numbers.values()), 0 if any(magnet.prefixes) else 1
    short = {
        name: xp.expand_dims(x, tuple(range(rank - np.ndim(x))))
        for name, x in numbers.items()
        if least <= np.ndim(x) < rank
    }
    return magnet.unchecked({**magnet.given, **short}) if short else magnet


def on_host(magnet: _Magnet) -> _Magnet:
    """A copy whose concrete numbers are floats and NumPy arrays, with which nothing compiles."""

    def convert(value: Any) -> Any:
        if type(value) is float or is_traced(value):
            return value
        return np.asarray(value, float) if np.ndim(value) else float(value)

    return jax.tree.map(convert, magnet)


def numbers_of(magnet: Magnet) -> dict[str, Any]:
    """The given numeric parameters, whose arrays are axes. Values by block are not among them."""
    leaves = ((key.name, value) for key, value in magnet.tree_flatten_with_keys()[0])
    return {name: value for name, value in leaves if name in PARAMETERS}


def batch_shape(magnet: Magnet) -> tuple[int, ...]:
    """The shape of an array of magnets; () for one."""
    return np.broadcast_shapes(*map(np.shape, numbers_of(magnet).values()))


def materials_of(magnet: Magnet) -> tuple[OneMaterial, ...]:
    """The parts that have one table of material figures each: a stack's rings, or the magnet."""
    return magnet.rings or (magnet,)


def is_finite(magnet: Magnet) -> bool:
    """Whether the magnet has a length."""
    return magnet.length is not None


def has_blocks(magnet: Magnet) -> bool:
    """Whether the magnet consists of blocks alone, with no continuous ring."""
    return all(shape.has_blocks for shape in magnet.shapes)


def has(magnet: Magnet, name: str) -> bool:
    """Whether a parameter has a value, given or by default.

    In a stack every ring needs one, except of an assembly error, which is zero where it is absent.
    """
    if name in ("r_ref", "r_stray"):  # their defaults may be costly
        return True
    parts = materials_of(magnet) if name in RING_NAMES else (magnet,)
    enough = any if name in SIGMAS else all
    return enough(getattr(part, name, None) is not None for part in parts)


def row_of(magnet: Magnet) -> dict[str, Any]:
    """The parameters in a row of results: single values only, and a ring's r_i and r_o always."""
    values = {name: x for name, x in magnet.to_dict().items() if name not in (*SEQUENCES, "strict")}
    if ring := magnet.single_ring:
        values |= {"r_i": ring.r_i, "r_o": ring.r_o}
        return {name: values[name] for name in NAMES if name in values}
    return {
        name: value
        for name, value in values.items()
        if split_name(name)[0] or (name in NAMES and magnet.is_one_value(name))
    }
