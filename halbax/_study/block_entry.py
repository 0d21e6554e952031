"""The `blocks` of a study: the path of a table, or its arrays, as a saved study holds them."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from halbax._errors import Caution, InputError, unknown_name
from halbax._magnet.base import EACH
from halbax._magnet.block_arguments import check_block_name, read_blocks_values
from halbax._magnet.block_faults import check_blocks
from halbax._magnet.block_values import PER_BLOCK
from halbax._magnet.blocks import Blocks, by_number
from halbax._magnet.parameters import NAMES, PARAMETERS
from halbax._magnet.values import with_values
from halbax._study.axes import Choices, Interval
from halbax._study.block_reading import read_block_table, strongest_k
from halbax._study.entries import Value
from halbax._study.frame import Frame
from halbax._units import LENGTH, to_si

# The keys of [design.blocks]. Each ends in its SI unit, so that the numbers read back exactly.
_KEYS = {"vertices": "vertices_m", "remanence": "remanence_T", "easy_axis": "easy_axis_rad"}
_KEYS |= {"shield_offset": "shield_offset_m", "ids": "ids"}
_KEYS |= {n: f"{n}_{PARAMETERS[n].kind.si.replace('/', '_per_')}".rstrip("_") for n in PER_BLOCK}


@dataclass(frozen=True, eq=False)
class BlockEntry:
    """What differs from block to block, under the names of `Blocks.given`."""

    given: Mapping[str, Any]
    notes: tuple[Caution, ...] = ()  # from reading the table
    label: Callable[..., str] | None = None  # names blocks by their rows

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name.removeprefix(EACH) for name in self.given)

    def without(self, names: Collection[str]) -> Self:
        """Less the values by block that one value for all blocks is to replace."""
        kept = {n: x for n, x in self.given.items() if n.removeprefix(EACH) not in names}
        return replace(self, given=kept)

    def in_shield_at(self, offset: object, *, bare_is_si: bool) -> Self:
        """With the centre of the shield, which is a pair and so cannot be an axis."""
        typed = offset.tolist() if hasattr(offset, "tolist") else offset
        if not isinstance(typed, list | tuple) or len(typed) != 2:
            raise InputError('shield_offset is one pair of x and y, as ["0.1 mm", "0 mm"].')
        pair = [to_si("shield_offset", x, LENGTH, bare_is_si=bare_is_si) for x in typed]
        return replace(self, given={**self.given, "shield_offset": np.array(pair)})

    def to_table(self) -> dict[str, Any]:
        arrays = dict(zip(self.names, self.given.values(), strict=True))
        return {key: np.asarray(arrays[n]).tolist() for n, key in _KEYS.items() if n in arrays}

    def check(self, base: Blocks, values: Mapping[str, Value]) -> None:
        """Raise if the blocks collide. Faults that depend on an axis are left to the engines."""
        axes = {name: x for name, x in values.items() if isinstance(x, Interval | Choices)}
        if "k" in axes:
            raise InputError(
                "k must be one value beside a table of blocks: it names the main order."
            )
        worst = {"length": axes["length"].high} if "length" in axes else {}
        mildest = {"R": axes["R"].high} if "R" in axes else {}
        check_blocks(with_values(base, **worst, **mildest), self.label or by_number(base))

    def __repr__(self) -> str:
        return f"<{len(self.given['vertices']):,} blocks>"


def entries_of(blocks: Blocks) -> dict[str, Any]:
    """The entries of the study of these blocks."""
    arrays = {name: x for name, x in blocks.given.items() if name not in NAMES}
    single = {name: x for name, x in blocks.given.items() if name in NAMES}
    return single | {"blocks": BlockEntry(_on_host(arrays))}


def read_block_entry(
    source: object, values: Mapping[str, Value], columns: object, folder: Path, frame: Frame
) -> tuple[BlockEntry, dict[str, Value]]:
    """Read `blocks`. Return it, and the study's values less those that its table supersedes."""
    if not isinstance(source, BlockEntry | str | os.PathLike | Mapping):
        raise InputError(
            'blocks takes the path of a table, as in blocks = "table.csv". The number of blocks '
            "in a ring is M, and the study of a Blocks object is Study(blocks)."
        )
    for name in values.keys() - ({"side"} if isinstance(source, str | os.PathLike) else set()):
        check_block_name(name)
    if isinstance(source, BlockEntry):
        entry = source
    elif isinstance(source, str | os.PathLike):
        table = read_block_table(folder / Path(source).expanduser(), columns, values, frame)
        entry = BlockEntry(_by_block(table.arguments), tuple(table.notes), table.label)
        values = {n: x for n, x in values.items() if n != "side" and n not in entry.names}
    else:
        names = {key: name for name, key in _KEYS.items()}
        for key in source.keys() - names.keys():
            raise unknown_name("key in [design.blocks]:", key, names)
        entry = BlockEntry(_by_block({names[key]: x for key, x in source.items()}))
    for name in values.keys() & {*entry.names, *(["Br"] if "remanence" in entry.names else [])}:
        raise InputError(f"{name} is given both for each block and for all. Keep one of them.")
    arrays = dict(zip(entry.names, entry.given.values(), strict=True))
    k = values.get("k") or float(strongest_k(arrays | {"r_ref": values.get("r_ref")}))
    return entry, {"k": k} | dict(values)


def _by_block(arguments: Mapping[str, Any]) -> dict[str, Any]:
    others = dict(arguments)
    return _on_host(read_blocks_values(others.pop("vertices", None), others, is_whole=False))


def _on_host(arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {name: x if name == "ids" else np.asarray(x) for name, x in arrays.items()}
