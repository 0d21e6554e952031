"""The few coordinates on which the field of one ring in its shield depends, smoothly.

For one M, k and material, all rings of the same proportions have the same field. So lengths count
only as shares of one radius, and the ring's size only against the lengths that are fixed.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._magnet.figures import NOT_OF_THE_FIELD
from halbax._magnet.materials import OF_TEMPERATURE
from halbax._magnet.parameters import PARAMETERS, RADII
from halbax._magnet.shield import IdealShield, RealShield, SaturatingShield
from halbax._magnet.values import is_finite, numbers_of, with_values
from halbax._metrics.batching import changes_ring
from halbax._metrics.table import find_metric, sources_of
from halbax._numerics import elementary
from halbax._numerics.chebyshev import Floats
from halbax._numerics.outline import namespace
from halbax._physics.models import model_class
from halbax._study.plan import Variant
from halbax._units import LENGTH

_LENGTHS = tuple(
    name
    for name, parameter in PARAMETERS.items()
    if parameter.kind is LENGTH and name not in (*RADII, "R", *NOT_OF_THE_FIELD)
)
_SMOOTH = ("fill", *_LENGTHS, "mu_shield")  # a long axis of these is one more coordinate
_GAP_SCALE = 0.3  # nodes crowd within this share of the corners' radius, where high orders live


class _Nodes(NamedTuple):
    """How many a coordinate gets."""

    ratio: int
    gap: int
    wall: int  # for the size, where only the wall's thickness is fixed
    other: int


_FINE = _Nodes(18, 12, 5, 9)
_MEDIUM = _Nodes(7, 6, 4, 7)  # where the wall saturates, and each shield is a solve
_COARSE = _Nodes(6, 5, 4, 6)  # with a length, where each node is a solve of ten times the cost
_RATIOS_BESIDE_FILL = 12  # every pair of the two is a ring to solve


def obstacle(variant: Variant, names: Iterable[str]) -> str | None:
    """Why the metrics `names` of this variant cannot be tabulated; None if they can."""
    base, shield = variant.base, shield_of(variant.base)
    if base.single_ring is None:
        return "tables cover one ring only"
    if shield and type(shield) not in (IdealShield, RealShield, SaturatingShield):
        return f"tables do not know the law of a wall of {base.shield_material}"
    for name in filter(base.given.get, ("aligned", "main_orders")):
        return f"tables do not cover {name}"
    has_solve = base.mu_magnet is not None and model_class(base).rings_at_once
    if not (has_solve or base.model.shield == "saturating"):
        return "this ring has no solve that a table could spare"
    metrics = _of_the_field(names)
    for name in (name for name in metrics if not find_metric(name).scaling):
        return f"tables do not cover {name}"
    return None if metrics else "the goal names no metric of the field to tabulate"


@dataclass(frozen=True)
class TableSpace:
    """The coordinates of one variant, and the metrics that are tabulated over them."""

    coordinates: tuple[str, ...]  # "ratio", "size", names of `_SMOOTH`, and last "gap"
    counts: tuple[int, ...]  # of nodes
    anchor: str  # the radius that stands for the size
    metrics: tuple[str, ...]
    unfelt: tuple[str, ...]  # parameters that change no metric, or only in proportion to Br
    of_ring: tuple[str, ...]  # the coordinates that change more than the shield
    is_fine: bool  # solves are cheap enough for many nodes, and for every design near a limit

    @classmethod
    def of(cls, variant: Variant, names: Iterable[str]) -> Self:
        """For a variant and metrics that meet no `obstacle`."""
        base, axes, metrics = variant.base, variant.axes, _of_the_field(names)
        saturates = base.model.shield == "saturating"
        unfelt = (*_unread(metrics), *NOT_OF_THE_FIELD)
        unfelt += () if saturates else ("Br", *OF_TEMPERATURE)
        nodes = _COARSE if is_finite(base) else _MEDIUM if saturates else _FINE
        felt = [n for n in _SMOOTH if n not in unfelt and (n in axes or base.given.get(n))]
        long = [name for name in felt if name in axes and (axes[name].count or 0) > nodes.other]
        lengths = [name for name in felt if name in _LENGTHS and name not in long]
        fixed = [name for name in RADII if name in base.given and name not in axes]
        ratios = min(nodes.ratio, _RATIOS_BESIDE_FILL) if "fill" in long else nodes.ratio
        counts = {"ratio": 1 if len(fixed) == 2 else ratios, "size": 1}
        if lengths and not fixed:
            counts["size"] = nodes.wall if lengths == ["thickness"] else nodes.other
        counts |= dict.fromkeys(long, nodes.other)
        if base.R is not None:
            is_fixed = "R" not in axes and len(fixed) == 2 and "fill" not in long
            counts["gap"] = 1 if is_fixed else nodes.gap
        of_ring = ["ratio", *(name for name in long if changes_ring({name}, base))]
        of_ring += ["size"] * changes_ring(set(lengths), base)
        # With this choice, all of a box of coordinates keeps r_ref in the bore, or r_stray outside.
        anchor = next(iter(fixed), "r_i" if "r_ref" in base.given else "r_o")
        shape = tuple(counts), tuple(counts.values())
        return cls(*shape, anchor, metrics, unfelt, tuple(of_ring), nodes is _FINE)

    @property
    def for_small_boxes(self) -> Self:
        """With fewer rings, which are what a table costs."""
        return replace(self, counts=(min(self.counts[0], _FINE.other), *self.counts[1:]))

    @property
    def rings(self) -> int:
        """How many nodes differ in more than their shield."""
        return math.prod(self.counts[self.coordinates.index(name)] for name in self.of_ring)

    @property
    def shields_per_ring(self) -> int:
        """How many nodes differ in their shield alone."""
        return math.prod(self.counts) // self.rings

    def spans(self, axis: str) -> bool:
        """Whether one table serves all values of this axis."""
        return axis in (*RADII, "R", *self.coordinates, *self.unfelt)

    def place(self, design: Design) -> list[Any]:
        """The coordinates of an array of designs, each along its own axes, in NumPy or in JAX."""
        size = getattr(design, self.anchor)
        found = {"ratio": log(log(design.r_o / design.r_i)), "size": log(size)}
        for name in (name for name in self.coordinates if name in _SMOOTH):
            found[name] = _coordinate(name, design.given[name] / (size if name in _LENGTHS else 1))
        if design.R is not None:
            found["gap"] = gap_coordinate(design.R / design.corner_radius)
        return [found[name] for name in self.coordinates]

    def designs_at(self, base: Design, points: Iterable[Floats]) -> dict[str, Floats]:
        """The numbers of the designs on a grid of coordinates, scaled to an anchor of one metre.

        Scaled so, all sizes of an endless ring share one solve.
        """
        grid = dict(zip(self.coordinates, np.ix_(*points), strict=True))
        ratio, size = np.exp(np.exp(grid["ratio"])), np.exp(grid["size"])
        ring = with_values(base, r_i=1.0, r_o=ratio)
        numbers = numbers_of(base)
        numbers |= {name: numbers[name] / size for name in _LENGTHS if name in numbers}
        numbers |= {name: _value(name, grid[name]) for name in _SMOOTH if name in grid}
        for name in numbers.keys() & RADII:
            numbers[name] = getattr(ring, name) / getattr(ring, self.anchor)
        if "gap" in grid:
            numbers["R"] = reach_at(grid["gap"]) * with_values(base, **numbers).corner_radius
        return {name: np.broadcast_to(x, self.counts).ravel() for name, x in numbers.items()}


def gap_coordinate(reach: Any) -> Any:
    """From R over the radius of the corners."""
    return -1 / (reach - 1 + _GAP_SCALE)


def reach_at(gap: Any) -> Any:
    """The inverse of `gap_coordinate`."""
    return 1 - _GAP_SCALE - 1 / gap


def log(x: Any) -> Any:
    """In NumPy for its arrays, so that the host compiles nothing."""
    return np.log(x) if namespace(x) is np else elementary.log(x)


def _coordinate(name: str, value: Any) -> Any:
    """The root of 1 − fill makes nodes crowd where blocks nearly touch, and recoil changes fast."""
    if name == "fill":
        return namespace(value).sqrt(abs(1 - value))
    return value if _may_be_zero(name) else log(value)


def _value(name: str, coordinate: Floats) -> Floats:
    """The inverse of `_coordinate`."""
    if name == "fill":
        return 1 - coordinate**2
    return coordinate if _may_be_zero(name) else np.exp(coordinate)


def _may_be_zero(name: str) -> bool:
    return bool(PARAMETERS[name].allows(np.float64(0)))


def _of_the_field(names: Iterable[str]) -> tuple[str, ...]:
    return tuple(name for name in names if not find_metric(name).of_dimensions)


def _unread(metrics: Iterable[str]) -> tuple[str, ...]:
    """The radii of measurement that these metrics do not depend on. No strength does on r_ref."""
    at_r_ref = (n for n in metrics if not ((x := find_metric(n).scaling) and x.length_power))
    unread = () if sources_of(at_r_ref) - {"wall", "stray"} else ("r_ref",)
    return unread + (() if "stray" in sources_of(metrics) else ("r_stray", "z_stray"))
