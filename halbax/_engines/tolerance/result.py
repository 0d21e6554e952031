"""What `tolerance` returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.sensitivity import sigmas_of
from halbax._errors import Caution, cautions_to_dict, import_extra
from halbax._magnet.base import Magnet
from halbax._magnet.model import Model
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import row_of
from halbax._metrics.multipoles import pole_name
from halbax._metrics.table import kind_of
from halbax._physics.convention import Convention
from halbax._tables import Displayed, Section, Table
from halbax._units import LENGTH, shown

PERCENTILES = (50, 90, 99)
_SHOWN = 1e-3  # the table leaves out harmonics that are this much below the largest error


class RequirementYield(NamedTuple):
    """How one requirement of the study fares."""

    text: str
    name: str  # the metric
    limit: float  # in SI, or in units
    varies: bool  # False if no error changes it, so that every ring is as drawn
    yield_: float | None  # the share of the rings that meet it; None if that cannot be judged


@dataclass(frozen=True, eq=False, repr=False)
class ToleranceResult(Displayed):
    """The statistics of randomly built rings. Arrays by order are indexed by m = n − 1.

    Attributes:
        rms: What the errors add to each order, in units of the main field as drawn. At the main
            order it counts the change of both size and direction.
        random_error: The root sum of squares of `rms` over the orders that are errors.
        nominal: The size of each harmonic as drawn, in units.
        percentiles: For 50, 90 and 99, the size of each harmonic as built, in units.
        main_field_mean, main_field_std: The spread of the main field, in T.
        shares: The share of random_error² that each `sigma_*` causes, from up to 16,384 rings.
        yield_: The share of the rings that meet every requirement; None if there is none,
            or if one cannot be judged.
        requirements: The same for each requirement alone.
        harmonics: b_n + i·a_n of the first 100,000 rings, (rings, orders), each in units of its own
            main field. `percentiles` come from these.
        metrics: For the same rings: main_field, strength, total_error, inhomogeneity for a dipole
            with a length, and all that the requirements name and the errors change.
        as_drawn: Those metrics with no errors, but for single harmonics.
    """

    design: Magnet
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
    as_drawn: dict[str, float] = field(default_factory=dict)
    warnings: tuple[Caution, ...] = ()
    assumptions: tuple[str, ...] = ()

    @property
    def model(self) -> Model:
        """The physics of the design as drawn. The errors are always those of rigid magnets."""
        return self.design.model

    def to_dict(self) -> dict[str, Any]:
        """The statistics as `halbax tolerance --json` prints them, without the single rings."""
        design = row_of(self.design).items()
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
            "as_drawn": dict(self.as_drawn),
            "metric_percentiles": {
                name: dict(zip(map(str, PERCENTILES), values, strict=True))
                for name, values in self._metric_percentiles().items()
            },
            **cautions_to_dict(self.warnings),
            "assumptions": list(self.assumptions),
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
        if self.design.aligned:
            summary += "\nEach ring is aligned: its errors are about its own centre, with no roll."
        tables = self._metrics_table(), self._harmonics_table(), self._shares_table()
        return [summary, *tables, *self._yield_sections(), "\n".join(self.assumptions)]

    def _metric_percentiles(self) -> dict[str, list[float]]:
        return {name: np.percentile(x, PERCENTILES).tolist() for name, x in self.metrics.items()}

    def _metrics_table(self) -> Table:
        rows = [
            (
                name,
                *(
                    shown(float(f"{x:.4g}"), kind_of(name, self.design))
                    for x in (self.as_drawn[name], *values)
                ),
            )
            for name, values in self._metric_percentiles().items()
            if name in self.as_drawn and name not in ("main_field", "strength")  # as in the summary
        ]
        header = "metric", "as drawn", *(f"{level} %" for level in PERCENTILES)
        return Table("Metrics, with their percentiles as built", header, rows, label_columns=1)

    def _harmonics_table(self) -> Table:
        is_error = Convention.of(self.design).is_error(np.arange(self.rms.size), self.design.k - 2)
        largest = self.percentiles[PERCENTILES[-1]] * is_error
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
        rows = [(name, self._sigma(name), _percent(share)) for name, share in self.shares.items()]
        return Table("Shares of the variance", ("error", "sigma", "share"), rows, label_columns=1)

    def _sigma(self, name: str) -> str:
        sigmas = sigmas_of(self.design)[name]
        ends = dict.fromkeys([float(np.min(sigmas)), float(np.max(sigmas))])
        return " to ".join(shown(end, PARAMETERS[name].kind) for end in ends)

    def _yield_sections(self) -> list[Section]:
        if not self.requirements:
            return ['For a yield, give a requirement such as require = ["total_error <= 50"].']
        rows = [
            (r.text, "none", "not judged")
            if r.yield_ is None
            else (r.text, "each ring" if r.varies else "the drawing", _percent(r.yield_))
            for r in self.requirements
        ]
        title = "Yield of each requirement"
        if self.yield_ is not None:
            title = f"Yield: {_percent(self.yield_)} of the rings meet every requirement"
        return [Table(title, ("requirement", "judged on", "met by"), rows, label_columns=2)]


def _percent(share: float) -> str:
    """A share that is not all, or not none, never reads as 100 % or 0 %."""
    if 0 < share < 1e-4:
        return "< 0.01 %"
    return "> 99.99 %" if 1 - 1e-4 < share < 1 else f"{100 * share:.2f} %"
