"""Metrics as functions of a vector of readings, for magnets whose blocks are not as drawn."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.elementary import Real, root
from halbax._physics.solved import UNITS

HARMONIC = re.compile(r"(b|a|harmonic)([0-9]+)")

_STATIC = {"static": True}
_ROUNDED_TIP = 0.01  # units; a smooth size is a parabola below this
_SQUARINGS = 6  # a smooth peak is the norm of order 2⁶


class Readings(NamedTuple):
    """A vector of readings, by group. Harmonics are (orders, 2), and samples (points, parts)."""

    groups: dict[str, Array]
    main_order: int
    r_ref: Real

    @property
    def main(self) -> Array:
        """The size of the main order; with a length, of its integral along z."""
        return _size(self.groups["total"][self.main_order])

    @property
    def central(self) -> Array:
        """The main field at z = 0."""
        return _size(self.groups["axis"]) if "axis" in self.groups else self.main

    def as_strength(self, main: Array) -> Array:
        return main / self.r_ref**self.main_order

    def errors(self, harmonics: Array) -> Array:
        """The harmonics in units, with the main order set to zero."""
        is_error = np.arange(len(harmonics)) != self.main_order
        return harmonics * (UNITS * is_error[:, None]) / self.main


class Gauge(NamedTuple):
    """A metric is `reduce` of its `parts`, which are nearly linear in the readings."""

    groups: tuple[str, ...]  # "axis" is read only where there is a length
    parts: Callable[[Readings], Array]
    reduce: Callable[[Array, bool], Array]
    is_error: bool = True  # it is zero at best, so a search may try to cancel its parts

    @property
    def is_absolute(self) -> bool:
        """Whether it is a field, or follows from one, and not a share of the main field."""
        return not self.is_error or self.reduce is _peak

    @property
    def is_norm(self) -> bool:
        """Whether it is the root sum of squares of its parts."""
        return self.reduce is _norm

    @property
    def is_peak(self) -> bool:
        """Whether it is the largest of some samples, and so reads a little low."""
        return self.reduce in (_peak, _span)


def _size(parts: Array) -> Array:
    return root(jnp.sum(parts**2))


def _itself(value: Array, is_smooth: bool) -> Array:
    return value


def _norm(parts: Array, is_smooth: bool) -> Array:
    return root(jnp.sum(parts**2) + is_smooth * _ROUNDED_TIP**2)


def _peak(vectors: Array, is_smooth: bool) -> Array:
    return root(_largest(jnp.sum(vectors**2, axis=-1), is_smooth, _SQUARINGS - 1))


def _span(samples: Array, is_smooth: bool) -> Array:
    """Peak to peak, of samples whose mean is zero."""
    above, below = (_largest(jnp.maximum(x, 0), is_smooth, _SQUARINGS) for x in (samples, -samples))
    return above + below


def _largest(sizes: Array, is_smooth: bool, squarings: int) -> Array:
    if not is_smooth:
        return sizes.max()
    scale = jax.lax.stop_gradient(sizes.max()) + 1e-150
    powers = (sizes / scale) ** 2**squarings
    return scale * (powers.sum() + 1e-150) ** (0.5**squarings)


def _unevenness(readings: Readings) -> Array:
    centre, sphere = readings.groups["sphere"][0, 0], readings.groups["sphere"][1:, 0]
    return (sphere - sphere.mean()) / centre


def _harmonic(part: str, m: int, readings: Readings) -> Array:
    skew, minus_normal = UNITS * readings.groups["total"][m] / readings.main
    return {"b": -minus_normal, "a": skew, "harmonic": jnp.stack([skew, minus_normal])}[part]


def _field_gauge(value: Callable[[Readings], Array]) -> Gauge:
    return Gauge(("total", "axis"), value, _itself, is_error=False)


_GAUGES = {
    "main_field": _field_gauge(lambda r: r.central),
    "strength": _field_gauge(lambda r: r.as_strength(r.central)),
    "integrated_strength": _field_gauge(lambda r: r.as_strength(r.main)),
    "effective_length": _field_gauge(lambda r: r.main / r.central),
    "total_error": Gauge(("total",), lambda r: r.errors(r.groups["total"]), _norm),
    "direct_error": Gauge(("total", "direct"), lambda r: r.errors(r.groups["direct"]), _norm),
    "image_error": Gauge(
        ("total", "direct"), lambda r: r.errors(r.groups["total"] - r.groups["direct"]), _norm
    ),
    "inhomogeneity": Gauge(("sphere",), _unevenness, _span),
    "stray_field": Gauge(("stray",), lambda r: r.groups["stray"], _peak),
    "wall_flux": Gauge(("wall",), lambda r: r.groups["wall"], _peak),
}


def has_gauge(name: str) -> bool:
    return name in _GAUGES or bool(HARMONIC.fullmatch(name))


def gauge_of(name: str) -> Gauge:
    if not (match := HARMONIC.fullmatch(name)):
        return _GAUGES[name]
    parts = functools.partial(_harmonic, match[1], int(match[2]) - 1)
    return Gauge(("total",), parts, _norm if match[1] == "harmonic" else _itself)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Meter:
    """Turns a vector of readings into the metrics that are the keys of `factors`."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata=_STATIC)  # of the groups
    main_order: int = field(metadata=_STATIC)
    r_ref: float
    factors: dict[str, float]  # each takes a sampled metric to that of the full model

    @property
    def has_length(self) -> bool:
        """Whether the main field is read apart from the harmonics, which are then integrals."""
        return "axis" in dict(self.shapes)

    def readings(self, vector: Array) -> Readings:
        ends = np.cumsum([np.prod(shape) for _, shape in self.shapes])
        pieces = zip(self.shapes, jnp.split(vector, ends[:-1]), strict=True)
        groups = {name: piece.reshape(shape) for (name, shape), piece in pieces}
        return Readings(groups, self.main_order, self.r_ref)

    def values(self, vector: Array, is_smooth: bool = False) -> dict[str, Array]:
        """The metrics. Smooth ones have no corners, for a descent."""
        readings, gauges = self.readings(vector), map(gauge_of, self.factors)
        return {
            name: factor * gauge.reduce(gauge.parts(readings), is_smooth)
            for (name, factor), gauge in zip(self.factors.items(), gauges, strict=True)
        }
