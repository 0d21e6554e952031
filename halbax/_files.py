"""Atomic output: a file appears whole or not at all, and an old one survives a failed write."""

import contextlib
import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from halbax._errors import HalbaxError, file_exists


@contextlib.contextmanager
def atomic_write(path: str | Path, *, overwrite: bool = True) -> Iterator[BinaryIO]:
    """A binary stream whose bytes become the file `path` if the block ends without an error.

    Raises `InputError` if the file exists and may not be replaced, and else `HalbaxError`.
    """
    target = Path(path).expanduser()
    try:
        if target.exists() and not overwrite:
            raise file_exists(path)
        if target.exists() and not target.is_file():  # a pipe or a device cannot be replaced
            with target.open("wb") as stream:
                yield stream
        else:
            with _through_draft(Path(os.path.realpath(target)), overwrite) as stream:
                yield stream
    except FileExistsError:
        raise file_exists(path) from None
    except OSError as error:
        raise HalbaxError(f"Cannot write {path}: {error.strerror or error}.") from None


def write_text(path: str | Path, text: str, *, overwrite: bool = True) -> None:
    """Write UTF-8 text atomically, with its line ends as they are."""
    with atomic_write(path, overwrite=overwrite) as stream:
        stream.write(text.encode())


@contextlib.contextmanager
def _through_draft(target: Path, overwrite: bool) -> Iterator[BinaryIO]:
    if target.exists() and not os.access(target, os.W_OK):  # renaming would ignore its mode
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))
    draft = target.with_name(f".halbax-{uuid.uuid4().hex}.part")
    try:
        with draft.open("xb") as stream:
            with contextlib.suppress(OSError):  # there is no old file, or the disk has no modes
                shutil.copymode(target, draft)
            yield stream
        with draft.open("rb") as written:  # some disks report that they are full only now
            os.fsync(written.fileno())
        if target.exists() and not overwrite:
            raise FileExistsError
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
