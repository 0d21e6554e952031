"""The parameters of a design: their names, units, allowed values, and how they combine."""

import functools
import math
import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from halbax import _units as units
from halbax._errors import InputError
from halbax._magnet.materials import GRADES, SHIELD_MATERIALS
from halbax._magnet.shapes import SHAPES
from halbax._numerics.tracing import is_traced

RIGID = "rigid"  # the value of mu_magnet that overrides a grade's permeabilities
RADII = ("r_i", "r_o", "side", "r_c")  # any two fix a ring
SHIELD_ENDS = ("shield_length", "overhang")  # either makes a shield finite

_T = TypeVar("_T")
_OF_A_RING = re.compile(r"ring([1-9][0-9]{0,5})\.(\w+)")


@functools.lru_cache(maxsize=4096)  # every flattening of a magnet asks
def split_name(name: str) -> tuple[int | None, str]:
    """Take "ring2.z" to (2, "z"), and "z" to (None, "z")."""
    match = _OF_A_RING.fullmatch(name)
    return (int(match[1]), match[2]) if match else (None, name)


def plain(name: str) -> str:
    """A name without its ring."""
    return split_name(name)[1]


class _ByName(dict[str, _T]):
    """A table of parameters, which answers to "ring2.z" as it does to "z"."""

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and super().__contains__(plain(name))

    def __getitem__(self, name: str) -> _T:
        return super().__getitem__(plain(name))


@dataclass(frozen=True)
class Parameter:
    """A numeric parameter, allowed from `low` to `high`."""

    kind: units.Kind
    low: float = 0.0
    high: float = math.inf
    includes_low: bool = False
    is_whole: bool = False
    hint: str = ""  # said after a refusal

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
            message = f"{key} = {shown} is not allowed. Give {self._allowed_values()}. {self.hint}"
            raise InputError(message.strip())

    def _allowed_values(self) -> str:
        if self.is_whole:
            return f"a whole number from {self.low:g} to {self.high:g}"
        text = f"a finite {self.kind.name}"
        if self.low > -math.inf:
            text += f" {'of at least' if self.includes_low else 'above'} "
            text += units.shown(self.low, self.kind)
        if self.high < math.inf:
            text += f", and at most {units.shown(self.high, self.kind)}"
        return text


def _whole(low: int, high: int, hint: str = "") -> Parameter:
    return Parameter(units.NUMBER, low, high, includes_low=True, is_whole=True, hint=hint)


K_HINT = "k counts the turns of the easy axis: 2 for a dipole, 3 for a quadrupole, and so on."
_RELATIVE = "It is relative to that of vacuum."

_PARAMETERS = {
    "r_i": Parameter(units.LENGTH),
    "r_o": Parameter(units.LENGTH),
    "side": Parameter(units.LENGTH),
    "r_c": Parameter(units.LENGTH),
    "length": Parameter(units.LENGTH, hint="Leave it out for an endless magnet."),
    "z": Parameter(units.LENGTH, low=-math.inf),
    "R": Parameter(units.LENGTH),
    "M": _whole(3, 100_000),
    "k": _whole(2, 1000, K_HINT),
    "Br": Parameter(units.FIELD, includes_low=True),
    "psi": Parameter(units.ANGLE, low=-math.inf),
    "phi0": Parameter(units.ANGLE, low=-math.inf),
    "turn": Parameter(units.ANGLE, low=-math.inf),
    "fill": Parameter(units.FRACTION, high=1, hint='It is a share: write 0.9 or "90 %".'),
    "thickness": Parameter(units.LENGTH),
    "shield_length": Parameter(units.LENGTH, hint="Leave it out for an endless shield."),
    "overhang": Parameter(units.LENGTH, low=-math.inf),
    "aperture": Parameter(units.LENGTH, includes_low=True, hint="Leave it out for no caps."),
    "mu_shield": Parameter(units.NUMBER, low=1, includes_low=True, hint=_RELATIVE),
    "mu_magnet": Parameter(units.NUMBER),
    "mu_transverse": Parameter(units.NUMBER, hint=_RELATIVE),
    "sigma_Br": Parameter(units.FRACTION, includes_low=True),
    "sigma_angle": Parameter(units.ANGLE, includes_low=True),
    "sigma_position": Parameter(units.LENGTH, includes_low=True),
    "sigma_shield": Parameter(units.LENGTH, includes_low=True),
    "r_ref": Parameter(units.LENGTH),
    "r_stray": Parameter(units.LENGTH),
    "z_stray": Parameter(units.LENGTH),
    "temperature": Parameter(units.TEMPERATURE, low=-273.15, high=800),
    "Br_temperature": Parameter(units.TEMPERATURE, low=-273.15, high=800),
    "Br_slope": Parameter(
        units.PER_KELVIN, low=-0.01, high=0.01, hint='It is relative: write, say, "-0.12 %/K".'
    ),
    "Hcj": Parameter(units.COERCIVITY),
    "magnet_density": Parameter(units.DENSITY),
    "shield_density": Parameter(units.DENSITY),
}
PARAMETERS = _ByName(_PARAMETERS)
_REAL_M = replace(PARAMETERS["M"], is_whole=False)
SIGMAS = tuple(name for name in PARAMETERS if name.startswith("sigma_"))

# Settings choose the code that runs, so they are static under JAX's transforms.
CHOICES = _ByName[Collection[str]](shape=SHAPES, grade=GRADES, shield_material=SHIELD_MATERIALS)
RESOLUTION = _whole(1, 8)
ORDER = _whole(1, 999, "The order n is 1 for a dipole, 2 for a quadrupole, and so on.")
SEQUENCES = ("bh_curve", "main_orders")  # each is one value, and never a list to choose from
_OTHER_SETTINGS = ("resolution", *SEQUENCES, "aligned")
NAMES = (*CHOICES, *PARAMETERS, *_OTHER_SETTINGS)
# What belongs to a whole magnet, and cannot differ between its rings.
SHARED = (
    *("R", "thickness", "mu_shield", "shield_material", "shield_density", "sigma_shield"),
    *(*SHIELD_ENDS, "aperture", "r_ref", "r_stray", "z_stray", *_OTHER_SETTINGS),
)


def extremes(values: Any) -> tuple[float, float]:
    """The least and the largest. What is absent or traced is beyond no limit."""
    if values is None or isinstance(values, str) or is_traced(values):
        return math.inf, -math.inf
    if isinstance(values, float | int):
        return values, values
    array = np.asarray(values, float)
    low, high = (
        np.fmin.reduce(array, None, initial=np.inf),
        np.fmax.reduce(array, None, initial=-np.inf),
    )
    return float(low), float(high)


def parameter_of(name: str, *, is_relaxed: bool) -> Parameter:
    """The entry of `PARAMETERS`, but for the M of a relaxed design."""
    return _REAL_M if is_relaxed and name == "M" else PARAMETERS[name]


def is_setting(name: str) -> bool:
    """Whether a name chooses the code that runs, rather than being a number to compute with."""
    return name in CHOICES or plain(name) in (*_OTHER_SETTINGS, "mirror", "strict")
