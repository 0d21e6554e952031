"""Where tasks run: on threads of this process, or on the workers of a Dask cluster."""

import concurrent.futures
import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any, Protocol

from halbax._engines.scan.tasks import Job, Outcome, Task, run_task
from halbax._errors import HalbaxError, InputError, import_extra
from halbax._progress import note

_MAX_THREADS = 8
_CONNECT_SECONDS = 5
_WORKER_PATIENCE = 10  # seconds without any worker before the user is told


class Executor(Protocol):
    task_seconds: float  # how long a task should last, to hide the cost of handing it out

    def capacity(self) -> int:
        """How many tasks to keep under way."""

    def submit(self, task: Task) -> Any:
        """Start a task, and return its future."""

    def wait(self, futures: set[Any]) -> dict[Any, Outcome]:
        """The outcomes of those that finish next; none if it is time to look at `capacity`."""


class _Threads:
    """Several threads, so that one's transfers and writing overlap with another's compute."""

    task_seconds = 0.2

    def __init__(self, job: Job, stack: ExitStack) -> None:
        self._job, self._stop = job, threading.Event()
        self._threads = min(_MAX_THREADS, max(2, os.cpu_count() or 2))
        self._pool = stack.enter_context(concurrent.futures.ThreadPoolExecutor(self._threads))
        stack.callback(self._stop.set)

    def capacity(self) -> int:
        return self._threads

    def submit(self, task: Task) -> Any:
        return self._pool.submit(run_task, self._job, task, self._stop)

    def wait(self, futures: set[Any]) -> dict[Any, Outcome]:
        done, _ = concurrent.futures.wait(futures, return_when="FIRST_COMPLETED")
        return {future: future.result() for future in done}


class _Cluster:
    """Dask runs a lost worker's tasks again, and workers may join at any time."""

    task_seconds = 1.0

    def __init__(self, job: Job, client: Any, stack: ExitStack) -> None:
        self._distributed = import_extra("distributed", "dask")
        self._job = job
        self._client = self._connect(client, stack) if isinstance(client, str) else client
        if not isinstance(self._client, self._distributed.Client):
            raise InputError(f"client = {client!r} is neither a Dask Client nor an address.")
        self._pending: set[Any] = set()
        self._has_told = False
        stack.callback(self._cancel)

    def capacity(self) -> int:
        with self._explaining_failures():
            return max(1, 2 * sum(self._client.nthreads().values()))

    def submit(self, task: Task) -> Any:
        with self._explaining_failures():
            future = self._client.submit(run_task, self._job, task, pure=False)
        self._pending.add(future)
        return future

    def wait(self, futures: set[Any]) -> dict[Any, Outcome]:
        with self._explaining_failures():
            try:
                done, _ = self._distributed.wait(futures, _WORKER_PATIENCE, "FIRST_COMPLETED")
            except TimeoutError:
                if not self._has_told and not self._client.nthreads():
                    self._has_told = True
                    note("The scheduler has no workers yet. Start one with `dask worker`.")
                return {}
            self._pending -= done
            return {future: future.result() for future in done}

    def _connect(self, address: str, stack: ExitStack) -> Any:
        try:
            client = self._distributed.Client(
                address, timeout=_CONNECT_SECONDS, set_as_default=False
            )
        except (ValueError, TypeError):
            raise InputError(
                f"{address!r} is not a scheduler's address. Give one such as tcp://host:8786."
            ) from None
        except OSError:
            raise HalbaxError(
                f"No Dask scheduler answers at {address} within {_CONNECT_SECONDS} s. "
                "Check the address, or start one with `dask scheduler`."
            ) from None
        stack.callback(client.close)
        return client

    def _cancel(self) -> None:
        for future in self._pending:
            future.release()

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except self._distributed.KilledWorker:
            raise HalbaxError("Several workers died on one task. Give each more memory.") from None
        except (concurrent.futures.CancelledError, OSError) as error:
            raise HalbaxError(f"The connection to the scheduler was lost: {error}") from None


@contextmanager
def executor_for(job: Job, client: Any) -> Iterator[Executor]:
    """Threads if `client` is None, and else the cluster behind a Dask client or an address."""
    with ExitStack() as stack:
        yield _Threads(job, stack) if client is None else _Cluster(job, client, stack)
