"""Result folders: their rows, their survival, and their format."""

import dataclasses
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import filelock
import numpy as np
import pandas as pd
import polars as pl
import pyarrow.parquet as pq
import pytest

import halbax as hx
from halbax._engines.scan import parts
from halbax._magnet.materials import GRADES, SHIELD_MATERIALS
from tests.small_scan import small_study

pytestmark = pytest.mark.usefixtures("small_tiles")

DATA = Path(__file__).parents[2] / "data"

# The command line, with small tiles and a pause in each part, so that a kill can land anywhere.
SLOW_HALBAX = """
import sys, time
from halbax._cli.app import main
from halbax._engines.scan import parts
from halbax._engines.scan import tiling
tiling._TILE_DESIGNS = 200
finish = parts.PartWriter.finish
parts.PartWriter.finish = lambda *arguments: time.sleep(0.1) or finish(*arguments)
main(sys.argv[1:])
"""


def rows_of(folder):
    return pd.read_parquet(folder).sort_values("grid_index", ignore_index=True)


def contents(folder):
    return {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


@pytest.fixture
def stored(tmp_path):
    return hx.scan(small_study(), out=tmp_path / "run")


def test_the_folder_holds_exactly_the_feasible_rows(stored):
    everything = hx.scan(small_study(), top=10**5).to_pandas().sort_values("grid_index")
    pd.testing.assert_frame_equal(
        rows_of(stored.folder), everything.reset_index(drop=True), check_exact=True
    )
    assert len(pl.read_parquet(stored.folder)) == stored.feasible == len(everything)
    least = duckdb.read_parquet(f"{stored.folder}/*.parquet").aggregate("min(objective)").fetchall()
    assert least == [(stored.best[0]["objective"],)]


def test_metadata(stored, study_file):
    metadata = pq.read_schema(next(stored.folder.glob("part-*"))).metadata
    assert metadata[b"halbax.format_version"] == b"2"
    assert hx.load(study_file(metadata[b"halbax.study"].decode())) == small_study()
    units = json.loads(metadata[b"halbax.units"])
    assert (units["R"], units["main_field"], units["image_error"]) == ("m", "T", "units")


def test_reopening_reads_no_rows_unless_more_are_wanted(stored, monkeypatch):
    assert hx.open_scan(stored.folder, top=500).best == hx.scan(small_study(), top=500).best
    monkeypatch.delattr(parts, "read_rows")
    opened = hx.open_scan(stored.folder)
    assert (opened.study, opened.best, opened.complete) == (stored.study, stored.best, True)
    assert (opened.designs, opened.invalid) == (stored.designs, stored.invalid)


def test_a_finished_run_is_neither_computed_nor_written_again(stored):
    before = {name: x for name, x in contents(stored.folder).items() if name != ".lock"}
    again = hx.scan(small_study(), out=stored.folder)
    assert (again.computed, again.best, again.feasible) == (0, stored.best, stored.feasible)
    assert before.items() <= contents(stored.folder).items()


@pytest.mark.parametrize("victim", ["header", "part-00002"])
@pytest.mark.parametrize(
    "damage",
    [lambda data: b"", lambda data: data[:-99], lambda data: data[:90] + b"?!" + data[92:]],
)
def test_a_damaged_file_is_made_again(stored, victim, damage):
    whole = rows_of(stored.folder)
    file = next(stored.folder.glob(f"{victim}*"))
    intact = file.read_bytes()
    file.write_bytes(damage(intact))
    again = hx.scan(small_study(), out=stored.folder)
    assert again.computed < stored.designs / 4
    assert file.read_bytes() == intact
    pd.testing.assert_frame_equal(rows_of(stored.folder), whole, check_exact=True)


def test_an_unfinished_run_says_so_and_keeps_its_own_layout(stored, monkeypatch):
    whole = rows_of(stored.folder)
    next(stored.folder.glob("part-00003*")).unlink()
    with pytest.warns(hx.HalbaxWarning, match="unfinished"):
        assert not hx.open_scan(stored.folder).complete
    monkeypatch.undo()
    assert hx.scan(small_study(), out=stored.folder).best == stored.best
    pd.testing.assert_frame_equal(rows_of(stored.folder), whole, check_exact=True)


@pytest.mark.slow
def test_kills_at_several_moments_lose_nothing(stored, tmp_path, study_file):
    out = tmp_path / "killed"
    command = [sys.executable, "-c", SLOW_HALBAX, "scan", study_file(small_study().to_toml())]
    moments = [
        ("header*", signal.SIGKILL),
        ("part-00001*", signal.SIGINT),
        ("part-00004*", signal.SIGKILL),
    ]
    for pattern, stop in moments:
        with subprocess.Popen(
            [*command, "--out", out], stderr=subprocess.PIPE, text=True
        ) as process:
            while not any(out.glob(pattern)):
                assert process.poll() is None, process.stderr.read()
                time.sleep(0.005)
            process.send_signal(stop)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode != 0
    resumed = hx.scan(small_study(), out=out)
    assert 0 < resumed.computed < stored.designs
    assert (resumed.best, resumed.invalid) == (stored.best, stored.invalid)
    assert not any(out.glob(".draft*"))
    pd.testing.assert_frame_equal(rows_of(out), rows_of(stored.folder), check_exact=True)


def test_a_full_disk_stops_cleanly_and_the_run_carries_on(stored, tmp_path, monkeypatch):
    out, write = tmp_path / "full", pq.ParquetWriter.write_table

    def write_until_full(writer, table):
        if len(list(out.glob("part*"))) >= 2:
            raise OSError(28, "No space left on device")
        write(writer, table)

    with monkeypatch.context() as patch:
        patch.setattr(pq.ParquetWriter, "write_table", write_until_full)
        with pytest.raises(hx.HalbaxError, match=r"No space left.*same command"):
            hx.scan(small_study(), out=out)
    assert not any(out.glob(".draft*"))
    assert hx.scan(small_study(), out=out).computed < stored.designs
    pd.testing.assert_frame_equal(rows_of(out), rows_of(stored.folder), check_exact=True)


def test_a_disk_that_is_full_from_the_start_leaves_no_file(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(parts, "checksum", fail)
    with pytest.raises(hx.HalbaxError, match=r"No space left.*same command"):
        hx.scan(small_study(), out=tmp_path)
    assert {file.name for file in tmp_path.iterdir()} <= {".lock"}


def test_a_write_that_cannot_fit_never_starts(stored, tmp_path, monkeypatch):
    size = sum(file.stat().st_size for file in stored.folder.iterdir())
    usage = shutil.disk_usage(tmp_path)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage._replace(free=size // 10))
    with pytest.raises(hx.HalbaxError, match="GB free"):
        hx.scan(small_study(), out=tmp_path / "small")
    assert not any((tmp_path / "small").glob("*.parquet"))


def test_folders_of_others_are_refused_and_left_untouched(stored, tmp_path):
    notes = tmp_path / "notes"
    notes.mkdir()
    (notes / "mine.txt").write_text("keep me")
    for folder, message in [
        (stored.folder, "another study"),
        (notes, "other files, such as mine.txt"),
    ]:
        before = contents(folder)
        with pytest.raises(hx.InputError, match=message):
            hx.scan(small_study(Br=1.2), out=folder)
        assert contents(folder) == before
    with pytest.raises(hx.InputError, match="is a file"):
        hx.scan(small_study(), out=notes / "mine.txt")
    with pytest.raises(hx.InputError, match="holds no scan"):
        hx.open_scan(notes)


def test_a_run_in_progress_is_refused(stored):
    draft = stored.folder / ".draft-0123456789abcdef"
    draft.touch()
    with (
        filelock.FileLock(stored.folder / ".lock"),
        pytest.raises(hx.InputError, match="still writing"),
    ):
        hx.scan(small_study(), out=stored.folder)
    assert draft.exists()


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(parts, "FORMAT_VERSION", 3)
        hx.scan(small_study(), out=tmp_path)
    for call in (lambda: hx.open_scan(tmp_path), lambda: hx.scan(small_study(), out=tmp_path)):
        with pytest.raises(hx.InputError, match=r"newer format 3.*Upgrade"):
            call()


def test_a_run_with_no_feasible_row_opens_and_explains(tmp_path):
    study = small_study(require=["main_field >= 2 T", "outer_radius <= 30 mm"])
    hx.scan(study, out=tmp_path)
    assert hx.open_scan(tmp_path).missed == hx.scan(study).missed != []
    assert "image_error" in pd.read_parquet(tmp_path).columns


def test_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "old")
    opened, rows = hx.open_scan(folder), rows_of(folder)
    assert (opened.designs, opened.valid, opened.feasible, len(rows)) == (24, 20, 14, 14)
    assert (opened.best[0]["R"], opened.best[0]["M"]) == (0.024, 12)
    paper = rows.query("shape == 'trapezoid' and R == 0.022 and M == 8")
    assert paper.image_error.item() == pytest.approx(0.21757272921854975)
    next(folder.glob("part-00000*")).unlink()
    hx.scan(opened.study, out=folder)
    pd.testing.assert_frame_equal(rows_of(folder), rows, rtol=1e-9, atol=0)
    assert hx.open_scan(folder).best[0] == pytest.approx(opened.best[0])


def test_what_other_programs_leave_in_a_folder_does_not_block_it(stored):
    for name in (".nfs000000000123abcd00000001", f"._{next(stored.folder.glob('part*')).name}"):
        (stored.folder / name).write_bytes(b"\0\5\26\7")
    (stored.folder / ".ipynb_checkpoints").mkdir()
    next(stored.folder.glob("part-00001*")).unlink()
    assert hx.scan(small_study(), out=stored.folder).best == stored.best
    assert len(rows_of(stored.folder)) == stored.feasible


@pytest.mark.parametrize("goal", ["image_error", ["image_error", "outer_radius"]])
def test_many_best_rows_stay_out_of_the_footer(tmp_path, monkeypatch, goal):
    monkeypatch.setattr(parts, "_FOOTER_ROWS", 2)
    result = hx.scan(small_study(minimize=goal), top=500, out=tmp_path)
    for file in tmp_path.glob("part*"):
        summary = json.loads(pq.read_metadata(file).metadata[b"halbax.summary"])
        assert len(summary["best"].get("R", ())) <= 2
    assert hx.open_scan(tmp_path).best == result.best


def test_a_format_1_footer_beyond_the_limit_of_parquet_readers_opens(tmp_path):
    folder = shutil.copytree(DATA / "format-1", tmp_path / "old")
    expected, file = hx.open_scan(folder).best, next(folder.glob("part-00000*"))
    metadata = dict(pq.read_metadata(file).metadata)
    metadata[b"halbax.summary"] += b" " * 10**8
    with pq.ParquetWriter(
        file, (table := pq.read_table(file)).schema, store_schema=False
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata(metadata)
    with pytest.raises(OSError, match="size limit"):
        pq.read_metadata(file)
    assert hx.open_scan(folder).best == expected


def test_a_folder_is_never_finished_with_other_figures(tmp_path, monkeypatch):
    study = small_study(grade="N42", mu_magnet="rigid", Br=None, r_i=0.01, r_o=0.02, k=2)
    begun = hx.scan(study, out=tmp_path)
    grid, before = begun.to_xarray(), contents(tmp_path)
    monkeypatch.setitem(GRADES, "N42", dataclasses.replace(GRADES["N42"], max_temperature=75.0))
    assert hx.open_scan(tmp_path).outdated is None  # a rating enters no row
    monkeypatch.setitem(GRADES, "N42", dataclasses.replace(GRADES["N42"], Br=1.0))
    with pytest.raises(hx.InputError, match=r"earlier figures for N42.*choose a new or empty"):
        hx.scan(study, out=tmp_path)
    assert contents(tmp_path) == before
    with pytest.warns(hx.HalbaxWarning, match="earlier figures for N42"):
        opened = hx.open_scan(tmp_path)
    assert opened.best == begun.best
    assert opened.design.Br == begun.best[0]["Br"] != 1
    assert opened.to_xarray().equals(grid)


def test_format_1_with_the_grades_of_its_day_opens_under_its_own_model(tmp_path):
    folder = shutil.copytree(DATA / "format-1-grade", tmp_path / "old")
    with pytest.warns(hx.HalbaxWarning, match="begun with permeable magnets.*means anisotropic"):
        opened = hx.open_scan(folder)
    stored = pd.read_parquet(folder).sort_values(["objective", "grid_index"])
    assert opened.best == stored.to_dict("records")
    assert opened.model.magnets == opened.design.model.magnets == "permeable"
    opened.save(tmp_path / "best.toml")
    assert hx.load(tmp_path / "best.toml").design == opened.design
    assert opened.design.Br == opened.best[0]["Br"]
    grid = opened.to_xarray()
    # The first release solved these rows. Today's differ by 2e-8, within the series' tail of 1e-7.
    for name in ("main_field", "total_error"):
        np.testing.assert_allclose(grid[name].values.ravel()[stored.grid_index], stored[name], 1e-7)

    next(folder.glob("part-00001*")).unlink()
    before = contents(folder)
    with pytest.raises(hx.InputError, match=r"begun with permeable.*choose a new or empty folder"):
        hx.scan(opened.study, out=folder)
    assert contents(folder) == before
    with pytest.warns(hx.HalbaxWarning, match="begun with|cannot carry it on"):
        half = hx.open_scan(folder)
    with pytest.raises(hx.HalbaxError, match="do not give them for the whole grid"):
        half.to_xarray()


def as_before_saturation(patch):
    """Take the curves from the materials, as the releases had them."""
    for word, material in SHIELD_MATERIALS.items():
        patch.setitem(SHIELD_MATERIALS, word, dataclasses.replace(material, fit=None))


@pytest.mark.slow
def test_a_released_folder_with_a_linear_wall_is_resumed_only_with_that_wall(tmp_path):
    folder = shutil.copytree(DATA / "format-2" / "tables", tmp_path / "old")
    with pytest.warns(hx.HalbaxWarning, match="shield_material alone meant a linear wall"):
        opened = hx.open_scan(folder)
    assert opened.model.shield == opened.design.model.shield == "real"
    assert (opened.design.grade, opened.design.mu_shield) == ("N42", 1000)

    rows = rows_of(folder)
    max(folder.glob("part-*")).unlink()
    before = contents(folder)
    with pytest.raises(hx.InputError, match=r"linear wall.*B-H curve.*add mu_shield = 1000 to"):
        hx.scan(opened.study, out=folder)
    with pytest.raises(hx.InputError, match="another study"):
        hx.scan(opened.study.replace(mu_shield=999), out=folder)
    assert contents(folder) == before
    assert hx.scan(opened.study.replace(mu_shield=1000), out=folder).computed > 0
    pd.testing.assert_frame_equal(rows_of(folder), rows, rtol=1e-7, atol=0)


@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_each_material_of_an_old_folder_keeps_its_linear_wall(tmp_path, monkeypatch):
    keys = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "thickness": 1e-4, "R": [0.022, 0.03]}
    study = hx.Study(**keys, shield_material=["steel", "mu-metal"])
    with monkeypatch.context() as patch:
        as_before_saturation(patch)
        begun = hx.scan(study, out=tmp_path)
        grid = begun.to_xarray()
    opened = hx.open_scan(tmp_path)
    assert opened.best == begun.best
    assert opened.to_xarray().equals(grid)
    opened.save(tmp_path.parent / "linear.toml")
    assert hx.load(tmp_path.parent / "linear.toml").design.model.shield == "real"
    with pytest.raises(hx.InputError, match=r"linear wall.*still opens it\. To start again"):
        hx.scan(study, out=tmp_path)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_a_folder_holds_its_curve_and_counts_what_did_not_converge(tmp_path, monkeypatch):
    monkeypatch.setattr("halbax._numerics.newton._MOST_STEPS", 4)  # enough for a weak magnet
    table = tmp_path / "steel.csv"
    table.write_text("H_A/m,B_T\n800,1\n3000,1.5\n100000,2.1\n")
    ring = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "R": 0.022, "thickness": 1e-4}
    ring["resolution"] = 3  # so that no other test shares the programs, which give up early
    study = hx.Study(**ring, Br=[1e-5, 2e-5, 1.4], bh_curve=table, maximize="Br")
    hx.scan(study, out=tmp_path / "run")
    table.unlink()
    opened = hx.open_scan(tmp_path / "run")
    assert opened.study == study
    assert (opened.design.bh_curve[-1], opened.model.shield) == ((1e5, 2.1), "saturating")
    assert (opened.valid, opened.feasible, opened.best[0]["Br"]) == (3, 2, 2e-5)
    assert any("no number for 1 of the designs" in caution for caution in opened.warnings)
    with pytest.raises(hx.InputError, match="another study"):
        hx.scan(study.replace(bh_curve=[(800, 1), (1e5, 2.1)]), out=tmp_path / "run")
