"""`Study`: a space of designs, and a goal."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from halbax._errors import InputError, unknown_name
from halbax._magnet.base import EACH, Magnet, value_row
from halbax._magnet.blocks import Blocks
from halbax._magnet.combination import merged
from halbax._magnet.design import Design
from halbax._magnet.parameters import NAMES
from halbax._magnet.shapes import SHAPES
from halbax._magnet.stack import Stack, changed
from halbax._sheets.encoding import TYPOGRAPHY
from halbax._study.axes import Choices, Interval
from halbax._study.block_entry import entries_of
from halbax._study.entries import Value
from halbax._study.plan import GOAL_KEYS, Plan, read_plan
from halbax._study.ring_count import RING_COUNT
from halbax._study.trays import tray_as_written
from halbax._study.variants import is_stack
from halbax._tables import Displayed, Section, Table
from halbax._units import NUMBER, Kind, shown

_TITLES = ("design", "ring", "goal", "trim", "tray", "frame")


class Study(Displayed):
    """A space of designs and a goal, for `scan`, `optimize` and `tolerance`.

    It takes what a study file takes (docs/reference/study-file.md), and also bare numbers in SI::

        Study(r_i="10 mm", r_o=0.02, R=Range("22 mm", "40 mm", 100), M=[8, 12, 16], k=2,
              minimize="image_error", require=["outer_radius <= 30 mm"])

    Args:
        design: A `Design`, `Stack`, `Blocks` or mapping to start from; `parameters` add to it and
            override it.
        minimize, maximize: A metric's name; a mapping of names to scales, for the sum of
            value / scale; or a list of two or three names, for their Pareto front.
        require: Texts such as "main_field >= 0.5 T".
        trim: The limits `angle` and `shift`, by which `trim` may change each block.
        trays: The slots that `shim` may fill: a dict for each [[tray]].
        frame: The keys of [frame], for a measurement or a table of blocks in a frame of its own.
        parameters: Those of `Design`, each one value, a list of values, or a `Range`; `rings`, as
            for `Stack`; or `blocks`, the path of a table, with its `columns`.
    """

    def __init__(
        self,
        design: Magnet | Mapping[str, Any] | None = None,
        *,
        minimize: str | Sequence[str] | Mapping[str, float | str] | None = None,
        maximize: str | Sequence[str] | Mapping[str, float | str] | None = None,
        require: str | Sequence[str] = (),
        trim: Mapping[str, float | str] | None = None,
        trays: Sequence[Mapping[str, Any]] | None = None,
        frame: Mapping[str, Any] | None = None,
        **parameters: Any,
    ) -> None:
        if not isinstance(design, Magnet | Mapping | None):
            raise InputError(
                f"A study starts from a Design, Stack, Blocks or mapping, not a "
                f"{type(design).__name__}. Read a study file with halbax.load(path)."
            )
        if isinstance(design, Magnet):
            start = entries_of(design) if isinstance(design, Blocks) else design.given
            entries = _changed(merged(start, {"strict": None}), parameters)
        else:
            entries = {**(design or {}), **parameters}
        goal = {"minimize": minimize, "maximize": maximize, "require": require}
        self.plan = read_plan(entries, goal, trim, bare_is_si=True, trays=trays or (), frame=frame)

    @property
    def design(self) -> Design | Stack | Blocks:
        """The one `Design`, `Stack` or `Blocks` of a study that has no ranges or lists."""
        _check_has_magnet(self.plan)
        if self.plan.varying:
            raise InputError(
                f"This needs one design, but the study has a range or a list for "
                f"{', '.join(self.plan.varying)}. Give single values, or save the best design of "
                "`halbax scan` or `halbax optimize` with --save."
            )
        base = self.plan.variants[0].base
        return type(base)(**{name.removeprefix(EACH): x for name, x in base.given.items()})

    def replace(self, **changes: Any) -> Self:
        """A copy with other parameters, goal keys, `trim`, `trays` or `frame`. None removes one."""
        others = (*GOAL_KEYS, "trim", "trays", "frame")
        keys = {key: changes.pop(key) for key in others if key in changes}
        if keys.keys() & {"minimize", "maximize"}:
            keys = {"minimize": None, "maximize": None} | keys
        return type(self)(_changed(_entries(self.plan), changes), **(_keys(self.plan) | keys))

    def to_toml(self) -> str:
        """The text of a study file that reads back as this study. It holds any table of blocks."""
        tables = self.plan.to_tables()
        blocks = tables["design"].pop("blocks", None)
        default = f'# The default: minimize = "{self.plan.goal.terms[0].name}"\n'
        sections = [
            _section("[design]\n", tables["design"]),
            *(_section("[[ring]]\n", ring) for ring in tables.get("ring", [])),
            _section("[goal]\n" + default * self.plan.has_default_goal, tables["goal"]),
            *(_section(f"[{x}]\n", tables[x]) for x in ("trim", "frame") if x in tables),
            *(_section("[[tray]]\n", tray) for tray in tables.get("tray", [])),
            *([_section("[design.blocks]\n", blocks, by_line=True)] if blocks else []),
        ]
        return "\n".join(sections)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Study) and _identity(self.plan) == _identity(other.plan)

    def __hash__(self) -> int:
        return hash(_identity(self.plan))

    def __repr__(self) -> str:
        tables = self.plan.to_tables()
        items = tables["design"] | {"rings": tables.get("ring")} | tables["goal"]
        items |= {"trim": tables.get("trim"), "blocks": self.plan.blocks}
        items |= {"trays": tables.get("tray"), "frame": tables.get("frame")}
        return f"Study({', '.join(f'{key}={x!r}' for key, x in items.items() if x is not None)})"

    def __reduce__(self) -> tuple[Any, ...]:
        return study_from_tables, (self.plan.to_tables(),)

    def sections(self) -> list[Section]:
        rows = [
            (name, _as_shown(value, self.plan.kind(name)))
            for name, value in self.plan.values.items()
            if value is not False
        ]
        rows += [value_row(name, x, NUMBER)[:2] for name, x in self.plan.sequences.items()]
        rows += [("blocks", repr(self.plan.blocks))] if self.plan.blocks else []
        rows.append(("goal", str(self.plan.goal)))
        rows += [("require", str(requirement)) for requirement in self.plan.goal.requirements]
        rows += [(f"trim.{name}", limit) for name, limit in self.plan.trim.to_table().items()]
        return [Table("Study", ("key", "value"), rows, label_columns=2)]


def study_from_tables(tables: Mapping[str, Any], folder: Path = Path()) -> Study:
    """Read the tables of a study file, where lengths and angles must carry a unit."""
    _check_tables(tables)
    study = object.__new__(Study)
    design = {"rings": tables.get("ring")} | tables.get("design", {})
    goal, trim = tables.get("goal", {}), tables.get("trim")
    others = {"trays": tables.get("tray", ()), "frame": tables.get("frame")}
    study.plan = read_plan(design, goal, trim, bare_is_si=False, folder=folder, **others)
    return study


def study_at(study: Study, row: Mapping[str, Any]) -> Study:
    """The study of the one design in a row, with the same goal."""
    entries = _entries(study.plan) | {name: row.get(name) for name in study.plan.varying}
    if "shape" in study.plan.varying and "fill" in SHAPES[row["shape"]].unused:
        entries.pop("fill", None)
    return Study(entries, **_keys(study.plan))


def check_is_study(study: object, function: str) -> None:
    if not isinstance(study, Study):
        raise InputError(
            f"{function} takes a halbax.Study, not a {type(study).__name__}. "
            "Read one with halbax.load(path), or build one with halbax.Study(...)."
        )
    _check_has_magnet(study.plan)
    if RING_COUNT in study.plan.varying and function != "optimize":
        raise InputError(f"{function} takes one ring_count. Give one, or let `optimize` choose.")


def _check_has_magnet(plan: Plan) -> None:
    if not plan.variants:
        raise InputError(
            "The study has trays and no magnet, which suits only `shim`. Add the magnet's rings "
            "or blocks."
        )


def _entries(plan: Plan) -> dict[str, Any]:
    extras = {"blocks": plan.blocks, "columns": plan.columns, **plan.sequences}
    return {**plan.values, **{name: x for name, x in extras.items() if x is not None}}


def _keys(plan: Plan) -> dict[str, Any]:
    goal = plan.goal.to_table() | ({"minimize": None} if plan.has_default_goal else {})
    trays = list(map(tray_as_written, plan.trays))
    return goal | {"trim": plan.trim.to_table(), "trays": trays, "frame": plan.frame.to_table()}


def _changed(entries: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    if is_stack(entries):
        return changed(entries, changes)
    if "blocks" in entries and "blocks" not in changes:
        entries = {**entries, "blocks": entries["blocks"].without(changes)}
    return merged(entries, changes)


def _identity(plan: Plan) -> str:
    """The same for studies that ask the same, whether or not they spell out the default goal."""
    return json.dumps(plan.to_tables() | {"goal": plan.goal.to_table()})


def _section(head: str, table: Mapping[str, Any], *, by_line: bool = False) -> str:
    def written(value: Any) -> str:
        return "[\n" + "".join(f"  {_toml(x)},\n" for x in value) + "]" if by_line else _toml(value)

    return head + "".join(f"{key} = {written(value)}\n" for key, value in table.items())


def _check_tables(tables: Mapping[str, Any]) -> None:
    for title, table in tables.items():
        if title in NAMES or title in GOAL_KEYS:
            home = "design" if title in NAMES else "goal"
            raise InputError(f"{title} stands outside a table. Put it under [{home}].")
        if title in ("blocks", "columns"):
            raise InputError(f"{title} stands outside [design]. Put it there.")
        if title not in _TITLES:
            raise unknown_name("table", title, _TITLES)
        if title not in ("ring", "tray") and not isinstance(table, Mapping):
            raise InputError(f"{title} = {table!r} is not a table. Start it with [{title}].")
    if not tables.keys() & {"design", "ring", "tray"}:
        raise InputError("There is no [design] table. `halbax example paper-dipole` prints one.")
    for key in tables.get("goal", {}):
        if key in NAMES:
            raise InputError(f"{key} stands under [goal]. Move it under [design].")
        if key not in GOAL_KEYS:
            raise unknown_name("key in [goal]:", key, GOAL_KEYS)


def _as_shown(value: Value, kind: Kind) -> str:
    if isinstance(value, str | bool | tuple):
        return ", ".join(value) if isinstance(value, tuple) else str(value)
    if isinstance(value, Choices) and value.count <= 8:
        return ", ".join(shown(number, kind) for number in value.values)
    if isinstance(value, Interval | Choices):
        points = f", {value.count:,} points" if value.count else ""
        return f"{shown(value.low, kind)} to {shown(value.high, kind)}{points}"
    return shown(value, kind)


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_key(key)} = {_toml(x)}" for key, x in value.items()) + " }"
    # JSON's texts, numbers and lists are TOML's too, but for its surrogate pairs.
    text = json.dumps(value, allow_nan=False, ensure_ascii=False)
    return text.translate({code: f"\\u{code:04x}" for code in TYPOGRAPHY})  # or reading tidies them


def _key(name: str) -> str:
    return name if name.isascii() and name.isidentifier() else _toml(name)
