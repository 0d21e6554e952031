"""Measurements of a magnet that was built: harmonics from a coil, or a map of the field's size."""

import re
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.probe import Probe, Reading, orders_for
from halbax._errors import Caution, InputError
from halbax._magnet.base import shield_of
from halbax._numerics import outline
from halbax._physics.solved import UNITS
from halbax._sheets.layout import listed
from halbax._sheets.sheet import Sheet, open_table
from halbax._units import (
    ERROR,
    FIELD,
    LENGTH,
    NUMBER,
    Kind,
    integrated_strength_kind,
    shown,
    to_si,
)

_HARMONICS, _MAP = ("n", "b", "a"), ("x", "y", "z", "b")  # headers are read in any case
_HIGHEST_ORDER = 400
_MOST_ENTRIES = 2 * 10**7  # blocks times points
_FEWEST_POINTS = 2  # one for the level, and one for an error
_MAIN_SIZE = 0.1  # how far from 10,000 the main order of a table in units may be
_LARGEST_HARMONIC = 3000  # units, off the drawing; a reversed block in eight makes less
_MAIN_ANGLE = np.radians(10)
_FIELD_RATIO = 2.0  # between a map and the model
_STEP_HEADER = re.compile(r"(d|δ|∆|delta|step|move)[\s_]*[xyz](\W|_|$)", re.I)


class Measurement(ABC):
    """Data that are linear in a probe's readings."""

    kind: Kind
    probe: Probe
    sheet: Sheet
    drawn: Reading  # of the magnet as drawn
    shared: tuple[complex, ...]  # the relative errors of all blocks alike that the data can tell
    notes: tuple[str, ...] = ()  # how the table was understood
    cautions: tuple[Caution, ...] = ()
    level: float | None = None  # the measured field over the drawing's
    advice: str  # what to check if no blocks explain the data

    @abstractmethod
    def misfit(self, reading: Reading) -> np.ndarray:
        """The data, less what this reading has for them."""

    @abstractmethod
    def of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        """The change of the data (..., data) for a change of the readings (..., K)."""

    @abstractmethod
    def noise(self, typed: object) -> float:
        """A noise as the user typed it, in `kind`."""


def read_measurement(
    table: Any, columns: Any, assembly: Assembly, names: tuple[str, ...]
) -> Measurement:
    """Harmonics are read with the goal's `names`, so that both share one compiled program."""
    sheet = open_table(table, "measurement", (*_HARMONICS, *_MAP), columns)
    if all(name in sheet for name in _HARMONICS):
        return _Harmonics(sheet, assembly, names)
    if all(name in sheet for name in _MAP):
        return _FieldMap(sheet, assembly)
    sheet.refuse_empty(_MAP if "x" in sheet.columns else _HARMONICS)
    raise InputError(
        f"{sheet.source}: a measurement has the columns n, b and a, or x_mm, y_mm, z_mm and B_mT. "
        f"Its header has {listed(sheet.header)}. Add what is missing, or name it with `columns`."
    )


class _Harmonics(Measurement):
    kind, shared = ERROR, (1, 1j)
    advice = (
        "Check that they are of this magnet, at r_ref, in the drawing's frame, and all in the "
        "unit of the main order."
    )

    def __init__(self, sheet: Sheet, assembly: Assembly, names: tuple[str, ...]) -> None:
        self.sheet, self._main = sheet, int(assembly.blocks.given["k"]) - 2
        self._orders = _read_orders(sheet)
        self._typed_kind = sheet.kind_of("b", (ERROR, FIELD, integrated_strength_kind(2)))
        self._values = np.dot([1, 1j], [sheet.numbers(x, self._typed_kind) for x in "ba"])
        orders = max(orders_for(assembly.blocks, names), int(self._orders.max()) + 1)
        self.probe = Probe(assembly.blocks, names, sources=["harmonics"], orders=orders)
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

    def misfit(self, reading: Reading) -> np.ndarray:
        measured = np.concatenate([self._values.real, self._values.imag])
        return measured - self.of_readings(reading.vector, reading)

    def of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        chosen = reading.harmonics(table)[..., self._orders]
        return np.concatenate([chosen.real, chosen.imag], axis=-1)

    def noise(self, typed: object) -> float:
        if self._typed_kind is not ERROR and re.search("[TG]", str(typed)):
            return to_si("noise", typed, self._typed_kind) * self._to_units
        return to_si("noise", typed, ERROR)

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
                f"{found.imag:g}, but as drawn it has {wanted}, in units. Give the harmonics in "
                "the drawing's frame, or if the magnet was built with other easy axes, add "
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


class _FieldMap(Measurement):
    kind, shared = FIELD, (1,)  # turning every easy axis alike leaves the field's size as it is

    def __init__(self, sheet: Sheet, assembly: Assembly) -> None:
        if assembly.prisms.length is None:
            raise InputError(
                f"{sheet.source} is a field map, and the magnet is endless. Give it a length, or "
                "give harmonics: the columns n, b and a."
            )
        if len(sheet) * len(assembly) > _MOST_ENTRIES:
            raise InputError(
                f"{sheet.source} has {len(sheet):,} points, and the limit for this magnet is "
                f"{_MOST_ENTRIES // len(assembly):,}. Keep those nearest to the sphere of r_ref."
            )
        points = np.column_stack([sheet.numbers(name, LENGTH) for name in "xyz"])
        _check_in_air(sheet, points, assembly)
        self.sheet, self._values = sheet, np.abs(sheet.numbers("b", FIELD))
        self.probe = Probe(assembly.blocks, (), points=points)
        self.drawn = self.probe.read(assembly.blocks).checked()
        drawn = self.drawn.vector
        middle = np.linalg.norm(points, axis=1).argmin()
        self.advice = (
            f"Nearest the centre the map reads {1e3 * self._values[middle]:.4g} mT, and the "
            f"drawing makes {1e3 * drawn[middle]:.4g} mT. Check that the map is of this magnet, "
            "about its centre and in the drawing's frame."
        )
        self._check_places(points)
        floor = 0.1 * np.median(drawn)  # near a null, as on a quadrupole's axis, ratios say nothing
        ratios = (self._values + floor) / (drawn + floor)
        for row in np.flatnonzero(~(np.maximum(ratios, 1 / ratios) < _FIELD_RATIO)).tolist():
            raise InputError(
                f"{sheet.place(row)}: B is {1e3 * self._values[row]:.6g} mT, where the magnet as "
                f"drawn makes {1e3 * drawn[row]:.6g} mT. Check the units of the columns, that B is "
                "the field's size, and the study's Br."
            )
        self.level = float(self._values @ drawn / (drawn @ drawn))

    def misfit(self, reading: Reading) -> np.ndarray:
        return self._values - reading.vector

    def of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        return table

    def noise(self, typed: object) -> float:
        if isinstance(typed, str) and not re.search("[TG]", typed):
            raise InputError(f'noise = "{typed}" is not a field. For a map, write it like "2 uT".')
        return to_si("noise", typed, FIELD)

    def _check_places(self, points: np.ndarray) -> None:
        """Mapping robots often log each move, and not the place that it leads to."""
        sheet, distinct = self.sheet, len(np.unique(points, axis=0))
        headers = [sheet.columns[name].header for name in "xyz"]
        signs = [f"its headers are {', '.join(headers)}"] * all(map(_STEP_HEADER.match, headers))
        if 2 * distinct <= len(points):
            signs.append(f"{len(points) - distinct} of its {len(points)} points are repeated")
        if signs:
            doubt = (
                f"{sheet.source} may list a robot's moves, and not places: {', and '.join(signs)}. "
                "If so, add the moves up to places about the magnet's centre."
            )
            if len(signs) == 2:
                raise InputError(f"{doubt} If not, head the columns x, y and z. {self.advice}")
            self.cautions, self.advice = (Caution("robot-moves", doubt),), f"{self.advice} {doubt}"
        if distinct < _FEWEST_POINTS:
            raise InputError(f"{sheet.source} has only one point. Map the sphere of r_ref.")


def _check_in_air(sheet: Sheet, points: np.ndarray, assembly: Assembly) -> None:
    assert assembly.prisms.length is not None
    xy, shield = points[:, 0] + 1j * points[:, 1], shield_of(assembly.blocks)
    fix = "Take the point out, or check that the map's origin is the magnet's centre."
    for row in np.flatnonzero(np.abs(xy) >= np.abs(assembly.nearest_points).min()).tolist():
        where = (
            f"{sheet.place(row)}: the point ({', '.join(shown(x, LENGTH) for x in points[row])})"
        )
        is_level = np.abs(points[row, 2] - assembly.prisms.z) <= assembly.prisms.length / 2
        is_around = np.asarray(outline.winding(xy[row, None], assembly.prisms.corners))[:, 0] != 0
        for block in np.flatnonzero(is_level & is_around):
            raise InputError(f"{where} is inside block {block}. {fix}")
        if shield and abs(xy[row] - shield.centre) >= shield.R:
            raise InputError(f"{where} is not inside the shield. {fix}")
