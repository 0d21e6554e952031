"""What `trim` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.result import AssemblyResult
from halbax._engines.response.task import quietly
from halbax._errors import import_extra
from halbax._magnet.blocks import Blocks
from halbax._metrics.homogeneity import Homogeneity, homogeneity, terms_table
from halbax._metrics.multipoles import pole_name
from halbax._tables import Section, Table
from halbax._units import ANGLE, LENGTH, shown

_LISTED_HARMONICS = 8
_VISIBLE = 0.005  # units


class Correction(NamedTuple):
    """What to do to one block."""

    block: int  # its number in the drawing, from 0
    angle: float  # rad, anticlockwise: of its easy axis, or of a bought cube bodily
    shift: float  # m, outward along its radius


@dataclass(frozen=True, eq=False, repr=False)
class TrimResult(AssemblyResult):
    """The turns and shifts that trim a magnet.

    Attributes:
        corrections: For each block: `block`, `angle` in rad, and `shift` in m.
        untrimmed: The magnet as drawn, or with the errors that explain the measurement.
        blocks: The same with the corrections. `save` writes its table.
        before, after: The objective of those two, by the full model.
        metrics_before, metrics: The same two for each metric of the goal.
        harmonics_before, harmonics: The same two for b_n + i·a_n in units, by m = n − 1. They are
            empty if the goal needs no harmonics.
        requirements: For each: `text`, `name`, `limit`, `value` and `met`.
        at_limit, touching: The blocks that a limit of `[trim]` holds back, and those that a
            neighbour or the shield does.
        expected: With a measurement, the median objective of the real magnet once trimmed. It
            counts what the noise hides and what was not measured, which `after` cannot.
        misfit: With a measurement, the rms of what `untrimmed` leaves of it, in units or in T.
        level: With a map, its field over that of the drawing. `untrimmed` has that level.
        active: The requirements that hold the objective back, as dicts of `kind`, `name`, `text`,
            `limit` and `gain`, as `optimize` has them. `objective_without` is what a trim reaches
            with that one left out, and `value_without` what its metric then is.
        interrupted: Whether Ctrl-C cut the search short.
    """

    corrections: tuple[Correction, ...]
    untrimmed: Blocks
    harmonics_before: np.ndarray
    harmonics: np.ndarray
    at_limit: tuple[int, ...]
    touching: tuple[int, ...]
    misfit: float | None
    level: float | None = None
    active: tuple[dict[str, Any], ...] = ()

    @cached_property
    def map_before(self) -> Homogeneity:
        """Of a dipole with a length: the field of `untrimmed` in the sphere, with its `terms()`."""
        with quietly():
            return homogeneity(self.untrimmed)

    @cached_property
    def map_after(self) -> Homogeneity:
        """The same for `blocks`."""
        with quietly():
            return homogeneity(self.blocks)

    def to_pandas(self) -> Any:
        """A DataFrame of the `corrections`."""
        return import_extra("pandas", "notebooks").DataFrame(self.corrections)

    def to_dict(self) -> dict[str, Any]:
        """What `halbax trim --json` prints."""
        return super().to_dict() | {
            "corrections": [correction._asdict() for correction in self.corrections],
            "at_limit": list(self.at_limit),
            "touching": list(self.touching),
            "misfit": self.misfit,
            "level": self.level,
            "active": list(self.active),
        }

    def shortfall(self) -> str:
        """The requirements that are missed, and what holds the trim back."""
        held = (
            (self.at_limit, "at a limit of [trim], and wider limits would gain more"),
            (self.touching, "against a neighbour, the shield, a required clearance or r_ref"),
        )
        count = len(self.corrections)
        reasons = [f"{len(found)} of {count} blocks are {why}." for found, why in held if found]
        if not reasons and not self.feasible:
            reasons = ["No block is at a limit. If [trim] has only an angle or a shift, try both."]
        return " ".join(filter(None, [super().shortfall(), *reasons]))

    def sections(self) -> list[Section]:
        _, angles, shifts = np.abs(self.corrections).max(axis=0)
        lines = [
            f"{len(self.corrections):,} blocks, turned by up to {shown(angles, ANGLE)} and shifted "
            f"by up to {shown(shifts, LENGTH)}: {self.model}",
            f"Goal: {self.goal}. Trimming takes {self.change()}.",
            self.shortfall(),
            *map(self._binding, self.active),
        ]
        if self.level is not None:
            lines.append(
                f"The map's level is {100 * (self.level - 1):+.3g} % off the drawing's. That is "
                "fitted as a change of every block's Br."
            )
        lines.append(self._expectation("the noise, and what was not measured"))
        return [
            self._corrections_table(),
            "\n".join(filter(None, lines)),
            *self._figures("before", "after"),
            *self._harmonics_tables(),
            *self._terms_tables(),
            "\n".join(self.assumptions),
        ]

    def _binding(self, limit: dict[str, Any]) -> str:
        objective = shown(float(f"{limit['objective_without']:.3g}"), self.kind)
        return (
            f"The requirement {limit['text']} holds the trim back. Eased to "
            f"{self._shown(limit['name'], limit['value_without'])}, it lets {self.metric} reach "
            f"{objective}."
        )

    def _corrections_table(self) -> Table:
        ids, places = self.blocks.ids, Assembly.of(self.untrimmed).places()
        rows = [
            (
                f"{j} ({ids[j]})" if ids else str(j),
                *(f"{x[j]:.1f}" for x in places.values()),
                f"{round(np.degrees(angle), 3) + 0.0:+.3f}",
                f"{round(1e3 * shift, 4) + 0.0:+.4f}",
            )
            for j, angle, shift in self.corrections
        ]
        title = "Corrections. Turns are anticlockwise as seen from +z, and shifts are outward."
        return Table(title, ("block", *places, "turn, deg", "shift, mm"), rows, label_columns=1)

    def _terms_tables(self) -> list[Section]:
        if "inhomogeneity" not in self.metrics or self.interrupted:
            return []
        return [terms_table({"before": self.map_before, "after": self.map_after})]

    def _harmonics_tables(self) -> list[Section]:
        if not self.harmonics.size:
            return []
        before, after = np.abs(self.harmonics_before), np.abs(self.harmonics)
        sizes = np.where(np.arange(after.size) + 2 == self.blocks.k, 0, np.maximum(before, after))
        listed = sorted(
            m for m in np.argsort(-sizes)[:_LISTED_HARMONICS].tolist() if sizes[m] > _VISIBLE
        )
        rows = [
            (str(m + 1), pole_name(m + 1), f"{before[m]:.2f}", f"{after[m]:.2f}") for m in listed
        ]
        title = f"The largest harmonics at {shown(float(self.blocks.r_ref), LENGTH)}, in units"
        return [Table(title, ("n", "name", "before", "after"), rows, label_columns=2)]
