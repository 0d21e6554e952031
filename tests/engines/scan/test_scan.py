"""Scans against brute force."""

import dataclasses
import re
import types
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize

import halbax as hx
from halbax._engines.scan import Chart, devices, job_for, landscape, run_job
from halbax._engines.scan.duration import announce
from halbax._engines.scan.pareto import front
from halbax._engines.scan.scanner import Scanner
from halbax._engines.scan.selection import new_selection
from halbax._metrics.record import Metric
from halbax._metrics.table import METRICS
from halbax._progress import Forecast
from halbax._units import LENGTH
from tests.oracles.brute_force import all_designs, pareto_front
from tests.small_scan import AXES, small_study

pytestmark = pytest.mark.usefixtures("small_tiles")


@pytest.fixture(scope="module")
def grid():
    table = all_designs(["trapezoid", "cube"], **AXES, Br=1.3)
    valid = table.fault.isna()
    feasible = valid & (table.main_field >= 0.15) & (table.R <= 0.030 + 1e-12)
    return table.assign(valid=valid, feasible=feasible)


@pytest.fixture(scope="module")
def trapezoids(grid):
    return grid[grid["shape"] == "trapezoid"]


def assert_rows(rows, expected):
    assert [row["grid_index"] for row in rows] == expected.grid_index.tolist()
    for name in ("r_i", "r_o", "R", "M", "k", "main_field", "image_error", "total_error"):
        np.testing.assert_allclose([row[name] for row in rows], expected[name], rtol=1e-7)


def test_counts_and_best_rows_of_two_shapes(grid):
    result = hx.scan(small_study(shape=["trapezoid", "cube"]), top=300)
    assert (result.designs, result.valid) == (len(grid), grid.valid.sum())
    assert result.feasible == grid.feasible.sum()
    assert result.invalid == grid.fault.value_counts().to_dict()
    assert len(result.invalid) == 4
    # Scaled copies of a ring tie but for rounding, so compare the errors, and then each row.
    least = grid[grid.feasible].image_error.nsmallest(300)
    np.testing.assert_allclose([row["objective"] for row in result.best], least, rtol=1e-7)
    assert_rows(result.best, grid.loc[[row["grid_index"] for row in result.best]])
    assert {row["shape"] for row in result.best} == {"trapezoid", "cube"}
    assert hx.metrics(result.design)["image_error"] == pytest.approx(
        result.best[0]["objective"], abs=0
    )


def test_weighted_sum(trapezoids):
    study = small_study(minimize={"total_error": 10, "outer_radius": "2 mm", "M": 1.01})
    objective = trapezoids.total_error / 10 + trapezoids.R / 0.002 + trapezoids.M / 1.01
    expected = trapezoids.assign(objective=objective)[trapezoids.feasible].nsmallest(
        20, "objective"
    )
    rows = hx.scan(study).best
    assert_rows(rows, expected)
    np.testing.assert_allclose([row["objective"] for row in rows], expected.objective, rtol=1e-7)


def test_ties_go_to_the_lowest_grid_index(trapezoids):
    rows = hx.scan(small_study(maximize="M"), top=50).best
    assert_rows(rows, trapezoids[trapezoids.feasible & (trapezoids.M == 11)].head(50))
    assert rows[0]["objective"] == 11


@pytest.mark.parametrize(
    "goal",
    [
        {"minimize": ["image_error", "outer_radius"]},
        {"minimize": ["image_error", "M"], "maximize": ["main_field"]},
    ],
)
def test_pareto_front(trapezoids, goal):
    feasible = trapezoids[trapezoids.feasible]
    costs = np.hstack([feasible[goal["minimize"]], -feasible[goal.get("maximize", [])]])
    expected = feasible.iloc[pareto_front(costs)].sort_values("image_error")
    assert len(expected) > 10
    assert_rows(hx.scan(small_study(**goal), top=1).best, expected)


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("seed", range(10))
def test_front_of_points_with_many_ties(dimensions, seed):
    random = np.random.default_rng(seed)
    costs = random.integers(0, 10, (200, dimensions)).astype(float)
    costs[:, -1] -= costs[:, :-1].sum(axis=1)
    assert sorted(front(costs, np.arange(200))) == pareto_front(costs)


def test_the_order_of_keys_and_the_size_of_tiles_change_nothing(monkeypatch):
    study = small_study()
    reordered = hx.Study(
        dict(reversed(study.plan.to_tables()["design"].items())), **study.plan.goal.to_table()
    )
    tiled = hx.scan(study)
    monkeypatch.undo()
    whole = hx.scan(reordered)
    assert (whole.valid, whole.feasible, whole.invalid) == (
        tiled.valid,
        tiled.feasible,
        tiled.invalid,
    )
    assert_rows(whole.best, tiled.to_pandas())


def test_other_values_of_M_k_and_the_limits_compile_nothing(compilations):
    hx.scan(small_study())
    compilations.clear()
    other = ["main_field >= 0.2 T", "outer_radius <= 33 mm"]
    assert hx.scan(small_study(M=[3, 5, 9, 12, 20], k=[2, 4, 5], require=other)).best
    assert not compilations


def test_a_requirement_that_nothing_meets(trapezoids):
    result = hx.scan(small_study(require=["main_field >= 2 T", "outer_radius <= 30 mm"]))
    (miss,) = result.missed
    strongest = trapezoids[trapezoids.valid].main_field.max()
    assert (result.feasible, result.best) == (0, [])
    assert (miss["value"], miss["by"]) == pytest.approx((strongest, 2 - strongest))
    with pytest.raises(hx.HalbaxError, match="main_field >= 2 T is missed by"):
        _ = result.design


def test_requirements_that_only_clash_together(trapezoids):
    result = hx.scan(small_study(require=["main_field >= 1 T", "outer_radius <= 17 mm"]))
    valid = trapezoids[trapezoids.valid]
    expected = valid[valid.R < 0.01701].main_field.max(), valid[valid.main_field >= 1].R.min()
    assert [miss["value"] for miss in result.missed] == pytest.approx(expected)


def test_float32_finds_the_float64_rows(trapezoids):
    result = hx.scan(small_study(), precision="float32", top=100)
    assert_rows(result.best, trapezoids[trapezoids.feasible].nsmallest(100, "image_error"))
    assert result.feasible == trapezoids.feasible.sum()


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_errors_whose_squares_underflow_are_still_ranked(precision):
    study = hx.Study(r_i=0.01, r_o=0.02, R=hx.Range(0.03, 0.05, 500), M=[149, 150], k=2)
    rows = hx.scan(study, precision=precision, top=3).best
    assert [(row["M"], row["grid_index"]) for row in rows] == [(150, 999), (150, 997), (150, 995)]
    m, alpha = 148, np.pi / 150  # one term is all there is
    h = np.sin((m + 1) * alpha) / ((m + 2) * np.cos(alpha) ** (m + 1))
    leading = 1e4 * h * 0.4 ** (m + 2) * 0.1**m / (np.cos(alpha) * np.sin(alpha) * np.log(2))
    assert leading < 1e-200
    assert rows[0]["image_error"] == pytest.approx(leading, rel=1e-10, abs=0)


def test_float32_is_not_misled_where_a_harmonic_cancels():
    def leading(r_o):
        return hx.formulas.I_m(33, 0.02, r_o, 0.02)

    zero = scipy.optimize.brentq(leading, 0.021, 0.0239, xtol=1e-18)
    sizes = hx.Range(zero - 2e-9, zero + 3e-9, 2000)
    study = hx.Study(shape="cube", r_i=0.02, r_o=sizes, M=32, k=3, minimize="total_error")
    single, double = (hx.scan(study, precision=name, top=3) for name in ("float32", "float64"))
    assert single.best == double.best
    assert single.best[0]["r_o"] == pytest.approx(zero, abs=3e-12)


def test_indices_past_32_bits():
    axes = {"r_o": hx.Range(0.015, 0.02, 10**6), "R": hx.Range(0.03, 0.04, 10**9)}
    study = hx.Study(r_i=0.01, M=8, k=2, **axes)
    job = job_for(study)
    (tiling,) = job.tilings
    selection = new_selection(study.plan.goal, 1)
    scanner = Scanner(job, tiling, jax.devices()[:1])
    assert scanner.scan(np.array([tiling.count - 1]), selection).feasible == 200
    assert tiling.count > 2**32
    assert [selection.rows[name][0] for name in ("grid_index", "r_o", "R")] == [
        10**15 - 1,
        0.02,
        0.04,
    ]


def test_shapes_drop_the_axes_that_they_lack():
    study = hx.Study(shape=["continuous", "arc"], r_i=0.01, r_o=0.02, M=[8, 16], fill=[0.9, 1], k=2)
    result = hx.scan(study.replace(maximize="main_field"))
    assert result.designs == 5
    assert [(row["shape"], row["M"], row["fill"]) for row in result.best[:2]] == [
        ("continuous", None, 1),
        ("arc", 16, 1),
    ]
    assert result.best[0]["main_field"] == pytest.approx(np.log(2))
    assert result.design.shape == "continuous"


def test_xarray_holds_the_whole_grid(trapezoids):
    dataset = hx.scan(small_study()).to_xarray()
    assert dataset.image_error.dims == ("r_i", "r_o", "R", "M", "k")
    assert dataset.R.attrs["units"] == "m"
    np.testing.assert_array_equal(dataset.feasible.values.ravel(), trapezoids.feasible)
    expected = trapezoids.image_error.where(trapezoids.valid)
    np.testing.assert_allclose(dataset.image_error.values.ravel(), expected, rtol=1e-7)


def test_a_map_is_the_best_over_the_other_axes_and_needs_no_second_walk(trapezoids, monkeypatch):
    chart = Chart.of(small_study(), ["r_o", "R"])
    result = run_job(dataclasses.replace(job_for(small_study()), chart=chart))
    assert result.best == hx.scan(small_study()).best
    walked = landscape(small_study(), chart)
    monkeypatch.delattr(devices, "sharded")
    found = landscape(result, chart)
    np.testing.assert_array_equal(found.values, walked.values)
    best = {
        among: trapezoids.image_error.where(trapezoids[among])
        .groupby([trapezoids.R, trapezoids.r_o])
        .min()
        for among in ("valid", "feasible")
    }
    np.testing.assert_allclose(found.x, AXES["r_o"])
    np.testing.assert_array_equal(found.feasible.ravel(), best["feasible"].notna())
    np.testing.assert_allclose(
        found.values.ravel(), best["feasible"].fillna(best["valid"]), rtol=1e-7
    )
    assert not found.valid.all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 0}, "top = 0"),
        ({"precision": "half"}, "float32"),
        ({"device": "gpu:99"}, "no device 'gpu:99'"),
        ({"device": "fast"}, "not a device"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(hx.InputError, match=message):
        hx.scan(small_study(), **options)


def test_a_slow_scan_says_so_before_it_starts(tmp_path):
    study = small_study(grade="N42", r_o=hx.Range(0.012, 0.022, 1000))
    with (
        pytest.raises(hx.HalbaxWarning, match=r'105,000 magnets.*mu_magnet = "rigid"'),
        warnings.catch_warnings(action="error"),
    ):
        hx.scan(study, out=tmp_path)


def test_a_slow_route_names_its_cause_and_its_time(capsys):
    study = small_study(r_o=hx.Range(0.012, 0.022, 4 * 10**6), M=[8, 12], k=2)
    announce(job_for(study), None)  # bounds cover it
    announce(job_for(small_study(aligned=True, k=3)), None)  # too small to matter
    assert capsys.readouterr().err == ""
    announce(job_for(study.replace(aligned=True, k=3, r_o=hx.Range(0.012, 0.022, 10**4))), None)
    assert re.search(r"exhaustive.*cover aligned.*roughly \d0 s", capsys.readouterr().err)
    with pytest.warns(hx.HalbaxWarning, match=r"8 values of R.*roughly \d+ min.*long-run"):
        announce(job_for(study.replace(R=0.03, minimize="stray_field")), False)


def test_the_result_names_its_route():
    result = hx.scan(small_study())
    assert f"Route: {result.route}" in str(result)
    assert result.to_dict()["feasible_uncertainty"] == 0
    unsure = dataclasses.replace(result, feasible_uncertainty=1200)
    assert f"{result.feasible:,} ± 1,200 are feasible" in str(unsure)


def test_a_scan_that_turns_out_long_says_so_once(monkeypatch, capsys):
    clock = iter(range(100))
    monkeypatch.setattr(
        "halbax._progress.time", types.SimpleNamespace(monotonic=lambda: next(clock))
    )
    short, long = Forecast(20, "this scan"), Forecast(1000, "this scan")
    for forecast in [short] * 10 + [long] * 10:
        forecast.advance(1)
    (line,) = capsys.readouterr().err.splitlines()
    assert "min more" in line


@pytest.mark.filterwarnings("ignore::halbax.HalbaxWarning")
def test_other_materials_and_temperatures_compile_nothing(compilations):
    def best(**materials):
        keys = {"Br": None, "mu_magnet": "rigid", "thickness": 0.001, "k": 2, "require": []}
        return hx.scan(small_study(**keys, **materials, maximize="main_field"), top=1).best[0]

    first = best(grade="N42", shield_material="steel", mu_shield=1000)
    compilations.clear()
    other = best(grade="N52", temperature=60, shield_material="mu-metal", mu_shield=27300)
    assert compilations == []
    assert other["Br"] == hx.Design(r_i=1, r_o=2, M=8, k=2, grade="N52", temperature=60).Br
    assert other["main_field"] / other["Br"] == pytest.approx(first["main_field"] / first["Br"])
    assert other["shield_mass"] != first["shield_mass"]


def test_designs_that_give_no_number_are_counted_and_never_listed(monkeypatch, cli, study_file):
    def broken(magnet):
        return jnp.where(magnet.R > 0.0245, jnp.nan, magnet.R)

    monkeypatch.setitem(METRICS, "broken", Metric(LENGTH, (), of_dimensions=broken))
    ring = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "maximize": "broken"}
    outcome = cli(
        "scan", study_file(hx.Study(**ring, R=hx.Range(0.022, 0.031, 10)).to_toml()), "--json"
    )
    assert [row["R"] for row in outcome.json["best"]] == pytest.approx([0.024, 0.023, 0.022])
    assert (outcome.json["valid"], outcome.json["feasible"]) == (10, 3)
    (caution,) = outcome.json["cautions"]
    assert (caution["code"], "7 of the designs" in caution["message"]) == ("not-a-number", True)

    file = study_file(hx.Study(**ring, R=0.03).to_toml())
    for verb in ("scan", "show"):
        outcome = cli(verb, file)
        assert outcome.status == 1
        assert "gives no number" in outcome.out + outcome.err
        assert "nan" not in outcome.out.lower()
