"""The free angles of the OSI² magnet: the whole `trim` command from cold, as magpylib judges it.

Run it with `python -m benchmarks.angles`. `--recoil` then trims the same blocks in real material.
"""

import sys
import tempfile
from pathlib import Path

import magpylib
import numpy as np
from scipy.spatial.transform import Rotation

import halbax as hx
from benchmarks.assembly import RECOIL
from benchmarks.harness import SCANS, heading, report, run_python
from benchmarks.startup import ONE_OPERATION

POINTS, RADIUS, SIDE = 12_000, 0.1, 0.012


def by_magpylib(table):
    """The peak to peak in ppm and the central field in mT, from the table's text alone."""
    rows = np.genfromtxt(table, delimiter=",", names=True)
    z = np.linspace(-1, 1, POINTS)
    across = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(POINTS))
    points = np.vstack([np.zeros(3), RADIUS * np.column_stack([across.real, across.imag, z])])
    B = sum(
        magpylib.magnet.Cuboid(
            position=[row[name] / 1e3 for name in ("x_mm", "y_mm", "z_mm")],
            orientation=Rotation.from_euler("z", row["easy_axis_deg"], degrees=True),
            dimension=(SIDE, SIDE, row["length_mm"] / 1e3),
            polarization=(row["Br_T"], 0, 0),
        ).getB(points)
        for row in rows
    )
    sizes = np.linalg.norm(B, axis=1)
    return 1e6 * np.ptp(sizes[1:]) / sizes[0], 1e3 * sizes[0]


def with_recoil(label, table):
    study = hx.Study(blocks=str(table), k=2, r_ref=RADIUS, **RECOIL)
    found = hx.metrics(study.design, ["inhomogeneity", "strength"])
    report(f"{label}, with recoil", 1e6 * float(found["inhomogeneity"]), unit="ppm")
    report("  at a central field of", 1e3 * float(found["strength"]), unit="mT")


def main(folder):
    heading("The angles of 2,320 blocks")
    baseline = min(run_python("-c", ONE_OPERATION).seconds for _ in range(3))

    def trim(label, study, table, target=None):
        run = run_python("-m", "halbax", "trim", study, "--out", table)
        report(f"{label}: the command, over importing JAX", run.seconds / baseline, at_most=target)
        report("  its peak memory", run.peak_gigabytes, unit="GB")

    trim("rigid", SCANS / "osii.toml", rigid := folder / "rigid.csv", 60)
    spread, field = by_magpylib(rigid)
    report("  inhomogeneity by magpylib", spread, at_most=330, unit="ppm")
    report("  central field by magpylib", field, at_least=45, unit="mT")
    if "--recoil" in sys.argv:
        with_recoil("the rigid angles", rigid)
        hx.save(hx.load(SCANS / "osii.toml").replace(**RECOIL), study := folder / "real.toml")
        trim("with recoil", study, real := folder / "real.csv")
        with_recoil("its angles", real)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
