"""`OptimizeResult`: the best design, how it was reached, and what holds it there."""

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halbax._errors import Caution, HalbaxError, cautions_to_dict
from halbax._magnet.model import Model
from halbax._study import files
from halbax._study.rows import Row, frame_of, table_of
from halbax._study.study import Study, study_at
from halbax._tables import Displayed, Section, Table
from halbax._units import NUMBER, Kind, shown, shown_number


@dataclass(frozen=True, eq=False, repr=False)
class OptimizeResult(Displayed):
    """What `optimize` found, in SI. docs/reference/optimize.md explains how to read it.

    Attributes:
        study: The study that was solved.
        converged: Whether the design is feasible, and a fresh start from it finds none better.
        feasible: Whether it can be built and meets every requirement.
        best: Its row. If no design is feasible, this is the nearest one. If none can even be
            built, its metrics are None. Of a front, it is the end where the first name is best.
        front: The rows of a Pareto front, in order of its first name; None for other goals.
        history: Each free parameter, and "objective", along the path that led to `best`.
        active: The limits that hold `best`: dicts of kind, name, text, limit and gain.
        missed: The limits that it misses: dicts of kind, name, text, limit and value.
        model: The physics behind the figures.
        assumptions: What they take for granted about the third dimension.
        warnings: What to know before trusting them.
        interrupted: Whether Ctrl-C cut the search short.
    """

    study: Study
    converged: bool
    feasible: bool
    best: Row
    front: list[Row] | None
    history: dict[str, NDArray[np.float64]]
    active: list[dict[str, Any]]
    missed: list[dict[str, Any]]
    model: Model
    assumptions: list[str]
    warnings: list[Caution]
    interrupted: bool
    _has_own_objective: bool
    _digits: list[int]  # for each row: with so many, its free parameters stay feasible in print

    @property
    def design(self) -> Any:
        """The `Design`, `Stack` or `Blocks` of `best`."""
        return study_at(self.study, self.best).design

    def to_dict(self) -> dict[str, Any]:
        """Everything but the study, as plain values that strict JSON can hold."""
        return {
            "converged": self.converged,
            "feasible": self.feasible,
            "best": self.best,
            **({} if self.front is None else {"front": self.front}),
            "active": self.active,
            "missed": self.missed,
            "history": {name: path.tolist() for name, path in self.history.items()},
            "model": self.model._asdict(),
            "assumptions": self.assumptions,
            **cautions_to_dict(self.warnings),
            "interrupted": self.interrupted,
        }

    def to_pandas(self) -> Any:
        """A DataFrame of the front, or else of the one best row."""
        return frame_of(self.study, self.front or [self.best])

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the best design, with the goal, as a study file."""
        if not self.feasible:
            raise HalbaxError(f"There is no feasible design to save. {self.shortfall()}")
        files.save(study_at(self.study, self.best), path, overwrite=overwrite)

    def __repr__(self) -> str:
        return (
            f"OptimizeResult(converged={self.converged}, feasible={self.feasible}, "
            f"objective={self.best['objective']})"
        )

    def shortfall(self) -> str:
        """What the nearest design misses, in words."""

        def sentence(miss: dict[str, Any]) -> str:
            if miss["kind"] == "buildable":
                return f"The nearest design cannot be built. {miss['text']}"
            value = shown(miss["value"], self.study.plan.kind(miss["name"]))
            return f"The nearest design misses {miss['text']}: it has {value}."

        return " ".join(map(sentence, self.missed))

    def sections(self) -> list[Section]:
        return [*self._findings(), *self.assumptions]

    def _findings(self) -> list[Section]:
        goal = "least objective" if self._has_own_objective else self.study.plan.goal
        state = "converged" if self.converged else "NOT converged"
        if not self.feasible:
            state = "NO feasible design"
        sections: list[Section] = [f"Optimised for the {goal}: {state} ({self.model})"]
        if self.front:
            rows = list(map(self._in_print, self.front, self._digits))
            return [*sections, table_of(f"{len(rows)} designs", self.study, rows)]
        sections.append(self._best_table())
        if self.active:
            sections.append(self._active_table())
        elif not self.feasible:
            sections.append(self.shortfall())
        elif self.converged:
            sections.append("No requirement or continuous bound holds this design back.")
        return sections

    def _in_print(self, row: Row, digits: int) -> Row:
        return row | {
            name: f"{row[name] * self._kind(name).shown_per_si:.{digits}g}"
            for name in self.study.plan.varying
            if isinstance(row.get(name), float)
        }

    def _best_table(self) -> Table:
        study, best = self.study, self._in_print(self.best, self._digits[0])
        names = [*study.plan.varying, *study.plan.goal.names, *study.plan.metric_names, "objective"]
        rows = []
        for name in dict.fromkeys(names):
            if (value := best.get(name)) is not None:
                kind = self._kind(name)
                text = value if isinstance(value, str) else shown_number(value, kind)
                rows.append((name, text, kind.shown))
        title = "Best design" if self.feasible else "Nearest design"
        return Table(title, ("name", "value", "unit"), rows, label_columns=1)

    def _active_table(self) -> Table:
        rows = []
        for limit in self.active:
            step, step_text = self._relaxation(limit)
            gain = "unknown"
            if limit["gain"] is not None:
                gain = shown(float(f"{limit['gain'] * step:.3g}"), self._kind("objective"))
            rows.append((limit["text"], limit["kind"], step_text, gain))
        header = "limit", "kind", "relaxed by", "gains"
        return Table("What holds it, and the gain to first order", header, rows, label_columns=2)

    def _relaxation(self, limit: dict[str, Any]) -> tuple[float, str]:
        """A small step of a limit, in SI and in words."""
        if limit["kind"] == "buildable":
            return 0.01, "1 %"
        kind = self._kind(limit["name"])
        step = (
            1.0 if limit["name"] == "M" else 0.01 * (abs(limit["limit"]) or 1 / kind.shown_per_si)
        )
        return step, shown(step, kind)

    def _kind(self, name: str) -> Kind:
        return (
            NUMBER
            if name == "objective" and self._has_own_objective
            else self.study.plan.kind(name)
        )
