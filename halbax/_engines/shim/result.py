"""What `shim` returns."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.result import Check
from halbax._engines.shim.slots import Slots
from halbax._errors import Caution, cautions_to_dict, import_extra
from halbax._magnet.blocks import Blocks
from halbax._magnet.model import Model
from halbax._magnet.pairs import as_pairs
from halbax._metrics.homogeneity import Homogeneity, in_ppm, terms_table
from halbax._sheets.files import write_sheet
from halbax._study.block_table import block_table
from halbax._tables import Displayed, Section, Table
from halbax._units import LENGTH, shown


class Shim(NamedTuple):
    """One cube."""

    slot: int  # from 0, through the first tray, its mirror image, the second, and so on
    angle: float  # rad, of its easy axis, from +x toward +y


def shims_of(angles: np.ndarray) -> tuple[Shim, ...]:
    """The cubes of a filling, with angles from 0 up to 2π."""
    turns = (angles / (2 * np.pi)).round(13) % 1
    return tuple(Shim(j, 2 * np.pi * x) for j, x in enumerate(turns.tolist()) if not np.isnan(x))


@dataclass(frozen=True, eq=False, repr=False)
class ShimResult(Displayed):
    """The cubes that flatten a measured dipole. Errors are fractions, peak to peak at r_ref.

    Attributes:
        shims: Each cube's `slot` and `angle`, those that stay in place included.
        placed: The same for the cubes that were in place for the map.
        slots: Arrays over all slots, such as `centre` (x + iy), `z`, `side` and `tray`.
        before, after: The `inhomogeneity` of the field that the map gives, and with exact shims.
        expected: Its median for the real magnet, with the map's noise, the points that were not
            measured and the shims' stated errors. It is the figure to plan on.
        uncertainty: What the "map" and the errors of the "shims" would each leave alone.
        map_before, map_after: Those two fields, with maps in ppm and `terms()`.
        noise, misfit: Of one reading, as stated or fitted, and what the fit leaves: rms, in T.
        drift: From its least to its most during the map; None if the map cannot tell.
        points: How many points of the map were used.
        model: The physics that acts on the shims; None with no magnet.
        requirements: The study's limits on inhomogeneity, as `expected` meets them.
    """

    shims: tuple[Shim, ...]
    placed: tuple[Shim, ...]
    slots: Slots
    before: float
    after: float
    expected: float
    uncertainty: dict[str, float]
    map_before: Homogeneity
    map_after: Homogeneity
    noise: float
    misfit: float
    drift: float | None
    points: int
    model: Model | None
    requirements: tuple[Check, ...]
    warnings: tuple[Caution, ...]
    assumptions: tuple[str, ...]

    @property
    def feasible(self) -> bool:
        """Whether every requirement is met."""
        return all(check.met for check in self.requirements)

    @cached_property
    def blocks(self) -> Blocks | None:
        """The shims alone, with their slots as `ids`; None if there are none."""
        if not self.shims:
            return None
        slots, used = self.slots, [x.slot for x in self.shims]
        angles = np.full(len(slots), np.nan)
        angles[used] = [x.angle for x in self.shims]
        names = ("Br", "z", "length", *(() if slots.is_rigid else ("mu_magnet", "mu_transverse")))
        values = {name: getattr(slots, name)[used] for name in names}
        vertices = as_pairs(slots.corners(angles)[used])
        return Blocks(vertices=vertices, easy_axis=angles[used], ids=used, k=2, **values)

    @property
    def changes(self) -> dict[int, str]:
        """What to do in each slot that changes: "add", "turn" or "remove"."""
        old, new = dict(self.placed), dict(self.shims)
        changed = (
            slot for slot in sorted(old | new) if abs(old.get(slot, -1) - new.get(slot, -1)) > 1e-9
        )
        return {j: "add" if j not in old else "turn" if j in new else "remove" for j in changed}

    def to_columns(self) -> dict[str, list[Any]]:
        """The table of the shims, by its headers: blocks by corners, and each `slot` and `tray`."""
        used = [x.slot for x in self.shims]
        columns: dict[str, list[Any]] = {"slot": used, "tray": self.slots.number[used].tolist()}
        if self.blocks is None:
            return columns | {name: [] for name in ("x_mm", "y_mm", "z_mm", "easy_axis_deg")}
        header, rows = block_table(self.blocks)
        columns |= zip(header, map(list, zip(*rows, strict=True)), strict=True)
        columns |= {
            "turn_deg": columns["easy_axis_deg"],
            "easy_axis_in_block_deg": [0.0] * len(used),
        }
        return columns | {"side_mm": (1e3 * self.slots.side[used]).tolist()}

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write `to_columns` as CSV or xlsx, which `read_blocks` and `shim(placed=...)` read."""
        columns = self.to_columns()
        write_sheet(
            Path(path), [*columns], zip(*columns.values(), strict=True), overwrite=overwrite
        )

    def to_pandas(self) -> Any:
        """A DataFrame of `to_columns`."""
        return import_extra("pandas", "notebooks").DataFrame(self.to_columns())

    def to_dict(self) -> dict[str, Any]:
        """What `halbax shim --json` prints."""
        figures = (
            "before",
            "after",
            "expected",
            "uncertainty",
            "noise",
            "misfit",
            "drift",
            "points",
        )
        return {
            "model": self.model and self.model._asdict(),
            "metric": "inhomogeneity",
            **{name: getattr(self, name) for name in figures},
            "main_field_before": self.map_before.level,
            "main_field": self.map_after.level,
            "shims": [x._asdict() for x in self.shims],
            "changes": [{"slot": slot, "action": x} for slot, x in self.changes.items()],
            "terms_before": self.map_before.terms(),
            "terms": self.map_after.terms(),
            "feasible": self.feasible,
            "requirements": [check._asdict() for check in self.requirements],
            **cautions_to_dict(self.warnings),
            "assumptions": list(self.assumptions),
        }

    def shortfall(self) -> str:
        """The requirements that are missed."""
        missed = (check for check in self.requirements if not check.met)
        return " ".join(f"{c.text} is missed: expect {in_ppm(c.value)}." for c in missed)

    def sections(self) -> list[Section]:
        before, after = self.map_before, self.map_after
        changes = f", of which {len(self.changes):,} change" * bool(self.placed)
        lines = [
            f"{len(self.shims):,} cubes in {len(self.slots):,} slots{changes}: "
            f"{self.model or 'no model of the magnet'}",
            f"The map's {self.points:,} points are fitted to {1e6 * self.misfit:.2g} μT rms, for a "
            f"noise of {1e6 * self.noise:.2g} μT.",
            f"At {shown(before.r_ref, LENGTH)}, shimming takes {self._change()}, and the central "
            f"field from {1e3 * before.level:.6g} mT to {1e3 * after.level:.6g} mT.",
            f"Expect about {in_ppm(self.expected)} of the real magnet. The map alone leaves "
            f"{in_ppm(self.uncertainty['map'])} unknown, and the shims' stated errors "
            f"{in_ppm(self.uncertainty['shims'])}.",
            self.shortfall(),
        ]
        return [
            *self._sheets(),
            terms_table({"before": before, "after": after}),
            "\n".join(filter(None, lines)),
            "\n".join(self.assumptions),
        ]

    def __repr__(self) -> str:
        return f"<ShimResult: {self._change()}>"

    def _change(self) -> str:
        return f"inhomogeneity from {in_ppm(self.before)} to {in_ppm(self.after)}"

    def _sheets(self) -> list[Section]:
        """A table for each tray that has cubes, or had them."""
        slots, angles, changes = self.slots, dict(self.shims), self.changes
        rows: dict[int, list[list[str]]] = {}
        for slot in sorted(angles | changes):
            centre = 1e3 * slots.centre[slot]
            figures = centre.real, centre.imag, np.angle(centre, deg=True).round(6) % 360
            row = [str(slot), *(f"{round(x, 2) + 0.0:.2f}" for x in figures)]
            row.append(f"{np.degrees(angles[slot]):.2f}" if slot in angles else "")
            rows.setdefault(slots.tray[slot], []).append(
                row + [changes.get(slot, "keep")] * bool(self.placed)
            )
        header = ["slot", "x, mm", "y, mm", "azimuth, deg", "easy axis, deg"] + [""] * bool(
            self.placed
        )
        note = "Angles run from +x toward +y: anticlockwise as seen from +z."
        return [
            Table(f"{slots.titles[tray]}. {note}", header, rows[tray], 1) for tray in sorted(rows)
        ]
