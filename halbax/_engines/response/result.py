"""What the results of `sort` and `trim` have in common."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._errors import Caution, cautions_to_dict
from halbax._magnet.blocks import Blocks
from halbax._magnet.model import Model
from halbax._metrics.table import kind_of
from halbax._sheets.files import write_sheet
from halbax._study.block_table import block_table
from halbax._tables import Displayed, Section, Table
from halbax._units import Kind, shown


class Check(NamedTuple):
    """How one requirement of the study fares."""

    text: str
    name: str  # the metric
    limit: float  # in SI, or in units
    value: float
    met: bool


@dataclass(frozen=True, eq=False, repr=False)
class AssemblyResult(Displayed):
    """Blocks that were improved, and by how much. Figures are in SI, or in units."""

    blocks: Blocks
    layout: Assembly  # the same, and which of them are bought cubes
    goal: str
    metric: str  # what `before` and `after` are; "objective" for a weighted sum
    kind: Kind
    before: float
    after: float
    metrics_before: dict[str, float]
    metrics: dict[str, float]
    requirements: tuple[Check, ...]
    warnings: tuple[Caution, ...]
    assumptions: tuple[str, ...]
    expected: float | None
    interrupted: bool

    @property
    def model(self) -> Model:
        """The physics behind `after`."""
        return self.blocks.model

    @property
    def feasible(self) -> bool:
        """Whether every requirement is met."""
        return all(check.met for check in self.requirements)

    def shortfall(self) -> str:
        """The requirements that are missed, each with the value that was reached."""
        missed = (check for check in self.requirements if not check.met)
        return " ".join(
            f"{c.text} is missed: it is {self._shown(c.name, c.value)}." for c in missed
        )

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `blocks` as a table by corners, in CSV or xlsx, which `read_blocks` reads."""
        (header, rows), assembly = block_table(self.blocks), self.layout
        # Polygons have no frame of their own, but blocks are ordered by their easy axis within one.
        frames, axes = assembly.frames, assembly.prisms.remanence * assembly.frames.conj()
        for name, directions in (("turn_deg", frames), ("easy_axis_in_block_deg", axes)):
            for row, angle in zip(rows, np.angle(directions, deg=True).round(9) % 360, strict=True):
                row[header.index(name)] = float(angle)
        write_sheet(Path(path), header, rows, overwrite=overwrite)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        return {
            "model": self.model._asdict(),
            "goal": self.goal,
            "metric": self.metric,
            "before": self.before,
            "after": self.after,
            "expected": self.expected,
            "metrics_before": dict(self.metrics_before),
            "metrics": dict(self.metrics),
            "feasible": self.feasible,
            "interrupted": self.interrupted,
            "requirements": [check._asdict() for check in self.requirements],
            **cautions_to_dict(self.warnings),
            "assumptions": list(self.assumptions),
        }

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.change()}>"

    def change(self) -> str:
        """The objective before and after, in words."""
        before, after = (shown(float(f"{x:.5g}"), self.kind) for x in (self.before, self.after))
        return f"{self.metric} from {before} to {after}"

    def _expectation(self, causes: str) -> str:
        if self.expected is None:
            return ""
        figure = shown(float(f"{self.expected:.3g}"), self.kind)
        return f"With {causes}, expect about {figure} of the real magnet."

    def _figures(self, before: str, after: str) -> list[Section]:
        rows = [
            (name, self._shown(name, value), self._shown(name, self.metrics[name]))
            for name, value in self.metrics_before.items()
        ]
        sections: list[Section] = [Table("Metrics", ("metric", before, after), rows, 1)]
        if self.requirements:
            rows = [
                (c.text, self._shown(c.name, c.value), "met" if c.met else "MISSED")
                for c in self.requirements
            ]
            sections.append(Table("Requirements", ("requirement", "value", ""), rows, 1))
        return sections

    def _shown(self, name: str, value: float) -> str:
        return shown(value, kind_of(name, self.layout.drawn or self.blocks))
