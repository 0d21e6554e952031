"""Scans with a grade and a steel wall: python -m benchmarks.graded

With --full, also the leakage, and a check against solving every design.
"""

import sys
from functools import partial

import numpy as np

import halbax as hx
from benchmarks import baselines
from benchmarks.grids import BR, LEAST_FIELD, MOST_RADIUS, exhaustive, grid_axes, grid_study
from benchmarks.harness import heading, report, timed

STRENGTH = [f"main_field >= {LEAST_FIELD} T"]
LEAKAGE = ["wall_flux <= 1.3 T", "stray_field <= 0.5 G"]  # steel's limit, and the Earth's field
TIGHT_LEAKAGE = ["wall_flux <= 0.5 T", "stray_field <= 0.1 G"]  # these cut through most tables
STUDY = grid_study(
    Br=None,
    grade="N42",
    thickness=0.002,
    shield_material="steel",
    minimize="total_error",
    require=STRENGTH,
)


def scanned(study, repeats):
    run = timed(partial(hx.scan, study, progress=False), repeats)
    report("halbax, designs covered", run.result.designs / run.seconds / 1e6, unit="million/s")
    report("halbax, designs solved, with the nodes of tables", run.result.evaluated, unit="")
    report("halbax, share that is feasible", 100 * run.result.feasible / run.result.valid, unit="%")
    return run


def against_the_loop():
    heading("Best 20 of 10^8 designs by total_error, with a limit on the field")
    goal = {"Br": BR, "least_field": LEAST_FIELD, "most_radius": MOST_RADIUS, "top": 20}
    rigid = timed(partial(baselines.hoisted_scanner("trapezoid"), grid_axes(), **goal), 5)
    ours = scanned(STUDY, repeats=2)
    report("halbax, compilation", ours.compile_seconds, unit="s")
    report(
        "time, over the hoisted loop's for rigid magnets", ours.seconds / rigid.seconds, at_most=200
    )
    return ours.seconds


def with_leakage(limits, plain_seconds):
    heading(f"The same with {' and '.join(limits)}")
    ours = scanned(STUDY.replace(require=STRENGTH + limits), repeats=1)
    report("time, over that without them", ours.seconds / plain_seconds, at_most=5)


def against_solving_all():
    heading("One M and k of that grid: 2 million designs, each solved")
    study = STUDY.replace(M=12, k=2)
    whole, ours = timed(partial(exhaustive, study), repeats=1), hx.scan(study, progress=False)
    assert (ours.feasible, ours.invalid) == (whole.result.feasible, whole.result.invalid)
    errors = ([row["total_error"] for row in result.best] for result in (ours, whole.result))
    np.testing.assert_allclose(*errors, rtol=1e-9)
    report("halbax with no tables", ours.designs / whole.seconds / 1e6, unit="million/s")


if __name__ == "__main__":
    seconds = against_the_loop()
    if "--full" in sys.argv:
        with_leakage(LEAKAGE, seconds)
        with_leakage(TIGHT_LEAKAGE, seconds)
        against_solving_all()
