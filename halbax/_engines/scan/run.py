"""`scan` and `open_scan`."""

import math
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Literal

from halbax._engines.scan.devices import find_devices
from halbax._engines.scan.executors import on_cluster, on_threads
from halbax._engines.scan.result import ScanResult, summarise
from halbax._engines.scan.schedule import Schedule
from halbax._engines.scan.selection import new_selection
from halbax._engines.scan.tally import Tally
from halbax._engines.scan.tasks import Job, Outcome
from halbax._engines.scan.tiling import Tiling, tile_study
from halbax._errors import InputError, check_whole, unknown_name
from halbax._metrics.batching import RING_PARAMETERS
from halbax._metrics.cautions import warn
from halbax._progress import progress_bar
from halbax._study.study import Study, check_is_study

_PRECISIONS = ("float64", "float32")
_MAX_TOP = 10**6
_MANY_SOLVES = 5000


def scan(
    study: Study,
    *,
    top: int = 20,
    out: str | os.PathLike[str] | None = None,
    device: str | None = None,
    precision: Literal["float64", "float32"] = "float64",
    client: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """Walk a study's grid, and return its exact best rows or its exact Pareto front.

    Args:
        top: How many rows to keep. A Pareto front is always whole.
        out: A folder for all feasible rows, as Parquet. The same call carries on a stopped run.
        device: "cpu", "gpu" or "gpu:1". By default, all devices of JAX's default kind.
        precision: "float32" screens designs in single precision. Rows are always in float64.
        client: A Dask client, or a scheduler's address, to run on a cluster.
        progress: Whether to report on standard error; by default, in terminals and notebooks.
    """
    check_is_study(study, "scan")
    check_whole("top", top, 1, _MAX_TOP)
    if precision not in _PRECISIONS:
        raise unknown_name("precision", precision, _PRECISIONS)
    if client is None:
        find_devices(device)
    job = Job(study, tile_study(study), int(top), device, precision)
    warn(_slowness(job.tilings))

    started = time.perf_counter()
    with ExitStack() as stack:
        folder, schedule = None, Schedule(job, new_selection(study.plan.goal, top), Tally())
        if out is not None:
            from halbax._engines.scan.storing import stored_run  # pyarrow is slow to load

            run = stored_run(job, Path(out).expanduser(), verbose=bool(progress))
            job, schedule, folder = stack.enter_context(run)
        designs, resumed = sum(tiling.designs for tiling in job.tilings), schedule.tally.designs
        executor = stack.enter_context(
            on_threads(job) if client is None else on_cluster(job, client)
        )
        advance = stack.enter_context(
            progress_bar(designs, "designs", enabled=progress, done=resumed)
        )

        def on_outcome(outcome: Outcome) -> None:
            if folder and outcome.draft:
                folder.publish(outcome.draft, outcome.part)
            advance(outcome.tally.designs)

        schedule.run(executor, on_outcome)

    result = summarise(
        study,
        schedule.tally,
        schedule.selection.rows,
        folder=folder and folder.path,
        device=", ".join(sorted(schedule.devices)) or None,
        precision=precision,
        computed=designs - resumed,
        seconds=time.perf_counter() - started,
    )
    warn(result.warnings)
    return result


def open_scan(folder: str | os.PathLike[str], *, top: int | None = None) -> ScanResult:
    """Open the folder that `scan(out=...)` wrote, from its footers alone.

    It gives as many best rows as the scan kept; a larger `top` streams through the rows. An
    unfinished run has `complete` False, and warns.
    """
    from halbax._engines.scan.folder import Folder  # pyarrow is slow to load

    path = Path(folder).expanduser()
    stored = Folder.read(path) if path.is_dir() else None
    if stored is None or stored.study is None:
        raise InputError(f"{folder} holds no scan. Give a folder that `halbax scan --out` wrote.")
    if top is None:
        top = min((summary.top for _, summary in stored.parts.values()), default=1)
    check_whole("top", top, 1, _MAX_TOP)
    selection = new_selection(stored.study.plan.goal, top)
    tally = stored.restore(selection, top)
    result = summarise(stored.study, tally, selection.rows, folder=path)
    warn(result.warnings)
    return result


def _slowness(tilings: list[Tiling]) -> list[str]:
    solves = sum(
        math.prod(length for name, length in tiling.lengths.items() if name in RING_PARAMETERS)
        for tiling in tilings
        if not tiling.is_rigid
    )
    if solves < _MANY_SOLVES:
        return []
    return [
        f"This scan solves {solves:,} rings of permeable magnets, which may take long. For rigid "
        'magnets and their closed forms, add mu_magnet = "rigid" to [design].'
    ]
