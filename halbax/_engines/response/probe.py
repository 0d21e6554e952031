"""What is read of a magnet for some metrics, and each rigid block's share of it."""

import functools
import math
from collections.abc import Iterable, Mapping

import jax
import numpy as np
from jax import Array

from halbax._engines.response import programs, samplings
from halbax._engines.response.gauges import HARMONIC, Meter, gauge_of
from halbax._engines.response.layout import Layout, Motion
from halbax._engines.response.programs import Circles, Observed
from halbax._engines.response.samplings import Sampling
from halbax._magnet.pairs import as_pairs
from halbax._numerics.compiled import compiled
from halbax._physics.solved import UNITS

_NEGLIGIBLE = 1e-7  # a block's first order that is left out, against its main one
_MOST_ORDERS = 400
_TRUSTED = 0.7, 1.4  # the range of a meter's factors


class Probe:
    """The harmonics and the samples of the field that the gauges `names` need.

    Args:
        orders: How many harmonics to read, even if no gauge needs any.
        points: (P, 3), at which to read abs(B) too. These readings come last.
    """

    def __init__(
        self,
        layout: Layout,
        names: Iterable[str],
        *,
        orders: int = 0,
        points: np.ndarray | None = None,
    ) -> None:
        self.names, self.main_order = tuple(names), layout.main_order
        self._r_ref = float(layout.drawn.r_ref)
        groups = {group for name in self.names for group in gauge_of(name).groups}
        groups |= {"total"} if orders else set()
        self._families = tuple(family for family in ("total", "direct") if family in groups)
        self.orders = orders or (orders_for(layout, self.names) if self._families else 0)
        self._samplings = samplings.of(layout, groups)
        if points is not None:
            self._samplings["map"] = Sampling(points[:, None], None)
        places = [sampling.places for sampling in self._samplings.values()]
        self.points = np.concatenate(places) if places else None
        outside = sum(len(s.places) for s in self._samplings.values() if not s.is_in_bore)
        self.circles = Circles(outside, samplings.turns(layout))
        self._shapes = dict.fromkeys(self._families, (self.orders, 2)) | {
            name: sampling.shape for name, sampling in self._samplings.items()
        }

    def read(self, layout: Layout) -> "Reading":
        """By the full model, with its own values of the gauges' metrics and of the main field."""
        names = tuple(dict.fromkeys([*self.names, "main_field"]))
        observed, metrics = programs.whole(
            layout.blocks, self._families, self.orders, self.points, self.circles, names
        )
        return Reading(self, observed, metrics)

    def meter(self, factors: Mapping[str, float]) -> Meter:
        factors = dict.fromkeys(self.names, 1.0) | dict(factors)
        return Meter(tuple(self._shapes.items()), self.main_order, self._r_ref, factors)

    def each_block(self, layout: Layout, motion: Motion) -> tuple[Observed, Observed]:
        """What each block gives alone and rigid, and the rate at which `motion` changes that."""
        drift = None
        if self.points is not None:
            drift = np.zeros_like(self.points)
            for sampling, rows in zip(self._samplings.values(), self._rows(), strict=True):
                drift[rows, :2] = as_pairs(np.asarray(motion.points * sampling.is_in_bore))
        return programs.each_block(
            layout, motion, self._families, self.orders, self.points, self.circles, drift
        )

    def vector(self, observed: Observed, whole: Observed) -> np.ndarray:
        """The readings (..., K). For abs(B), the part of B along that of the `whole` stands in."""
        groups = [as_pairs(observed.harmonics[family]) for family in self._families]
        for sampling, rows in zip(self._samplings.values(), self._rows(), strict=True):
            groups.append(sampling.combine(observed.B[..., rows, :], whole.B[rows]))
        return np.concatenate([group.reshape(*group.shape[:-2], -1) for group in groups], axis=-1)

    def _rows(self) -> list[slice]:
        ends = np.cumsum([0] + [len(s.places) for s in self._samplings.values()])
        return list(map(slice, ends[:-1], ends[1:]))


class Reading:
    """A magnet's `vector` of readings and its exact `metrics`, and how blocks change the first."""

    def __init__(self, probe: Probe, observed: Observed, metrics: dict[str, float]) -> None:
        self._probe, self._observed = probe, observed
        self.vector, self.metrics = probe.vector(observed, observed), metrics

    def harmonics(self, table: np.ndarray | None = None) -> np.ndarray:
        """b_n + i·a_n in units: of this reading, or that a `table` (..., K) of changes adds."""
        if (total := self._observed.harmonics.get("total")) is None:
            return np.zeros(0, complex)
        parts = (self.vector if table is None else table)[..., : 2 * total.size]
        main = abs(total[self._probe.main_order])
        return (1j * parts[..., ::2] - parts[..., 1::2]) * (UNITS / main)

    def shares(self, layout: Layout, motion: Motion) -> tuple[np.ndarray, np.ndarray]:
        """Each rigid block's own readings, and their rate of change: both (N, K)."""
        own, rates = self._probe.each_block(layout, motion)
        return self._probe.vector(own, self._observed), self._probe.vector(rates, self._observed)

    def by_remanence(self, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
        """The response to each block's remanence, relative: along its easy axis, and across it."""
        return self.shares(layout, Motion(remanence=1j * layout.remanence))

    def meter(self, *, is_smooth: bool = False) -> Meter:
        """A meter that gives the exact metrics here, where samples alone would miss a little."""
        sampled = jax.device_get(metrics_of(self._probe.meter({}), self.vector, is_smooth))
        return self._probe.meter(
            {
                name: float(np.clip(self.metrics[name] / value, *_TRUSTED))
                for name, value in sampled.items()
                if value and (gauge_of(name).is_peak or not gauge_of(name).is_error)
            }
        )


@compiled(static_argnums=2)
def metrics_of(meter: Meter, vectors: Array, is_smooth: bool) -> dict[str, Array]:
    """The metrics of one vector of readings, or of a stack of them."""
    values = functools.partial(meter.values, is_smooth=is_smooth)
    return values(vectors) if vectors.ndim == 1 else jax.vmap(values)(vectors)


def orders_for(layout: Layout, names: Iterable[str]) -> int:
    """Enough orders for the errors to converge, and for every harmonic among `names`."""
    ratio, m = float(layout.drawn.r_ref / layout.drawn.bore_radius), np.arange(_MOST_ORDERS)
    beyond_main = int(np.sum((m + 1) * ratio**m > _NEGLIGIBLE))
    named = (int(match[2]) for match in map(HARMONIC.fullmatch, names) if match)
    return 8 * math.ceil(max([layout.main_order + beyond_main, *named]) / 8)
