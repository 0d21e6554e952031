"""Ordinary goals of rigid rings against the hoisted numba loop: python -m benchmarks.goals

The loop finds the best 20 by total_error, with a limit on main_field. Each figure is how many times
slower than that a design is covered. With --full, the grids are four times as large, and each job
is also checked against evaluating every design of a smaller one.
"""

import sys
from functools import partial

import halbax as hx
from benchmarks import baselines
from benchmarks.grids import BR, LEAST_FIELD, MOST_RADIUS, exhaustive, grid_axes, grid_study
from benchmarks.harness import heading, report, timed

FIELD = f"main_field >= {LEAST_FIELD} T"
WALL = {"thickness": 0.002, "mu_shield": 1000}
# By label: the points of r_o, the changes to the loop's job, and the target.
JOBS = {
    "least outer_radius, with a limit on harmonic7": (
        1000,
        {"minimize": "outer_radius", "require": [FIELD, "harmonic7 <= 1"]},
        10,
    ),
    "M = [4, 6, 8, 12]": (6000, {"M": [4, 6, 8, 12]}, 10),
    "rotated cubes": (100, {"shape": "rotated_cube"}, 100),
    "a front of total_error, outer_radius and magnet_area": (
        300,
        {"minimize": ["total_error", "outer_radius", "magnet_area"]},
        200,
    ),
    "a linear wall, and a limit on stray_field": (
        150,
        WALL | {"require": [FIELD, "stray_field <= 0.5 G"]},
        200,
    ),
}
MORE_JOBS = {
    "the loop's own job": (2000, {}, 1),
    "a linear wall, and a limit on wall_flux": (
        10,
        WALL | {"require": [FIELD, "wall_flux <= 0.3 T"]},
        None,
    ),
}


def study_of(points, changes):
    return grid_study(r_o_points=points, minimize="total_error", require=FIELD).replace(**changes)


def main(is_full):
    heading("Times slower than the hoisted numba loop; in brackets by CPU time")
    scanner = baselines.hoisted_scanner("trapezoid", with_direct=True)
    loop = timed(partial(scanner, grid_axes(1000), Br=BR, least_field=LEAST_FIELD, top=20))
    report("the loop", 1e3 / loop.seconds, unit="million/s")
    for label, (points, changes, target) in (JOBS | MORE_JOBS if is_full else JOBS).items():
        study = study_of(points * (4 if is_full else 1), changes)
        ours = timed(partial(hx.scan, study, progress=False), repeats=1)
        billions = ours.result.designs / 1e9
        by_cpu = ours.cpu_seconds / billions / loop.cpu_seconds
        report(f"{label} [{by_cpu:.3g}]", ours.seconds / billions / loop.seconds, at_most=target)
        if is_full:
            small = study_of(max(4, points // 100), changes)
            fast, whole = hx.scan(small, progress=False), exhaustive(small)
            assert (fast.route, fast.best, fast.feasible) == ("bounds", whole.best, whole.feasible)
    cubes(40_000 if is_full else 10_000)


def cubes(points):
    axes, study = grid_axes(points), grid_study("cube", points)
    limits = {"least_field": LEAST_FIELD, "most_radius": MOST_RADIUS}
    loop = timed(partial(baselines.hoisted_scanner("cube"), axes, Br=BR, top=20, **limits), 2)
    ours = timed(partial(hx.scan, study, progress=False), 2)
    assert ours.result.feasible == loop.result[0]
    label = f"cubes by image_error, against their own [{ours.cpu_seconds / loop.cpu_seconds:.3g}]"
    report(label, ours.seconds / loop.seconds, at_most=1)


if __name__ == "__main__":
    main("--full" in sys.argv)
