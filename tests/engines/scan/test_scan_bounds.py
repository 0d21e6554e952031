"""Scans that skip tiles by their bounds, against brute force."""

import dataclasses

import numpy as np
import pytest

import halbax as hx
from halbax._engines.scan import job_for, run_job
from halbax._engines.scan.bounds import why_no_bounds
from halbax._engines.scan.pruning import Pruner
from halbax._engines.scan.routes import route_of
from tests.oracles.brute_force import all_designs, pareto_front

M, K = [6, 7, 9, 12, 16], [2, 3]


@pytest.fixture
def cut(monkeypatch):
    """Set the designs of a tile and the rings of a group."""

    def set_sizes(designs, rings):
        monkeypatch.setattr("halbax._engines.scan.tiling._TILE_DESIGNS", designs)
        monkeypatch.setattr("halbax._engines.scan.pruning._GROUP_RINGS", rings)

    return set_sizes


def random_grid(shape, seed, M=M):
    """Each seed moves the points, and so compiles nothing."""
    random = np.random.default_rng(seed)
    spans = {"r_i": (0.008, 0.014, 7), "r_o": (0.012, 0.019, 11), "R": (0.014, 0.034, 23)}
    axes = {name: np.linspace(*span) for name, span in spans.items()}
    axes = {name: x + random.uniform(0, 0.9, x.size) * (x[1] - x[0]) for name, x in axes.items()}
    table = all_designs([shape], **axes, M=M, k=K, Br=1.3)
    study = hx.Study(shape=shape, **axes, M=M, k=K, Br=1.3)
    return random, study, table


def skipping_scan(study, top):
    job = job_for(study, top=top)
    assert route_of(job, job.tilings[0]).walker is Pruner
    return run_job(job)


def assert_as_brute_force(result, table, is_feasible, cost):
    feasible = table[table.fault.isna() & is_feasible]
    assert (result.designs, result.feasible) == (len(table), len(feasible))
    assert result.invalid == table.fault.value_counts().to_dict()
    found = [row["grid_index"] for row in result.best]
    least = cost[feasible.index].sort_values(kind="stable")[: len(found)]
    np.testing.assert_allclose(cost[found], least, rtol=1e-9)
    assert set(found) <= set(feasible.index)
    return found, least.index.tolist()


def assert_as_exhaustive(study):
    skipped = skipping_scan(study, 20)
    whole = run_job(dataclasses.replace(job_for(study), is_exhaustive=True))
    assert (skipped.best, skipped.feasible) == (whole.best, whole.feasible)
    assert skipped.invalid == whole.invalid
    assert 0 < skipped.feasible < skipped.valid
    assert skipped.evaluated < whole.evaluated == whole.designs
    return skipped


@pytest.mark.parametrize("seed", range(6))
def test_limits_that_lie_on_designs(seed, cut):
    cut(500, 10**4)  # one group, which reaches past the end of r_o
    random, study, table = random_grid("cube", seed)
    R = random.choice(table.R.unique()[8:])
    field = np.sort(table[table.fault.isna()].main_field)[random.integers(10, 1000)]
    study = study.replace(require=[f"main_field >= {field * (1 - 1e-13)}", f"R < {R} m"])
    result = skipping_scan(study, top=(top := [1, 20, 300][seed % 3]))
    is_feasible = (table.main_field >= field) & (table.R < R)
    assert_as_brute_force(result, table, is_feasible, table.image_error)
    assert len(result.best) == top
    assert top > 20 or result.evaluated < result.computed / 2


@pytest.mark.parametrize("seed", range(6))
def test_a_sum_of_rising_and_falling_terms_with_limits_on_an_error(seed, cut):
    cut(500, 70)  # groups that reach past the ends of r_o and M
    random, study, table = random_grid("trapezoid", seed)
    low, high = np.quantile(table[table.fault.isna()].image_error, np.sort(random.random(2)))
    per_R, per_M = [1, -1][seed % 2] * 10 ** random.uniform(-4, -1), 10 ** random.uniform(-1, 1)
    study = study.replace(
        minimize={"total_error": 5, "outer_radius": per_R, "M": per_M},
        require=f"{low * 0.999} <= image_error <= {high * 1.001}",
    )
    is_feasible = table.image_error.between(low * 0.999, high * 1.001)
    cost = table.total_error / 5 + table.R / per_R + table.M / per_M
    assert_as_brute_force(skipping_scan(study, 20), table, is_feasible, cost)


def test_ties_go_to_the_lowest_grid_index_and_misses_are_measured(cut):
    cut(12, 20)  # R is cut too
    _, study, table = random_grid("trapezoid", 0)
    study = study.replace(minimize="R", require=["total_error <= 30", "outer_radius <= 1 m"])
    found, expected = assert_as_brute_force(
        skipping_scan(study, 60), table, table.total_error <= 30, table.R
    )
    assert found == expected

    valid = table[table.fault.isna()]
    best, R = valid.total_error.min(), valid.R.min()
    clash = study.replace(require=[f"total_error <= {best * 1.000001}", f"outer_radius <= {R} m"])
    closest = (
        valid[valid.R == R].total_error.min(),
        valid[valid.total_error <= best * 1.000001].R.min(),
    )
    assert [miss["value"] for miss in skipping_scan(clash, 60).missed] == pytest.approx(closest)


@pytest.mark.slow
def test_a_real_wall_keeps_the_bounds_true(cut):
    cut(200, 100)
    _, study, _ = random_grid("arc", 1)
    study = study.replace(
        r_i=0.01,
        thickness=hx.Range(1e-5, 1e-2, 7, scale="log"),
        mu_shield=30,
        r_stray=0.035,
        require=["shield_area <= 500 mm2", "clearance >= 1 mm"],
    )
    assert assert_as_exhaustive(study).invalid["r_stray_inside"] > 0


@pytest.mark.parametrize("seed", range(6))
def test_families_that_meet_with_limits_on_both_sides(seed, cut):
    cut(500, 70)
    random, study, table = random_grid("trapezoid", seed, M=[3, 4, 6, 8, 12])
    meeting = table[table.fault.isna() & (table.M == 4) & (table.k == 3)]
    field, (low, high) = meeting.main_field.median(), np.sort(random.choice(meeting.total_error, 2))
    study = study.replace(
        minimize="image_error",
        require=[f"main_field >= {field * 0.999}", f"{low * 0.9} <= total_error <= {high * 1.001}"],
    )
    is_feasible = table.total_error.between(low * 0.9, high * 1.001)
    is_feasible &= table.main_field >= field * 0.999
    assert_as_brute_force(skipping_scan(study, 20), table, is_feasible, table.image_error)


@pytest.mark.parametrize("seed", range(4))
def test_a_front_of_three(seed, cut):
    cut(500, 250)
    random, study, table = random_grid("trapezoid", seed)
    names, field = ["image_error", "outer_radius", "magnet_area"], random.uniform(0.1, 0.4)
    result = skipping_scan(study.replace(minimize=names, require=f"main_field >= {field} T"), 20)
    feasible = table[table.fault.isna() & (table.main_field >= field)]
    expected = feasible.index[pareto_front(feasible[names].to_numpy())]
    assert sorted(row["grid_index"] for row in result.best) == expected.tolist()
    assert result.feasible == len(feasible)
    assert result.evaluated < result.computed / 2


WALL = {"thickness": 0.001, "mu_shield": 300}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "changes"),
    [
        ("cube", {"minimize": "outer_radius", "require": ["harmonic7 <= 0.5", "r_i > 10 mm"]}),
        ("arc", {"maximize": "total_error", "require": "a7 >= -1", "psi": 0.4, "turn": 0.3}),
        ("rotated_cube", {"minimize": "total_error", "require": "main_field >= 0.15 T"}),
        ("trapezoid", WALL | {"require": ["stray_field <= 0.02 G", "wall_flux <= 0.1 T"]}),
    ],
    ids=["harmonic", "maximised", "rotated", "leakage"],
)
def test_other_goals_as_with_no_bounds(shape, changes, cut):
    cut(500, 70)
    for seed in range(3):
        assert_as_exhaustive(random_grid(shape, seed)[1].replace(**changes))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"minimize": "random_error", "sigma_Br": 0.01}, "random_error has no bounds"),
        ({"shape": "rotated_cube", "require": "total_error <= 1"}, "total_error are too wide"),
        ({"shape": "rotated_cube", "minimize": "stray_field"} | WALL, "stray_field are too wide"),
        ({"aligned": True, "k": 3}, "aligned"),
        ({"length": 0.05}, "a length"),
        ({"thickness": 0.001, "bh_curve": [(100, 0.5), (1e3, 1.5), (1e5, 2.2)]}, "linear wall"),
        ({"R": [0.02, 0.03], "r_i": hx.Range(0.008, 0.014, 700)}, "values of R"),
    ],
)
def test_nothing_is_skipped_where_the_bounds_do_not_hold(changes, cause, cut):
    cut(200, 100)
    axes = {"r_i": hx.Range(0.008, 0.014, 7), "R": hx.Range(0.02, 0.03, 200), "M": M, "k": K}
    job = job_for(hx.Study(r_o=0.016, **axes).replace(**changes))
    assert cause in why_no_bounds(job.tilings[0], job.goal)
    assert route_of(job, job.tilings[0]).walker is not Pruner
