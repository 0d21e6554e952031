"""Whole commands, cold and warm, over the time of importing JAX and doing one operation.

With --full, every shipped study of an endless ring, and magnets with a length.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import halbax as hx
from benchmarks import notebook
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
SHORT_RING = hx.Design(**notebook.RING, **notebook.WALL, length=0.05)
CUBES = {"shape": "rotated_cube", "side": 0.01, "length": 0.01, "k": 2, "grade": "N45"}
STEEL = {"R": 0.042, "thickness": 0.002, "shield_material": "steel", "r_stray": 0.08}


def three_pairs(limit):
    """Three mirrored pairs of rings of ten cubes in a tube, with six free numbers."""
    heights = ((0.0055, 0.01), (0.016, 0.026), (0.027, 0.045))
    rings = [{"r_c": hx.Range(0.025, 0.032), "z": hx.Range(*z), "mirror": True} for z in heights]
    goal = {"minimize": "inhomogeneity", "require": [f"stray_field <= {limit}"]}
    return hx.Study(rings=rings, M=10, r_ref=0.008, **CUBES, **STEEL, **goal)


def in_a_notebook(unit):
    with tempfile.TemporaryDirectory() as cache:
        for when, target in (("cold", 30), ("after a restart", 8)):
            run = run_python("-m", "benchmarks.notebook", cache=cache)
            seconds, compiled = map(float, run.stdout.split())
            report(f"a notebook, {when}: {run.seconds:.1f} s", run.seconds / unit, at_most=target)
            report(f"  its changed values, {seconds:.1f} s", compiled, at_most=0, unit="compiled")


def cold_and_edited(unit, label, studies, arguments, targets):
    """One command on each of two studies in turn, with one store."""
    with tempfile.TemporaryDirectory() as cache:
        for when, study, target in zip(("cold", "edited"), studies, targets, strict=True):
            hx.save(study, file := Path(cache) / f"{when}.toml")
            verb, *options = (x.format(Path(cache) / when) for x in arguments)
            run = run_python("-m", "halbax", verb, file, *options, cache=cache)
            took = f"{run.seconds:.1f} s, {run.peak_gigabytes:.2f} GB"
            report(f"{label}, {when}: {took}", run.seconds / unit, at_most=target)


def with_a_length(unit):
    rings = SHORT_RING, SHORT_RING.replace(R=0.03, M=12, length=0.08)
    cold_and_edited(unit, "show a short ring", rings, ["show"], (12, 3))
    cold_and_edited(unit, "show it with --plot", rings, ["show", "--plot", "{}.png"], (20, 6))
    stacks = three_pairs("5 G"), three_pairs("3 G")
    cold_and_edited(unit, "optimize 60 cubes in a tube", stacks, ["optimize"], (40, 15))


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

    in_a_notebook(unit)
    if everything:
        with_a_length(unit)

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
