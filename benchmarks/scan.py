"""Rigid scans against a hoisted numba loop: python -m benchmarks.scan

With --full, also other goals, and `metrics` against numba and magpylib.
"""

import sys
from functools import partial

import numpy as np

import halbax as hx
from benchmarks import baselines
from benchmarks.grids import BR, GAP, LEAST_FIELD, MOST_RADIUS, exhaustive, grid_axes, grid_study
from benchmarks.harness import heading, report, timed

TOP = 20


def against_the_loop(shape, metric):
    heading(f"Best {TOP} of 10^9 designs by {metric}: {shape}")
    goal, limits = {"minimize": metric}, {"most_radius": MOST_RADIUS}
    if metric == "total_error":
        goal["require"] = [f"main_field >= {LEAST_FIELD} T", f"clearance >= {GAP} m"]
        limits = {"gap": GAP}
    scanner = baselines.hoisted_scanner(shape, with_direct=metric == "total_error")

    def rates(scan, r_o_points, repeats):
        loop = partial(scanner, grid_axes(r_o_points), Br=BR, least_field=LEAST_FIELD, top=TOP)
        rival = timed(partial(loop, **limits), repeats)
        ours = timed(partial(scan, grid_study(shape, r_o_points, **goal)), repeats)
        assert ours.result.feasible == rival.result[0]
        errors = [row[metric] for row in ours.result.best]
        # The best cubes sit on a null of a harmonic, where the loop's plain sines lose digits.
        np.testing.assert_allclose(errors, rival.result[1], rtol=1e-8, atol=1e-15)
        return ours.result, *(ours.result.designs / x.seconds / 1e6 for x in (ours, rival))

    result, covered, loop = rates(partial(hx.scan, top=TOP, progress=False), 1000, repeats=5)
    report("the hoisted numba loop", loop, unit="million/s")
    report("halbax, designs covered", covered, unit="million/s")
    report("halbax, share of them evaluated", 100 * result.evaluated / result.computed, unit="%")
    report("halbax over the loop", covered / loop, at_least=1)
    _, evaluated, loop = rates(exhaustive, 100, repeats=2)
    report("halbax with no skipping, on 10^8 designs", evaluated, unit="million/s")
    report("that over the loop", evaluated / loop)


def unrelated_designs(shape, count=10**6):
    heading(f"Metrics of 10^6 unrelated designs: {shape}")
    random = np.random.default_rng(0)
    M, k = random.integers(6, 33, count), random.integers(2, 4, count)
    r_i = random.uniform(0.008, 0.014, count)
    r_o = r_i * (1 + random.uniform(0.2, 1.9, count) * np.tan(np.pi / M))
    R = r_o * random.uniform(1.2, 1.6, count)
    arrays = {"r_i": r_i, "r_o": r_o, "R": R, "M": M, "k": k}
    design = hx.Design(shape=shape, **arrays)
    names = ["main_field", "direct_error", "image_error"]

    rival = timed(partial(baselines.numba_metrics(shape), *arrays.values()), repeats=5)
    ours = timed(partial(hx.metrics, design, names), repeats=5)
    np.testing.assert_allclose(list(ours.result.values()), rival.result, rtol=1e-6)
    report("halbax", count / ours.seconds / 1e6, unit="million/s")
    report("halbax, compilation", ours.compile_seconds, unit="s")
    report("numba", count / rival.seconds / 1e6, unit="million/s")
    report("halbax over numba", rival.seconds / ours.seconds, at_least=2)
    whole = timed(lambda: hx.metrics(hx.Design(shape=shape, **arrays)), repeats=5)
    report(
        "the same, with all cheap metrics and the checks of Design", rival.seconds / whole.seconds
    )


def real_shield():
    heading("An image-error scan with a real shield, and with an ideal one")
    studies = grid_study(), grid_study(thickness=0.002, mu_shield=1000)
    # The wall moves the outer radius, so the same designs stay feasible.
    real_goal = [f"main_field >= {LEAST_FIELD} T", f"outer_radius <= {MOST_RADIUS + 0.002} m"]
    ideal, real = (
        timed(partial(hx.scan, study, progress=False), repeats=5)
        for study in (studies[0], studies[1].replace(require=real_goal))
    )
    assert ideal.result.feasible == real.result.feasible
    report("time, real over ideal", real.seconds / ideal.seconds, at_most=2)


def other_goals():
    heading("Other scans of 10^8 designs")
    others = {
        "Pareto front of image_error and outer_radius": grid_study(
            minimize=["image_error", "outer_radius"]
        ),
        "M from 4, so that the two families meet": grid_study(M=hx.Range(4, 28)),
        "r_i fixed": grid_study(r_o_points=5000, r_i=0.01),
    }
    for label, study in others.items():
        run = timed(partial(hx.scan, study, progress=False), repeats=2)
        report(label, run.result.designs / run.seconds / 1e6, unit="million/s")


def magpylib_rate(designs=100):
    import magpylib

    heading("magpylib, for the multipoles of eight cubes 4 m long, with no shield")
    r_i, r_ref, M, k, points = 0.0125, 0.00625, 8, 2, 64
    circle = r_ref * np.exp(2j * np.pi * np.arange(points) / points)
    observers = np.column_stack([circle.real, circle.imag, np.zeros(points)])
    all_r_o = np.linspace(0.016, 0.020, designs)

    def multipoles():
        cubes = [
            magpylib.magnet.Cuboid(
                dimension=(r_o - r_i, r_o - r_i, 4),
                polarization=(np.cos((k - 1) * phi), np.sin((k - 1) * phi), 0),
                position=((r_i + r_o) / 2, 0, 0),
            ).rotate_from_angax(phi, "z", anchor=0, degrees=False)
            for r_o in all_r_o
            for phi in 2 * np.pi * np.arange(M) / M
        ]
        B = magpylib.getB(cubes, observers).reshape(designs, M, points, 3).sum(axis=1)
        return np.fft.fft(B[..., 0] - 1j * B[..., 1])[:, :24] / points

    rival = timed(multipoles, repeats=2)
    ring = hx.Design(shape="cube", r_i=r_i, r_o=all_r_o, M=M, k=k)
    np.testing.assert_allclose(hx.multipoles(ring).total, rival.result, atol=1e-5)
    many = ring.replace(r_o=np.linspace(0.016, 0.020, 100_000))
    report("magpylib", designs / rival.seconds, unit="designs/s")
    report("halbax.multipoles", 0.1 / timed(partial(hx.multipoles, many)).seconds, unit="million/s")


if __name__ == "__main__":
    against_the_loop("trapezoid", "image_error")
    against_the_loop("cube", "image_error")
    against_the_loop("trapezoid", "total_error")
    if "--full" in sys.argv:
        against_the_loop("cube", "total_error")
        for shape in ("trapezoid", "cube"):
            unrelated_designs(shape)
        real_shield()
        other_goals()
        magpylib_rate()
