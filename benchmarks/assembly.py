"""`sort` against annealing, and `trim` on magnets whose errors it is not told.

With --full: more rings and inventories, and the 990 cubes of the MRI4ALL magnet.
"""

import sys
import time
import warnings

import numpy as np

import halbax as hx
from benchmarks import annealing
from benchmarks.harness import SCANS, heading, report

RECOIL = {"mu_magnet": 1.05, "mu_transverse": 1.17}


def warm(function):
    """The result, and the seconds of a second run: on the clock, and of all cores together."""
    function()
    start = time.perf_counter(), time.process_time()
    result = function()
    return result, time.perf_counter() - start[0], time.process_time() - start[1]


def errors(count, random, strength=0.01, degrees=1.0):
    size, angle = random.normal(size=(2, count))
    return (1 + strength * size) * np.exp(1j * np.radians(degrees * angle))


def inventory(factors, Br):
    return {"id": range(len(factors)), "Br_T": Br * abs(factors), "angle_rad": np.angle(factors)}


def altered(blocks, factors=1.0, moves=0.0, turns=0.0):
    """With each remanence times a factor, and each block moved and turned bodily."""
    corners, turns = np.asarray(blocks.vertices) @ [1, 1j], np.exp(1j * np.atleast_1d(turns))
    centres = corners.mean(axis=1)
    corners = (centres + moves)[:, None] + (corners - centres[:, None]) * turns[:, None]
    remanence = np.asarray(blocks.remanence) @ [1, 1j] * factors * turns
    return blocks.replace(
        vertices=np.dstack([corners.real, corners.imag]),
        remanence=np.column_stack([remanence.real, remanence.imag]),
    )


def misbuilt(magnet, random, sigma_position):
    blocks = hx.Blocks.from_design(magnet)
    x, y = sigma_position * random.normal(size=(2, len(blocks.vertices)))
    return altered(blocks, errors(len(x), random), x + 1j * y)


def corrected(blocks, result):
    _, turns, shifts = np.transpose(result.corrections)
    outward = np.sign((np.asarray(blocks.vertices) @ [1, 1j]).mean(axis=1))
    return altered(blocks, moves=shifts * outward, turns=turns)


def metric(magnet, name):
    return float(hx.metrics(magnet, name)[name])


def cubes(M, side=0.01, **more):
    return hx.Design(shape="rotated_cube", r_c=M * 0.0025, side=side, M=M, k=2, Br=1.3, **more)


def sort_against_annealing(label, design, inventories):
    M, ratios = design.M, []
    table, blocks = annealing.responses(design), hx.Blocks.from_design(design)
    hx.sort(design, inventory(errors(M, np.random.default_rng(0)), 1.3))
    for seed in range(inventories):
        factors = errors(M, np.random.default_rng(seed), 0.003, 0.2)
        start = time.perf_counter(), time.process_time()
        result = hx.sort(design, inventory(factors, 1.3))
        seconds, of_cores = time.perf_counter() - start[0], time.process_time() - start[1]
        annealed = metric(
            altered(blocks, annealing.tuned(table, factors, 10 * of_cores)), "total_error"
        )
        figures = f"{result.after:.4g} sorted, {annealed:.4g} annealed"
        print(f"    {label}: {result.before:.3g} units at random, {figures}")
        ratios.append(result.after / annealed)
    report(
        f"{label}: error over annealing's in ten times as long",
        np.exp(np.mean(np.log(ratios))),
        at_most=1,
    )
    report(f"{label}: sort", seconds, at_most=1 if M == 16 else None, unit="s")


def rings():
    random, design = np.random.default_rng(0), cubes(16, R=0.05, **RECOIL)
    table = inventory(errors(16, random), 1.3)
    report(
        "16 cubes with recoil and a shield: sort",
        warm(lambda: hx.sort(design, table))[1],
        at_most=1,
        unit="s",
    )
    gains = []
    for _ in range(5):
        hidden = misbuilt(design, random, 5e-5)
        poles, (b, a) = hx.multipoles(hidden, 15), 0.1 * random.normal(size=(2, 15))
        coil = {"n": np.arange(1, 16), "b": poles.b + b, "a": poles.a + a}
        start = time.perf_counter()
        result = hx.trim(design, coil, angle="4 deg", shift="0.3 mm", noise=0.1)
        seconds = time.perf_counter() - start
        gains.append([metric(x, "total_error") for x in (hidden, corrected(hidden, result))])
    before, after = np.median(gains, axis=0)
    report("the same, trimmed from its harmonics", seconds, at_most=1, unit="s")
    report(
        f"  gain of the hidden rings: medians of {before:.3g} and {after:.3g} units", before / after
    )


def mri():
    random, stack = np.random.default_rng(0), hx.load(SCANS / "mri4all.toml").design
    table = inventory(errors(990, random), 1.27)
    result, seconds, _ = warm(lambda: hx.sort(stack, table))
    report(f"990 cubes with recoil: sort, {result.change()}", seconds, at_most=60, unit="s")

    hidden, points = misbuilt(stack, random, 1e-4), random.normal(size=(500, 3))
    points *= 0.05 / np.linalg.norm(points, axis=1, keepdims=True)
    B = np.linalg.norm(hx.field(hidden, points), axis=1) + 1e-6 * random.normal(size=500)
    table = dict(zip(("x_m", "y_m", "z_m", "B_T"), (*points.T, B), strict=True))
    result, seconds, _ = warm(lambda: hx.trim(stack, table, angle="3 deg", noise=1e-6))
    before, after = (1e6 * metric(x, "inhomogeneity") for x in (hidden, corrected(hidden, result)))
    report(
        f"the same, trimmed from a map; expected {1e6 * result.expected:.0f} ppm", seconds, unit="s"
    )
    report(f"  gain of the hidden magnet: {before:.0f} and {after:.0f} ppm", before / after)


def main(is_full):
    warnings.simplefilter("ignore", hx.HalbaxWarning)
    heading("Sort and trim, after compiling")
    designs = {"16 small cubes": cubes(16, 0.004, r_ref=0.016)}
    if is_full:  # large cubes have errors of their own, which outweigh those of the blocks
        designs |= {"16 large cubes": cubes(16), "32 small cubes": cubes(32, 0.004, r_ref=0.032)}
    for label, design in designs.items():
        sort_against_annealing(label, design, 6 if is_full else 2)
    rings()
    if is_full:
        mri()


if __name__ == "__main__":
    main("--full" in sys.argv)
