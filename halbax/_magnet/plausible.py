"""The plausible range of each figure, and the mistake that most likely takes it outside."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from halbax._errors import Caution
from halbax._magnet.base import EACH, Magnet, OneMaterial, grade_of, is_traced
from halbax._magnet.pairs import as_complex
from halbax._magnet.parameters import PARAMETERS, extremes, plain
from halbax._magnet.values import materials_of
from halbax._units import FIELD, LENGTH, MU_0, NUMBER, Kind, shown

_TESTED_TRANSVERSE = (1.0, 1.4)
_TESTED_RATIO = (0.8, 1.3)  # of mu_transverse to mu_magnet


class ParameterCaution(Caution):
    """A caution about the parameters alone. A study's covers those of each of its designs."""


class Usual(NamedTuple):
    """A plausible range in SI. It is wide: outside it, a mistake is likelier than an odd magnet."""

    low: float
    high: float
    units: tuple[str, ...] = ()  # those that a bare number may have been meant in
    remark: str = ""

    def caution(self, label: str, values: Any, kind: Kind) -> Caution | None:
        """A caution on the worst of the values, which `label` introduces, if it is outside."""
        low, high = extremes(values)
        if _exceeds(high, self.high):
            value, side, limit = high, "above", self.high
        elif _exceeds(self.low, low):
            value, side, limit = low, "below", self.low
        else:
            return None
        fix = self._guess(value, kind) or self.remark or "Check it, and its unit."
        return Caution(
            "implausible",
            f"{label} {shown(value, kind)} is {side} the plausible {shown(limit, kind)}. {fix}",
        )

    def _guess(self, value: float, kind: Kind) -> str:
        for unit in self.units:
            factor, offset = kind.factor(unit), kind.offsets.get(unit, 0.0)
            is_typed = float(f"{value:.6g}") == value  # a converted value has more digits
            if is_typed and self.low <= value * factor + offset <= self.high:
                bare = f"in {kind.si}" if kind.si else "a fraction of one"
                return f'A bare number is {bare}. Did you mean "{value:g} {unit}"?'
            if value < self.low and max(self.low, 0) < value / factor <= self.high:
                return f'Did you mean "{value / factor:g} {kind.si}"?'
        if self is _RECOIL and 1 <= value / MU_0 <= self.high:
            return f"It is relative to that of vacuum. Did you mean {value / MU_0:.3g}?"
        return ""


def _exceeds(first: float, second: float) -> bool:
    """By more than rounding, since a converted unit can leave a value just past its limit."""
    return first > second and not math.isclose(first, second)


_RADIUS = Usual(1e-4, 2.5, ("mm",))
_TURN = Usual(-2 * math.pi - 1e-6, 2 * math.pi + 1e-6, ("deg",))
_MISPLACEMENT = Usual(0.0, 5e-3, ("mm", "μm"))
_DENSITY = Usual(1e3, 2e4, ("g/cm3",))
_RECOIL = Usual(1.0, 6.0, remark="It is relative to that of vacuum, and 1.05 for NdFeB.")
_CURVE_UNITS = "Check the units of H and B; bare numbers are in A/m and T."
_POLARISATION = Usual(0.1, 2.5, remark=_CURVE_UNITS)  # cobalt iron has the most, 2.4 T
_PERMEABILITY = Usual(5.0, 1.5e6, remark=_CURVE_UNITS)
_SATURATED = 0.1  # the most that the last slope of a whole curve is of its steepest

USUAL = {
    **dict.fromkeys(("r_i", "r_o", "r_c", "R"), _RADIUS),
    **dict.fromkeys(("side", "r_ref"), Usual(2e-5, 1.0, ("mm",))),
    "length": Usual(2e-5, 4.9, ("mm",)),
    "z": Usual(-2.5, 2.5, ("mm",)),
    "M": Usual(3, 5000, remark="It counts the blocks of one ring."),
    "k": Usual(2, 50, remark="It is 2 for a dipole and 3 for a quadrupole; M counts the blocks."),
    "Br": Usual(0.05, 1.7, ("kG", "mT", "G")),
    "psi": _TURN,
    "phi0": _TURN,
    "turn": _TURN,
    "fill": Usual(0.02, 1.0, remark='It is a share of one: write 0.9 or "90 %".'),
    "thickness": Usual(5e-6, 0.45, ("mm",)),
    "shield_length": Usual(1e-4, 9.9, ("mm",)),
    "overhang": Usual(-0.9, 0.9, ("mm",)),
    "aperture": Usual(0.0, 0.9, ("mm",)),
    "mu_shield": Usual(5.0, 2e6, remark="It is relative to that of vacuum, and 1,000 for steel."),
    "mu_magnet": _RECOIL,
    "mu_transverse": _RECOIL,
    "sigma_Br": Usual(0.0, 0.15, ("%",)),
    "sigma_angle": Usual(0.0, math.radians(11), ("deg", "mrad")),
    "sigma_position": _MISPLACEMENT,
    "sigma_shield": _MISPLACEMENT,
    "r_stray": Usual(1e-4, 15.0, ("mm",)),
    "z_stray": Usual(1e-4, 15.0, ("mm",)),
    "temperature": Usual(-273.15, 270.0, ("K",)),
    "Br_temperature": Usual(-273.15, 270.0, ("K",)),
    "Br_slope": Usual(-3e-3, 5e-4, remark="It is about -0.12 %/K for NdFeB, and -0.03 for SmCo."),
    "Hcj": Usual(2e4, 4e6, ("kOe", "kA/m", "Oe")),
    "magnet_density": _DENSITY,
    "shield_density": _DENSITY,
}


def parameter_cautions(magnet: Magnet) -> list[Caution]:
    """Cautions on a magnet's parameters, or an array's. Traced values say nothing."""
    found: dict[str, Caution] = {}  # one for each parameter, however many rings have it
    for key, value in magnet.given.items():
        name = key.removeprefix(EACH)
        if name in PARAMETERS and (
            caution := USUAL[plain(name)].caution(f"{name} =", value, PARAMETERS[name].kind)
        ):
            found.setdefault(plain(name), caution)
    messages = [*found.values(), *_of_blocks(magnet), *_of_curve(magnet)]
    for part in materials_of(magnet):
        messages += _of_grade(part)
        messages += [] if found.keys() & {"mu_magnet", "mu_transverse"} else _of_recoil(part)
    return [ParameterCaution(message.code, message) for message in dict.fromkeys(messages)]


def _of_blocks(magnet: Magnet) -> Iterator[Caution]:
    for name, usual, kind in (("vertices", _RADIUS, LENGTH), ("remanence", USUAL["Br"], FIELD)):
        pairs = magnet.given.get(name)
        if pairs is not None and not is_traced(pairs):
            largest = float(f"{abs(as_complex(pairs)).max():.4g}")
            if caution := usual.caution(f"In {name}, the size", largest, kind):
                yield caution


def _of_curve(magnet: Magnet) -> Iterator[Caution]:
    if magnet.bh_curve is None:
        return
    H, B = np.array(magnet.bh_curve).T
    doubts = (
        _POLARISATION.caution("In bh_curve, the polarisation", (B - MU_0 * H).max(), FIELD),
        _PERMEABILITY.caution(
            "In bh_curve, the permeability", (B[1:] / H[1:]).max() / MU_0, NUMBER
        ),
    )
    yield from filter(None, doubts)
    slopes = np.diff(B) / np.diff(H)
    if slopes[-1] > max(_SATURATED * slopes.max(), 2 * MU_0):
        yield Caution(
            "short-bh-curve",
            f"bh_curve ends at {shown(B[-1], FIELD)}, before the steel saturates, and is a guess "
            "beyond that. Check that wall_flux stays below it, or add points.",
        )


def _of_grade(magnet: OneMaterial) -> Iterator[Caution]:
    if not (grade := grade_of(magnet)):
        return
    if grade.is_rare:
        yield Caution(
            "rare-grade",
            f"{magnet.grade} is seldom or never made: high numbers do not come with the "
            "hottest suffixes. Check that a supplier has it, or take a lower number.",
        )
    cold, heat = extremes(magnet.temperature)
    if heat > (grade.max_temperature or math.inf):
        yield Caution(
            "too-hot",
            f"The temperature of {heat:g} degC is above the {grade.max_temperature:g} degC "
            f"that {magnet.grade} is rated to. Use a grade of higher coercivity.",
        )
    if cold < grade.min_temperature:
        yield Caution(
            "too-cold",
            f"The temperature of {cold:g} degC is below {grade.min_temperature:g} degC, where "
            f"the room-temperature slopes of {magnet.grade} no longer hold, and overstate Br. "
            "Give Br and Hcj as measured at that temperature, and leave temperature out.",
        )
    if extremes(magnet.given.get("mu_magnet")) == (1, 1) and "mu_transverse" not in magnet.given:
        yield Caution(
            "transverse-recoil-remains",
            f"mu_magnet = 1 leaves the mu_transverse = {grade.mu_transverse} of {magnet.grade} "
            'in force. For rigid magnets, write mu_magnet = "rigid".',
        )


def _of_recoil(magnet: OneMaterial) -> Iterator[Caution]:
    if magnet.mu_magnet is None and "mu_transverse" in magnet.given:
        yield Caution(
            "unused-parameter",
            'mu_transverse is not used, as mu_magnet = "rigid". Leave one of them out.',
        )
    both: list[Any] = [magnet.mu_magnet, magnet.mu_transverse]
    if magnet.model.magnets != "anisotropic" or any(map(is_traced, both)):
        return
    along, across = np.broadcast_arrays(*map(np.asarray, both))
    is_tested = (along == across) | (
        (np.clip(across, *_TESTED_TRANSVERSE) == across)
        & (np.clip(across / along, *_TESTED_RATIO) == across / along)
    )
    if not is_tested.all():
        yield Caution(
            "untested-anisotropy",
            f"mu_transverse = {across[~is_tested][0]:g} with mu_magnet = {along[~is_tested][0]:g} "
            f"is outside the tested range, which is {_TESTED_TRANSVERSE[0]:g} to "
            f"{_TESTED_TRANSVERSE[1]:g}, and {_TESTED_RATIO[0]:g} to {_TESTED_RATIO[1]:g} times "
            "mu_magnet. Check the result with resolution = 2.",
        )
