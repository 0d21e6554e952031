"""The exported elements, tracked in the real codes against the Lorentz force of `hx.field`."""

import runpy

import at
import numpy as np
import pytest
import xtrack
from cpymad.madx import Madx
from scipy.integrate import solve_ivp

import halbax as hx
from halbax.export._madx_keywords import MADX_KEYWORDS

LENGTH = 0.05
RING = {"r_i": 0.010, "r_o": 0.020, "R": 0.022, "M": 8}
MAGNETS = {
    "normal quadrupole": {"k": 3, "psi": -np.pi / 2},
    "skew quadrupole": {"k": 3, "psi": 0.0},
    "normal dipole": {"k": 2, "psi": -np.pi / 2},
    "skew dipole": {"k": 2, "psi": 0.0},
    "rolled sextupole": {"k": 4, "psi": 0.4},
}
START = np.array([[3e-3, 2e-3], [-1e-3, -3.5e-3]])  # the harmonics make 1e-4 of the kick here


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # TRACK leaves a checkpoint file behind


@pytest.fixture(params=MAGNETS)
def design(request):
    return hx.Design(**RING, **MAGNETS[request.param])


@pytest.fixture(params=[10.0, -10.0], ids=["protons", "electrons"])
def rigidity(request):
    return request.param


def bending(magnet, xy, rigidity):
    """(x'', y'') = (ẑ × B) / Bρ."""
    B = np.asarray(hx.field(magnet, xy))
    return np.cross([0, 0, 1], np.pad(B, [(0, 0), (0, 1)]))[:, :2] / rigidity


def assert_kicks(kicks, magnet, rigidity):
    expected = LENGTH * bending(magnet, START, rigidity)
    np.testing.assert_allclose(kicks, expected, rtol=0, atol=1e-7 * np.abs(expected).max())


def track_in_madx(text, name="halbach"):
    """The kicks by TRACK, and that of the first particle by TWISS."""
    with Madx(stdout=False) as madx:
        madx.input(text)
        # The orbit runs straight up to the thin lens; what comes after leaves its slope alone.
        madx.input(f"beam; cell: sequence, l=1; {name}, at=0.5; endsequence; use, sequence=cell;")
        twiss = madx.twiss(betx=1, bety=1, x=START[0, 0], y=START[0, 1])
        by_twiss = twiss.px[-1], twiss.py[-1]
        starts = "".join(f"start, x={x}, y={y};" for x, y in START)
        madx.input(f"track, onepass, onetable; {starts} run, turns=1; endtrack;")
        table = madx.table.trackone
        return np.column_stack([table.px, table.py])[-len(START) :], by_twiss


def track_in_xtrack(element):
    """The kernels come ready built with the package xsuite, so no C compiler is needed."""
    particles = xtrack.Particles(p0c=3e9, x=START[:, 0], y=START[:, 1])
    element.track(particles)
    return np.column_stack([particles.px, particles.py])


def test_madx_kicks_like_the_field(design, rigidity):
    kicks, by_twiss = track_in_madx(hx.export.madx(design, length=LENGTH, rigidity=rigidity))
    assert_kicks(kicks, design, rigidity)
    np.testing.assert_allclose(by_twiss, kicks[0], rtol=1e-9, atol=1e-15)


def test_xtrack_kicks_like_the_field(design, rigidity):
    element = hx.export.xsuite(design, length=LENGTH, rigidity=rigidity)
    assert_kicks(track_in_xtrack(element), design, rigidity)


def test_pyat_follows_the_path_through_the_field(design, rigidity):
    def slopes(_, state):
        xy, angles = state.reshape(2, -1, 2)
        return np.ravel([angles, bending(design, xy, rigidity)])

    path = solve_ivp(slopes, (0, LENGTH), np.ravel([START, 0 * START]), rtol=1e-11, atol=1e-15)
    xy, angles = path.y[:, -1].reshape(2, -1, 2)

    particles = np.zeros((6, len(START)), order="F")
    particles[[0, 2]] = START.T
    end = hx.export.at(design, length=LENGTH, rigidity=rigidity).track(particles)
    np.testing.assert_allclose(end[[1, 3]].T, angles, rtol=0, atol=1e-7 * np.abs(angles).max())
    np.testing.assert_allclose(end[[0, 2]].T, xy, rtol=0, atol=1e-10)


def test_a_ring_as_built_keeps_its_stray_dipole():
    blocks = hx.Blocks.from_design(hx.Design(**RING, k=3))
    errors = 0.02 * np.random.default_rng(0).standard_normal((8, 2))
    blocks = blocks.replace(remanence=blocks.remanence + errors)
    beam = {"length": LENGTH, "rigidity": 10.0}
    assert_kicks(track_in_madx(hx.export.madx(blocks, **beam))[0], blocks, 10.0)
    assert_kicks(track_in_xtrack(hx.export.xsuite(blocks, **beam)), blocks, 10.0)


@pytest.mark.parametrize(
    ("beam", "rigidity"),
    [
        ({"momentum": "2.99792458 GeV/c"}, 10.0),
        ({"momentum": "2997.92458 MeV", "charge": -1}, -10.0),
        ({"momentum": "5.99584916 GeV/c", "charge": 2}, 10.0),
        ({"rigidity": "-10 T·m"}, -10.0),
        ({"rigidity": "100 kG m"}, 10.0),
        ({"rigidity": np.array(10.0)}, 10.0),
    ],
)
def test_ways_to_give_the_beam(beam, rigidity):
    design = hx.Design(**RING, **MAGNETS["normal quadrupole"])
    element = hx.export.at(design, length="50 mm", **beam)
    assert element.Length == LENGTH
    assert element.PolynomB[1] == pytest.approx(0.384234 / 0.005 / rigidity, rel=2e-6)


def test_the_command_writes_what_the_codes_read(cli, scans, tmp_path):
    file = scans / "paper-dipole.toml"
    design = hx.load(file).design
    beam = "--length", "50 mm", "--momentum", "2.99792458 GeV/c", "--charge", "-1", "--name", "b.1"
    text = cli("export", file, "--to", "madx", *beam).out
    assert_kicks(track_in_madx(text, "b.1")[0], design, -10.0)

    for code in ("xsuite", "at"):
        outcome = cli("export", file, "--to", code, *beam, "--out", tmp_path / f"{code}_b.py")
        assert (outcome.status, outcome.out) == (0, "")
    assert_kicks(track_in_xtrack(runpy.run_path(tmp_path / "xsuite_b.py")["b_1"]), design, -10.0)
    element = runpy.run_path(tmp_path / "at_b.py")["b_1"]
    assert isinstance(element, at.Multipole)
    assert element.FamName == "b.1"
    expected = hx.export.at(design, length=LENGTH, rigidity=-10.0)
    np.testing.assert_allclose(element.PolynomA, expected.PolynomA, rtol=1e-14)


def test_no_word_of_madx_can_be_a_name():
    with Madx(stdout=False) as madx:
        assert set(madx.command) <= MADX_KEYWORDS


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"name": 'q; system, "ls"'}, "Start with a letter"),
        ({"name": "q\n"}, "Start with a letter"),
        ({"name": "Quadrupole"}, "word of MAD-X"),
        ({"name": "import"}, "keyword"),
        ({"length": 0}, "not positive"),
        ({"length": "50"}, "no unit"),
        ({"rigidity": 0}, "positive or a negative"),
        ({"rigidity": float("nan")}, "not finite"),
        ({"rigidity": None}, "either"),
        ({"momentum": "1 GeV/c"}, "not both"),
        ({"charge": -1}, "charge goes with momentum"),
        ({"rigidity": None, "momentum": 3.0}, "no unit"),
        ({"rigidity": None, "momentum": "-3 GeV/c"}, "charge = -1"),
        ({"rigidity": None, "momentum": "3 GeV/c", "charge": 0}, "charge = 0"),
        ({"orders": 1}, "no main field among the first 1 orders"),
        ({"orders": 22}, "no order above n = 20"),
    ],
)
def test_bad_arguments_are_refused(changes, message):
    with pytest.raises(hx.InputError, match=message):
        hx.export.madx(hx.Design(**RING, k=3), **{"length": LENGTH, "rigidity": 10.0} | changes)


def test_strengths_that_overflow_are_refused():
    with pytest.raises(hx.InputError, match="overflows"):
        hx.export.xsuite(hx.Design(**RING, k=3), length=LENGTH, rigidity=10.0, orders=128)


def test_what_an_element_cannot_hold_is_said():
    design = hx.Design(**RING, k=3)
    with pytest.warns(hx.HalbaxWarning, match="orders above n = 6 are left out"):
        assert len(hx.export.at(design, length=LENGTH, rigidity=10.0, orders=6).PolynomA) == 6
    with pytest.warns(hx.HalbaxWarning, match=r"K1 L\^2 is 0.77.* slices = 3 or more"):
        hx.export.madx(design, length=0.1, rigidity=1.0)
