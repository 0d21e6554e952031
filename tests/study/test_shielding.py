"""The weight of a shield, and what a goal on one is told."""

import numpy as np
import pytest

import halbax as hx
from halbax._metrics.conditions import if_saturated
from halbax._study.cautions import study_cautions
from halbax._study.shielding import of_no_shield
from halbax._study.vanishing import why_zero

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "Br": 1.3, "magnet_density": 7500}
WALL = {"R": 0.023, "thickness": 0.001, "shield_material": "steel"}
CAN = {"length": 0.02, "overhang": 0.005, "aperture": 0.009}


def codes(cautions):
    return [caution.code for caution in cautions]


def test_a_can_weighs_as_a_cylinder_less_its_hollow_and_its_holes():
    # An array of magnets, whose dimensions need no solve.
    can = hx.Design(**RING, **WALL, **CAN | {"aperture": np.array([0.009, 0.0])})
    found = hx.metrics(can, ["shield_weight", "magnet_weight", "total_weight"])
    iron = 0.024**2 * 0.032 - 0.023**2 * 0.03 - np.array([0.009, 0]) ** 2 * 0.002
    assert np.asarray(found["shield_weight"]) == pytest.approx(7870 * np.pi * iron)
    assert np.allclose(found["total_weight"], found["shield_weight"] + found["magnet_weight"])


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("shield_weight", WALL, "Give length and overhang, or use shield_mass"),
        ("total_weight", WALL | {"length": 0.02}, "Give overhang or shield_length"),
        ("total_weight", {"R": 0.023, "length": 0.02}, "an ideal shield has no weight"),
        ("shield_mass", WALL | CAN, "would leave out the caps"),
        ("shield_area", WALL | CAN, "would leave out the caps"),
        ("ring_gap", {}, "needs two"),
        ("torque", {}, "as ring1.torque"),
    ],
)
def test_a_figure_that_would_mislead_is_refused(name, values, message):
    with pytest.raises(hx.InputError, match=message):
        hx.Study(**RING, **values, minimize=name)


@pytest.mark.parametrize(
    ("values", "is_told"), [({"length": 0.02}, True), ({}, False), (CAN, False)]
)
def test_the_ends_decide_the_leakage(values, is_told):
    found = study_cautions(hx.Study(**RING, **WALL, **values, require=["wall_flux <= 1.3 T"]))
    assert any("Give overhang" in caution for caution in found) == is_told


def test_a_shield_is_set_against_none():
    def told(stray, *require):
        study = hx.Study(**RING, **WALL, r_stray=0.05, require=require)
        return codes(of_no_shield(study.plan.goal, study.design, {"stray_field": stray}))

    bare = float(hx.metrics(hx.Design(**RING, r_stray=0.05), ["stray_field"])["stray_field"])
    loose, tight = (f"stray_field <= {share * bare} T" for share in (1.01, 0.99))
    assert told(bare / 9, loose, "wall_flux <= 1 T", "R <= 30 mm") == ["shield-not-needed"]
    assert told(bare / 9, loose, "main_field >= 2 T") == []
    assert told(bare / 9, tight) == []
    assert told(bare * 1.1, tight) == ["shield-leaks-more"]


def test_saturation_is_worded_for_the_model_of_the_wall():
    def told(flux, **values):
        return list(if_saturated(hx.Design(**RING, **WALL, **values), flux))

    assert told(1.0) == []
    assert "follow its B-H curve" in told(1.8)[0]
    assert "the wall is linear" in told(1.8, mu_shield=1000)[0]
    curve = [(0, 0), (100, 0.5), (300, 1.0), (1000, 1.4), (4000, 1.6)]
    assert codes(told(1.8, bh_curve=curve)) == ["beyond-bh-curve", "wall-saturates"]


def test_saturation_and_turn_void_the_selection_rule():
    def is_zero(name, **values):
        return bool(why_zero(name, hx.Study(**RING, **values).plan.variants))

    assert is_zero("harmonic3", **WALL, mu_shield=1000)
    assert not is_zero("harmonic3", **WALL)
    assert is_zero("harmonic2", **WALL)
    assert is_zero("normal1")
    assert not is_zero("normal1", turn=0.3)
    assert is_zero("skew1", turn=np.pi / 2)
