"""What `sort` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.result import AssemblyResult
from halbax._errors import import_extra
from halbax._tables import Section, Table


class Place(NamedTuple):
    """One slot, and what goes into it."""

    block: int  # the slot's number in the drawing, from 0
    id: str
    flipped: bool  # the face that was up when it was measured looks toward −z


@dataclass(frozen=True, eq=False, repr=False)
class SortResult(AssemblyResult):
    """Where each block goes. Printed, it is the assembly list.

    Attributes:
        placement: For each slot: `block`, `id` and `flipped`.
        spares: The ids that are left over.
        blocks: The magnet so built, as `Blocks` with their ids. `save` writes its table.
        before: The median of the objective over random placements.
        after: The objective of `blocks`, by the full model.
        metrics_before, metrics: The same two for each metric of the goal.
        requirements: For each: `text`, `name`, `limit`, `value` and `met`.
        exhaustive: Whether every placement was tried.
        unmeasured: The study's `sigma_*` that the inventory does not measure.
        expected: The median objective with those errors too, and with the inventory's noise,
            rounding and tilts toward z; None if there are none.
        interrupted: Whether Ctrl-C cut the search short.
    """

    placement: tuple[Place, ...]
    spares: tuple[str, ...]
    slots: Assembly  # as drawn: a builder aligns the marked axis, not the measured one
    exhaustive: bool
    seed: int
    unmeasured: tuple[str, ...]

    def to_pandas(self) -> Any:
        """A DataFrame of the `placement`."""
        return import_extra("pandas", "notebooks").DataFrame(self.placement)

    def to_dict(self) -> dict[str, Any]:
        """What `halbax sort --json` prints."""
        return super().to_dict() | {
            "placement": [place._asdict() for place in self.placement],
            "spares": list(self.spares),
            "exhaustive": self.exhaustive,
            "seed": self.seed,
            "unmeasured": list(self.unmeasured),
        }

    def sections(self) -> list[Section]:
        how = "Every placement was tried" if self.exhaustive else f"Searched from seed {self.seed}"
        summary = (
            f"{len(self.placement):,} blocks placed, {len(self.spares):,} to spare: {self.model}\n"
            f"{how}.\nGoal: {self.goal}. Sorting takes {self.change()}."
        )
        if self.expected is not None:
            causes = "the inventory's own errors"
            if self.unmeasured:
                causes = f"{' and '.join(self.unmeasured)}, which the inventory leaves unmeasured"
            summary += "\n" + self._expectation(causes)
        spares = [f"Spares: {', '.join(self.spares)}"] if self.spares else []
        figures = self._figures("median at random", "sorted")
        return [self._assembly_list(), *spares, summary, *figures, "\n".join(self.assumptions)]

    def _assembly_list(self) -> Table:
        assembly = self.slots
        columns = assembly.places() | {
            "marked axis, deg": np.angle(assembly.prisms.remanence, deg=True).round(6) % 360
        }
        rows = [
            (str(j), name, "flipped" * flipped, *(f"{x[j]:.1f}" for x in columns.values()))
            for j, name, flipped in self.placement
        ]
        title = "Assembly list, seen from +z. A flipped block has its measured top face toward -z."
        return Table(title, ("block", "id", "", *columns), rows, label_columns=3)
