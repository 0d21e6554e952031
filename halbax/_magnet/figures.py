"""A magnet's materials as numbers, so that one compiled program serves every grade and steel."""

from collections.abc import Collection
from typing import Any, TypeVar

from halbax._magnet.base import EACH, Magnet, OneMaterial, at_temperature, shield_of
from halbax._magnet.materials import (
    OF_A_GRADE,
    OF_TEMPERATURE,
    ROOM_TEMPERATURE,
    grade_as_numbers,
)
from halbax._magnet.parameters import RADII, SIGMAS, plain
from halbax._magnet.shield import RealShield, SaturatingShield
from halbax._magnet.stack_values import split_by_ring
from halbax._magnet.values import batch_shape, materials_of

NOT_OF_THE_FIELD = ("Hcj", "magnet_density", "shield_density", *SIGMAS)

_Magnet = TypeVar("_Magnet", bound=Magnet)
_OF_MATERIAL = ("grade", *OF_TEMPERATURE, *OF_A_GRADE)
_LEAST_HCJ = 1e-30  # A/m; a hot grade's falls to zero, which is not an allowed value


def with_material_figures(magnet: _Magnet) -> _Magnet:
    """The same magnet, with the figures of its grades and its shield's material as leaves.

    `with_values` then acts as it did before, on the temperature too. The tree is the same for all
    grades that have the same figures: SmCo5 has no Hcj, and ferrite no density either.
    """
    given = _with_shield_figures(magnet)
    for key, name in magnet.given.items():
        if plain(key) == "grade":
            prefix = key.removesuffix("grade")
            given |= {prefix + figure: x for figure, x in grade_as_numbers(name).items()}
            given.setdefault("temperature", ROOM_TEMPERATURE)
    return magnet.unchecked(given)


def resolved(magnet: _Magnet, without: Collection[str] = ()) -> _Magnet:
    """The same magnet in one canonical form, less the parameters `without`.

    Br, the permeabilities, Hcj and the densities stand as numbers at the working temperature, in
    place of the grade and the temperatures. One magnet has r_ref, and one ring r_i, r_o, psi, fill
    and z, whichever were given. So the tree is the same for all ways of stating it.
    """
    given = _with_shield_figures(magnet)
    parts = materials_of(magnet)
    is_alike = not any(_is_of_material(name) for own in split_by_ring(given)[1] for name in own)
    given = {name: x for name, x in given.items() if not _is_of_material(name)}
    for prefix, part in zip([""] if is_alike else magnet.prefixes, parts, strict=False):
        given |= {prefix + name: x for name, x in _figures(part).items()}
    if not batch_shape(magnet):
        given["r_ref"] = magnet.r_ref
    if magnet.single_ring and not batch_shape(magnet):
        names = {"r_i", "r_o", "psi", "fill"} - {*magnet.shapes[0].unused}
        names |= set() if magnet.length is None else {"z"}
        given = {name: x for name, x in given.items() if name not in RADII}
        given |= {name: getattr(magnet, name) for name in names}
    if given.get("resolution") == 1:
        del given["resolution"]
    return magnet.unchecked({name: x for name, x in given.items() if _bare(name) not in without})


def _with_shield_figures(magnet: Magnet) -> dict[str, Any]:
    given = dict(magnet.given)
    shield = shield_of(magnet)
    if type(shield) in (RealShield, SaturatingShield):  # any other's model goes by its name
        given.pop("shield_material", None)
    if isinstance(shield, SaturatingShield):
        given.pop("bh_curve", None)
        given |= {"shield_curve": shield.curve, "mu_shield": shield.mu}
    if magnet.shield_material:
        given |= {"mu_shield": magnet.mu_shield, "shield_density": magnet.shield_density}
    return given


def _figures(part: OneMaterial) -> dict[str, Any]:
    values = {name: getattr(part, name) for name in OF_A_GRADE}
    if part.model.magnets != "anisotropic":
        del values["mu_transverse"]
    if part.grade and values["Hcj"] is not None:
        values["Hcj"] = values["Hcj"] + _LEAST_HCJ
    if "remanence" in part.given:
        values |= {"Br": None, "remanence": at_temperature(part, part.given["remanence"])}
    return {
        (EACH + name if EACH + name in part.given else name): x
        for name, x in values.items()
        if x is not None
    }


def _bare(name: str) -> str:
    return name.rpartition(".")[2]


def _is_of_material(name: str) -> bool:
    return _bare(name) in _OF_MATERIAL or _bare(name).startswith("grade_")
