"""Timing, memory and reporting for the benchmarks."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any, NamedTuple

import jax

import halbax  # noqa: F401  (turns on float64)

SCANS = Path(__file__).parent.parent / "scans"


class Timing(NamedTuple):
    seconds: float  # the best of the runs after the first
    compile_seconds: float  # what the first run took beyond that
    result: Any
    cpu_seconds: float  # of all threads; it depends less on what else the machine runs


def timed(function, repeats=3):
    """Run once to compile, then keep the best of `repeats` runs."""
    times, cpu_times = [], []
    for _ in range(1 + repeats):
        start, cpu_start = time.perf_counter(), time.process_time()
        result = jax.block_until_ready(function())
        times.append(time.perf_counter() - start)
        cpu_times.append(time.process_time() - cpu_start)
    best = min(times[1:] or times)
    return Timing(best, max(0.0, times[0] - best), result, min(cpu_times[1:] or cpu_times))


class Process(NamedTuple):
    seconds: float
    peak_gigabytes: float
    stdout: str


def run_python(*arguments, cache=None):
    """Run Python in a new process. With no `cache` folder, it finds no compiled programs."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as stdout:
        environment = os.environ | {"XDG_CACHE_HOME": cache or scratch}
        for name in ("JAX_COMPILATION_CACHE_DIR", "HALBAX_CACHE_DIR", "PYTHONDONTWRITEBYTECODE"):
            environment.pop(name, None)
        # Linux counts a child's peak from its parent's size, so a small process starts it.
        command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
        subprocess.run(command, env=environment, stdout=stdout, check=True)
        stdout.seek(0)
        output, _, figures = stdout.read().rstrip("\n").rpartition("\n")
    seconds, peak = map(float, figures.split())
    return Process(seconds, peak / (1e9 if sys.platform == "darwin" else 1e9 / 1024), output)


_MEASURE = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def cold_and_warm(*arguments):
    """The seconds of a whole `halbax` command without, and then with, its compiled programs."""
    with tempfile.TemporaryDirectory() as cache:
        return [run_python("-m", "halbax", *arguments, cache=cache).seconds for _ in range(2)]


def heading(text):
    device = jax.devices()[0].device_kind
    print(f"\n{text}  [JAX {jax.__version__}, {device}, {os.cpu_count()} cores]", flush=True)


def report(label, value, *, at_least=None, at_most=None, unit="x"):
    """Print a figure, beside its target if it has one."""
    line = f"  {label:<68}{value:>10.4g} {unit}"
    if at_least is not None:
        line += f"  (at least {at_least:g}: {'met' if value >= at_least else 'MISSED'})"
    if at_most is not None:
        line += f"  (at most {at_most:g}: {'met' if value <= at_most else 'MISSED'})"
    print(line, flush=True)
