"""The entries of a study: each parameter's value, list or range, as typed and as written."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from halbax._errors import InputError, unknown_name
from halbax._magnet.bh_curve import bh_table, read_bh_curve
from halbax._magnet.parameters import CHOICES, PARAMETERS, RESOLUTION, RIGID, plain
from halbax._magnet.parsing import is_rigid, read_choice, read_number, read_setting
from halbax._study.axes import Axis, Choices, Interval, Range, read_choices, read_range
from halbax._units import ANGLE, LENGTH, to_si, to_text

Value = float | str | bool | Axis | tuple[str, ...]

_TRIM_KINDS = {"angle": ANGLE, "shift": LENGTH}


class Trim(NamedTuple):
    """How far `trim` may change each block, in rad and m. None holds it fixed."""

    angle: float | None = None
    shift: float | None = None

    def to_table(self) -> dict[str, str]:
        limits = self._asdict().items()
        return {name: to_text(x, _TRIM_KINDS[name]) for name, x in limits if x is not None}


def read_trim(table: object, *, bare_is_si: bool) -> Trim:
    """Check the keys of [trim]."""
    if not isinstance(table, Mapping):
        raise InputError(f'trim = {table!r} is not a table. Give one such as angle = "3 deg".')
    limits = {}
    for name, typed in table.items():
        if name not in _TRIM_KINDS:
            raise unknown_name("key in [trim]:", name, _TRIM_KINDS)
        if typed is not None:
            limits[name] = to_si(f"trim.{name}", typed, _TRIM_KINDS[name], bare_is_si=bare_is_si)
            if limits[name] < 0:
                raise InputError(f"trim.{name} is negative. Give the most in either direction.")
    return Trim(**limits)


def read_entry(name: str, value: Any, *, bare_is_si: bool) -> Value:
    """Check one value, list or range, and put it into SI."""
    if isinstance(value, Interval | Choices):
        return value
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, range) and len(value) > 1 and value.step > 0:
        value = Range(value[0], value[-1], step=value.step)
    is_list = isinstance(value, list | tuple | range)
    if name in CHOICES:
        typed = value if is_list and value else [value]
        words = tuple(dict.fromkeys(read_choice(name, word) for word in typed))
        return words if len(words) > 1 else words[0]
    if name not in PARAMETERS:
        setting = read_setting(name, value)
        return setting if isinstance(setting, bool) else float(setting)
    if is_rigid(name, value):
        return RIGID

    def read(label: str, typed: object) -> float:
        if is_rigid(name, typed):
            raise InputError(f'{name} cannot list "rigid" among numbers. Run it as its own study.')
        return read_number(name, label, typed, bare_is_si=bare_is_si)

    axis: Axis
    if isinstance(value, Range | Mapping):
        axis = read_range(name, value, read)
    else:
        axis = read_choices(name, value if is_list else [value], read)
    return axis.low if axis.count == 1 else axis


def read_sequences(
    typed: Mapping[str, Any], columns: object, folder: Path, *, bare_is_si: bool
) -> dict[str, tuple[Any, ...]]:
    """Those of the entries whose list is one value. `columns` serves a B-H table by its headers."""
    found: dict[str, tuple[Any, ...]] = {}
    if "bh_curve" in typed:
        named = columns if isinstance(columns, Mapping) else None
        found["bh_curve"] = read_bh_curve(
            typed["bh_curve"], bare_is_si=bare_is_si, folder=folder, columns=named
        )
    if "main_orders" in typed:
        found["main_orders"] = read_setting("main_orders", typed["main_orders"])
    return found


def written_sequences(sequences: Mapping[str, tuple[Any, ...]]) -> dict[str, Any]:
    return {name: bh_table(x) if name == "bh_curve" else list(x) for name, x in sequences.items()}


def as_written(name: str, value: Value) -> Any:
    """A value as a study file gives it."""
    if isinstance(value, str | bool | tuple):
        return list(value) if isinstance(value, tuple) else value
    if isinstance(value, Choices):
        return [as_written(name, number) for number in value.values]
    parameter = PARAMETERS.get(plain(name), RESOLUTION)
    if isinstance(value, Interval):
        table = {"from": as_written(name, value.low), "to": as_written(name, value.high)}
        table |= {"num": value.count} if value.count else {}
        return table | ({"scale": "log"} if value.is_log else {})
    if parameter.is_whole:
        return int(value)
    return to_text(value, parameter.kind) if parameter.kind.si else value
