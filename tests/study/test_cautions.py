"""Studies that are accepted, but would mislead without a warning."""

import itertools

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.plausible import USUAL
from halbax._metrics.cautions import RIGID_LEAKAGE, cautions
from halbax._study.cautions import study_cautions
from halbax._study.vanishing import why_zero

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 3, "R": 0.022}
WALL = {"thickness": 0.001, "shield_material": "steel"}


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"Br": 1300}, '"1300 mT"'),
        ({"Br": 13.2}, '"13.2 kG"'),
        ({"Br": "1.3 mT"}, '"1.3 T"'),
        ({"sigma_Br": 1}, '"1 %"'),
        ({"sigma_angle": 1}, '"1 deg"'),
        ({"sigma_position": 0.05}, '"0.05 mm"'),
        ({"psi": 90}, '"90 deg"'),
        ({"R": 22}, '"22 mm"'),
        ({"length": 20}, '"20 mm"'),
        ({"Hcj": 955}, '"955 kA/m"'),
        ({"magnet_density": 7.5}, '"7.5 g/cm3"'),
        ({"mu_magnet": 1.32e-6}, "Did you mean 1.05?"),
        ({"grade": "N52EH"}, "seldom or never made"),
        ({"grade": "N48H", "temperature": "77 K"}, "below -40 degC"),
        ({"grade": "N42", "mu_transverse": 1.5}, "outside the tested range"),
        ({"grade": "N42", "mu_magnet": 1}, 'write mu_magnet = "rigid"'),
        ({"mu_magnet": "rigid", "mu_transverse": 1.17}, "mu_transverse is not used"),
    ],
)
def test_a_slip_is_named_once(changes, words):
    design = hx.Design(**RING | changes)
    (caution,) = study_cautions(hx.Study(**RING | changes), cautions(design, {}))
    assert words in caution
    assert cautions(design, {}) == [caution]


@pytest.mark.parametrize(("limit", "outward"), [(0.05, -1), (1.7, 1)])
def test_rounding_at_a_plausible_limit_is_no_slip(limit, outward):
    assert cautions(hx.Design(**RING, Br=limit * (1 + outward * 1e-15)), {}) == []
    (caution,) = cautions(hx.Design(**RING, Br=limit * (1 + outward * 1e-3)), {})
    assert f"the plausible {limit} T" in caution


def test_slips_are_found_in_ranges_rings_and_blocks():
    assert USUAL.keys() == PARAMETERS.keys()
    study = hx.Study(**RING, Br=hx.Range(1200, 1400, 3))
    (caution,) = study_cautions(study, cautions(hx.Design(**RING, Br=1300), {}))
    assert '"1400 mT"' in caution
    stack = hx.Stack([{}, {"z": 0.02, "phi0": 10}, {"z": 0.04, "phi0": 20}], **RING, length=0.01)
    (caution,) = cautions(stack, {})
    assert caution.startswith("ring2.phi0")
    blocks = hx.Blocks.from_design(hx.Design(**RING))
    (caution,) = cautions(blocks.replace(remanence=1300 * np.asarray(blocks.remanence)), {})
    assert '"1300 mT"' in caution


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"require": "demagnetised_share <= 5"}, '"5 %"'),
        ({"require": "main_field >= 500"}, '"500 mT"'),
        ({"require": "strength >= 1e5"}, "plausible 600 T/m"),
        ({"require": "outer_radius <= 30 m"}, '"30 mm"'),
        ({"require": "R <= 30 m"}, '"30 mm"'),
        ({"require": "total_error <= 1e-4"}, "100 ppm"),
        ({"minimize": {"total_error": 1, "magnet_area": 20}}, '"20 mm2"'),
        ({"trim": {"angle": 3}}, '"3 deg"'),
        ({"require": "-1 <= b6 <= 1"}, 'Use harmonic6, or give psi = "-90 deg"'),
        ({"minimize": "a6", "psi": "-90 deg", "M": [8, 12]}, "purely normal"),
        ({"minimize": "harmonic5"}, "lowest errors that appear are harmonic6 and harmonic10"),
        ({"minimize": "image_error", "R": None}, "there is no shield"),
        ({"require": "stray_field <= 1 G"}, "an ideal shield lets nothing through"),
        ({"shape": "continuous", "grade": None, "R": [0.03, 0.04]}, "one order only"),
    ],
)
def test_a_goal_that_is_not_what_was_meant(keys, words):
    (caution,) = study_cautions(hx.Study(**RING | {"grade": "N42"} | keys))
    assert words in caution


@pytest.mark.parametrize(
    "keys",
    [
        {"require": "b6 <= 1", "psi": "-90 deg"},
        {"require": "b6 <= 1", "psi": hx.Range(0, np.pi)},
        {"require": "b6 <= 1", "phi0": 0.1},
        {"require": "harmonic6 <= 1", "M": [8, 12]},
        {"require": "a3 <= 1", "k": 2, "grade": "N42"},
        {"require": ["stray_field <= 1 G", "demagnetised_share <= 0"], "grade": "N42", **WALL},
        {"shape": "continuous"},
        WALL,
    ],
)
def test_sound_studies_get_no_caution(keys):
    assert study_cautions(hx.Study(**RING | keys)) == []


def test_errors_of_assembly_bring_in_every_order():
    study = hx.Study(**RING, require=["a3 <= 1", "stray_field <= 1 G"])
    assert [len(study_cautions(study, as_built=x)) for x in (False, True)] == [2, 1]


def test_python_warns_once():
    with pytest.warns(hx.HalbaxWarning) as caught:
        hx.multipoles(hx.Design(**RING, Br=1300))
    assert ["1300 mT" in str(warning.message) for warning in caught] == [True]


def test_the_shipped_studies_get_none(scans):
    found = {path.name: study_cautions(hx.load(path)) for path in scans.glob("*.toml")}
    assert found
    assert {name: messages for name, messages in found.items() if messages} == {}


@pytest.mark.parametrize(
    "model",
    [
        {"R": None},
        {},
        {"shape": "rotated_cube"},
        pytest.param({"grade": "N42"}, marks=pytest.mark.slow),
    ],
    ids=["bare", "shielded", "rotated", "anisotropic"],
)
def test_a_harmonic_is_called_zero_just_where_the_physics_gives_zero(model):
    ring = {"r_i": 0.01, "r_o": 0.014, "R": 0.016, "r_ref": 0.008} | model
    for M, k, psi in itertools.product([7, 8], [2, 3], [0, -np.pi / 2, 0.3]):
        design = hx.Design(**ring, M=M, k=k, psi=psi)
        poles, variants = jax.device_get(hx.multipoles(design)), hx.Study(design).plan.variants
        for part, n in itertools.product("ba", range(1, 12)):
            size = abs(np.asarray(getattr(poles, part))[n - 1])
            # The anisotropic solve drops the weakest harmonics of the tilt, so only one way holds.
            if why_zero(f"{part}{n}", variants):
                assert size < 1e-9, (M, k, psi, part, n)
            else:
                assert size > 1e-6 * np.hypot(poles.a, poles.b)[n - 1] or "grade" in model, (
                    M,
                    k,
                    psi,
                    part,
                    n,
                )


def test_rigid_magnets_that_decide_a_shield():
    for keys in (
        {"minimize": "shield_mass", **WALL},
        {"require": "wall_flux <= 0.6 T", **WALL},
        {"require": "stray_field <= 1 G", "R": None},
    ):
        assert study_cautions(hx.Study(**RING | keys)) == [RIGID_LEAKAGE]
    walled, bare = hx.Design(**RING, **WALL), hx.Design(**RING | {"R": None})
    assert cautions(walled, {"wall_flux": 0.1}) == [RIGID_LEAKAGE]
    assert cautions(bare, {"stray_field": 0.1}, asked=["stray_field"]) == [RIGID_LEAKAGE]
    assert cautions(walled.replace(mu_magnet=1.05), {"wall_flux": 0.1}) == []
