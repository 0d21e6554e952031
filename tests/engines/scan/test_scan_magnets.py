"""Scans of magnets with a length, of stacks and of tables of blocks, against one at a time."""

import itertools

import numpy as np
import pandas as pd
import pytest

import halbax as hx
from halbax._study.rows import table_of
from halbax._study.study import study_at


def assert_as_one_at_a_time(study, axes, metric, folder):
    expected = []
    for values in itertools.product(*axes.values()):
        try:
            magnet = study_at(study, dict(zip(axes, values, strict=True))).design
        except hx.InputError:
            continue
        expected.append([*values, float(hx.metrics(magnet, metric)[metric])])
    result = hx.scan(study, out=folder)
    assert 0 < result.valid == len(expected) < result.designs
    rows = pd.read_parquet(folder).sort_values(list(axes))
    # A grid keeps the terms that its worst corner needs, and one magnet its own: both to 1e-7.
    np.testing.assert_allclose(rows[[*axes, metric]], expected, rtol=1e-7)
    opened = hx.open_scan(folder)
    assert (opened.study, opened.best) == (study, result.best)
    again = hx.metrics(opened.design, metric)[metric]
    assert again == pytest.approx(result.best[0][metric], rel=1e-7)
    return result


def test_nested_rings(tmp_path):
    axes = {"ring2.r_i": [0.014, 0.018, 0.02], "ring2.psi": [0.0, 1.0]}
    outer = {name.removeprefix("ring2."): values for name, values in axes.items()}
    study = hx.Study(rings=[{"r_i": 0.01}, outer], side=0.005, M=8, k=2, maximize="main_field")
    result = assert_as_one_at_a_time(study, axes, "main_field", tmp_path)
    assert result.invalid == {"rings_collide": 2}
    assert isinstance(result.design, hx.Stack)
    assert "endless" in result.to_dict()["assumptions"][0]
    assert result.assumptions[0] in str(result)


@pytest.mark.slow
def test_a_length_and_a_place(tmp_path):
    axes = {"side": [0.004, 0.012], "length": [0.01, 0.03], "z": [0.0, 0.005], "phi0": [0.0, 0.2]}
    study = hx.Study(r_c=0.015, R=0.02, M=8, k=2, maximize="strength", **axes)
    assert_as_one_at_a_time(study, axes, "strength", tmp_path)


@pytest.mark.slow
def test_the_permeability_across_the_easy_axis(tmp_path):
    axes = {"R": [0.02, 0.024], "mu_transverse": [1.05, 1.17]}
    study = hx.Study(r_i=0.01, r_o=0.02, M=8, k=2, mu_magnet=1.05, minimize="total_error", **axes)
    assert_as_one_at_a_time(study, axes, "total_error", tmp_path)


@pytest.mark.slow
def test_a_table_of_blocks_is_part_of_its_folder(tmp_path):
    header, table = "x_mm,y_mm,side_mm,easy_axis_deg\n", tmp_path / "cubes.csv"
    table.write_text(header + "20,0,10,0\n0,20,10,180\n-20,0,10,0\n0,-20,10,180\n")
    axes = {"R": [0.024, 0.03, 0.04]}
    given = {"blocks": table, "Br": 1.3, "k": 2, "r_ref": 0.005, **axes}
    assert_as_one_at_a_time(hx.Study(**given), axes, "image_error", tmp_path / "run")
    table.write_text(table.read_text().replace("-20,0", "-21,0"))
    with pytest.raises(hx.InputError, match="another study"):
        hx.scan(hx.Study(**given), out=tmp_path / "run")


def test_a_table_of_rows_leaves_out_what_the_magnet_does_not_have():
    cubes = hx.Design(shape="cube", r_i=0.01, side=0.005, M=4, k=2, length=0.01, R=0.03)
    study = hx.Study(hx.Blocks.from_design(cubes).replace(shield_offset=(0.001, 0)), R=[0.03, 0.04])
    assert "main_field" not in study.plan.metric_names
    row = dict.fromkeys(("R", *study.plan.metric_names), 1.0)
    header = table_of("Best", study, [row]).header
    assert [cell.split()[0] for cell in header] == ["R", "image_error", "total_error"]
