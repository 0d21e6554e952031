"""What a filling achieves, what to expect of the real magnet, and what holds it back."""

from collections.abc import Iterator

import numpy as np

from halbax._engines.response.result import Check
from halbax._engines.shim.fields import ShimFields
from halbax._engines.shim.forecast import Forecast
from halbax._engines.shim.search import Search
from halbax._errors import Caution
from halbax._metrics.homogeneity import Homogeneity, in_ppm, sphere_points
from halbax._numerics import solid_harmonics as solid
from halbax._study.goal import Goal

_USUAL_ERRORS = 0.01, np.radians(1)  # of Br, and of the easy axis
_FINE = 8319  # points on the sphere, 2° apart
_POOR = 0.15  # of the error before, beyond which the trays are held to account
_MATTERS = 1.3  # a rise of the expected figure that is worth a caution


class Verdict:
    """Figures are peaks to peak on the sphere, as fractions. `B` is the filling's, at the nodes."""

    def __init__(
        self,
        fields: ShimFields,
        forecast: Forecast,
        angles: np.ndarray,
        before: Homogeneity,
        B: np.ndarray,
    ) -> None:
        self._forecast, self._angles = forecast, angles
        self._sizes = forecast.samples(angles)
        self.before = before.peak_to_peak
        is_changed = forecast.changed(angles).any()
        self.after = _peak_to_peak(fields, angles, B, before.r_ref) if is_changed else self.before
        self._spreads = forecast.spreads(angles)
        self.expected = self._expected(0.0)
        self.uncertainty = {
            n: float(np.median(np.ptp(x, axis=1))) for n, x in self._spreads.items()
        }

    def checks(self, goal: Goal) -> tuple[Check, ...]:
        """The limits on inhomogeneity, which `expected` must meet."""
        values = {"inhomogeneity": self.expected}
        return tuple(
            Check(str(r), r.name, r.limit, self.expected, bool(r.is_met(values)))
            for r in goal.requirements
            if r.name in values
        )

    def cautions(self, search: Search) -> Iterator[Caution]:
        slots, changed = self._forecast.slots, self._forecast.changed(self._angles)
        if (np.isnan(slots.sigma_Br) & np.isnan(slots.sigma_angle) & changed).any():
            usual = self._expected(self._forecast.if_errors_were(self._angles, *_USUAL_ERRORS))
            if usual > _MATTERS * self.expected:
                yield Caution(
                    "shim-errors-not-stated",
                    f"The cubes are taken as exact. With the usual 1 % in Br and 1 deg in the easy "
                    f"axis, expect {in_ppm(usual)}. Give each [[tray]] sigma_Br and sigma_angle, "
                    "and the search chooses cubes whose errors matter less.",
                )
        if self.uncertainty["map"] > max(self.after, self.uncertainty["shims"], 0.05 * self.before):
            yield Caution(
                "map-too-coarse",
                f"The map leaves {in_ppm(self.uncertainty['map'])} of the field unknown, and no "
                "shim can correct that. Map more points, all over the sphere, or with less noise.",
            )
        elif self.after > max(_POOR * self.before, *self.uncertainty.values()):
            yield self._on_trays(search)

    def _expected(self, more: np.ndarray | float) -> float:
        """The median of the draws, and what the samples miss of `after` between them."""
        draws = self._sizes + sum(self._spreads.values()) + more
        return float(np.median(np.ptp(draws, axis=1)) + self.after - np.ptp(self._sizes))

    def _on_trays(self, search: Search) -> Caution:
        angles, filled = self._angles, ~np.isnan(self._angles)
        effects = np.ptp(self._forecast.responses, axis=2).mean(axis=1)
        left = in_ppm(self.after)
        lead = f"One cube moves the field by {in_ppm(np.median(effects))}, and {left} remain."
        if search.least_share(angles, 0.7) < 0.5:
            return Caution(
                "shims-too-strong",
                f"The shims are too strong for this error. {lead} Take smaller cubes or a lower "
                "Br, move the trays out, or allow more slots or steps.",
            )
        if filled.mean() > 0.6 and search.least_share(angles, 1e3) < 0.5:
            strengths = (
                x for x in (2, 3, 5, 10, 30, 100, 1000) if search.least_share(angles, x) < 0.5
            )
            return Caution(
                "shims-too-weak",
                f"The shims are too weak for this error: {filled.sum():,} of {len(angles):,} slots "
                f"are full. {lead} Take at least {next(strengths)} times the volume, in larger "
                "cubes or more slots, or bring the trays nearer.",
            )
        return Caution(
            "out-of-reach",
            f"No cubes in these slots can make the {left} that remain. Add trays at "
            "other z, on both sides of the sphere, or at other radii.",
        )


def _peak_to_peak(fields: ShimFields, angles: np.ndarray, B: np.ndarray, r_ref: float) -> float:
    """On a fine grid. Cubes near the sphere make higher harmonics than the nodes can hold."""
    smooth = Homogeneity.of_samples(r_ref, B - fields.in_free_space(angles, sphere_points(r_ref)))
    points = r_ref * np.vstack([solid.lattice(_FINE), np.zeros(3)])
    sizes = np.linalg.norm(smooth.field(points) + fields.in_free_space(angles, points), axis=1)
    return float(np.ptp(sizes[:-1]) / sizes[-1])
