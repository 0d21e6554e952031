"""A progress bar for terminals and Jupyter, and early word of work that will be long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LOG_INTERVAL = 10.0  # seconds between lines where standard error is a file
_SAMPLE = 2.0  # seconds, over which a forecast measures the rate


def note(message: str) -> None:
    """Tell the user something on standard error, which keeps standard output for results."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress_bar(
    total: int, noun: str, *, enabled: bool | None, done: int = 0
) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances the bar by a count of `noun`, such as "designs".

    With `enabled` None, the bar shows only to a person: in a terminal or a notebook.
    """
    if enabled is False:
        yield lambda count: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn

    console = Console(stderr=True)
    is_watched = console.is_terminal or console.is_jupyter
    meter = _Meter(total, noun, done)
    if not is_watched:
        yield meter.log if enabled else lambda count: None
        return
    columns = BarColumn(), TextColumn("{task.description}")
    with Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("compiling", total=total, completed=done)
        yield lambda count: bar.update(task, advance=count, description=meter.advance(count))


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
        self._logged = time.monotonic()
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
        speed = f"{rate / 1e6:,.1f} million" if rate >= 1e6 else f"{rate:,.0f}"
        return f"{share}, {speed}/s, {minutes}:{seconds:02d} left"

    def log(self, count: int) -> None:
        line = self.advance(count)
        if time.monotonic() - self._logged > _LOG_INTERVAL:
            self._logged = time.monotonic()
            note(line)
