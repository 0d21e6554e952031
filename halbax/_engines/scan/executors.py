"""Where tasks run: on threads of this process. `cluster` has the other place."""

import concurrent.futures
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from typing import NamedTuple

from halbax._engines.scan.job import Job
from halbax._engines.scan.routes import walker_of
from halbax._engines.scan.tasks import ScanTask, TaskResult, run_task

_MAX_THREADS = 8


class Executor(NamedTuple):
    submit: Callable[[ScanTask], Future[TaskResult]]
    capacity: Callable[[], int]  # how many tasks to keep under way just now
    task_seconds: float  # how long a task should last, to hide the cost of handing it out
    launch_tiles: Callable[[int], int]  # for a variant, until an outcome tells better


@contextmanager
def on_threads(job: Job) -> Iterator[Executor]:
    """Several threads, so that one's transfers and writing overlap with another's compute."""
    threads, stop = min(_MAX_THREADS, max(2, os.cpu_count() or 2)), threading.Event()
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        try:
            yield Executor(
                submit=lambda task: pool.submit(run_task, job, task, stop),
                capacity=lambda: threads,
                task_seconds=0.2,
                launch_tiles=lambda variant: walker_of(job, variant).launch_tiles,
            )
        finally:
            stop.set()
