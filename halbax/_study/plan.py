"""A study as the engines see it: checked values in SI, the variants that they make, and a goal."""

import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from halbax._errors import InputError
from halbax._magnet.design import Design
from halbax._magnet.parameters import (
    CHOICES,
    NAMES,
    PARAMETERS,
    RESOLUTION,
    RIGID,
    check_choice,
    check_combination,
    check_name,
)
from halbax._magnet.shapes import SHAPES
from halbax._magnet.values import with_values
from halbax._metrics.table import cheap_metrics, check_applies, kind_of
from halbax._physics.truncation import Truncation
from halbax._study.axes import Axis, Choices, Interval, Range, read_choices, read_range
from halbax._study.goal import Goal, read_goal
from halbax._units import NUMBER, Kind, to_si, to_text

Value = float | str | Axis | tuple[str, ...]
GOAL_KEYS = ("minimize", "maximize", "require")


@dataclass(frozen=True)
class Variant:
    """The part of a study with one shape and one choice of materials, which runs as one program."""

    base: Design  # unchecked, with each axis at its lowest value
    axes: Mapping[str, Axis]  # in the order of PARAMETERS, whatever the order in the file

    @functools.cached_property
    def truncation(self) -> Truncation:
        """Bounds for the whole space. The ratios that matter are largest at its corners."""
        ends = np.ix_(*([axis.low, axis.high] for axis in self.axes.values()))
        return Truncation.of(with_values(self.base, **dict(zip(self.axes, ends, strict=True))))


@dataclass(frozen=True)
class Plan:
    """What a `Study` holds."""

    values: Mapping[str, Value]  # by parameter
    variants: tuple[Variant, ...]
    goal: Goal

    @property
    def metric_names(self) -> tuple[str, ...]:
        """The metrics of a row: the cheap ones, and those that the goal names."""
        named = (name for name in self.goal.names if name not in PARAMETERS)
        return tuple(dict.fromkeys([*cheap_metrics(self.variants[0].base), *named]))

    @property
    def varying(self) -> tuple[str, ...]:
        """The names that take more than one value."""
        return tuple(name for name, x in self.values.items() if not isinstance(x, float | str))

    def kind(self, name: str) -> Kind:
        """The kind of quantity in any column of a row."""
        if name == "objective":
            first = self.goal.terms[0]
            return first.kind if first.scale is None else NUMBER
        is_unitless = name in CHOICES or name in ("resolution", "grid_index")
        return NUMBER if is_unitless else kind_of(name, _one_k(self.values))

    def to_tables(self) -> dict[str, dict[str, Any]]:
        """The tables of a study file."""
        design = {name: _as_written(name, value) for name, value in self.values.items()}
        return {"design": design, "goal": self.goal.to_table()}


def read_plan(design: Mapping[str, Any], goal: Mapping[str, Any], *, bare_is_si: bool) -> Plan:
    """Check the keys of [design] and of [goal]."""
    for name in design:
        if name in GOAL_KEYS:
            raise InputError(f"{name} stands under [design]. Put it under [goal].")
        check_name(name)
    values = {
        name: _read_value(name, design[name], bare_is_si)
        for name in NAMES
        if design.get(name) is not None
    }
    variants = _variants(values)
    aim = read_goal(
        goal.get("minimize"),
        goal.get("maximize"),
        goal.get("require") or (),
        k=_one_k(values),
        bare_is_si=bare_is_si,
    )
    for variant, name in itertools.product(variants, aim.names):
        check_applies(name, variant.base)
    return Plan(values, variants, aim)


def _one_k(values: Mapping[str, Value]) -> int | None:
    k = values["k"]
    return int(k) if isinstance(k, float) else None


def _read_value(name: str, value: Any, bare_is_si: bool) -> Value:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, range) and len(value) > 1 and value.step > 0:
        value = Range(value[0], value[-1], step=value.step)
    is_list = isinstance(value, list | tuple | range)
    if name in CHOICES:
        for word in value if is_list and value else [value]:
            check_choice(name, word)
        words = tuple(dict.fromkeys(value)) if is_list else (value,)
        return words if len(words) > 1 else words[0]
    if name == "resolution":
        RESOLUTION.check(name, number := to_si(name, value, NUMBER))
        return number
    if name == "mu_magnet" and value in (RIGID, 1):
        return RIGID

    def read(label: str, typed: object) -> float:
        return to_si(label, typed, PARAMETERS[name].kind, bare_is_si=bare_is_si)

    axis: Axis
    if isinstance(value, Range | Mapping):
        axis = read_range(name, value, read)
    else:
        axis = read_choices(name, value if is_list else [value], read)
    return axis.low if axis.count == 1 else axis


def _variants(values: Mapping[str, Value]) -> tuple[Variant, ...]:
    words = {"shape": ("trapezoid",)} | {
        name: (value,) if isinstance(value, str) else value
        for name, value in values.items()
        if isinstance(value, str | tuple)
    }
    if values.get("fill", 1.0) != 1 and all("fill" in SHAPES[s].unused for s in words["shape"]):
        raise InputError("fill applies to trapezoids and arcs, and this study has none. Remove it.")
    variants = []
    for choice in itertools.product(*words.values()):
        given: dict[str, Any] = dict(zip(words, choice, strict=True))
        check_combination(given["shape"], values)
        used = {n: x for n, x in values.items() if n not in SHAPES[given["shape"]].unused}
        axes = {name: x for name, x in used.items() if isinstance(x, Interval | Choices)}
        given |= {name: axis.low for name, axis in axes.items()}
        given |= {
            n: int(x) if n == "resolution" else x for n, x in used.items() if isinstance(x, float)
        }
        variants.append(Variant(Design.unchecked(given), axes))
    return tuple(variants)


def _as_written(name: str, value: Value) -> Any:
    """A value as a study file gives it."""
    if isinstance(value, str | tuple):
        return value if isinstance(value, str) else list(value)
    if isinstance(value, Choices):
        return [_as_written(name, number) for number in value.values]
    parameter = PARAMETERS.get(name, RESOLUTION)
    if isinstance(value, Interval):
        table = {"from": _as_written(name, value.low), "to": _as_written(name, value.high)}
        table |= {"num": value.count} if value.count else {}
        return table | ({"scale": "log"} if value.is_log else {})
    if parameter.is_whole:
        return int(value)
    return to_text(value, parameter.kind) if parameter.kind.si else value
