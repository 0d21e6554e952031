"""[frame] and [[tray]] in a study."""

import pickle

import numpy as np
import pytest

import halbax as hx

TRAYS = """[design]
r_ref = "5 mm"
[[tray]]
r_c = "15.5 mm"
M = 16
z = "2 mm"
mirror = true
side = "2 mm"
Br = "1.3 T"
steps = 8
[[tray]]
slots = "slots.csv"
side = "2 mm"
grade = "N42"
[frame]
origin = ["1 mm", "2 mm", "3 mm"]
axes = ["z", "y", "-x"]
relative = true
"""


@pytest.fixture
def trays(study_file):
    study_file("x_mm;y_mm;z_mm\n20;0;1,5\n0;20;1,5\n", "slots.csv")
    return study_file(TRAYS)


def test_a_study_of_trays_is_saved_whole(trays, tmp_path):
    study = hx.load(trays)
    hx.save(study, tmp_path / "saved.toml")
    (tmp_path / "slots.csv").unlink()
    assert hx.load(tmp_path / "saved.toml") == study == pickle.loads(pickle.dumps(study))
    assert study.replace(r_ref=0.004).replace(r_ref=0.005) == study != study.replace(frame=None)


@pytest.mark.parametrize("verb", ["show", "scan", "optimize", "tolerance", "trim"])
def test_only_shim_does_without_a_magnet(cli, trays, verb):
    outcome = cli(verb, trays)
    assert outcome.status == 2
    assert "trays and no magnet" in outcome.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("steps = 8", "steps = 0", "Tray 1: steps = 0 is not allowed"),
        ("steps = 8", "step = 8", "Did you mean 'steps'"),
        ("M = 16", "M = [8, 16]", "Tray 1: M is a range"),
        ('grade = "N42"', "M = 8", "Tray 2: It has both `slots` and a ring's M"),
        ('r_ref = "5 mm"', "", "r_ref is missing"),
        ('r_ref = "5 mm"', 'R = "50 mm"', "R needs a model of the magnet"),
        ('"-x"]', '"-z"]', "each of x, y and z once"),
        ('"1 mm", "2 mm"', "1, 2", "frame.origin = 1 has no unit"),
        ("relative = true", "angle_sign = 2", "Give 1, or -1"),
    ],
)
def test_bad_input(trays, study_file, old, new, message):
    with pytest.raises(hx.InputError, match=message):
        hx.load(study_file(TRAYS.replace(old, new)))


@pytest.mark.parametrize(
    ("frame", "row"),
    [
        ({}, "30,10,5,20"),
        ({"origin": [0.1, 0.2, 0.3]}, "130,210,305,20"),
        ({"angle_offset": "90 deg", "angle_sign": -1}, "30,10,5,70"),  # clockwise from +y
        ({"axes": ["y", "-x", "z"]}, "-10,30,5,110"),
        ({"axes": ["x", "-y", "-z"]}, "30,-10,-5,-20"),
        ({"axes": ["z", "y", "-x"]}, "-5,10,30,70"),  # from the table's y toward its z
    ],
)
def test_a_table_of_blocks_in_its_own_frame(study_file, frame, row):
    path = study_file(f"x_mm,y_mm,z_mm,easy_axis_deg\n{row}\n", "cube.csv")
    given = {"frame": frame, "side": 0.004, "Br": 1.0}
    for cube in (hx.read_blocks(path, **given), hx.Study(blocks=path, **given).design):
        corners = np.asarray(cube.vertices)[0] @ [1, 1j]
        assert (corners.mean(), float(cube.z[0])) == pytest.approx((0.03 + 0.01j, 0.005))
        assert np.asarray(cube.remanence)[0] @ [1, 1j] == pytest.approx(np.exp(1j * np.radians(20)))
        assert np.angle((corners[1] - corners[0]) ** 4, deg=True) == pytest.approx(80)
