"""The field on a million points: in a bore, and of 16 cubes beside magpylib. `--map`: the first."""

import sys

import magpylib
import numpy as np
from scipy.spatial.transform import Rotation

import halbax as hx
from benchmarks.harness import heading, report, run_python, timed

POINTS = 10**6
RING = {"shape": "cube", "r_i": 0.020, "r_o": 0.027, "M": 16, "k": 2}
SHIELDS = {
    "an ideal shield": {"R": 0.029},
    "a real shield": {"R": 0.029, "thickness": 0.002, "mu_shield": 1000},
    "a real shield, permeable": {
        "R": 0.029,
        "thickness": 0.002,
        "mu_shield": 1000,
        "mu_magnet": 1.05,
    },
}
SHORT_RING = {"r_i": 0.01, "r_o": 0.02, "M": 8, "k": 2, "length": 0.02, "grade": "N42"} | {
    "R": 0.023,
    "thickness": 0.002,
    "mu_shield": 1000,
}
FEW = 2**13  # too few for the series
LENGTH = 2.0  # of magpylib's cuboids, in m; much longer ones lose digits near their edges
CHUNK = 10_000  # points at a time, which bounds the memory of magpylib


def points():
    return np.random.default_rng(0).uniform(-0.035, 0.035, (POINTS, 2))


def with_magpylib(design, xy):
    side, middle = design.r_o - design.r_i, (design.r_i + design.r_o) / 2
    cuboids = [
        magpylib.magnet.Cuboid(
            dimension=(side, side, LENGTH),
            polarization=(np.cos((design.k - 1) * phi), np.sin((design.k - 1) * phi), 0),
            position=(middle * np.cos(phi), middle * np.sin(phi), 0),
            orientation=Rotation.from_euler("z", phi),
        )
        for phi in 2 * np.pi * np.arange(design.M) / design.M
    ]
    chunks = np.split(np.pad(xy, [(0, 0), (0, 1)]), len(xy) // CHUNK)
    return np.concatenate([magpylib.getB(cuboids, chunk, sumup=True)[:, :2] for chunk in chunks])


def bore_map():
    """Points fill 0.75 of the bore's radius, at random, and pass each end by four radii."""
    heading(f"a map of {POINTS:,} points in the bore of a short ring of N42, in a steel tube")
    ring, rng = hx.Design(**SHORT_RING), np.random.default_rng(0)
    w = 0.0075 * np.sqrt(rng.uniform(size=POINTS)) * np.exp(2j * np.pi * rng.uniform(size=POINTS))
    xyz = np.column_stack([w.real, w.imag, rng.uniform(-0.05, 0.05, POINTS)])
    ours, each = timed(lambda: hx.field(ring, xyz), 1), timed(lambda: hx.field(ring, xyz[:FEW]), 1)
    missed = abs(np.asarray(ours.result)[:FEW] - each.result).max() / abs(each.result).max()
    report("point by point", FEW / each.seconds, unit="points/s")
    report("by the series", POINTS / ours.seconds, unit="points/s", at_least=330_000)
    report("by the series, for each second of a core", POINTS / ours.cpu_seconds, unit="points/s")
    report(
        "the series over point by point", each.seconds / FEW * POINTS / ours.seconds, at_least=10
    )
    report("their difference, over the largest field", missed, unit="", at_most=1e-6)
    script = f"import halbax as hx; hx.export.openpmd(hx.Design(**{SHORT_RING}), grid=[100] * 3)"
    peak = run_python("-c", script).peak_gigabytes
    report("peak memory of an openPMD map of as many", peak, unit="GB", at_most=1)


def main():
    bore_map()
    if "--map" in sys.argv:
        return
    heading(f"field on {POINTS:,} points, 16 cubes")
    design, xy = hx.Design(**RING), points()
    ours, rival = timed(lambda: hx.field(design, xy)), timed(lambda: with_magpylib(design, xy), 0)
    np.testing.assert_allclose(ours.result, rival.result, atol=1e-5)
    report("magpylib", POINTS / rival.seconds, unit="points/s")
    report("halbax", POINTS / ours.seconds, unit="points/s")
    report("halbax, compile", ours.compile_seconds, unit="s")
    report("halbax over magpylib", rival.seconds / ours.seconds, at_least=10)
    for label, shield in SHIELDS.items():
        run = timed(lambda shield=shield: hx.field(design.replace(**shield), xy), 1)
        report(f"halbax with {label}", POINTS / run.seconds, unit="points/s")
    heaviest = RING | SHIELDS["a real shield, permeable"]
    script = (
        f"import halbax as hx, numpy as np; design = hx.Design(**{heaviest})\n"
        f"hx.field(design, np.full(({POINTS}, 2), 0.01)).block_until_ready()"
    )
    report("peak memory of the last", run_python("-c", script).peak_gigabytes, unit="GB")


if __name__ == "__main__":
    main()
