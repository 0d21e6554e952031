"""Typical figures for magnets and shields, with sources in docs/reference/materials.md."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

from halbax._magnet import steel
from halbax._magnet.shield import RealShield
from halbax._magnet.steel import Curve, PermeabilityFit
from halbax._numerics import store
from halbax._numerics.elementary import Real
from halbax._units import MU_0

OF_A_GRADE = ("Br", "mu_magnet", "mu_transverse", "Hcj", "magnet_density")  # what a grade gives
OF_TEMPERATURE = ("temperature", "Br_temperature", "Br_slope")
ROOM_TEMPERATURE = 20.0  # °C, at which catalogues quote their figures


def relative_to_room(slope: Real, temperature: Real) -> Real:
    """A figure at `temperature` over that at 20 °C, of which it changes by `slope` a kelvin."""
    return 1 + slope * (temperature - ROOM_TEMPERATURE)


@dataclass(frozen=True)
class Grade:
    """A permanent-magnet material, at room temperature. A figure with no source is None."""

    Br: float  # T
    mu_magnet: float  # along the easy axis
    mu_transverse: float  # across it
    Br_per_kelvin: float | None = None  # relative
    Hcj: float | None = None  # A/m
    Hcj_per_kelvin: float = 0.0  # relative
    density: float | None = None  # kg/m³
    min_temperature: float = -40.0  # °C, down to which the slopes are trusted
    max_temperature: float | None = None  # °C, the rating
    is_rare: bool = False  # a number and a suffix that are hardly made together

    def coercivity(self, temperature: Real) -> Real | None:
        if self.Hcj is None:
            return None
        share: Any = relative_to_room(self.Hcj_per_kelvin, temperature)
        return self.Hcj * (share + abs(share)) / 2  # the straight line passes zero in hot grades


@dataclass(frozen=True)
class ShieldMaterial:
    """A soft-magnetic material, whose permeability is about `mu` or more up to `flux_limit`."""

    wall: ClassVar[type[RealShield]] = RealShield  # the model of a linear shield made of it

    mu: float
    flux_limit: float  # T
    density: float  # kg/m³
    fit: PermeabilityFit | None = None  # of its B-H curve; with none, it does not saturate


_NDFEB_REMANENCE = {  # the least and the most Br of each number, in T
    30: (1.08, 1.13),
    33: (1.13, 1.18),
    35: (1.17, 1.22),
    38: (1.22, 1.25),
    40: (1.25, 1.28),
    42: (1.28, 1.32),
    45: (1.32, 1.37),
    48: (1.37, 1.42),
    50: (1.39, 1.44),
    52: (1.42, 1.46),
    54: (1.44, 1.48),
    55: (1.47, 1.53),
    56: (1.46, 1.50),
}
_NDFEB_CLASSES = {  # suffix: Hcj in kA/m, the rated temperature, and the highest usual number
    "": (955, 80, 56),
    "M": (1114, 100, 54),
    "H": (1353, 120, 54),
    "SH": (1592, 150, 50),
    "UH": (1989, 180, 48),
    "EH": (2387, 200, 45),
}
_COERCIVITY_FROM_N50 = {"": 875, "M": 1080}
_PLAIN_RATING_FROM_N50 = 70  # °C

GRADES = {
    f"N{number}{suffix}": Grade(
        Br=round((least + most) / 2, 3),
        mu_magnet=1.05,
        mu_transverse=1.17,
        Br_per_kelvin=-0.0011,
        Hcj=1e3 * (_COERCIVITY_FROM_N50.get(suffix, Hcj) if number >= 50 else Hcj),
        Hcj_per_kelvin=-0.006,
        density=7400.0,
        max_temperature=_PLAIN_RATING_FROM_N50 if number >= 50 and not suffix else rating,
        is_rare=number > highest,
    )
    for suffix, (Hcj, rating, highest) in _NDFEB_CLASSES.items()
    for number, (least, most) in _NDFEB_REMANENCE.items()
} | {
    "Sm2Co17": Grade(
        Br=1.07,
        mu_magnet=1.05,
        mu_transverse=1.04,
        Br_per_kelvin=-0.0003,
        Hcj=1.8 / MU_0,  # 18 kOe
        Hcj_per_kelvin=-0.003,
        density=8400.0,
        min_temperature=-100.0,
        max_temperature=250.0,  # a cautious choice
    ),
    "SmCo5": Grade(
        Br=0.85,
        mu_magnet=1.05,
        mu_transverse=1.04,
        Br_per_kelvin=-0.00043,
        density=8200.0,
        min_temperature=-100.0,
        max_temperature=250.0,
    ),
    "ferrite": Grade(Br=0.35, mu_magnet=1.07, mu_transverse=1.2),
}

SHIELD_MATERIALS = {
    "steel": ShieldMaterial(1000.0, 1.39, 7870.0, PermeabilityFit(200, 1.17, 8100, 2.59, 10, 2.1)),
    "mu-metal": ShieldMaterial(
        27300.0, 0.68, 8700.0, PermeabilityFit(27300, 0.46, 1037500, 3.67, 10, 0.75)
    ),
}
TYPICAL_MU = SHIELD_MATERIALS["steel"].mu  # of a steel that is known only by its curve
store.depends_on(GRADES)
store.depends_on(SHIELD_MATERIALS)


_NUMERIC = ("Br", "mu_magnet", "mu_transverse", "Br_per_kelvin", "Hcj", "Hcj_per_kelvin", "density")


def grade_as_numbers(name: str) -> dict[str, Any]:
    """Values that stand for a grade: "grade_Br" and so on, and a "grade" that lists them."""
    if name not in GRADES:
        return {}
    figures = {key: x for key in _NUMERIC if (x := getattr(GRADES[name], key)) is not None}
    return {"grade": " ".join(figures)} | {f"grade_{key}": x for key, x in figures.items()}


def find_grade(given: Mapping[str, Any]) -> Grade | None:
    """The grade among a magnet's values, by its name or from `grade_as_numbers`."""
    if (name := given.get("grade")) is None:
        return None
    return GRADES.get(name) or Grade(**{key: given[f"grade_{key}"] for key in name.split()})


def find_curve(given: Mapping[str, Any]) -> Curve | None:
    """The B-H curve that a magnet's shield follows, if any. "shield_curve" holds it as numbers."""
    if "shield_curve" in given:
        return given["shield_curve"]
    if "bh_curve" in given:
        return steel.curve_of_table(given["bh_curve"])
    material = SHIELD_MATERIALS.get(given.get("shield_material", ""))
    fit = material and "mu_shield" not in given and material.fit
    return steel.curve_of_fit(fit) if fit else None
