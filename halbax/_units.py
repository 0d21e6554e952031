"""Read quantities such as "10 mm" into SI, and write SI values for people.

A fixed table does this, because general unit libraries evaluate their input as an expression, and
read "kG" as a Gaussian unit that does not convert to tesla.
"""

import functools
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real

from halbax._errors import InputError

MU_0 = 4e-7 * math.pi


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind of quantity, with the units that it may be typed in."""

    name: str
    si: str  # the unit of Python arguments, JSON and Parquet
    shown: str  # the unit of tables and plots
    factors: Mapping[str, float] = field(default_factory=dict)  # SI value of each other unit
    needs_unit: bool = False  # a bare number in a study file would be a guess
    offsets: Mapping[str, float] = field(default_factory=dict)

    @property
    def a_name(self) -> str:
        return f"{'an' if self.name[0] in 'aeiou' else 'a'} {self.name}"

    def factor(self, unit: str) -> float:
        return 1.0 if unit == self.si else self.factors[unit]

    @property
    def units(self) -> list[str]:
        return [unit for unit in dict.fromkeys([self.shown, self.si, *self.factors]) if unit]

    @property
    def shown_per_si(self) -> float:
        """Multiply an SI value by this to get it in the unit `shown`."""
        return 1 / self.factor(self.shown)


_LENGTHS = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "μm": 1e-6, "nm": 1e-9, "in": 0.0254}
_FIELDS = {"T": 1.0, "mT": 1e-3, "μT": 1e-6, "nT": 1e-9, "kG": 0.1, "G": 1e-4, "mG": 1e-7}
_OERSTED = 1e-4 / MU_0

NUMBER = Kind("number", "", "")
FRACTION = Kind("fraction", "", "", {"%": 1e-2, "ppm": 1e-6})
ERROR = Kind("field error", "units", "units", {"%": 100.0, "ppm": 1e-2})
LENGTH = Kind("length", "m", "mm", _LENGTHS, needs_unit=True)
AREA = Kind("area", "m2", "mm2", {f"{u}2": f**2 for u, f in _LENGTHS.items()}, needs_unit=True)
ANGLE = Kind("angle", "rad", "deg", {"deg": math.pi / 180, "mrad": 1e-3}, needs_unit=True)
FIELD = Kind("field", "T", "T", _FIELDS)
COERCIVITY = Kind(
    "coercivity", "A/m", "kA/m", {"kA/m": 1e3, "Oe": _OERSTED, "kOe": 1e3 * _OERSTED}, True
)
TEMPERATURE = Kind("temperature", "degC", "degC", {"K": 1.0}, offsets={"K": -273.15})
PER_KELVIN = Kind("slope", "1/K", "%/K", {"%/K": 1e-2, "%/degC": 1e-2, "ppm/K": 1e-6}, True)
DENSITY = Kind("density", "kg/m3", "kg/m3", {"g/cm3": 1e3}, needs_unit=True)
MASS = Kind("mass per length", "kg/m", "kg/m", {"g/m": 1e-3, "g/mm": 1.0, "g/cm": 0.1})
VOLUME = Kind(
    "volume", "m3", "cm3", {f"{u}3": f**3 for u, f in _LENGTHS.items()} | {"L": 1e-3}, True
)
WEIGHT = Kind("mass", "kg", "kg", {"g": 1e-3})
FORCE = Kind("force", "N", "N", {"kN": 1e3, "mN": 1e-3})
FORCE_PER_LENGTH = Kind("force per length", "N/m", "N/m", {"kN/m": 1e3, "N/mm": 1e3})
TORQUE = Kind("torque", "N*m", "N*m", {"N*mm": 1e-3})
TORQUE_PER_LENGTH = Kind("torque per length", "N*m/m", "N*m/m")
PPM = Kind("fraction", "", "ppm", FRACTION.factors)
FREQUENCY = Kind("frequency", "Hz", "MHz", {"MHz": 1e6, "kHz": 1e3}, needs_unit=True)
TIME = Kind("time", "s", "s", {"ms": 1e-3, "sec": 1.0, "min": 60.0, "h": 3600.0})

_SPELLINGS = {
    "°": "deg",
    "°C": "degC",
    "C": "degC",
    "%/°C": "%/degC",
    "%/C": "%/degC",
    "/K": "1/K",
    "Gs": "G",
    "kGs": "kG",
    "um": "μm",
    "uT": "μT",
    "unit": "units",
}
_WORDS = {
    "degree": "deg",
    "gauss": "G",
    "inch": "in",
    "meter": "m",
    "metre": "m",
    "micron": "μm",
    "millimeter": "mm",
    "millimetre": "mm",
    "oersted": "Oe",
    "radian": "rad",
    "tesla": "T",
}
_QUANTITY = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?)\s*(.*)", re.ASCII | re.DOTALL)


@functools.cache
def strength_kind(k: int | None) -> Kind:
    """The kind of `strength` for the tumbling factor k; None stands for several k."""
    if k is None:
        return Kind("strength", "T/m^(k-2)", "T/m^(k-2)")
    if k == 2:
        return FIELD
    power = "" if k == 3 else str(k - 2)
    factors = {
        f"{field_unit}/{length}{power}": tesla * _LENGTHS[length] ** (2 - k)
        for field_unit, tesla in _FIELDS.items()
        for length in (("m", "cm", "mm") if k < 50 else ("m",))  # higher powers overflow
    }
    return Kind(f"strength for k = {k}", f"T/m{power}", f"T/m{power}", factors)


@functools.cache
def integrated_strength_kind(k: int | None) -> Kind:
    """The same for `integrated_strength`, which has one length more: T·m, T, T/m and so on."""
    if k is None:
        return Kind("integrated strength", "T/m^(k-3)", "T/m^(k-3)")
    name = f"integrated strength for k = {k}"
    if k > 2:
        return replace(strength_kind(k - 1), name=name)
    factors = {f"{b}*{x}": _FIELDS[b] * _LENGTHS[x] for b in _FIELDS for x in ("m", "cm", "mm")}
    return Kind(name, "T*m", "T*m", factors)


def to_si(key: str, value: object, kind: Kind, *, bare_is_si: bool = False) -> float:
    """Read a number, or a text such as "10 mm", as a finite SI value. `key` labels errors."""
    label = f"{key} = {_as_typed(value)}"
    if isinstance(value, str):
        number, unit = _split(label, value, kind)
    elif isinstance(value, Real) and not isinstance(value, bool):
        is_huge = isinstance(value, int) and abs(value) > 10**308
        number, unit = math.inf if is_huge else float(value), ""
    else:
        raise InputError(f"{label} is not {kind.a_name}. Write it like {_example('1', kind)}.")

    if unit and unit not in kind.units:
        fix = f"Use one of: {', '.join(kind.units)}." if kind.units else "Leave the unit out."
        raise InputError(f"{label}: {unit!r} is not a unit of {kind.a_name}. {fix}")
    converted = number * kind.factor(unit or kind.si) + kind.offsets.get(unit, 0.0)
    if not math.isfinite(converted):
        raise InputError(f"{label} is not finite. Give a finite {kind.name}.")
    is_guess = kind.needs_unit and number != 0 and (isinstance(value, str) or not bare_is_si)
    if not unit and is_guess:
        fix = f'{_example(f"{number:g}", kind)} or "{number:g} {kind.si}"'
        raise InputError(f"{label} has no unit. Say which you mean: {fix}.")
    if kind is ANGLE or unit in ("", kind.si):
        return converted
    return float(f"{converted:.15g}")  # so that "9 mm" is the float 0.009 and not its neighbour


def find_unit(typed: str, kind: Kind, label: str) -> str:
    """The unit in a table's header, whose letter case is often lost. `label` names it."""
    unit = _spelled(typed.strip("-"))
    matches = [known for known in kind.units if known.lower() == _spelled(unit.lower()).lower()]
    if not unit or unit in kind.units or len(matches) == 1:
        return unit if not unit or unit in kind.units else matches[0]
    fix = f"Use one of: {', '.join(kind.units)}." if kind.units else "Leave the unit out."
    raise InputError(f"{label} has {typed!r}, which is not a unit of {kind.a_name}. {fix}")


def is_unit(typed: str) -> bool:
    """Whether this is a unit of any quantity that tables hold, in any letter case."""
    return _spelled(typed).lower() in _units_of_tables()


@functools.cache
def _units_of_tables() -> set[str]:
    kinds: tuple[Kind, ...] = (
        LENGTH,
        ANGLE,
        FIELD,
        COERCIVITY,
        DENSITY,
        FRACTION,
        ERROR,
        TEMPERATURE,
    )
    kinds += (FREQUENCY, TIME)
    return {unit.lower() for kind in (*kinds, integrated_strength_kind(2)) for unit in kind.units}


def to_text(value: float, kind: Kind) -> str:
    """Write an SI value so that `to_si` reads back the very same float."""
    for unit in (kind.shown, kind.si):
        text = f"{value / kind.factor(unit):.15g} {unit}".strip()
        if unit in kind.units and to_si("", text, kind) == value:
            return text
    return f"{float(value)!r} {kind.si}".strip()


def shown_number(value: float, kind: Kind) -> str:
    """Write an SI value in the unit that people read, without the unit."""
    return f"{value * kind.shown_per_si:.6g}"


def shown(value: float, kind: Kind) -> str:
    """Write an SI value in the unit that people read, such as "22 mm"."""
    return f"{shown_number(value, kind)} {kind.shown}".strip()


def _split(label: str, text: str, kind: Kind) -> tuple[float, str]:
    # NFKC folds the micro sign, superscripts and no-break spaces, but would turn º into o.
    typed = text.replace("º", "°").replace("−", "-").strip()
    if re.match(r"[^a-zA-Z]*\d[²³⁰¹⁴-⁹⁻]", typed):
        raise InputError(f"{label} has a raised exponent. Write powers of ten like 1e-3.")
    typed = unicodedata.normalize("NFKC", typed)
    if re.search(r",\d", typed):
        raise InputError(
            f"{label} has a decimal comma, or a thousands separator. Write a decimal point and "
            f'no separators, as in "{typed.replace(",", ".")}" or "{typed.replace(",", "")}".'
        )
    match = _QUANTITY.fullmatch(typed)
    if not match:
        raise InputError(f"{label} is not a finite number. Write it like {_example('1', kind)}.")
    return float(match[1]), _spelled(match[2])


def _spelled(typed: str) -> str:
    unit = re.sub(r"\s|\^|\*\*", "", typed)
    unit = re.sub(r"^(k?A)(_?per_?m|_m|[·⋅.*]?m[-−]1)$", r"\1/m", unit)  # as a header can have it
    unit = re.sub(r"^(.?[TG]|N)[·⋅.*-]?([cm]?m(?:/m)?)$", r"\1*\2", unit)  # T·m, T m and Tm
    return _WORDS.get(unit.lower().removesuffix("s"), _SPELLINGS.get(unit, unit))


def _example(number: str, kind: Kind) -> str:
    return f'"{number} {kind.shown}"' if kind.shown else number


def _as_typed(value: object) -> str:
    return f'"{value}"' if isinstance(value, str) else str(value)
