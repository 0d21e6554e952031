"""Scans of permeable magnets on interpolated tables, against solving every design."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import halbax as hx
from halbax._engines.scan import Chart, devices, job_for, landscape, run_job
from halbax._engines.scan.interpolated import refinement, solver, verdicts, walker
from halbax._engines.scan.interpolated.candidates import Judge
from halbax._engines.scan.interpolated.solver import Solver
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.interpolated.table import ChebyshevTable, Domain, Enclosure
from halbax._engines.scan.routes import route_of
from halbax._engines.scan.scanner import Scanner
from halbax._magnet.materials import GRADES
from halbax._magnet.values import with_values
from halbax._numerics import chebyshev
from tests.oracles.brute_force import pareto_front

CUBES = hx.Study(
    shape="cube",
    r_i=hx.Range(0.010, 0.014, 7),
    r_o=hx.Range(0.013, 0.021, 9),
    R=hx.Range(0.016, 0.030, 31),
    M=[7, 8],
    k=3,
    mu_magnet=1.1,
    thickness=0.001,
    mu_shield=500,
    require="strength >= 0 T/m",
)


@pytest.fixture(autouse=True)
def tables_for_small_grids(monkeypatch):
    monkeypatch.setattr(walker, "_WORTHWHILE", 0)
    monkeypatch.setattr(walker, "_LEAST_GAIN", 0)
    monkeypatch.setattr("halbax._engines.scan.tiling._TILE_DESIGNS", 500)


def every_design(study):
    job = job_for(study, top=10**6)
    return run_job(dataclasses.replace(job, is_exhaustive=True))


@pytest.fixture(scope="module")
def cubes():
    result = every_design(CUBES)
    assert result.feasible == result.valid == len(result.best)
    return result, result.to_pandas().set_index("grid_index", drop=False).sort_index()


def interpolated_scan(study, top=20):
    job = job_for(study, top=top)
    assert route_of(job, job.tilings[0]).walker is walker.Interpolator
    return run_job(job)


def assert_same_rows(result, feasible, cost, top=20):
    assert abs(result.feasible - len(feasible)) <= result.feasible_uncertainty
    rows = result.to_pandas()
    np.testing.assert_allclose(cost[rows.grid_index], np.sort(cost[feasible.index])[:top], 1e-9)
    for name in rows.select_dtypes("number").columns.drop("objective"):
        np.testing.assert_allclose(rows[name], feasible[name][rows.grid_index], 1e-9, err_msg=name)


@pytest.mark.parametrize("seed", range(6))
def test_limits_a_hair_from_designs_are_judged_as_by_solving_all(cubes, seed):
    whole, table = cubes
    random, top = np.random.default_rng(seed), [1, 20, 200][seed % 3]
    limit = float(random.choice(table.strength[table.strength < table.strength.median()]))
    limit *= 1 + random.choice([-1e-10, 1e-10])
    result = interpolated_scan(CUBES.replace(require=f"strength >= {limit} T/m"), top)
    assert_same_rows(result, table[table.strength >= limit], table.image_error, top)
    assert (result.valid, result.invalid) == (whole.valid, whole.invalid)
    assert (result.interpolated, result.feasible_uncertainty) == (result.designs, 0)


def test_an_accelerator_takes_all_groups_in_each_launch(cubes, monkeypatch):
    _, table = cubes
    limit = float(table.strength.median()) * (1 + 1e-10)
    study, fetched, waits = CUBES.replace(require=f"strength >= {limit} T/m"), devices.fetched, []
    monkeypatch.setattr("halbax._numerics.memory.memory_of", lambda _: 40 * 2**30)
    monkeypatch.setattr(solver, "_MOST_ROWS", 18)  # which shares the program of the other tests
    monkeypatch.setattr(devices, "fetched", lambda x: waits.append(x) or fetched(x))
    assert_same_rows(interpolated_scan(study), table[table.strength >= limit], table.image_error)
    kinds = [type(results).__name__ for results in waits]
    assert (kinds.count("Domain"), kinds.count("Classified")) == (1, 2)  # one is for compiling
    assert kinds.count("tuple") <= 4  # two for the 36 rings of the tables, and two for the rest


def test_designs_near_a_limit_may_be_counted_by_their_estimates(cubes, monkeypatch):
    """As with a length. Tables that are off within their margins miscount, and say by how much."""
    _, table = cubes
    of = TableSpace.of
    monkeypatch.setattr(TableSpace, "of", lambda *x: dataclasses.replace(of(*x), is_fine=False))
    monkeypatch.setattr(refinement, "_WORST_CASE", 1)  # these tables use half their margins
    monkeypatch.setattr(refinement, "_MOST_UNCERTAIN", 0.2)
    monkeypatch.setattr(refinement, "_FREE_COUNT", 0)
    monkeypatch.setattr(ChebyshevTable, "fitted", off_within_its_margin(ChebyshevTable.fitted))
    limit = float(table.strength.median()) * (1 + 1e-10)
    feasible = table[table.strength >= limit]
    result = interpolated_scan(CUBES.replace(require=f"strength >= {limit} T/m"))
    assert 0 < abs(result.feasible - len(feasible)) <= result.feasible_uncertainty
    assert result.feasible_uncertainty <= 0.2 * result.valid
    assert_same_rows(result, feasible, table.image_error)
    monkeypatch.setattr(refinement, "_MOST_UNCERTAIN", 0)
    result = interpolated_scan(CUBES.replace(require=f"strength >= {limit} T/m"))
    assert (result.feasible, result.feasible_uncertainty) == (len(feasible), 0)


def off_within_its_margin(fitted):
    """The last metric, the strength, is 1 % too high, in a margin of 2 %."""

    def off(*arguments):
        table = fitted(*arguments)
        table.coefficients[-1].flat[0] += 0.01
        table.floors[-1] += 0.02
        return table

    return off


def test_finer_tables_change_nothing(cubes, monkeypatch):
    _, table = cubes
    plain, fitted = interpolated_scan(CUBES), ChebyshevTable.fitted
    monkeypatch.setattr(refinement, "_TABLES_TO_SAVE", 0.5)
    monkeypatch.setattr(
        ChebyshevTable, "fitted", lambda *given: fitted(*given[:-1], 1e5 * given[-1])
    )
    limit = float(table.strength.median()) * (1 + 1e-10)
    result = interpolated_scan(CUBES.replace(require=f"strength >= {limit} T/m"))
    assert_same_rows(result, table[table.strength >= limit], table.image_error)
    assert result.evaluated > 2 * plain.evaluated


def test_a_margin_that_a_solved_design_refutes_is_widened(cubes, monkeypatch):
    _, table = cubes
    fitted, restart, safeties = ChebyshevTable.fitted, refinement.Refiner.restart, []

    def misfitted(*arguments):
        table = fitted(*arguments)
        return table._replace(coefficients=table.coefficients * 1.01)

    def noted(refiner, selection, safety):
        safeties.append(max(safety))
        restart(refiner, selection, safety)

    monkeypatch.setattr(ChebyshevTable, "fitted", misfitted)
    monkeypatch.setattr(refinement.Refiner, "restart", noted)
    monkeypatch.setattr(walker, "_MOST_WASTED", np.inf)
    limit = float(table.strength.median()) * (1 + 1e-10)
    result = interpolated_scan(CUBES.replace(require=f"strength >= {limit} T/m"))
    assert 1 < max(safeties) < np.inf
    assert_same_rows(result, table[table.strength >= limit], table.image_error)


@pytest.mark.slow
def test_a_front_and_a_map(cubes):
    _, table = cubes
    study = CUBES.replace(minimize=["image_error", "R"])
    expected = table.iloc[pareto_front(table[["image_error", "R"]].to_numpy())]
    found = interpolated_scan(study).to_pandas()
    assert sorted(found.grid_index) == sorted(expected.grid_index)
    mapped = landscape(CUBES, Chart.of(CUBES, ["r_o", "R"])).values.ravel()
    least = table.groupby(["R", "r_o"]).image_error.min()
    # A map is drawn from the tables, with no design solved. Their twelve nodes along the gap follow
    # image_error over four decades here, and the truncated series is off by up to 2.3e-3.
    np.testing.assert_allclose(mapped[~np.isnan(mapped)], least, rtol=3e-3)


def test_the_nearest_miss_is_a_solved_design(cubes, monkeypatch):
    _, table = cubes
    monkeypatch.setattr(ChebyshevTable, "fitted", off_within_its_margin(ChebyshevTable.fitted))
    (miss,) = interpolated_scan(CUBES.replace(require="strength >= 1000 T/m")).missed
    assert miss["value"] == pytest.approx(table.strength.max(), rel=1e-12)


@pytest.mark.slow
def test_the_nearest_misses_of_requirements_that_clash(cubes):
    _, table = cubes
    strong, small = table.strength.quantile(0.99), table.R.min() * 1.001
    require = [f"strength > {strong} T/m", f"outer_radius <= {small + 0.001} m"]
    expected = table[small > table.R].strength.max(), table[table.strength > strong].R.min() + 0.001
    missed = interpolated_scan(CUBES.replace(require=require)).missed
    assert [miss["value"] for miss in missed] == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("fault", ["margins that never narrow", "tables that are always wrong"])
def test_tables_that_decide_nothing_cost_little_more_than_solving_all(cubes, monkeypatch, fault):
    """The first is what a limit on a constant metric does."""
    whole, table = cubes
    fitted, solve, costs = ChebyshevTable.fitted, Solver.solve, []

    def useless(*arguments):
        found = fitted(*arguments)
        if fault == "margins that never narrow":
            return found._replace(floors=found.floors + 1e9)
        return found._replace(coefficients=found.coefficients * 2, safety=0 * found.safety)

    def counted(solver, numbers):
        costs.append(solver.cost(numbers))
        return solve(solver, numbers)

    monkeypatch.setattr(ChebyshevTable, "fitted", useless)
    monkeypatch.setattr(Solver, "solve", counted)
    monkeypatch.setattr(refinement, "_TABLES_TO_SAVE", 0.5)
    monkeypatch.setattr("halbax._engines.scan.tiling._TILE_DESIGNS", 2**17)
    limit = float(table.strength.median()) * (1 + 1e-10)
    result = interpolated_scan(CUBES.replace(require=f"strength >= {limit} T/m"))
    assert_same_rows(result, table[table.strength >= limit], table.image_error)
    brute_force = whole.designs / 31 + 0.01 * whole.designs  # rings, and their 31 shields each
    assert sum(costs) < 2.5 * brute_force


@pytest.mark.slow
@pytest.mark.parametrize("is_exhaustive", [False, True], ids=["tables", "every design"])
def test_another_grade_or_temperature_compiles_nothing_with_recoil(is_exhaustive, compilations):
    def best_field(**material):
        study = CUBES.replace(mu_magnet=None, thickness=None, mu_shield=None, **material)
        job = dataclasses.replace(job_for(study, top=1), is_exhaustive=is_exhaustive)
        return run_job(job).best[0]["main_field"]

    first = best_field(grade="N42")
    compilations.clear()
    expected = first * (1 + 50 * GRADES["N42"].Br_per_kelvin)
    assert best_field(grade="N42", temperature=70) == pytest.approx(expected, rel=1e-12)
    assert best_field(grade="Sm2Co17") < first < best_field(grade="N52")
    assert compilations == []


@pytest.mark.parametrize(
    "goal",
    [
        {"maximize": "strength"},
        {"minimize": {"total_error": 2, "R": "1 mm"}},
        {"minimize": ["total_error"], "maximize": ["strength"]},
    ],
)
def test_verdicts_and_costs_hold_for_any_values_within_their_enclosures(goal):
    goal = CUBES.replace(**goal, require=["strength > 0.5 T/m", "total_error <= 0.5"]).plan.goal
    random = np.random.default_rng(0)
    middles = {name: random.uniform(size=500) for name in goal.names}
    known = {name: Enclosure(x - 0.1, x, x + 0.1) for name, x in middles.items()}
    true = {name: x + random.uniform(-0.1, 0.1, 500) for name, x in middles.items()}

    def meets(values):
        return np.all([r.is_met(values) for r in goal.requirements], axis=0)

    found = verdicts.verdicts_of(goal, known)
    assert set(found) == {verdicts.NO, verdicts.UNLIKELY, verdicts.LIKELY, verdicts.SURE}
    assert meets(true)[found == verdicts.SURE].all()
    assert not meets(true)[found == verdicts.NO].any()
    np.testing.assert_array_equal(found >= verdicts.LIKELY, meets(middles))
    best, worst = (verdicts.costs_of(goal, known, end) for end in (verdicts.BEST, verdicts.WORST))
    assert np.all(np.diff([best, goal.costs(true), worst], axis=0) >= 0)


@pytest.mark.parametrize(
    ("changes", "coordinates"),
    [
        ({"shape": "trapezoid", "fill": hx.Range(0.5, 1, 20)}, ("fill",)),
        ({"length": hx.Range(0.01, 0.05, 20), "r_ref": 0.005}, ("length",)),
        ({"length": 0.02, "z": hx.Range(-0.01, 0.01, 20)}, ("z",)),
        ({"r_i": None, "side": 0.004, "thickness": hx.Range(1e-4, 2e-3, 20)}, ("thickness",)),
        ({"length": 0.02, "overhang": hx.Range(0, 0.01, 20), "aperture": 0.005}, ("overhang",)),
        ({"r_stray": hx.Range(0.04, 0.08, 20)}, ()),  # which no metric of this goal reads
    ],
)
def test_the_designs_of_a_table_lie_on_its_nodes(changes, coordinates):
    job = job_for(CUBES.replace(**changes))
    variant = job.tilings[0].variant
    space = TableSpace.of(variant, job.judged)
    assert space.coordinates == ("ratio", "size", *coordinates, "gap")
    assert [name for name in variant.axes if not space.spans(name)] == ["M"]
    ends = {"ratio": (-2, -1), "size": (-4.5, -4), "gap": (-3, -1)}
    box = Domain(*np.array([ends.get(name, (0, 0.5)) for name in space.coordinates], float).T)
    design = with_values(variant.base, **space.designs_at(variant.base, box.nodes(space)))
    nodes = np.meshgrid(*box.nodes(space), indexing="ij")
    for name, found, node in zip(space.coordinates, space.place(design), nodes, strict=True):
        assert not isinstance(found, jax.Array)  # or else the host would compile
        np.testing.assert_allclose(found, 0 if name == "size" else node.ravel(), atol=1e-13)


@pytest.mark.parametrize("is_smooth", [True, False])
def test_the_margin_of_a_series_covers_its_error(is_smooth):
    random = np.random.default_rng(0)
    nodes, points = np.ix_(*map(chebyshev.nodes, (18, 12))), random.uniform(-1, 1, (2, 2000))
    for a, b, c in random.uniform(-1, 1, (20, 3)):

        def function(x, y, a=a, b=b, c=c):
            return np.sin(4 * a * x + c) / (2 + b * y) + (not is_smooth) * abs(a * x + b * y + c)

        fitted = jnp.asarray(chebyshev.fit(function(*nodes)))
        value, margin = chebyshev.series(fitted, list(jnp.asarray(points)), is_smooth=is_smooth)
        assert (abs(value - function(*points)) <= margin + 1e-14).all()
        assert margin.max() < 1e-3 or not is_smooth


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"grade": "N42", "minimize": "demagnetised_share"}, "do not cover demagnetised_share"),
        ({"aligned": True}, "do not cover aligned"),
        ({"minimize": "R", "require": []}, "no metric of the field"),
        ({"psi": hx.Range(0, 1, 50), "r_i": 0.012}, "each value of M and psi needs a table"),
    ],
)
def test_what_tables_do_not_cover_is_solved_and_says_why(changes, cause, monkeypatch):
    monkeypatch.setattr(walker, "_LEAST_GAIN", 4)
    job = job_for(CUBES.replace(**changes))
    route = route_of(job, job.tilings[0])
    assert route.walker is Scanner
    assert cause in route.cause


GRADED = {"mu_magnet": None, "grade": "N42", "shape": "trapezoid", "M": [6, 12], "k": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "objective", "limited"),
    [
        (GRADED, "total_error", ["main_field", "wall_flux", "stray_field"]),
        (GRADED | {"r_ref": 0.006, "psi": [0, 0.4], "temperature": [20, 60]}, "harmonic3", ["b7"]),
        (
            {"r_i": 0.011, "r_o": 0.015, "thickness": hx.Range(1e-4, 3e-3, 40), "r_stray": 0.032},
            "shield_area",
            ["wall_flux", "stray_field"],
        ),
        (
            {"r_i": None, "r_o": None, "side": hx.Range(0.003, 0.009, 30), "r_c": 0.016}
            | {"R": None, "thickness": None, "mu_shield": None, "Br": [1.0, 1.2]},
            "total_error",
            ["strength"],
        ),
    ],
)
def test_other_coordinates_and_metrics(changes, objective, limited):
    def study_with(limits):
        signs = {"main_field": ">=", "strength": ">="}
        units = {name: CUBES.plan.kind(name).si for name in limited}
        require = [f"{n} {signs.get(n, '<=')} {x} {units[n]}" for n, x in limits.items()]
        return CUBES.replace(**changes, minimize=objective, require=require)

    loose = {name: 0 if name in ("main_field", "strength") else 1e4 for name in limited}
    table = every_design(study_with(loose)).to_pandas().set_index("grid_index", drop=False)
    random = np.random.default_rng(1)
    for _ in range(4):
        sample = table.loc[random.choice(table.index)]
        limits = {n: sample[n] + (1e-10 if loose[n] else -1e-10) * abs(sample[n]) for n in limited}
        meets = [table[n] <= x if loose[n] else table[n] >= x for n, x in limits.items()]
        feasible = table[np.all(meets, axis=0)]
        assert_same_rows(interpolated_scan(study_with(limits)), feasible, table[objective])


COSTLY = hx.Study(r_i=0.01, r_o=hx.Range(0.013, 0.02, 8), M=8, k=3, grade="N45")
SHIELDS = {"R": hx.Range(0.019, 0.028, 10)}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "limited", "is_exact"),
    [
        (SHIELDS | {"fill": hx.Range(0.6, 1, 12), "minimize": "total_error"}, "strength", True),
        (
            {"R": hx.Range(0.019, 0.028, 5), "length": hx.Range(0.01, 0.05, 8)}
            | {"minimize": "magnet_weight"},
            "strength",
            False,
        ),
        (
            SHIELDS
            | {"thickness": hx.Range(1e-4, 2e-3, 8), "shield_material": "steel", "Br": [0.6, 1.4]}
            | {"minimize": "shield_mass", "mu_magnet": "rigid"},
            "stray_field",
            False,
        ),
    ],
    ids=["fill", "length", "rigid rings in a wall that saturates"],
)
def test_fill_a_length_and_saturation(changes, limited, is_exact):
    """Every design is solved at its own size and Br, by the program that also fills the tables."""

    def study_with(limit):
        sign, unit = (">=", "T/m") if limited == "strength" else ("<=", "T")
        return COSTLY.replace(**changes, require=f"{limited} {sign} {limit} {unit}")

    job = job_for(study_with(1))
    tiling, space = job.tilings[0], TableSpace.of(job.tilings[0].variant, job.judged)
    judge, designs = Judge(job, tiling, jax.local_devices(), space), np.arange(job.designs)
    values, is_valid, _ = judge.solver.solve(judge.numbers(designs))
    rows = judge.rows.at(tiling.unravel(designs), values, np.flatnonzero(is_valid))
    table = pd.DataFrame(rows).set_index("grid_index", drop=False)
    sign = -1 if limited == "strength" else 1
    for share in (0.3, 0.8):
        limit = float(table[limited].quantile(share, "nearest")) * (1 + sign * 1e-7)
        result = interpolated_scan(study_with(limit), top=5)
        feasible = table[sign * table[limited] <= sign * limit]
        assert_same_rows(result, feasible, table.objective, top=5)
        assert result.valid == len(table)
        assert result.feasible_uncertainty <= (0 if is_exact else 0.1 * result.valid)
