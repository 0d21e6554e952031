"""A dipole's error in its sphere: maps in ppm, and solid harmonics by their shim names."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.values import batch_shape, is_finite
from halbax._metrics.field import field
from halbax._numerics import solid_harmonics as solid
from halbax._tables import Displayed, Section, Table
from halbax._units import LENGTH, PPM, shown

_NAMED_DEGREE = 8
_LISTED = 12  # terms in a table, besides the gradients
_VISIBLE = 0.05  # ppm
_LATITUDES = 91
_POINTS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False, repr=False)
class Homogeneity(Displayed):
    """B inside the sphere of radius `r_ref`, in m, about the origin. z is along the bore.

    `coefficients` (3, terms) are the solid harmonics of Bx, By and Bz at `r_ref`, in T.
    """

    r_ref: float
    coefficients: np.ndarray

    @classmethod
    def of_samples(cls, r_ref: float, B: np.ndarray) -> Self:
        """From B (K, 3) at `sphere_points`."""
        return cls(r_ref, solid.expansion(B.T))

    @property
    def level(self) -> float:
        """abs(B) at the centre, in T."""
        return float(np.linalg.norm(self.coefficients[:, 0]))

    @property
    def peak_to_peak(self) -> float:
        """Of abs(B) on the sphere, as a fraction of `level`: the metric `inhomogeneity`."""
        return float(np.ptp(self._on_sphere[2])) * 1e-6

    def field(self, points: np.ndarray) -> np.ndarray:
        """B (..., 3) in T at points (..., 3) in m, which lie in the sphere."""
        listed = np.reshape(points, (-1, 3)) / self.r_ref
        runs = np.split(listed, range(_POINTS_AT_ONCE, len(listed), _POINTS_AT_ONCE))
        B = np.hstack([self.coefficients @ solid.terms_at(run) for run in runs])
        return B.T.reshape(np.shape(points))

    def ppm(self, points: np.ndarray) -> np.ndarray:
        """How far abs(B) is above `level` at points (..., 3) in m, in ppm."""
        return self._in_ppm(self.field(points))

    def on_sphere(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Angles from +z and from +x, in rad, and `ppm` (polar, azimuth)."""
        return self._on_sphere

    def terms(self) -> dict[str, float]:
        """The solid harmonics of abs(B) up to degree 8, as "Z", "X", "Y", "Z2", "ZX" and so on.

        Each is in ppm, at its peak on the sphere: Z is z/r_ref, and ZX is 2zx/r_ref².
        """
        sizes = solid.expansion(self._in_ppm((self.coefficients @ solid.at_nodes()).T))
        meridian = solid.directions(np.linspace(0, np.pi, 721), np.zeros(1))[:, 0]
        peaks = abs(solid.terms_at(meridian, _NAMED_DEGREE)).max(axis=1)
        return {
            _shim_name(n, m): float(sizes[n * n + n + m] * peaks[n * n + n + abs(m)])
            for n in range(1, _NAMED_DEGREE + 1)
            for m in sorted(range(n, -n - 1, -1), key=abs)
        }

    def sections(self) -> list[Section]:
        return [terms_table({"ppm": self})]

    def __repr__(self) -> str:
        return f"<Homogeneity: {in_ppm(self.peak_to_peak)} at {shown(self.r_ref, LENGTH)}>"

    @cached_property
    def _on_sphere(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        polar = np.linspace(0, np.pi, _LATITUDES)
        azimuth = np.linspace(0, 2 * np.pi, 2 * _LATITUDES - 1)
        return polar, azimuth, self.ppm(self.r_ref * solid.directions(polar, azimuth))

    def _in_ppm(self, B: np.ndarray) -> np.ndarray:
        return 1e6 * (np.linalg.norm(B, axis=-1) / self.level - 1)


def sphere_points(radius: float) -> np.ndarray:
    """The points (K, 3) whose field gives that in all the sphere."""
    return radius * solid.quadrature()[0]


def homogeneity(magnet: Magnet) -> Homogeneity:
    """The error of one dipole with a length in the sphere of its r_ref, by the full model."""
    if batch_shape(magnet) or not is_finite(magnet) or magnet.k not in (2, None):
        raise InputError("A map in ppm is of one dipole with a length. Give k = 2 and a length.")
    r_ref = float(magnet.r_ref)
    return Homogeneity.of_samples(r_ref, np.asarray(field(magnet, sphere_points(r_ref)), float))


def in_ppm(fraction: float) -> str:
    """To three digits, as "2860 ppm"."""
    return shown(float(f"{fraction:.3g}"), PPM)


def terms_table(columns: Mapping[str, Homogeneity]) -> Table:
    """The largest solid harmonics of some fields in one sphere, side by side under these heads."""
    found = [x.terms() for x in columns.values()]
    sizes = {name: max(abs(terms[name]) for terms in found) for name in found[0]}
    listed = {"X", "Y", "Z", *sorted(sizes, key=lambda name: -sizes[name])[:_LISTED]}
    rows = [
        (name, *(f"{round(terms[name], 1) + 0.0:.1f}" for terms in found))
        for name in sizes
        if name in listed and sizes[name] > _VISIBLE
    ]
    radius = shown(next(iter(columns.values())).r_ref, LENGTH)
    title = f"The largest solid harmonics, in ppm at their peak at {radius}. Z is along the bore."
    return Table(title, ("term", *columns), rows, label_columns=1)


def _shim_name(n: int, m: int) -> str:
    def power(letter: str, exponent: int) -> str:
        return letter * (exponent > 0) + str(exponent) * (exponent > 1)

    across = {2: "(X2-Y2)", -2: "XY"}.get(m) or power("X" if m > 0 else "Y", abs(m))
    return (power("Z", n - abs(m)) + across) if n > abs(m) else across.strip("()")
