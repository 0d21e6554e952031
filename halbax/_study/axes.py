"""The values that one parameter takes in a study: a range, or a list of choices."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from halbax._errors import InputError, unknown_name
from halbax._magnet.parameters import PARAMETERS, plain
from halbax._units import NUMBER, shown, to_si

MAX_POINTS = 10**9  # on one axis

Reader = Callable[[str, object], float]  # (label, value as typed) to SI


@dataclass(frozen=True)
class Range:
    """The values from `start` to `stop`, both included, as numbers in SI or texts with a unit.

    A scan needs `num` or `step`, except for M and k, which step by one. The optimiser reads a
    range as bounds. `scale="log"` spaces `num` values by equal ratios.
    """

    start: float | str
    stop: float | str
    num: int | None = None
    step: float | str | None = None
    scale: Literal["linear", "log"] = "linear"


@dataclass(frozen=True)
class Interval:
    """A checked range, in SI. `count` is None where only the bounds were given."""

    low: float
    high: float
    count: int | None
    is_log: bool = False

    def at(self, indices: NDArray[np.int64]) -> NDArray[np.float64]:
        """The values at these indices. A long axis is never built whole."""
        last = (self.count or 1) - 1
        share = indices / max(last, 1)
        if self.is_log:
            inner = self.low * np.exp(share * math.log(self.high / self.low))
        else:
            inner = self.low + share * (self.high - self.low)
            # Rounded, so that a point meant to be 30 mm equals the 30 mm of another axis.
            decimals = 13 - math.floor(math.log10(max(abs(self.low), abs(self.high), 1e-280)))
            if (self.high - self.low) / max(last, 1) > 10.0 ** (3 - decimals):
                inner = np.round(inner, decimals)
        return np.where(indices == 0, self.low, np.where(indices == last, self.high, inner))


@dataclass(frozen=True)
class Choices:
    """Distinct values in SI, in ascending order."""

    values: tuple[float, ...]

    @property
    def low(self) -> float:
        return self.values[0]

    @property
    def high(self) -> float:
        return self.values[-1]

    @property
    def count(self) -> int:
        return len(self.values)

    def at(self, indices: NDArray[np.int64]) -> NDArray[np.float64]:
        return np.array([self.values[i] for i in indices.ravel().tolist()]).reshape(indices.shape)


Axis = Interval | Choices


def read_choices(name: str, values: Iterable[object], read: Reader) -> Choices:
    numbers = sorted({read(name, value) for value in values})
    if not numbers:
        raise InputError(f"{name} = [] is empty. List at least one value.")
    PARAMETERS[name].check(name, numbers)
    return Choices(tuple(numbers))


def read_range(name: str, spec: Range | Mapping[str, Any], read: Reader) -> Interval:
    """Check a `Range`, or a table with the keys from, to, num, step and scale."""
    spec = spec if isinstance(spec, Range) else _from_table(name, spec)
    parameter = PARAMETERS[name]
    low, high = read(f"{name}.from", spec.start), read(f"{name}.to", spec.stop)
    parameter.check(name, [low, high])
    label = f"{name} from {shown(low, parameter.kind)} to {shown(high, parameter.kind)}"
    if low > high:
        raise InputError(f"{label} is an empty range. Swap `from` and `to`.")
    if spec.scale not in ("linear", "log"):
        raise unknown_name(f"{name}.scale", spec.scale, ["linear", "log"])
    is_log = spec.scale == "log"
    if is_log and (low <= 0 or parameter.is_whole or spec.step is not None):
        raise InputError(
            f'{label} cannot have scale = "log", which takes positive ends and `num`, and no '
            "whole numbers. List the values instead."
        )
    if spec.num is not None and spec.step is not None:
        raise InputError(f"{label} has both `num` and `step`. Keep one of them.")

    if spec.num is not None:
        count = _read_count(name, spec.num, label, is_point=low == high)
    elif spec.step is not None or parameter.is_whole:
        step = 1.0 if spec.step is None else _read_step(name, spec.step, read)
        count = math.floor(min((high - low) / step, 1e30) * (1 + 1e-12)) + 1
        high = min(high, float(f"{low + (count - 1) * step:.15g}"))
    else:
        return Interval(low, high, 1 if low == high else None, is_log)

    if count > MAX_POINTS:
        raise InputError(
            f"{label} has {count:,} points, above the limit of {MAX_POINTS:,} for one axis. "
            "Use a smaller `num` or a larger `step`."
        )
    if parameter.is_whole and count > 1 and (high - low) % (count - 1):
        raise InputError(
            f"{label} in {count} points gives a fractional {name}. Use a whole `step`."
        )
    return Interval(low, high, count, is_log)


def _from_table(name: str, table: Mapping[str, Any]) -> Range:
    keys = {"from": "start", "to": "stop", "num": "num", "step": "step", "scale": "scale"}
    for key in table:
        if key not in keys:
            raise unknown_name(f"key in the range of {name}:", key, keys)
    for key in ("from", "to"):
        if key not in table:
            raise InputError(f"The range of {name} lacks `{key}`. Give both `from` and `to`.")
    return Range(**{keys[key]: value for key, value in table.items()})


def _read_count(name: str, num: object, label: str, *, is_point: bool) -> int:
    count = to_si(f"{name}.num", num, NUMBER)
    if count < 1 or not count.is_integer():
        raise InputError(f"{name}.num = {num} is not a count. Give a whole number of at least 1.")
    if (count == 1) != is_point:
        fix = "Give a single value instead" + ("." if is_point else ", or a `num` of at least 2.")
        raise InputError(f"{label} cannot have num = {num}, as both ends are included. {fix}")
    return int(count)


def _read_step(name: str, typed: object, read: Reader) -> float:
    step = read(f"{name}.step", typed)
    if plain(name).endswith("temperature"):  # a difference has no offset between kelvin and Celsius
        step = to_si(f"{name}.step", str(typed).replace("K", "degC"), PARAMETERS[name].kind)
    if step <= 0 or (PARAMETERS[name].is_whole and not step.is_integer()):
        wanted = "whole number" if PARAMETERS[name].is_whole else "step"
        raise InputError(f"{name}.step = {typed} is not allowed. Give a positive {wanted}.")
    return step
