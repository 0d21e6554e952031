"""The optimiser against SciPy's SLSQP run for every M, and against a dense scan.

It also takes the optimiser's parts away in turn, to show what each is needed for. Run it with
`python -m benchmarks.optimize`; `--full` takes every kind of problem.
"""

import contextlib
import os
import statistics
import sys
import warnings
from unittest import mock

import jax
import optax

import halbax as hx
from benchmarks.harness import SCANS, heading, report, timed
from halbax._engines.optimize import descent, loop
from tests.oracles import slsqp as oracle

# The shape, the number of free lengths, the kind of goal, and the number of problems.
KINDS = [
    ("cube", 3, 2, 7),
    ("trapezoid", 3, 3, 7),
    ("trapezoid", 1, 1, 6),
    ("arc", 4, 0, 6),
    ("continuous", 2, 0, 3),
    ("rotated_cube", 2, 2, 2),
]
SLSQP_STARTS = 4  # for each M, as many as the optimiser gives an M that it does not relax
SCAN_DESIGNS = {"rotated_cube": 400}  # for each M; else 40,000


def compare(study, shape):
    """By how much the optimiser is worse than SLSQP and the scan, and the three timings."""
    ours = timed(lambda: hx.optimize(study, progress=False), repeats=2)
    assert ours.result.converged
    single = timed(lambda: oracle.slsqp(study, starts=1), repeats=1)
    several = timed(lambda: oracle.slsqp(study, SLSQP_STARTS), repeats=0)
    scanned = oracle.dense_scan(study, SCAN_DESIGNS.get(shape, 40_000))
    objective = ours.result.best["objective"]
    return {
        "against SLSQP": objective / several.result.objective - 1,
        "against the scan": objective / scanned - 1,
        "one start suffices": single.result.objective < objective * (1 + 1e-4),
        "several suffice": several.result.objective < objective * (1 + 1e-4),
        "seconds": ours.seconds,
        "compile": ours.compile_seconds,
        "ratio": several.seconds / ours.seconds,
        "ratio to one start": single.seconds / ours.seconds,
    }


def problems(shape, lengths, goal, count):
    free = oracle.FREE_LENGTHS[lengths - 1]
    return [oracle.random_study(seed, shape, free, goal) for seed in range(count)]


def random_problems(kinds):
    heading(f"{sum(kind[-1] for kind in kinds)} random problems with a free M")
    everything = []
    for shape, lengths, goal, count in kinds:
        results = [compare(study, shape) for study in problems(shape, lengths, goal, count)]
        everything += results
        label = f"{shape}, {lengths} free:"
        report(f"{label} median time", 1e3 * median(results, "seconds"), unit="ms")
        report(f"{label} compile time", results[0]["compile"], unit="s")
        report(f"{label} median speed over SLSQP", median(results, "ratio"))

    for rival in ("against SLSQP", "against the scan"):
        worst = max(result[rival] for result in everything)
        report(f"worst excess of the objective {rival}", worst, at_most=1e-4, unit="")
    for starts, suffices, ratio, target in (
        (SLSQP_STARTS, "several suffice", "ratio", 10),
        (1, "one start suffices", "ratio to one start", None),
    ):
        equal = [result for result in everything if result[suffices]]
        label = f"SLSQP from {starts} start(s) for each M:"
        report(f"{label} problems with the same optimum", len(equal), unit="")
        report(f"{label} median speed over it on those", median(equal, ratio), at_least=target)


def other_numbers():
    heading("A second problem that differs only in its numbers")
    study = hx.load(SCANS / "least-image-error.toml").replace(grade=None, Br=1.3)
    hx.optimize(study)
    events = []
    jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: events.append(name))
    require = ["strength >= 0.7 T", "outer_radius <= 35 mm"]
    hx.optimize(study.replace(k=2, r_i="11 mm", M=hx.Range(4, 40), require=require))
    compilations = sum("backend_compile" in name for name in events)
    report("compilations", compilations, at_most=0, unit="")


def parts():
    heading("The first kind of problem, with a part of the optimiser taken away")
    studies = problems(*KINDS[0])
    optima = [hx.optimize(study).best["objective"] for study in studies]
    project, run = descent.project, loop.DeviceDescent.run

    def no_update(update, metric, limits, previous, is_idle):
        return project(-metric @ previous.force(limits.normals), metric, limits, previous, is_idle)

    def no_step(self, arguments, starts, is_fault, budget):
        return run(self, arguments, starts, is_fault, budget._replace(steps=min(budget.steps, 1)))

    def compare_with(label, **arguments):
        results = [hx.optimize(study, progress=False, **arguments) for study in studies]
        pairs = [(r, best) for r, best in zip(results, optima, strict=True) if r.feasible]
        report(f"{label}: feasible answers, of {len(studies)}", len(pairs), unit="")
        excess = statistics.median(r.best["objective"] / best - 1 for r, best in pairs)
        report(f"{label}: median excess of the objective", excess, unit="")

    with mock.patch.object(loop.DeviceDescent, "run", no_step):
        compare_with("200 steps of Adam alone", optimizer=optax.adam(0.02))
    with recompiled(), mock.patch.object(descent, "project", no_update):
        compare_with("the projection alone")


@contextlib.contextmanager
def recompiled():
    """Forget the descent's programs and traces, and keep the altered one out of the store."""

    def forget():
        loop.compiled_descent.clear_cache()
        jax.clear_caches()

    forget()
    with mock.patch.dict(os.environ, HALBAX_CACHE_DIR="off"):
        yield
    forget()


def median(results, key):
    return statistics.median(result[key] for result in results)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hx.HalbaxWarning)
    random_problems(KINDS if "--full" in sys.argv else KINDS[:2])
    parts()
    other_numbers()
