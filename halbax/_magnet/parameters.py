"""The parameters of a design: their names, units, allowed values, and how they combine."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from halbax import _units as units
from halbax._errors import InputError, unknown_name
from halbax._magnet.materials import GRADES, SHIELD_MATERIALS
from halbax._magnet.shapes import SHAPES

RIGID = "rigid"  # the value of mu_magnet that overrides a grade's permeability


@dataclass(frozen=True)
class Parameter:
    """A numeric parameter, allowed from `low` to `high`."""

    kind: units.Kind
    low: float = 0.0
    high: float = math.inf
    includes_low: bool = False
    is_whole: bool = False

    def allows(self, value: Any) -> Any:
        """Elementwise, for NumPy and JAX alike. NaN and infinity are never allowed."""
        above = value >= self.low if self.includes_low else value > self.low
        allowed = above & (value <= self.high) & (abs(value) < math.inf)
        return allowed & (value.round() == value) if self.is_whole else allowed

    def check(self, key: str, values: Any) -> None:
        """Raise for the first of these concrete values that is not allowed."""
        values = np.asarray(values)
        refused = values[~self.allows(values)]
        if refused.size:
            shown = f"{refused[0] * self.kind.shown_per_si:.12g} {self.kind.shown}".strip()
            raise InputError(f"{key} = {shown} is not allowed. Give {self._allowed_values()}.")

    def _allowed_values(self) -> str:
        if self.is_whole:
            return f"a whole number from {self.low:g} to {self.high:g}"
        text = f"a finite {self.kind.name}"
        if self.low > -math.inf:
            text += f" {'of at least' if self.includes_low else 'above'} "
            text += units.shown(self.low, self.kind)
        return text + (f", and at most {self.high:g}" if self.high < math.inf else "")


def _whole(low: int, high: int) -> Parameter:
    return Parameter(units.NUMBER, low, high, includes_low=True, is_whole=True)


PARAMETERS = {
    "r_i": Parameter(units.LENGTH),
    "r_o": Parameter(units.LENGTH),
    "R": Parameter(units.LENGTH),
    "M": _whole(3, 100_000),
    "k": _whole(2, 1000),
    "Br": Parameter(units.FIELD, includes_low=True),
    "psi": Parameter(units.ANGLE, low=-math.inf),
    "fill": Parameter(units.FRACTION, high=1),
    "thickness": Parameter(units.LENGTH),
    "mu_shield": Parameter(units.NUMBER, low=1, includes_low=True),
    "mu_magnet": Parameter(units.NUMBER),
    "sigma_Br": Parameter(units.FRACTION, includes_low=True),
    "sigma_angle": Parameter(units.ANGLE, includes_low=True),
    "sigma_position": Parameter(units.LENGTH, includes_low=True),
    "sigma_shield": Parameter(units.LENGTH, includes_low=True),
    "r_ref": Parameter(units.LENGTH),
    "r_stray": Parameter(units.LENGTH),
    "temperature": Parameter(units.TEMPERATURE, low=-273.15, high=800),
    "Hcj": Parameter(units.COERCIVITY),
    "magnet_density": Parameter(units.DENSITY),
    "shield_density": Parameter(units.DENSITY),
}
SIGMAS = tuple(name for name in PARAMETERS if name.startswith("sigma_"))

# Settings choose the code that runs, so they are static under JAX's transforms.
CHOICES: dict[str, Collection[str]] = {
    "shape": SHAPES,
    "grade": GRADES,
    "shield_material": SHIELD_MATERIALS,
}
RESOLUTION = _whole(1, 8)
NAMES = (*CHOICES, *PARAMETERS, "resolution")

_NEEDS = [  # a parameter, the ones of which it needs one, and the fix
    ("thickness", ("R",), "Give R, the inner radius of the shield."),
    (
        "thickness",
        ("mu_shield", "shield_material"),
        "A real shield has both; an ideal one neither.",
    ),
    ("mu_shield", ("thickness",), "A real shield has both; an ideal one neither."),
    ("shield_material", ("thickness",), "Give the thickness of the shield's wall."),
    ("shield_density", ("thickness",), "Give the thickness of the shield's wall."),
    ("sigma_shield", ("R",), "Give R, the inner radius of the shield."),
    ("temperature", ("grade",), 'Name one, such as grade = "N42SH", or give Br at temperature.'),
]


def check_name(name: object) -> None:
    """Raise unless `name` is a parameter or a setting of a design."""
    if name not in NAMES:
        error = unknown_name("parameter", name, NAMES)
        if str(name).lower() in ("r", "ri", "ro", "r_i", "r_o"):
            raise InputError(f"{error} Mind the case: R is the shield, r_i and r_o the magnet.")
        raise error


def check_choice(name: str, value: object) -> None:
    """Raise unless `value` is one of the words that the setting `name` takes."""
    if not isinstance(value, str) or value not in CHOICES[name]:
        raise unknown_name(name, value, CHOICES[name])


def check_combination(shape: str, given: Mapping[str, object]) -> None:
    """Raise if a parameter is missing, or is given without one that it needs."""
    for name in ("r_i", "r_o", "M", "k"):
        if name not in given and name not in SHAPES[shape].unused:
            example = {"r_i": '"10 mm"', "r_o": '"20 mm"', "M": "8", "k": "2 for a dipole"}[name]
            raise InputError(f"{name} is missing. Give it, such as {name} = {example}.")
    for name, partners, fix in _NEEDS:
        if name in given and not any(partner in given for partner in partners):
            raise InputError(f"{name} needs {' or '.join(partners)}, which is missing. {fix}")
