"""The status line: who sees it, and that it makes way for other output. The clock is a fake."""

import io
import signal
import sys
import threading

import pytest

from halbax import _progress
from halbax._cli import app
from halbax._progress import activity, note, progress_bar


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def clock(monkeypatch):
    """The seconds, as a list of one entry."""
    now = [0.0]
    monkeypatch.setattr(_progress, "perf_counter", lambda: now[0])
    monkeypatch.setattr(_progress, "_status", _progress._StatusLine())  # noqa: SLF001
    return now


@pytest.mark.parametrize("screen", [Terminal, Notebook])
def test_a_blocked_caller_is_spoken_for_after_two_seconds(clock, monkeypatch, screen):
    written = threading.Event()
    monkeypatch.setattr(screen, "flush", lambda _: written.set(), raising=False)
    monkeypatch.setattr(sys, "stderr", stream := screen())
    with progress_bar(10, "steps", enabled=None) as advance, activity("compiling the solve"):
        assert stream.getvalue() == ""
        advance(5)
        clock[0] = 3.0
        assert written.wait(60)
        note("A note.")
    line = "[3 s] 50% of 10 steps: compiling the solve"
    assert f"\r{line}\r{' ' * len(line)}\rA note.\n" in stream.getvalue()


def test_short_pieces_of_work_in_a_row_are_one_wait(clock, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream := Terminal())
    for name, pause in [("a", 0.1), ("b", 0.1), ("c", 5.0), ("d", 0.0)]:
        with activity(name):
            clock[0] += 1.0
        clock[0] += pause
    assert "[2 s] c" in stream.getvalue()
    assert "] d" not in stream.getvalue()


@pytest.mark.parametrize(
    ("screen", "is_logged", "expected"),
    [(io.StringIO, True, "[3 s] b\n"), (io.StringIO, None, ""), (Terminal, False, "")],
)
def test_a_file_gets_lines_only_on_request(clock, monkeypatch, screen, is_logged, expected):
    monkeypatch.setattr(sys, "stderr", stream := screen())
    with activity("a", is_logged=is_logged), _progress.cleared():  # which holds the thread off
        clock[0] = 3.0
        with activity("b"):
            assert stream.getvalue() == expected


def test_the_command_takes_sigterm_as_ctrl_c(monkeypatch, scans, capsys):
    monkeypatch.setattr(sys, "argv", ["halbax", "scan", str(scans / "paper-dipole.toml")])
    monkeypatch.setattr(
        "halbax._engines.scan.run._walk", lambda *_: signal.raise_signal(signal.SIGTERM)
    )
    before = signal.signal(signal.SIGTERM, signal.SIG_IGN)
    try:
        with pytest.raises(SystemExit, match="130"):
            app.main()
    finally:
        signal.signal(signal.SIGTERM, before)
    assert "Stopped." in capsys.readouterr().err
