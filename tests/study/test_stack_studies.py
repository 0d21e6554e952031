"""Studies of several rings, the default goal, and the rule for what is met."""

import pickle

import numpy as np
import pytest

import halbax as hx
from halbax._magnet.prisms import prisms_of
from halbax._study.study import study_at

TEXT = """\
[design]
shape = "rotated_cube"
side = "12.7 mm"
length = "12.7 mm"
k = 2
grade = "N42"

[[ring]]
r_c = "133 mm"
M = 29

[[ring]]
grade = ["N42", "N52"]
r_c = { from = "130 mm", to = "160 mm" }
z = { from = "20 mm", to = "60 mm" }
M = 32
mirror = true

[goal]
minimize = { ring2.z = "1 mm", "ring2.r_c" = "2 mm" }
require = ["ring2.z <= 50 mm"]
"""


def test_rings_have_flat_names(study_file):
    study = hx.load(study_file(TEXT))
    assert study.plan.varying == ("ring2.grade", "ring2.r_c", "ring2.z")
    assert study.plan.goal.names == ("ring2.z", "ring2.r_c")
    assert [list(variant.axes) for variant in study.plan.variants] == [["ring2.r_c", "ring2.z"]] * 2
    assert hx.load(study_file(study.to_toml())) == study == pickle.loads(pickle.dumps(study))
    assert eval(repr(study), {"Study": hx.Study}) == study
    row = {"ring2.grade": "N52", "ring2.r_c": 0.14, "ring2.z": 0.03}
    stack = study_at(study, row).design
    assert stack == study.replace(**row).design
    assert (stack.rings[1].Br, stack.rings[1].z, stack.mirrored) == (1.44, 0.03, (False, True))
    assert hx.Study(stack, **{"ring1.M": [28, 29]}).plan.varying == ("ring1.M",)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("[[ring]]", "[ring]", "double brackets"),
        ("[[ring]]", "[[rings]]", "Did you mean 'ring'"),
        ("M = 29", 'M = 29\nR = "1 m"', r"ring1: R belongs .* under \[design\]"),
        ('"133 mm"', "133", "ring1.r_c = 133 has no unit"),
        ('"N52"]', '"ferrite"]\ntemperature = [20, 60]', "ring2: .* no slope"),
        ('ring2.z = "1 mm"', "ring2 = {}", "Unknown metric 'ring2'"),
        ("M = 32", "", "ring2: M is missing"),
        ("true", '"true"', "no quotes"),
        ("ring2.z <=", "ring3.z <=", "no ring3"),
        ("ring2.z <=", "z <=", "as in ring1.z"),
        ("k = 2", 'k = 2\nblocks = "cubes.csv"', "both `blocks` and rings"),
        ("[goal]", "[trim]\nangle = 3\n[goal]", "trim.angle = 3 has no unit"),
        ("[goal]", '[trim]\nshift = "-1 mm"\n[goal]', "negative"),
        ("[goal]", '[trim]\nangel = "3 deg"\n[goal]', "Did you mean 'angle'"),
    ],
)
def test_refusals(study_file, clean, typed, message):
    with pytest.raises(hx.InputError, match=message):
        hx.load(study_file(TEXT.replace(clean, typed)))


def test_the_default_goal_differs_between_designs(study_file):
    bare = hx.Study(r_i=0.01, r_o=0.02, M=[8, 12], k=3)
    assert (str(bare.plan.goal), bare.plan.has_default_goal) == ("least total_error", True)
    assert hx.load(study_file(bare.to_toml())).plan.has_default_goal
    assert str(bare.replace(R=0.03).plan.goal) == "least image_error"
    assert not bare.replace(minimize="total_error").plan.has_default_goal


def test_a_goal_on_blocks_that_a_continuous_ring_lacks():
    with pytest.raises(hx.InputError, match='Take "continuous" out of shape'):
        hx.Study(shape=["continuous", "arc"], r_i=0.01, r_o=0.02, M=[8, 12], k=3, require="M <= 8")


def test_an_equality_is_met_within_a_millionth_also_after_saving(study_file):
    study = hx.Study(r_i=0.01, r_o=0.02, R=0.03, M=8, k=3, require=["clearance == 1 mm", "a6 <= 0"])
    *sides, at_most = hx.load(study_file(study.to_toml())).plan.goal.requirements
    found = [all(r.is_met({"clearance": x}) for r in sides) for x in (0.9999995e-3, 1.000002e-3)]
    assert found == [True, False]
    assert [at_most.is_met({"a6": x}) for x in (1e-11, 1e-9)] == [True, False]


def test_save_says_what_it_takes(tmp_path):
    with pytest.raises(hx.InputError, match="not a dict"):
        hx.save({"r_i": 0.01}, tmp_path / "study.toml")
    assert not (tmp_path / "study.toml").exists()


def test_the_mri4all_study_as_point_dipoles_has_the_field_of_that_magnet(scans):
    cubes = prisms_of(hx.load(scans / "mri4all.toml").design)
    w, moments = cubes.corners.mean(axis=-1), cubes.remanence * 0.0127**3
    r = np.hypot(abs(w), cubes.z)
    B = (3 * w * (moments * w.conj()).real / r**5 - moments / r**3).sum() / (4 * np.pi)
    assert (len(w), abs(B)) == (990, pytest.approx(43.865e-3, rel=1e-4))
