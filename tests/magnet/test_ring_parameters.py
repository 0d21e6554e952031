"""Both permeabilities, the grades, the four radii, length and phi0, as values of a `Design`."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.assumptions import assumptions
from halbax._magnet.materials import GRADES
from halbax._magnet.prisms import prisms_of
from halbax._magnet.ring_values import overlap
from halbax._magnet.values import row_of, unturned

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2}
RADII = {"r_i": 0.01, "r_o": 0.02, "side": 0.01, "r_c": 0.015}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, (None, None, "rigid")),
        ({"mu_magnet": 1.05}, (1.05, 1.05, "permeable")),
        ({"mu_magnet": 1.05, "mu_transverse": 1.05}, (1.05, 1.05, "anisotropic")),
        ({"mu_magnet": 1, "mu_transverse": 1.2}, (1, 1.2, "anisotropic")),
        ({"grade": "N42"}, (1.05, 1.17, "anisotropic")),
        ({"grade": "N42", "mu_magnet": 1}, (1, 1.17, "anisotropic")),
        ({"grade": "N42", "mu_magnet": "Rigid"}, (None, None, "rigid")),
        ({"grade": "ferrite", "mu_transverse": 1.1}, (1.07, 1.1, "anisotropic")),
    ],
)
def test_every_way_in_keeps_the_permeabilities(given, expected, study_file):
    design, study = hx.Design(**RING, **given), hx.Study(**RING, **given)
    saved = hx.load(study_file(study.to_toml())).design
    for magnet in (design, hx.Design(**design.to_dict()), saved, hx.Blocks.from_design(design)):
        assert (magnet.mu_magnet, magnet.mu_transverse, magnet.model.magnets) == expected
        assert magnet.replace(mu_magnet="rigid").model == ("rigid", "none")


def test_a_design_without_the_new_parameters_has_the_released_keys():
    released = ["shape", "r_i", "r_o", "R", "M", "k", "Br", "psi", "fill", "mu_magnet", "r_ref"]
    assert list(hx.Design(**RING, mu_magnet=1.05).to_dict()) == released


def test_grades():
    middles = {"N35": 1.195, "N42SH": 1.30, "N55": 1.50, "N56": 1.48, "SmCo5": 0.85}
    assert {name: GRADES[name].Br for name in middles} == middles
    ferrite = hx.Design(**RING, grade="Ferrite")
    assert (ferrite.Br, ferrite.Hcj, ferrite.magnet_density) == (0.35, None, None)
    assert hx.Design(**RING, grade="n42 sh", shape="TRAPEZOID") == hx.Design(**RING, grade="N42SH")
    assert hx.Study(**RING, shape=["Rotated-Cube", "rotated_cube"]).plan.varying == ()


@pytest.mark.parametrize("first", range(4))
@pytest.mark.parametrize("step", [1, 2])
def test_any_two_radii_fix_the_ring(first, step):
    names = list(RADII)[first], list(RADII)[(first + step) % 4]
    design = hx.Design(**{name: RADII[name] for name in names}, M=8, k=2)
    assert {name: getattr(design, name) for name in RADII} == pytest.approx(RADII, rel=1e-15)
    assert hx.Design(**design.to_dict()) == design == hx.Study(design).design
    assert row_of(design).keys() >= {"r_i", "r_o", *names}


@pytest.mark.parametrize(
    ("start", "changes", "r_i_and_r_o"),
    [
        (("r_i", "r_o"), {"r_c": 0.025}, (0.02, 0.03)),
        (("r_i", "r_o"), {"side": 0.005}, (0.01, 0.015)),
        (("r_i", "r_o"), {"side": 0.005, "r_i": None}, (0.015, 0.02)),
        (("r_i", "r_o"), {"side": 0.002, "r_c": 0.011}, (0.01, 0.012)),
        (("side", "r_c"), {"side": 0.002}, (0.014, 0.016)),
        (("side", "r_c"), {"r_o": 0.03}, (0.02, 0.03)),
    ],
)
def test_replacing_a_radius(start, changes, r_i_and_r_o):
    design = hx.Design(**{name: RADII[name] for name in start}, M=8, k=2)
    by_study = hx.Study(design).replace(**changes).design
    for found in (design.replace(**changes), hx.Study(design, **changes).design, by_study):
        assert (found.r_i, found.r_o) == pytest.approx(r_i_and_r_o)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"side": 0.01}, "r_i, r_o and side are all given"),
        ({"r_i": None, "side": 0.03}, "r_i = -10 mm, so there is no bore"),
        ({"r_i": None, "side": 0.02}, "no bore"),
        ({"r_o": None}, "r_o is missing"),
        ({"length": 0}, "length = 0 mm is not allowed"),
        ({"length": "-1 mm"}, "Leave it out for an endless magnet"),
        ({"z": 0.01}, "z needs length"),
        ({"mu_magnet": 1.05, "mu_transverse": 0}, "mu_transverse = 0 is not allowed"),
        ({"mu_transverse": 1.17}, "needs mu_magnet or grade"),
        ({"grade": "ferrite", "temperature": 60}, "no slope"),
        ({"grade": "N43SH"}, "Did you mean 'N42SH'"),
        ({"k": "quadrupole"}, "Write k = 3"),
        ({"k": 1}, "2 for a dipole"),
        ({"d_i": 0.02}, "half the inner diameter"),
        ({"mirror": True}, r"\[\[ring\]\]"),
    ],
)
def test_refusals_say_what_to_write(changes, message):
    for build in (hx.Design, lambda **values: hx.Study(**values).design):
        with pytest.raises(hx.InputError, match=message):
            build(**RING | changes)


@pytest.mark.parametrize("shape", ["trapezoid", "cube", "arc", "rotated_cube"])
def test_phi0_moves_the_blocks_and_keeps_the_law_of_the_easy_axis(shape):
    design = hx.Design(shape=shape, r_c=0.03, side=0.01, M=7, k=3, psi=0.2, phi0=0.5)
    found, upright = prisms_of(design), prisms_of(unturned(design))
    azimuth = 0.5 + 2 * np.pi * np.arange(7) / 7
    centres = found.corners.mean(axis=-1)
    np.testing.assert_allclose(centres / abs(centres), np.exp(1j * azimuth))
    np.testing.assert_allclose(found.remanence, np.exp(1j * (0.2 + 3 * azimuth)))
    np.testing.assert_allclose(found.corners, upright.corners * np.exp(0.5j))
    np.testing.assert_allclose(found.remanence, upright.remanence * np.exp(0.5j))


@pytest.mark.parametrize("shape", ["trapezoid", "cube", "rotated_cube"])
def test_laid_out_corners_agree_with_the_closed_forms(shape):
    rng = np.random.default_rng(0)
    columns = {"M": rng.integers(3, 20, 60), "k": rng.integers(2, 6, 60)}
    columns |= {"r_i": np.ones(60), "side": rng.uniform(0.05, 1, 60)}
    columns |= {"psi": rng.uniform(-3, 3, 60), "phi0": rng.uniform(-3, 3, 60)}
    many = hx.Design.unchecked({"shape": shape} | {n: x * 1.0 for n, x in columns.items()})

    def extent(design):
        return design.bore_radius, design.corner_radius, overlap(design) > 0

    laid_out = [extent(jax.tree.map(lambda x, i=i: float(x[i]), many)) for i in range(60)]
    closed = np.broadcast_arrays(*jax.jit(extent)(many))
    np.testing.assert_allclose(np.transpose(laid_out), closed, rtol=1e-12)


def test_building_and_checking_one_magnet_compiles_nothing(caplog):
    with jax.log_compiles():
        ring = {"shape": "rotated_cube", "r_c": 0.03, "side": 0.01, "M": 11, "k": 2, "R": 0.04}
        hx.Design(**ring, r_stray=0.05, grade="N42").to_dict()
        stack = hx.Stack([{}, {"z": 0.01, "mirror": True}], **ring, length=0.01)
        hx.Study(hx.Blocks.from_design(stack)).design.to_dict()
        assert "Compiling" not in caplog.text
        jax.jit(lambda x: x + 1)(1.0)
        assert "Compiling" in caplog.text


def test_a_ragged_list_is_refused():
    with pytest.raises(hx.InputError, match="not a plain real number"):
        hx.Design(**RING, Br=[[1], [1, 2]])


def test_assumptions():
    endless = hx.Design(**RING, R=0.03)
    assert "endless magnet" in assumptions(endless)[0]
    assert "`length`" in assumptions(endless)[0]
    assert "endless shield tube" in assumptions(endless.replace(length=0.02))[0]
    assert "endless" not in assumptions(endless.replace(length=0.02, R=None))[0]
    tube = endless.replace(length=0.02, overhang=0.01, thickness=1e-3, bh_curve=[(0, 0), (1e3, 1)])
    assert "open ends" in assumptions(tube)[0]
    assert "in a can" in assumptions(tube.replace(aperture=0))[0]
    assert "your `bh_curve`, with no hysteresis" in assumptions(tube)[1]
    assert "off by a unit" in assumptions(endless.replace(length=0.02, grade="N42"))[1]
    assert endless.replace(length=0.02, z=0.01).replace(length=None) == endless
