"""Materials as numbers, and the temperature of a given remanence."""

import jax
import numpy as np
import pytest

import halbax as hx
from halbax._magnet.figures import NOT_OF_THE_FIELD, resolved, with_material_figures
from halbax._magnet.materials import GRADES, OF_A_GRADE
from halbax._magnet.values import materials_of, with_values
from halbax._metrics.cautions import cautions

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2}
WALL = {"R": 0.03, "thickness": 0.002}


def ring(**values):
    return hx.Design(**RING | values)


def stack(**values):
    rings = [{}, {"z": 0.02, "mirror": True, "grade": "SmCo5"}, {"z": 0.04, "Br": 1.2}]
    return hx.Stack(rings=rings, length=0.01, **RING | values)


def blocks(**values):
    return hx.Blocks.from_design(ring()).replace(**values)


def figures(magnet):
    parts = [[getattr(part, name) for name in OF_A_GRADE] for part in materials_of(magnet)]
    return [parts, magnet.mu_shield, magnet.shield_density, magnet.model]


@pytest.mark.filterwarnings("ignore:These blocks keep")
@pytest.mark.parametrize("build", [ring, stack, blocks])
@pytest.mark.parametrize("convert", [with_material_figures, resolved])
def test_all_grades_and_steels_share_one_tree_and_keep_their_figures(build, convert):
    magnets = [
        build(grade="N42", shield_material="steel", **WALL),
        build(grade="N52SH", temperature=60, shield_material="mu-metal", **WALL),
        build(grade="Sm2Co17", temperature=-20, shield_material="steel", mu_shield=500, **WALL),
        build(grade="N42", shield_material="mu-metal", mu_shield=2e4, **WALL),
    ]
    steel, mu_metal, linear, other = (jax.tree.structure(convert(magnet)) for magnet in magnets)
    assert steel == mu_metal != linear == other  # a wall that saturates is another program
    for magnet in magnets:
        np.testing.assert_equal(figures(convert(magnet)), figures(magnet))


def test_a_grade_as_numbers_follows_the_temperature():
    warm = with_values(with_material_figures(stack(grade="N42")), temperature=70.0)
    assert figures(warm) == figures(stack(grade="N42", temperature=70))


def test_every_way_of_stating_a_ring_resolves_to_one_tree():
    other = {"r_c": 0.015, "side": 0.01, "M": 8, "k": 2, "psi": 1.0, "sigma_Br": 0.01}
    magnets = [ring(grade="ferrite"), hx.Design(**other, mu_magnet=1.05, mu_transverse=1.1)]
    assert len({jax.tree.structure(resolved(m, NOT_OF_THE_FIELD)) for m in magnets}) == 1


@pytest.mark.parametrize(
    ("values", "Br"),
    [
        ({"grade": "Sm2Co17", "Br": 1.1}, 1.1),
        ({"grade": "Sm2Co17", "Br": 1.1, "Br_temperature": 20}, 1.1 * 0.994),
        ({"grade": "N42", "Br": 1.3 * 0.9945, "Br_temperature": 25}, 1.3 * 0.978),
        ({"grade": "N42", "Br_slope": "-0.2 %/K"}, 1.3 * 0.96),
        ({"grade": "ferrite", "Br_slope": "-0.2 %/°C"}, 0.35 * 0.96),
        ({"Br": 1.2, "Br_slope": -1e-3}, 1.2 * 0.98),
        ({"Br": 1.2, "Br_slope": -1e-3, "Br_temperature": "313.15 K"}, 1.2),
    ],
)
def test_the_remanence_at_40_degrees(values, Br, tmp_path):
    design = ring(temperature=40, **values)
    stacked = hx.Stack(rings=[RING], temperature=40, **values)
    for magnet in (design, stacked, hx.Blocks.from_design(design)):
        assert len(cautions(magnet, {})) == len(cautions(design, {}))
        hx.save(magnet, tmp_path / "study.toml", overwrite=True)
        again = type(magnet)(**magnet.to_dict()), hx.load(tmp_path / "study.toml").design
        for same in (magnet, resolved(magnet), *again):
            np.testing.assert_allclose(same.Br, Br, rtol=1e-14)


def test_measured_blocks_are_scaled_once():
    cold = blocks()
    warm = cold.replace(Br_slope=-1e-3, temperature=70)
    for same in (warm, warm.replace(easy_axis=warm.easy_axis), hx.Blocks(**warm.to_dict())):
        np.testing.assert_allclose(same.remanence, 0.95 * np.asarray(cold.remanence), atol=1e-15)


def test_a_shared_temperature_of_measurement_applies_to_rings_with_a_given_remanence():
    magnet = stack(grade="N42", temperature=30, Br_temperature=20)
    assert magnet.Br == pytest.approx((1.3 * 0.989, 0.85 * 0.9957, 1.2 * 0.989), rel=1e-14)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"grade": "N42", "Br_temperature": 25}, "no Br is given"),
        ({"Br": 1.2, "Br_temperature": 25}, "needs grade or Br_slope"),
        ({"grade": "ferrite", "Br": 0.4, "Br_temperature": 25}, "Give Br_slope"),
        ({"Br": 1.2, "Br_slope": "-0.5 %/K", "Br_temperature": 220}, "no remanence"),
        ({"Br_slope": -0.12}, '"-0.12 %/K"'),
    ],
)
def test_a_scaling_that_cannot_be_done_is_refused(values, message):
    with pytest.raises(hx.InputError, match=message):
        ring(**values)


def test_the_catalogues_recoil_and_ratings():
    assert GRADES["SmCo5"].mu_magnet == GRADES["Sm2Co17"].mu_magnet == 1.05
    ratings = [GRADES[name].max_temperature for name in ("N48", "N50", "N56", "N50M")]
    assert ratings == [80, 70, 70, 100]


@pytest.mark.parametrize("material", [{"mu_magnet": "rigid"}, {}])
def test_a_scan_over_the_temperatures_and_the_slope(material):
    axes = {"temperature": [20, 60], "Br_temperature": [20, 25], "Br_slope": [-1e-3, -2e-3]}
    study = hx.Study(ring(grade="N42", Br=1.2, **material), maximize="main_field").replace(**axes)
    rows = hx.scan(study, top=8).best
    fields = [
        row["main_field"]
        * (1 + row["Br_slope"] * (row["Br_temperature"] - 20))
        / (1 + row["Br_slope"] * (row["temperature"] - 20))
        for row in rows
    ]
    assert [row["Br"] for row in rows] == [1.2] * 8
    np.testing.assert_allclose(fields, fields[0], rtol=1e-12)
    assert len({row["main_field"] for row in rows}) == 7  # two designs are not scaled


def test_a_table_of_blocks_follows_the_temperature(tmp_path):
    (tmp_path / "blocks.csv").write_text(hx.export.csv(ring(Br=1.2)))
    (tmp_path / "study.toml").write_text(
        '[design]\nblocks = "blocks.csv"\ngrade = "N42"\n'
        'Br_temperature = "20 degC"\ntemperature = "70 degC"\n'
    )
    warm = hx.load(tmp_path / "study.toml").design
    np.testing.assert_allclose(warm.Br, 1.2 * 0.945, rtol=1e-12)
    assert ",1.134," in hx.export.csv(warm)
