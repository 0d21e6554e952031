"""What `tolerance` returns."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from halbax._errors import import_extra
from halbax._magnet.design import Design
from halbax._magnet.model import Model
from halbax._magnet.parameters import PARAMETERS
from halbax._metrics.multipoles import pole_name
from halbax._tables import Displayed, Section, Table
from halbax._units import LENGTH, shown

PERCENTILES = (50, 90, 99)
_SHOWN = 1e-3  # the table leaves out harmonics that are this much below the largest error


class RequirementYield(NamedTuple):
    """How one requirement of the study fares."""

    text: str
    name: str  # the metric
    limit: float  # in SI, or in units
    varies: bool  # False if it is judged once, on the design as drawn
    yield_: float  # the share of the rings that meet it


@dataclass(frozen=True, eq=False, repr=False)
class ToleranceResult(Displayed):
    """The statistics of randomly built rings. Arrays by order are indexed by m = n − 1.

    Attributes:
        rms: What the errors add to each order, in units of the main field as drawn. At the main
            order it counts the change of both size and direction.
        random_error: The root sum of squares of `rms` over every order but the main one.
        nominal: The size of each harmonic as drawn, in units.
        percentiles: For 50, 90 and 99, the size of each harmonic as built, in units.
        main_field_mean, main_field_std: The spread of the main field, in T.
        shares: The share of random_error² that each `sigma_*` causes, from up to 16,384 rings.
        yield_: The share of the rings that meet every requirement; None if there is none.
        requirements: The same for each requirement alone.
        harmonics: b_n + i·a_n of the first 100,000 rings, (rings, orders), each in units of its own
            main field. `percentiles` come from these.
        metrics: For the same rings: main_field, strength and total_error, and the harmonics and
            other errors that the requirements name.
    """

    design: Design
    samples: int
    seed: int
    rms: np.ndarray
    random_error: float
    nominal: np.ndarray
    percentiles: dict[int, np.ndarray]
    main_field_mean: float
    main_field_std: float
    shares: dict[str, float]
    yield_: float | None
    requirements: tuple[RequirementYield, ...]
    harmonics: np.ndarray
    metrics: dict[str, np.ndarray]

    @property
    def model(self) -> Model:
        """The physics of the design as drawn. The errors are always those of rigid magnets."""
        return self.design.model

    def to_dict(self) -> dict[str, Any]:
        """The statistics as `halbax tolerance --json` prints them, without the single rings."""
        design = self.design.to_dict().items()
        return {
            "design": {name: np.asarray(value).tolist() for name, value in design},
            "model": self.model._asdict(),
            "samples": self.samples,
            "seed": self.seed,
            "rms": self.rms.tolist(),
            "random_error": self.random_error,
            "nominal": self.nominal.tolist(),
            "percentiles": {str(level): x.tolist() for level, x in self.percentiles.items()},
            "main_field_mean": self.main_field_mean,
            "main_field_std": self.main_field_std,
            "shares": dict(self.shares),
            "yield": self.yield_,
            "requirements": [
                {key.rstrip("_"): value for key, value in requirement._asdict().items()}
                for requirement in self.requirements
            ],
        }

    def to_pandas(self) -> Any:
        """A DataFrame with one row for each order m: n, name, nominal, rms and the percentiles."""
        pandas = import_extra("pandas", "notebooks")
        n = np.arange(self.rms.size) + 1
        columns = {"n": n, "name": list(map(pole_name, n.tolist()))}
        columns |= {"nominal": self.nominal, "rms": self.rms}
        columns |= {f"p{level}": values for level, values in self.percentiles.items()}
        return pandas.DataFrame(columns).rename_axis("m")

    def __repr__(self) -> str:
        return f"<ToleranceResult: {self.samples:,} rings, random_error {self.random_error:.4g}>"

    def sections(self) -> list[Section]:
        spread = self.main_field_std / self.main_field_mean
        summary = (
            f"{self.samples:,} rings from seed {self.seed}: {self.model}\n"
            f"The errors add {self.random_error:.4g} units rms to the harmonics.\n"
            f"The main field is {self.main_field_mean:.6g} T, with a standard deviation of "
            f"{self.main_field_std:.3g} T ({100 * spread:.3g} %)."
        )
        if self.model.magnets != "rigid":
            summary += "\nThe errors are those of rigid magnets, added to the permeable design."
        return [summary, self._harmonics_table(), self._shares_table(), *self._yield_sections()]

    def _harmonics_table(self) -> Table:
        largest = self.percentiles[PERCENTILES[-1]].copy()
        largest[int(self.design.k) - 2] = 0
        columns = [self.nominal, self.rms, *self.percentiles.values()]
        rows = [
            (str(m + 1), pole_name(m + 1), *(f"{column[m]:.4g}" for column in columns))
            for m in np.flatnonzero(largest > _SHOWN * largest.max()).tolist()
        ]
        header = "n", "name", "as drawn", "rms added", *(f"{level} %" for level in PERCENTILES)
        radius = shown(float(self.design.r_ref), LENGTH)
        title = f"Harmonics at {radius}, in units, with percentiles of their size as built"
        return Table(title, header, rows, label_columns=2)

    def _shares_table(self) -> Table:
        rows = [
            (name, shown(float(getattr(self.design, name)), PARAMETERS[name].kind), _percent(share))
            for name, share in self.shares.items()
        ]
        return Table("Shares of the variance", ("error", "sigma", "share"), rows, label_columns=1)

    def _yield_sections(self) -> list[Section]:
        if self.yield_ is None:
            return ['For a yield, give a requirement such as require = ["total_error <= 50"].']
        rows = [
            (r.text, "each ring" if r.varies else "the drawing", _percent(r.yield_))
            for r in self.requirements
        ]
        title = f"Yield: {_percent(self.yield_)} of the rings meet every requirement"
        return [Table(title, ("requirement", "judged on", "met by"), rows, label_columns=2)]


def _percent(share: float) -> str:
    """A share that is not all, or not none, never reads as 100 % or 0 %."""
    if 0 < share < 1e-4:
        return "< 0.01 %"
    return "> 99.99 %" if 1 - 1e-4 < share < 1 else f"{100 * share:.2f} %"
