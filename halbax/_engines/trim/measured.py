"""Measurements of a magnet that was built, and the blocks that explain them."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.layout import Layout
from halbax._engines.response.probe import Probe, Reading, orders_for
from halbax._engines.response.tables import open_table
from halbax._engines.trim.inference import Inference
from halbax._errors import InputError
from halbax._numerics import outline
from halbax._physics.solved import UNITS
from halbax._study.sheet import Sheet
from halbax._units import ERROR, FIELD, LENGTH, NUMBER, Kind, shown

_HARMONICS, _MAP = ("n", "b", "a"), ("x", "y", "z", "b")  # headers are read in any case
_HIGHEST_ORDER = 400
_MOST_ENTRIES = 2 * 10**7  # blocks times points
_MAIN_SIZE = 0.1  # how far the main order may be from 10,000 units
_MAIN_ANGLE = np.radians(10)
_FIELD_RATIO = 2.0  # between a map and the model
_SHARED = 30  # an error of the whole batch may be this much larger than a single block's
_ROUNDS = 6
_DOUBTS = 200


class Measurement(ABC):
    """Data that are linear in a probe's readings."""

    kind: Kind
    probe: Probe
    sheet: Sheet

    @abstractmethod
    def misfit(self, reading: Reading) -> np.ndarray:
        """The data, less what this reading has for them."""

    @abstractmethod
    def of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        """The change of the data (..., data) for a change of the readings (..., K)."""


class Estimate(NamedTuple):
    """The likeliest blocks, and how sure that is."""

    layout: Layout
    doubts: np.ndarray  # (draws, N) complex: how each remanence may differ, relative
    misfit: float  # the rms of what they leave of the data, in the data's kind


def read_measurement(
    table: Any, columns: Any, layout: Layout, names: tuple[str, ...]
) -> Measurement:
    """Harmonics are read with the goal's `names`, so that both share one compiled program."""
    sheet = open_table(table, "measurement", (*_HARMONICS, *_MAP), columns)
    if all(name in sheet for name in _HARMONICS):
        return _Harmonics(sheet, layout, names)
    if all(name in sheet for name in _MAP):
        return _FieldMap(sheet, layout)
    sheet.refuse_empty(_MAP if "x" in sheet.columns else _HARMONICS)
    raise InputError(
        f"{sheet.source}: a measurement has the columns n, b and a, or x_mm, y_mm, z_mm and B_mT. "
        "Name them in a header, or with `columns`."
    )


def explain(measurement: Measurement, drawn: Layout, noise: float) -> Estimate:
    """Find errors of remanence, in size and direction, that give what was measured.

    They stand in for errors of position too, which make much the same field in the bore.
    """
    reading = measurement.probe.read(drawn)
    along, across = (
        measurement.of_readings(table, reading) for table in reading.by_remanence(drawn)
    )
    responses = np.vstack(
        [along, _SHARED * along.sum(axis=0), across, _SHARED * across.sum(axis=0)]
    )
    inference, errors = Inference(responses, noise), np.zeros(len(responses))
    misfit = measurement.misfit(reading)
    for _ in range(_ROUNDS):  # the responses are those of rigid blocks, so the full model corrects
        posterior = inference.given(misfit + errors @ responses)
        errors, layout = posterior.mean, drawn.scaled(1 + _by_block(posterior.mean))
        last, misfit = misfit, measurement.misfit(measurement.probe.read(layout))
        if np.std(misfit - last) < 0.03 * posterior.noise:
            break
    doubts = _by_block(posterior.deviations(_DOUBTS, np.random.default_rng(0)))
    return Estimate(layout, doubts, float(np.sqrt(np.mean(misfit**2))))


def _by_block(errors: np.ndarray) -> np.ndarray:
    along, across = (x[..., :-1] + _SHARED * x[..., -1:] for x in np.split(errors, 2, axis=-1))
    return along + 1j * across


class _Harmonics(Measurement):
    kind = ERROR

    def __init__(self, sheet: Sheet, layout: Layout, names: tuple[str, ...]) -> None:
        self.sheet, self._main = sheet, layout.main_order
        self._orders = _read_orders(sheet)
        self._values = sheet.numbers("b", ERROR) + 1j * sheet.numbers("a", ERROR)
        self.probe = Probe(
            layout, names, orders=max(orders_for(layout, names), int(self._orders.max()) + 1)
        )
        drawn = self.probe.read(layout).harmonics()
        self._values *= UNITS / self._checked_main(drawn[self._main])

    def misfit(self, reading: Reading) -> np.ndarray:
        measured = np.concatenate([self._values.real, self._values.imag])
        return measured - self.of_readings(reading.vector, reading)

    def of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        listed = reading.harmonics(table)[..., self._orders]
        return np.concatenate([listed.real, listed.imag], axis=-1)

    def _checked_main(self, drawn: complex) -> float:
        """The size of the measured main order, which shows the table's unit and its frame."""
        sheet, n = self.sheet, self._main + 1
        wanted = f"b = {round(drawn.real):d}, a = {round(drawn.imag):d}"
        if self._main not in self._orders:
            raise InputError(
                f"{sheet.source} has no row for the main order, n = {n}, which shows the unit and "
                f"the frame of the others. Add it; as drawn it is {wanted}. The dipole is n = 1."
            )
        row = int(np.flatnonzero(self._orders == self._main)[0])
        found = self._values[row]
        start = f"{sheet.place(row)}: the main order has b = {found.real:g}, a = {found.imag:g}"
        if abs(abs(found) / UNITS - 1) > _MAIN_SIZE:
            raise InputError(
                f"{start}. Give every order in units, of which the main one, n = {n}, has 10000: "
                f"as drawn, {wanted}. The dipole is n = 1."
            )
        if abs(turn := np.angle(found / drawn)) > _MAIN_ANGLE:
            raise InputError(
                f"{start}, but as drawn it has {wanted}. Give the harmonics in the drawing's "
                "frame, or if the magnet was built with other easy axes, add "
                f"{np.degrees(turn):.0f} deg to psi."
            )
        return abs(found)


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
    kind = FIELD

    def __init__(self, sheet: Sheet, layout: Layout) -> None:
        if layout.lengths is None:
            raise InputError(
                f"{sheet.source} is a field map, and the magnet is endless. Give it a length, or "
                "give harmonics: the columns n, b and a."
            )
        if len(sheet) * len(layout.z) > _MOST_ENTRIES:
            raise InputError(
                f"{sheet.source} has {len(sheet):,} points, and the limit for this magnet is "
                f"{_MOST_ENTRIES // len(layout.z):,}. Keep those nearest to the sphere of r_ref."
            )
        points = np.column_stack([sheet.numbers(name, LENGTH) for name in "xyz"])
        _check_in_air(sheet, points, layout)
        self.sheet, self._values = sheet, np.abs(sheet.numbers("b", FIELD))
        self.probe = Probe(layout, (), points=points)
        drawn = self.probe.read(layout).vector
        floor = 0.1 * np.median(drawn)  # near a null, as on a quadrupole's axis, ratios say nothing
        ratios = (self._values + floor) / (drawn + floor)
        for row in np.flatnonzero(~(np.maximum(ratios, 1 / ratios) < _FIELD_RATIO)).tolist():
            raise InputError(
                f"{sheet.place(row)}: B is {1e3 * self._values[row]:.6g} mT, where the magnet as "
                f"drawn makes {1e3 * drawn[row]:.6g} mT. Check the units of the columns, that B is "
                "the field's size, and the study's Br."
            )

    def misfit(self, reading: Reading) -> np.ndarray:
        return self._values - reading.vector

    def of_readings(self, table: np.ndarray, reading: Reading) -> np.ndarray:
        return table


def _check_in_air(sheet: Sheet, points: np.ndarray, layout: Layout) -> None:
    assert layout.lengths is not None
    xy, R = points[:, 0] + 1j * points[:, 1], layout.drawn.R
    fix = "Take the point out, or check that the map's origin is the magnet's centre."
    for row in np.flatnonzero(np.abs(xy) >= np.abs(layout.nearest_points).min()).tolist():
        where = (
            f"{sheet.place(row)}: the point ({', '.join(shown(x, LENGTH) for x in points[row])})"
        )
        is_level = np.abs(points[row, 2] - layout.z) <= layout.lengths / 2
        is_around = np.asarray(outline.winding(xy[row, None], layout.corners))[:, 0] != 0
        for block in np.flatnonzero(is_level & is_around):
            raise InputError(f"{where} is inside block {block}. {fix}")
        if R is not None and abs(xy[row] - layout.shield_centre) >= R:
            raise InputError(f"{where} is not inside the shield. {fix}")
