"""A result folder: whose it is, which parts it has, and how new ones enter it."""

import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import filelock

from halbax._engines.scan import parts
from halbax._engines.scan.parts import Draft, Footer, Layout, PartWriter, Summary
from halbax._engines.scan.selection import Selection
from halbax._engines.scan.tally import Tally
from halbax._errors import InputError
from halbax._study.files import parse
from halbax._study.study import Study

_LOCK = ".lock"
_PUBLISHED = re.compile(r"(?:header|part-(\d{5,}))-([0-9a-f]{8})\.parquet")
_DRAFT = re.compile(r"\.draft-[0-9a-f]{16}")
_HARMLESS = (_LOCK, ".DS_Store", "Thumbs.db", "desktop.ini")  # file managers leave these


@dataclass
class Folder:
    """The sound files of one run, by part number, and the damaged ones."""

    path: Path
    study: Study | None  # None while the folder is empty
    layout: Layout | None
    parts: dict[int, tuple[Path, Summary]]
    has_header: bool
    damaged: list[Path]

    @classmethod
    def read(cls, path: Path, *, verify: bool = False) -> Self:
        """Read the footers. With `verify`, also check every byte against the checksums."""
        folder = cls(path, None, None, {}, False, [])
        first: Footer | None = None
        for file in sorted(path.iterdir()):
            if not (name := _PUBLISHED.fullmatch(file.name)):
                continue
            is_intact = not verify or parts.checksum(file) == name[2]
            footer = parts.read_footer(file) if is_intact else None
            if footer is None or (footer.summary is None) != (name[1] is None):
                folder.damaged.append(file)
                continue
            first = first or footer
            if footer[:2] != first[:2] or (footer.summary and int(name[1]) in folder.parts):
                raise InputError(f"{file} belongs to another run. Move it out of {path}.")
            if footer.summary:
                folder.parts[int(name[1])] = file, footer.summary
            else:
                folder.has_header = True
        if first:
            folder.study, folder.layout = parse(first.study), first.layout
        return folder

    def restore(self, selection: Selection, top: int) -> Tally:
        """Offer the parts' best rows to `selection`, and add up their counts."""
        tally = Tally()
        for file, summary in self.parts.values():
            tally.merge(summary.tally)
            is_front = self.study is not None and self.study.plan.goal.is_pareto
            if is_front or summary.top >= min(top, summary.tally.feasible):
                selection.offer(summary.best)
                continue
            for rows in parts.read_rows(file):  # more are wanted now than the footer kept
                selection.offer(rows)
        return tally

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    def begin(self, study: Study, layout: Layout) -> None:
        """Clear away what is damaged, and mark the folder as this study's."""
        for file in self.damaged:
            file.unlink()
        if not self.has_header:
            with PartWriter(self.path, parts.schema_of(study, layout)) as writer:
                self.publish(writer.finish(None), None)

    def publish(self, draft: Draft, part: int | None) -> None:
        """Give a draft its name, in one atomic step."""
        stem = "header" if part is None else f"part-{part:05d}"
        (self.path / draft.name).rename(self.path / f"{stem}-{draft.checksum}.parquet")


@contextmanager
def claim(path: Path, study: Study) -> Iterator[Folder]:
    """Lock a new folder, or one that holds this study. Any other is refused and left untouched."""
    if path.exists():
        _refuse_if_foreign(path, study)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock = filelock.FileLock(path / _LOCK).acquire(timeout=0)
    except filelock.Timeout:
        raise InputError(
            f"A scan is still writing to {path}. Wait for it, stop it, or choose another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {path}: {error.strerror}. Choose another folder."
        ) from None
    with lock:
        _refuse_if_foreign(path, study)  # another scan may have come and gone meanwhile
        _remove_drafts(path)
        try:
            yield Folder.read(path, verify=True)
        finally:
            _remove_drafts(path)


def _refuse_if_foreign(path: Path, study: Study) -> None:
    fix = "Choose a new or empty folder."
    if not path.is_dir():
        raise InputError(f"{path} is a file, not a folder. {fix}")
    folder = Folder.read(path)
    for file in sorted(path.iterdir()):
        if not (
            _PUBLISHED.fullmatch(file.name) or _DRAFT.fullmatch(file.name) or file.name in _HARMLESS
        ):
            raise InputError(f"{path} holds other files, such as {file.name}. {fix}")
    if folder.study is None and folder.damaged:
        raise InputError(f"{path} holds damaged results of an unknown study. {fix}")
    if folder.study is not None and folder.study != study:
        raise InputError(f"{path} holds the results of another study. {fix}")


def _remove_drafts(path: Path) -> None:
    for file in path.iterdir():
        if _DRAFT.fullmatch(file.name):
            file.unlink(missing_ok=True)
