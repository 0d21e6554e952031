"""The exported solids, drawings and tables, read back, and the `export` command."""

import csv
import io
import runpy
import sys

import ezdxf
import ezdxf.math
import ezdxf.path
import jax
import numpy as np
import pytest

import halbax as hx
from tests.oracles import fem

RING = {"r_i": 0.014, "r_o": 0.020, "M": 8, "k": 3, "Br": 1.3, "psi": 0.3}
SHAPES = {"trapezoid": {"fill": 0.9}, "arc": {"fill": 0.9}, "cube": {}, "rotated_cube": {}}
# An L that runs clockwise, and a triangle that is padded by a repeat and by points on an edge.
POLYGONS = [
    [(10, 0), (10, 8), (13, 8), (13, 3), (18, 3), (18, 0)],
    [(-10, 0), (-10, 0), (-10, 3), (-10, 6), (-16, 0), (-13, 0)],
]


@pytest.fixture(params=SHAPES)
def design(request):
    return hx.Design(shape=request.param, **RING, **SHAPES[request.param])


@pytest.fixture(scope="module")
def blocks():
    return hx.Blocks(vertices=1e-3 * np.array(POLYGONS), remanence=[(0.6, 0.8), (0.0, -1.2)])


def assert_same_field(collection, magnet, xy):
    B = collection.getB(np.pad(xy, [(0, 0), (0, 1)]))
    # The solids have ends, whose field falls as the square of their distance.
    np.testing.assert_allclose(B, np.pad(hx.field(magnet, xy), [(0, 0), (0, 1)]), atol=1e-5)


def test_a_long_magpylib_ring_has_the_field_of_the_section(design):
    bore, block, outside = (3e-3, 2e-3), (12.3e-3, 11.9e-3), (-25e-3, 4e-3)
    collection = hx.export.magpylib(design, length="4 m")
    assert len(collection) == 8
    assert_same_field(collection, design, np.array([bore, block, outside]))


def test_magpylib_takes_any_polygons(blocks):
    inside_L, in_its_notch, inside_triangle = (11e-3, 6e-3), (14e-3, 4e-3), (-11e-3, 2e-3)
    collection = hx.export.magpylib(blocks, length=8.0)
    assert_same_field(collection, blocks, np.array([inside_L, in_its_notch, inside_triangle]))
    assert [solid.volume for solid in collection] == pytest.approx([8 * 39e-6, 8 * 18e-6])


def test_the_magpylib_script_says_that_it_has_no_shield(cli, study_file, tmp_path):
    design = hx.Design(shape="rotated_cube", **RING)
    file = study_file(hx.Study(design, R=0.025).to_toml())
    outcome = cli("export", file, "--to", "magpylib", "--length", "4 m", "--name", "ring")
    assert "no shield" in outcome.err
    assert "no shield" in outcome.out
    (tmp_path / "ring.py").write_text(outcome.out)
    collection = runpy.run_path(tmp_path / "ring.py")["ring"]
    assert_same_field(collection, design, np.array([(0, 1e-3), (2e-3, 0), (0, 17e-3)]))


def read_back(drawing):
    drawing.write(stream := io.StringIO())
    again = ezdxf.read(io.StringIO(stream.getvalue()))
    assert not again.audit().has_errors
    assert again.units == ezdxf.units.MM
    return again.modelspace()


def test_the_drawing_has_the_blocks_and_the_shield(design):
    space = read_back(hx.export.dxf(design.replace(R=0.025, thickness=0.002, mu_shield=1000)))
    shield = space.query('*[layer=="SHIELD"]')
    assert [circle.dxf.radius for circle in shield] == pytest.approx([25, 27])
    outlines, remanences = fem.ring(design.shape, **RING, **SHAPES[design.shape], arc_points=2000)
    magnets, arrows = (space.query(f'*[layer=="{name}"]') for name in ("MAGNETS", "EASY_AXES"))
    for magnet, arrow, outline, remanence in zip(
        magnets, arrows, outlines, remanences, strict=True
    ):
        assert magnet.closed
        corners = np.array(magnet.get_points("xy")) @ [1, 1j]
        assert np.abs(corners[:, None] - 1e3 * outline).min(axis=1).max() < 1e-12
        traced = ezdxf.path.make_path(magnet).flattening(1e-4)
        area = 1e6 * (outline.conj() * np.roll(outline, -1)).imag.sum() / 2
        assert ezdxf.math.area(traced) == pytest.approx(area, rel=1e-4)  # arcs as chords
        tail, tip = np.array(arrow.get_points("xy"))[:2] @ [1, 1j]
        assert np.angle((tip - tail) / remanence) == pytest.approx(0, abs=1e-12)


def test_the_drawing_of_a_continuous_ring_and_of_a_shield_off_centre(blocks):
    ring = hx.Design(shape="continuous", r_i=0.01, r_o=0.02, k=2)
    assert [circle.dxf.radius for circle in read_back(hx.export.dxf(ring))] == [10, 20]
    shielded = blocks.replace(R=0.03, shield_offset=(1e-3, -2e-3))
    (shield,) = read_back(hx.export.dxf(shielded)).query("CIRCLE")
    assert shield.dxf.center.isclose((1, -2, 0))


def test_the_table_places_every_block(design):
    rows = list(csv.DictReader(io.StringIO(hx.export.csv(design))))
    column = {
        name: np.array([float(row[name]) for row in rows]) for name in rows[0] if name != "kind"
    }
    outlines, remanences = fem.ring(design.shape, **RING, **SHAPES[design.shape])
    azimuth = np.exp(2j * np.pi * np.arange(8) / 8)

    def direction(name):
        return np.exp(1j * np.radians(column[name]))

    np.testing.assert_allclose(column["x_mm"] + 1j * column["y_mm"], 17 * azimuth)
    np.testing.assert_allclose(column["Br_T"] * direction("easy_axis_deg"), remanences)
    in_block = 1 if design.shape == "rotated_cube" else remanences / azimuth / 1.3
    np.testing.assert_allclose(direction("easy_axis_in_block_deg"), in_block)
    np.testing.assert_allclose(1.3 * direction("turn_deg") * in_block, remanences)
    for n in range(1, 5):
        corner = column[f"x{n}_mm"] + 1j * column[f"y{n}_mm"]
        assert np.abs(corner[:, None] - 1e3 * outlines).min(axis=1).max() < 1e-11


def test_the_table_of_polygons_drops_their_padding(blocks):
    triangle = hx.export.csv(blocks).splitlines()[2]
    assert triangle == "1,-12,2,1.2,270,0,270,-10,0,-10,6,-16,0,,,,,,,B,1"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: hx.Study(**RING), "not a Study"),
        (lambda: hx.Design(**RING | {"Br": [1.2, 1.3]}), r"array of shape \(2,\)"),
        (lambda: hx.Design(shape="continuous", r_i=0.01, r_o=0.02, k=2), "has no blocks"),
    ],
)
def test_only_one_magnet_of_blocks_makes_a_table(make, message):
    with pytest.raises(hx.InputError, match=message):
        hx.export.csv(make())


def test_a_traced_design_is_refused():
    with pytest.raises(hx.InputError, match="concrete numbers"):
        jax.jit(hx.export.csv)(hx.Design(**RING))


def test_the_command_never_overwrites(cli, scans, tmp_path):
    out = tmp_path / "ring.dxf"
    command = "export", scans / "paper-dipole.toml", "--to", "dxf", "--out", out, "--json"
    printed = cli(*command).json
    assert [printed[key] for key in ("format", "file", "text")] == [
        "dxf",
        str(out),
        out.read_text(),
    ]
    assert len(ezdxf.readfile(out).modelspace().query('*[layer=="MAGNETS"]')) == 8
    out.write_text("mine")
    assert cli(*command).status == 2
    assert out.read_text() == "mine"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--to", "mad-x"], "Did you mean 'madx'?"),
        (["--to", "madx", "--rigidity", "10"], "--length"),
        (["--to", "at", "--length", "1 m"], "--rigidity"),
        (["--to", "at", "--length", "100", "--rigidity", "10"], "has no unit"),
        (["--to", "at", "--length", "1 m", "--rigidity", "3 GeV"], "not a unit of a rigidity"),
        (["--to", "magpylib", "--length", "1 m", "--name", "x=1#"], "Start with a letter"),
        (["--to", "csv", "--momentum", "3 GeV/c"], "--momentum means nothing"),
    ],
)
def test_the_command_refuses_bad_input(cli, scans, arguments, message):
    outcome = cli("export", scans / "paper-dipole.toml", *arguments)
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_only_the_drawing_needs_the_extra_on_the_command_line(cli, scans, monkeypatch):
    for module in ("ezdxf", "xtrack"):
        monkeypatch.setitem(sys.modules, module, None)
    command = "export", scans / "paper-dipole.toml", "--to"
    assert cli(*command, "xsuite", "--length", "1 m", "--rigidity", "10").status == 0
    outcome = cli(*command, "dxf")
    assert outcome.status == 1
    assert 'pip install ".[export]"' in outcome.err
