"""The ends of a shield and its B-H curve, as values of every magnet and study."""

import pickle

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.base import shield_of
from halbax._magnet.plausible import parameter_cautions
from halbax._magnet.validity import is_valid
from halbax._units import MU_0

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "length": 0.02}
WALL = {"R": 0.025, "thickness": 0.001, "shield_material": "steel"}
CAN = WALL | {"overhang": 0.005, "aperture": 0.01}
CURVE = ((0.0, 0.0), (200.0, 0.9), (1000.0, 1.4), (50000.0, 2.1))


def magnets(**shield):
    """Three kinds of magnet whose furthest end face is at z = 30 mm."""
    stack = hx.Stack([{"z": 0.02, "mirror": True}, {"length": 0.01, "k": 3}], **RING, **shield)
    return hx.Design(**RING, z=-0.02, **shield), stack, hx.Blocks.from_design(stack)


@pytest.mark.parametrize(
    ("ends", "length", "overhang"),
    [
        ({"overhang": 0.005}, 0.07, 0.005),
        ({"overhang": 0.005, "aperture": 0.01}, 0.072, 0.005),
        ({"overhang": 0, "aperture": 0}, 0.062, 0),
        ({"shield_length": 0.072, "aperture": 0.01}, 0.072, 0.005),
        ({"shield_length": 0.04}, 0.04, -0.01),
    ],
)
def test_length_and_overhang_give_each_other(ends, length, overhang):
    for magnet in magnets(**WALL, **ends, r_stray=0.036):
        assert (magnet.shield_length, magnet.overhang) == pytest.approx((length, overhang))
        assert magnet.z_stray == pytest.approx(max(length / 2, 0.03) + 0.01)
        assert [shield_of(part).length for part in magnet.rings] == pytest.approx(
            [length] * len(magnet.rings)
        )


def test_the_length_follows_the_blocks_until_it_is_given():
    design = hx.Design(**RING, **CAN)
    assert jax.grad(lambda x: design.replace(length=x).shield_length)(0.02) == 1
    grid = design.replace(length=[[0.02], [0.03]], overhang=[0.001, 0.002])
    assert np.asarray(grid.shield_length) == pytest.approx(np.array([[24, 26], [34, 36]]) / 1e3)
    fixed = design.replace(shield_length=0.05).replace(length=0.03)
    assert (fixed.shield_length, fixed.overhang) == pytest.approx((0.05, 0.009))
    assert (hx.Design(**RING, **WALL).shield_length, hx.Design(**RING).z_stray) == (None, None)


@pytest.mark.parametrize("wall", [{}, {"mu_shield": 500}, {"bh_curve": CURVE}])
def test_every_way_in_keeps_the_shield(wall, study_file):
    for magnet in magnets(**CAN, **wall, z_stray=0.1):
        saved = hx.load(study_file(hx.Study(magnet).to_toml())).design
        for copy in (type(magnet)(**magnet.to_dict()), saved, pickle.loads(pickle.dumps(magnet))):
            assert copy.model == magnet.model
            for name in ("shield_length", "aperture", "z_stray", "bh_curve", "mu_shield"):
                assert getattr(copy, name) == getattr(magnet, name)
        assert ("4 points to 2.1 T" in str(magnet)) == ("bh_curve" in wall)


@pytest.mark.parametrize(
    ("shield", "message"),
    [
        (CAN | {"shield_length": 0.1}, "shield_length and overhang are both given"),
        (WALL | {"aperture": 0.01}, "aperture needs shield_length or overhang"),
        ({"overhang": 0.01}, "overhang needs R"),
        (CAN | {"length": None}, "cannot hold an endless magnet"),
        ({"R": 0.025, "overhang": 0.01}, "An ideal shield is endless or closed"),
        (WALL | {"z_stray": 0.1}, "would cut the endless shield"),
        (WALL | {"bh_curve": CURVE, "mu_shield": 500}, "bh_curve and mu_shield are both given"),
        ({"R": 0.025, "bh_curve": CURVE}, "bh_curve needs thickness"),
    ],
)
def test_what_does_not_go_together_is_refused(shield, message):
    for build in (hx.Design, hx.Study, lambda **values: hx.Stack([{}], **values)):
        with pytest.raises(hx.InputError, match=message):
            build(**RING | shield)


@pytest.mark.parametrize(
    ("shield", "name", "good", "bad", "message"),
    [
        (CAN, "overhang", 0.0, -1e-4, "cap cuts the blocks.*shield_length of at least 62 mm"),
        (CAN, "shield_length", 0.062, 0.0619, "cap cuts the blocks.*start at ±29.95 mm"),
        (CAN, "aperture", 0.0249, 0.025, "aperture = 25 mm is not below R = 25 mm"),
        (CAN, "z_stray", 0.036, 0.0355, "z_stray above 36 mm"),
        ({}, "z_stray", 0.03, 0.029, "inside the magnet"),
        (WALL, "overhang", -0.029, -0.03, "no hollow"),
        ({"R": 0.025, "overhang": 0.01, "aperture": 0}, "aperture", 0.0, 1e-3, "no thickness"),
    ],
)
def test_a_fault_is_refused_or_masked_just_past_its_limit(shield, name, good, bad, message):
    for magnet in magnets(**shield):
        magnet.replace(**{name: good})
        with pytest.raises(hx.InputError, match=message):
            magnet.replace(**{name: bad})
    design = magnets(**shield)[0]
    traced = jax.jit(lambda x: is_valid(design.replace(**{name: x})))
    assert traced(np.array([good, bad])).tolist() == [True, False]


def test_the_sphere_must_clear_the_caps():
    flat = hx.Design(**RING | {"length": 0.004}, **WALL, overhang=0.001, aperture=0.0041)
    with pytest.raises(hx.InputError, match="r_ref = 5 mm reaches the end caps"):
        flat.replace(aperture=0.0039)


@pytest.mark.parametrize(
    "text",
    [
        "H [A/m],B [T]\n0,0\n200,0.9\n1000,1.4\n50000,2.1\n",
        "B_T;H_kA_per_m\n0,9;0,2\n1,4;1\n2,1;50\n",
        "Steel 1010\nH\tB\nA m^-1\tmT\n50000\t2100\n1000\t1400\n200\t900\n200\t900\n",
        "H (Oe),B (G)\n" + "".join(f"{H * MU_0 * 1e4!r},{B * 1e4}\n" for H, B in CURVE),
        "H,B\n200 A/m,9 kG\n1 kA/m,1.4 T\n50 kA/m,2.1 T\n",
    ],
)
def test_a_table_is_read_in_any_unit_and_stored_with_its_study(text, study_file):
    table = study_file(text, "steel.csv")
    design = hx.Design(**RING, R=0.025, thickness=0.001, bh_curve=table)
    assert np.array(design.bh_curve) == pytest.approx(np.array(CURVE), rel=1e-12)
    plain = hx.Study(design.replace(bh_curve=None, mu_shield=9)).to_toml()
    study = hx.load(study_file(plain.replace("mu_shield = 9.0", 'bh_curve = "steel.csv"')))
    table.unlink()
    assert hx.load(study_file(study.replace(M=[8]).to_toml())).design == design


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("H,B [T]\n200,0.9\n1000,1.4\n", "the field strength has no unit"),
        ("H [A/m],B\n200,0.9\n1000,1.4\n", "the field has no unit"),
        ("H [T],B [T]\n200,0.9\n1000,1.4\n", "not a unit of a field strength"),
        ("H_A/m,B_T\n200,0.9\n1000,1.4\n2000,1.39\n", "row 4 .* B does not rise"),
        ("H_A/m,B_T\n200,0.9\n100,1.4\n2000,1.5\n", "row 3 .* order of rising H"),
        ("H_A/m,B_T\n0,0.8\n100,1.4\n", "row 2 .* not a hysteresis loop"),
        ("H_kA/m,B_G\n200,0.9\n1000,1.4\n", "permeability below 1. Check both units"),
        ("H_A/m,B_T\n200,0.9\n", "too few"),
    ],
)
def test_a_bad_table_is_refused_with_the_fix(text, message, study_file):
    with pytest.raises(hx.InputError, match=message):
        hx.Design(**RING, **WALL, bh_curve=study_file(text, "steel.csv"))


def test_pairs_need_units_in_a_file_but_not_in_python(study_file):
    assert hx.Design(**RING, **WALL, bh_curve=np.array(CURVE[1:])).bh_curve == CURVE
    start = hx.Study(**RING, **WALL).to_toml().replace("[goal]", "bh_curve = {}\n[goal]")
    typed = hx.load(study_file(start.format('[["0.2 kA/m", "9 kG"], ["1000 A/m", "1.4 T"]]')))
    assert typed.design.bh_curve == CURVE[:3]
    for entry, message in {
        "[[200, 0.9], [1000, 1.4]]": "point 1: H = 200 has no unit",
        "[200, 1000]": "is not a B-H curve",
        "[[1, [2, 3]], [4, 5]]": "point 1",
        "{ H = [1, 2], B = [1, 2] }": "H_A_per_m and B_T",
        '"absent.csv"': "absent.csv",
    }.items():
        with pytest.raises(hx.InputError, match=message):
            hx.load(study_file(start.format(entry)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"overhang": 5}, 'Did you mean "5 mm"?'),
        ({"shield_length": 36}, 'Did you mean "36 mm"?'),
        ({"turn": 45}, 'Did you mean "45 deg"?'),
        ({"bh_curve": [(200, 9000), (1000, 14000)]}, "bh_curve, the polarisation"),
        ({"bh_curve": [(0.2, 0.9), (1, 1.4), (50, 2.1)]}, "bh_curve, the permeability"),
        ({"bh_curve": [(100, 0.3), (200, 0.6)]}, "bh_curve ends at 0.6 T"),
    ],
)
def test_an_implausible_value_gets_a_caution(changes, message):
    design = hx.Design(**RING, **CAN, bh_curve=CURVE)
    assert parameter_cautions(design) == []
    assert any(message in caution for caution in parameter_cautions(design.replace(**changes)))
