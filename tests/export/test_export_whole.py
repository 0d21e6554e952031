"""Exports of real material, of magnets with a length, of stacks and of tables."""

import csv
import errno
import io
import re
import runpy

import ezdxf
import numpy as np
import pytest

import halbax as hx
from halbax.export._notes import as_lines

QUADRUPOLE = {"r_i": 0.010, "r_o": 0.020, "M": 8, "k": 3, "psi": -np.pi / 2, "length": 0.02}
POINTS = np.array([(3e-3, 2e-3, 1e-3), (-4e-3, 1e-3, 12e-3), (0.03, 0.02, -0.02)])


@pytest.fixture(scope="module")
def stack():
    rings = [
        {"shape": "trapezoid", "length": 0.006, "z": 0.001, "phi0": 0.2},
        {"shape": "rotated_cube", "length": 0.005, "z": 0.010, "mirror": True},
        {"shape": "trapezoid", "length": 0.004, "z": 0.020, "k": 3, "Br": 0.9},
    ]
    return hx.Stack(rings, r_i=0.014, r_o=0.020, M=6, k=2, Br=1.3)


def test_the_element_holds_the_field_integral_over_the_effective_length():
    """magpylib gives the field along a line, and the gradient in the middle."""
    ring = hx.Design(**QUADRUPOLE, z=0.007)
    solids = hx.export.magpylib(ring)
    t, weights = np.polynomial.legendre.leggauss(100)
    z, dz = 0.007 + 0.02 * np.sinh(4 * t), 0.08 * np.cosh(4 * t) * weights
    Bx, By, _ = dz @ solids.getB([(3e-3, 2e-3, height) for height in z])
    gradient = solids.getB((1e-5, 0, 0.007))[1] / 1e-5

    element = hx.export.at(ring, rigidity=10.0)
    polynomial = np.polynomial.Polynomial(element.PolynomB + 1j * element.PolynomA)
    assert 10 * element.Length * polynomial(3e-3 + 2e-3j) == pytest.approx(By + 1j * Bx, rel=1e-6)
    assert 10 * element.PolynomB[1] == pytest.approx(gradient, rel=1e-5)
    assert np.flatnonzero(element.PolynomB).tolist() == [1, 9, 17]
    assert hx.export.xsuite(ring, rigidity=10.0).knl[1] == pytest.approx(
        element.Length * element.PolynomB[1]
    )


def test_a_given_length_leaves_the_integrated_strengths_alone():
    ring = hx.Design(**QUADRUPOLE, z=0.0)
    own = hx.export.at(ring, rigidity=10.0)
    exact = hx.export.at(ring, length="20 mm", rigidity=10.0)
    with pytest.warns(hx.HalbaxWarning, match="sets only the length of the element"):
        longer = hx.export.at(ring, length="50 mm", rigidity=10.0)
    assert (exact.Length, longer.Length) == (0.02, 0.05)
    for element in (exact, longer):
        np.testing.assert_allclose(element.Length * element.PolynomB, own.Length * own.PolynomB)
    with pytest.warns(hx.HalbaxWarning, match="slices = 2 or more"):
        hx.export.madx(ring, rigidity=0.2)
    with pytest.raises(hx.InputError, match="blocks that are 20 mm long"):
        hx.export.magpylib(ring, length="50 mm")
    with pytest.raises(hx.InputError, match="needs a length"):
        hx.export.madx(ring.replace(length=None, z=None), rigidity=10.0)


def test_a_magnet_with_an_empty_middle_keeps_its_overall_length():
    pair = hx.Stack([{"z": 0.09, "mirror": True}], **QUADRUPOLE)
    with pytest.warns(hx.HalbaxWarning, match="no useful effective length"):
        element = hx.export.at(pair, rigidity=10.0, slices=1)
    assert element.Length == pytest.approx(0.2)
    gradient = 0.384234 / 0.005
    assert 10 * 0.2 * element.PolynomB[1] == pytest.approx(2 * 0.02 * gradient, rel=2e-6)


@pytest.mark.slow
def test_the_sextupole_of_recoil_reaches_the_element():
    ring = hx.Design(r_i=0.01, r_o=0.02, R=0.022, M=8, k=2, psi=-np.pi / 2, grade="N42")
    dipole, _, sextupole = hx.export.at(ring, length=0.1, rigidity=10.0).PolynomB[:3]
    units = float(hx.multipoles(ring).b[2])
    assert 1e4 * sextupole * 0.005**2 / dipole == pytest.approx(units, rel=1e-9)
    assert abs(units) > 30


def test_a_stack_has_its_field_in_magpylib_and_in_its_table(stack, tmp_path):
    B = np.asarray(hx.field(stack, POINTS))
    np.testing.assert_allclose(hx.export.magpylib(stack).getB(POINTS), B, atol=1e-9)
    (tmp_path / "blocks.csv").write_text(hx.export.csv(stack))
    again = hx.read_blocks(tmp_path / "blocks.csv")
    np.testing.assert_allclose(hx.export.magpylib(again).getB(POINTS), B, atol=1e-9)


def test_arcs_keep_their_place_along_z_in_magpylib():
    arcs = hx.Design(**QUADRUPOLE, shape="arc", z=0.007, phi0=0.3)
    polygons = hx.export.magpylib(hx.Blocks.from_design(arcs))
    np.testing.assert_allclose(
        hx.export.magpylib(arcs).getB(POINTS), polygons.getB(POINTS), atol=1e-6
    )


def test_the_drawing_has_each_part_at_its_height():
    rings = [{"M": 6, "z": 0.001}, {"shape": "continuous", "z": 0.03, "mirror": True}]
    stack = hx.Stack(rings, r_i=0.01, r_o=0.02, k=2, length=0.01, R=0.03)
    hx.export.dxf(stack).write(stream := io.StringIO())
    drawing = ezdxf.read(io.StringIO(stream.getvalue()))
    blocks, circles = (
        drawing.modelspace().query(f'{kind}[layer=="MAGNETS"]') for kind in ("LWPOLYLINE", "CIRCLE")
    )
    np.testing.assert_allclose([(x.dxf.elevation, x.dxf.thickness) for x in blocks], [(-4, 10)] * 6)
    np.testing.assert_allclose(
        [(x.dxf.radius, x.dxf.center.z, x.dxf.thickness) for x in circles],
        [(10, 25, 10), (20, 25, 10), (10, -35, 10), (20, -35, 10)],
    )
    notes = " ".join(value for _, value in drawing.header.custom_vars)
    assert "rigid magnets, ideal shield" in notes
    assert "endless shield tube" in notes


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
def test_a_table_comes_back_with_its_ids_as_text(cli, study_file, tmp_path, suffix):
    study_file(
        "id,x_mm,y_mm,z_mm,side_mm,easy_axis_deg\n=1+1,20,0,3,5,0\n007,0,20,-3,5,180\n", "cubes.csv"
    )
    file, out = (
        study_file('[design]\nblocks = "cubes.csv"\ngrade = "N42"'),
        tmp_path / f"b.{suffix}",
    )
    outcome = cli("export", file, "--to", "csv", "--out", out)
    assert "anisotropic magnets" in outcome.err
    assert "the material beside it" in outcome.err
    blocks, again = hx.load(file).design, hx.read_blocks(out, grade="N42")
    assert again.ids == ("=1+1", "007")
    for name in ("vertices", "remanence", "z", "length", "mu_magnet", "mu_transverse"):
        np.testing.assert_allclose(getattr(again, name), getattr(blocks, name), atol=1e-12)
    assert next(csv.DictReader(io.StringIO(hx.export.csv(blocks))))["id"] == "'=1+1"


@pytest.mark.parametrize("to", ["madx", "xsuite", "at", "magpylib", "dxf", "csv"])
def test_every_format_gives_the_cautions_once(cli, study_file, to):
    file = study_file(hx.Study(QUADRUPOLE, z=0.0, Br=13.2).to_toml())
    beam = ["--rigidity", "1000"] if to in ("madx", "xsuite", "at") else []
    outcome = cli("export", file, "--to", to, *beam, "--json")
    (caution,) = outcome.json["warnings"]
    assert outcome.err.count(caution) == 1
    assert outcome.json["model"] == {"magnets": "rigid", "shield": "none"}
    if to != "csv":
        assert all(x in outcome.json["text"] for x in ("Warning: Br", "rigid magnets", "(3D)"))


def test_no_note_can_leave_its_comment(tmp_path):
    lines = as_lines(["a\nraise SystemExit\r\0\u2028µ" * 20])
    assert all(re.fullmatch(r"[ -~]{1,98}", line) for line in lines)
    (tmp_path / "notes.py").write_text("".join(f"# {line}\n" for line in lines) + "ran = True")
    assert runpy.run_path(tmp_path / "notes.py")["ran"]


@pytest.mark.parametrize("option", [("--out", "new.dxf"), ("--plot", "old.png")])
def test_a_full_disk_leaves_no_new_file_and_keeps_an_old_one(cli, tmp_path, monkeypatch, option):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    hx.save(hx.Design(r_i=0.01, r_o=0.02, M=8, k=2), tmp_path / "ring.toml")
    (tmp_path / "old.png").write_text("old")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.fsync", full)
    outcome = cli("export", "ring.toml", "--to", "dxf", *option)
    assert outcome.status == 1
    assert f"Cannot write {option[1]}: No space left" in outcome.err
    assert sorted(file.name for file in tmp_path.iterdir()) == ["old.png", "ring.toml"]
    assert (tmp_path / "old.png").read_text() == "old"
