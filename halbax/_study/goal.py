"""What a study seeks: an objective or a Pareto front, and requirements."""

import functools
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._metrics.table import find_metric, kind_of
from halbax._units import Kind, integrated_strength_kind, shown, strength_kind, to_si, to_text

# A value that equals its limit but for rounding counts as equal.
_ROUNDING = 1e-12
_NEAR_ZERO = 1e-10  # the same for a limit of zero, in the unit that is shown
_EQUALITY = 1e-6  # in place of both for "==", which leaves an optimiser no inside to aim for
# Limits and scales are the leaves of a goal, so that changing them compiles nothing anew.
_STATIC = {"static": True}
_COMPARISON = re.compile(r"(<=|>=|==|<|>|=)")
_MIRRORED = {"<=": ">=", ">=": "<=", "<": ">", ">": "<", "==": "==", "=": "=="}

Values = Mapping[str, Any]  # metrics by name, as floats or as NumPy or JAX arrays
Magnets = Magnet | None  # a study's array of them, which sets the units of strengths


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Requirement:
    """A limit on a metric or a parameter, in SI."""

    name: str = field(metadata=_STATIC)
    operator: str = field(metadata=_STATIC)  # "<=", "<", ">=" or ">"
    limit: float
    kind: Kind = field(metadata=_STATIC)
    is_equality: bool = field(default=False, metadata=_STATIC)  # it is one side of "=="

    @property
    def sign(self) -> int:
        """+1 for an upper limit, and −1 for a lower one."""
        return 1 if "<" in self.operator else -1

    @property
    def allowance(self) -> float:
        """The largest `excess` that still meets the requirement: the one rule of every verb."""
        if "=" not in self.operator:
            return -_ROUNDING * abs(self.limit) - 1e-300
        share, at_zero = (_EQUALITY, _EQUALITY) if self.is_equality else (_ROUNDING, _NEAR_ZERO)
        is_zero: Any = self.limit == 0
        is_zero = jnp.where(is_zero, 1.0, 0.0) if isinstance(is_zero, jax.Array) else is_zero
        return share * abs(self.limit) + at_zero / self.kind.shown_per_si * is_zero

    def excess(self, values: Values) -> Any:
        """By how much the requirement is missed, in SI; negative where it is met."""
        return self.sign * (values[self.name] - self.limit)

    def is_met(self, values: Values) -> Any:
        return self.excess(values) <= self.allowance

    def to_text(self) -> str:
        """The requirement as it is written in a study file, to full precision."""
        return f"{self.name} {self.operator} {to_text(self.limit, self.kind)}"

    def __str__(self) -> str:
        return f"{self.name} {self.operator} {shown(self.limit, self.kind)}"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Term:
    """A metric in the objective, or one direction of a Pareto front."""

    name: str = field(metadata=_STATIC)
    kind: Kind = field(metadata=_STATIC)
    sign: int = field(metadata=_STATIC)  # +1 to minimise, and −1 to maximise
    scale: float | None = None  # in SI; None where the metric stands alone


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Goal:
    """The sum of `terms`, or their Pareto front, among the designs that meet `requirements`."""

    terms: tuple[Term, ...]
    is_pareto: bool = field(metadata=_STATIC)
    requirements: tuple[Requirement, ...]

    @property
    def names(self) -> tuple[str, ...]:
        """Every metric or parameter that the goal refers to."""
        parts: tuple[Term | Requirement, ...] = (*self.terms, *self.requirements)
        return tuple(dict.fromkeys(part.name for part in parts))

    def objective(self, values: Values) -> Any:
        """The `objective` of a row: the sum of value / scale, or a front's first metric."""
        terms = self.terms[:1] if self.is_pareto else self.terms
        parts = [values[t.name] if t.scale is None else values[t.name] / t.scale for t in terms]
        return functools.reduce(operator.add, parts)

    def costs(self, values: Values) -> list[Any]:
        """What to make small: one cost, or one for each direction of a Pareto front."""
        if self.is_pareto:
            return [term.sign * values[term.name] for term in self.terms]
        return [self.terms[0].sign * self.objective(values)]

    def spreads(self, errors: Values) -> list[Any]:
        """The most that each cost can move, if each metric moves by its error."""
        parts = [errors[t.name] / (1 if t.scale is None else abs(t.scale)) for t in self.terms]
        return parts if self.is_pareto else [functools.reduce(operator.add, parts)]

    def to_table(self) -> dict[str, Any]:
        """The keys of [goal] in a study file."""
        table: dict[str, Any] = {}
        for term in self.terms:
            key = "minimize" if term.sign > 0 else "maximize"
            if self.is_pareto:
                table.setdefault(key, []).append(term.name)
            elif term.scale is None:
                table[key] = term.name
            else:
                scale = to_text(term.scale, term.kind) if term.kind.units else term.scale
                table.setdefault(key, {})[term.name] = scale
        if self.requirements:
            table["require"] = [requirement.to_text() for requirement in self.requirements]
        return table

    def __str__(self) -> str:
        if self.is_pareto:
            ways = (f"{'least' if t.sign > 0 else 'most'} {t.name}" for t in self.terms)
            return f"Pareto front of {', '.join(ways)}"
        parts = (
            t.name if t.scale is None else f"{t.name} / ({shown(t.scale, t.kind)})"
            for t in self.terms
        )
        return f"{'least' if self.terms[0].sign > 0 else 'most'} {' + '.join(parts)}"


def read_goal(
    minimize: object, maximize: object, require: object, *, magnets: Magnets, bare_is_si: bool
) -> Goal:
    """Check the keys of [goal]."""
    senses = {
        (key, sign): spec
        for key, sign, spec in (("minimize", 1, minimize), ("maximize", -1, maximize))
        if spec is not None
    }
    is_list = all(isinstance(spec, list | tuple) for spec in senses.values())
    if len(senses) > 1 and not is_list:
        raise InputError(
            "The goal has both `minimize` and `maximize`. Keep one and move the other into "
            "`require`, or make both lists for their Pareto front."
        )
    read = functools.partial(_read_quantity, magnets=magnets, bare_is_si=bare_is_si)
    terms = [
        term for way, spec in senses.items() for term in _read_terms(*way, spec, magnets, read)
    ]
    names = [term.name for term in terms]
    if is_list and (len(names) > 3 or len(set(names)) < len(names)):
        raise InputError(f"A Pareto front takes two or three different names, not {names}.")

    texts = [require] if isinstance(require, str) else require
    if not isinstance(texts, list | tuple):
        raise InputError(f'require = {require!r} is not a list such as ["main_field >= 0.5 T"].')
    requirements = (part for text in texts for part in _read_requirement(text, magnets, read))
    return Goal(tuple(terms), is_list and len(terms) > 1, _marking_equalities(requirements))


def _read_terms(
    key: str, sign: int, spec: Any, magnets: Magnets, read: Callable[[str, str, object], float]
) -> Iterable[Term]:
    if not isinstance(spec, str | list | tuple | Mapping) or not spec:
        raise InputError(
            f'{key} = {spec!r} names no metric. Give a name such as "image_error", a table of '
            "scales, or a list of two or three names."
        )
    spec = _undotted(spec) if isinstance(spec, Mapping) else spec
    for name in [spec] if isinstance(spec, str) else spec:
        find_metric(name)
        scale = read(f"{key}.{name}", name, spec[name]) if isinstance(spec, Mapping) else None
        if scale == 0:
            raise InputError(f"{key}.{name} = 0 cannot be a scale, as the value is divided by it.")
        yield Term(name, kind_of(name, magnets), sign, scale)


def _undotted(scales: Mapping[str, Any]) -> dict[str, Any]:
    """TOML reads the bare key ring1.z as a table within a table."""
    flat: dict[str, Any] = {}
    for name, scale in scales.items():
        is_ring = isinstance(scale, Mapping) and scale
        flat |= {f"{name}.{own}": x for own, x in scale.items()} if is_ring else {name: scale}
    return flat


def _marking_equalities(requirements: Iterable[Requirement]) -> tuple[Requirement, ...]:
    """Mark both sides of "==", also where they stand apart, as a saved study has them."""
    distinct = list(dict.fromkeys(requirements))
    closed = [(r.name, r.limit) for r in distinct if "=" in r.operator]
    return tuple(
        replace(r, is_equality=closed.count((r.name, r.limit)) == 2 and "=" in r.operator)
        for r in distinct
    )


def _read_requirement(
    text: object, magnets: Magnets, read: Callable[[str, str, object], float]
) -> Iterable[Requirement]:
    """Read "name <= value", "value <= name", or "low <= name <= high". Nothing is evaluated."""
    parts = _COMPARISON.split(str(text).replace("≤", "<=").replace("≥", ">="))
    parts = [part.strip() for part in parts]
    at = 2 if len(parts) == 5 or not parts[0][:1].isalpha() else 0
    if len(parts) not in (3, 5) or not all(parts) or not re.fullmatch(r"[A-Za-z][\w.]*", parts[at]):
        raise InputError(
            f"require: cannot read {text!r}. Compare one name with one value, as in "
            '"main_field >= 0.5 T". For the size of a harmonic, write "harmonic7 <= 1".'
        )
    name = parts[at]
    find_metric(name)
    sides = [(_MIRRORED[parts[1]], parts[0])] if at == 2 else []
    sides += [(parts[-2], parts[-1])] if at < len(parts) - 1 else []
    for comparison, typed in sides:
        limit = read(f"require: {name}", name, typed)
        for relation in (">=", "<=") if comparison in ("=", "==") else (comparison,):
            yield Requirement(name, relation, limit, kind_of(name, magnets))


def _read_quantity(
    label: str, name: str, typed: object, magnets: Magnets, bare_is_si: bool
) -> float:
    kind = kind_of(name, magnets)
    follows_k = kind in (strength_kind(None), integrated_strength_kind(None))
    if follows_k and re.search("[TG]", str(typed)) and kind.si not in str(typed):
        raise InputError(
            f'{label} = "{typed}": the unit of {name} depends on k, which varies in this study. '
            "Use main_field, or give one k."
        )
    return to_si(label, typed, kind, bare_is_si=bare_is_si)
