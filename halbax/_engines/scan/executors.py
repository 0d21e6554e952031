"""Where tasks run: on threads of this process, or on the workers of a Dask cluster."""

import concurrent.futures
import logging
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import Any, NamedTuple

from halbax._engines.scan.tasks import Job, Outcome, Task, run_task
from halbax._errors import HalbaxError, InputError, import_extra
from halbax._progress import note

_MAX_THREADS = 8
_CONNECT_SECONDS = 5


class Executor(NamedTuple):
    submit: Callable[[Task], Future[Outcome]]
    capacity: Callable[[], int]  # how many tasks to keep under way just now
    task_seconds: float  # how long a task should last, to hide the cost of handing it out


@contextmanager
def on_threads(job: Job) -> Iterator[Executor]:
    """Several threads, so that one's transfers and writing overlap with another's compute."""
    threads, stop = min(_MAX_THREADS, max(2, os.cpu_count() or 2)), threading.Event()
    with concurrent.futures.ThreadPoolExecutor(threads) as pool:
        try:
            yield Executor(
                lambda task: pool.submit(run_task, job, task, stop), lambda: threads, 0.2
            )
        finally:
            stop.set()


@contextmanager
def on_cluster(job: Job, client: Any) -> Iterator[Executor]:
    """A Dask client, or a scheduler's address.

    Dask runs a lost worker's tasks again, and workers may join at any time.
    """
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        if isinstance(client, str):
            # Dask logs tracebacks for a lost connection, which is reported below in plain words.
            for logger in map(logging.getLogger, ("distributed", "distributed.client")):
                stack.callback(logger.setLevel, logger.level)
                logger.setLevel(logging.CRITICAL)
            client = stack.enter_context(_connect(distributed, client))
        if not isinstance(client, distributed.Client):
            raise InputError(f"client = {client!r} is neither a Dask Client nor an address.")
        if not client.nthreads():
            note("Waiting for the scheduler's first worker. Start one with `dask worker`.")
        pool = client.get_executor(pure=False)
        stack.callback(pool.shutdown, wait=False)  # cancels what is still under way

        def capacity() -> int:
            try:
                return max(1, 2 * sum(client.nthreads().values()))
            except (OSError, RuntimeError, AttributeError) as error:
                raise concurrent.futures.CancelledError from error

        try:
            yield Executor(lambda task: pool.submit(run_task, job, task), capacity, 2.0)
        except distributed.KilledWorker:
            raise HalbaxError("Several workers died on one task. Give each more memory.") from None
        except concurrent.futures.CancelledError:
            raise HalbaxError(
                "The scheduler is gone. With --out, the same command carries on from here."
            ) from None


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (ValueError, TypeError):
        raise InputError(
            f"{address!r} is not a scheduler's address. Give one such as tcp://host:8786."
        ) from None
    except OSError:
        raise HalbaxError(
            f"No Dask scheduler answers at {address} within {_CONNECT_SECONDS} s. "
            "Check the address, or start one with `dask scheduler`."
        ) from None
