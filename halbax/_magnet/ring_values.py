"""The values of one ring, with its defaults and its extent, and without any checks."""

from typing import Any

import numpy as np

from halbax._magnet.base import OneMaterial, Value
from halbax._magnet.combination import radius
from halbax._magnet.parameters import NAMES, PARAMETERS, RADII
from halbax._magnet.shapes import SHAPES, Ring, Shape
from halbax._numerics import outline
from halbax._numerics.elementary import Real


class DesignValues(OneMaterial):
    """A ring and its shield. `Design` adds the checks, and is the class that users see."""

    shape = Value[str](lambda _: "trapezoid")
    r_i = Value[Real](lambda d: radius("r_i", d.given))
    r_o = Value[Real](lambda d: radius("r_o", d.given))
    side = Value[Real](lambda d: radius("side", d.given))
    r_c = Value[Real](lambda d: radius("r_c", d.given))
    M = Value[Real | None]()
    k = Value[Real]()
    psi = Value[Real](lambda _: 0.0)
    phi0 = Value[Real](lambda _: 0.0)
    fill = Value[Real](lambda _: 1.0)
    r_ref = Value[Real](lambda d: d.r_i / 2)

    @property
    def bore_radius(self) -> Real:
        """The distance of the innermost point from the axis, in m."""
        if self.shape == "rotated_cube" and _is_plain_polygon(self):
            return float(outline.distance_from_origin(_plain_corners(self)).min())
        return shape_of(self).bore_radius(ring_of(self))

    @property
    def corner_radius(self) -> Real:
        """The distance of the outermost point from the axis, in m."""
        if _is_plain_polygon(self):
            return float(abs(_plain_corners(self)).max())
        return shape_of(self).corner_radius(ring_of(self))

    def to_dict(self) -> dict[str, Any]:
        """The parameters by name, with defaults filled in: `Design(**d.to_dict())` is `d` again."""
        values = self._filled_in(NAMES, (*RADII, "phi0", "r_stray", "resolution"))
        return {name: x for name, x in values.items() if x is not None or name in ("R", "M")}


def shape_of(design: DesignValues) -> Shape:
    return SHAPES[design.shape]


def ring_of(design: DesignValues) -> Ring:
    M = 1 if design.M is None else design.M
    phi0 = design.given.get("phi0")
    return Ring(design.r_i, design.r_o, M, design.k, design.psi, design.fill, phi0)


def overlap(design: DesignValues) -> Real:
    """A relative measure of how neighbours overlap: zero where they touch, and below if apart."""
    if shape_of(design).is_square and _is_plain_polygon(design):
        corners = _plain_corners(design)
        return float(-outline.gap(corners, np.roll(corners, 1, axis=0)).min() / abs(corners).max())
    return shape_of(design).crowding(ring_of(design)) - 1


def _is_plain_polygon(design: DesignValues) -> bool:
    """Whether the blocks can be laid out in NumPy, where a closed form would have to compile."""
    is_plain = all(isinstance(value, float | int | str) for value in design.given.values())
    is_count = isinstance(design.M, int) and 3 <= design.M <= PARAMETERS["M"].high
    return is_plain and is_count and not shape_of(design).is_curved


def _plain_corners(design: DesignValues) -> Any:
    j: Any = np.arange(float(ring_of(design).M))
    return np.stack(shape_of(design).corners(ring_of(design), j), axis=-1)
