"""`jax.jit` for a short-lived process, which can keep its programs on disk.

JAX's own cache saves compiling, but it finds a program only after tracing and lowering it, which
takes most of a warm command's time. Here a program is found by its arguments and by the source.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import platform
import re
import secrets
import threading
import zlib
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax
import numpy as np
from jax.experimental import serialize_executable

_T = TypeVar("_T")

_MAX_BYTES = 2**29  # beyond this, the programs that have waited longest are removed
_NAMED_FUNCTION = re.compile(r"(<function [\w.]+) at 0x[0-9a-fA-F]+>")

_folder: Path | None = None


def keep_programs_in(folder: Path | None) -> None:
    """Turn the store on, or off with None. Whoever can write there can run code as this user."""
    global _folder
    _folder = folder


class Compiled(Generic[_T]):
    """A jitted function of positional arguments. The `repr` of a static one must tell it whole."""

    def __init__(
        self, function: Callable[..., _T], static_argnums: tuple[int, ...], options: dict[str, Any]
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._static, self._options = function, static_argnums, options
        self.jitted = jax.jit(function, static_argnums=static_argnums, **options)
        self._programs: dict[str, Callable[..., _T]] = {}
        self._lock = threading.Lock()

    def __call__(self, *arguments: Any) -> _T:
        if _folder is None:
            return self.jitted(*arguments)
        return self.executable(*arguments)(*self._dynamic(arguments))

    def executable(self, *arguments: Any) -> Callable[..., _T]:
        """The program for arguments like these, as a function of those that are not static."""
        with_static = functools.partial(self._with_static, arguments)
        key = None if _folder is None else self._key(arguments)
        if _folder is None or key is None:
            return lambda *dynamic: self.jitted(*with_static(dynamic))
        with self._lock:
            if key not in self._programs:
                self._programs[key] = _stored(
                    _folder / f"{key}.program",
                    lambda dynamic: self._function(*with_static(dynamic)),
                    self._dynamic(arguments),
                    self._options,
                )
        return self._programs[key]

    def _dynamic(self, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
        return tuple(x for place, x in enumerate(arguments) if place not in self._static)

    def _with_static(self, arguments: tuple[Any, ...], dynamic: tuple[Any, ...]) -> list[Any]:
        rest = iter(dynamic)
        return [x if place in self._static else next(rest) for place, x in enumerate(arguments)]

    def _key(self, arguments: tuple[Any, ...]) -> str | None:
        """None within another trace, or where an argument is known only by its address."""
        leaves, tree = jax.tree.flatten(self._dynamic(arguments))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return None
        static = [arguments[place] for place in self._static]
        types = [(jax.typeof(x), getattr(x, "committed", False) and x.sharding) for x in leaves]
        what = self._function.__module__, self._function.__qualname__, self._options
        text = repr((what, static, tree, types, jax.dtypes.canonicalize_dtype(float)))
        text = _NAMED_FUNCTION.sub(r"\1>", text)
        return None if " at 0x" in text else hashlib.sha256(_setting() + text.encode()).hexdigest()


def compiled(
    *, static_argnums: int | tuple[int, ...] = (), **options: Any
) -> Callable[[Callable[..., _T]], Compiled[_T]]:
    """Decorate a function as `jax.jit` would with these options."""
    static = (static_argnums,) if isinstance(static_argnums, int) else static_argnums
    return lambda function: Compiled(function, static, options)


def _stored(
    file: Path, function: Callable[[Any], _T], example: Any, options: dict[str, Any]
) -> Callable[..., _T]:
    """Read the program, or else compile and write it. A damaged file is made again."""
    leaves, tree = jax.tree.flatten(example)
    if (program := _read(file)) is None:
        flat = jax.jit(lambda *leaves: function(jax.tree.unflatten(tree, leaves)), **options)
        program = flat.lower(*leaves).compile()
        _write(file, program)
    return lambda *dynamic: program(*jax.tree.leaves(dynamic))


def _read(file: Path) -> Any:
    try:
        data = file.read_bytes()
        os.utime(file)
        (code, inputs, outputs), device_ids = pickle.loads(zlib.decompress(data))
    except (OSError, zlib.error):  # zlib checks a sum of the content
        return None
    if b"lapack_" in code:  # JAX finds the LAPACK routines only while it lowers a call to one
        jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
    devices = [device for device in jax.devices() if device.id in device_ids]
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, execution_devices=devices
    )


def _write(file: Path, program: Any) -> None:
    devices = {
        device
        for sharding in jax.tree.leaves(program.output_shardings)
        for device in sharding.device_set
    }
    if not devices or not devices <= set(jax.devices()):
        return
    stored = serialize_executable.serialize(program), [device.id for device in devices]
    draft = file.with_suffix(f".{secrets.token_hex(4)}")
    with contextlib.suppress(OSError):  # a full disk costs only time
        draft.write_bytes(zlib.compress(pickle.dumps(stored), level=1))
        draft.replace(file)
        _prune(file.parent)


def _prune(folder: Path) -> None:
    files = sorted(((file.stat(), file) for file in folder.iterdir()), key=lambda x: -x[0].st_mtime)
    total = 0
    for status, file in files:
        total += status.st_size
        if total > _MAX_BYTES:
            file.unlink()


@functools.cache
def _setting() -> bytes:
    """A digest of all else that decides a program: the source, the libraries and the machine."""
    machine = platform.node(), np.show_config("dicts")["SIMD Extensions"]
    devices = [(device.platform, device.device_kind) for device in jax.devices()]
    flags = sorted(x for x in os.environ.items() if x[0].startswith(("JAX_", "XLA_")))
    versions = jax.__version__, version("jaxlib"), platform.python_version()
    digest = hashlib.sha256(repr((machine, devices, flags, versions)).encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(file.read_bytes())
    return digest.digest()
