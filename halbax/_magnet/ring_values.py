"""The values of one ring, with its defaults and its extent, and without any checks."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from halbax._magnet.base import OneMaterial, Value, as_number
from halbax._magnet.combination import radius
from halbax._magnet.parameters import NAMES, PARAMETERS, RADII
from halbax._magnet.shapes import SHAPES, Ring, Shape, direction
from halbax._numerics import outline
from halbax._numerics.elementary import Real
from halbax._numerics.ranks import aligned

_MOST_BLOCKS_IN_NUMPY = 2**17  # over an array of designs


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
    turn = Value[Real](lambda _: 0.0)
    fill = Value[Real](lambda _: 1.0)
    r_ref = Value[Real](lambda d: d.r_i / 2)

    @property
    def rings(self) -> tuple[Self]:
        return (self,)

    @property
    def single_ring(self) -> Self:
        return self

    @property
    def shapes(self) -> tuple[Shape]:
        return (shape_of(self),)

    @property
    def bore_radius(self) -> Real:
        """The distance of the innermost point from the axis, in m."""
        if shape_of(self).turns_bodily and (corners := _plain_corners(self)) is not None:
            return as_number(outline.distance_from_origin(corners).min(axis=0))
        return shape_of(self).bore_radius(ring_of(self))

    @property
    def corner_radius(self) -> Real:
        """The distance of the outermost point from the axis, in m."""
        if (corners := _plain_corners(self)) is not None:
            return as_number(abs(corners).max(axis=(0, -1)))
        return shape_of(self).corner_radius(ring_of(self))

    def summed_area(self, *factors: str) -> Real:
        ring = ring_of(self)
        return math.prod(
            (getattr(self, x) for x in factors), start=ring.M * shape_of(self).area(ring)
        )

    def block_arrays(self, counts: Sequence[int]) -> dict[str, Any]:
        return self.arrays_at(np.arange(counts[0]), counts[0]) | {"ring": np.zeros(counts[0], int)}

    def arrays_at(self, j: Any, count: Any) -> dict[str, Any]:
        """`block_arrays` of the blocks j, of a ring whose numbers may differ between them."""
        xp, ring = outline.namespace(*self._given.values()), ring_of(self)
        j, count = (np.asarray(x, xp.result_type(1.0, ring.r_i)) for x in (j, count))
        present = xp.asarray(j < ring.M)
        j = xp.where(present, j, 0)
        remanence = xp.where(present, self.Br * direction(ring.easy_axis(j)), 0)
        return {
            "corners": xp.stack(shape_of(self).corners(ring, j), axis=-1),
            "remanence": xp.where(count < ring.M, np.nan, remanence),
            "present": present,
            "shape": np.full(len(j), list(SHAPES).index(self.shape)),
            **self._by_block(xp.zeros_like(j)),
        }

    def to_dict(self) -> dict[str, Any]:
        """The parameters by name, with defaults filled in: `Design(**d.to_dict())` is `d` again."""
        values = self._filled_in((*NAMES, "strict"), (*RADII, "phi0", "turn"))
        kept = ("R", "M", *self._linear_mu())
        return {name: x for name, x in values.items() if x is not None or name in kept}


def shape_of(design: DesignValues) -> Shape:
    return SHAPES[design.shape]


def ring_of(design: DesignValues) -> Ring:
    """The ring as it stands: its `turn` is part of psi and phi0 here."""
    M = 1 if design.M is None else design.M
    psi, phi0 = design.psi, design.given.get("phi0")
    if "turn" in design.given:
        psi, phi0, k, turn = aligned(psi, design.phi0, design.k, design.turn)
        psi, phi0 = psi - (k - 1) * turn, phi0 + turn
    return Ring(design.r_i, design.r_o, M, design.k, psi, design.fill, phi0)


def overlap(design: DesignValues) -> Real:
    """A relative measure of how neighbours overlap: zero where they touch, and below if apart."""
    if shape_of(design).can_overlap and (corners := _plain_corners(design, 1)) is not None:
        gaps = outline.gap(corners[:-1], corners[1:])
        return as_number(-gaps.min(axis=0) / abs(corners).max(axis=(0, -1)))
    return shape_of(design).crowding(ring_of(design)) - 1


def _plain_corners(design: DesignValues, extra: int = 0) -> Any:
    """(blocks, ..., 4) in NumPy, where a closed form would have to compile; else None.

    It holds the blocks that differ by more than a turn about the axis, and `extra` more.
    """
    shape = shape_of(design)
    if shape.is_curved or outline.namespace(*design.given.values()) is not np:
        return None
    ring = ring_of(design)
    values = [x for x in vars(ring).values() if x is not None]
    is_double = np.result_type(1.0, *values) == np.float64
    if not (is_double and PARAMETERS["M"].allows(np.asarray(ring.M)).all()):
        return None
    batch = np.broadcast(*values)
    count = int(np.max(ring.M, initial=3)) if shape.turns_bodily else 1
    if count * batch.size > _MOST_BLOCKS_IN_NUMPY:
        return None
    j: Any = np.arange(float(count + extra)).reshape(-1, *[1] * batch.ndim)
    return np.stack(np.broadcast_arrays(*shape.corners(ring, j)), axis=-1)
