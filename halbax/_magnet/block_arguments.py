"""The arguments of `Blocks`, checked each and together, but not for their geometry."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from jax import Array

from halbax._errors import InputError
from halbax._magnet.base import EACH, is_traced
from halbax._magnet.block_values import (
    BLOCK_NAMES,
    PER_BLOCK,
    RING_ONLY,
)
from halbax._magnet.combination import check_partners
from halbax._magnet.design import as_floats
from halbax._magnet.pairs import read_array
from halbax._magnet.parameters import SEQUENCES
from halbax._magnet.parsing import check_name, read_parameter

MAX_BLOCKS = 100_000
_MAX_EDGE_PAIRS = 5 * 10**7  # blocks × corners², which the checks hold in memory

_PAIRS = {"vertices": "(N, V, 2)", "remanence": "(N, 2)", "shield_offset": "(2,)"}
ARGUMENTS = ("vertices", "remanence", "easy_axis", "ids", "shield_offset", *BLOCK_NAMES)


def read_blocks_values(
    vertices: Any, parameters: Mapping[str, Any], *, is_whole: bool = True
) -> dict[str, Any]:
    """Check the arguments of `Blocks`, but not their geometry. A study gives only a part here."""
    for name in parameters:
        check_block_name(name)
    typed = {name: value for name, value in parameters.items() if value is not None}
    if vertices is None or len(typed.keys() & {"remanence", "easy_axis"}) != 1:
        raise InputError(
            "Blocks need vertices, (N, V, 2), and either remanence, (N, 2), or easy_axis, (N,)."
        )
    if "remanence" in typed and "Br" in typed:
        raise InputError("remanence holds each block's Br already. Leave Br out, or use easy_axis.")
    values = {"vertices": _read_pairs("vertices", vertices)}
    count, corners, _ = values["vertices"].shape
    _check_size(count, corners)
    for name, value in typed.items():
        values |= _read_value(name, value, count)
    if values.get("resolution") == 1:
        del values["resolution"]
    bare = {name.removeprefix(EACH): value for name, value in values.items()}
    if not is_whole:
        return values
    if "R" in bare and ("thickness" in bare) != bool(
        bare.keys() & {"mu_shield", "shield_material", "bh_curve"}
    ):
        raise InputError("A real shield has both thickness and mu_shield; an ideal one neither.")
    check_together(values)
    return as_floats(values)


def check_together(values: Mapping[str, Any]) -> None:
    """Raise if the values of `Blocks` lack a partner, or contradict each other."""
    check_partners({name.removeprefix(EACH): value for name, value in values.items()})
    if (orders := values.get("main_orders")) and values.get("k", orders[0] + 1) != orders[0] + 1:
        raise InputError(
            f"k = {values['k']} makes n = {values['k'] - 1} the main order, but main_orders starts "
            f"with {orders[0]}. Leave k out."
        )


def check_block_name(name: str) -> None:
    if name in RING_ONLY:
        raise InputError(
            f"{name} describes a ring, and blocks have their corners instead. Leave it out, or "
            "make a Design and convert it with Blocks.from_design."
        )
    check_name(name, ARGUMENTS)


def _read_value(name: str, value: Any, count: int) -> dict[str, Any]:
    if name in SEQUENCES:
        return {name: read_parameter(name, value)}
    if name in _PAIRS:
        value = _read_pairs(name, value)
    elif name == "ids":
        is_list = isinstance(value, Iterable) and not isinstance(value, str)
        value = tuple(map(str, value if is_list else [value]))
    else:
        value = read_parameter("psi" if name == "easy_axis" else name, value)
    size = (len(value),) if name in ("remanence", "ids") else np.shape(value)
    if name in ("remanence", "ids", "easy_axis") or (size and name in PER_BLOCK):
        if size != (count,):
            raise InputError(
                f"There are {count} blocks and {int(np.prod(size))} {name.removesuffix('s')}s. "
                "Give one for each."
            )
        return {EACH + name if name in PER_BLOCK else name: value}
    if name != "shield_offset" and (size or (name == "k" and is_traced(value))):
        raise InputError(f"{name} must be one plain number. For many sets of blocks, use jax.vmap.")
    return {name: int(value) if name == "k" else value}


def _read_pairs(name: str, value: Any) -> Array:
    array = read_array(name, value, _PAIRS[name])
    if not is_traced(array) and not (is_finite := np.isfinite(np.asarray(array))).all():
        where = "" if array.ndim == 1 else f" of block {np.argwhere(~is_finite)[0, 0]}"
        raise InputError(f"{name}{where} is not finite. Give finite numbers.")
    return array


def _check_size(count: int, corners: int) -> None:
    if count < 1 or corners < 3:
        raise InputError(
            f"vertices has shape {(count, corners, 2)}. Give one or more polygons, each of 3 or "
            "more vertices."
        )
    if count > MAX_BLOCKS or count * corners**2 > _MAX_EDGE_PAIRS:
        raise InputError(
            f"{count:,} blocks of {corners:,} corners are too many. The limits are {MAX_BLOCKS:,} "
            f"blocks, and {_MAX_EDGE_PAIRS:,} for blocks × corners². Use fewer of either."
        )
