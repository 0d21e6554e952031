"""What a device computes for one tile."""

import collections
import functools
import itertools
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.chart import Chart
from halbax._engines.scan.selection import Staircase, score
from halbax._engines.scan.tiling import Tiles, Tiling
from halbax._magnet.design import Design
from halbax._magnet.validity import passes
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate
from halbax._metrics.table import find_metric
from halbax._physics.discretisation import Discretisation
from halbax._study.goal import Goal, Values

_Test = TypeVar("_Test")

NO_GOAL = Goal((), False, ())  # for a kernel that reads none, and so serves every goal
MOST_COUNTED = 2**24  # the designs of one tile, for float32 to count them

# How far a float32 metric is trusted. The floor covers underflow.
_FLOAT32_RELATIVE = 1e-2
_FLOAT32_FLOOR = 1e-30


@dataclass(frozen=True)
class KernelSpec:
    """All that is static about a kernel. Equal programs share one compilation."""

    axes: tuple[str, ...]  # in the order of a tile's array axes
    metrics: tuple[str, ...]
    discretisation: Discretisation
    precision: str = "float64"
    chart: Chart | None = None


class Shared(NamedTuple):
    """The numbers that every tile of a launch sees."""

    base: Design
    goal: Goal
    whole_axes: dict[str, Any]
    staircase: Staircase | None = None
    table: Any = None  # of `interpolated`

    @classmethod
    def of(cls, tiling: Tiling, goal: Goal) -> Self:
        return cls(tiling.variant.numeric_base, goal, tiling.whole_axes)


class Counts(NamedTuple):
    designs: Array
    faults: dict[str, Array]  # designs by the first fault that they have
    feasible: Array
    unsolved: Array | None = None  # valid designs with a metric that is NaN


class Screened(NamedTuple):
    counts: Counts
    least: Array  # no feasible design of the tile has a lower score; infinite if there is none
    patch: Array | None = None  # of the job's chart


class Listed(NamedTuple):
    counts: Counts
    scores: Array  # in the shape of the tile; infinite where a design is not feasible
    values: dict[str, Array]  # metrics and `objective`, each along its own axes
    shortfalls: Array
    patch: Array | None


class TileDesigns:
    """The designs of one tile, as arrays that broadcast. With no axes, they come as a list."""

    def __init__(self, spec: KernelSpec, shared: Shared, tile: Tiles) -> None:
        self.points = {name: (shared.whole_axes | tile.values)[name] for name in spec.axes}
        grid = dict(zip(spec.axes, jnp.ix_(*self.points.values()), strict=True)) or tile.values
        self.shape = jnp.broadcast_shapes(*(x.shape for x in grid.values()))
        self.design = with_values(shared.base, **grid)
        self.is_live = {  # for each axis that is cut, where it is not padding
            name: jnp.arange(x.size).reshape(x.shape) < tile.live[name]
            for name, x in grid.items()
            if name in tile.live
        }


class Tile(TileDesigns):
    """One tile's designs with their metrics, and what follows from those and from their margins."""

    def __init__(
        self,
        spec: KernelSpec,
        shared: Shared,
        tile: Tiles,
        known: tuple[Values, Values] | None = None,
    ) -> None:
        """`known` stands in for the model: the values, and how far each may be from the truth."""
        super().__init__(spec, shared, tile)
        self._goal, self._spec = shared.goal, spec
        if known is None:
            values = evaluate(self.design, spec.metrics, spec.discretisation, spec.precision)
            known = values, {name: _margin(value) for name, value in values.items()}
        self.values: Values = known[0]
        self.margins: Values = known[1]
        self._passes = passes(self.design)
        self.is_valid = all_of(self._passes.values())
        self._meets = [requirement.is_met(self.values) for requirement in self._goal.requirements]
        self._solved: list[Array] = []
        self.is_feasible = all_of([self.is_valid, *self._meets])

    @property
    def may_be_feasible(self) -> Array:
        """Where no requirement is missed by more than its metric's margin. NaN decides nothing."""
        misses = (
            r.excess(self.values) - self.margins[r.name] > r.allowance
            for r in self._goal.requirements
        )
        return all_of([self.is_valid, *(~miss for miss in misses)])

    @property
    def least_costs(self) -> list[Array]:
        """The costs, at the favourable end of their margins."""
        pairs = zip(self._goal.costs(self.values), self._goal.spreads(self.margins), strict=True)
        return [cost - spread for cost, spread in pairs]

    def counts(self) -> Counts:
        def count(masks: list[Array]) -> Array:
            return total([*masks, *self.is_live.values()], self.shape)

        counts = count_by_fault(count, self._passes, self._meets + self._solved)
        if not self._solved:
            return counts
        return counts._replace(unsolved=count([*self._passes.values(), ~self._solved[0]]))

    def drop_unsolved(self) -> None:
        """Rule out designs with a NaN, unless it is one that cancels and that the goal ignores."""
        names = [n for n in self.values if n in self._goal.names or not find_metric(n).can_cancel]
        self._solved = [all_of(~jnp.isnan(self.values[name]) for name in names)]
        self.is_valid &= self._solved[0]
        self.is_feasible &= self._solved[0]

    def patch(self) -> Array | None:
        """The tile's part of the job's chart."""
        if (chart := self._spec.chart) is None:
            return None
        value = self.values[chart.metric] if chart.metric else self._goal.objective(self.values)
        return chart.patch(value, (self.is_valid, self.is_feasible), self._spec.axes, self.shape)

    def shortfalls(self) -> Array:
        """(requirements, 2): the least excess among valid designs, and those meeting the rest."""
        least = [
            jnp.min(jnp.where(among, requirement.excess(self.values), jnp.inf))
            for i, requirement in enumerate(self._goal.requirements)
            for among in (
                self.is_valid,
                all_of([self.is_valid, *self._meets[:i], *self._meets[i + 1 :]]),
            )
        ]
        return jnp.array(least).reshape(-1, 2)


def count_by_fault(
    count: Callable[[list[_Test]], Array], faults: Mapping[str, _Test], requirements: list[_Test]
) -> Counts:
    """The counts of a tile, from a function that counts the designs that pass a list of tests."""
    tests = list(faults.values())
    left = [count(tests[:n]) for n in range(len(tests) + 1)]
    by_fault = {name: left[n] - left[n + 1] for n, name in enumerate(faults)}
    return Counts(left[0], by_fault, count(tests + requirements))


def total(factors: list[Array], shape: tuple[int, ...]) -> Array:
    """The sum over `shape` of a product of masks or counts, as a contraction that never builds it.

    XLA vectorises sums of floats only. They are exact up to `MOST_COUNTED`.
    """
    by_axes = collections.defaultdict(list)
    for factor in (jnp.asarray(True), *factors):
        axes = tuple(axis for axis, size in enumerate(jnp.shape(factor)) if size > 1)
        by_axes[axes].append(jnp.squeeze(factor).astype(jnp.float32))
    operands = [(functools.reduce(operator.mul, group), axes) for axes, group in by_axes.items()]
    repeats = math.prod(n for axis, n in enumerate(shape) if not any(axis in a for a in by_axes))
    summed = jnp.einsum(*itertools.chain(*operands), (), precision="highest")
    return repeats * summed.astype(jnp.int32)


def screen(spec: KernelSpec, shared: Shared, tiles: Tiles) -> Screened:
    """Reduce a tile to its counts, and a bound that tells if its rows are worth listing."""
    tile = Tile(spec, shared, tiles)
    scores = score(shared.goal, tile.least_costs, shared.staircase)
    least = jnp.min(jnp.where(tile.may_be_feasible, scores, jnp.inf))
    return Screened(tile.counts(), least, tile.patch())


def list_rows(spec: KernelSpec, shared: Shared, tiles: Tiles) -> Listed:
    """Every metric of every design of a tile."""
    tile, goal = Tile(spec, shared, tiles), shared.goal
    tile.drop_unsolved()
    scores = score(goal, goal.costs(tile.values), shared.staircase)
    is_row = all_of([tile.is_feasible, *tile.is_live.values()])
    scores = jnp.broadcast_to(jnp.where(is_row, scores, jnp.inf), tile.shape)
    values = {**tile.values, "objective": goal.objective(tile.values)}
    return Listed(tile.counts(), scores, values, tile.shortfalls(), tile.patch())


def measure_shortfalls(spec: KernelSpec, shared: Shared, tiles: Tiles) -> Array:
    """How near a tile comes to each requirement."""
    return Tile(spec, shared, tiles).shortfalls()


def _margin(value: Array) -> Array | float:
    is_rounded = value.dtype == jnp.float32
    return _FLOAT32_RELATIVE * jnp.abs(value) + _FLOAT32_FLOOR if is_rounded else 0.0


def all_of(masks: Iterable[Any]) -> Array:
    return jnp.asarray(functools.reduce(operator.and_, masks, True))
