"""Measurements of a magnet that was built: harmonics from a coil, or a map of the field."""

import re
from abc import ABC, abstractmethod
from functools import partial
from typing import Any

import numpy as np
from scipy.special import comb

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.probe import Probe, Reading, orders_for
from halbax._engines.trim.field_map import (
    MAP_COLUMNS,
    FieldMap,
    check_is_map,
    doubts_of_moves,
    frame_of,
    read_map,
    read_noise,
)
from halbax._engines.trim.inference import Inference
from halbax._engines.trim.map_checks import advice_on, better_frames, check_in_air
from halbax._engines.trim.screening import screen
from halbax._errors import Caution, InputError
from halbax._metrics.field import field
from halbax._physics.solved import UNITS
from halbax._sheets.sheet import Sheet, open_table
from halbax._study.frame import Frame
from halbax._units import (
    ERROR,
    FIELD,
    NUMBER,
    Kind,
    integrated_strength_kind,
    to_si,
)

_HARMONICS = ("n", "b", "a")  # headers are read in any case
_HIGHEST_ORDER = 400
_MOST_ENTRIES = 2 * 10**7  # blocks times points
_FEWEST_POINTS = 2  # one for the level, and one for an error
_MAIN_SIZE = 0.1  # how far from 10,000 the main order of a table in units may be
_LARGEST_HARMONIC = 3000  # units, off the drawing; a reversed block in eight makes less
_MAIN_ANGLE = np.radians(10)


class Measurement(ABC):
    """Data that are linear in a probe's readings."""

    kind: Kind
    probe: Probe
    sheet: Sheet
    drawn: Reading  # of the magnet as drawn
    shared: tuple[complex, ...]  # the relative errors of all blocks alike that the data can tell
    notes: tuple[str, ...] = ()  # how the table was understood
    cautions: tuple[Caution, ...] = ()
    doubts: tuple[Caution, ...] = ()  # cautions that the data may not be what they seem
    level: float | None = None  # the measured field over the drawing's
    most_noise = np.inf  # the rms beyond which what no blocks explain is not taken for noise
    advice: str  # what to check if no blocks explain the data

    @abstractmethod
    def misfit(self, reading: Reading) -> np.ndarray:
        """The data, less what this reading has for them."""

    @abstractmethod
    def responses(self, assembly: Assembly) -> list[np.ndarray]:
        """Of the data to each block's remanence (N, data): along its easy axis, and across it."""

    def inference(
        self, responses: np.ndarray, shared: np.ndarray, noise: float | None
    ) -> Inference:
        """For the errors that have these responses."""
        return Inference.of(responses, shared, noise)

    @abstractmethod
    def noise(self, typed: object) -> float:
        """A noise as the user typed it, in `kind`."""


def read_measurement(
    table: Any, columns: Any, study: object, assembly: Assembly, names: tuple[str, ...]
) -> Measurement:
    """Harmonics are read with the goal's `names`, so that both share one compiled program."""
    sheet = open_table(table, "measurement", (*_HARMONICS, *MAP_COLUMNS), columns)
    if all(name in sheet for name in _HARMONICS):
        return _Harmonics(sheet, frame_of(study, is_map=False), assembly, names)
    if "x" not in sheet.columns:
        sheet.refuse_empty(_HARMONICS)
    check_is_map(sheet, "a measurement has the columns n, b and a, or")
    return MapMeasurement(read_map(sheet, frame_of(study, is_map=True), needs_unit=False), assembly)


class _Harmonics(Measurement):
    kind, shared = ERROR, (1, 1j)
    advice = (
        "Check that they are of this magnet, at r_ref, in the drawing's frame, and all in the "
        "unit of the main order."
    )

    def __init__(
        self, sheet: Sheet, frame: Frame, assembly: Assembly, names: tuple[str, ...]
    ) -> None:
        self.sheet, self._main = sheet, int(assembly.blocks.given["k"]) - 2
        self._orders = _read_orders(sheet)
        self._typed_kind = sheet.kind_of("b", (ERROR, FIELD, integrated_strength_kind(2)))
        values = np.dot([1, 1j], [sheet.numbers(x, self._typed_kind) for x in "ba"])
        self._values = _in_magnets_frame(self._orders, values, frame, float(assembly.blocks.r_ref))
        self.cautions = sheet.notes
        orders = max(
            orders_for(assembly.drawn or assembly.blocks, names), int(self._orders.max()) + 1
        )
        self.probe = Probe(
            assembly.blocks, names, sources=["harmonics"], orders=orders, drawn=assembly.drawn
        )
        self.drawn = self.probe.read(assembly.blocks).checked()
        main = self._checked_main(self.drawn.harmonics()[self._main])
        self._to_units = UNITS / main
        self._values *= self._to_units
        if abs(self._to_units - 1) > _MAIN_SIZE:
            self.notes = (
                f"The harmonics are scaled so that the main order, {main:.6g} in {sheet.source}, "
                "is 10000 units. A noise with no unit is in units.",
            )
            self._check_one_scale()
        if assembly.blocks.aligned:  # the order below the main one then shows only the coil's place
            kept = self._orders != self._main - 1
            self._orders, self._values = self._orders[kept], self._values[kept]

    def misfit(self, reading: Reading) -> np.ndarray:
        measured = np.concatenate([self._values.real, self._values.imag])
        return measured - self._of_readings(reading.vector, reading)

    def responses(self, assembly: Assembly) -> list[np.ndarray]:
        return [self._of_readings(x, self.drawn) for x in self.drawn.by_remanence(assembly)]

    def noise(self, typed: object) -> float:
        if self._typed_kind is not ERROR and re.search("[TG]", str(typed)):
            return to_si("noise", typed, self._typed_kind) * self._to_units
        return to_si("noise", typed, ERROR)

    def _of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        chosen = reading.harmonics(table)[..., self._orders]
        return np.concatenate([chosen.real, chosen.imag], axis=-1)

    def _checked_main(self, drawn: complex) -> float:
        """The size of the measured main order, which shows the table's scale and its frame."""
        sheet, n = self.sheet, self._main + 1
        wanted = f"b = {round(drawn.real):d}, a = {round(drawn.imag):d}"
        rows = np.flatnonzero((self._orders == self._main) & (self._values != 0))
        if not rows.size:
            raise InputError(
                f"{sheet.source} has no row for the main order, n = {n}, or only zeros in it. That "
                f"row shows the scale and the frame of the others. As drawn it is {wanted}, in "
                "units. The dipole is n = 1."
            )
        found = self._values[rows[0]]
        if abs(turn := np.angle(found / drawn)) > _MAIN_ANGLE:
            raise InputError(
                f"{sheet.place(int(rows[0]))}: the main order has b = {found.real:g}, a = "
                f"{found.imag:g}, but as drawn it has {wanted}, in units. If the coil's angle has "
                f"another zero, change angle_offset under [frame] by {np.degrees(turn) / n:.0f} "
                "deg. If the magnet was built with other easy axes, add "
                f"{np.degrees(turn):.0f} deg to psi."
            )
        return abs(found)

    def _check_one_scale(self) -> None:
        """Reports often give the main order in tesla, and the others in units."""
        off = np.abs(self._values - self.drawn.harmonics()[self._orders])
        off[self._orders == self._main] = 0
        if off.max() > _LARGEST_HARMONIC:
            raise InputError(
                f"{self.sheet.place(int(off.argmax()))} is too large beside the main order, n = "
                f"{self._main + 1}, whose row gives the scale. Give all rows in one unit: if the "
                "others are in units, the main one has 10000. The dipole is n = 1."
            )


def _read_orders(sheet: Sheet) -> np.ndarray:
    orders = sheet.numbers("n", NUMBER)
    for row, n in enumerate(orders):
        if n != round(n) or not 1 <= n <= _HIGHEST_ORDER:
            raise InputError(
                f"{sheet.place(row)}: n = {n:g} is not an order. Count from 1, the dipole, up to "
                f"{_HIGHEST_ORDER}; a table that counts from 0 needs 1 added to each."
            )
        if n in orders[:row]:
            raise InputError(
                f"{sheet.place(row)}: n = {n:g} is given twice. Keep one, or their mean."
            )
    return orders.astype(int) - 1


def _in_magnets_frame(
    orders: np.ndarray, values: np.ndarray, frame: Frame, r_ref: float
) -> np.ndarray:
    """b + ia of these orders m = n − 1, from a coil's frame. Orders that it lacks count as 0."""
    if not frame.keeps_z and frame.origin != Frame().origin:
        raise InputError("For harmonics about another origin, frame.axes must keep z on the bore.")
    centre, m = complex(*frame.origin[:2]) / r_ref, orders[:, None]
    values = (comb(orders, m) * centre ** np.maximum(orders - m, 0)) @ values  # the feed-down
    start, quarter = frame.angles(np.array([0, np.pi / 2]))
    is_mirrored = np.sin(quarter - start) < 0
    return (-values.conj() if is_mirrored else values) * np.exp(-1j * (orders + 1) * start)


class MapMeasurement(Measurement):
    """A `FieldMap` beside its drawing."""

    kind, shared = FIELD, (1,)  # turning every easy axis alike leaves the field's size as it is

    def __init__(self, found: FieldMap, assembly: Assembly) -> None:
        self.sheet, blocks = found.sheet, assembly.blocks
        if len(found) * len(assembly) > _MOST_ENTRIES:
            raise InputError(
                f"{self.sheet.source} has {len(found):,} points, and the limit for this magnet is "
                f"{_MOST_ENTRIES // len(assembly):,}. Keep those nearest to the sphere of r_ref."
            )
        check_in_air(found, blocks)
        self.probe = Probe(blocks, (), points=found.points)
        self.drawn = self.probe.read(blocks).checked()
        self.advice = advice_on(found, B := self.drawn.observed["B"])
        doubts = tuple(doubts_of_moves(found, self.advice))
        if found.distinct < _FEWEST_POINTS:
            raise InputError(f"{self.sheet.source} has only one point. Map the sphere of r_ref.")
        self.map, B = found.without_dropouts(B, "the magnet as drawn makes")
        self._kept = np.isin(found.rows, self.map.rows)
        frames = better_frames(self.map, partial(field, blocks), float(blocks.bore_radius))
        self.doubts = doubts or tuple(frames)
        self.cautions, drawn = self.map.cautions, self.map.reading_of(B)
        self.level = float(self.map.values @ drawn / (drawn @ drawn))
        self.most_noise = self.map.most_noise

    def misfit(self, reading: Reading) -> np.ndarray:
        return self.map.values - self.map.reading_of(reading.observed["B"][self._kept])

    def responses(self, assembly: Assembly) -> list[np.ndarray]:
        reading = self.drawn
        if self.map.axis is not None:  # a reading takes each block's field along its own B
            along = np.broadcast_to(self.map.axis, reading.observed["B"].shape)
            reading = Reading(self.probe, {"B": along}, {})
        return [table[:, self._kept] for table in reading.by_remanence(assembly)]

    def inference(
        self, responses: np.ndarray, shared: np.ndarray, noise: float | None
    ) -> Inference:
        data, sizes = self.misfit(self.drawn), np.ones(len(responses))
        screened = screen(self.map, data, responses, shared, [sizes], noise)
        self.cautions += screened.cautions
        self.notes += screened.notes
        return screened.inference

    def noise(self, typed: object) -> float:
        return read_noise(typed, self.map.level)
