"""`trim`: known optima, hidden rings, and the limits that hold it back."""

import csv
import itertools

import numpy as np
import pytest
import scipy.optimize

import halbax as hx
from halbax._engines.response import programs
from halbax._engines.trim import step
from tests.oracles import fem, quadrature

WEDGES = {"shape": "trapezoid", "r_i": 0.01, "r_o": 0.02, "R": 0.022, "M": 8, "k": 2, "Br": 1.3}
WEDGES |= {"r_ref": 0.005}
CUBES = WEDGES | {"shape": "rotated_cube", "r_i": 0.014, "R": 0.024}
STUDY = """[design]
r_i = "10 mm"
r_o = "20 mm"
R = "22 mm"
M = 8
k = 2
Br = "1.3 T"
[trim]
angle = "{}"
[goal]
require = ["total_error <= 10"]
"""
AZIMUTHS = np.arange(8) * np.pi / 4


class Hidden:
    """A ring with errors that `trim` is not told, by quadrature."""

    def __init__(self, design, seed=0, size=1.0):
        self.random = np.random.default_rng(seed)
        strength, angle, x, y = size * self.random.normal(size=(4, 8))
        self._factors = (1 + 0.01 * strength) * np.exp(1j * np.radians(angle))
        self._ring = quadrature.ring(**design, points=20).misbuilt(1, 2e-5 * (x + 1j * y))

    def harmonics(self, angles=0.0, shifts=0.0):
        factors, moves = self._factors * np.exp(1j * angles), shifts * np.exp(1j * AZIMUTHS)
        c = self._ring.misbuilt(factors, moves).total(32)
        return 1e4j * c / abs(c[0])

    def error(self, *corrections):
        return np.linalg.norm(self.harmonics(*corrections)[1:])

    def table(self, noise=0.0):
        b, a = noise * self.random.normal(size=(2, 15))
        found = self.harmonics()[:15]
        return {"n": np.arange(1, 16), "b": found.real + b, "a": found.imag + a}


def corrections(result):
    return np.array(result.corrections)[:, 1:].T


@pytest.mark.parametrize("seed", [0, 1])
def test_a_hidden_ring_gains_nearly_as_much_as_if_it_were_known(seed):
    design = WEDGES | {"fill": 0.94}
    hidden = Hidden(design, seed)
    result = hx.trim(hx.Design(**design), hidden.table(0.1), angle="4 deg", shift=2e-4, noise=0.1)
    limits = np.repeat([np.radians(4), 2e-4], 8)
    best = scipy.optimize.least_squares(
        lambda x: hidden.harmonics(*(x * limits).reshape(2, 8))[1:].view(float),
        0 * limits,
        bounds=(-1, 1),
    )
    reached = hidden.error(*corrections(result))
    assert result.before == pytest.approx(hidden.error(), rel=0.01)
    assert reached < 1.2 * np.linalg.norm(best.fun) < hidden.error() / 10
    assert result.expected == pytest.approx(reached, rel=0.15)
    assert (abs(corrections(result)).ravel() <= limits).all()


def test_noise_is_not_corrected_for():
    design, turns = hx.Design(**WEDGES), {}
    table = Hidden(WEDGES, size=0).table(3.0)
    turns["stated"] = corrections(hx.trim(design, table, angle="3 deg", noise=3))[0]
    with pytest.warns(hx.HalbaxWarning, match="noise is not stated|errors of"):
        turns["unstated"] = corrections(hx.trim(design, table, angle="3 deg"))[0]
    as_drawn = corrections(hx.trim(design, angle="3 deg"))[0]
    # A fit of this noise would turn the blocks by several mrad.
    assert max(np.std(x - as_drawn) for x in turns.values()) < 1e-3


def test_requirements_alone_give_the_smallest_turns():
    """To first order, the least turns that change one harmonic follow its slope."""
    ring = Hidden(WEDGES, size=0)
    slopes = np.array([ring.harmonics(1e-6 * one)[2].imag / 1e-6 for one in np.eye(8)])
    result = hx.trim(hx.Study(WEDGES, require="a3 >= 10"), angle="3 deg")
    assert result.feasible
    assert ring.harmonics(*corrections(result))[2].imag == pytest.approx(result.after, abs=1e-6)
    np.testing.assert_allclose(corrections(result)[0], 10 * slopes / (slopes @ slopes), atol=3e-5)
    assert not corrections(hx.trim(hx.Study(WEDGES, require="a3 >= -1"), angle="3 deg")).any()


def test_touching_wedges_do_not_move_into_each_other_or_the_shield():
    design = hx.Design(**WEDGES)
    stronger = hx.trim(hx.Study(design, maximize="main_field"), shift="0.5 mm")
    assert stronger.after == pytest.approx(stronger.before, rel=1e-6)
    assert stronger.touching == tuple(range(8))
    weaker = hx.trim(hx.Study(design, minimize="main_field"), shift="0.5 mm")
    assert 0 < 0.022 - weaker.blocks.corner_radius < 2e-6
    clear = hx.Study(design, minimize="main_field", require="clearance >= 0.2 mm")
    assert hx.trim(clear, shift="0.5 mm").metrics["clearance"] == pytest.approx(2e-4, rel=0.01)


@pytest.mark.slow
def test_bought_cubes_turn_bodily_and_stop_short_of_each_other():
    result = hx.trim(
        hx.Study(CUBES, maximize="main_field", r_ref=0.003), angle="30 deg", shift="8 mm"
    )
    corners, remanence = (
        np.asarray(x) @ [1, 1j] for x in (result.blocks.vertices, result.blocks.remanence)
    )
    np.testing.assert_allclose(np.sign(corners[:, 1] - corners[:, 0]), np.sign(remanence))
    assert result.after > 2 * result.before
    assert result.touching
    corners += 1e-2 * (corners - corners.mean(axis=1, keepdims=True))
    with pytest.raises(hx.InputError, match="overlap"):
        result.blocks.replace(vertices=np.dstack([corners.real, corners.imag]))


def test_the_command_says_what_it_cannot_reach(cli, study_file, tmp_path):
    table = Hidden(WEDGES).table()
    rows = "".join(f"{n};{b:.3f};{a:.3f}\n" for n, b, a in zip(*table.values(), strict=True))
    options = (
        "--measured",
        study_file("n;b;a\n" + rows.replace(".", ","), "coil.csv"),
        "--noise",
        0.3,
    )
    missed = cli("trim", study_file(STUDY.format("0.1 deg")), *options)
    assert missed.status == 1
    assert "total_error <= 10 units is missed" in missed.err
    assert "at a limit of [trim]" in missed.err

    out, picture = tmp_path / "trimmed.csv", tmp_path / "trim.png"
    met = cli(
        "trim",
        study_file(STUDY.format("3 deg")),
        *options,
        "--out",
        out,
        "--plot",
        picture,
        "--json",
    )
    assert (met.status, picture.exists()) == (0, True)
    assert 9.8 < met.json["after"] <= 10 < met.json["before"]
    assert met.json["corrections"][3].keys() == {"block", "angle", "shift"}
    with out.open() as file:
        in_block = [float(row["easy_axis_in_block_deg"]) for row in csv.DictReader(file)]
    assert abs(np.angle(np.exp(1j * (np.radians(in_block) - AZIMUTHS)))).max() < np.radians(5)
    study = study_file(f'[design]\nblocks = "{out.name}"\nR = "22 mm"\nk = 2\nr_ref = "5 mm"\n')
    shown = cli("show", study, "--json").json["metrics"]["total_error"]
    assert shown == pytest.approx(met.json["after"], rel=1e-7)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            {"n": [2, 3], "b": [1, 2], "a": [0, 0]},
            {},
            "no row for the main order, n = 1.*a = 10000",
        ),
        ({"n": [3, 1], "b": [12.0, 0], "a": [0, 0.8]}, {}, "row 1 is too large.* in one unit"),
        ({"n": [1, 2], "b": [0, 3], "a": [0, 0]}, {}, "only zeros in it"),
        ({"n": [1, 9], "b": [0, 500], "a": [1e4, 0]}, {}, "diverged: it takes a block of"),
        ({"n": [1, 2], "b": ["", ""], "a": [1e4, 0]}, {}, "the column 'b' is empty"),
        ({"n": [1, 2], "b": [0, "#REF!"], "a": [1e4, 0]}, {}, "row 2, column 'b': #REF! is a"),
        ({"n": [1, 2], "b": [1e4, 3], "a": [0, 0]}, {}, "row 1: .* add -90 deg to psi"),
        ({"n": [0, 1], "b": [0, 3], "a": [1e4, 0]}, {}, "row 1: n = 0 is not an order"),
        ({"n": [1, 3, 3], "b": [0, 3, 3], "a": [1e4, 0, 0]}, {}, "row 3: n = 3 is given twice"),
        ({"x_mm": [0], "y_mm": [0], "z_mm": [0], "B_mT": [800]}, {}, "the magnet is endless"),
        ({"n": [1], "B3": [0]}, {}, "has the columns n, b and a"),
        (None, {"noise": 1}, "there is none"),
        (None, {"angle": None}, r"\[trim\]"),
        (None, {"angle": 25}, 'write "25 deg"'),
        (None, {"shift": 0.3}, "past the axis"),
        (None, {"shift": "-1 mm"}, "negative"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(hx.InputError, match=message):
        hx.trim(hx.Design(**WEDGES), table, **{"angle": "3 deg"} | options)


@pytest.mark.parametrize(
    ("unit", "scale", "noise"),
    [("", 1e-4, 0.1), ("_T", 8e-5, "8 uT"), (" [mT m]", 3e-3, 0.1), (" [%]", 1e-2, "10 ppm")],
)
def test_harmonics_on_any_scale_give_the_same_turns(unit, scale, noise):
    design, table = hx.Design(**WEDGES), Hidden(WEDGES).table(0.1)
    scaled = {"n": table["n"]} | {name + unit: scale * table[name] for name in "ba"}
    result, expected = (
        hx.trim(design, data, angle="3 deg", noise=x) for data, x in ((scaled, noise), (table, 0.1))
    )
    np.testing.assert_allclose(corrections(result), corrections(expected), atol=1e-5)


@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
@pytest.mark.parametrize(
    ("frame", "place", "vector"),
    [
        ({"angle_offset": 0.4}, lambda z: z * np.exp(0.4j), lambda B: B * np.exp(-0.4j)),
        ({"angle_sign": -1}, np.conj, np.conj),
        ({"axes": ["-y", "x", "z"]}, lambda z: 1j * z, lambda B: -1j * B),
        ({"origin": [2e-4, -1e-4]}, lambda z: z - 2e-4 + 1e-4j, lambda B: B),
    ],
)
def test_a_coil_in_its_own_frame_gives_the_same_turns(frame, place, vector):
    """`place` takes x + iy to the magnet's frame, and `vector` takes Bx + iBy to the coil's."""
    table, circle = Hidden(WEDGES).table(), 0.005 * np.exp(2j * np.pi * np.arange(32) / 32)
    series = np.polyval((table["b"] + 1j * table["a"])[::-1], place(circle) / 0.005)
    seen = np.fft.fft(1j * vector(1j * series.conj()).conj())[:15] / 32
    tables = table, table | {"b": seen.real, "a": seen.imag}
    plain, framed = (
        hx.trim(hx.Study(hx.Design(**WEDGES), frame=own), data, angle="3 deg", noise=0.1)
        for own, data in zip(({}, frame), tables, strict=True)
    )
    np.testing.assert_allclose(corrections(framed), corrections(plain), atol=1e-5)


def test_the_requirement_that_binds_is_named_with_its_gain():
    table = Hidden(WEDGES).table()

    def trimmed(limit):
        study = hx.Study(WEDGES, minimize="total_error", require=[f"main_field >= {limit}"])
        return hx.trim(study, table, angle="3 deg", noise=0.1)

    free = trimmed(0.5)
    limit, step = free.metrics_before["main_field"] - 1e-4, 2e-5
    held, eased = trimmed(limit + step / 2), trimmed(limit - step / 2)
    (active,) = held.to_dict()["active"]
    assert (free.active, active["name"]) == ((), "main_field")
    assert active["objective_without"] == pytest.approx(free.after, rel=0.01)
    assert active["value_without"] == pytest.approx(free.metrics["main_field"], rel=1e-5)
    slope = (active["gain"] + eased.active[0]["gain"]) / 2
    assert slope == pytest.approx((held.after - eased.after) / step, rel=0.03)
    assert f"{active['text']} holds the trim back" in str(held)


def test_ctrl_c_keeps_the_best_trim_so_far(monkeypatch):
    best, calls = step.AugmentedLagrangian.best, itertools.count()

    def interrupted(*arguments):
        if next(calls):
            raise KeyboardInterrupt
        return best(*arguments)

    monkeypatch.setattr(step.AugmentedLagrangian, "best", interrupted)
    hidden = Hidden(WEDGES)
    with pytest.warns(hx.HalbaxWarning, match="stopped early"):
        result = hx.trim(hx.Design(**WEDGES), hidden.table(), angle="3 deg", noise=0.1)
    assert result.interrupted
    assert hidden.error(*corrections(result)) < hidden.error() / 2


@pytest.mark.parametrize("verb", ["tolerance", "sort", "trim"])
def test_a_model_that_gives_no_number_gives_no_result(verb, monkeypatch):
    whole = programs.whole

    def failed(*arguments):
        observed, metrics = whole(*arguments)
        return observed, metrics | {"total_error": np.nan}

    monkeypatch.setattr(programs, "whole", failed)
    options = {"trim": {"angle": 0.1}, "sort": {"inventory": {"id": range(8), "Br_T": [1.3] * 8}}}
    with pytest.raises(hx.HalbaxError, match="no number for total_error"):
        getattr(hx, verb)(hx.Design(**CUBES, sigma_Br=0.01), **options.get(verb, {}))


def test_likely_slips_get_warnings():
    study = hx.Study(WEDGES | {"r_ref": None}, require="main_field >= 0.5")
    with pytest.warns(hx.HalbaxWarning):
        found = " ".join(hx.trim(study, Hidden(WEDGES).table(), angle=1, noise=0.3).warnings)
    for words in ("gives no r_ref", "do not measure main_field", "57 deg"):
        assert words in found


def solved_sextupole(blocks):
    outlines, remanence = (np.asarray(x) @ [1, 1j] for x in (blocks.vertices, blocks.remanence))
    materials = {"mu_magnet": float(blocks.mu_magnet), "mu_transverse": float(blocks.mu_transverse)}
    c = fem.solve(outlines, remanence, R=blocks.R, **materials).multipoles(0.005)
    return 1e4 * abs(c[2] / c[0])


def test_the_sextupole_of_recoil_is_cancelled(scans):
    result = hx.trim(hx.load(scans / "trim-sextupole.toml"))
    assert abs(result.harmonics_before[2]) == pytest.approx(40, rel=0.1)
    assert abs(result.harmonics[2]) < 0.5
    assert solved_sextupole(result.blocks) < 0.5


@pytest.mark.slow
def test_with_no_shield_the_turns_go_as_the_sine_of_twice_the_azimuth():
    design = hx.Design(**WEDGES | {"R": None}, mu_magnet=1.05, mu_transverse=1.17)
    result = hx.trim(hx.Study(design, minimize="harmonic3"), angle="3 deg")
    angles = np.degrees(corrections(result)[0])
    np.testing.assert_allclose(abs(angles), abs(1.56 * np.sin(2 * AZIMUTHS)), atol=0.03)
