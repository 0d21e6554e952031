"""Carry a scan into a result folder, from wherever an earlier run stopped."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import jax

from halbax._engines.scan.folder import Folder, claim
from halbax._engines.scan.job import Job
from halbax._engines.scan.parts import Header, Partition
from halbax._engines.scan.routes import walker_of
from halbax._engines.scan.schedule import Schedule
from halbax._engines.scan.selection import new_selection
from halbax._engines.scan.tiling import equal_spans, tile_study
from halbax._errors import HalbaxError
from halbax._magnet.parameters import CHOICES, PARAMETERS
from halbax._progress import activity, note

_TILES_PER_PART = 16  # at most two million rows, and the most work that a crash can lose
_MAX_PARTS = 4096
_LARGE_WRITE = 1e9  # bytes
_SAMPLED_TILES = 256


@contextmanager
def stored_run(job: Job, path: Path, *, verbose: bool) -> Iterator[tuple[Job, Schedule, Folder]]:
    """Claim the folder, and yield the job and the schedule of the parts that it still lacks."""
    with claim(path, job.study) as folder:
        header = folder.header or Header.of(job.study, _layout(job))
        layout = header.layout
        tilings = tile_study(job.study, layout.tile_sizes)
        job = dataclasses.replace(job, tilings=tilings, out=(path.resolve(), header))
        spans = dict(enumerate(equal_spans(tilings, layout.tiles_per_part)))
        missing = {part: span for part, span in spans.items() if part not in folder.parts}
        selection = new_selection(job.study.plan.goal, job.top)
        tally = folder.restore(selection, job.top)
        if verbose:
            for file in folder.damaged:
                note(f"{file.name} is damaged, and is made again.")
            if folder.parts:
                note(f"Resuming: {len(folder.parts)} of {len(spans)} parts are already done.")
        designs_left = job.designs - tally.designs
        _check_room(job, header, folder, designs_left, verbose)
        folder.begin(job.study, header)
        yield job, Schedule(job, selection, tally, missing), folder


def _layout(job: Job) -> Partition:
    tiles = sum(tiling.count for tiling in job.tilings)
    # Slow tiles come in smaller parts while they are few, so that all workers get some.
    wanted = _TILES_PER_PART if job.tilings[0].is_quick else min(_TILES_PER_PART, tiles // 16)
    tiles_per_part = max(wanted, -(-tiles // _MAX_PARTS))
    return Partition([tiling.sizes for tiling in job.tilings], tiles_per_part)


def _check_room(job: Job, header: Header, folder: Folder, designs: int, verbose: bool) -> None:
    """Estimate a large write from a sample of tiles, and refuse one that cannot fit."""
    row_bytes = 8 * sum(
        name not in PARAMETERS and name not in CHOICES for name in header.units
    )  # parameters pack to almost nothing
    free = folder.free_bytes()
    if designs * row_bytes <= min(_LARGE_WRITE, free):
        return
    size = designs * row_bytes * _feasible_share(job)
    if size > free:
        raise HalbaxError(
            f"The rows would take about {size / 1e9:.3g} GB, but {folder.path} has only "
            f"{free / 1e9:.3g} GB free. Tighten `require`, use a coarser grid, or make room."
        )
    if verbose:
        note(f"The rows will take at most about {size / 1e9:.3g} GB, of {free / 1e9:.3g} GB free.")


@activity("estimating the size of the rows")
def _feasible_share(job: Job) -> float:
    feasible = 0.0
    sampler = dataclasses.replace(job, device=None, chart=None)  # `device` may be the workers'
    for variant, tiling in enumerate(job.tilings):
        scanner = walker_of(sampler, variant)
        count = min(_SAMPLED_TILES, -(-tiling.count // 8))
        with jax.enable_x64(True):
            tally = scanner.scan(tiling.scattered(0, count), new_selection(job.study.plan.goal, 1))
        feasible += tiling.designs * tally.feasible / tally.designs
    return feasible / job.designs
