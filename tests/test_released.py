"""A program written against a release keeps working."""

import importlib
import json
import re
import tomllib
from pathlib import Path

import pytest

import halbax as hx
from tests import surface

RELEASES = {
    file.stem: json.loads(file.read_text())
    for file in sorted((Path(__file__).parent / "data").glob("surface-*.json"))
}
assert RELEASES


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


def test_study_files(released_studies):
    files = sorted(released_studies.glob("*.toml"))
    assert len(files) == 11
    for file in files:
        written = tomllib.loads(file.read_text())
        assert hx.load(file).plan.values.keys() == written["design"].keys()
