"""Large scans and stored ones: python -m benchmarks.scale

With --full, also a large scan with a grade, other layouts of the grid, and float32.
"""

import json
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pyarrow.parquet as pq

import halbax as hx
from benchmarks.graded import STUDY as GRADED
from benchmarks.grids import exhaustive, grid_study
from benchmarks.harness import heading, report, run_python, timed
from halbax._engines.scan.parts import write_options
from halbax._metrics.evaluate import evaluate
from halbax._physics.discretisation import Discretisation

# Scans twice in a new process, so that the peak memory is its own and compilation is apart.
_SCAN_TWICE = """
import sys, halbax as hx
study = hx.load(sys.argv[1])
first, second = (hx.scan(study, progress=False) for _ in range(2))
print(first.designs, second.seconds)
"""


def in_a_new_process(label, text):
    with tempfile.TemporaryDirectory() as scratch:
        (file := Path(scratch, "study.toml")).write_text(text)
        process = run_python("-c", _SCAN_TWICE, file)
    designs, seconds = map(float, process.stdout.split())
    report(f"{label}: rate", designs / seconds / 1e6, unit="million/s")
    report(f"{label}: peak memory", process.peak_gigabytes, at_most=1, unit="GB")
    return seconds


def growth():
    heading("Size and layout of the grid")
    small = in_a_new_process("10^8 designs", grid_study().to_toml())
    large = in_a_new_process("10^9 designs", grid_study(r_o_points=1000).to_toml())
    report("time, 10^9 over 10^8", large / small, at_most=11)
    design, goal = grid_study().to_toml().split("\n[goal]")
    header, *keys = design.splitlines()
    in_a_new_process("keys in reverse order", "\n".join([header, *keys[::-1], "[goal]" + goal]))
    single = grid_study(r_i=0.01, r_o=0.02, R=0.024, M=8, k=2)
    for name, low, high in (("R", 0.018, 0.04), ("r_i", 0.008, 0.014)):
        study = single.replace(**{name: hx.Range(low, high, 10**8)})
        in_a_new_process(f"one axis of 10^8 points, {name}", study.to_toml())


def storing():
    heading("A scan with --out, and pyarrow alone writing the same rows with the same options")
    study = grid_study(r_o_points=30)
    with tempfile.TemporaryDirectory() as scratch:
        folders = (Path(scratch, str(number)) for number in range(100))
        ours = timed(lambda: hx.scan(study, out=next(folders), progress=False), repeats=2)
        table = pq.read_table(ours.result.folder).combine_chunks()
        assert len(table) == ours.result.feasible
        options = write_options(table.schema)
        rival = timed(lambda: pq.write_table(table, next(folders), **options), repeats=1)
        resumed = hx.scan(study, out=ours.result.folder, progress=False)
        size = sum(file.stat().st_size for file in ours.result.folder.iterdir())
    report("halbax", len(table) / ours.seconds / 1e6, unit="million rows/s")
    report("pyarrow", len(table) / rival.seconds / 1e6, unit="million rows/s")
    report("halbax over pyarrow", rival.seconds / ours.seconds, at_least=0.7)
    report("size on disk", size / len(table), unit="bytes/row")
    report("designs computed on resuming the finished run", resumed.computed, at_most=0, unit="")


def single_precision(count=10**6):
    heading("float32 against float64")
    double, single = (
        timed(partial(exhaustive, grid_study(), precision)) for precision in ("float64", "float32")
    )
    assert single.result.best == double.result.best
    report("speed of the scan, with no skipping", double.seconds / single.seconds)
    miscount = abs(single.result.feasible - double.result.feasible)
    report(f"error of the count of {double.result.feasible:,} feasible designs", miscount, unit="")

    random = np.random.default_rng(0)
    M, k = random.integers(6, 33, count), random.integers(2, 5, count)
    r_i = random.uniform(0.005, 0.05, count)
    r_o = r_i * (1 + random.uniform(0.1, 1.9, count) * np.tan(np.pi / M))
    R = r_o * random.uniform(1.2, 1.6, count)
    for shape in ("trapezoid", "cube"):
        design = hx.Design(shape=shape, r_i=r_i, r_o=r_o, R=R, M=M, k=k)
        names = "main_field", "image_error", "total_error"
        screened = jax.jit(evaluate, static_argnums=(1, 2, 3))(
            design, names, Discretisation.of(design), "float32"
        )
        for name, exact in hx.metrics(design, names).items():
            errors = np.abs(np.asarray(screened[name] / exact) - 1)
            report(f"{shape}, {name}: median relative error", np.median(errors), unit="")
            report(f"{shape}, {name}: largest relative error", errors.max(), unit="")


def huge(label, study):
    heading(f"{label}, with the whole command")
    with tempfile.TemporaryDirectory() as scratch:
        hx.save(study, file := Path(scratch, "study.toml"))
        process = run_python("-m", "halbax", "scan", file, "--json")
    report("rate", json.loads(process.stdout)["designs"] / process.seconds / 1e6, unit="million/s")
    report("time", process.seconds, unit="s")
    report("peak memory", process.peak_gigabytes, at_most=1, unit="GB")


if __name__ == "__main__":
    huge("10^10 designs", grid_study(r_o_points=10_000))
    storing()
    if "--full" in sys.argv:
        huge(
            "10^10 designs with a grade and a wall",
            GRADED.replace(r_o=hx.Range(0.015, 0.025, 10**4)),
        )
        growth()
        single_precision()
