"""The Parquet files of a result folder. docs/reference/scan.md describes the format."""

import json
import secrets
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from halbax._engines.scan.columns import column_types
from halbax._engines.scan.provenance import basis_of, model_of
from halbax._engines.scan.selection import Columns
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Sizes
from halbax._errors import HalbaxError, InputError
from halbax._magnet.model import Model
from halbax._magnet.parameters import PARAMETERS
from halbax._study.study import Study
from halbax._version import __version__

FORMAT_VERSION = 2
_ROW_GROUP = 2**16  # the fewest rows that are written at once
_FOOTER_ROWS = 1000  # the most best rows that a footer repeats
_THRIFT_LIMIT = 2**31 - 1  # format 1 put any number of rows in a footer


class Partition(NamedTuple):
    """How a run was cut up. It is stored, so that any later release carries on in the same way."""

    tile_sizes: list[Sizes]
    tiles_per_part: int


class Header(NamedTuple):
    """What all files of one run have in common."""

    study: str  # as a study file
    layout: Partition
    units: dict[str, str]  # by column, in order
    model: Model
    basis: dict[str, Any] | None  # as `basis_of` gives it; None for a run begun in format 1

    @classmethod
    def of(cls, study: Study, layout: Partition) -> Self:
        units = {name: study.plan.kind(name).si for name in column_types(study)}
        return cls(study.to_toml(), layout, units, model_of(study), basis_of(study))

    def schema(self, study: Study) -> pa.Schema:
        """The columns with their units, and this header as metadata."""
        arrow = {str: pa.string(), bool: pa.bool_(), int: pa.int64(), float: pa.float64()}
        types = column_types(study)
        return pa.schema(
            [
                pa.field(name, arrow[types[name]], metadata={"unit": unit})
                for name, unit in self.units.items()
            ],
            metadata={
                "halbax.format_version": str(FORMAT_VERSION),
                "halbax.version": __version__,
                "halbax.study": self.study,
                "halbax.units": json.dumps(self.units),
                "halbax.model": json.dumps(self.model._asdict()),
                "halbax.basis": json.dumps(self.basis),
                "halbax.layout": json.dumps(self.layout._asdict()),
            },
        )


class Summary(NamedTuple):
    """What a part's footer holds, so that a folder opens without its rows being read."""

    tally: ScanTally
    top: int
    best: Columns  # empty where they were too many, and must be found among the rows


class Footer(NamedTuple):
    header: Header
    summary: Summary | None  # None in the header file


class Draft(NamedTuple):
    """A whole file under a hidden name, which only the holder of the folder's lock publishes."""

    name: str
    checksum: str


def write_options(schema: pa.Schema) -> dict[str, Any]:
    """Parameters repeat, so a dictionary suits them. For metrics it only costs time."""
    repeating = [f.name for f in schema if f.name in PARAMETERS or f.type == pa.string()]
    return {"use_dictionary": repeating, "compression": "snappy"}


@dataclass
class PartWriter:
    """Streams rows into a draft. Leaving the context without `finish` removes the draft."""

    folder: Path
    schema: pa.Schema

    def __enter__(self) -> Self:
        self._path = self.folder / f".draft-{secrets.token_hex(8)}"
        self._file = self._path.open("xb")
        self._writer = pq.ParquetWriter(self._file, self.schema, **write_options(self.schema))
        self._waiting: list[pa.RecordBatch] = []
        self._is_finished = False
        return self

    def __exit__(self, *_: object) -> None:
        if not self._is_finished:
            for close in (self._writer.close, self._file.close):
                with suppress(OSError, ValueError):  # a full disk fails again here
                    close()
            self._writer.is_open = False
            self._path.unlink(missing_ok=True)

    def write(self, rows: Columns) -> None:
        arrays = [_to_arrow(rows[field.name], field.type) for field in self.schema]
        self._waiting.append(pa.record_batch(arrays, schema=self.schema))
        if sum(map(len, self._waiting)) >= _ROW_GROUP:
            self._flush()

    def finish(self, summary: Summary | None) -> Draft:
        self._flush()
        if summary:
            is_short = len(summary.best.get("grid_index", ())) <= _FOOTER_ROWS
            best = {name: column.tolist() for name, column in summary.best.items() if is_short}
            stored = summary.tally.to_dict() | {"top": summary.top, "best": best}
            self._writer.add_key_value_metadata({"halbax.summary": json.dumps(stored)})
        self._writer.close()
        self._file.close()
        # There is no fsync: the checksum exposes a file that a power cut left unwritten.
        draft = Draft(self._path.name, checksum(self._path))
        self._is_finished = True
        return draft

    def _flush(self) -> None:
        if self._waiting:
            self._writer.write_table(pa.Table.from_batches(self._waiting))
            self._waiting = []


def write_failure(folder: Path, error: OSError) -> HalbaxError:
    return HalbaxError(
        f"Cannot write to {folder}: {error.strerror or error}. The finished parts are kept: "
        "make room, and run the same command again to carry on."
    )


def checksum(path: Path) -> str:
    """The CRC-32 of a whole file, in eight hexadecimal digits."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(2**20):
            crc = zlib.crc32(block, crc)
    return f"{crc:08x}"


def read_footer(path: Path) -> Footer | None:
    """A file's footer, or None if it is damaged."""
    try:
        with _open(path) as file:
            metadata = {key.decode(): text for key, text in file.metadata.metadata.items()}
        version = int(metadata["halbax.format_version"])
        footer = _parse_footer(metadata) if version <= FORMAT_VERSION else None
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None
    if footer is None:
        raise InputError(
            f"{path.parent} has the newer format {version}, and this halbax reads formats up to "
            f"{FORMAT_VERSION}. Upgrade halbax to open it."
        )
    return footer


def read_rows(path: Path) -> Iterator[Columns]:
    """A part's rows, in batches of bounded size."""
    with _open(path) as file:
        for batch in file.iter_batches(_ROW_GROUP):
            yield {
                name: np.array(x.to_pylist()) if x.null_count else x.to_numpy(zero_copy_only=False)
                for name, x in zip(batch.column_names, batch.columns, strict=True)
            }


def _open(path: Path) -> pq.ParquetFile:
    return pq.ParquetFile(path, thrift_string_size_limit=_THRIFT_LIMIT)


def _parse_footer(metadata: dict[str, bytes]) -> Footer:
    summary = None
    if "halbax.summary" in metadata:
        stored = json.loads(metadata["halbax.summary"])
        is_short = len(stored["best"].get("grid_index", ())) <= _FOOTER_ROWS
        best = {name: np.array(column) for name, column in stored["best"].items() if is_short}
        summary = Summary(ScanTally.from_dict(stored), stored["top"], best)
    header = Header(
        metadata["halbax.study"].decode(),
        Partition(**json.loads(metadata["halbax.layout"])),
        json.loads(metadata["halbax.units"]),
        Model(**json.loads(metadata["halbax.model"])),
        json.loads(metadata.get("halbax.basis", "null")),
    )
    return Footer(header, summary)


def _to_arrow(column: Any, kind: pa.DataType) -> pa.Array:
    if column.strides == (0,):
        return pa.repeat(pa.scalar(column[:1].tolist()[0], kind), len(column))
    return pa.array(column, kind)
