"""What the verbs share: their options, their output, and JAX's set-up for a short process."""

import gc
import json
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from halbax._errors import HalbaxError, InputError
from halbax._progress import activity, cleared

if TYPE_CHECKING:
    from halbax._study.study import Study

StudyFile = Annotated[Path, typer.Argument(metavar="FILE", help="The study file.")]
JsonFlag = Annotated[
    bool, typer.Option("--json", help="Print one JSON object, in SI, instead of tables.")
]
PlotFile = Annotated[
    Path | None, typer.Option("--plot", metavar="FILE", help="Draw a picture: .png, .svg or .pdf.")
]
SaveFile = Annotated[
    Path | None,
    typer.Option("--save", metavar="FILE", help="Save the best design as a study file."),
]

_NAN = re.compile(r"(?<!\S)-?nan(?!\S)")
_NOT_JSON = re.compile(r" -?(NaN|Infinity),?$", re.MULTILINE)


def load_study(path: Path) -> "Study":
    """Set JAX up for the command line, and read a study file."""
    with activity(f"loading JAX and reading {path.name}"):
        set_up_jax()
        from halbax._study.files import load

        return load(path)


def set_up_jax() -> None:
    """Use float64, and compile quickly and quietly."""
    gc.set_threshold(100_000)  # importing and tracing make many objects, and little garbage
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")  # see `quiet_xla`
    import jax

    from halbax._numerics.compiler import COMPILER_OPTIONS

    for name, value in COMPILER_OPTIONS.items():  # XLA reads these when it first compiles
        if name not in (flags := os.environ.get("XLA_FLAGS", "")):
            os.environ["XLA_FLAGS"] = f"{flags} --{name}={str(value).lower()}".strip()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def check_output(path: Path | None, option: str, *, may_replace: bool = False) -> None:
    """Refuse an output file before the work starts, rather than after it."""
    if path is None:
        return
    if path.is_dir() or (path.exists() and not may_replace):
        raise InputError(f"{option} {path} exists. Choose another name, or remove it.")
    if not path.parent.is_dir():
        raise InputError(f"{option} {path}: there is no folder {path.parent}. Create it first.")


def report(result: Any, *, as_json: bool) -> None:
    """Print a result on standard output: its tables, or its `to_dict()` as strict JSON.

    A figure that is NaN makes the command fail, whichever engine let it through.
    """
    text = json.dumps(result.to_dict(), indent=2) if as_json else str(result)
    is_failed = (_NOT_JSON if as_json else _NAN).search(text)
    encoding = sys.stdout.encoding or "utf-8"
    if not (is_failed and as_json):
        with cleared():
            print(text.encode(encoding, "replace").decode(encoding), flush=True)
    if is_failed:
        raise HalbaxError(
            "A figure of the result is not a number, so none of it can be trusted. Check the "
            "warnings, and that the blocks make a field of the main order."
        )
