"""Run tasks on the workers of a Dask cluster."""

import concurrent.futures
import functools
import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from halbax._engines.scan.executors import Executor
from halbax._engines.scan.job import Job
from halbax._engines.scan.tasks import ScanTask, TaskResult, run_task
from halbax._errors import HalbaxError, InputError, import_extra
from halbax._progress import note
from halbax._version import __version__

_CONNECT_SECONDS = 5
_FIRST_TASK = 32  # tiles of one rigid ring, while the workers' devices are unknown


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
        checked = _checked_call(release())

        def submit(task: ScanTask) -> "concurrent.futures.Future[TaskResult]":
            return pool.submit(checked, pickle.dumps(functools.partial(run_task, job, task)))

        def capacity() -> int:
            try:
                return max(1, 2 * sum(client.nthreads().values()))
            except (OSError, RuntimeError, AttributeError) as error:
                raise concurrent.futures.CancelledError from error

        try:
            yield Executor(
                submit,
                capacity,
                task_seconds=2.0,
                launch_tiles=lambda variant: _FIRST_TASK if job.tilings[variant].is_quick else 1,
            )
        except ImportError as error:
            if error.name != __name__:
                raise
            raise HalbaxError(
                f"{error}, but this is halbax {release()}. Install the same halbax on every "
                "worker, and restart them. With --out, the same command carries on from here."
            ) from None
        except distributed.KilledWorker:
            raise HalbaxError("Several workers died on one task. Give each more memory.") from None
        except concurrent.futures.CancelledError:
            raise HalbaxError(
                "The scheduler is gone. With --out, the same command carries on from here."
            ) from None


@functools.cache
def release() -> str:
    """The version with a digest of the code, as two checkouts may share a version's number."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for file in sorted(package.rglob("[!.]*.py"), key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:8]})"


def _checked_call(wanted: str) -> Callable[[bytes], TaskResult]:
    """A function that calls a pickled one, if its worker has the `wanted` release.

    Dask waits for ever for a worker that cannot unpickle its task. So this is a closure, which
    travels by value, and it names nothing of halbax until it has looked.
    """
    module = __name__

    def call(payload: bytes) -> Any:
        import importlib
        import socket

        found = "no halbax"
        try:
            found = f"halbax {importlib.import_module('halbax').__version__}"
            found = f"halbax {importlib.import_module(module).release()}"
        except (ImportError, AttributeError):
            pass
        if found != f"halbax {wanted}":
            raise ImportError(f"A worker on {socket.gethostname()} has {found}", name=module)
        return pickle.loads(payload)()

    return call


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
