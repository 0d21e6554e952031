"""The optimiser's answers, each against an unrelated route.

Every new combination of shape, free parameters and metrics compiles for seconds, so the tests
reuse those of the released studies.
"""

import itertools
import json
import signal

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from scipy.optimize import brentq

import halbax as hx
from halbax._engines.optimize import loop, search
from halbax._engines.optimize.space import SearchSpace
from tests.oracles import slsqp as oracle


@pytest.fixture
def shield(released_studies):
    """The least R with image_error <= 0.05, for the paper's dipole."""
    return hx.load(released_studies / "smallest-shield.toml")


@pytest.fixture
def quadrupole(released_studies):
    """The least image_error over r_o, R and M, at a given strength and outer radius."""
    return hx.load(released_studies / "least-image-error.toml")


@pytest.fixture
def weighed(reference):
    (case,) = reference["optimum"]
    bounds = {name: hx.Range(*ends) for name, ends in case["bounds"].items()}
    return hx.Study(case["fixed"], **bounds, M=case["M"], minimize=case["minimize"])


def dipole_metric(name, **changes):
    design = hx.Design(**{"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "Br": 1.3} | changes)
    return float(hx.metrics(design, name)[name])


def gains(result):
    return {limit["name"]: limit["gain"] for limit in result.active}


def assert_meets_its_requirements(result):
    goal = result.study.plan.goal
    values = hx.metrics(result.design, goal.names)  # refuses an unbuildable design
    assert all(requirement.is_met(values) for requirement in goal.requirements)


def test_reaches_the_reference_optimum_through_a_real_M(weighed, reference):
    (case,) = reference["optimum"]
    result = hx.optimize(weighed)
    assert result.converged
    assert result.best["M"] == case["best"]["M"]
    assert isinstance(result.best["M"], int)
    assert result.best["R"] == pytest.approx(case["best"]["R"], rel=1e-5)
    assert result.best["objective"] == pytest.approx(case["objective"], rel=1e-8)
    assert result.active == []
    assert np.any(result.history["M"] % 1 != 0)
    for name, path in result.history.items():
        assert path[-1] == pytest.approx(result.best[name], rel=1e-12)


def test_the_seed_decides_the_path_but_not_the_optimum(weighed):
    first, again, other = (hx.optimize(weighed, seed=seed) for seed in (1, 1, 2))
    assert first.to_dict() == again.to_dict()
    assert first.history["R"][0] != other.history["R"][0]
    assert first.best["objective"] == pytest.approx(other.best["objective"], rel=1e-8)


@pytest.mark.parametrize(("few", "best"), [([], 13), ([3, 4], 4)])
def test_only_an_allowed_M_is_reported(weighed, few, best):
    """The best of all, 9, is left out. At M = 2k − 2 = 4 the image joins the main field."""
    study = weighed.replace(M=[*few, 13, 14, 15, 17, 19, 21, 23, 29, 31])
    row = hx.optimize(study).best
    assert row["M"] == best
    assert row["objective"] == pytest.approx(oracle.dense_scan(study, 100_000), rel=1e-5)


@pytest.mark.filterwarnings("ignore:The goal does not depend on R")
@pytest.mark.parametrize("seed", [1, 3])
def test_is_no_worse_than_slsqp_or_a_scan_on_random_problems(seed):
    study = oracle.random_study(seed, "cube", ("r_i", "r_o", "R"), goal=2)
    result = hx.optimize(study)
    assert result.converged
    assert_meets_its_requirements(result)
    assert result.best["objective"] == pytest.approx(oracle.slsqp(study, 2).objective, rel=1e-6)
    assert result.best["objective"] <= oracle.dense_scan(study, 8000) < np.inf


def test_least_magnet_study_and_cubes_that_would_overlap(released_studies):
    study = hx.load(released_studies / "least-magnet.toml")
    result = hx.optimize(study)
    assert result.best["M"] == 16
    assert result.best["objective"] == pytest.approx(oracle.slsqp(study, 2).objective, rel=1e-6)

    # No ring of 20 cubes makes 0.4 T, and the nearest one has cubes that touch.
    require = ["main_field >= 0.4 T", "total_error <= 5", "outer_radius <= 23 mm"]
    nearest = hx.optimize(study.replace(M=[20, 21], require=require))
    assert [miss["name"] for miss in nearest.missed] == ["main_field"]
    side = nearest.design.r_o - nearest.design.r_i
    assert side / 2 == pytest.approx(nearest.design.r_i * np.tan(np.pi / 20), rel=1e-7)


@pytest.mark.filterwarnings("ignore:.*plausible")
@pytest.mark.parametrize("limit", [0.05, 1e-8, 1e-20])
def test_smallest_shield_is_the_root_of_the_limit(shield, limit):
    result = hx.optimize(shield.replace(R=hx.Range(0.001, 10.0), require=f"image_error <= {limit}"))
    root = brentq(
        lambda R: np.log(dipole_metric("image_error", R=R) / limit), 0.022, 10, rtol=1e-13
    )
    assert result.best["R"] == pytest.approx(root, rel=1e-8)
    assert result.best["image_error"] <= limit
    # The leading image falls as R^-14.
    assert gains(result) == {"image_error": pytest.approx(root / (14 * limit), rel=1e-4)}


def test_a_shield_stops_at_the_corners(shield):
    result = hx.optimize(shield.replace(require="image_error <= 50"))
    assert pytest.approx(0.02 / np.cos(np.pi / 8), rel=1e-8) == result.design.R
    assert gains(result) == {"corners_through_shield": pytest.approx(result.best["R"], rel=1e-5)}


def test_gains_match_solving_again(quadrupole):
    result = hx.optimize(quadrupole)
    assert_meets_its_requirements(result)
    assert (result.best["M"], result.best["R"]) == (16, pytest.approx(0.026))

    def gained(**changes):
        return (
            result.best["objective"] - hx.optimize(quadrupole.replace(**changes)).best["objective"]
        )

    weaker = gained(require=["strength >= 119.9999 T/m", "outer_radius <= 26 mm"])
    wider = gained(require=["strength >= 120 T/m", "outer_radius <= 26.00001 mm"])
    assert gains(result)["strength"] == pytest.approx(weaker / 1e-4, rel=1e-3)
    assert gains(result)["outer_radius"] == pytest.approx(wider / 1e-8, rel=1e-3)
    # A whole M has no slope: this gain is extrapolated from the trend between M = 12 and 16.
    assert gains(result)["M"] == pytest.approx(gained(M=[16, 17]), rel=0.05)


def test_the_best_shape_wins(quadrupole):
    """A continuous ring has no image at all, so that any feasible one is best."""
    with pytest.warns(hx.HalbaxWarning, match="does not depend on"):
        result = hx.optimize(quadrupole.replace(shape=["trapezoid", "continuous"]))
    assert (result.best["shape"], result.best["M"]) == ("continuous", None)
    assert result.best["image_error"] == 0
    assert_meets_its_requirements(result)


def test_says_when_the_answer_is_just_a_bound(shield):
    study = shield.replace(R=hx.Range("30 mm", "40 mm"))
    with pytest.warns(hx.HalbaxWarning, match="just a bound: R >= 30 mm"):
        result = hx.optimize(study)
    assert result.best["R"] == 0.03
    assert gains(result) == {"R": pytest.approx(1, rel=1e-5)}


def test_a_cusp_and_an_equality():
    """Trapezoids with a fill of 8/9 make no n = 9, as sin(9α) vanishes."""
    study = hx.Study(
        {"r_i": 0.01, "r_o": hx.Range(0.012, 0.03), "M": 8, "k": 2, "fill": hx.Range(0.6, 1)},
        minimize={"harmonic9": 0.01, "r_o": 1e-2},
        require="main_field == 0.4 T",
    )
    result = hx.optimize(study)
    assert result.converged
    assert result.best["fill"] == pytest.approx(8 / 9, rel=1e-8)
    per_logarithm = 8 * np.cos(np.pi / 9) * np.sin(np.pi / 9) / np.pi  # B = M·g_0·log(r_o / r_i)
    r_o = 0.01 * np.exp(0.4 / per_logarithm)
    assert result.best["r_o"] == pytest.approx(r_o, rel=1e-7)
    assert gains(result) == {"main_field": pytest.approx(r_o / per_logarithm / 1e-2, rel=1e-3)}


def test_finds_the_shield_that_cancels_the_harmonic_of_permeable_cubes(released_studies):
    result = hx.optimize(hx.load(released_studies / "cube-cancellation.toml"))
    assert result.converged
    assert result.model.magnets == "permeable"
    assert result.best["R"] == pytest.approx(0.0232, abs=1e-4)  # from finite elements
    assert result.best["harmonic7"] < 1e-8


def test_grades_share_one_program(released_studies):
    study = hx.load(released_studies / "cube-cancellation.toml")
    study = study.replace(mu_magnet=None, grade=["N42", "N48H", "Sm2Co17"], temperature=60)
    spaces = [SearchSpace(variant, study.plan, None) for variant in study.plan.variants]
    assert len({(space.formulation, jax.tree.structure(space.numbers)) for space in spaces}) == 1
    for space in spaces:
        for name in ("Br", "mu_magnet", "mu_transverse", "Hcj", "magnet_density", "model"):
            assert getattr(space.numbers, name) == getattr(space.base, name)


def test_front_of_image_error_against_size(released_studies):
    study = hx.load(released_studies / "error-against-size.toml")
    result = hx.optimize(study, points=8)
    front = result.to_pandas()
    assert result.converged
    assert result.best == result.front[0]
    assert len(front) == 8
    assert front.image_error.is_monotonic_increasing
    assert front.outer_radius.is_monotonic_decreasing

    # Every design on it is the thinnest ring of twelve blocks that has the gradient.
    alpha = np.pi / 12
    r_o = 1 / (1 / 0.01 - 100 / (1.3 * 12 * np.cos(alpha) ** 2 * np.sin(2 * alpha) / np.pi))
    assert set(front.M) == {12}
    np.testing.assert_allclose(front.r_o, r_o, rtol=1e-6)
    np.testing.assert_allclose(front.R.iloc[[0, -1]], [0.035, r_o / np.cos(alpha) + 5e-4], 1e-6)

    nothing = hx.optimize(study.replace(require=["strength >= 500 T/m", "clearance >= 0.5 mm"]))
    assert (nothing.feasible, nothing.front) == (False, [])


@pytest.mark.slow
def test_a_sweep_over_many_costly_block_counts_finds_what_starts_for_each_do(released_studies):
    study = hx.load(released_studies / "quadrupole.toml").replace(mu_magnet=1.05)
    swept, surveyed = (hx.optimize(study, starts=starts).best for starts in (None, 52))
    assert swept["M"] == surveyed["M"]
    assert swept["objective"] == pytest.approx(surveyed["objective"], rel=1e-6)


def printed_design(result):
    rows = (line.split() for line in str(result).partition("What holds")[0].splitlines())
    return {
        row[0]: " ".join(row[1:]) for row in rows if row and row[0] in result.study.plan.varying
    }


def test_a_printed_or_saved_optimum_meets_its_requirements(quadrupole, tmp_path):
    study = quadrupole.replace(require=["strength >= 123 T/m", "clearance == 1 mm"], sigma_Br=1e-3)
    result = hx.optimize(study.replace(minimize={"image_error": 1, "outer_radius": 2e-3}))
    result.save(tmp_path / "saved.toml")
    hx.save(study.replace(**printed_design(result)), tmp_path / "printed.toml")
    for name in ("saved", "printed"):
        found = hx.load(tmp_path / f"{name}.toml")
        values = hx.metrics(found.design, ["strength", "clearance"])
        assert all(requirement.is_met(values) for requirement in found.plan.goal.requirements)
        assert values["strength"] == pytest.approx(123, rel=1e-5)


@pytest.mark.slow
def test_half_of_the_rings_built_to_an_optimum_pass(quadrupole):
    study = quadrupole.replace(require=["strength >= 123 T/m", "clearance == 1 mm"], sigma_Br=1e-3)
    study = study.replace(minimize={"total_error": 1, "outer_radius": 2e-3, "M": 2})
    best = hx.optimize(study).best
    built = hx.tolerance(study.replace(**{name: best[name] for name in study.plan.varying}))
    assert built.yield_ == pytest.approx(0.5, abs=0.06)


def continuous_ring(**keys):
    return hx.Study(shape="continuous", r_i=0.01, r_o=hx.Range(0.011, 0.1), **keys)


def test_front_of_three_names_with_a_whole_one():
    study = continuous_ring(k=[2, 3], minimize=["r_o"], maximize=["main_field", "k"])
    front = hx.optimize(study, points=9).to_pandas()
    ratio = front.r_o / 0.01
    exact = np.where(front.k == 2, np.log(ratio), 1 - 1 / ratio)
    np.testing.assert_allclose(front.main_field, exact, rtol=1e-12)
    assert front.groupby("k").size().min() >= 2
    costs = front[["r_o", "main_field", "k"]].to_numpy() * [1, -1, -1]
    assert np.all(costs[:, None] <= costs[None], axis=-1).sum() == len(front)


def test_a_thin_front_of_three_names_is_full():
    """All three follow r_o, so the front is a curve, which a grid of ceilings hardly meets."""
    study = continuous_ring(k=2, minimize=["r_o", "magnet_area"], maximize=["main_field"])
    front = hx.optimize(study, points=12).to_pandas()
    assert len(front) == 12
    assert np.diff(front.main_field).max() < np.ptp(front.main_field) / 4


def test_own_objective_and_optimizer_in_float64_whatever_the_setting():
    """r_o / 30 mm − log(r_o / r_i) changes sign, and is least at r_o = 30 mm."""
    price = {"length": 0.03}

    def objective(design):
        return design.r_o / price["length"] - hx.metrics(design, "main_field")["main_field"]

    optimizer = optax.sgd(1e-4)
    with jax.enable_x64(False):
        result = hx.optimize(continuous_ring(k=2), objective=objective, optimizer=optimizer)
    assert result.best["r_o"] == pytest.approx(0.03, rel=1e-4)
    assert result.best["objective"] == pytest.approx(1 - np.log(3), rel=1e-9)
    assert len(result.history["r_o"]) > 150  # the many small steps of this optimiser

    price["length"] = 0.05  # the same function object now computes something else
    changed = hx.optimize(continuous_ring(k=2), objective=objective, optimizer=optimizer)
    assert changed.best["r_o"] == pytest.approx(0.05, rel=1e-4)


def test_an_objective_that_is_never_a_number_is_an_error():
    with pytest.raises(hx.HalbaxError, match="NaN or infinite at every design"):
        hx.optimize(continuous_ring(k=2), objective=lambda design: jnp.log(-design.r_o))


def test_other_numbers_do_not_compile_again(quadrupole):
    hx.optimize(quadrupole)
    require = ["strength >= 0.7 T", "outer_radius <= 35 mm"]
    other = quadrupole.replace(k=2, r_i="11 mm", Br=1.2, M=hx.Range(3, 40), require=require)
    events = []
    # JAX 0.8 cannot unregister a listener, so this one stays.
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    assert hx.optimize(other, seed=3).best["M"] == 40
    assert events == []
    jax.jit(lambda x: x + 1)(1.0)
    assert events  # the listener does hear compilations


@pytest.fixture
def launches(monkeypatch):
    """The arguments of each launch of a descent."""
    calls, executable = [], loop.compiled_descent.executable

    def recording(measure, *example):
        program = executable(measure, *example)
        return lambda *inputs: calls.append((measure, *inputs)) or program(*inputs)

    monkeypatch.setattr(loop.compiled_descent, "executable", recording)
    return calls


def test_the_descent_lowers_for_cuda(shield, launches):
    hx.optimize(shield)
    lowered = loop.compiled_descent.jitted.trace(*launches[0]).lower(lowering_platforms=("cuda",))
    assert "custom_call" not in lowered.as_text()


def test_an_accelerator_takes_all_starts_in_one_launch(quadrupole, launches, monkeypatch):
    on_cpu = hx.optimize(quadrupole, starts=200).best
    assert len(launches) >= 200 / 32 + 2
    launches.clear()
    monkeypatch.setattr("halbax._numerics.memory.memory_of", lambda _: 40 * 2**30)
    assert hx.optimize(quadrupole, starts=200).best["objective"] == pytest.approx(
        on_cpu["objective"], rel=1e-6
    )
    # The survey, the finish, the fresh start that confirms it, and the printed digits.
    assert [len(x) for _, _, x, _ in launches] == [256] * 4


@pytest.fixture(params=[signal.SIGINT, signal.SIGTERM])
def stop(request):
    """A signal, handled as the command handles it. A background job starts without SIGINT."""
    before = signal.signal(request.param, signal.default_int_handler)
    yield request.param
    signal.signal(request.param, before)


def test_a_stop_gives_the_best_design_so_far(
    cli, quadrupole, study_file, tmp_path, monkeypatch, stop
):
    optimum = hx.optimize(quadrupole).best["objective"]
    descents = itertools.count(1)
    run = loop.DeviceDescent.run

    def stopped(self, arguments, starts, is_fault, budget):
        if budget.steps and next(descents) == 1:
            signal.raise_signal(stop)
        return run(self, arguments, starts, is_fault, budget._replace(steps=min(budget.steps, 2)))

    monkeypatch.setattr(loop.DeviceDescent, "run", stopped)
    saved = tmp_path / "best.toml"
    outcome = cli("optimize", study_file(quadrupole.to_toml()), "--json", "--save", saved)
    assert (outcome.status, next(descents)) == (130, 2)
    assert [outcome.json[key] for key in ("interrupted", "converged")] == [True, False]
    assert outcome.json["best"]["objective"] > optimum
    assert "stopped early" in outcome.err
    assert outcome.json["best"]["R"] == hx.load(saved).design.R
    assert signal.getsignal(stop) is signal.default_int_handler


def test_says_when_it_has_not_converged(weighed, monkeypatch):
    monkeypatch.setattr(search, "SURVEY", search.SURVEY._replace(budget=loop.Budget(1, 1e-6)))
    monkeypatch.setattr(search, "FINISH", search.FINISH._replace(budget=loop.Budget(1, 1e-10)))
    with pytest.warns(hx.HalbaxWarning, match="did not converge"):
        result = hx.optimize(weighed)
    assert (result.feasible, result.converged) == (True, False)
    assert "NOT converged" in str(result)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seed": -1}, "seed = -1"),
        ({"starts": 0}, "starts = 0"),
        ({"points": 2.5}, "points = 2.5"),
        ({"optimizer": "adam"}, "not an optax optimiser"),
        ({"objective": "image_error"}, "not a function"),
        ({"objective": lambda design: {"R": design.R}}, "returned a dict"),
        ({"objective": lambda design: design.R * np.ones(2)}, "one real number"),
    ],
)
def test_bad_arguments_are_named(shield, arguments, message):
    with pytest.raises(hx.InputError, match=message):
        hx.optimize(shield, **arguments)


def test_too_many_choices_are_refused(shield):
    with pytest.raises(hx.InputError, match="99,998 combinations"):
        hx.optimize(shield.replace(M=hx.Range(3, 100_000), minimize="harmonic7"))


def test_command_saves_a_design_that_show_accepts(cli, released_studies, tmp_path):
    saved = tmp_path / "best.toml"
    outcome = cli("optimize", released_studies / "smallest-shield.toml", "--json", "--save", saved)
    assert outcome.status == 0
    assert outcome.json["converged"]
    assert outcome.json["model"] == {"magnets": "rigid", "shield": "ideal"}
    assert "front" not in outcome.json
    shown = cli("show", saved, "--json").json
    assert shown["design"]["R"] == outcome.json["best"]["R"]
    assert shown["metrics"]["image_error"] == pytest.approx(0.05, rel=1e-7)
    assert cli("optimize", released_studies / "smallest-shield.toml", "--save", saved).status == 2
    assert (
        "image_error <= 0.05 units"
        in cli("optimize", released_studies / "smallest-shield.toml").out
    )


def test_command_reports_the_nearest_design(cli, shield, study_file, tmp_path):
    path = study_file(shield.replace(R=hx.Range("15 mm", "23 mm")).to_toml())
    outcome = cli("optimize", path, "--json", "--save", tmp_path / "best.toml")
    assert outcome.status == 1
    assert (outcome.json["feasible"], outcome.json["converged"]) == (False, False)
    assert outcome.json["best"]["R"] == 0.023
    (miss,) = outcome.json["missed"]
    assert miss["value"] == pytest.approx(dipole_metric("image_error", R=0.023))
    assert "misses image_error <= 0.05 units" in outcome.err
    assert not (tmp_path / "best.toml").exists()


def test_command_says_why_nothing_can_be_built(cli, shield, study_file):
    path = study_file(shield.replace(R=hx.Range("15 mm", "21 mm")).to_toml())
    outcome = cli("optimize", path, "--json")
    assert outcome.status == 1
    assert "through the shield at R = 21 mm" in outcome.err
    assert json.loads(outcome.out, parse_constant=pytest.fail)["best"]["image_error"] is None
