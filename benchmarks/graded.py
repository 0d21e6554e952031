"""Scans of graded rings against the hoisted numba loop for rigid ones: python -m benchmarks.graded

Each grid has a third of the values of M, unless --full. That also adds the slower jobs, and a check
against solving every design.
"""

import sys
from functools import partial

import numpy as np

import halbax as hx
from benchmarks import baselines
from benchmarks.grids import BR, LEAST_FIELD, exhaustive, grid_axes, grid_study
from benchmarks.harness import heading, report, timed

FIELD = [f"main_field >= {LEAST_FIELD} T"]
LEAKAGE = [*FIELD, "wall_flux <= 1.3 T", "stray_field <= 0.5 G"]  # steel's limit, and the Earth's
TIGHT_LEAKAGE = [*FIELD, "wall_flux <= 0.5 T", "stray_field <= 0.1 G"]  # these cut through kinks
STUDY = grid_study(Br=None, grade="N45", minimize="total_error", require=FIELD)
LINEAR = {"thickness": 0.002, "mu_shield": 1000}
STEEL = {"thickness": 0.002, "shield_material": "steel"}
FEWER_RINGS = {"r_i": hx.Range(0.008, 0.014, 10), "r_o": hx.Range(0.015, 0.025, 25)}
SHORT = {
    "length": hx.Range(0.01, 0.08, 50),
    "M": [8, 12],
    "k": 3,
    "minimize": "magnet_weight",
    "require": "strength >= 100 T/m",
}

# The changes to the study, and the most times that it may take of the loop's.
JOBS = {
    "a linear wall, limits on stray_field and wall_flux": (LINEAR | {"require": LEAKAGE}, 500),
    "fill as an axis": (FEWER_RINGS | {"fill": hx.Range(0.6, 1, 20)}, 500),
    "length as an axis: least magnet_weight for a strength": (FEWER_RINGS | SHORT, 10_000),
}
MORE_JOBS = {
    "a linear wall, a limit on main_field alone": (LINEAR, 200),
    "a linear wall, tight limits on its leakage": (LINEAR | {"require": TIGHT_LEAKAGE}, 500),
    "steel that saturates, limits on its leakage": (STEEL | {"require": LEAKAGE}, 500),
}


def against_the_loop(study, jobs):
    heading("Times slower than the hoisted numba loop; in brackets by CPU time")
    scanner = baselines.hoisted_scanner("trapezoid", with_direct=True)
    loop = timed(partial(scanner, grid_axes(1000), Br=BR, least_field=LEAST_FIELD, top=20))
    report("the loop", 1e3 / loop.seconds, unit="million/s")
    for label, (changes, target) in jobs.items():
        ours = timed(partial(hx.scan, study.replace(**changes), progress=False), repeats=1)
        result, billions = ours.result, ours.result.designs / 1e9
        by_cpu = ours.cpu_seconds / billions / loop.cpu_seconds
        report(f"{label} [{by_cpu:.3g}]", ours.seconds / billions / loop.seconds, at_most=target)
        print(
            f"    {result.evaluated:,} solves for {result.designs:,} designs, of which "
            f"{result.feasible:,} ± {result.feasible_uncertainty:,} are feasible"
        )


def against_solving_all():
    heading("One M and k in a linear wall: 2 million designs, each solved")
    study = STUDY.replace(**LINEAR, M=12, k=2)
    whole, ours = timed(partial(exhaustive, study), repeats=1), hx.scan(study, progress=False)
    assert (ours.feasible, ours.invalid) == (whole.result.feasible, whole.result.invalid)
    errors = ([row["total_error"] for row in result.best] for result in (ours, whole.result))
    np.testing.assert_allclose(*errors, rtol=1e-9)
    report("halbax with no tables", ours.designs / whole.seconds / 1e6, unit="million/s")


if __name__ == "__main__":
    if "--full" in sys.argv:
        against_the_loop(STUDY, JOBS | MORE_JOBS)
        against_solving_all()
    else:
        against_the_loop(STUDY.replace(M=list(range(6, 31, 3))), JOBS)
