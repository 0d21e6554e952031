"""`scan` and `open_scan`."""

import dataclasses
import os
import time
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from halbax._engines.scan.chart import Chart, Landscape
from halbax._engines.scan.cluster import on_cluster
from halbax._engines.scan.devices import find_devices
from halbax._engines.scan.duration import announce
from halbax._engines.scan.executors import on_threads
from halbax._engines.scan.job import Job
from halbax._engines.scan.nearest_miss import exact_shortfalls
from halbax._engines.scan.result import ScanResult, grid_of, summarise
from halbax._engines.scan.routes import summary_of
from halbax._engines.scan.schedule import Schedule
from halbax._engines.scan.selection import Columns, NoRows, new_selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tasks import TaskResult
from halbax._engines.scan.tiling import tile_study
from halbax._errors import InputError, check_whole, unknown_name, warn
from halbax._progress import Forecast, activity, progress_bar
from halbax._study.study import Study, check_is_study

if TYPE_CHECKING:
    from halbax._engines.scan.folder import Folder

_PRECISIONS = ("float64", "float32")
_MAX_TOP = 10**6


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
    job = job_for(study, top=top, device=device, precision=precision)
    result = run_job(job, out=out, client=client, progress=progress)
    warn(result.warnings)
    return result


def job_for(
    study: Study, *, top: int = 20, device: str | None = None, precision: str = "float64"
) -> Job:
    """Check the arguments of `scan` that say what to compute."""
    check_is_study(study, "scan")
    check_whole("top", top, 1, _MAX_TOP)
    if precision not in _PRECISIONS:
        raise unknown_name("precision", precision, _PRECISIONS)
    return Job(study, tile_study(study), study.plan.goal, int(top), device, precision)


def run_job(
    job: Job,
    *,
    out: str | os.PathLike[str] | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """`scan`, which leaves it to the caller to raise the result's warnings."""
    if client is None:
        find_devices(job.device)
    as_walked = job if out is None else dataclasses.replace(job, is_exhaustive=True)
    route, cause = summary_of(as_walked)
    announce(as_walked, progress)
    started = time.perf_counter()
    with ExitStack() as stack:
        folder, schedule = (
            None,
            Schedule(job, new_selection(job.study.plan.goal, job.top), ScanTally()),
        )
        if out is not None:
            from halbax._engines.scan.storing import stored_run  # pyarrow is slow to load

            run = stored_run(job, Path(out).expanduser(), verbose=bool(progress))
            job, schedule, folder = stack.enter_context(run)
        resumed = schedule.tally.designs
        _walk(job, schedule, folder, client, progress)
    if (tally := schedule.tally).valid and not tally.feasible:
        tally.shortfalls = exact_shortfalls(
            job, tally.shortfalls, lambda search: _best_row(search, client, progress)
        )

    chart, canvas = job.chart, schedule.tally.canvas
    return summarise(
        job.study,
        schedule.tally,
        schedule.selection.rows,
        folder=folder and folder.path,
        device=", ".join(sorted(schedule.devices)) or None,
        precision=job.precision,
        route=route,
        route_cause=cause,
        computed=job.designs - resumed,
        seconds=time.perf_counter() - started,
        landscapes={chart: chart.finish(canvas, job.tilings[0])} if chart and not resumed else {},
    )


def landscape(scanned: Study | ScanResult, chart: Chart) -> Landscape:
    """The chart of a study, or of a result. The grid is walked, unless its scan drew this chart."""
    if isinstance(scanned, ScanResult) and chart in scanned.landscapes:
        return scanned.landscapes[chart]
    study = grid_of(scanned) if isinstance(scanned, ScanResult) else scanned
    job = Job(study, tile_study(study), study.plan.goal, chart=chart)
    schedule = Schedule(job, NoRows(study.plan.goal, 1), ScanTally())
    _walk(job, schedule, None, None, None)
    return chart.finish(schedule.tally.canvas, job.tilings[0])


def _best_row(job: Job, client: Any, progress: bool | None) -> Columns:
    schedule = Schedule(job, new_selection(job.goal, 1), ScanTally())
    with activity("finding the nearest miss", is_logged=progress):
        _walk(job, schedule, None, client, progress)
    return schedule.selection.rows


def _walk(
    job: Job, schedule: Schedule, folder: "Folder | None", client: Any, progress: bool | None
) -> None:
    forecast = Forecast(job.designs - schedule.tally.designs, "this scan")
    with (
        on_threads(job) if client is None else on_cluster(job, client) as executor,
        progress_bar(job.designs, "designs", enabled=progress, done=schedule.tally.designs) as bar,
    ):

        def on_outcome(outcome: TaskResult) -> None:
            if folder and outcome.draft:
                folder.publish(outcome.draft, outcome.part)
            bar(outcome.tally.designs)
            if progress is not False:
                forecast.advance(outcome.tally.designs)

        schedule.run(executor, on_outcome)


def open_scan(folder: str | os.PathLike[str], *, top: int | None = None) -> ScanResult:
    """Open the folder that `scan(out=...)` wrote, as a rule from its footers alone.

    It gives as many best rows as the scan kept; a larger `top`, or one above 1,000, streams through
    the rows. An unfinished run has `complete` False, and warns.
    """
    from halbax._engines.scan.folder import Folder  # pyarrow is slow to load

    path = Path(folder).expanduser()
    stored = Folder.read(path) if path.is_dir() else None
    if stored is None or stored.study is None or stored.header is None:
        raise InputError(f"{folder} holds no scan. Give a folder that `halbax scan --out` wrote.")
    if top is None:
        top = min((summary.top for _, summary in stored.parts.values()), default=1)
    check_whole("top", top, 1, _MAX_TOP)
    selection = new_selection(stored.study.plan.goal, top)
    tally = stored.restore(selection, top)
    outdated = stored.what_changed(stored.study)
    result = summarise(stored.study, tally, selection.rows, folder=path, outdated=outdated)
    warn(result.warnings)
    return result
