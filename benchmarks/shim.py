"""`halbax shim` with 1,000 slots and 2,000 points, from cold, beside a genetic algorithm.

magpylib makes the map and judges both answers. The genetic algorithm gets the command's
time, or with --full 100 times that; `--times N` sets another factor.
"""

import json
import statistics
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import halbax as hx
from benchmarks.harness import heading, report, run_python
from benchmarks.startup import ONE_OPERATION
from tests.engines.shim.hidden import field_of_cubes, spiral

B0, R_REF, NOISE, SIDE, BR, STEPS = 0.045, 0.1, 0.3e-6, 0.003, 1.3, 12
HEIGHTS = np.linspace(-0.15, 0.15, 25)
POPULATION, ELITE = 100, 4


def rings(radius, count, heights):
    phi, z = (x.ravel() for x in np.meshgrid(2 * np.pi * np.arange(count) / count, heights))
    return np.column_stack([radius * np.cos(phi), radius * np.sin(phi), z])


SLOTS, BLOCKS = rings(0.135, 40, HEIGHTS), rings(0.16, 30, np.linspace(-0.2, 0.2, 21))


def hidden_field(points):
    """A uniform field, and errors of 1.5 % in each of 630 cubes of 12 mm."""
    errors = 0.015 * BR * np.random.default_rng(0).normal(size=(len(BLOCKS), 2)) @ [1, 1j]
    sides, angles = np.full(len(BLOCKS), 0.012), np.zeros(len(BLOCKS))
    return field_of_cubes(BLOCKS, sides, angles, errors, points) + np.array([B0, 0, 0])


def judged(slots, angles, points, B):
    """The inhomogeneity in ppm. The first point is the centre."""
    sides, J = np.full(len(slots), SIDE), np.full(len(slots), BR + 0j)
    sizes = np.linalg.norm(B + field_of_cubes(SLOTS[slots], sides, angles, J, points), axis=1)
    return 1e6 * np.ptp(sizes[1:]) / sizes[0]


def genetic(points, sizes, seconds):
    """Tournaments, uniform crossover, mutation and an elite. A gene is a step, or 0 for no cube."""
    deadline, random = time.perf_counter() + seconds, np.random.default_rng(0)
    d = points[None] - SLOTS[:, None]
    squared = (d * d).sum(axis=2)
    scale = BR * SIDE**3 / (4 * np.pi * squared**2.5)
    table = np.stack([3 * d[..., 0] ** 2 - squared, 3 * d[..., 0] * d[..., 1]], 1) * scale[:, None]
    table, target = table.reshape(-1, len(points)).astype("f4"), (sizes - B0).astype("f4")
    moments = np.r_[0, np.exp(2j * np.pi * np.arange(STEPS) / STEPS)].astype("c8")
    shape, generations = (POPULATION, len(SLOTS)), 0
    genes = random.integers(1, STEPS + 1, shape) * (random.random(shape) < 0.05)
    while True:
        costs = np.ptp(target + moments[genes].view("f4") @ table, axis=1)
        genes, generations = genes[costs.argsort()], generations + 1
        if time.perf_counter() > deadline:
            slots = np.flatnonzero(genes[0])
            return slots, np.angle(moments[genes[0, slots]]), generations
        mothers, fathers = genes[random.integers(POPULATION, size=(3, 2, POPULATION)).min(axis=0)]
        children = np.where(random.integers(2, size=shape, dtype=bool), mothers, fathers)
        where = tuple(random.integers(n, size=2 * POPULATION) for n in shape)
        children[where] = random.integers(STEPS + 1, size=2 * POPULATION)
        genes[ELITE:] = children[ELITE:]


def main(times):
    heading("Shims: 1,000 slots and a map of 2,000 points")
    unit = statistics.median(run_python("-c", ONE_OPERATION).seconds for _ in range(3))
    points, sphere = spiral(2000, R_REF), np.vstack([np.zeros(3), spiral(5000, R_REF)])
    sizes = np.linalg.norm(hidden_field(points), axis=1)
    sizes += NOISE * np.random.default_rng(1).normal(size=len(points))
    B = hidden_field(sphere)
    report("the hidden magnet", judged([], [], sphere, B), unit="ppm")
    with tempfile.TemporaryDirectory() as folder:
        study, table = Path(folder) / "trays.toml", Path(folder) / "map.csv"
        np.savetxt(table, np.c_[points, sizes], delimiter=",", header="x_m,y_m,z_m,B_T")
        for name, steps in (("free angles", {}), (f"{STEPS} steps", {"steps": STEPS})):
            trays = [{"r_c": 0.135, "M": 40, "z": z, "side": SIDE, "Br": BR} for z in HEIGHTS]
            hx.save(
                hx.Study(r_ref=R_REF, psi=0, trays=[x | steps for x in trays]),
                study,
                overwrite=True,
            )
            run = run_python("-m", "halbax", "shim", study, "--measured", table, "--json")
            found = json.loads(run.stdout)
            slots, angles = ([x[key] for x in found["shims"]] for key in ("slot", "angle"))
            report(
                f"{name}: {run.seconds:.1f} s, over importing JAX", run.seconds / unit, at_most=20
            )
            report("  memory", run.peak_gigabytes, at_most=2, unit="GB")
            ours = judged(slots, angles, sphere, B)
            report(
                f"  {len(slots)} cubes, expected {1e6 * found['expected']:.0f} ppm",
                ours,
                unit="ppm",
            )
    slots, angles, generations = genetic(points, sizes, times * run.seconds)
    theirs = judged(slots, angles, sphere, B)
    report(f"genetic, {times:g} times as long: {generations:,} generations", theirs, unit="ppm")
    report("  its error over shim's", theirs / ours, at_least=1)


if __name__ == "__main__":
    given = sys.argv[sys.argv.index("--times") + 1] if "--times" in sys.argv else None
    main(float(given or (100 if "--full" in sys.argv else 1)))
