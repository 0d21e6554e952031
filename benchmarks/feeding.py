"""How well the host would feed a GPU: python -m benchmarks.feeding

No GPU is timed. Launches get the sizes of one with 40 GB. A scan on tables then runs on the CPU, as
its launches follow from its answers. In the others, the kernels are replaced by answers that cost
nothing and hold no row, so that only the host's own work is left.
"""

import functools
import math
import sys
import tempfile
import time
import warnings
from unittest import mock

import jax
import numpy as np

import halbax as hx
from benchmarks import graded
from benchmarks.grids import exhaustive, grid_study
from benchmarks.harness import heading, report
from halbax._engines.scan import devices, storing
from halbax._numerics import memory


class FreeKernels:
    """Stands in for the devices, and counts the designs that launches have room for."""

    def __init__(self):
        self.launches, self._answers = [], {}

    def __call__(self, kernel, program, mesh, shared, batch):
        key = kernel, program, len(batch.slot)
        if key not in self._answers:
            launch = functools.partial(devices.over_tiles, kernel, program, "gpu")
            self._answers[key] = jax.tree.map(_nothing, jax.eval_shape(launch, shared, batch))
        sides = [x.shape[-1] for x in (*shared.whole_axes.values(), *batch.values.values())]
        self.launches.append((len(batch.slot), math.prod(sides)))
        return self._answers[key]


def _nothing(like):
    return np.broadcast_to(np.array(np.inf if like.dtype == float else 0, like.dtype), like.shape)


def fed(label, scan, study, *, least_rate=None):
    kernels = FreeKernels()
    with (
        mock.patch.object(devices, "sharded", kernels),
        mock.patch.object(memory, "memory_of", return_value=40 * 2**30),
        mock.patch.object(storing, "_check_room"),
        warnings.catch_warnings(action="ignore"),
    ):
        for _ in range(2):  # the first run traces
            kernels.launches.clear()
            started = time.process_time()
            designs = scan(study).computed
            seconds = time.process_time() - started
    launched = sum(tiles * each for tiles, each in kernels.launches)
    report(f"{label}: tiles in a launch", kernels.launches[-1][0], unit="")
    report(f"{label}: padding", launched / designs, at_most=1.25)
    if least_rate:
        rate = designs / seconds / 1e9
        report(f"{label}: the host's limit", rate, at_least=least_rate, unit="10^9/core-s")


def on_tables(label, study, *, most_waits=None):
    """Every launch counts as a wait, even where the next one is already under way."""
    sharded, solves = devices.sharded, []  # by launch: its rings, and their designs

    def counted(kernel, program, mesh, shared, batch):
        if not program.axes:
            rings = np.count_nonzero(np.asarray(batch.slot) >= 0)
            solves.append((rings, rings * batch.values["R"].shape[1]))
        return sharded(kernel, program, mesh, shared, batch)

    with (
        mock.patch.object(devices, "sharded", counted),
        mock.patch.object(devices, "fetched", wraps=devices.fetched) as fetched,
        mock.patch.object(memory, "memory_of", return_value=40 * 2**30),
    ):
        hx.scan(study, progress=False)
    rings, designs = np.array(solves).T
    report(f"{label}: waits", fetched.call_count, at_most=most_waits, unit="")
    report(f"{label}: the most rings in a launch", rings.max(), unit="")
    share = 100 * designs[designs >= 1000].sum() / designs.sum()
    report(f"{label}: solves in launches of 1,000 or more", share, at_least=90, unit="%")


def stored(study):
    with tempfile.TemporaryDirectory() as folder:
        return hx.scan(study, out=folder, progress=False)


if __name__ == "__main__":
    heading("Launches for a GPU, counted on the CPU")
    scan, large = functools.partial(hx.scan, progress=False), grid_study(r_o_points=100_000)
    fed("10^11 designs", scan, large, least_rate=100)
    fed("10^11 designs, with no skipping", exhaustive, large, least_rate=100)
    fed("10^9 designs", scan, grid_study(r_o_points=1000))
    fed("10^9 designs, with no skipping", exhaustive, grid_study(r_o_points=1000))
    fed("10^8 designs, with --out", stored, grid_study())
    fed("10^8 designs with a grade, each solved", exhaustive, grid_study(Br=None, grade="N42"))
    on_tables("10^8 designs on tables", graded.STUDY.replace(**graded.LINEAR), most_waits=30)
    if "--full" in sys.argv:
        for label, (changes, _) in zip(
            ("leakage", "fill", "length"), graded.JOBS.values(), strict=True
        ):
            on_tables(f"with {label}", graded.STUDY.replace(**changes))
