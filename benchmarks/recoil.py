"""The solve for permeable magnets: its rate beside scikit-fem, and with --full its error."""

import functools
import itertools
import sys

import numpy as np
import skfem

import halbax as hx
from benchmarks.harness import heading, report, timed
from tests.oracles import fem

NDFEB = {"mu_magnet": 1.05, "mu_transverse": 1.17}
ORDERS = 16
FINEST = 4  # the resolution that errors are measured against
ALLOWED = 1.0, 0.1  # units that either side may be off, in the main field and the harmonics
ELEMENTS = skfem.ElementTriP2, skfem.ElementTriP3, skfem.ElementTriP4
SIZES = {0.4: 48, 0.25: 64, 0.16: 96, 0.1: 128}  # of the triangles, and the sides of the shield
CORNER_SIZES = 1.0, 0.2, 0.05


def draw(shape, count):
    """Unrelated rings of 6 to 16 blocks, in ideal shields that clear them by 0.1 to 20 %."""
    rng = np.random.default_rng(0)
    M, k = rng.choice([6, 8, 12, 16], count), rng.integers(2, 5, count)
    ring = {"shape": shape, "r_i": 0.01, "M": M, "k": k}
    if shape == "cube":
        ring["r_o"] = 0.01 * (1 + 2 * np.tan(np.pi / M) * rng.uniform(0.4, 1, count))
    else:
        ring |= {"r_o": 0.01 * rng.uniform(1.2, 3, count), "fill": rng.uniform(0.8, 1, count)}
    corner = hx.metrics(hx.Design(**ring), "outer_radius")["outer_radius"]
    return hx.Design(**ring, R=np.asarray(corner) * rng.uniform(1.001, 1.2, count), **NDFEB)


def total(designs, resolution=1):
    return np.asarray(hx.multipoles(designs.replace(resolution=resolution), ORDERS).total)


def errors(found, truth, k):
    """The errors in units, for each design: of the main field, and of the worst harmonic."""
    is_main = np.arange(ORDERS) == np.asarray(k)[:, None] - 2
    error = 1e4 * abs(found - truth) / abs(truth[is_main])[:, None]
    return error[is_main], np.where(is_main, 0, error).max(axis=1)


def by_finite_elements(designs, **mesh):
    def solve(r_o, M, k, fill, R):
        blocks = fem.ring(designs.shape, designs.r_i, r_o, int(M), int(k), fill=fill)
        return fem.solve(*blocks, R=R, **NDFEB, **mesh).multipoles(designs.r_ref, ORDERS)

    columns = designs.r_o, designs.M, designs.k, designs.fill, designs.R
    return np.array([solve(*row) for row in np.transpose(columns)])


def accuracy():
    heading(f"Error of the solve for NdFeB, against resolution {FINEST}, 96 designs")
    for shape in ("trapezoid", "cube", "arc"):
        designs = draw(shape, 96)
        truth = total(designs, FINEST)
        for resolution in (1, 2):
            main, harmonic = errors(total(designs, resolution), truth, designs.k)
            for name, error in (("main field", main), ("harmonics", harmonic)):
                label = f"{shape}, resolution {resolution}, {name}"
                report(f"{label}: median", np.median(error), unit="units")
                report(f"{label}: worst", error.max(), unit="units")


def against_finite_elements():
    heading("Unrelated trapezoid rings of NdFeB, beside scikit-fem on the whole cross-section")
    few, many = draw("trapezoid", 3), draw("trapezoid", 2048)
    truth = by_finite_elements(few, size=0.05, corner_size=0.03)

    def is_accurate(found):
        return (np.max(errors(found, truth, few.k), axis=1) <= ALLOWED).all()

    assert is_accurate(total(few))
    passing = []
    for element, corner_size in itertools.product(ELEMENTS, CORNER_SIZES):
        for size, points in SIZES.items():
            mesh = {"element": element, "size": size, "corner_size": corner_size}
            solve = functools.partial(by_finite_elements, few, circle_points=points, **mesh)
            trial = timed(solve, repeats=0)
            if is_accurate(trial.result):
                passing.append((trial.seconds, f"degree {element.maxdeg}, size {size}", solve))
                break
    _, label, solve = min(passing, key=lambda trial: trial[0])

    isotropic = many.replace(mu_transverse=None)
    rival, ours = timed(solve), timed(lambda: hx.multipoles(many, ORDERS))
    simpler = timed(lambda: hx.multipoles(isotropic, ORDERS))
    rival_rate, rate = len(truth) / rival.seconds, many.R.size / ours.seconds
    report(f"scikit-fem, fastest mesh that is as accurate: {label}", rival_rate, unit="designs/s")
    report("halbax", rate, unit="designs/s")
    report("halbax, compile", ours.compile_seconds, unit="s")
    report("halbax, isotropic", many.R.size / simpler.seconds, unit="designs/s")
    report("halbax over scikit-fem", rate / rival_rate, at_least=100)
    report("time over that of the isotropic solve", ours.seconds / simpler.seconds, at_most=4)


if __name__ == "__main__":
    against_finite_elements()
    if "--full" in sys.argv:
        accuracy()
