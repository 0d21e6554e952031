"""`halbax show`, `scan` and `example`, as a user runs them."""

import json
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

import halbax as hx
from halbax._cli.common import report
from halbax._progress import _Meter
from halbax._study.study import study_at
from halbax._tables import Table, to_text
from tests.small_scan import small_study

pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.mark.parametrize("verb", [[], ["scan"], ["optimize"]])
def test_help_does_not_import_jax(verb):
    command = [sys.executable, "-X", "importtime", "-m", "halbax", *verb, "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "Usage: halbax" in run.stdout
    assert "typer" in run.stderr
    assert "jax" not in run.stderr


def test_show_the_paper_dipole(cli, scans):
    shown = cli("show", scans / "paper-dipole.toml", "--json").json
    assert hx.Design(**shown["design"]) == hx.Design(
        r_i=0.01, r_o=0.02, R=0.022, M=8, k=2, r_stray=0.044
    )
    assert shown["model"] == {"magnets": "rigid", "shield": "ideal"}
    assert shown["metrics"]["main_field"] == pytest.approx(0.624052, abs=1e-6)
    assert shown["multipoles"]["image"][6] == pytest.approx([1.3578e-5, 0], abs=1e-9)
    lines = [line.split() for line in cli("show", scans / "paper-dipole.toml").out.splitlines()]
    assert ["R", "22", "mm"] in lines
    assert ["image_error", "0.217573", "units"] in lines
    assert ["7", "14-pole", "0", "0.217573", "0", "0.217573"] in lines


def test_the_rounding_of_a_solve_is_not_listed_as_harmonics():
    ring = hx.Design(shape="rotated_cube", r_c=0.035, side=0.01, R=0.05, M=12, k=2, grade="N42")
    rows = [line.split() for line in str(hx.multipoles(ring, 8)).splitlines()]
    normal = {int(row[0]): row[2] for row in rows if row and row[0].isdigit()}
    assert normal == dict.fromkeys([1, 3, 5, 7], "0")  # the dipole is skew, and has odd n only


def test_show_needs_one_design(cli, scans):
    outcome = cli("show", scans / "quadrupole.toml")
    assert outcome.status == 2
    assert "r_i, r_o, R, M" in outcome.err


def test_scan_then_show_its_best_design_and_its_folder(cli, study_file, tmp_path):
    study, best, out = study_file(small_study().to_toml()), tmp_path / "best.toml", tmp_path / "run"
    found = cli("scan", study, "--top", 3, "--save", best, "--out", out, "--json").json
    assert (found["designs"], len(found["best"]), found["device"]) == (24255, 3, "cpu")
    shown = cli("show", best, "--json").json
    assert shown["metrics"]["image_error"] == pytest.approx(found["best"][0]["objective"], abs=0)
    assert list(shown["requirements"].values()) == [True, True]
    assert cli("show", out, "--json").json["best"] == found["best"]
    assert "Best 3, by least image_error" in cli("show", out).out
    saved = best.read_text()
    assert "fill" not in saved
    assert (cli("scan", study, "--save", best).status, best.read_text()) == (2, saved)


def test_nothing_feasible_exits_with_1(cli, study_file):
    study = small_study(require=["main_field >= 2 T", "outer_radius <= 30 mm"])
    outcome = cli("scan", study_file(study.to_toml()), "--json")
    assert (outcome.status, outcome.json["best"]) == (1, [])
    assert "main_field >= 2 T is missed by" in outcome.err


@pytest.mark.slow
def test_the_demo_fully_optimised_has_its_best_design_inside_the_grid(scans):
    command = [sys.executable, "-m", "halbax", "scan", scans / "quadrupole.toml", "--json"]
    found = json.loads(subprocess.check_output(command, env=os.environ | {"XLA_FLAGS": ""}))
    study, best = hx.load(scans / "quadrupole.toml"), found["best"][0]
    assert found["designs"] > 10**8
    for name in study.plan.varying:
        assert study.plan.values[name].low < best[name] < study.plan.values[name].high
    for name, value in hx.metrics(study_at(study, best).design).items():
        assert best[name] == pytest.approx(float(value), rel=1e-9, abs=0)


def test_every_example_is_listed_and_loads(cli, scans, study_file):
    names = [line.split()[0] for line in cli("example").out.splitlines()]
    assert names == sorted(file.stem for file in scans.glob("*.toml"))
    for name in names:
        assert hx.load(study_file(cli("example", name).out)) == hx.load(scans / f"{name}.toml")
    assert "Did you mean 'quadrupole'" in cli("example", "quadrupol").err


@pytest.mark.parametrize("as_json", [True, False])
def test_no_verb_reports_nan_and_succeeds(capsys, as_json):
    class Result(float):
        def to_dict(self):
            return {"file": "nan.toml", "note": "Not NaN", "field": float(self)}

    report(Result(1.0), as_json=as_json)
    with pytest.raises(hx.HalbaxError, match="not a number"):
        report(Result("nan"), as_json=as_json)
    assert "NaN\n" not in capsys.readouterr().out


def test_tables_keep_text_as_text():
    table = Table("<title>", ["[bold]"], [["<script>[red]"]])
    assert "<script>" not in table.to_html()
    assert "<script>[red]" in to_text([table])
    assert "<td" in hx.scan(small_study())._repr_html_()


def test_progress_gives_the_rate_and_the_time_left(monkeypatch):
    clock = iter([5, 7])
    monkeypatch.setattr("halbax._progress.time", SimpleNamespace(monotonic=lambda: next(clock)))
    meter = _Meter(10**9, "designs", done=0)
    meter.advance(10**8)
    assert meter.advance(2 * 10**7) == "12% of 1,000,000,000 designs, 10.0 million/s, 1:28 left"
