"""Whether a magnet can be built: elementwise for arrays of them, or with the cause for one."""

import functools
import math
import operator
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._errors import InputError
from halbax._magnet.base import EACH, Magnet
from halbax._magnet.block_faults import are_buildable, outline_fault
from halbax._magnet.faults import FAULTS as FAULTS
from halbax._magnet.parameters import PARAMETERS, parameter_of
from halbax._magnet.values import as_arrays, batch_shape, numbers_of, of_one_rank, with_values
from halbax._numerics.compiled import compiled
from halbax._numerics.tracing import concrete, is_traced

_DESIGNS_IN_NUMPY = 2**12  # a larger array is checked by a compiled program


def faults_of(magnet: Magnet) -> tuple[str, ...]:
    """The names of the faults that this magnet could have. Overlapping `Blocks` are never made."""
    return tuple(name for name, fault in FAULTS.items() if fault.can_occur(magnet))


def passes(magnet: Magnet) -> dict[str, Array]:
    """For each fault that this magnet could have, where it is free of it. NaN is never free."""
    magnet = of_one_rank(magnet)
    return {name: jnp.asarray(FAULTS[name].is_absent_in(magnet)) for name in faults_of(magnet)}


def is_valid(magnet: Magnet) -> Array:
    """Where every parameter is allowed and the magnet can be built, elementwise."""
    magnet = of_one_rank(magnet)
    conditions = [*passes(magnet).values(), *_are_allowed(jax.tree.map(jnp.asarray, magnet))]
    if not magnet.shapes:
        conditions.append(are_buildable(magnet))
    return functools.reduce(operator.and_, conditions)


def is_valid_on_host(magnet: Magnet) -> bool:
    """`is_valid` for one magnet with known values, in NumPy, which compiles nothing."""
    magnet = jax.device_get(jax.tree.map(concrete, magnet))
    with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
        return bool(
            all(_are_allowed(jax.tree.map(np.asarray, magnet)))
            and all(FAULTS[x].is_absent_in(magnet) for x in faults_of(magnet))
            and (magnet.shapes or not outline_fault(magnet, lambda *_: ""))
        )


def _are_allowed(magnet: Magnet) -> Iterator[Any]:
    for key, value in magnet.tree_flatten_with_keys()[0]:
        name = key.name.removeprefix(EACH)
        if name in PARAMETERS:
            allowed = parameter_of(name, is_relaxed=magnet.is_relaxed).allows(value)
        else:
            allowed = abs(value) < math.inf
        yield allowed if key.name in PARAMETERS else allowed.all()


def one_or_nan(magnet: Magnet) -> Array:
    """A factor that spoils both the value and the gradient of what an impossible magnet gives."""
    return jnp.where(is_valid(magnet), 1.0, jnp.nan)


def check_buildable(magnet: Magnet) -> None:
    """Raise, naming the cause, if this concrete magnet or one of its array cannot be built."""
    magnet, shape = jax.device_get(magnet), batch_shape(magnet)
    is_double = np.result_type(1.0, *numbers_of(magnet).values()) == np.float64
    is_small = is_double and math.prod(shape) <= _DESIGNS_IN_NUMPY
    with jax.ensure_compile_time_eval():  # concrete values may turn up inside a traced function
        known = {} if is_small else jax.device_get(_compiled_passes(jax.device_put(magnet)))
        for name in faults_of(magnet):  # in turn, as each relies on those before it
            fault = FAULTS[name]
            is_free = np.asarray(known[name] if known else fault.is_absent_in(of_one_rank(magnet)))
            if is_free.all():
                continue
            index = tuple(np.argwhere(~np.broadcast_to(is_free, shape))[0].tolist())
            numbers = numbers_of(magnet).items()
            picked = {n: float(np.broadcast_to(x, shape)[index]) for n, x in numbers}
            place = f"At index {list(index)}: " if index else ""
            raise InputError(place + fault.explain(with_values(magnet, **picked)))


def buildable_part(magnet: Magnet) -> tuple[Magnet, Any]:
    """The designs of an array that can be built, in one list, and the mask of where they stand.

    The mask is None if all are kept, as they are of a magnet that is strict or traced.
    """
    if magnet.strict or any(map(is_traced, jax.tree.leaves(magnet))):
        return magnet, None
    shape = batch_shape(magnet)
    is_kept = np.broadcast_to((_compiled_is_valid if shape else is_valid_on_host)(magnet), shape)
    if is_kept.all():
        return magnet, None
    arrays = {name: x for name, x in numbers_of(magnet).items() if np.ndim(x)}
    kept = {name: np.broadcast_to(x, shape)[is_kept] for name, x in arrays.items()}
    return with_values(magnet, **kept), is_kept


@compiled()
def _compiled_is_valid(magnet: Magnet) -> Array:
    return is_valid(as_arrays(magnet))


@compiled()
def _compiled_passes(magnet: Magnet) -> dict[str, Array]:
    return passes(as_arrays(magnet))
