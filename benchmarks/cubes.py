"""Whole magnets of bought cubes. `--full` adds 10,000 cubes, and the convergence of the solve."""

import sys

import numpy as np

import halbax as hx
from benchmarks.harness import SCANS, heading, report, run_python, timed
from tests.oracles import cuboids, stress

POINTS = 1500
TARGETS = 12  # of the cubes, on which magpylib is timed; it spends as long on each
ACCURACY = 3e-3  # of the largest force
TEN_THOUSAND = """
import halbax as hx, numpy as np
rings = [{"r_c": r, "z": 0.02 * j - 0.49} for r in (0.35, 0.38) for j in range(50)]
cube = {"shape": "rotated_cube", "side": 0.012, "length": 0.012, "grade": "N42"}
stack = hx.Stack(rings=rings, M=100, k=2, **cube)
assert np.isfinite(hx.field(stack, np.zeros((1500, 3)))).all()
"""


def forces(rigid):
    """magpylib gets the coarsest mesh that is accurate enough, against a far finer one."""
    heading("the forces on the same cubes, rigid")
    ours = timed(lambda: hx.forces(rigid), 1)
    found = np.asarray(ours.result.force)
    targets = np.linspace(0, len(found) - 1, TARGETS).astype(int)
    blocks, largest = hx.export.magpylib(rigid).children, np.linalg.norm(found, axis=1).max()

    def error(force):  # on two of them, as the fine mesh is slow
        return np.linalg.norm(force[[0, -1]] - exact, axis=1).max() / largest

    exact = stress.by_magpylib(blocks, targets[[0, -1]], 7)[0]
    report("halbax", ours.seconds, unit="s")
    report("halbax, error", 100 * error(found[targets]), unit="%", at_most=100 * ACCURACY)
    for cells in range(1, 7):
        rival = timed(lambda cells=cells: stress.by_magpylib(blocks, targets, cells)[0], 0)
        missed = np.linalg.norm(rival.result - found[targets], axis=1).max() / largest
        if missed < ACCURACY:
            break
    seconds = rival.seconds * len(found) / TARGETS
    report(f"magpylib with {cells**3} cells a cube, {100 * missed:.2g} % off", seconds, unit="s")
    report("halbax over magpylib", seconds / ours.seconds, at_least=20)


def main():
    heading(f"the 990 cubes of the MRI4ALL magnet, field at {POINTS:,} points")
    stack = hx.load(SCANS / "mri4all.toml").design
    rigid = stack.replace(mu_magnet=None, mu_transverse=None)
    points = np.random.default_rng(0).uniform(-0.05, 0.05, (POINTS, 3))
    ours = timed(lambda: hx.field(rigid, points))
    rival = timed(lambda: np.vstack([cuboids.of_cubes(rigid, x) for x in np.split(points, 50)]), 0)
    np.testing.assert_allclose(ours.result, rival.result, atol=1e-11)
    report("rigid", ours.seconds, unit="s")
    report("rigid, over magpylib", rival.seconds / ours.seconds, at_least=20)
    report("with recoil", timed(lambda: hx.field(stack, points)).seconds, unit="s", at_most=0.5)
    forces(rigid)
    if "--full" not in sys.argv:
        return
    for resolution in (1, 2, 3):
        found = hx.metrics(stack.replace(resolution=resolution), ["strength", "inhomogeneity"])
        label = f"resolution {resolution}: {1e3 * found['strength']:.4f} mT"
        report(label, 1e6 * found["inhomogeneity"], unit="ppm")
    heading("10,000 cubes with recoil, whole process")
    run = run_python("-c", TEN_THOUSAND)
    report("time", run.seconds, unit="s")
    report("peak memory", run.peak_gigabytes, unit="GB", at_most=4)


if __name__ == "__main__":
    main()
