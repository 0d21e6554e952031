"""One task of a scan, as a thread or a worker runs it: index ranges in, reductions out."""

import threading
import time
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, NamedTuple

import jax
import numpy as np

from halbax._engines.scan.devices import describe, find_devices
from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import units_of, walker_of
from halbax._engines.scan.scanner import Scanner
from halbax._engines.scan.selection import Columns, Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Span
from halbax._errors import HalbaxError

if TYPE_CHECKING:
    from halbax._engines.scan.parts import Draft


class ScanTask(NamedTuple):
    span: Span
    selection: Selection  # empty, but it may know what its rows have to beat
    explain: bool  # nothing feasible is known yet, so shortfalls may be needed
    part: int | None = None  # the number of the part to write


class TaskResult(NamedTuple):
    span: Span
    part: int | None
    tally: ScanTally
    best: Columns
    draft: "Draft | None"
    device: str
    launch_tiles: int
    seconds: float


def run_task(job: Job, task: ScanTask, stop: threading.Event | None = None) -> TaskResult:
    """Scan a span of tiles, and write its part if the job stores rows."""
    started = time.perf_counter()
    variant, first, last = task.span
    walker = walker_of(job, variant)
    selection = task.selection.fork()  # a cluster may run the same task again
    with jax.enable_x64(True):
        if task.part is None:
            tiles = units_of(job, variant).scattered(first, last)
            tally = walker.scan(tiles, selection, explain=task.explain)
            best, draft = selection.rows, None
        else:
            tally, best, draft = _write_part(job, task._replace(selection=selection), stop)
    device, seconds = describe(find_devices(job.device)), time.perf_counter() - started
    return TaskResult(
        task.span, task.part, tally, best, draft, device, walker.launch_tiles, seconds
    )


def _write_part(
    job: Job, task: ScanTask, stop: threading.Event | None
) -> tuple[ScanTally, Columns, "Draft"]:
    # pyarrow is slow to load.
    from halbax._engines.scan.parts import PartWriter, Summary, write_failure

    scanner = walker_of(job, task.span.variant)
    assert job.out is not None
    assert isinstance(scanner, Scanner)
    folder, header = job.out
    try:
        with PartWriter(folder, header.schema(job.study)) as writer:

            def store(rows: Columns) -> None:
                if stop and stop.is_set():
                    raise CancelledError
                writer.write(rows)

            tiles = np.arange(task.span.start, task.span.stop)
            tally = scanner.scan(tiles, task.selection, explain=task.explain, store=store)
            # A run keeps the columns that it began with.
            best = {name: x for name, x in task.selection.rows.items() if name in header.units}
            return tally, best, writer.finish(Summary(tally, job.top, best))
    except FileNotFoundError:
        raise HalbaxError(
            f"A worker cannot find {folder}. Give a folder that every worker sees at that path."
        ) from None
    except OSError as error:
        raise write_failure(folder, error) from None
