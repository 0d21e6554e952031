"""Typical catalogue figures for magnets and shields. docs/real-magnets.md gives the sources."""

from dataclasses import dataclass

from halbax._numerics.elementary import Real
from halbax._units import MU_0

ROOM_TEMPERATURE = 20.0  # °C, at which catalogues quote their figures


@dataclass(frozen=True)
class Grade:
    """A permanent-magnet material, at room temperature."""

    Br: float  # T
    Hcj: float  # A/m
    Br_per_kelvin: float  # relative
    Hcj_per_kelvin: float  # relative
    density: float  # kg/m³
    max_temperature: float  # °C
    mu_magnet: float = 1.05

    def remanence(self, temperature: Real) -> Real:
        return self.Br * (1 + self.Br_per_kelvin * (temperature - ROOM_TEMPERATURE))

    def coercivity(self, temperature: Real) -> Real:
        share = 1 + self.Hcj_per_kelvin * (temperature - ROOM_TEMPERATURE)
        return self.Hcj * share * (share > 0)  # the straight line passes zero in the hot grades


@dataclass(frozen=True)
class ShieldMaterial:
    """A soft-magnetic material, whose permeability is at least `mu` up to `flux_limit`."""

    mu: float
    flux_limit: float  # T
    density: float  # kg/m³


_NDFEB_REMANENCE = {35: 1.22, 38: 1.26, 40: 1.28, 42: 1.33, 45: 1.37, 48: 1.40, 50: 1.43, 52: 1.46}
_NDFEB_CLASSES = {  # suffix: Hcj in kA/m, and the rated temperature
    "": (955, 80),
    "M": (1114, 100),
    "H": (1353, 120),
    "SH": (1592, 150),
    "UH": (1989, 180),
    "EH": (2387, 200),
}
_LOWER_COERCIVITY = {"N50": 875, "N52": 875, "N50M": 1080, "N52M": 1080}

GRADES = {
    f"N{number}{suffix}": Grade(
        Br=Br,
        Hcj=1e3 * _LOWER_COERCIVITY.get(f"N{number}{suffix}", Hcj),
        Br_per_kelvin=-0.0011,
        Hcj_per_kelvin=-0.006,
        density=7400.0,
        max_temperature=rating,
    )
    for suffix, (Hcj, rating) in _NDFEB_CLASSES.items()
    for number, Br in _NDFEB_REMANENCE.items()
} | {
    "Sm2Co17": Grade(
        Br=1.07,
        Hcj=1.8 / MU_0,  # 18 kOe
        Br_per_kelvin=-0.0003,
        Hcj_per_kelvin=-0.003,
        density=8400.0,
        max_temperature=250.0,  # a cautious choice: the source gives no rating
    )
}

SHIELD_MATERIALS = {
    "steel": ShieldMaterial(mu=1000.0, flux_limit=1.39, density=7870.0),
    "mu-metal": ShieldMaterial(mu=27300.0, flux_limit=0.68, density=8700.0),
}
