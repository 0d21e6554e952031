"""The solve for permeable magnets: its error, its rate beside scikit-fem, and grids of shields."""

import functools
import itertools

import numpy as np
import skfem

import halbax as hx
from benchmarks.harness import heading, report, timed
from tests.oracles import fem

MU = 1.05
ORDERS = 16
FINEST = 4  # the resolution that errors are measured against; finite elements check it
WORST = 1.0, 0.05  # units that a mesh may be off, in main field and harmonics: the solve's worst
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
    return hx.Design(**ring, R=np.asarray(corner) * rng.uniform(1.001, 1.2, count), mu_magnet=MU)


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
        return fem.solve(*blocks, R=R, mu_magnet=MU, **mesh).multipoles(designs.r_ref, ORDERS)

    columns = designs.r_o, designs.M, designs.k, designs.fill, designs.R
    return np.array([solve(*row) for row in np.transpose(columns)])


def accuracy():
    heading(f"Error of the solve for mu_magnet = {MU}, against resolution {FINEST}, 96 designs")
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
    heading("Unrelated permeable trapezoid rings, beside scikit-fem on the whole cross-section")
    few, many = draw("trapezoid", 4), draw("trapezoid", 4096)
    truth = total(few, FINEST)

    def worst(found):
        return np.max(errors(found, truth, few.k), axis=1)

    fine = worst(by_finite_elements(few, size=0.05, corner_size=0.03))
    assert fine.max() < 0.02, fine
    report(f"resolution {FINEST} against a fine mesh", fine.max(), unit="units")

    assert (worst(total(few)) <= WORST).all()

    passing = []
    for element, corner_size in itertools.product(ELEMENTS, CORNER_SIZES):
        for size, points in SIZES.items():
            mesh = {"element": element, "size": size, "corner_size": corner_size}
            solve = functools.partial(by_finite_elements, few, circle_points=points, **mesh)
            trial = timed(solve, repeats=0)
            if (worst(trial.result) <= WORST).all():
                passing.append((trial.seconds, f"degree {element.maxdeg}, size {size}", solve))
                break
    _, label, solve = min(passing, key=lambda trial: trial[0])

    rival, ours = timed(solve), timed(lambda: hx.multipoles(many, ORDERS))
    rival_rate, rate = len(truth) / rival.seconds, many.R.size / ours.seconds
    report(
        f"scikit-fem on its fastest mesh that is as accurate: {label}", rival_rate, unit="designs/s"
    )
    report("halbax", rate, at_least=1000, unit="designs/s")
    report("halbax, compile", ours.compile_seconds, unit="s")
    report("halbax over scikit-fem", rate / rival_rate, at_least=100)


def shield_radii():
    heading("A scan of 4,096 permeable rings, in 100 shields each and in one")

    def scan(R):
        r_o = hx.Range(0.014, 0.020, num=4096)
        study = hx.Study(r_i=0.01, r_o=r_o, R=R, M=8, k=2, mu_magnet=MU, minimize="image_error")
        return timed(lambda: hx.scan(study, top=1, progress=False))

    one, hundred = scan(0.03), scan(hx.Range(0.022, 0.03, num=100))
    report("one shield", 4096 / one.seconds, unit="designs/s")
    report("100 shields", 409_600 / hundred.seconds, unit="designs/s")
    report("time for 100 shields over that for one", hundred.seconds / one.seconds, at_most=5)


if __name__ == "__main__":
    against_finite_elements()
    shield_radii()
    accuracy()
