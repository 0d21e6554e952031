"""One task of a scan, as a thread or a worker runs it: index ranges in, reductions out."""

import functools
import threading
import time
from concurrent.futures import CancelledError
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from halbax._engines.scan.devices import describe, find_devices
from halbax._engines.scan.scanner import Scanner
from halbax._engines.scan.selection import Columns, Selection
from halbax._engines.scan.tally import Tally
from halbax._engines.scan.tiling import Span, Tiling
from halbax._errors import HalbaxError
from halbax._study.study import Study

if TYPE_CHECKING:
    from halbax._engines.scan.parts import Draft, Layout


@dataclass(frozen=True, eq=False)
class Job:
    """What all tasks of one scan have in common."""

    study: Study
    tilings: list[Tiling]
    top: int
    device: str | None
    precision: str
    out: "tuple[Path, Layout] | None" = None

    @functools.cached_property
    def scanners(self) -> list[Scanner]:
        devices = find_devices(self.device)
        return [Scanner(self.study, tiling, devices, self.precision) for tiling in self.tilings]


class Task(NamedTuple):
    span: Span
    selection: Selection  # empty, but it may know what its rows have to beat
    explain: bool  # nothing feasible is known yet, so shortfalls may be needed
    part: int | None = None  # the number of the part to write


class Outcome(NamedTuple):
    span: Span
    part: int | None
    tally: Tally
    best: Columns
    draft: "Draft | None"
    device: str
    launch_tiles: int
    seconds: float


def run_task(job: Job, task: Task, stop: threading.Event | None = None) -> Outcome:
    """Scan a span of tiles, and write its part if the job stores rows."""
    started = time.perf_counter()
    scanner = job.scanners[task.span.variant]
    selection = task.selection.fork()  # a cluster may run the same task again
    with jax.enable_x64(True):
        if task.part is None:
            tiles = job.tilings[task.span.variant].scattered(task.span.start, task.span.stop)
            tally, draft = scanner.scan(tiles, selection, explain=task.explain), None
        else:
            tally, draft = _write_part(job, task._replace(selection=selection), stop)
    device, seconds = describe(find_devices(job.device)), time.perf_counter() - started
    return Outcome(
        task.span, task.part, tally, selection.rows, draft, device, scanner.launch_tiles, seconds
    )


def _write_part(job: Job, task: Task, stop: threading.Event | None) -> tuple[Tally, "Draft"]:
    from halbax._engines.scan.parts import (
        PartWriter,
        Summary,
        schema_of,  # pyarrow is slow to load
    )

    assert job.out is not None
    folder, layout = job.out
    try:
        with PartWriter(folder, schema_of(job.study, layout)) as writer:

            def store(rows: Columns) -> None:
                if stop and stop.is_set():
                    raise CancelledError
                writer.write(rows)

            tiles = np.arange(task.span.start, task.span.stop)
            scanner = job.scanners[task.span.variant]
            tally = scanner.scan(tiles, task.selection, explain=task.explain, store=store)
            return tally, writer.finish(Summary(tally, job.top, task.selection.rows))
    except FileNotFoundError:
        raise HalbaxError(
            f"A worker cannot find {folder}. Give a folder that every worker sees at that path."
        ) from None
    except OSError as error:
        raise HalbaxError(
            f"Cannot write to {folder}: {error.strerror or error}. The finished parts are kept: "
            "make room, and run the same command again to carry on."
        ) from None
