"""`Study`: a space of designs, and a goal."""

import json
from collections.abc import Mapping, Sequence
from typing import Any, Self

from halbax._errors import InputError, unknown_name
from halbax._magnet.design import Design
from halbax._magnet.parameters import (
    NAMES,
)
from halbax._study.axes import Choices, Interval
from halbax._study.plan import GOAL_KEYS, Value, read_plan
from halbax._tables import Displayed, Section, Table
from halbax._units import Kind, shown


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
        start = design.given if isinstance(design, Design) else design or {}
        goal = {"minimize": minimize, "maximize": maximize, "require": require}
        self.plan = read_plan({**start, **parameters}, goal, bare_is_si=True)

    @property
    def design(self) -> Design:
        """The one design of a study that has no ranges or lists."""
        if self.plan.varying:
            raise InputError(
                f"This needs one design, but the study has a range or a list for "
                f"{', '.join(self.plan.varying)}. Give single values, or save the best design of "
                "`halbax scan` or `halbax optimize` with --save."
            )
        return Design(**self.plan.variants[0].base.given)

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters or goal keys. None removes one."""
        tables = self.plan.to_tables()
        goal = {key: changes.pop(key) for key in GOAL_KEYS if key in changes}
        if goal.keys() & {"minimize", "maximize"}:
            goal = {"minimize": None, "maximize": None} | goal
        return type(self)(tables["design"] | changes, **(tables["goal"] | goal))

    def to_toml(self) -> str:
        """The text of a study file that reads back as this study."""
        return "\n".join(
            f"[{title}]\n" + "".join(f"{key} = {_toml(value)}\n" for key, value in table.items())
            for title, table in self.plan.to_tables().items()
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and self.to_toml() == other.to_toml()

    def __hash__(self) -> int:
        return hash(self.to_toml())

    def __repr__(self) -> str:
        items = (item for table in self.plan.to_tables().values() for item in table.items())
        return f"Study({', '.join(f'{key}={value!r}' for key, value in items)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return study_from_tables, (self.plan.to_tables(),)

    def sections(self) -> list[Section]:
        rows = [
            (name, _as_shown(value, self.plan.kind(name)))
            for name, value in self.plan.values.items()
        ]
        rows.append(("goal", str(self.plan.goal)))
        rows += [("require", str(requirement)) for requirement in self.plan.goal.requirements]
        return [Table("Study", ("key", "value"), rows, label_columns=2)]


def study_from_tables(tables: Mapping[str, Any]) -> Study:
    """Read the tables of a study file, where lengths and angles must carry a unit."""
    _check_tables(tables)
    study = object.__new__(Study)
    study.plan = read_plan(tables["design"], tables.get("goal", {}), bare_is_si=False)
    return study


def study_at(study: Study, row: Mapping[str, Any]) -> Study:
    """The study of the one design in a row, with the same goal."""
    # A study of several shapes may give a fill that this row's shape does not take.
    names = {*study.plan.varying, "fill"} & study.plan.values.keys()
    return study.replace(**{name: row[name] for name in names})


def check_is_study(study: object, function: str) -> None:
    if not isinstance(study, Study):
        raise InputError(
            f"{function} takes a halbax.Study, not a {type(study).__name__}. "
            "Read one with halbax.load(path), or build one with halbax.Study(...)."
        )


def _check_tables(tables: Mapping[str, Any]) -> None:
    for title, table in tables.items():
        if title in NAMES or title in GOAL_KEYS:
            home = "design" if title in NAMES else "goal"
            raise InputError(f"{title} stands outside a table. Put it under [{home}].")
        if title not in ("design", "goal"):
            raise unknown_name("table", title, ["design", "goal"])
        if not isinstance(table, Mapping):
            raise InputError(f"{title} = {table!r} is not a table. Start it with [{title}].")
    if "design" not in tables:
        raise InputError("There is no [design] table. `halbax example paper-dipole` prints one.")
    for key in tables.get("goal", {}):
        if key in NAMES:
            raise InputError(f"{key} stands under [goal]. Move it under [design].")
        if key not in GOAL_KEYS:
            raise unknown_name("key in [goal]:", key, GOAL_KEYS)


def _as_shown(value: Value, kind: Kind) -> str:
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
