"""What a program written against halbax can see: names, signatures, flags and JSON keys.

`python -m tests.surface > tests/data/surface-COMMIT.json` records a release.
"""

import contextlib
import dataclasses
import functools
import inspect
import io
import json
import pkgutil
import tempfile
from pathlib import Path

import typer

import halbax as hx
from halbax._cli.app import app, main

_RING = '[design]\nr_i = "10 mm"\nr_o = "20 mm"\nM = 8\nk = 2\nBr = "1 T"\n'
_ONE = _RING + 'R = "22 mm"\n'
_MANY = _RING + 'R = { from = "21 mm", to = "30 mm", num = 10 }\n[goal]\nminimize = "R"\n'
_RUNS = {  # a study, and the arguments after its path
    "show": (_ONE + '[goal]\nrequire = ["main_field >= 0.5 T"]\n', []),
    "scan": (_MANY + 'require = ["image_error <= 0.05"]\n', []),
    "scan infeasible": (_MANY + 'require = ["image_error <= 1e-9"]\n', []),
    "optimize": (_MANY + 'require = ["image_error <= 0.05"]\n', []),
    "optimize infeasible": (_MANY + 'require = ["image_error <= 1e-9"]\n', []),
    "tolerance": (
        _ONE + 'sigma_Br = "1 %"\n[goal]\nrequire = ["total_error <= 50"]\n',
        ["--samples", "100"],
    ),
    "export": (_ONE, ["--to", "csv"]),
    "show with a length": (_RING + 'length = "20 mm"\n', []),
    "sort": (_ONE + '[goal]\nrequire = ["main_field >= 0.5 T"]\n', ["--inventory", "blocks.csv"]),
    "trim": (_ONE + '[trim]\nangle = "3 deg"\n', ["--measured", "coil.csv", "--noise", "0.1"]),
}
_TABLES = {  # beside the study
    "blocks.csv": "id,Br_T,angle_deg,easy_axis_in_block_deg\n"
    + "".join(f"B{j},{1 + j / 1000},{j / 10},{45 * j}\n" for j in range(8)),
    "coil.csv": "n,b,a\n1,0,10000\n2,5,-3\n3,2,1\n",
}


def python_names():
    """Each public name, with its parameters if it can be called."""
    names = {}
    for module in (hx, hx.formulas, hx.plot, hx.export, hx.published):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            is_made_by_users = name in ("Blocks", "Design", "Multipoles", "Range", "Study")
            names[path] = _parameters(value) if is_made_by_users or not _is_class(value) else []
            if _is_class(value) and not issubclass(value, Exception):
                names |= {f"{path}.{key}": _parameters(x) for key, x in _members(value).items()}
    return names


def modules():
    """The import paths with no underscore."""
    return [f"halbax.formulas.{found.name}" for found in pkgutil.iter_modules(hx.formulas.__path__)]


def flags():
    verbs = typer.main.get_command(app).commands
    return {
        name: sorted(flag for parameter in verb.params for flag in parameter.opts)
        for name, verb in verbs.items()
    }


@functools.cache
def json_keys():
    """The path of every key that each verb prints, with the type of its value."""
    keys = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, text in _TABLES.items():
            Path(name).write_text(text)
        for name, (text, arguments) in _RUNS.items():
            (file := Path("study.toml")).write_text(text)
            with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
                main([name.split()[0], str(file), "--json", *arguments])
            keys[name] = sorted(set(_paths(json.loads(out.getvalue()), "")))
    return keys


def _is_class(value):
    return isinstance(value, type)


def _members(cls):
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    annotated = [name for base in cls.__mro__ for name in inspect.get_annotations(base)]
    names = sorted({*dir(cls), *fields, *annotated})
    return {name: getattr(cls, name, None) for name in names if not name.startswith("_")}


def _parameters(function):
    if not callable(function):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def _paths(value, path):
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _paths(item, f"{path}/{key}")
    elif isinstance(value, list) and value:
        yield from _paths(value[0], f"{path}[]")
    else:
        is_number = isinstance(value, int | float) and not isinstance(value, bool)
        is_open = value is None or value == []
        yield path if is_open else f"{path}: {'number' if is_number else type(value).__name__}"


if __name__ == "__main__":
    parts = {"names": python_names(), "modules": modules(), "flags": flags(), "json": json_keys()}
    print(json.dumps(parts))
