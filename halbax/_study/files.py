"""Read and write study files, as editors on any system save them."""

import os
import re
import tomllib
from pathlib import Path

import jax

from halbax._errors import InputError
from halbax._files import write_text
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.parameters import PARAMETERS
from halbax._sheets.encoding import TYPOGRAPHY, decode
from halbax._study.study import Study, study_from_tables

_MAX_BYTES = 2**27  # room for the largest table of blocks


def load(path: str | os.PathLike[str]) -> Study:
    """Read a study file (docs/reference/study-file.md). Bad input raises `InputError`."""
    try:
        with Path(path).expanduser().open("rb") as file:
            data = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read the study file {path}: {error.strerror}. Check the path, or start from "
            "`halbax example quadrupole > study.toml`."
        ) from None
    try:
        if len(data) > _MAX_BYTES:
            raise InputError("This is too large to be a study file. Check the path.")
        if (text := decode(data)) is None:
            raise InputError("This is not a text file. Save the study as plain text, in UTF-8.")
        return parse(text, Path(path).expanduser().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save(study: Study | Magnet, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a study, or one `Design`, `Stack` or `Blocks`, as a study file that stands alone.

    An existing file needs `overwrite`.
    """
    if not isinstance(study, Study | Magnet):
        raise InputError(
            f"save takes a halbax.Study, Design, Stack or Blocks, not a {type(study).__name__}. "
            "A result has its best design as result.design."
        )
    if any(map(is_traced, jax.tree.leaves(study))):
        raise InputError("save needs concrete numbers. Call it outside jax.jit, vmap and grad.")
    text = (Study(study) if isinstance(study, Magnet) else study).to_toml()
    write_text(os.fspath(path), text, overwrite=overwrite)


def parse(text: str, folder: Path = Path()) -> Study:
    """Read the text of a study file. The path of a table of blocks is relative to `folder`."""
    text = re.sub(r"\r+\n|\r", "\n", text.translate(TYPOGRAPHY))
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(_explain_syntax(str(error), text)) from None
    _refuse_commas_in_lists(text)
    return study_from_tables(tables, folder)


def _explain_syntax(message: str, text: str) -> str:
    lines = text.rstrip("\n").split("\n")
    place = re.search(r"at line (\d+)", message)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    line = lines[number - 1].strip()[:200]
    code = re.sub(r'"[^"]*"|#.*', '""', line)
    if single := re.match(r"\[(ring|tray)\]", line.replace(" ", "")):
        fix = f"Start each {single[1]} with [[{single[1]}]], in double brackets."
    elif "overwrite" in message or "twice" in message or "Duplicate" in message:
        fix = "It repeats a key or a table. Keep one of them."
    elif re.match(r'(blocks|slots)\s*=\s*".*\\', line):
        fix = "Write the path with forward slashes, or in 'single quotes'."
    elif re.search(r"=\s*[+-]?\d+,\d", code):
        fix = "It has a decimal comma. Write a decimal point."
    elif re.search(r"[=\[,]\s*([\d.+-]+\s*[^\d\s.,}\]\"e]|[A-Za-z_]+\s*($|[,\]\"]))", code):
        fix = 'Put quotes around a word, or a value with a unit, as in r_i = "10 mm".'
    else:
        fix = f"It is not valid TOML: {message}."
    return f"Cannot read line {number}, `{line}`. {fix}"


def _refuse_commas_in_lists(text: str) -> None:
    """TOML reads Br = [1,2, 1,3] as four values, where its author meant two."""
    for name, items in re.findall(r"^\s*(\w+)\s*=\s*\[([\d\s,]*)\]", text, re.MULTILINE):
        is_real = name in PARAMETERS and not PARAMETERS[name].is_whole
        if is_real and re.search(r"\d,\d", items) and re.search(r",\s+\d", items):
            raise InputError(
                f"{name} = [{items}] seems to have decimal commas. Write decimal points, or put a "
                "space after every comma."
            )
