"""Study files as people type and save them, and what is refused."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import halbax as hx
from halbax import _units as units

CLEAN = """\
[design]
r_i = "10000 µm"
r_o = { from = "15 mm", to = "25 mm", num = 11 }
R = "30 mm"
M = { from = 6, to = 12, step = 2 }
k = 2
Br = "1.3 T"
psi = "-90°"

[goal]
minimize = "image_error"
require = ["main_field >= 0.5 T"]
"""
EXPECTED = hx.Study(
    r_i=0.01,
    r_o=hx.Range(0.015, 0.025, 11),
    R=0.03,
    M=range(6, 13, 2),
    k=2,
    Br=1.3,
    psi=-math.pi / 2,
    require="main_field >= 0.5",
)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(tmp_path, encoding, newline):
    path = tmp_path / "study.toml"
    path.write_bytes(CLEAN.replace("\n", newline).encode(encoding))
    assert hx.load(path) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("10000 µm", "10mm"),
        ("10000 µm", "10000 μm"),
        ("10000 µm", "1e4 um"),
        ("10000 µm", " 1\u00a0cm "),
        ("10000 µm", "10 millimetres"),
        ('"1.3 T"', '"13 kG"'),
        ('"1.3 T"', "“1300 mT”"),
        ('"1.3 T"', "1.3"),
        ("-90°", "−90 deg"),
        ("num = 11", 'step = "1 mm"'),
        ("num = 11", "num = 11.0"),
        ("k = 2", "k = [2]"),
        ("k = 2", 'k = "2"'),
        ("main_field >= 0.5 T", "500mT ≤ main_field"),
        ('minimize = "image_error"', ""),
    ],
)
def test_other_spellings(study_file, clean, typed):
    assert hx.load(study_file(CLEAN.replace(clean, typed))) == EXPECTED


@pytest.mark.parametrize(
    ("clean", "typed", "words"),
    [
        ("R =", "r =", ["'r'", "Did you mean 'R'", "case-sensitive"]),
        ("r_i =", "R_i =", ["Did you mean 'r_i'", "case-sensitive"]),
        ("psi =", "thicknes =", ["Did you mean 'thickness'"]),
        ("[goal]", "[goals]", ["Did you mean 'goal'"]),
        ("[design]", "", ["r_i stands outside", "[design]"]),
        ("[goal]", "", ["minimize stands under [design]"]),
        ("minimize", "minimise", ["Did you mean 'minimize'"]),
        ('"10000 µm"', "10", ["r_i = 10 has no unit", '"10 mm"']),
        ('"10000 µm"', '"10"', ["no unit", '"10 mm"']),
        ('"-90°"', "90", ["psi = 90 has no unit", '"90 deg"']),
        ('"10000 µm"', "10 mm", ["line 2", "quotes"]),
        ("10000 µm", "10 T", ['r_i = "10 T"', "mm"]),
        ("10000 µm", "10 Mm", ["'Mm' is not a unit"]),
        ("10000 µm", "10,5 mm", ["decimal comma", '"10.5 mm"']),
        ("10000 µm", "10² mm", ["exponent"]),
        ("10000 µm", "2*5 mm", ["not a unit"]),
        ("10000 µm", "-10 mm", ["r_i = -10 mm", "above 0"]),
        ("10000 µm", "nan mm", ["r_i", "finite"]),
        ('"1.3 T"', "1,3", ["Br = 1,3", "decimal comma"]),
        ('"1.3 T"', "[1,2, 1,3]", ["decimal comma"]),
        ('"1.3 T"', "nan", ["Br = nan", "finite"]),
        ('"1.3 T"', "true", ["Br = True"]),
        ('"1.3 T"', "[]", ["Br = [] is empty"]),
        ("k = 2", "k = 2.5", ["k = 2.5", "whole number"]),
        ("k = 2", "k = 1", ["k = 1", "from 2"]),
        ("k = 2", "", ["k is missing"]),
        ("k = 2", "k = 2\nk = 3", ["line 7", "repeats"]),
        ("k = 2", 'k = 2\nshape = "cubes"', ["Did you mean 'cube'"]),
        ("k = 2", 'k = 2\nshape = "cube"\nfill = 0.9', ["fill applies"]),
        ("k = 2", 'k = 2\nthickness = "1 mm"', ["mu_shield"]),
        ("k = 2", 'k = 2\ngrade = "N43"', ["N42SH", "Sm2Co17"]),
        ("k = 2", "k = 2\ntemperature = 60", ["temperature needs grade"]),
        ("step = 2", "step = 1.5", ["M.step = 1.5", "whole"]),
        ("step = 2", "num = 5", ["fractional M"]),
        ('to = "25 mm"', 'to = "12 mm"', ["r_o from 15 mm to 12 mm", "empty"]),
        ("num = 11", "num = 0", ["r_o.num = 0"]),
        ("num = 11", "num = 1", ["num = 1", "both ends"]),
        ("num = 11", "num = 1e12", ["limit of 1,000,000,000"]),
        ("num = 11", "nun = 11", ["Did you mean 'num'"]),
        ("num = 11", 'num = 11, scale = "ln"', ["linear, log"]),
        ('"image_error"', '"image_eror"', ["Did you mean 'image_error'"]),
        ('"image_error"', '"wall_flux"', ["wall_flux needs thickness"]),
        ('"image_error"', '"b0"', ["b0", "from 1"]),
        ('"image_error"', "{ outer_radius = 2 }", ["minimize.outer_radius = 2 has no unit"]),
        ('"image_error"', "{ M = 0 }", ["cannot be a scale"]),
        ('"image_error"', '["M", "R", "k", "r_o"]', ["two or three"]),
        ("minimize =", 'maximize = "M"\nminimize =', ["both"]),
        ("main_field >= 0.5 T", "R <= 30", ["R", "no unit"]),
        ("main_field >= 0.5 T", "strength >= 50 T/m", ["'T/m' is not a unit"]),
        ("main_field >= 0.5 T", "__import__('os').getpid() > 0", ["cannot read"]),
    ],
)
def test_bad_input_names_the_cause(cli, study_file, clean, typed, words):
    outcome = cli("scan", study_file(CLEAN.replace(clean, typed)))
    assert (outcome.status, outcome.out) == (2, "")
    for word in words:
        assert word in outcome.err


def test_files_that_are_not_studies(cli, tmp_path, study_file):
    (tmp_path / "picture.toml").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81")
    for path, words in [
        (tmp_path / "absent.toml", "absent.toml: No such file"),
        (tmp_path / "picture.toml", "not a text file"),
        (study_file(""), "no [design] table"),
        (study_file(CLEAN.replace(", num = 11", ""), "bounds.toml"), "r_o has no `num`"),
    ]:
        outcome = cli("scan", path)
        assert outcome.status == 2
        assert words in outcome.err


@pytest.mark.parametrize(
    ("text", "kind", "si"),
    [
        ("9 mm", units.LENGTH, 0.009),
        ("0.5 in", units.LENGTH, 0.0127),
        ("3 cm²", units.AREA, 3e-4),
        ("2 %", units.FRACTION, 0.02),
        ("0.1 %", units.ERROR, 10),
        ("353.15 K", units.TEMPERATURE, 80),
        ("80 °C", units.TEMPERATURE, 80),
        ("5 G", units.FIELD, 5e-4),
        ("1 kG/cm", units.strength_kind(3), 10),
        ("2 T/mm^2", units.strength_kind(4), 2e6),
    ],
)
def test_units(text, kind, si):
    assert units.to_si("x", text, kind) == si


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.floats(1e-7, 10), st.floats(-7, 7), st.integers(2, 10**9))
def test_a_study_survives_being_written_out(tmp_path_factory, length, angle, num):
    study = hx.Study(
        shape=["arc", "cube"],
        r_i=[length, 2 * length],
        r_o=hx.Range(3 * length, 4 * length, num, scale="log"),
        M=range(6, 30, 3),
        k=3,
        psi=angle,
        grade="N42SH",
        mu_magnet="rigid",
        maximize={"strength": length, "magnet_area": -length},
        require=[f"{length} m < outer_radius <= 50 m"],
    )
    path = tmp_path_factory.mktemp("saved") / "study.toml"
    hx.save(study, path)
    for copy in (hx.load(path), pickle.loads(pickle.dumps(study))):
        assert (copy.plan.values, copy.plan.goal) == (study.plan.values, study.plan.goal)


def test_save_keeps_an_existing_file(study_file):
    path = study_file("mine")
    with pytest.raises(hx.InputError, match="exists"):
        hx.save(EXPECTED, path)
    assert path.read_text() == "mine"


def test_points_of_ranges_are_the_round_numbers_that_they_stand_for():
    study = EXPECTED.replace(R=hx.Range("1 mm", "1 m", 4, scale="log"))
    assert study.plan.values["r_o"].at(np.arange(11)).tolist() == [n / 1000 for n in range(15, 26)]
    np.testing.assert_allclose(
        study.plan.values["R"].at(np.arange(4)), [0.001, 0.01, 0.1, 1], 1e-14
    )


def test_a_limit_is_met_to_rounding_unless_it_is_strict():
    at_most, below = EXPECTED.replace(require=["R <= 300 mm", "R < 300 mm"]).plan.goal.requirements
    assert [at_most.is_met({"R": R}) for R in (0.1 + 0.2, 0.3000001)] == [True, False]
    assert [below.is_met({"R": R}) for R in (0.7 - 0.4, 0.2999999)] == [False, True]
