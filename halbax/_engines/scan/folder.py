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
from halbax._engines.scan.columns import as_rows
from halbax._engines.scan.parts import Draft, Header, PartWriter, Summary
from halbax._engines.scan.provenance import Outdated, what_changed, with_linear_wall
from halbax._engines.scan.selection import Selection
from halbax._engines.scan.tally import ScanTally
from halbax._errors import InputError
from halbax._progress import activity
from halbax._study.files import parse
from halbax._study.rows import Row
from halbax._study.study import Study

_LOCK = ".lock"
_PUBLISHED = re.compile(r"(?:header|part-(\d{5,}))-([0-9a-f]{8})\.parquet")
_DRAFT = re.compile(r"\.draft-[0-9a-f]{16}")
# What file managers, NFS, macOS on a foreign disk, and Jupyter leave behind.
_HARMLESS = re.compile(
    r"\.lock|\.DS_Store|Thumbs\.db|desktop\.ini|\.directory|\.nfs.+|\._.+|\.ipynb_checkpoints"
)


@dataclass
class Folder:
    """The sound files of one run, by part number, and the damaged ones."""

    path: Path
    study: Study | None  # None while the folder is empty
    header: Header | None
    parts: dict[int, tuple[Path, Summary]]
    has_header_file: bool
    damaged: list[Path]

    @classmethod
    @activity("reading the result folder")
    def read(cls, path: Path, *, verify: bool = False) -> Self:
        """Read the footers. With `verify`, also check every byte against the checksums."""
        folder = cls(path, None, None, {}, False, [])
        for file in sorted(path.iterdir()):
            if not (name := _PUBLISHED.fullmatch(file.name)):
                continue
            is_intact = not verify or parts.checksum(file) == name[2]
            footer = parts.read_footer(file) if is_intact else None
            if footer is None or (footer.summary is None) != (name[1] is None):
                folder.damaged.append(file)
                continue
            folder.header = folder.header or footer.header
            if footer.header != folder.header or (footer.summary and int(name[1]) in folder.parts):
                raise InputError(f"{file} belongs to another run. Move it out of {path}.")
            if footer.summary:
                folder.parts[int(name[1])] = file, footer.summary
            else:
                folder.has_header_file = True
        if folder.header:
            folder.study = parse(folder.header.study)
        return folder

    @activity("reading the stored rows")
    def restore(self, selection: Selection, top: int) -> ScanTally:
        """Offer the parts' best rows to `selection`, and add up their counts."""
        tally = ScanTally()
        for file, summary in self.parts.values():
            tally.merge(summary.tally)
            is_front = self.study is not None and self.study.plan.goal.is_pareto
            is_enough = is_front or summary.top >= min(top, summary.tally.feasible)
            if is_enough and summary.best:
                selection.offer(summary.best)
                continue
            for rows in parts.read_rows(file):  # more are wanted than the footer kept
                selection.offer(rows)
        return tally

    def samples(self) -> list[Row]:
        """One row of each part that has any, for the figures of its materials."""
        firsts = (
            summary.best or next(parts.read_rows(file))
            for file, summary in self.parts.values()
            if summary.tally.feasible
        )
        return [as_rows({name: x[:1] for name, x in rows.items()})[0] for rows in firsts]

    def what_changed(self, study: Study) -> Outdated | None:
        """How this run was begun, if today's halbax would compute this study otherwise."""
        assert self.header is not None
        return what_changed(study, self.header.model, self.header.basis, self.samples)

    def free_bytes(self) -> int:
        return shutil.disk_usage(self.path).free

    def begin(self, study: Study, header: Header) -> None:
        """Clear away what is damaged, and mark the folder as this study's."""
        for file in self.damaged:
            file.unlink()
        if self.has_header_file:
            return
        try:
            with PartWriter(self.path, header.schema(study)) as writer:
                self.publish(writer.finish(None), None)
        except OSError as error:
            raise parts.write_failure(self.path, error) from None

    def publish(self, draft: Draft, part: int | None) -> None:
        """Give a draft its name, in one atomic step."""
        stem = "header" if part is None else f"part-{part:05d}"
        try:
            (self.path / draft.name).rename(self.path / f"{stem}-{draft.checksum}.parquet")
        except OSError as error:
            raise parts.write_failure(self.path, error) from None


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
        if not any(known.fullmatch(file.name) for known in (_PUBLISHED, _DRAFT, _HARMLESS)):
            raise InputError(f"{path} holds other files, such as {file.name}. {fix}")
    if folder.study is None and folder.damaged:
        raise InputError(f"{path} holds damaged results of an unknown study. {fix}")
    if folder.study is None or folder.header is None:
        return
    linear = with_linear_wall(folder.study, folder.header.model)
    if study not in (folder.study, linear):
        raise InputError(f"{path} holds the results of another study. {fix}")
    if outdated := folder.what_changed(study):
        keep = ""
        if linear and not folder.what_changed(linear):
            mu = linear.plan.values["mu_shield"]
            keep = f" To carry on with the linear wall, add mu_shield = {mu:g} to [design]."
        raise InputError(
            f"{path} was begun {outdated.how}. One folder cannot hold both. `halbax show {path}` "
            f"still opens it.{keep} To start again, choose a new or empty folder."
        )


def _remove_drafts(path: Path) -> None:
    for file in path.iterdir():
        if _DRAFT.fullmatch(file.name):
            file.unlink(missing_ok=True)
