"""What a person sees of a run, and their request to stop it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from halbax._progress import Forecast, note, progress_bar


class Monitor:
    """Shows progress, and remembers a Ctrl-C."""

    def __init__(self, progress: bool | None) -> None:
        self.is_interrupted = False
        self._progress = progress
        self._is_showing = False

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into `is_interrupted`. A second one raises as usual.

        So too for SIGTERM where it stands for Ctrl-C, as on the command line.
        """
        usual = signal.default_int_handler
        is_main = threading.current_thread() is threading.main_thread()
        ours = [x for x in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(x) is usual]

        def handle_with(handler: Callable[..., None]) -> None:
            for number in ours if is_main else []:
                signal.signal(number, handler)

        def interrupt(*_: object) -> None:
            self.is_interrupted = True
            handle_with(usual)
            note("Stopping with the best design so far. Press Ctrl-C again to drop it.")

        handle_with(interrupt)
        try:
            yield
        finally:
            handle_with(usual)

    @contextmanager
    def counting(self, total: int, noun: str) -> Iterator[Callable[[int], None]]:
        """Yield a function that takes the count done so far. Only the outermost count shows."""
        if self._is_showing:
            yield lambda done: None
            return
        shown, forecast = 0, Forecast(total, "this part of the search")
        with progress_bar(total, noun, enabled=self._progress) as advance:

            def show(done: int) -> None:
                nonlocal shown
                count, shown = min(done, total) - shown, min(done, total)
                advance(count)
                if self._progress is not False:
                    forecast.advance(count)

            self._is_showing = True
            try:
                yield show
            finally:
                self._is_showing = False
