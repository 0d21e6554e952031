"""The variants of a study: one magnet for each choice of words, with the axes that it has."""

import functools
import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from halbax._errors import InputError
from halbax._magnet.block_arguments import check_together
from halbax._magnet.blocks import Blocks
from halbax._magnet.combination import check_ring
from halbax._magnet.design import Design
from halbax._magnet.figures import with_material_figures
from halbax._magnet.parameters import plain
from halbax._magnet.shapes import SHAPES
from halbax._magnet.stack import Stack, check_rings
from halbax._magnet.stack_values import ring_values
from halbax._magnet.values import with_values
from halbax._physics.discretisation import Discretisation
from halbax._study.axes import Axis, Choices, Interval
from halbax._study.entries import Value
from halbax._study.ring_count import RING_COUNT, with_rings

_MAX_VARIANTS = 10_000


@dataclass(frozen=True)
class Variant:
    """The part of a study with one shape and one choice of materials, which runs as one program."""

    base: Any  # an unchecked Design, Stack or Blocks, with each axis at its lowest value
    axes: Mapping[str, Axis]  # in the order of PARAMETERS, whatever the order in the file

    @property
    def corners(self) -> Any:
        """The magnets at the ends of the axes. The rings' axes of one name move together."""
        names = list(dict.fromkeys(map(plain, self.axes)))
        shapes = {name: [2 if n == name else 1 for n in names] for name in names}
        ends = {n: np.reshape([x.low, x.high], shapes[plain(n)]) for n, x in self.axes.items()}
        return with_values(self.base, **ends)

    @functools.cached_property
    def numeric_base(self) -> Any:
        """`base` with its materials as numbers, so that all grades share one program."""
        return with_material_figures(self.base)

    @functools.cached_property
    def discretisation(self) -> Discretisation:
        """Bounds for the whole space. The ratios that matter are largest at its corners."""
        return Discretisation.of(self.corners)


def is_stack(values: Mapping[str, Any]) -> bool:
    return "ring1.mirror" in values


def variants_of(
    values: Mapping[str, Value], blocks: Mapping[str, Any], sequences: Mapping[str, Any]
) -> tuple[Variant, ...]:
    """`blocks` holds what a table gives for each block, and is empty for rings."""
    if isinstance(counts := values.get(RING_COUNT), Choices):
        stacks = (variants_of(with_rings(values, n), blocks, sequences) for n in counts.values)
        return tuple(itertools.chain(*stacks))
    lists = {name: x for name, x in values.items() if isinstance(x, tuple)}
    if (count := math.prod(map(len, lists.values()))) > _MAX_VARIANTS:
        raise InputError(
            f"The lists of {', '.join(lists)} make {count:,} combinations, above the limit of "
            f"{_MAX_VARIANTS:,}. Shorten them."
        )
    axes = {name: x for name, x in values.items() if isinstance(x, Interval | Choices)}
    if "main_orders" in sequences and "k" in map(plain, axes):
        raise InputError("k varies, but main_orders fixes the orders. Keep one of them.")
    lowest = {**values, **sequences, **{name: axis.low for name, axis in axes.items()}}
    lowest |= {"resolution": int(x)} if isinstance(x := values.get("resolution"), float) else {}
    build = functools.partial(_blocks, blocks) if blocks else _stack if is_stack(values) else _ring
    if heats := {name: x.high for name, x in axes.items() if name.endswith("temperature")}:
        for words in itertools.product(*lists.values()):  # a grade may take no other temperature
            build(lowest | heats | dict(zip(lists, words, strict=True)))
    bases = [
        build(lowest | dict(zip(lists, words, strict=True)))
        for words in itertools.product(*lists.values())
    ]
    if values.get("fill", 1.0) != 1 and not any("fill" in base.given for base in bases):
        raise InputError("fill applies to trapezoids and arcs, and this study has none. Remove it.")
    return tuple(Variant(b, {n: x for n, x in axes.items() if n in b.given}) for b in bases)


def _ring(given: dict[str, Any]) -> Design:
    given = {"shape": "trapezoid"} | given
    check_ring(given)
    return Design.unchecked(
        {n: x for n, x in given.items() if n not in SHAPES[given["shape"]].unused}
    )


def _stack(given: dict[str, Any]) -> Stack:
    if not any("fill" in ring for ring in ring_values(given)):
        given.pop("fill", None)
    check_rings(given)
    return Stack.unchecked(given)


def _blocks(blocks: Mapping[str, Any], given: dict[str, Any]) -> Blocks:
    given |= {"k": int(given["k"])} if "k" in given else {}
    check_together(given | dict(blocks))
    return Blocks.unchecked(given | dict(blocks))
