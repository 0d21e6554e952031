"""`ring_count`: a stack of so many of the study's rings, where the last stands for any more."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from halbax._errors import InputError
from halbax._magnet.parameters import split_name
from halbax._magnet.stack import MAX_RINGS
from halbax._study.axes import Choices, Interval, Range

RING_COUNT = "ring_count"


def read_ring_count(typed: Any) -> Choices:
    """A whole number, a list of them, or a range."""
    if isinstance(typed, Choices):
        return typed
    counts = typed.tolist() if hasattr(typed, "tolist") else typed
    if isinstance(typed, Range) and typed == Range(typed.start, typed.stop):
        counts = {"from": typed.start, "to": typed.stop}
    is_range = isinstance(counts, Mapping) and counts.keys() == {"from", "to"}
    listed = [counts["from"], counts["to"]] if is_range else counts
    listed = list(listed[: MAX_RINGS + 1]) if isinstance(listed, list | tuple | range) else [listed]
    is_whole = all(type(x) in (int, float) and x in range(1, MAX_RINGS + 1) for x in listed)
    if not (listed and is_whole) or (is_range and listed[0] > listed[1]):
        raise InputError(
            f"ring_count = {typed!r} is not a count of [[ring]] tables. Give whole numbers from 1 "
            f"to {MAX_RINGS}, as in 3, [2, 4] or {{ from = 2, to = 4 }}."
        )
    values = np.arange(listed[0], listed[1] + 1) if is_range else np.unique(listed)
    return Choices(tuple(map(float, values)))


def with_rings(values: Mapping[str, Any], count: float) -> dict[str, Any]:
    """The flat values of a stack, with its last rings dropped or its last ring repeated."""
    numbers = {name: split_name(name)[0] or 0 for name in values}
    last = max(numbers.values())
    own = {split_name(name)[1]: values[name] for name in values if numbers[name] == last}
    kept = {name: x for name, x in values.items() if numbers[name] <= count and name != RING_COUNT}
    more = range(last + 1, int(count) + 1)
    if more and not any(isinstance(x, Interval | Choices) for x in own.values()):
        raise InputError(
            f"ring_count = {count:g} repeats ring{last}, which has no range, so its copies would "
            'coincide. Give it one, as in z = { from = "5 mm", to = "50 mm" }, or add rings.'
        )
    return kept | {f"ring{number}.{name}": x for number in more for name, x in own.items()}
