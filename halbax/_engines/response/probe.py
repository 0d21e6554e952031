"""What is read of a magnet for some metrics, and each rigid block's share of it."""

import copy
import math
from collections.abc import Iterable, Mapping
from dataclasses import replace

import jax
import numpy as np

from halbax._engines.response import programs
from halbax._engines.response.assembly import Assembly
from halbax._engines.response.programs import Observed, Request
from halbax._engines.response.sampled import Meter, metrics_of, ring_source
from halbax._engines.response.samplings import Samples, samplings_of
from halbax._errors import HalbaxError, InputError
from halbax._magnet.base import Magnet
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._magnet.parameters import plain, split_name
from halbax._magnet.prisms import block_counts
from halbax._metrics.conditions import lacks_order
from halbax._metrics.table import find_metric, sources_of
from halbax._physics.convention import Convention
from halbax._physics.parts import RingPart, part_of
from halbax._physics.solved import UNITS

# Of a finite difference, in rad or over r_ref. An exact derivative would take twice as long to
# compile, and the slopes only scale small errors or aim a step.
STEP = 1e-4

_FAMILIES = ("harmonics", "direct")
_NEGLIGIBLE = 1e-7  # a block's first order that is left out, against its main one
_MOST_ORDERS = 400
FEEDING = 4  # the orders above one that alignment feeds into it
_CANCELLED = 0.01  # of a ring's field; a main order below it is only what errors leave
_TRUSTED = 0.7, 1.4  # the range of a meter's factors


class Probe:
    """The harmonics and the samples of the field that the metrics `names` read, in that order.

    Args:
        sources: What to read besides.
        orders: How many harmonics to read, if not as many as the metrics need.
        points: (P, 3), at which to read abs(B) too.
        fineness: Divides the steps between the samples of the leakage.
        drawn: The stack that these blocks were made from, if a name is that of a ring's metric.
        reads_vectors: Whether to read B on the sphere, as abs(B) is linear only in small changes.
    """

    def __init__(
        self,
        magnet: Magnet,
        names: Iterable[str],
        *,
        sources: Iterable[str] = (),
        orders: int = 0,
        points: np.ndarray | None = None,
        fineness: int = 1,
        drawn: Magnet | None = None,
        reads_vectors: bool = False,
    ) -> None:
        self.names, self.main_order = tuple(names), int(magnet.k) - 2
        self.r_ref, read = float(magnet.r_ref), {*sources_of(self.names), *sources}
        self.convention, self._rings = Convention.of(magnet), _parts(drawn or magnet, self.names)
        has_harmonics = bool(read & {"harmonics", "centre", "ring"})
        self._families = families = _FAMILIES[: 2 if "direct" in read else has_harmonics]
        self._samplings, cylinders = samplings_of(magnet, read, fineness, reads_vectors)
        if points is not None:
            self._samplings["map"] = Samples(points[:, None], None)
        places = [sampling.places for sampling in self._samplings.values()]
        orders = orders or (orders_for(drawn or magnet, self.names) if families else 0)
        listed = np.concatenate(places) if places else None
        shares_modes = bool(cylinders) and self._samplings.keys() == {"centre"}
        self.request = Request(families, orders, listed, cylinders, shares_modes)

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of the readings of each source."""
        orders, cylinders = self.request.orders, self.request.cylinders
        return (
            dict.fromkeys([*self._families, *map(ring_source, self._rings)], (orders, 2))
            | {source: sampling.shape for source, sampling in self._samplings.items()}
            | {
                source: (z.size * angles.size, 2 if source == "wall" else 3)
                for source, (z, angles) in cylinders.items()
            }
        )

    def without_harmonics(self) -> "Probe":
        """Without those of the whole magnet."""
        probe, unread = copy.copy(self), self.request._replace(families=(), orders=0)
        vars(probe).update(_families=(), request=self.request if self._rings else unread)
        return probe

    def read(self, magnet: Magnet) -> "Reading":
        """By the full model, with its own values of the metrics and of the main field."""
        names = tuple(dict.fromkeys([*self.names, "main_field"]))
        return Reading(self, *programs.whole(magnet, self.request, names, self._rings))

    def meter(self) -> Meter:
        shapes, factors = tuple(self.shapes.items()), dict.fromkeys(self.names, 1.0)
        rings = tuple((index, int(part.main_order)) for index, part in self._rings.items())
        return Meter(shapes, self.main_order, self.r_ref, factors, {}, self.convention, rings)

    def each_block(
        self, variants: Iterable[tuple[Assembly, complex]], whole: Observed
    ) -> Iterable[Observed]:
        """What each block gives alone and rigid, with the points in the bore moved by x + iy."""
        return programs.each_block(
            [(assembly.blocks, self._with_bore_at(shift)) for assembly, shift in variants], whole
        )

    def vector(self, observed: Observed, whole: Observed) -> np.ndarray:
        """The readings (..., K). For abs(B), the part of B along that of the `whole` stands in."""
        groups, start = dict(observed), 0
        for source, sampling in self._samplings.items():
            rows = slice(start, start := start + len(sampling.places))
            groups[source] = sampling.combine(observed["B"][..., rows, :], whole["B"][rows])
        for index, part in self._rings.items():
            if ring_source(index) not in groups:  # these are single blocks
                groups[ring_source(index)] = observed["harmonics"] * part.is_kept[:, None, None]
        flat = (groups[x].reshape(*groups[x].shape[:-2], -1) for x in self.shapes)
        return np.concatenate([*flat], axis=-1)

    def _with_bore_at(self, shift: complex) -> Request:
        if self.request.points is None:
            return self.request
        moves = np.concatenate(
            [
                np.full(len(x.places), complex(shift * x.is_in_bore))
                for x in self._samplings.values()
            ]
        )
        points = self.request.points.copy()
        points[:, :2] += as_pairs(moves)
        return self.request._replace(points=points)


class Reading:
    """A magnet's `vector` of readings and its exact `metrics`, and how blocks change the first."""

    def __init__(self, probe: Probe, observed: Observed, metrics: dict[str, float]) -> None:
        self.probe, self.observed, self.metrics = probe, observed, metrics
        self.vector = probe.vector(observed, observed)

    def checked(self) -> "Reading":
        """Itself, unless the model gave no number."""
        check_finite({"the field": self.vector.sum()} | self.metrics)
        return self

    def harmonics(self, table: np.ndarray | None = None) -> np.ndarray:
        """b_n + i·a_n in units: of this reading, or that a `table` (..., K) of changes adds."""
        if (total := self.observed.get("harmonics")) is None:
            return np.zeros(0, complex)
        parts = (self.vector if table is None else table)[..., : total.size]
        main = abs(as_complex(total[self.probe.main_order]))
        rings = [self.observed[ring_source(index)] for index, _ in self.probe.meter().ring_orders]
        if main < _CANCELLED * np.abs(rings).max(initial=0.0):
            return np.zeros((*parts.shape[:-1], 0), complex)
        return np.asarray((1j * parts[..., ::2] - parts[..., 1::2]) * (UNITS / main))

    def shares(self, *variants: Assembly | tuple[Assembly, complex]) -> list[np.ndarray]:
        """Each rigid block's own readings (N, K), for variants as `Probe.each_block` takes them."""
        shifted = (x if isinstance(x, tuple) else (x, 0j) for x in variants)
        found = self.probe.each_block(shifted, self.observed)
        return [self.probe.vector(observed, self.observed) for observed in found]

    def by_remanence(self, assembly: Assembly) -> list[np.ndarray]:
        """The response to each block's remanence, relative: along its easy axis, and across it."""
        return self.shares(assembly, assembly.scaled(1j))

    def by_tilt(self, assembly: Assembly) -> np.ndarray:
        """The response (N, K) of the sampled points to each easy axis's tilt toward z, in rad.

        A block's field is a symmetric tensor with no trace, times its remanence. So that of Jz
        follows from those of Jx and Jy. In a shield that holds only roughly.
        """
        variants = (assembly, 0j), (assembly.scaled(1j), 0j)
        along, across = self.probe.each_block(variants, self.observed)
        axes = np.sign(assembly.prisms.remanence)[:, None]
        tilted = jax.tree.map(np.zeros_like, along)
        tilted["B"][..., :2] = as_pairs(axes * (along["B"][..., 2] + 1j * across["B"][..., 2]))
        across_bore = as_complex(along["B"][..., :2]) - 1j * as_complex(across["B"][..., :2])
        tilted["B"][..., 2] = -(across_bore * axes.conj()).real
        return self.probe.vector(tilted, self.observed)

    def meter(self, *, is_smooth: bool = False) -> Meter:
        """A meter that gives the exact metrics here, where samples alone would miss a little."""
        return calibrated(self.probe.meter(), self.vector, self.metrics, is_smooth=is_smooth)


def check_main_order(drawn: Magnet, names: Iterable[str]) -> None:
    """Raise if these metrics are taken against a main order that only errors would make."""
    names = [name for name in names if find_metric(name).can_cancel]
    if names and not drawn.single_ring and drawn.k and lacks_order(drawn, int(drawn.k) - 1):
        raise InputError(
            f"The main order of this magnet cancels, so it has no {' or '.join(names)}. Give each "
            "ring a study of its own; or for sort and trim, a goal on the rings' figures, as in "
            "minimize = {ring1.total_error = 1, ring2.total_error = 1}."
        )


def check_finite(values: Mapping[str, float]) -> None:
    """Raise unless the model gave a number for each of these."""
    if failed := [name for name, value in values.items() if not math.isfinite(value)]:
        raise HalbaxError(
            f"The model gives no number for {', '.join(failed)} of this magnet, so there is no "
            "result. `halbax show` names the cause."
        )


def calibrated(
    meter: Meter, vector: np.ndarray, exact: dict[str, float], *, is_smooth: bool = False
) -> Meter:
    """With the factors by which peaks and the centre are sampled amiss at `vector`."""
    factors = dict(meter.factors)
    for name, value in jax.device_get(metrics_of(meter, vector, is_smooth)).items():
        if value and not set(_FAMILIES).issuperset(find_metric(plain(name)).reads):
            # A ring's field at its middle is not sampled, but follows that of its integral.
            trusted = _TRUSTED if plain(name) == name else (0, np.inf)
            factors[name] = float(np.clip(exact[name] / value, *trusted))
    return replace(meter, factors=factors)


def orders_for(magnet: Magnet, names: Iterable[str]) -> int:
    """Enough orders for the errors to converge, and for every harmonic among `names`."""
    ratio, m = float(magnet.r_ref / magnet.bore_radius), np.arange(_MOST_ORDERS)
    beyond_main = int(np.sum((m + 1) * ratio**m > _NEGLIGIBLE))
    named = (find_metric(name).order + FEEDING * magnet.aligned for name in names)
    highest = max(int(part.k) for part in (magnet, *magnet.rings))
    return 8 * math.ceil(max([highest - 2 + beyond_main, *named]) / 8)


def _parts(drawn: Magnet, names: Iterable[str]) -> dict[int, RingPart]:
    """Those of the rings that are named, by their index."""
    indices = sorted({number - 1 for number, _ in map(split_name, names) if number})
    return {index: part_of(drawn, block_counts(drawn), index) for index in indices}
