"""A program written against a release keeps working."""

import importlib
import json
import re
import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import halbax as hx
from tests import surface

DATA = Path(__file__).parent / "data"
RELEASES = {file.stem: json.loads(file.read_text()) for file in sorted(DATA.glob("surface-*.json"))}
assert len(RELEASES) == 3

# Result folders as 8ba5823 wrote them: the kind of magnet, and the designs that there are, that
# can be built and that are feasible. Large grids of the ring in "tables" are interpolated.
FOLDERS = {
    "front": (hx.Design, 16, 9, 9),
    "tables": (hx.Design, 12, 11, 11),
    "length": (hx.Design, 4, 4, 4),
    "stack": (hx.Stack, 4, 3, 3),
    "blocks": (hx.Blocks, 4, 3, 3),
}
WITH_NAMED_STEEL = ("tables", "length")  # which then meant a linear wall


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def accepts_the_same_calls(now, then):
    """Whether a signature keeps each place, name and default, and adds only what is optional."""
    by_name = {name: (kind, default) for name, kind, default in now}
    old_names = {name for name, _, _ in then}
    places = [name for name, kind, _ in then if kind == "POSITIONAL_OR_KEYWORD"]
    return (
        [name for name, _, _ in now[: len(places)]] == places
        and all(
            by_name.get(n, (None,))[0] in (kind, "POSITIONAL_OR_KEYWORD") for n, kind, _ in then
        )
        and all(default in (None, by_name[name][1]) for name, _, default in then)
        and all(d or "VAR" in kind for name, kind, d in now if name not in old_names)
    )


def test_names_and_signatures(released):
    now = surface.python_names()
    assert released["names"].keys() - now.keys() == set()
    changed = [n for n, x in released["names"].items() if not accepts_the_same_calls(now[n], x)]
    assert changed == []


def test_a_changed_signature_would_be_noticed():
    first, second = ["a", "POSITIONAL_OR_KEYWORD", None], ["b", "POSITIONAL_OR_KEYWORD", "1"]
    assert accepts_the_same_calls([first, second, ["c", "KEYWORD_ONLY", "2"]], [first, second])
    for now in (
        [first],
        [second, first],
        [first, ["b", "POSITIONAL_OR_KEYWORD", "2"]],
        [first, second, ["c", "KEYWORD_ONLY", None]],
    ):
        assert not accepts_the_same_calls(now, [first, second])


def test_import_paths(released):
    for name in released["modules"]:
        assert importlib.import_module(name).__doc__


def test_flags(released):
    now = surface.flags()
    for verb, flags in released["flags"].items():
        assert set(flags) - set(now[verb]) == set(), verb


def test_json_keys(released):
    now = surface.json_keys()
    for run, paths in released["json"].items():
        # A value that was null or an empty list has no recorded type, and may have filled since.
        stems = {re.split(r"\[\]|: ", path)[0] for path in now[run]}
        assert set(paths) - set(now[run]) - stems == set(), run


@pytest.mark.parametrize(("folder", "count"), [("format-1-studies", 11), ("format-2-studies", 25)])
def test_study_files(folder, count):
    files = sorted((DATA / folder).glob("*.toml"))
    assert len(files) == count
    for file in files:
        written = tomllib.loads(file.read_text())
        again = tomllib.loads(hx.load(file).to_toml())
        assert again["design"].keys() == written["design"].keys(), file.name
        rings = [[ring.keys() for ring in study.get("ring", [])] for study in (again, written)]
        assert rings[0] == rings[1], file.name


def stored_rows(folder):
    return pd.read_parquet(folder).set_index("grid_index", drop=False).sort_index()


@pytest.mark.filterwarnings(
    "error::halbax.HalbaxWarning", "ignore:.*endless-cubes", "ignore:.*meant a linear wall"
)
@pytest.mark.parametrize("name", FOLDERS)
def test_a_result_folder_opens_whole(name, cli, tmp_path):
    folder = shutil.copytree(DATA / "format-2" / name, tmp_path / name)
    opened, rows = hx.open_scan(folder), stored_rows(folder)
    codes = [caution.code for caution in opened.warnings]
    assert ("outdated-folder" in codes) == (name in WITH_NAMED_STEEL)
    kind, *counts = FOLDERS[name]
    assert [opened.designs, opened.valid, opened.feasible] == counts
    assert (opened.complete, len(rows), len(opened.best)) == (True, opened.feasible, 3)
    best = opened.to_pandas().set_index("grid_index", drop=False)
    pd.testing.assert_frame_equal(best, rows.loc[best.index], check_dtype=False, check_exact=True)
    assert isinstance(opened.design, kind)
    assert cli("show", folder, "--json").json["best"] == opened.best

    if name != "front":
        opened.save(tmp_path / "best.toml")
        then = hx.load(DATA / "format-2-studies" / f"saved-{name}.toml")
        then = then.replace(mu_shield=1000) if name in WITH_NAMED_STEEL else then
        assert hx.load(tmp_path / "best.toml").to_toml() == then.to_toml()


# Rigid magnets are closed forms. With recoil, the bounds are the solves' stated errors.
@pytest.mark.parametrize(
    ("name", "relative", "units"),
    [
        ("front", 1e-9, 0),
        ("blocks", 1e-9, 0),
        ("stack", 1e-6, 0),
        ("tables", 1.5e-4, 0.2),
        ("length", 4e-4, 0.5),
    ],
)
def test_a_stored_row_is_still_the_answer(name, relative, units):
    opened = hx.open_scan(DATA / "format-2" / name)
    row, now = opened.best[0], hx.metrics(opened.design)
    assert {"main_field", "strength", "total_error"} <= now.keys() & row.keys()
    for metric in now.keys() & row.keys():
        allowed = units if metric.endswith("_error") else 0
        assert now[metric] == pytest.approx(row[metric], rel=relative, abs=allowed), metric


def test_a_released_folder_is_resumed(tmp_path):
    folder = shutil.copytree(DATA / "format-2" / "front", tmp_path / "front")
    opened, rows = hx.open_scan(folder), stored_rows(folder)
    next(folder.glob("part-00001*")).unlink()
    assert hx.scan(opened.study, out=folder).computed == 8
    pd.testing.assert_frame_equal(stored_rows(folder), rows, rtol=1e-9, atol=0)
