"""The `halbax` command: its verbs, and how their failures become exit codes."""

import signal
import sys
import warnings
from typing import Annotated, Any, NoReturn

import typer

from halbax._cli import assembly, example, export, optimize, scan, show, tolerance
from halbax._errors import HalbaxError, InputError
from halbax._progress import activity, note
from halbax._version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for verb in (
    show.show,
    scan.scan,
    optimize.optimize,
    tolerance.tolerance,
    assembly.sort,
    assembly.trim,
    assembly.shim,
    export.export,
    example.example,
):
    app.command()(verb)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"halbax {__version__}")
        raise typer.Exit


@app.callback()
def _halbax(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Fields and multipoles of Halbach rings in an iron shield.

    Exit status: 0 done; 2 bad input; 1 no feasible design, or any other failure.
    """


def main(arguments: list[str] | None = None) -> None:
    """Run the command line. Always ends in SystemExit."""
    is_command = arguments is None  # and not a call from a program, whose signals are its own
    if is_command:  # a batch system's request to stop is taken as Ctrl-C
        signal.signal(signal.SIGTERM, signal.default_int_handler)
    with warnings.catch_warnings(), activity("working", is_logged=is_command or None):
        warnings.showwarning = _show_warning
        try:
            app(arguments, prog_name="halbax")
        except InputError as error:
            _fail(error, status=2)
        except (HalbaxError, OSError) as error:
            _fail(error, status=1)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    note(f"warning: {message}")


def _fail(error: Exception, status: int) -> NoReturn:
    note(f"error: {error}")
    sys.exit(status)
