"""What a result folder's numbers rest on beside its study, and what to do when that has changed.

A study names its materials, whose figures a later release may correct. A folder's rows hold the
figures that they were computed with, so those can stand in for the names. And `shield_material`
alone once meant a linear wall, as it still does with its permeability beside it as `mu_shield`.
"""

import json
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, NamedTuple

from halbax._errors import HalbaxError
from halbax._magnet.base import Magnet
from halbax._magnet.materials import GRADES, SHIELD_MATERIALS
from halbax._magnet.model import Model
from halbax._magnet.values import with_values
from halbax._study.plan import Variant
from halbax._study.rows import Row
from halbax._study.study import Study

# Raise a model's number when a correction moves its results. Format 1 counts as 1.
_REVISIONS = {"rigid": 1, "permeable": 1, "anisotropic": 1}

_TABLES: dict[str, Mapping[str, Any]] = {"grade": GRADES, "shield_material": SHIELD_MATERIALS}
_FIGURES = {  # the parameters that a material's name stands for
    "grade": ("Br", "mu_magnet", "mu_transverse", "Hcj", "magnet_density"),
    "shield_material": ("mu_shield", "shield_density"),
}
_FOR_CAUTIONS = ("min_temperature", "max_temperature", "is_rare", "flux_limit")
_UNKNOWN_FIGURES = (
    "This folder was written with earlier figures for its materials, and its rows do not give "
    "them for {}. Read the rows with pandas, or scan the study anew."
)


class Outdated(NamedTuple):
    """A folder whose study today's halbax would compute otherwise."""

    how: str  # it was begun
    model: Model
    corrected: list[str]  # the materials whose figures have changed since
    samples: list[Row]  # with the figures that they had


def basis_of(study: Study) -> dict[str, Any]:
    """Today's revision of the study's model, and the figures of each material that it names."""
    materials = {
        word: asdict(_TABLES[table][word])
        for variant in study.plan.variants
        for _, table, word in _materials(variant.base.given)
    }
    as_stored = json.loads(json.dumps(materials))
    return {"revision": _REVISIONS[model_of(study).magnets], "materials": as_stored}


def model_of(study: Study) -> Model:
    return study.plan.variants[0].base.model


def what_changed(
    study: Study, model: Model, basis: Mapping[str, Any] | None, samples: Callable[[], list[Row]]
) -> Outdated | None:
    """How today's halbax differs from the one that wrote a folder; None if it does not.

    Format 1 has no `basis`, so its figures are known only from `samples` of its rows.
    """
    today, now = basis_of(study), model_of(study)
    if basis:
        corrected = [
            word
            for word, figures in today["materials"].items()
            if _in_rows(basis["materials"].get(word, {}), model) != _in_rows(figures, model)
        ]
    else:
        rows = samples()
        corrected = [
            word
            for variant in study.plan.variants
            for key, _, word in _materials(variant.base.given)
            if key == "grade" and not _agrees(variant, _row_of(variant, rows))
        ]
    if model.magnets != now.magnets:
        how = f"with {model}, and the same study now means {now}"
    elif (basis or {"revision": 1})["revision"] != today["revision"]:
        how = f"with an earlier revision of the model of {model.magnets} magnets"
    elif corrected:
        how = f"with earlier figures for {', '.join(dict.fromkeys(corrected))}"
    elif model != now:
        how = "when shield_material alone meant a linear wall, and it now means its B-H curve"
    else:
        return None
    return Outdated(how, model, corrected, samples() if corrected else [])


def with_linear_wall(study: Study, model: Model) -> Study | None:
    """Today's words for a study that was stored when its one material meant a linear wall."""
    word = study.plan.values.get("shield_material")
    if model.shield == model_of(study).shield or not isinstance(word, str):
        return None
    return study.replace(mu_shield=SHIELD_MATERIALS[word].mu)


def with_figures_of(row: Row, study: Study, outdated: Outdated) -> Study:
    """The study of the one design in a row, as it was computed."""
    return study.replace(**_pins(study.plan.variants[0].base, row, outdated))


def as_begun(study: Study, outdated: Outdated) -> Study:
    """A study whose whole grid evaluates as a folder's rows did. It cannot be saved."""
    variants = []
    for variant in study.plan.variants:
        row = _row_of(variant, outdated.samples)
        if outdated.corrected and (row is None or "temperature" in variant.axes):
            raise HalbaxError(_UNKNOWN_FIGURES.format("the whole grid"))
        given = {**variant.base.given, **_pins(variant.base, row or {}, outdated)}
        base = variant.base.unchecked({name: x for name, x in given.items() if x is not None})
        variants.append(replace(variant, base=base))
    pinned = object.__new__(Study)
    pinned.plan = replace(study.plan, variants=tuple(variants))
    return pinned


def _in_rows(figures: Mapping[str, Any], model: Model) -> dict[str, Any]:
    idle = _FOR_CAUTIONS if model.shield == "saturating" else (*_FOR_CAUTIONS, "fit")
    return {name: x for name, x in figures.items() if name not in idle}


def _materials(given: Mapping[str, Any]) -> Iterator[tuple[str, str, str]]:
    """The key, its table and the word of each material. A stack's keys may start with a ring."""
    for key, word in given.items():
        if (table := key.rpartition(".")[2]) in _TABLES:
            yield key, table, word


def _pins(magnet: Magnet, row: Row, outdated: Outdated) -> dict[str, Any]:
    """The changes that restore a folder's wall and its materials' figures. None removes a key."""
    given, saturated = magnet.given, outdated.model.shield == "saturating"
    pins: dict[str, Any] = {}
    if magnet.model.shield != outdated.model.shield:
        pins["mu_shield"] = SHIELD_MATERIALS[given["shield_material"]].mu
    for key, table, word in _materials(given):
        if word not in outdated.corrected:
            continue
        if key != table or _FIGURES[table][0] not in row or (saturated and table != "grade"):
            raise HalbaxError(_UNKNOWN_FIGURES.format(word))
        pins |= {n: row[n] for n in _FIGURES[table] if n in row and n not in given} | {key: None}
    return pins | {"temperature": None} if "grade" in pins else pins


def _row_of(variant: Variant, rows: Sequence[Row]) -> Row | None:
    """A row with the materials of this variant."""
    words = [(key, word) for key, _, word in _materials(variant.base.given)]
    return next((row for row in rows if all(row[key] == word for key, word in words)), None)


def _agrees(variant: Variant, row: Row | None) -> bool:
    if row is None:
        return False
    today = with_values(variant.base, **{name: row[name] for name in variant.axes}).to_dict()
    pairs = ((today.get(name), row.get(name)) for name in _FIGURES["grade"])
    return all(a == b or (a and b and math.isclose(a, b, rel_tol=1e-12)) for a, b in pairs)
