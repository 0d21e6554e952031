"""No silent wait: one status line, in a terminal or a notebook, for work that takes over 2 s."""

import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from time import perf_counter

_PATIENCE = 2.0  # seconds of work before the status line appears
_PAUSE = 0.5  # seconds: work that resumes within this is the same wait
_REFRESH = 0.25  # seconds
_LOG_INTERVAL = 10.0  # seconds between lines where standard error is a file
_SAMPLE = 2.0  # seconds, over which a forecast measures the rate


@dataclass(eq=False)
class Activity:
    """A piece of work under way. Its `text` may be changed as it goes."""

    text: str
    is_logged: bool | None
    is_counted: bool = False  # its share done stays in view beside later activities


def note(message: str) -> None:
    """Tell the user something on standard error, which keeps standard output for results."""
    with cleared():
        print(message, file=sys.stderr, flush=True)


@contextmanager
def cleared() -> Iterator[None]:
    """Keep the status line out of the way of what is printed within."""
    with _status.lock:
        _status.draw("")
        yield


@contextmanager
def activity(text: str, *, is_logged: bool | None = None) -> Iterator[Activity]:
    """Say what is being done, such as "solving the magnet", if the wait passes two seconds.

    Activities nest, and any thread may open one. A person sees them. A file gets them only within
    one that `is_logged`, and no one within one whose `is_logged` is False.
    """
    work = Activity(text, is_logged)
    _status.open(work)
    try:
        yield work
    finally:
        _status.close(work)


@contextmanager
def progress_bar(
    total: int, noun: str, *, enabled: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """An activity of known size. Yields a function that advances it by a count of `noun`."""
    meter = _Meter(total, noun, done)
    with activity(f"starting on {total:,} {noun}", is_logged=enabled) as work:
        work.is_counted = True
        yield lambda count: setattr(work, "text", meter.advance(count))


class _StatusLine:
    """Shows the open activities from a thread of its own, since compiling blocks the caller."""

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self._open: list[Activity] = []
        self._finished = threading.Event()
        self._began = self._ended = self._logged = -float("inf")
        self._width = 0

    def open(self, work: Activity) -> None:
        with self.lock:
            if not self._open:
                if perf_counter() - self._ended > _PAUSE:
                    self._began = perf_counter()
                # A notebook sends a thread's output to the cell that started the thread.
                self._finished = threading.Event()
                threading.Thread(target=self._run, args=[self._finished], daemon=True).start()
            self._open.append(work)
            self._refresh()

    def close(self, work: Activity) -> None:
        with self.lock:
            self._open.remove(work)
            if not self._open:
                self._finished.set()
                self._ended = perf_counter()
                self.draw("")

    def draw(self, line: str) -> None:
        if line or self._width:
            line = line[: shutil.get_terminal_size().columns - 1] if sys.stderr.isatty() else line
            sys.stderr.write(f"\r{line:{self._width}}" + ("" if line else "\r"))
            sys.stderr.flush()
            self._width = len(line)

    def _run(self, finished: threading.Event) -> None:
        while not finished.wait(_REFRESH):
            with self.lock, suppress(OSError, ValueError):  # standard error may have been closed
                self._refresh()

    def _refresh(self) -> None:
        now, wishes = perf_counter(), {work.is_logged for work in self._open}
        if not wishes or False in wishes or now - self._began < _PATIENCE or sys.stderr is None:
            return
        shown = [work for work in self._open[:-1] if work.is_counted][-1:] + self._open[-1:]
        line = f"[{now - self._began:.0f} s] {': '.join(work.text for work in shown)}"
        if sys.stderr.isatty() or type(sys.stderr).__module__.startswith("ipykernel"):
            self.draw(line)
        elif True in wishes and now - self._logged > _LOG_INTERVAL:
            self._logged = now
            note(line)


_status = _StatusLine()


class Forecast:
    """Measures the rate after the first count, and speaks once if the rest takes over a minute."""

    def __init__(self, total: int, work: str) -> None:
        self._left, self._work, self._start = total, work, (0.0, 0)
        self._has_spoken = False

    def advance(self, count: int) -> None:
        self._left -= count
        if not self._start[1]:
            self._start = time.monotonic(), self._left
        seconds, done = time.monotonic() - self._start[0], self._start[1] - self._left
        if seconds > _SAMPLE and done and not self._has_spoken:
            minutes = seconds * self._left / done / 60
            if minutes > 1:
                self._has_spoken = True
                note(f"At its present rate, {self._work} will take about {minutes:,.0f} min more.")


class _Meter:
    """Turns counts into a line of text with the share done, the rate and the time left."""

    def __init__(self, total: int, noun: str, done: int) -> None:
        self._total, self._noun, self._done = total, noun, done
        self._first: tuple[float, int] | None = None

    def advance(self, count: int) -> str:
        now = time.monotonic()
        self._done += count
        share = f"{self._done / self._total:.0%} of {self._total:,} {self._noun}"
        if self._first is None or self._done == self._first[1]:
            self._first = now, self._done  # the rate counts from here, after the compilation
            return share
        rate = (self._done - self._first[1]) / max(now - self._first[0], 1e-9)
        minutes, seconds = divmod(round((self._total - self._done) / rate), 60)
        speed = f"{rate / 1e6:,.1f} million" if rate >= 1e6 else f"{rate:,.{2 * (rate < 10)}f}"
        return f"{share}, {speed}/s, {minutes}:{seconds:02d} left"
