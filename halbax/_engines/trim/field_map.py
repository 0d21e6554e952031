"""A map of the field as its mapper saved it: sizes, frequencies or components, in any frame."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from numbers import Real
from typing import Self

import numpy as np

from halbax._errors import Caution, InputError
from halbax._sheets.layout import listed
from halbax._sheets.sheet import Sheet
from halbax._study.frame import Frame
from halbax._study.study import Study
from halbax._units import FIELD, FREQUENCY, LENGTH, PPM, TEMPERATURE, TIME, to_si

_PARTS, _TIMES = ("bx", "by", "bz"), ("time", "timestamp", "t")
_SIZES = ("b", "b0", "f", "frequency")
_READINGS = (*_SIZES, *_PARTS)
MAP_COLUMNS = ("x", "y", "z", "dx", "dy", "dz", *_READINGS, *_TIMES)  # read in any letter case

_PROTON = 42.57638543e6  # Hz/T, in a sphere of water at 25 °C
_SAME_PLACE = 2e-3  # of the map's reach; a robot's encoders do not repeat exactly
_FIELD_RATIO = 2.0  # between a map and the model
_NOISIEST = 3e-4, 0.3  # of the field, and of its spread over the map: more is not taken for noise
MOST_LOST = 0.2  # the share of the rows that may be dropouts or outliers
_STEP_HEADER = re.compile(r"(d|δ|∆|delta|step|move)[\s_]*[xyz](\W|_|$)", re.I)
_CLOCK = re.compile(r"(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([ap])\.?m)?", re.I)
_MOVES = "set relative = true under [frame], with the magnet's centre from the start as its origin"


@dataclass(frozen=True, eq=False)
class FieldMap:
    """Readings at points, in the magnet's frame and in SI."""

    sheet: Sheet
    frame: Frame
    rows: np.ndarray  # (P,) indices into the sheet
    points: np.ndarray  # (P, 3)
    values: np.ndarray  # (P,)
    times: np.ndarray | None  # (P,) if the table has them
    axis: np.ndarray | None  # the unit vector of the component that was read; None for abs(B)
    mean: np.ndarray | None  # (3,) the mean vector, if all components were read
    cautions: tuple[Caution, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def distinct(self) -> int:
        """How many places were visited."""
        step = _SAME_PLACE * abs(self.points).max() or 1.0
        return len(np.unique(np.round(self.points / step), axis=0))

    @property
    def level(self) -> float:
        """The typical size of a reading, in T."""
        return float(np.median(abs(self.values)))

    @property
    def most_noise(self) -> float:
        """The rms, in T, beyond which what a fit leaves is no noise, unless the user says so."""
        spread = 1.48 * np.median(abs(self.values - np.median(self.values)))
        return float(max(np.multiply(_NOISIEST, [self.level, spread])))

    def reading_of(self, B: np.ndarray) -> np.ndarray:
        """What the probe reads in the field B (..., 3)."""
        return np.linalg.norm(B, axis=-1) if self.axis is None else B @ self.axis

    def warned(self, *cautions: Caution) -> Self:
        return replace(self, cautions=(*self.cautions, *cautions))

    def only(self, chosen: np.ndarray) -> Self:
        """With the points that a mask has `chosen`."""
        arrays = {name: getattr(self, name) for name in ("rows", "points", "values", "times")}
        return replace(self, **{name: x[chosen] for name, x in arrays.items() if x is not None})

    def place(self, *indices: int) -> str:
        """Where these points stand, as "map.csv, rows 7, 12"."""
        numbers = [str(self.sheet.row_number(self.rows[i])) for i in indices]
        return f"{self.sheet.source}, row{'s' * (len(numbers) > 1)} {listed(numbers)}"

    def without_dropouts(self, B: np.ndarray, source: str) -> tuple[Self, np.ndarray]:
        """The map and B (P, 3), less the readings that are nowhere near it. `source` makes B."""
        sizes, wanted = np.linalg.norm(B, axis=1), self.reading_of(B)
        floor = 0.1 * np.median(sizes)  # near a null, as on a quadrupole's axis, ratios say nothing
        ratios = 1 + (self.values - wanted) / (sizes + floor)
        is_near = (ratios > 1 / _FIELD_RATIO) & (ratios < _FIELD_RATIO)
        if is_near.all():
            return self, B
        lost = np.flatnonzero(~is_near)
        read, due = (f"{1e3 * x[lost[0]]:.6g} mT" for x in (self.values, wanted))
        found = f"B is {read}, where {source} {due}"
        if len(lost) > MOST_LOST * len(self):
            what = "B is the field's size" if self.axis is None else "the probe's axis is as named"
            raise InputError(
                f"{self.place(lost[0])}: {found}, and {len(lost) - 1:,} other rows are as far off. "
                f"Check the units of the columns, that {what}, [frame], and the study's Br."
            )
        return self.only(is_near).warned(self.dropout(lost, f"in the first, {found}")), B[is_near]

    def dropout(self, lost: np.ndarray, sign: str) -> Caution:
        return Caution(
            "map-dropout",
            f"{self.place(*lost)}: left out as the probe's dropout ({sign}). Measure there again, "
            "or take that out of the table.",
        )


def check_is_map(sheet: Sheet, lead: str) -> None:
    """Raise unless the table has the columns of a map. `lead` starts the list of those."""
    has_places = any(all(start + x in sheet for x in "xyz") for start in ("", "d"))
    if not has_places or not any(name in sheet for name in _READINGS):
        sheet.refuse_empty(MAP_COLUMNS)
        raise InputError(
            f"{sheet.source}: {lead} x_mm, y_mm, z_mm, and B_mT, f_MHz or any of Bx_mT, By_mT and "
            f"Bz_mT. Its header has {listed(sheet.header)}. Add what is missing, or name it with "
            "`columns`."
        )


def read_map(sheet: Sheet, frame: Frame, *, needs_unit: bool) -> FieldMap:
    """Read a map. With no drawing to check it against, a field `needs_unit`."""
    names = list("xyz") if all(x in sheet for x in "xyz") else ["dx", "dy", "dz"]
    if names[0] == "dx" and not frame.relative:
        raise InputError(
            f"{sheet.source} lists a robot's moves, and not places. Give each header its unit, as "
            f"in dx_mm, and {_MOVES}."
        )
    listed_points = np.column_stack([sheet.numbers(name, LENGTH) for name in names])
    points = (listed_points.cumsum(axis=0) if frame.relative else listed_points) - frame.origin
    (values, axis, vectors), matrix = _readings(sheet, needs_unit), frame.turned_matrix
    is_read = np.isfinite(values)
    if not is_read.any():
        raise InputError(f"{sheet.source} has no reading that is a number. Check the probe's log.")
    found = FieldMap(
        sheet,
        frame,
        np.arange(len(sheet)),
        points @ matrix.T,
        values,
        None,
        None if axis is None else matrix @ axis,
        None if vectors is None else matrix @ np.nanmedian(vectors, axis=0),
        sheet.notes,
    )
    try:
        found = replace(found, times=_times(sheet))
    except InputError as error:  # the map serves without them
        found = found.warned(Caution("unread-column", f"{error} The map's times are not used."))
    if not is_read.all():
        found = found.only(is_read).warned(
            found.dropout(np.flatnonzero(~is_read), "it has no number")
        )
    return found


def frame_of(study: object, *, is_map: bool) -> Frame:
    """The frame of a study's measurement.

    A map has no column of angles, so if a table of blocks shares the frame, they are that table's.
    """
    if not isinstance(study, Study):
        return Frame()
    frame = study.plan.frame.of("measurement")
    is_shared = study.plan.blocks is not None and frame.only is None
    return frame._replace(angle_offset=0.0, angle_sign=1) if is_map and is_shared else frame


def read_noise(typed: object, level: float) -> float:
    """A map's noise in T, from a field, a frequency, or ppm of the field's `level`."""
    text = typed if isinstance(typed, str) else "T"
    if text.strip().startswith("-") or (isinstance(typed, Real) and typed < 0):
        raise InputError(f"noise = {typed} is negative. Give its size alone.")
    if "Hz" in text:
        return to_si("noise", typed, FREQUENCY) / _PROTON
    if "ppm" in text:
        return to_si("noise", typed, PPM) * level
    if not re.search("[TG]", text):
        raise InputError(
            f'noise = "{typed}" is not a field. For a map, write it like "2 uT" or "80 Hz".'
        )
    return to_si("noise", typed, FIELD)


def doubts_of_moves(found: FieldMap, advice: str) -> Iterator[Caution]:
    """Mapping robots often log each move, and not the place that it leads to."""
    if found.frame.relative:
        return
    sheet, repeated = found.sheet, len(found) - found.distinct
    headers = [sheet.columns[name].header for name in "xyz"]
    signs = [f"its headers are {', '.join(headers)}"] * all(map(_STEP_HEADER.match, headers))
    if repeated > 2 * found.distinct:  # a map that is taken two or three times over is no sign
        signs.append(f"{repeated} of its {len(found)} points are repeated")
    doubt = (
        f"{sheet.source} may list a robot's moves, and not places: {', and '.join(signs)}. If so, "
        f"{_MOVES}."
    )
    if len(signs) == 2:
        raise InputError(f"{doubt} If not, head the columns x, y and z. {advice}".strip())
    if signs:
        yield Caution("robot-moves", doubt)


def _readings(
    sheet: Sheet, needs_unit: bool
) -> tuple[np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The values, NaN where lost; the axis of a lone component; and any whole vectors."""

    def read(name: str) -> np.ndarray:
        kind = sheet.kind_of(name, (FIELD, FREQUENCY)) if name[0] == "b" else FREQUENCY
        if kind is FREQUENCY:
            return sheet.numbers(name, kind, blank=np.nan) / _PROTON
        return sheet.numbers(name, replace(kind, needs_unit=needs_unit), blank=np.nan)

    parts = [name for name in _PARTS if name in sheet]
    vectors = np.column_stack([read(name) for name in parts]) if len(parts) == 3 else None
    for name in filter(sheet.__contains__, _SIZES):
        return abs(read(name)), None, vectors
    if vectors is not None:
        return np.linalg.norm(vectors, axis=1), None, vectors
    name = max(parts, key=lambda name: np.nanmedian(abs(read(name))))
    return read(name), np.eye(3)[_PARTS.index(name)], None


def _times(sheet: Sheet) -> np.ndarray | None:
    """In any one unit: numbers, or texts that hold a time of day."""
    for name in filter(sheet.__contains__, _TIMES):
        if sheet.kind_of(name, (TIME, TEMPERATURE)) is TEMPERATURE:
            continue  # headers are read in any case, and this T is no time
        texts = sheet.texts(name)
        if not any(":" in text for text in texts):
            return sheet.numbers(name, TIME)
        with contextlib.suppress(ValueError):
            return np.array([datetime.fromisoformat(text).timestamp() for text in texts])
        # Other dates can be read in two ways. Rows are in order, so midnight shows without them.
        seconds = [_time_of_day(sheet, row, text) for row, text in enumerate(texts)]
        return np.unwrap(seconds, period=86400)
    return None


def _time_of_day(sheet: Sheet, row: int, text: str) -> float:
    if not (clock := _CLOCK.search(text[:100])):
        raise InputError(f"{sheet.place(row)}: {text[:40]!r} is not a time, such as 14:05:30.")
    hours, minutes, seconds = (float(x.replace(",", ".")) for x in clock.groups("0")[:3])
    if clock[4]:
        hours = hours % 12 + 12 * (clock[4].lower() == "p")
    return 3600 * hours + 60 * minutes + seconds
