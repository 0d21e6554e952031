"""`[frame]`: the coordinates in which a map, a coil's harmonics or a table of blocks were saved."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from halbax._errors import InputError, unknown_name
from halbax._magnet.parsing import read_setting
from halbax._units import ANGLE, LENGTH, to_si, to_text

_TABLES = ("measurement", "blocks")


class Frame(NamedTuple):
    """A table's own frame, in SI. The default is the magnet's."""

    origin: tuple[float, ...] = (0.0, 0.0, 0.0)  # the magnet's centre, in the table's coordinates
    axes: tuple[str, ...] = ("x", "y", "z")  # what the table calls the magnet's x, y and z
    angle_offset: float = 0.0
    angle_sign: int = 1
    relative: bool = False  # a map lists moves, and not places
    only: str | None = None  # the one of `_TABLES` that it is for

    @property
    def matrix(self) -> np.ndarray:
        """Takes a vector from the table's axes to the magnet's."""
        rows = np.eye(3)[["xyz".index(axis[-1]) for axis in self.axes]]
        return rows * np.array([[-1.0 if "-" in axis else 1.0] for axis in self.axes])

    @property
    def turned_matrix(self) -> np.ndarray:
        """The same for a measurement, whose azimuths are the `angles`."""
        matrix, angles = self.matrix, self.angles(np.array([0, np.pi / 2]))
        matrix[:2, self._across] = np.cos(angles), np.sin(angles)
        return matrix

    @property
    def keeps_z(self) -> bool:
        """Whether the table's z is along the bore, either way."""
        return self.axes[2][-1] == "z"

    def places(self, points: np.ndarray) -> np.ndarray:
        """The table's points (..., 3), about the magnet's centre and along its axes."""
        return (points - self.origin) @ self.matrix.T

    def angles(self, angles: Any) -> Any:
        """The table's angles about the bore, as the magnet's from +x toward +y.

        They are angle_offset + angle_sign·angle from the table's x toward its y; or from y toward
        z if the bore is along x, and from z toward x if it is along y.
        """
        first, second = [1, 1j] @ self.matrix[:2, self._across]
        own = self.angle_offset + self.angle_sign * angles
        return np.angle(first) + (second / first).imag * own

    def of(self, table: str) -> "Frame":
        """The frame of the "measurement", or of the "blocks"."""
        return self if self.only in (None, table) else Frame()

    def to_table(self) -> dict[str, Any]:
        """The keys of [frame] that are not at their defaults."""
        written = self._asdict() | {
            "origin": [to_text(x, LENGTH) for x in self.origin],
            "axes": list(self.axes),
            "angle_offset": to_text(self.angle_offset, ANGLE),
        }
        return {k: x for k, x in written.items() if getattr(self, k) != self._field_defaults[k]}

    @property
    def _across(self) -> list[int]:
        """The table's two axes across the bore, in cyclic order."""
        return [("xyz".index(self.axes[2][-1]) + step) % 3 for step in (1, 2)]


def read_frame(table: object, *, bare_is_si: bool) -> Frame:
    """Check the keys of [frame]. None is the magnet's own frame."""
    if not isinstance(table, Mapping | None):
        raise InputError(
            f'frame = {table!r} is not a table. Give one such as axes = ["z", "y", "-x"].'
        )
    values: dict[str, Any] = {}
    for key, typed in (table or {}).items():
        name = f"frame.{key}"
        if key == "origin":
            parts = _listed(name, typed, (2, 3), '["10 mm", "0 mm", "-25 mm"]')
            values[key] = (*(to_si(name, x, LENGTH, bare_is_si=bare_is_si) for x in parts), 0.0)[:3]
        elif key == "axes":
            values[key] = _read_axes(_listed(name, typed, (3,), '["z", "y", "-x"]'))
        elif key == "angle_offset":
            values[key] = to_si(name, typed, ANGLE, bare_is_si=bare_is_si)
        elif key == "angle_sign":
            if isinstance(typed, bool) or typed not in (1, -1):
                raise InputError(f"{name} = {typed!r} is not allowed. Give 1, or -1 for clockwise.")
            values[key] = int(typed)
        elif key == "relative":
            values[key] = read_setting(name, typed)
        elif key == "only":
            if typed not in _TABLES:
                raise unknown_name(name, typed, _TABLES)
            values[key] = typed
        else:
            raise unknown_name("key in [frame]:", key, Frame._fields)
    return Frame(**values)


def _listed(name: str, typed: Any, sizes: tuple[int, ...], example: str) -> list[Any]:
    parts = typed.tolist() if hasattr(typed, "tolist") else typed
    if not isinstance(parts, list | tuple) or len(parts) not in sizes:
        raise InputError(f"{name} = {typed!r} is not a list for x, y and z. Write it as {example}.")
    return list(parts)


def _read_axes(typed: list[Any]) -> tuple[str, ...]:
    axes = tuple(re.sub(r"^\+|\s", "", str(x).replace("−", "-").lower()) for x in typed)
    if sorted(axis.removeprefix("-") for axis in axes) != ["x", "y", "z"]:
        raise InputError(
            f"frame.axes = {typed!r} must have each of x, y and z once, with or without a minus. "
            'List what the table calls the magnet\'s x, y and z, as in ["z", "y", "-x"].'
        )
    return axes
