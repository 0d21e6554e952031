"""A study as the engines see it: checked values in SI, the variants that they make, and a goal."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from halbax._errors import InputError
from halbax._magnet.base import order_of_names
from halbax._magnet.parameters import NAMES, PARAMETERS, RIGID, is_setting, plain, split_name
from halbax._magnet.parsing import check_name
from halbax._magnet.stack import flattened
from halbax._magnet.stack_values import split_by_ring
from halbax._magnet.values import has, has_blocks
from halbax._metrics.table import cheap_metrics, check_applies, field_quality, kind_of
from halbax._sheets.header import Columns, check_columns
from halbax._study.axes import Choices, Interval
from halbax._study.block_entry import BlockEntry, read_block_entry
from halbax._study.entries import (
    Trim,
    Value,
    as_written,
    read_entry,
    read_sequences,
    read_trim,
    written_sequences,
)
from halbax._study.frame import Frame, read_frame
from halbax._study.goal import Goal, read_goal
from halbax._study.ring_count import RING_COUNT, read_ring_count, with_rings
from halbax._study.trays import Tray, check_without_magnet, read_trays, tray_as_written
from halbax._study.variants import Variant, variants_of
from halbax._units import NUMBER, Kind

__all__ = ["GOAL_KEYS", "Plan", "Value", "Variant", "read_plan"]

GOAL_KEYS = ("minimize", "maximize", "require")


@dataclass(frozen=True)
class Plan:
    """What a `Study` holds."""

    values: Mapping[str, Value]  # by parameter; a ring's are "ring1.r_c" and so on
    variants: tuple[Variant, ...]  # none if the study has only trays
    goal: Goal
    has_default_goal: bool  # neither `minimize` nor `maximize` was given
    trim: Trim
    blocks: BlockEntry | None  # the table of blocks, if the magnet is one
    columns: Columns | None  # how to read the columns of other programs' tables
    sequences: Mapping[str, tuple[Any, ...]]  # bh_curve and main_orders, which are never axes
    trays: tuple[Tray, ...]
    frame: Frame

    @property
    def metric_names(self) -> tuple[str, ...]:
        """The metrics of a row: the cheap ones, and those that the goal names."""
        cheap = [set(cheap_metrics(variant.base)) for variant in self.variants[1:]]
        common = (n for n in cheap_metrics(self.variants[0].base) if all(n in x for x in cheap))
        named = (name for name in self.goal.names if name not in PARAMETERS)
        return tuple(dict.fromkeys([*common, *named]))

    @property
    def varying(self) -> tuple[str, ...]:
        """The names that take more than one value."""
        return tuple(n for n, x in self.values.items() if isinstance(x, tuple | Interval | Choices))

    def kind(self, name: str) -> Kind:
        """The kind of quantity in any column of a row."""
        if name == "objective":
            first = self.goal.terms[0]
            return first.kind if first.scale is None else NUMBER
        is_unitless = is_setting(name) or name in ("grid_index", RING_COUNT)
        return NUMBER if is_unitless else kind_of(name, _corners(self.variants))

    def to_tables(self) -> dict[str, Any]:
        """The tables of a study file that needs no other file. "ring" and "tray" are lists."""
        design, rings = split_by_ring(
            {name: as_written(name, x) for name, x in self.values.items()}
        )
        design |= written_sequences(self.sequences)
        design |= {"columns": self.columns} if self.columns else {}
        design |= {"blocks": self.blocks.to_table()} if self.blocks else {}
        goal = self.goal.to_table()
        if self.has_default_goal:
            del goal["minimize"]
        rings = [{name: x for name, x in ring.items() if x is not False} for ring in rings]
        optional: dict[str, Any] = {"ring": rings, "trim": self.trim.to_table()}
        optional |= {"tray": list(map(tray_as_written, self.trays)), "frame": self.frame.to_table()}
        return {"design": design, "goal": goal} | {title: x for title, x in optional.items() if x}


def read_plan(
    design: Mapping[str, Any],
    goal: Mapping[str, Any],
    trim: object,
    *,
    bare_is_si: bool,
    folder: Path = Path(),
    trays: object = (),
    frame: object = None,
) -> Plan:
    """Check the keys of [design], with its `rings`, of [goal], [trim], [[tray]] and [frame].

    The paths of tables are relative to `folder`.
    """
    typed = {name: value for name, value in design.items() if value is not None}
    for name in filter(typed.__contains__, GOAL_KEYS):
        raise InputError(f"{name} stands under [design]. Put it under [goal].")
    source, columns = typed.pop("blocks", None), check_columns(typed.pop("columns", None))
    offset = None if source is None else typed.pop("shield_offset", None)
    has_rings = "rings" in typed or any(split_name(name)[0] for name in typed)
    if has_rings and source is not None:
        raise InputError("The study has both `blocks` and rings. Keep one of them.")
    counts = read_ring_count(typed.pop(RING_COUNT)) if RING_COUNT in typed else None
    if counts and not has_rings:
        raise InputError("ring_count counts [[ring]] tables, and there is none. Add one.")
    if has_rings:
        typed = flattened(typed.pop("rings", ()), typed)
    else:
        for name in typed:
            check_name(name, (*NAMES, "blocks", "columns"))
    sequences = read_sequences(typed, columns, folder, bare_is_si=bare_is_si)
    values = {
        name: read_entry(name, x, bare_is_si=bare_is_si)
        for name, x in typed.items()
        if name not in sequences
    }
    if counts:
        values = with_rings(values, counts.high) | (
            {RING_COUNT: counts} if counts.count > 1 else {}
        )
    blocks, own_frame = None, read_frame(frame, bare_is_si=bare_is_si)
    slots = read_trays(trays, folder, bare_is_si=bare_is_si)
    if source is not None:
        if "main_orders" in sequences:
            values.setdefault("k", sequences["main_orders"][0] + 1.0)
        blocks, values = read_block_entry(source, values, columns, folder, own_frame.of("blocks"))
        blocks = blocks if offset is None else blocks.in_shield_at(offset, bare_is_si=bare_is_si)
    values = _with_rigid_for_one({n: values[n] for n in sorted(values, key=order_of_names)}, blocks)
    if slots and not (has_rings or blocks or values.keys() & {"r_i", "r_o", "r_c"}):
        check_without_magnet(values | sequences)
        variants: tuple[Variant, ...] = ()
    else:
        variants = variants_of(values, blocks.given if blocks else {}, sequences)
    if blocks:
        blocks.check(variants[0].base, values)
    is_default = goal.get("minimize") is None and goal.get("maximize") is None
    aim = read_goal(
        _default_metric(variants) if is_default else goal.get("minimize"),
        goal.get("maximize"),
        goal.get("require") or (),
        magnets=_corners(variants),
        bare_is_si=bare_is_si,
    )
    for name in aim.names:
        _check_in_goal(name, variants)
    limits = read_trim({} if trim is None else trim, bare_is_si=bare_is_si)
    return Plan(
        values, variants, aim, is_default, limits, blocks, columns, sequences, slots, own_frame
    )


def _corners(variants: tuple[Variant, ...]) -> Any:
    return variants[0].corners if variants else None


def _default_metric(variants: tuple[Variant, ...]) -> str:
    """With no shield, every design's image_error is zero."""
    if not variants:
        return "inhomogeneity"
    return field_quality(variants[0].corners) if variants[0].base.R is None else "image_error"


def _with_rigid_for_one(values: dict[str, Value], blocks: BlockEntry | None) -> dict[str, Value]:
    """mu_magnet = 1 needs no solve, unless the permeability across the easy axis differs."""
    names = map(plain, itertools.chain(values, blocks.names if blocks else ()))
    if {"grade", "mu_transverse"}.intersection(names):
        return values
    return {n: RIGID if plain(n) == "mu_magnet" and x == 1 else x for n, x in values.items()}


def _check_in_goal(name: str, variants: tuple[Variant, ...]) -> None:
    for magnet in (variant.base for variant in variants):
        if name not in PARAMETERS:
            check_applies(name, magnet)
        elif not has(magnet, name):
            raise InputError(_explain_absence(name, magnet))
        elif not magnet.is_one_value(name):
            raise InputError(
                f"The goal names {name}, which differs from ring to ring or from block to block. "
                f"Name one ring's, as in ring1.{name}, or leave it out."
            )


def _explain_absence(name: str, magnet: Any) -> str:
    start, (number, own) = f"The goal names {name}, but", split_name(name)
    if number and f"ring{number}.mirror" not in magnet.given:
        return f"{start} the study has no ring{number}. [[ring]] tables are counted from 1."
    if own in ("M", "fill") and not has_blocks(magnet.rings[number - 1] if number else magnet):
        return (
            f'{start} a continuous ring has no blocks. Take "continuous" out of shape and run it '
            f"as a study of its own, or take {name} out of the goal."
        )
    return f"{start} this magnet has no {own}. Give it a value, or take {name} out of the goal."
