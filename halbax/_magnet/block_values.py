"""The values of a set of polygonal blocks, with their defaults, and without any checks."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet.base import EACH, OneMaterial, Value, at_temperature, is_traced
from halbax._magnet.pairs import as_complex
from halbax._magnet.parameters import NAMES, RADII
from halbax._numerics import outline
from halbax._numerics.elementary import Real

# A ring's own words, which say nothing about polygons that have their corners.
RING_ONLY = ("shape", *RADII, "M", "psi", "phi0", "fill")
BLOCK_NAMES = tuple(name for name in NAMES if name not in RING_ONLY)
PER_BLOCK = (  # each is one value, or one for each block
    *("length", "z", "Br", "mu_magnet", "mu_transverse", "Hcj", "magnet_density"),
    *("sigma_Br", "sigma_angle", "sigma_position"),
)


class BlockValues(OneMaterial):
    """Polygons and their shield. `Blocks` adds the checks, and is the class that users see."""

    vertices = Value[Array]()
    easy_axis = Value[Array](lambda b: jnp.arctan2(b.remanence[:, 1], b.remanence[:, 0]))
    shield_offset = Value[Array | None]()
    ids = Value[tuple[str, ...] | None]()
    k = Value[int | None]()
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
        return _number(outline.distance_from_origin(as_complex(self.vertices)).min())

    @property
    def corner_radius(self) -> Real:
        """The distance of the outermost point from the shield's axis, in m."""
        centre = 0 if self.shield_offset is None else as_complex(self.shield_offset)
        return _number(abs(as_complex(self.vertices) - centre).max())

    def to_dict(self) -> dict[str, Any]:
        """The parameters by name, with defaults filled in: `Blocks(**b.to_dict())` is `b` again."""
        direction = ("remanence",) if "remanence" in self._given else ("easy_axis",)
        names = ("vertices", *direction, "ids", *BLOCK_NAMES, "shield_offset")
        unwanted = ("r_stray", "resolution", *(["Br"] if "remanence" in self._given else []))
        values = self._filled_in(names, unwanted)
        return {name: x for name, x in values.items() if x is not None or name == "R"}

    def _is_static(self, name: str, value: object) -> bool:
        return name in ("k", "ids") or super()._is_static(name, value)


def is_per_block(blocks: BlockValues, name: str) -> bool:
    """Whether a parameter has one value for each block."""
    return EACH + name in blocks.given or (name == "Br" and "remanence" in blocks.given)


def anticlockwise(corners: Any) -> Any:
    """The complex polygons (N, V), each turned round if it ran clockwise."""
    is_clockwise = outline.signed_area(corners)[:, None] < 0
    return outline.namespace(corners).where(is_clockwise, corners[:, ::-1], corners)


def _number(value: Any) -> Any:
    return value if is_traced(value) else float(value)
