"""Shields that have ends or saturate: against NGSolve, and against the linear wall."""

import sys
import time
import warnings

import numpy as np

import halbax as hx
from benchmarks.harness import heading, report, timed

RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "r_ref": 0.005, "grade": "N42"}
WALL = {"R": 0.023, "thickness": 0.001, "shield_material": "steel", "r_stray": 0.04}
CAN = {"length": 0.02, "shield_length": 0.036, "aperture": 0.01, "z_stray": 0.04}
POINTS = 1e-3 * np.array(
    [[1.5, 0.5, 0.1], [4.5, 1.5, 4], [2, 3.5, 10], [32, 24, 20], [18, 4, 40], [28, 28, 39]]
)
# The order, and the sizes of the elements at the blocks' edges and in the iron, in outer radii.
MESHES = (2, 0.15, 0.3), (3, 0.3, 0.4), (3, 0.15, 0.25), (4, 0.15, 0.25), (4, 0.08, 0.15)
ACCURACY = 1e-3, 0.02  # of B inside and outside, which both codes must reach
DESIGNS = 512


def can(title, target, **changes):
    from tests.oracles import fem3d

    heading(title)
    design = hx.Design(**RING, **WALL, **CAN, **changes)
    best = np.asarray(hx.field(design.replace(resolution=2), POINTS))

    def errors(B):
        pairs = zip(np.split(np.asarray(B), 2), np.split(best, 2), strict=True)
        return np.array([abs(x - y).max() / np.linalg.norm(y, axis=1).max() for x, y in pairs])

    ours = timed(lambda: hx.field(design, POINTS))
    assert np.all(errors(ours.result) <= ACCURACY)
    report("halbax: errors {:.0e} and {:.0e}".format(*errors(ours.result)), ours.seconds, unit="s")
    for order, edge_size, wall_size in MESHES:
        start = time.perf_counter()
        sizes = {"order": order, "edge_size": edge_size, "wall_size": wall_size}
        theirs = errors(fem3d.solve(design, **sizes, is_sector=True)(POINTS))
        seconds = time.perf_counter() - start
        report(
            "NGSolve of order {}: errors {:.0e} and {:.0e}".format(order, *theirs),
            seconds,
            unit="s",
        )
        if np.all(theirs <= ACCURACY):
            break
    assert np.all(theirs <= ACCURACY)
    report("halbax over NGSolve on one sector", seconds / ours.seconds, at_least=target)


def endless():
    heading(f"{DESIGNS} unrelated endless rings of N42 in steel")
    random, names = (
        np.random.default_rng(0),
        ["main_field", "total_error", "wall_flux", "stray_field"],
    )
    for label, walls in (("0.6 to 3 mm", (6e-4, 3e-3)), ("0.2 to 0.4 mm, saturated", (2e-4, 4e-4))):
        sizes = {
            "r_o": random.uniform(0.019, 0.02, DESIGNS),
            "thickness": random.uniform(*walls, DESIGNS),
        }
        steel = hx.Design(**RING | WALL | sizes)
        ours, linear = (
            timed(lambda d=d: hx.metrics(d, names)) for d in (steel, steel.replace(mu_shield=1000))
        )
        report(f"time over a linear wall's, {label}", ours.seconds / linear.seconds, at_most=5)


if __name__ == "__main__":
    warnings.simplefilter("ignore", hx.HalbaxWarning)
    endless()
    if "--full" in sys.argv:
        can("a ring of N42 in a linear can", 100, mu_shield=1000)
        can("the same in steel that saturates", 30)
