"""Whole commands, cold and warm, over the time of importing JAX and doing one operation.

With --full, every shipped study of an endless ring.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import halbax as hx
from benchmarks.harness import SCANS, cold_and_warm, heading, report, run_python

QUICK = ("paper-dipole", "lightest-shield")
ONE_OPERATION = "import jax.numpy as jnp; (jnp.ones(3) + 1).block_until_ready()"
FIFTY_CUBES = hx.Design(shape="rotated_cube", r_i=0.142, r_o=0.154, R=0.175, M=50, k=2, grade="N42")
FOUR_GRADES = hx.Study(
    r_i="10 mm",
    r_o=hx.Range("13 mm", "25 mm"),
    R="28 mm",
    M=[8, 12],
    k=3,
    grade=["N42", "N48H", "N42SH", "Sm2Co17"],
    temperature=60,
    minimize="magnet_mass",
    require=["strength >= 110 T/m", "demagnetised_share <= 1 %"],
)


def shipped(everything):
    """The verbs that suit each study."""
    for file in sorted(SCANS.glob("*.toml")):
        plan = hx.load(file).plan
        magnet = plan.variants[0].base
        is_endless_ring = isinstance(magnet, hx.Design) and magnet.length is None
        if is_endless_ring and (everything or file.stem in QUICK):
            yield from (
                (verb, file) for verb in (("scan", "optimize") if plan.varying else ["show"])
            )


def main(everything):
    heading("Whole commands, over importing JAX and doing one operation")
    unit = statistics.median(run_python("-c", ONE_OPERATION).seconds for _ in range(5))
    report("importing JAX and doing one operation", unit, unit="s")

    def measure(verb, file, cold_target, warm_target):
        cold, warm = cold_and_warm(verb, file)
        report(f"{verb} {file.stem}, cold: {cold:.1f} s", cold / unit, at_most=cold_target)
        report(f"{verb} {file.stem}, warm: {warm:.1f} s", warm / unit, at_most=warm_target)

    for verb, file in shipped(everything):
        measure(verb, file, 5, 2)
    with tempfile.TemporaryDirectory() as folder:
        hx.save(FIFTY_CUBES, file := Path(folder) / "fifty-cubes.toml")
        measure("show", file, 5, None)
        if everything:
            hx.save(FOUR_GRADES, file := Path(folder) / "four-grades.toml")
            measure("optimize", file, 10, 10)


if __name__ == "__main__":
    main("--full" in sys.argv)
