"""What a person sees of a run, and their Ctrl-C."""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from halbax._progress import note, progress_bar

_LONG = 60.0  # seconds
_TRIAL = 3.0  # seconds of running from which the whole time is foretold


class Watch:
    """Shows progress, says early if a run will be long, and remembers a Ctrl-C."""

    def __init__(self, progress: bool | None) -> None:
        self.is_interrupted = False
        self._progress = progress
        self._is_showing = False
        self._has_warned = progress is False

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into `is_interrupted`. A second one raises as usual."""

        def interrupt(*_: object) -> None:
            self.is_interrupted = True
            signal.signal(signal.SIGINT, signal.default_int_handler)
            note("Stopping with the best design so far. Press Ctrl-C again to drop it.")

        is_main = threading.current_thread() is threading.main_thread()
        if not is_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield  # the signal is not ours to handle
            return
        signal.signal(signal.SIGINT, interrupt)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)

    @contextmanager
    def counting(self, total: int, noun: str) -> Iterator[Callable[[int], None]]:
        """Yield a function that takes the count done so far. Only the outermost count shows."""
        if self._is_showing:
            yield lambda done: None
            return
        shown, first = 0, 0.0
        with progress_bar(total, noun, enabled=self._progress) as advance:

            def show(done: int) -> None:
                nonlocal shown, first
                done = min(done, total)
                first = first or time.monotonic()  # the rate counts from here, after compiling
                if done > 1 and (seconds := time.monotonic() - first) > _TRIAL:
                    self.foretell(seconds * total / (done - 1))
                advance(done - shown)
                shown = done

            self._is_showing = True
            try:
                yield show
            finally:
                self._is_showing = False

    def foretell(self, seconds: float) -> None:
        """Say once that the run is a long one, if it is."""
        if seconds > _LONG and not self._has_warned:
            self._has_warned = True
            note(
                f"This may take about {math.ceil(seconds / 60)} minutes. "
                "Ctrl-C stops it with the best design so far."
            )
