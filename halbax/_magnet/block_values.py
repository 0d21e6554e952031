"""The values of a set of polygonal blocks, with their defaults, and without any checks."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import Array

from halbax._magnet.base import (
    BLOCK_FIGURES,
    EACH,
    OneMaterial,
    Value,
    as_number,
    at_temperature,
    is_traced,
)
from halbax._magnet.pairs import as_complex
from halbax._magnet.parameters import NAMES, RADII
from halbax._numerics import outline
from halbax._numerics.elementary import Real
from halbax._numerics.ranks import aligned

# A ring's own words, which say nothing about polygons that have their corners.
RING_ONLY = ("shape", *RADII, "M", "psi", "phi0", "turn", "fill")
BLOCK_NAMES = tuple(name for name in NAMES if name not in RING_ONLY)
PER_BLOCK = ("Br", *BLOCK_FIGURES)  # each is one value, or one for each block


class BlockValues(OneMaterial):
    """Polygons and their shield. `Blocks` adds the checks, and is the class that users see."""

    vertices = Value[Array]()
    easy_axis = Value[Array](lambda b: _angle(as_complex(b.remanence)))
    k = Value[int | None](
        lambda b: b.given["main_orders"][0] + 1 if "main_orders" in b.given else None
    )
    r_ref = Value[Real](lambda b: b.bore_radius / 2)

    @property
    def remanence(self) -> Any:
        """The x and y parts of each block's remanence, (N, 2), in T."""
        if "remanence" in self._given:
            return at_temperature(self, self._given["remanence"])
        angle, Br = (x if is_traced(x) else np.asarray(x) for x in (self.easy_axis, self.Br))
        xp = outline.namespace(angle, Br)
        return xp.stack([Br * xp.cos(angle), Br * xp.sin(angle)], axis=-1)

    @property
    def Br(self) -> Real:
        """The size of the remanence in T: one value, or one for each block."""
        if "remanence" not in self._given:
            return super().Br
        return abs(as_complex(self.remanence))

    @property
    def bore_radius(self) -> Real:
        """The distance of the innermost point from the axis, in m."""
        return as_number(outline.distance_from_origin(as_complex(self.vertices)).min())

    @property
    def corner_radius(self) -> Real:
        """The distance of the outermost point from the shield's axis, in m."""
        centre = 0 if self.shield_offset is None else as_complex(self.shield_offset)
        return as_number(abs(as_complex(self.vertices) - centre).max())

    @property
    def end_distance(self) -> Real:
        """The distance of the furthest end face from z = 0, in m, if the blocks have a length."""
        xp = outline.namespace(self.z, self.length)
        along_blocks = (
            xp.expand_dims(getattr(self, name), -1 if self.is_one_value(name) else ())
            for name in ("z", "length")
        )
        z, length = aligned(*along_blocks)
        return as_number((abs(z) + length / 2).max(axis=-1))

    def is_one_value(self, name: str) -> bool:
        return EACH + name not in self._given and not (name == "Br" and "remanence" in self._given)

    def summed_area(self, *factors: str) -> Real:
        each = (getattr(self, name) for name in factors if not self.is_one_value(name))
        total = math.prod(each, start=abs(outline.signed_area(as_complex(self.vertices)))).sum()
        return math.prod((getattr(self, x) for x in factors if self.is_one_value(x)), start=total)

    def block_arrays(self, counts: Sequence[int]) -> dict[str, Any]:
        corners = anticlockwise(as_complex(self.vertices))
        count = len(corners)
        return {
            "corners": corners,
            "remanence": as_complex(self.remanence),
            "present": np.ones(count, bool),
            "ring": np.zeros(count, int),
            "shape": np.full(count, -1),
            **self._by_block(np.zeros(count, corners.real.dtype)),
        }

    def to_dict(self) -> dict[str, Any]:
        """The parameters by name, with defaults filled in: `Blocks(**b.to_dict())` is `b` again."""
        direction = ("remanence",) if "remanence" in self._given else ("easy_axis",)
        names = ("vertices", *direction, "ids", *BLOCK_NAMES, "shield_offset")
        values = self._filled_in(names, ("Br",) if "remanence" in self._given else ())
        kept = ("R", *self._linear_mu())
        return {name: x for name, x in values.items() if x is not None or name in kept}

    def _is_static(self, name: str, value: object) -> bool:
        return name in ("k", "ids") or super()._is_static(name, value)


def anticlockwise(corners: Any) -> Any:
    """The complex polygons (N, V), each turned round if it ran clockwise."""
    is_clockwise = outline.signed_area(corners)[:, None] < 0
    return outline.namespace(corners).where(is_clockwise, corners[:, ::-1], corners)


def _angle(z: Any) -> Array:
    with jax.ensure_compile_time_eval():
        return jax.device_put(outline.namespace(z).angle(z))
