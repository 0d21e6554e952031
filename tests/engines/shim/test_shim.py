"""`shim` on hidden magnets, which magpylib maps and judges."""

import itertools

import numpy as np
import pytest

import halbax as hx
from halbax._engines.shim.beam import beam_search
from tests.engines.shim.hidden import (
    R_REF,
    RINGS,
    SIDE,
    TRAYS,
    Benchtop,
    cubes_of,
    field_of_cubes,
    spiral,
)

ERRORS = {"sigma_Br": 0.01, "sigma_angle": "1 deg"}
CUBES = {"shape": "rotated_cube", "side": SIDE, "length": SIDE, "k": 2, "M": 8, "r_ref": R_REF}
DRAWING = CUBES | {"rings": [{"r_c": r, "z": z, "mirror": True} for r, z in RINGS], "Br": 1.35}
FEW = [TRAYS[1] | {"M": 6}]

pytestmark = pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")


def study(trays=TRAYS, **changes):
    return hx.Study(r_ref=R_REF, psi=0, trays=[tray | changes for tray in trays])


def codes(result):
    return {caution.code for caution in result.warnings}


@pytest.fixture(scope="module")
def table():
    return Benchtop().map()


def test_a_wide_beam_finds_the_least_cost():
    random = np.random.default_rng(0)
    target, responses = 3 * random.normal(size=7), random.normal(size=(5, 2, 7))
    options = np.tile([0, 1, 1j, -1, -1j], (5, 1))
    options[2, 3:] = np.nan
    centres, ridges = 0.3 * options[:, 1], random.uniform(0.1, 1, 5)
    every = np.array(list(itertools.product(range(5), repeat=5)))
    m = options[np.arange(5), every]
    rest = target + m.real @ responses[:, 0] + m.imag @ responses[:, 1]
    costs = (rest**2).sum(axis=1) + abs(m - centres) ** 2 @ ridges
    found = beam_search(target, responses, options, centres, ridges, 1000)
    np.testing.assert_array_equal(found[:20], every[costs.argsort()[:20]])


@pytest.mark.parametrize("seed", [0, *(pytest.param(x, marks=pytest.mark.slow) for x in (1, 2, 3))])
def test_a_hidden_magnet_gets_below_130_ppm(seed):
    hidden = Benchtop(seed)
    result = hx.shim(study(), hidden.map())
    assert result.before == pytest.approx(hidden.inhomogeneity(), rel=0.01)
    assert result.noise == pytest.approx(2e-6, rel=0.3)
    real = hidden.fit(result).inhomogeneity()
    assert real < 130e-6
    assert 0.5 < result.expected / real < 2
    assert "shim-errors-not-stated" in codes(result)


@pytest.mark.slow
def test_a_second_round_corrects_the_errors_of_the_first_rounds_cubes():
    hidden, trays = Benchtop(1), study(**ERRORS)
    first = hx.shim(trays, hidden.map())
    real = hidden.fit(first, has_errors=True).inhomogeneity()
    assert 0.5 < first.expected / real < 2
    second = hx.shim(trays, hidden.map(), placed=first)
    np.testing.assert_allclose(second.placed, first.shims, atol=1e-9)
    assert second.before == pytest.approx(real, rel=0.15)
    better = hidden.fit(second, has_errors=True).inhomogeneity()
    assert better < 0.7 * real
    assert 0.5 < second.expected / better < 2
    assert sum(x != "turn" for x in second.changes.values()) < len(first.shims) / 3


def test_the_command_with_steps(cli, study_file, tmp_path):
    hidden, out = Benchtop(2), tmp_path / "shims.csv"
    table = hidden.map(noise=0)
    rows = np.column_stack([*table.values()])
    np.savetxt(path := tmp_path / "map.csv", rows, delimiter=",", header=",".join(table))
    trays = study(TRAYS[1:2], steps=4, k=1).replace(require="inhomogeneity <= 5 ppm")
    outcome = cli("shim", study_file(trays.to_toml()), "--measured", path, "--out", out, "--json")
    assert outcome.status == 1
    assert "is missed: expect" in outcome.err
    slots, angles = np.array([(x["slot"], x["angle"]) for x in outcome.json["shims"]]).T
    assert 0 < len(slots) < 32
    np.testing.assert_allclose(np.sin(2 * (angles - slots * np.pi / 8)), 0, atol=1e-9)
    blocks = hx.read_blocks(out)
    assert blocks.ids == tuple(f"{slot:.0f}" for slot in slots)
    columns = np.genfromtxt(out, delimiter=",", names=True)
    real = hidden.fit({name: columns[name] for name in columns.dtype.names}).inhomogeneity(4000)
    assert outcome.json["after"] == pytest.approx(real, rel=0.03)


def test_noise_alone_gets_no_shims(table):
    noisy = table | {"B_T": 0.26 + 1e-5 * np.random.default_rng(0).normal(size=150)}
    result = hx.shim(study(TRAYS[:1], side=5e-4), noisy)
    assert (result.shims, result.blocks) == ((), None)
    assert result.after == result.before < result.expected < np.ptp(noisy["B_T"]) / 0.26 / 3
    assert "0 cubes in 32 slots" in str(result)


@pytest.mark.parametrize(
    ("trays", "code"),
    [
        ([FEW[0] | {"side": 5e-4, "M": 16}], "shims-too-weak"),
        ([x | {"side": 5e-3, "M": 6, "steps": 4} for x in TRAYS[1:2]], "shims-too-strong"),
        ([FEW[0] | {"z": 0, "mirror": False, "M": 16}], "out-of-reach"),
    ],
)
def test_trays_that_cannot_serve_are_named(table, trays, code):
    assert code in codes(hx.shim(study(trays), table))


def test_psi_turns_the_field_as_it_does_a_rings():
    hidden = Benchtop()
    table = hidden.map(noise=0)
    plain = hx.shim(study(FEW, M=8, steps=4), table)
    turned = table | {"x_m": -table["y_m"], "y_m": table["x_m"]}
    along_y = hx.shim(study(FEW, M=8, steps=4).replace(psi="-90 deg"), turned)
    assert along_y.after == pytest.approx(plain.after, rel=0.01)
    moved = {(j // 8 * 8 + (j + 2) % 8, round(x / np.pi * 2 + 1) % 4) for j, x in plain.shims}
    assert {(j, round(x / np.pi * 2)) for j, x in along_y.shims} == moved


@pytest.mark.parametrize(
    ("design", "tray", "message"),
    [
        (
            {},
            {"r_c": 0.006, "z": 0, "M": 4, "mirror": False},
            "slot 0 of tray 1 reaches inside the",
        ),
        ({}, {"M": 40}, r"slot 0 of tray 1 and slot 1 of tray 1 overlap"),
        ({}, {"z": 5e-4}, r"slot 0 of tray 1 and slot 6 of tray 1 overlap"),
        ({}, {"Br": None}, "Tray 1: The cubes have no material"),
        ({}, {"M": None}, "Tray 1: A ring of slots needs M"),
        (DRAWING, {"r_c": 0.023}, "slot 0 of tray 1 and block 0 of the magnet overlap"),
        (DRAWING | {"R": 0.045}, {"r_c": 0.044}, "through the shield at R = 45 mm"),
        (DRAWING | {"k": 3}, {}, "flattens a dipole with a length"),
    ],
)
def test_bad_trays(table, design, tray, message):
    with pytest.raises(hx.InputError, match=message):
        hx.shim(hx.Study({"r_ref": R_REF} | design, trays=[FEW[0] | tray]), table)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: {n: x[::10] for n, x in t.items()}, "too few points: 15"),
        (lambda t: t | {"z_m": 0 * t["z_m"]}, "too few lines or planes"),
        (lambda t: {n.replace("B_T", "B"): x for n, x in t.items()}, "the field has no unit"),
        (lambda t: t | {"B_T": 1e3 * t["B_T"]}, "no permanent magnet's field"),
        (lambda t: {n.replace("_m", "_mm"): x for n, x in t.items()}, "Check the unit of x"),
        (lambda t: t | {"x_m": t["x_m"] + 0.005}, r'origin = \["[45]'),
        (lambda t: {n.replace("B_", "By_"): x for n, x in t.items()}, "put the field at 90 deg"),
        (lambda t: {n.replace("B_", "H_"): x for n, x in t.items()}, "a map has the columns"),
    ],
)
def test_bad_maps(table, change, message):
    with pytest.raises(hx.InputError, match=message):
        hx.shim(study(FEW), change(table))


@pytest.mark.parametrize(
    ("x_mm", "angle", "message"), [(12, 0, "no slot of its own"), (15.5, 30, "none of the 4 steps")]
)
def test_bad_shims_in_place(table, x_mm, angle, message):
    placed = {"x_mm": [x_mm], "y_mm": [0], "z_mm": [6], "easy_axis_deg": [angle]}
    with pytest.raises(hx.InputError, match=message):
        hx.shim(study(FEW, steps=4), table, placed=placed)


@pytest.mark.slow
def test_the_shield_and_recoil_act_on_the_shims():
    """Trays beside the wall have strong images. The truth is a solve of the magnet as built."""
    wall = {"R": 0.036, "mu_magnet": 1.05}
    drawn = hx.Stack(
        **CUBES | wall | {"M": 6, "side": 0.008, "length": 0.03}, Br=1.3, rings=[{"r_c": 0.018}]
    )
    random, blocks = np.random.default_rng(0), hx.Blocks.from_design(drawn)
    J = np.asarray(blocks.remanence) * (1 + 0.01 * random.normal(size=(6, 1)))
    hidden, points = blocks.replace(remanence=J), spiral(150)
    sizes = np.linalg.norm(B := np.asarray(hx.field(hidden, points)), axis=1)
    table = dict(zip(("x_m", "y_m", "z_m", "B_T"), (*points.T, sizes), strict=True))
    tray = {"r_c": 0.031, "M": 8, "z": 0.012, "mirror": True, "side": 0.006, "Br": 1.3}
    result = hx.shim(hx.Study(drawn, trays=[tray | {"mu_magnet": 1.05}]), table)
    shims = result.blocks
    both = {
        x: np.vstack([getattr(hidden, x), getattr(shims, x)]) for x in ("vertices", "remanence")
    }
    z, length = np.r_[np.zeros(6), shims.z], np.r_[np.full(6, 0.03), shims.length]
    built = hx.Blocks(**both, z=z, length=length, **wall, r_ref=R_REF, k=2)
    real = np.asarray(hx.field(built, points)) - B
    foretold = result.map_after.field(points) - result.map_before.field(points)
    in_air = field_of_cubes(*cubes_of(result.to_columns()), points)
    assert np.ptp((foretold - real)[:, 0]) < 0.01 * np.ptp(real[:, 0])
    assert np.ptp((in_air - real)[:, 0]) > 0.04 * np.ptp(real[:, 0])  # so the test can tell
