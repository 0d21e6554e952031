"""What the supplier and the workshop get."""

import csv
import io

import numpy as np
import pytest

import halbax as hx

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2}
ERRORS = {"sigma_Br": "1 %", "sigma_angle": "0.5 deg", "sigma_position": "0.02 mm"}


def rows_of(magnet):
    return list(csv.DictReader(io.StringIO(hx.export.csv(magnet))))


def texts_of(drawing, layer):
    return [text.dxf.text for text in drawing.modelspace().query(f'TEXT[layer=="{layer}"]')]


def test_blocks_that_differ_only_by_turning_over_are_one_kind(tmp_path):
    ring = hx.Design(**RING, grade="N42SH", **ERRORS)
    rows = rows_of(ring)
    assert "".join(row["kind"] for row in rows) == "ABCDEDCB"
    assert "".join(row["count_of_kind"] for row in rows) == "12221222"
    wanted = {"grade": "N42SH", "rms_Br_percent": "1", "rms_easy_axis_deg": "0.5"}
    assert rows[3].items() >= (wanted | {"rms_position_mm": "0.02"}).items()
    (tmp_path / "order.csv").write_text(hx.export.csv(ring))
    again = hx.read_blocks(tmp_path / "order.csv", grade="N42SH", sigma_Br=0.03)
    assert [row["kind"] for row in rows_of(again)] == [row["kind"] for row in rows]
    assert len({row["kind"] for row in rows_of(ring.replace(psi=0.1))}) == 8


def test_bought_cubes_are_one_kind_for_each_grade_and_size():
    rings = [{"z": 0.0}, {"z": 0.02, "mirror": True}, {"z": 0.04, "grade": "N52"}]
    cubes = {"shape": "rotated_cube", "r_c": 0.03, "side": 0.01, "length": 0.01, "grade": "N42"}
    rows = rows_of(hx.Stack([*rings, {"z": 0.06, "side": 0.008}], M=10, k=2, **cubes))
    kinds = {(row["kind"], row["count_of_kind"], row["grade"]) for row in rows}
    assert kinds == {("A", "30", "N42"), ("B", "10", "N52"), ("C", "10", "N42")}


def test_the_drawing_has_a_parts_list():
    drawing = hx.export.dxf(hx.Design(**RING, length=0.03, grade="N42", **ERRORS))
    assert "".join(texts_of(drawing, "KINDS")) == "ABCDEDCB"
    assert (
        "B: 2 like block 1; grade N42; Br 1.3 T; 30 mm long; easy axis 45 deg from its outer "
        "face's normal; rms errors: Br 1 %, easy axis 0.5 deg, position 0.02 mm."
    ) in " ".join(texts_of(drawing, "NOTES"))


def test_the_drawing_shows_a_can():
    can = {"R": 0.023, "thickness": 0.001, "shield_length": 0.036, "aperture": 0.01}
    space = hx.export.dxf(hx.Design(**RING, length=0.02, mu_shield=1000, **can)).modelspace()
    circles = [(x.dxf.radius, x.dxf.center.z, x.dxf.thickness) for x in space.query("CIRCLE")]
    caps = [(r, z, 1) for z in (-18, 17) for r in (10, 23)]
    np.testing.assert_allclose(circles, [(23, -18, 36), (24, -18, 36), *caps])
    sizes = [np.ptp(x.get_points("xy"), axis=0) for x in space.query('*[layer=="SHIELD_SECTION"]')]
    assert np.prod(sizes, axis=1).sum() == pytest.approx(2 * (36 + 2 * 13))


def test_the_solids_show_a_can_that_adds_no_field():
    ring = hx.Design(**RING, length=0.02)
    can = {"R": 0.023, "thickness": 0.001, "shield_length": 0.036, "aperture": 0.0}
    with pytest.warns(hx.HalbaxWarning, match="no shield"):
        solids = hx.export.magpylib(ring.replace(mu_shield=1000, **can))
    iron = np.pi * (0.024**2 * 0.036 - 0.023**2 * 0.034)
    assert sum(x.volume for x in solids.children[8:]) == pytest.approx(iron)
    point = 0.001, 0.002, 0.003
    np.testing.assert_allclose(solids.getB(point), hx.export.magpylib(ring).getB(point))
