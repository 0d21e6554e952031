"""What a scan returns."""

import math
import os
from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from halbax._engines.scan.chart import Chart, Landscape
from halbax._engines.scan.columns import as_rows
from halbax._engines.scan.provenance import Outdated, as_begun, model_of, with_figures_of
from halbax._engines.scan.routes import describe_route
from halbax._engines.scan.selection import Columns
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import tile_study
from halbax._engines.scan.whole_grid import to_dataset
from halbax._errors import Caution, HalbaxError, cautions_to_dict
from halbax._magnet.assumptions import assumptions
from halbax._magnet.model import Model
from halbax._magnet.validity import FAULTS
from halbax._metrics.cautions import NOT_A_NUMBER
from halbax._study.cautions import study_cautions
from halbax._study.files import save
from halbax._study.goal import Requirement
from halbax._study.rows import Row, cautions_of, frame_of, table_of
from halbax._study.study import Study, study_at
from halbax._tables import Displayed, Section
from halbax._units import shown

_SHOWN_FRONT = 40  # rows of a long front that a table shows
_NOT_IN_JSON = ("study", "outdated", "landscapes")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ScanResult(Displayed):
    """The counts and the best rows of a scan, in SI."""

    study: Study
    designs: int  # in the grid; in an unfinished folder, those scanned so far
    valid: int  # can be built
    feasible: int  # also meet the requirements
    feasible_uncertainty: int = 0  # the most that `feasible` may be off, as tables estimate it
    invalid: dict[str, int]  # the others, by the first reason why they cannot be built
    best: list[Row]  # best first, or the Pareto front by its first metric
    missed: list[dict[str, Any]]  # if nothing is feasible: the requirements in the way
    warnings: list[Caution]
    complete: bool
    folder: Path | None = None
    device: str | None = None  # None where nothing had to be computed
    precision: str = "float64"
    route: str | None = None  # "bounds", "tables" or "exhaustive"; None for an opened folder
    route_cause: str | None = None  # what ruled out a faster one
    computed: int = 0  # designs that this call covered, and did not find stored
    evaluated: int = 0  # of those, the ones that the exact model was evaluated for
    interpolated: int = 0  # and the ones that were judged on interpolated values
    seconds: float = 0.0
    # For halbax's own pictures and reports.
    outdated: Outdated | None = None
    landscapes: Mapping[Chart, Landscape] = field(default_factory=dict)  # gathered on the way

    @property
    def model(self) -> Model:
        return self.outdated.model if self.outdated else model_of(self.study)

    @property
    def assumptions(self) -> list[str]:
        """What the model takes for granted about the third dimension."""
        return assumptions(self.study.plan.variants[0].base)

    @property
    def design(self) -> Any:
        """The best `Design`, `Stack` or `Blocks`."""
        return self._best_study().design

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write the best design, with the goal, as a study file."""
        save(self._best_study(), path, overwrite=overwrite)

    def to_pandas(self) -> Any:
        """The best rows as a DataFrame. `pandas.read_parquet(folder)` reads all feasible ones."""
        return frame_of(self.study, self.best)

    def to_xarray(self) -> Any:
        """The whole grid, of at most ten million designs, as a Dataset; NaN where unbuildable."""
        return to_dataset(grid_of(self))

    def to_dict(self) -> dict[str, Any]:
        """What `halbax scan --json` prints."""
        plain = {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}
        folder = self.folder and str(self.folder)
        return plain | {
            "model": self.model._asdict(),
            "folder": folder,
            "assumptions": self.assumptions,
            **cautions_to_dict(self.warnings),
        }

    def __repr__(self) -> str:
        return f"<ScanResult: {self.feasible:,} of {self.designs:,} designs feasible>"

    def _best_study(self) -> Study:
        if not self.best:
            raise HalbaxError(self.why_nothing())
        return _study_of(self.study, self.best[0], self.outdated)

    def sections(self) -> list[Section]:
        spread = f" ± {self.feasible_uncertainty:,}" if self.feasible_uncertainty else ""
        lines = [
            f"{self.designs:,} designs with {self.model}: {self.valid:,} can be built, "
            f"{self.feasible:,}{spread} are feasible."
        ]
        lines += [f"  {n:,} left out: {FAULTS[name].summary}" for name, n in self.invalid.items()]
        if self.device:
            lines.append(
                f"Computed {self.computed:,} on {self.device} in {self.precision}: "
                f"{self.seconds:.3g} s with compilation."
            )
        if self.device and self.route:
            lines.append(f"  {describe_route(self.route, self.route_cause)}")
        if self.evaluated < self.computed:
            spared = "interpolated tables" if self.interpolated else "rigorous bounds"
            lines.append(f"  {self.evaluated:,} were evaluated, and {spared} covered the rest.")
        if self.folder:
            lines.append(f"The feasible rows are in {self.folder}.")
        if not self.complete:
            lines.append("This run is unfinished.")
        if not self.best:
            return ["\n".join(lines), self.why_nothing(), *self.assumptions]
        goal, rows = self.study.plan.goal, self.best
        title = f"Best {len(rows)}, by {goal}"
        if goal.is_pareto:
            picks = np.linspace(0, len(rows) - 1, min(len(rows), _SHOWN_FRONT)).round()
            rows = [rows[int(i)] for i in picks]
            title = f"{goal}: {len(rows)} of its {len(self.best):,} designs"
        return ["\n".join(lines), table_of(title, self.study, rows), *self.assumptions]

    def why_nothing(self) -> str:
        if not self.valid:
            return "No design can be built."
        lines = ["No design is feasible.", *(f"  {miss['message']}" for miss in self.missed)]
        if any(caution.code == NOT_A_NUMBER for caution in self.warnings):
            lines.append("  Those for which the model gives no number were not judged.")
        elif not self.missed:
            lines.append("  Each requirement can be met, but relaxing only one is not enough.")
        return "\n".join(lines)


def summarise(study: Study, tally: ScanTally, best: Columns, **run: Any) -> ScanResult:
    """Make the result from a scan's reductions, and the facts of its `run`."""
    rows, outdated = as_rows(best), run.get("outdated")
    designs = sum(tiling.designs for tiling in tile_study(study))
    found: list[Caution] = []
    with suppress(HalbaxError) if outdated else nullcontext():  # where the figures are lost
        found = cautions_of(_study_of(study, rows[0], outdated), rows[0]) if rows else []
    warnings = study_cautions(study, found)
    if outdated:
        warnings.append(
            Caution(
                "outdated-folder",
                f"This folder was begun {outdated.how}. Its rows stand as they were stored, and "
                "designs, pictures and saved studies are made as they were. A new scan will "
                "differ.",
            )
        )
    if tally.unsolved:
        warnings.append(
            Caution(
                NOT_A_NUMBER,
                f"The model gives no number for {tally.unsolved:,} of the designs that can be "
                "built, and they count as not feasible. A better one may be among them: `halbax "
                "show` says why one fails.",
            )
        )
    if tally.designs < designs:
        warnings.append(
            Caution(
                "unfinished",
                f"This run is unfinished: {tally.designs:,} of {designs:,} designs are done. "
                + (
                    "The same scan cannot carry it on."
                    if outdated
                    else "Run the same scan again to carry on."
                ),
            )
        )
    return ScanResult(
        study=study,
        designs=tally.designs,
        valid=tally.valid,
        feasible=tally.feasible,
        feasible_uncertainty=tally.undecided,
        invalid={name: tally.faults[name] for name in FAULTS if tally.faults[name]},
        best=rows,
        missed=[] if rows or not tally.valid else _missed(study.plan.goal.requirements, tally),
        warnings=warnings,
        evaluated=tally.evaluated,
        interpolated=tally.interpolated,
        complete=tally.designs == designs,
        **run,
    )


def grid_of(result: ScanResult) -> Study:
    """The study to evaluate again for more of a result: with its materials as they were."""
    return as_begun(result.study, result.outdated) if result.outdated else result.study


def _study_of(study: Study, row: Row, outdated: Outdated | None) -> Study:
    one = study_at(study, row)
    return with_figures_of(row, one, outdated) if outdated else one


def _missed(requirements: tuple[Requirement, ...], tally: ScanTally) -> list[dict[str, Any]]:
    """The requirements that no design meets; failing those, each with the others held."""
    alone, with_others = np.broadcast_to(tally.shortfalls, (len(requirements), 2)).T.tolist()
    for excesses, among in (
        (alone, "buildable design"),
        (with_others, "design that meets the rest"),
    ):
        missed = [
            {
                "kind": "requirement",
                "name": requirement.name,
                "text": str(requirement),
                "limit": requirement.limit,
                "value": (closest := requirement.limit + requirement.sign * excess),
                "by": excess,
                "message": (
                    f"{requirement} is missed by {shown(excess, requirement.kind)} at best: the "
                    f"closest {among} has {shown(closest, requirement.kind)}."
                ),
            }
            for requirement, excess in zip(requirements, excesses, strict=True)
            if requirement.allowance < excess < math.inf
        ]
        if missed:
            return missed
    return []
