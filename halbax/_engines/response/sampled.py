"""The model of a magnet that is known only by a vector of readings, and its metrics."""

import functools
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax import _units as units
from halbax._errors import HalbaxError
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._metrics.table import find_metric
from halbax._numerics.compiled import compiled
from halbax._numerics.compiler import BRIEF_OPTIONS
from halbax._numerics.elementary import root
from halbax._physics.convention import Convention
from halbax._physics.discretisation import Reach
from halbax._physics.solved import UNITS, Family, Solved

PEAKED = ("sphere", "stray", "wall")  # the sources of which a model gives the peak

_STATIC = {"static": True}
_ROUNDED_TIP = 0.01  # units; a smooth norm is a parabola below this
_SQUARINGS = 6  # a smooth peak is the norm of order 2⁶
_UNSAMPLED = {"corners", "blocks"}


def is_sampled(name: str) -> bool:
    """Whether this metric follows from readings that are linear in the blocks' remanence."""
    reads = find_metric(name).reads
    return bool(reads) and _UNSAMPLED.isdisjoint(reads)


def ring_source(index: int) -> str:
    return f"ring{index + 1}"


class SampledModel(Solved):
    """`groups` holds the readings by source: harmonics as (orders, 2), samples as (points, parts).

    A ring's part in the harmonics is under its `ring_source`.
    A smooth model has p-norms in place of its peaks, for a descent. The arithmetic is real, since
    XLA does not vectorise complex numbers.
    """

    def __init__(self, groups: dict[str, Array], meter: "Meter", is_smooth: bool = False) -> None:
        self._groups, self._meter, self._is_smooth = groups, meter, is_smooth
        self.r_ref, self.convention = jnp.asarray(meter.r_ref), meter.convention
        self.one_unless_cancelled = 1.0  # the full model has judged that

    @property
    def main_order(self) -> int:
        return self._meter.main_order

    @property
    def sequence_length(self) -> int:
        return len(self._groups["harmonics"])

    def ring(self, index: int) -> "SampledModel":
        own = replace(
            self._meter,
            main_order=dict(self._meter.ring_orders)[index],
            convention=self.convention.of_one_ring,
        )
        return SampledModel({"harmonics": self._groups[ring_source(index)]}, own, self._is_smooth)

    def orders(self) -> Array:
        return self.lowest(self.sequence_length)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return self._at("direct", m), self._at("image", m)

    def total(self, m: Array) -> Array:
        return self._at("total", m)

    def family(self, family: Family) -> tuple[Array, Array]:
        return self.orders(), as_complex(self._pairs(family))

    def lowest_total(self, count: int) -> Array:
        is_read = count <= self.sequence_length
        return as_complex(self._pairs("total")[:count]) if is_read else super().lowest_total(count)

    @functools.cached_property
    def main_field(self) -> Array:
        return _size(self._groups["harmonics"][self.main_order])

    @functools.cached_property
    def central_field(self) -> Array:
        return _size(self._groups["centre"]) if "centre" in self._groups else self.main_field

    def error(self, family: Family) -> Array:
        return _size(self.error_terms(family))

    def error_terms(self, family: Family) -> Array:
        pairs = self._pairs(family)
        is_error = np.arange(len(pairs)) != self.main_order
        return pairs * (UNITS * is_error[:, None]) / self.main_field

    def largest(self, terms: Array) -> Array:
        return self._peak(as_pairs(terms) if jnp.iscomplexobj(terms) else terms)

    @functools.cached_property
    def sphere_samples(self) -> Array:
        B = self._groups["sphere"]
        sizes = B[:, 0] if B.shape[1] == 1 else root(jnp.sum(B**2, axis=1))
        return sizes[1:] / sizes[0] - 1

    def inhomogeneity(self) -> Array:
        samples = self.residuals("sphere")
        above, below = (self._largest(jnp.maximum(x, 0), _SQUARINGS) for x in (samples, -samples))
        return above + below

    def stray_field(self) -> Array:
        return self._peak(self.residuals("stray"))

    def wall_flux(self) -> Array:
        return self._peak(self.residuals("wall"))

    def field(self, points: Array, reach: Reach | None = None) -> Array:
        raise _unsampled("the field at other points")

    def random_error(self) -> Array:
        raise _unsampled("random_error")

    def demagnetised_share(self) -> Array:
        raise _unsampled("demagnetised_share")

    def residuals(self, source: str) -> Array:
        """The samples of a source that are all zero where its peak is."""
        if source == "sphere":
            return self.sphere_samples - self.sphere_samples.mean()
        return self._groups.get(source, jnp.zeros((1, 1)))  # an opaque shield has no samples beyond

    def _pairs(self, family: Family) -> Array:
        if family == "image":
            return self._groups["harmonics"] - self._groups["direct"]
        return self._groups["harmonics" if family == "total" else family]

    def _at(self, family: Family, m: Array) -> Array:
        pairs = self._pairs(family).at[jnp.asarray(m, int)].get(mode="fill", fill_value=np.nan)
        return jax.lax.complex(pairs[..., 0], pairs[..., 1])

    def _peak(self, vectors: Array) -> Array:
        return root(self._largest(jnp.sum(vectors**2, axis=-1), _SQUARINGS - 1))

    def _largest(self, sizes: Array, squarings: int) -> Array:
        if not self._is_smooth:
            return sizes.max()
        scale = jax.lax.stop_gradient(sizes.max()) + 1e-150
        if self._meter.softening is not None:  # a mean, so that a low order does not read high
            order = 2**squarings / self._meter.softening
            mean = jnp.mean((sizes / scale + 1e-30) ** order)
            return scale * mean ** (1 / order) * sizes.size ** (0.5**squarings)
        powers = (sizes / scale) ** 2**squarings
        return scale * (powers.sum() + 1e-150) ** (0.5**squarings)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Meter:
    """Turns a vector of readings into the metrics that are the keys of `factors`."""

    shapes: tuple[tuple[str, tuple[int, ...]], ...] = field(metadata=_STATIC)  # of the groups
    main_order: int = field(metadata=_STATIC)
    r_ref: float
    factors: dict[str, float]  # each takes a sampled metric to that of the full model
    tails: dict[str, float]  # of a norm: the orders that are not read, times the main field
    convention: Convention = field(default=Convention(), metadata=_STATIC)
    # The index and the main order of each ring that is read.
    ring_orders: tuple[tuple[int, int], ...] = field(default=(), metadata=_STATIC)
    softening: Any = None  # divides the order of a smooth peak's norm

    def groups(self, vector: Any) -> dict[str, Any]:
        """The readings (..., K) by source."""
        ends = np.cumsum([0, *(np.prod(shape) for _, shape in self.shapes)])
        return {
            name: vector[..., start:stop].reshape(*vector.shape[:-1], *shape)
            for (name, shape), start, stop in zip(self.shapes, ends, ends[1:], strict=False)
        }

    def model(self, vector: Array) -> SampledModel:
        return SampledModel(self.groups(vector), self)

    def values(self, vector: Array, is_smooth: bool = False) -> dict[str, Array]:
        """The metrics. Smooth ones have no kinks, for a descent."""
        return self.of_groups(self.groups(vector), is_smooth)

    def of_groups(self, groups: dict[str, Array], is_smooth: bool = False) -> dict[str, Array]:
        model, values = SampledModel(groups, self, is_smooth), {}
        for name, factor in self.factors.items():
            metric = find_metric(name)
            assert metric.read is not None
            values[name] = factor * metric.read(model)
            if name in self.tails:
                values[name] = root(values[name] ** 2 + (self.tails[name] / model.main_field) ** 2)
            if is_smooth and metric.is_norm and metric.kind is units.ERROR:
                values[name] = root(values[name] ** 2 + _ROUNDED_TIP**2)
        return values


@compiled(static_argnums=2, compiler_options=BRIEF_OPTIONS)
def metrics_of(meter: Meter, vectors: Array, is_smooth: bool) -> dict[str, Array]:
    """The metrics of one vector of readings, or of a stack of them."""
    values = functools.partial(meter.values, is_smooth=is_smooth)
    return values(vectors) if vectors.ndim == 1 else jax.vmap(values)(vectors)


def _unsampled(what: str) -> HalbaxError:
    return HalbaxError(f'Readings do not give {what}. A metric that needs it reads "blocks".')


def _size(parts: Array) -> Array:
    return root(jnp.sum(parts**2))
