"""Stacks and slices, tracked in the real codes against an integration through `hx.field`."""

import runpy
import warnings

import at
import numpy as np
import pytest
import xtrack
from cpymad.madx import Madx
from scipy.integrate import solve_ivp

import halbax as hx

RING = {"r_i": 0.006, "r_o": 0.0111, "length": 0.04, "M": 16, "k": 3, "Br": 1.07, "r_ref": 0.004}
# Out of order, as a user may list them.
DOUBLET = hx.Stack([{"z": 0.0275, "psi": np.pi / 2}, {"z": -0.0275, "psi": -np.pi / 2}], **RING)
RIGIDITY, LENGTH = 10.0, 0.14
# x, px, y, py. At 1 mm, the cubic terms of the fringes, which no multipole has, add 0.1 % to py.
START = np.array([2e-4, 0.0, -1e-4, 0.0])


@pytest.fixture(autouse=True)
def in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # TRACK leaves a checkpoint file behind


@pytest.fixture(scope="module")
def through_the_field():
    """The change of (x, px, y, py) under the whole Lorentz force."""

    def slopes(z, state):
        x, px, y, py = state
        direction = np.array([px, py, np.sqrt(1 - px**2 - py**2)])
        B = np.asarray(hx.field(DOUBLET, np.array([x, y, z])))
        step = direction / direction[2]
        bend = np.cross(step, B) / RIGIDITY
        return step[0], bend[0], step[1], bend[1]

    path = solve_ivp(slopes, (-LENGTH / 2, LENGTH / 2), START, "DOP853", rtol=1e-8, atol=1e-13)
    return path.y[:, -1] - START


def in_madx(**options):
    with Madx(stdout=False) as madx:
        madx.input(hx.export.madx(DOUBLET, **options))
        start = "x={}, px={}, y={}, py={}".format(*START)
        madx.input("beam; use, sequence=halbach;")
        madx.input(f"track, onepass, onetable; start, {start}; run, turns=1; endtrack;")
        return np.array([madx.table.trackone[name][-1] for name in ("x", "px", "y", "py")])


def in_xtrack(**options):
    particles = xtrack.Particles(p0c=3e9, **dict(zip(("x", "px", "y", "py"), START, strict=True)))
    hx.export.xsuite(DOUBLET, **options).track(particles)
    return np.concatenate([particles.x, particles.px, particles.y, particles.py])


def in_pyat(**options):
    lattice = at.Lattice(hx.export.at(DOUBLET, **options), energy=3e9, periodicity=1)
    return lattice.track(np.append(START, [0, 0]))[0][:4].ravel()


@pytest.mark.parametrize("code", [in_madx, in_xtrack, in_pyat])
def test_slices_follow_the_path_through_the_field(code, through_the_field):
    end = code(rigidity=RIGIDITY, length=LENGTH, slices=140)
    np.testing.assert_allclose(end - START, through_the_field, rtol=5e-4)


@pytest.mark.filterwarnings("ignore:.*thick-lens")
@pytest.mark.parametrize(("code", "share"), [(in_madx, 0.35), (in_xtrack, 0.35), (in_pyat, 0.05)])
def test_one_element_a_ring_focuses_in_both_planes(code, share, through_the_field):
    """The net kick is of second order. Thin lenses overstate it by 1 / (1 − L/3d) = 1.32.

    That kick makes a twentieth of the change of place.
    """
    end = code(rigidity=RIGIDITY, length=LENGTH) - START
    np.testing.assert_allclose(end[::2], through_the_field[::2], rtol=share / 20)
    np.testing.assert_allclose(end[1::2], through_the_field[1::2], rtol=share)


def test_thin_lenses_say_how_far_they_miss_a_doublet():
    with pytest.warns(hx.HalbaxWarning, match="by about 24 %. Give slices = 20 or more"):
        hx.export.madx(DOUBLET, rigidity=RIGIDITY)
    with warnings.catch_warnings(action="error"):
        hx.export.madx(DOUBLET, rigidity=RIGIDITY, slices=20)


def test_each_ring_stands_at_its_place_with_its_own_strength(cli, tmp_path):
    hx.save(DOUBLET, tmp_path / "doublet.toml")
    beam = "--rigidity", "10", "--name", "pmq"
    assert cli("export", "doublet.toml", "--to", "at", *beam, "--out", "pmq.py").status == 0
    first, gap, second = runpy.run_path(tmp_path / "pmq.py")["pmq"]
    assert [x.Length for x in (first, gap, second)] == pytest.approx([0.04, 0.015, 0.04])
    alone = float(hx.metrics(hx.Design(**RING | {"length": None}), ["strength"])["strength"])
    gradients = [10 * x.PolynomB[1] for x in (first, second)]
    assert gradients == pytest.approx([alone, -alone], rel=1e-9)
    assert 0.04 * gradients[0] == pytest.approx(6.14, abs=0.005)


def test_slices_follow_the_profile_and_add_up_to_the_whole():
    ring = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, psi=0.4, length=0.02, z=0.005)
    slices = hx.export.at(ring, rigidity=1.0, slices=80)
    assert sum(x.Length for x in slices) == pytest.approx(0.08)
    dipoles = np.array([x.PolynomB[0] + 1j * x.PolynomA[0] for x in slices])
    whole = hx.export.at(ring, rigidity=1.0)
    for m in (0, 8):
        integral = sum(x.Length * x.PolynomA[m] for x in slices)
        assert integral == pytest.approx(whole.Length * whole.PolynomA[m], rel=1e-9)
    t, weights = np.polynomial.legendre.leggauss(4)
    z = -0.035 + 0.001 * (np.arange(80)[:, None] + (t + 1) / 2)
    B = np.asarray(hx.field(ring, np.stack([0 * z, 0 * z, z], axis=-1)))
    np.testing.assert_allclose(dipoles[1:-1], (B[1:-1] @ [1j, 1, 0]) @ weights / 2, atol=1e-7)


@pytest.mark.slow
def test_the_slices_of_a_ring_in_a_can_hold_its_field_and_its_integral():
    can = {"R": 0.023, "thickness": 0.001, "mu_shield": 1000, "shield_length": 0.036}
    ring = hx.Design(r_i=0.01, r_o=0.02, M=8, k=2, length=0.02, aperture=0.008, **can)
    slices = hx.export.at(ring, rigidity=1.0, slices=160)
    Bx = np.array([x.PolynomA[0] for x in slices])
    assert 0.0005 * Bx.sum() == pytest.approx(float(hx.multipoles(ring).skew[0]), rel=1e-9)
    z = 0.0005 * (np.arange(160) - 79.5)
    on_axis = np.asarray(hx.field(ring, z[:, None] * [0, 0, 1]))[:, 0]
    np.testing.assert_allclose(Bx[1:-1], on_axis[1:-1], atol=1e-3)
    with pytest.raises(hx.InputError, match="no beam can pass"):
        hx.export.at(ring.replace(aperture=0.0), rigidity=1.0, slices=9)


def test_an_endless_magnet_is_cut_into_equal_slices():
    design = hx.Design(r_i=0.01, r_o=0.02, M=8, k=3, psi=-np.pi / 2)
    line = hx.export.xsuite(design, length=0.1, rigidity=10.0, slices=4)
    assert line.get_length() == pytest.approx(0.1)
    strengths = [x.knl[1] for x in line.elements if isinstance(x, xtrack.Multipole)]
    assert strengths == pytest.approx([0.025 * 0.384234 / 0.005 / 10] * 4, rel=2e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slices": 1}, "main order cancels"),
        ({"slices": 0}, "from 1 to 1,000"),
        ({"slices": 2.5}, "whole number"),
        ({"length": 0.05}, "blocks span 95 mm"),
        ({"slices": 9, "orders": 1}, "no main field"),
        ({"slices": 9, "orders": 30}, "no order above n = 24"),
    ],
)
def test_bad_lines_are_refused(options, message):
    with pytest.raises(hx.InputError, match=message):
        hx.export.at(DOUBLET, rigidity=RIGIDITY, **options)
