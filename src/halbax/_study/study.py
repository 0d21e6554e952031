"""`Study`: a space of designs, and a goal."""

import functools
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from halbax._errors import InputError, unknown_name
from halbax._model.design import Design
from halbax._model.metrics import cheap_metrics, check_applies, kind_of
from halbax._model.parameters import (
    CHOICES,
    NAMES,
    PARAMETERS,
    RESOLUTION,
    RIGID,
    check_choice,
    check_combination,
    check_name,
)
from halbax._model.shapes import SHAPES
from halbax._model.truncation import Truncation
from halbax._study.axes import Axis, Choices, Interval, Range, read_choices, read_range
from halbax._study.goal import read_goal
from halbax._tables import Displayed, Section, Table
from halbax._units import NUMBER, Kind, shown, to_si, to_text

_Value = float | str | Axis | tuple[str, ...]
_GOAL_KEYS = ("minimize", "maximize", "require")


@dataclass(frozen=True)
class Variant:
    """The part of a study with one shape and one choice of materials, which runs as one program."""

    base: Design  # unchecked, with each axis at its lowest value
    axes: Mapping[str, Axis]  # in the order of PARAMETERS, whatever the order in the file

    @functools.cached_property
    def truncation(self) -> Truncation:
        """Bounds for the whole space. The ratios that matter are largest at its corners."""
        ends = np.ix_(*([axis.low, axis.high] for axis in self.axes.values()))
        return Truncation.of(self.base._with(**dict(zip(self.axes, ends, strict=True))))


class Study(Displayed):
    """A space of designs and a goal, for `scan`, `optimize` and `tolerance`.

    It takes what a study file takes (docs/study-file.md), and also bare numbers in SI::

        Study(r_i="10 mm", r_o=0.02, R=Range("22 mm", "40 mm", 100), M=[8, 12, 16], k=2,
              minimize="image_error", require=["outer_radius <= 30 mm"])

    Args:
        design: A `Design` or a mapping to start from; `parameters` add to it and override it.
        minimize, maximize: A metric's name; a mapping of names to scales, for the sum of
            value / scale; or a list of two or three names, for their Pareto front.
        require: Texts such as "main_field >= 0.5 T".
        parameters: Those of `Design`. Each is one value, a list of values, or a `Range`.
    """

    def __init__(
        self,
        design: Design | Mapping[str, Any] | None = None,
        *,
        minimize: str | Sequence[str] | Mapping[str, float | str] | None = None,
        maximize: str | Sequence[str] | Mapping[str, float | str] | None = None,
        require: str | Sequence[str] = (),
        **parameters: Any,
    ) -> None:
        start = design._given if isinstance(design, Design) else design or {}
        goal = {"minimize": minimize, "maximize": maximize, "require": require}
        self._read({**start, **parameters}, goal, bare_is_si=True)

    @property
    def design(self) -> Design:
        """The one design of a study that has no ranges or lists."""
        if self._varying:
            raise InputError(
                f"This needs one design, but the study has a range or a list for "
                f"{', '.join(self._varying)}. Give single values, or save the best design of "
                "`halbax scan` or `halbax optimize` with --save."
            )
        return Design(**self._variants[0].base._given)

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters or goal keys. None removes one."""
        tables = self._to_tables()
        goal = {key: changes.pop(key) for key in _GOAL_KEYS if key in changes}
        if goal.keys() & {"minimize", "maximize"}:
            goal = {"minimize": None, "maximize": None} | goal
        return type(self)(tables["design"] | changes, **(tables["goal"] | goal))

    def to_toml(self) -> str:
        """The text of a study file that reads back as this study."""
        return "\n".join(
            f"[{title}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
            for title, table in self._to_tables().items()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        items = (item for table in self._to_tables().values() for item in table.items())
        return f"Study({', '.join(f'{key}={value!r}' for key, value in items)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return self._from_tables, (self._to_tables(),)

    @classmethod
    def _from_tables(cls, tables: Mapping[str, Any]) -> Self:
        """Read the tables of a study file, where lengths and angles must carry a unit."""
        for title, table in tables.items():
            if title in NAMES or title in _GOAL_KEYS:
                home = "design" if title in NAMES else "goal"
                raise InputError(f"{title} stands outside a table. Put it under [{home}].")
            if title not in ("design", "goal"):
                raise unknown_name("table", title, ["design", "goal"])
            if not isinstance(table, Mapping):
                raise InputError(f"{title} = {table!r} is not a table. Start it with [{title}].")
        if "design" not in tables:
            raise InputError(
                "There is no [design] table. `halbax example paper-dipole` prints one."
            )
        for key in tables.get("goal", {}):
            if key in NAMES:
                raise InputError(f"{key} stands under [goal]. Move it under [design].")
            if key not in _GOAL_KEYS:
                raise unknown_name("key in [goal]:", key, _GOAL_KEYS)
        study = object.__new__(cls)
        study._read(tables["design"], tables.get("goal", {}), bare_is_si=False)
        return study

    def _to_tables(self) -> dict[str, dict[str, Any]]:
        design = {name: _as_written(name, value) for name, value in self._values.items()}
        return {"design": design, "goal": self._goal.to_table()}

    def _read(self, design: Mapping[str, Any], goal: Mapping[str, Any], bare_is_si: bool) -> None:
        for name in design:
            if name in _GOAL_KEYS:
                raise InputError(f"{name} stands under [design]. Put it under [goal].")
            check_name(name)
        self._values = {
            name: _read_value(name, design[name], bare_is_si)
            for name in NAMES
            if design.get(name) is not None
        }
        self._variants = _variants(self._values)
        k = self._values["k"]
        self._k = int(k) if isinstance(k, float) else None
        self._goal = read_goal(
            goal.get("minimize"),
            goal.get("maximize"),
            goal.get("require") or (),
            k=self._k,
            bare_is_si=bare_is_si,
        )
        for variant, name in itertools.product(self._variants, self._goal.names):
            check_applies(name, variant.base)

    @property
    def _metric_names(self) -> tuple[str, ...]:
        """The metrics of a row: the cheap ones, and those that the goal names."""
        named = (name for name in self._goal.names if name not in PARAMETERS)
        return tuple(dict.fromkeys([*cheap_metrics(self._variants[0].base), *named]))

    @property
    def _varying(self) -> tuple[str, ...]:
        """The names that take more than one value."""
        return tuple(name for name, x in self._values.items() if not isinstance(x, float | str))

    def _kind(self, name: str) -> Kind:
        """The kind of quantity in any column of a row."""
        if name == "objective":
            first = self._goal.terms[0]
            return first.kind if first.scale is None else NUMBER
        is_unitless = name in CHOICES or name in ("resolution", "grid_index")
        return NUMBER if is_unitless else kind_of(name, self._k)

    def _at(self, row: Mapping[str, Any]) -> Self:
        """The study of the one design in a row, with the same goal."""
        # A study of several shapes may give a fill that this row's shape does not take.
        names = {*self._varying, "fill"} & self._values.keys()
        return self.replace(**{name: row[name] for name in names})

    def _sections(self) -> list[Section]:
        rows = [(name, _as_shown(value, self._kind(name))) for name, value in self._values.items()]
        rows.append(("goal", str(self._goal)))
        rows += [("require", str(requirement)) for requirement in self._goal.requirements]
        return [Table("Study", ("key", "value"), rows, label_columns=2)]


def check_is_study(study: object, function: str) -> None:
    if not isinstance(study, Study):
        raise InputError(
            f"{function} takes a halbax.Study, not a {type(study).__name__}. "
            "Read one with halbax.load(path), or build one with halbax.Study(...)."
        )


def _read_value(name: str, value: Any, bare_is_si: bool) -> _Value:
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


def _variants(values: Mapping[str, _Value]) -> tuple[Variant, ...]:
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
        variants.append(Variant(Design._unchecked(given), axes))
    return tuple(variants)


def _as_written(name: str, value: _Value) -> Any:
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


def _as_shown(value: _Value, kind: Kind) -> str:
    if isinstance(value, str | tuple):
        return value if isinstance(value, str) else ", ".join(value)
    if isinstance(value, Choices) and value.count <= 8:
        return ", ".join(shown(number, kind) for number in value.values)
    if isinstance(value, Interval | Choices):
        points = f", {value.count:,} points" if value.count else ""
        return f"{shown(value.low, kind)} to {shown(value.high, kind)}{points}"
    return shown(value, kind)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(x)}" for key, x in value.items()) + " }"
    return json.dumps(value, allow_nan=False)  # JSON's texts, numbers and lists are TOML's too
