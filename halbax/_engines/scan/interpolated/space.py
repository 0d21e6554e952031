"""The few coordinates on which the field of a permeable ring in its shield depends, smoothly.

For one M, k and material, the solve sees only r_o/r_i, and the shield only its gap to the corners
and its wall. The ring's size matters only against the lengths that are given outright.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.materials import OF_TEMPERATURE
from halbax._magnet.parameters import RADII, SIGMAS
from halbax._magnet.values import is_finite, numbers_of, with_values
from halbax._metrics.table import find_metric
from halbax._numerics.chebyshev import Floats
from halbax._numerics.elementary import log, log1p
from halbax._physics.models import model_class
from halbax._study.plan import Variant

_LENGTHS = ("thickness", "r_ref", "r_stray")
_SMOOTH = (*_LENGTHS, "mu_shield")
_WITHOUT_EFFECT = ("Br", *OF_TEMPERATURE, "Hcj", "magnet_density", "shield_density", *SIGMAS)

_RATIO_NODES, _GAP_NODES, _SMOOTH_NODES, _WALL_NODES = 18, 12, 9, 5
_GAP_SCALE = 0.3  # nodes crowd within this share of the corners' radius, where high orders live


@dataclass(frozen=True)
class TableSpace:
    """The coordinates of one variant, and the metrics that are tabulated over them."""

    coordinates: tuple[str, ...]  # "ratio", "size", names of `_SMOOTH`, and last "gap"
    counts: tuple[int, ...]  # of nodes
    anchor: str  # the radius that stands for the size
    metrics: tuple[str, ...]

    @classmethod
    def of(cls, variant: Variant, names: Iterable[str]) -> Self | None:
        """None where the model, or one of the metrics `names`, cannot be tabulated."""
        base, axes = variant.base, variant.axes
        if base.single_ring is None or is_finite(base) or base.mu_magnet is None:
            return None
        metrics = tuple(name for name in names if not find_metric(name).of_dimensions)
        is_known = all(find_metric(name).scaling for name in metrics)
        if not (metrics and is_known and model_class(base).rings_at_once):
            return None
        fixed = [name for name in RADII if name in base.given and name not in axes]
        counts = {"ratio": 1 if len(fixed) == 2 else _RATIO_NODES, "size": 1}
        if not fixed and (lengths := base.given.keys() & _LENGTHS):
            counts["size"] = _WALL_NODES if lengths == {"thickness"} else _SMOOTH_NODES
        long = (
            name for name in _SMOOTH if name in axes and (axes[name].count or 0) > _SMOOTH_NODES
        )
        counts |= dict.fromkeys(long, _SMOOTH_NODES)
        if base.R is not None:
            counts["gap"] = _GAP_NODES if "R" in axes or len(fixed) < 2 else 1
        # With this choice, all of a box of coordinates keeps r_ref in the bore, or r_stray outside.
        anchor = next(iter(fixed), "r_i" if "r_ref" in base.given else "r_o")
        return cls(tuple(counts), tuple(counts.values()), anchor, metrics)

    def spans(self, axis: str) -> bool:
        """Whether one table serves all values of this axis."""
        return axis in (*RADII, "R", *self.coordinates, *_WITHOUT_EFFECT)

    def place(self, design: Design) -> list[Array]:
        """The coordinates of an array of designs, each along its own axes."""
        found = {
            "ratio": log(log1p(design.side / design.r_i)),
            "size": log(getattr(design, self.anchor)),
            **{name: log(design.given[name]) for name in self.coordinates if name in _SMOOTH},
        }
        if design.R is not None:
            found["gap"] = gap_coordinate(design.R / design.corner_radius)
        return [found[name] for name in self.coordinates]

    def designs_at(self, base: Design, points: Iterable[Floats]) -> dict[str, Floats]:
        """The numbers of the designs on a grid of coordinates, scaled to an anchor of one metre.

        Scaled so, all sizes of a ring share one solve.
        """
        grid = dict(zip(self.coordinates, np.ix_(*points), strict=True))
        ratio, size = np.exp(np.exp(grid["ratio"])), np.exp(grid["size"])
        ring = with_values(base, r_i=1.0, r_o=ratio)
        radii = {name: getattr(ring, name) / getattr(ring, self.anchor) for name in RADII}
        numbers = numbers_of(base) | {name: np.exp(grid[name]) for name in _SMOOTH if name in grid}
        numbers |= {name: numbers[name] / size for name in _LENGTHS if name in numbers}
        numbers |= {name: radii[name] for name in RADII if name in numbers}
        if "gap" in grid:
            numbers["R"] = reach_at(grid["gap"]) * _corner_radii(base, radii)
        return {name: np.broadcast_to(x, self.counts).ravel() for name, x in numbers.items()}

    @property
    def shields_per_ring(self) -> int:
        """How many nodes differ in their shield alone."""
        return math.prod(self.counts[1:])


def gap_coordinate(reach: Any) -> Any:
    """From R over the radius of the corners."""
    return -1 / (reach - 1 + _GAP_SCALE)


def reach_at(gap: Floats) -> Floats:
    """The inverse of `gap_coordinate`."""
    return 1 - _GAP_SCALE - 1 / gap


def _corner_radii(base: Design, radii: Mapping[str, Any]) -> Floats:
    """Ring by ring, as plain numbers need no compiling."""
    r_i, r_o = np.broadcast_arrays(radii["r_i"], radii["r_o"])
    pairs = zip(r_i.ravel().tolist(), r_o.ravel().tolist(), strict=True)
    rings = (with_values(base, r_i=inner, r_o=outer) for inner, outer in pairs)
    return np.reshape([ring.corner_radius for ring in rings], r_i.shape)
