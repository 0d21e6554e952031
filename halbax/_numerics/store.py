"""Compiled programs on disk, so that another process need neither trace nor compile them.

JAX's own cache finds a program only after tracing and lowering it. Here a program is found by its
description, the package's source, the libraries and the machine.

Loading a program runs code, so only files and folders that no one else can write to are used.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import tempfile
import zlib
from collections.abc import Callable, Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from halbax._numerics.compiler import quiet_xla
from halbax._progress import activity, note
from halbax._version import SOURCE_AT_IMPORT, source_files

# Beyond either bound, the programs that have gone unused for longest are removed.
_MAX_BYTES = 2**29
_MAX_FILES = 4000
_OWN_FILE = re.compile(r"[0-9a-f]{64}\.\w+")  # the user may have chosen a folder with other files
_IDLE_SETTING = re.compile("cache|log|traceback|dump")  # JAX's settings that change no program

_tables: list[tuple[Mapping[str, Any], dict[str, Any], dict[str, Any]]] = []
_revision = 0


def fetch(description: str | None, build: Callable[[], Compiled], label: str = "") -> Compiled:
    """The stored program of this description; or else `build()`, which is then stored.

    The description must tell apart all that the source does not decide: the function, its static
    values, and the types and devices of its arguments. With None, nothing is read or written.
    `label`, such as "the solve", names the program to a user who waits. Nothing is kept in memory.
    The result's `out_info` gives the tree, shapes and dtypes of its results.
    """
    file = None if description is None else _file_for(description)
    with quiet_xla():
        if file and (program := _read(file)):
            return program
        with activity(f"compiling {label}".strip()):
            program = build()
        if file and _is_as_imported():  # tracing may have imported more of the package
            _write(file, program)
    return program


def folder() -> Path | None:
    """Where programs are kept, or None if the store is off."""
    chosen = os.environ.get("HALBAX_CACHE_DIR")
    # A program that came out of JAX's own cache cannot be stored again, so that one rules out ours.
    if chosen in ("", "off") or jax.config.values["jax_compilation_cache_dir"]:
        return None
    try:
        if chosen:
            return Path(chosen).expanduser()
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "halbax"
    except RuntimeError:  # there is no home
        return None


def depends_on(table: Mapping[str, Any]) -> None:
    """Declare a table whose entries programs look up by name, once the package has filled it.

    The key cannot cover code from outside the package, so the store is not used while the table
    holds any other entries than these.
    """
    _tables.append((table, dict(table), dict(table)))


def revision() -> int:
    """A count that rises whenever a name in a declared table comes to mean something else.

    Programs held in memory must be keyed by it. JAX's own are dropped here.
    """
    global _revision
    for table, _, latest in _tables:
        if any(latest.setdefault(name, entry) is not entry for name, entry in table.items()):
            latest.update(table)
            _revision += 1
            jax.clear_caches()
    return _revision


def _file_for(description: str) -> Path | None:
    home = folder()
    if home is None or not _is_as_imported():
        return None
    try:
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _is_private(home.stat()):
            _say_shared(home)
            return None
        key = repr((_installation(), _settings(), description))
    except OSError:
        return None
    return home / f"{hashlib.sha256(key.encode()).hexdigest()}.program"


def _is_as_imported() -> bool:
    """Whether the code that runs is the source on disk: no upgrade since, and no user's entry."""
    try:
        is_same = source_files() == SOURCE_AT_IMPORT
    except OSError:
        return False
    return is_same and all(table == shipped for table, shipped, _ in _tables)


def _is_private(status: os.stat_result) -> bool:
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


@functools.cache
def _say_shared(home: Path) -> None:
    note(
        f"Compiled programs are not kept in {home}, since others can write to it. "
        "Make it yours alone (chmod 700), or set HALBAX_CACHE_DIR to another folder."
    )


@functools.cache
def _installation() -> tuple[Any, ...]:
    source = hashlib.sha256(b"".join(Path(path).read_bytes() for path, *_ in SOURCE_AT_IMPORT))
    libraries = [version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "optax")]
    machine = platform.node(), np.show_config("dicts")["SIMD Extensions"]
    devices = [(x.id, x.device_kind, x.client.platform_version) for x in jax.devices()]
    return source.hexdigest(), libraries, platform.python_version(), machine, devices


def _settings() -> tuple[Any, ...]:
    chosen = sorted(x for x in jax.config.values.items() if not _IDLE_SETTING.search(x[0]))
    return chosen, os.environ.get("XLA_FLAGS", "").split()


def _read(file: Path) -> Compiled | None:
    # Missing, cut short (zlib checks a sum) or whole but unloadable: each is made again.
    with contextlib.suppress(Exception), file.open("rb") as stream:
        if not _is_private(os.fstat(stream.fileno())):
            return None
        (code, inputs, outputs), ids = pickle.loads(zlib.decompress(stream.read()))
        if b"lapack_" in code:  # JAX finds the LAPACK routines only while it lowers a call to one
            jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
        devices = [device for device in jax.devices() if device.id in ids]
        program = serialize_executable.deserialize_and_load(
            code, inputs, outputs, execution_devices=devices
        )
        with contextlib.suppress(OSError):  # a store that is read-only still serves
            os.utime(file)
        return program
    return None


def _write(file: Path, program: Compiled) -> None:
    shardings = jax.tree.leaves(program.output_shardings)
    devices = {device for sharding in shardings for device in sharding.device_set}
    if not devices or not devices <= set(jax.devices()):
        return
    # A full disk, or a program that JAX cannot serialise, costs only time.
    with contextlib.suppress(Exception):
        stored = serialize_executable.serialize(program), [device.id for device in devices]
        data = zlib.compress(pickle.dumps(stored), level=1)
        handle, draft = tempfile.mkstemp(prefix=f"{file.stem}.", dir=file.parent)  # mode 600
        try:
            with os.fdopen(handle, "wb") as stream:
                stream.write(data)
            Path(draft).replace(file)
        finally:
            Path(draft).unlink(missing_ok=True)
        _prune(file.parent)


def _prune(home: Path) -> None:
    with os.scandir(home) as entries:
        files = [(x.stat(), x.path) for x in entries if _OWN_FILE.fullmatch(x.name)]
    total = 0
    for place, (status, path) in enumerate(sorted(files, key=lambda x: -x[0].st_mtime_ns)):
        total += status.st_size
        if total > _MAX_BYTES or place >= _MAX_FILES:
            Path(path).unlink(missing_ok=True)
