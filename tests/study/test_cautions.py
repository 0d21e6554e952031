"""Studies that are accepted, but would mislead without a warning."""

import copy
import itertools
import pickle

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.plausible import USUAL
from halbax._magnet.prisms import prisms_of
from halbax._metrics import bought_cubes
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


@pytest.mark.filterwarnings("ignore:.*endless-cubes")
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


def codes(magnet, **values):
    return [caution.code for caution in cautions(magnet, values)]


def test_the_warning_the_table_and_the_json_give_one_record(cli, study_file):
    with pytest.warns(hx.HalbaxWarning) as caught:
        values = hx.metrics(design := hx.Design(**RING, Br=1300))
    (caution,), (warning,) = values.warnings, [x.message for x in caught]
    assert caution.code == warning.code == "implausible"
    assert str(warning) == f"{caution} [implausible]"
    assert str(warning) in str(values)
    assert "[implausible]" in values._repr_html_()
    for twin in (pickle.loads(pickle.dumps(caution)), copy.deepcopy(caution)):
        assert (twin, twin.code) == (str(caution), "implausible")

    file = study_file(hx.Study(design).to_toml())
    for verb in ("show", "scan"):
        printed, as_json = cli(verb, file), cli(verb, file, "--json").json
        assert str(warning) in printed.out
        assert as_json["warnings"] == [caution]
        assert as_json["cautions"] == [{"code": "implausible", "message": caution}]


@pytest.mark.parametrize(
    ("changes", "is_doubted"),
    [
        ({"Br": 1.1, "temperature": 40}, True),
        ({"Br": 1.1, "temperature": np.array([20.0, 60.0])}, True),
        ({"Br": 1.1, "temperature": 40, "Br_temperature": 22}, False),
        ({"Br": 1.1, "temperature": 40, "Br_slope": -3e-4}, False),
        ({"Br": 1.1, "temperature": 20}, False),
        ({"temperature": 40}, False),
    ],
)
def test_a_temperature_that_leaves_a_given_remanence_alone(changes, is_doubted):
    design = hx.Design(**RING, grade="Sm2Co17", mu_magnet="rigid", **changes)
    forms = [design, hx.Design(**design.to_dict())]
    if not np.ndim(changes["temperature"]):
        forms += [hx.Stack([{}], **design.given), hx.Blocks.from_design(design)]
    for magnet in forms:
        found = cautions(magnet, {})
        assert [x.code for x in found] == ["remanence-not-scaled"] * is_doubted
        assert all("Br_temperature" in x and "Br_slope" in x for x in found)


CUBES = {"shape": "rotated_cube", "side": 0.01, "r_c": 0.034, "M": 12, "k": 2, "Br": 1.3}


@pytest.mark.parametrize(
    ("rings", "gap"),
    [
        ([{"z": 0.4}], "395 mm"),
        ([{"z": -0.02}, {"z": -0.04}], "15 mm"),
        ([{"z": 0.4, "mirror": True}], "395 mm"),
        ([{"z": 0.02, "mirror": True}], None),
        ([{"z": -0.02}, {"z": 0.03}], None),
        ([{"z": 0.004}, {"z": 0.4}], None),
    ],
)
def test_figures_for_a_plane_with_no_block(rings, gap):
    stack = hx.Stack(rings, **CUBES, length=0.01)
    for magnet in (stack, hx.Blocks.from_design(stack)):
        found = cautions(magnet, {"main_field": 1e-8})
        assert [x.code for x in found] == ["no-block-at-centre"] * bool(gap)
        assert all("z = 0" in x and gap in x for x in found)
        assert codes(magnet, integrated_strength=1e-3) == []


def test_bought_cubes_with_no_length_are_told_the_field_of_one_ring():
    design = hx.Design(**CUBES)
    for magnet in (design, hx.Stack([CUBES]), hx.Blocks.from_design(design)):
        (caution,) = cautions(magnet, {})
        assert caution.code == "endless-cubes"
        assert "about 0.047 T" in caution
    assert codes(design.replace(r_c=np.array([0.034, 0.04]))) == ["endless-cubes"]
    assert codes(design.replace(length=0.01)) == codes(design.replace(shape="cube")) == []


@pytest.mark.parametrize("k", [2, 3, 5])
def test_the_field_of_one_ring_against_magpylib(k):
    design = hx.Design(**CUBES | {"k": k, "length": 0.01, "psi": 0.3})
    # Next to the axis, the main order of the field on a circle has its paraxial value.
    radius, angles = 2e-5 * 4**k / 16, np.arange(32) * np.pi / 16
    points = radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=-1)
    Bx, By, _ = hx.export.magpylib(design).getB(points).T
    expected = abs(np.fft.fft(Bx - 1j * By)[k - 2]) / 32
    found = bought_cubes.central_field(prisms_of(design), k - 1, radius)
    # The next term is of the relative size (radius / r_c)², times a factor of order k.
    assert found == pytest.approx(expected, rel=k * (radius / 0.034) ** 2)


def test_a_few_shims_get_advice_that_fits_them(cli, study_file):
    study_file("x_mm,y_mm,easy_axis_deg\n40,0,0\n0,40,90\n-40,0,45\n", "tray.csv")
    text = '[design]\nblocks = "tray.csv"\nside = "3 mm"\nBr = "1.3 T"\nr_ref = "30 mm"\n'
    found = {
        x["code"]: x["message"] for x in cli("show", study_file(text), "--json").json["cautions"]
    }
    assert "If these blocks are shims" in found["weak-main-order"]
    assert "leave it out" not in found["weak-main-order"]


def test_a_nan_is_never_left_unexplained():
    design = hx.Design(**RING, length=0.02)
    (caution,) = cautions(design, {"main_field": np.nan, "total_error": np.array([1, np.nan])})
    assert caution.code == "not-a-number"
    assert "main_field, total_error" in caution
    assert codes(design, inhomogeneity=np.nan) == ["not-a-dipole"]
