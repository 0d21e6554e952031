"""What a device computes for one tile."""

import collections
import functools
import itertools
import operator
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.selection import Sieve, score
from halbax._engines.scan.tiling import Tiles
from halbax._magnet.design import Design
from halbax._magnet.validity import passes
from halbax._magnet.values import batch_shape, with_values
from halbax._metrics.evaluate import evaluate
from halbax._physics.truncation import Truncation
from halbax._study.goal import Goal

# How far a float32 metric is trusted. The floor covers underflow.
_FLOAT32_RELATIVE = 1e-2
_FLOAT32_FLOOR = 1e-30


@dataclass(frozen=True)
class Program:
    """All that is static about a kernel. Equal programs share one compilation."""

    axes: tuple[str, ...]  # in the order of a tile's array axes
    metrics: tuple[str, ...]
    truncation: Truncation
    precision: str = "float64"


class Shared(NamedTuple):
    """The numbers that every tile of a launch sees."""

    base: Design
    goal: Goal
    sieve: Sieve | None


class Counts(NamedTuple):
    designs: Array
    faults: dict[str, Array]  # designs by the first fault that they have
    feasible: Array


class Screened(NamedTuple):
    counts: Counts
    least: Array  # no feasible design of the tile has a lower score; infinite if there is none


class Listed(NamedTuple):
    counts: Counts
    scores: Array  # in the shape of the tile; infinite where a design is not feasible
    values: dict[str, Array]  # metrics and `objective`, each along its own axes
    shortfalls: Array


class Tile:
    """One tile's designs as arrays that broadcast, with their metrics and validity."""

    def __init__(self, program: Program, shared: Shared, tile: Tiles) -> None:
        self._goal = shared.goal
        grid = jnp.ix_(*(tile.values[name] for name in program.axes))
        design = with_values(shared.base, **dict(zip(program.axes, grid, strict=True)))
        self.shape = batch_shape(design)
        self.is_live = [  # for each axis, where it is not padding
            index < tile.live[name]
            for name, index in zip(program.axes, jnp.ix_(*map(jnp.arange, self.shape)), strict=True)
        ]
        self.values = evaluate(design, program.metrics, program.truncation, program.precision)
        self._passes = passes(design)
        self.is_valid = _all(list(self._passes.values()))
        self._meets = [requirement.is_met(self.values) for requirement in self._goal.requirements]
        self.is_feasible = _all([self.is_valid, *self._meets])

    def counts(self) -> Counts:
        masks = list(self._passes.values())
        left = [self._count(masks[:n]) for n in range(len(masks) + 1)]
        faults = {name: left[n] - left[n + 1] for n, name in enumerate(self._passes)}
        return Counts(left[0], faults, self._count(masks + self._meets))

    def shortfalls(self) -> Array:
        """(requirements, 2): the least excess among valid designs, and those meeting the rest."""
        least = [
            jnp.min(jnp.where(among, requirement.excess(self.values), jnp.inf))
            for i, requirement in enumerate(self._goal.requirements)
            for among in (
                self.is_valid,
                _all([self.is_valid, *self._meets[:i], *self._meets[i + 1 :]]),
            )
        ]
        return jnp.array(least).reshape(-1, 2)

    def _count(self, masks: list[Array]) -> Array:
        """Count the designs within all masks, as a contraction that never builds the whole tile.

        XLA vectorises sums of floats only, and a tile is small enough for float32 to be exact.
        """
        by_axes = collections.defaultdict(list)
        for mask in (jnp.asarray(True), *masks, *self.is_live):
            axes = tuple(axis for axis, size in enumerate(jnp.shape(mask)) if size > 1)
            by_axes[axes].append(jnp.squeeze(mask))
        operands = [(_all(group).astype(jnp.float32), axes) for axes, group in by_axes.items()]
        return jnp.einsum(*itertools.chain(*operands), (), precision="highest").astype(jnp.int32)


def screen(program: Program, shared: Shared, tiles: Tiles) -> Screened:
    """Reduce a tile to its counts, and a bound that tells if its rows are worth listing."""
    tile = Tile(program, shared, tiles)
    goal, values = shared.goal, tile.values
    costs, is_candidate = goal.costs(values), tile.is_feasible
    if program.precision == "float32":  # give each design the benefit of the doubt
        doubts = {name: _doubt(value) for name, value in values.items()}
        costs = [cost - doubt for cost, doubt in zip(costs, goal.spreads(doubts), strict=True)]
        misses = [r.excess(values) - doubts[r.name] > r.allowance for r in goal.requirements]
        is_candidate = _all([tile.is_valid, *(~miss for miss in misses)])
    least = jnp.min(jnp.where(is_candidate, score(goal, costs, shared.sieve), jnp.inf))
    return Screened(tile.counts(), least)


def list_rows(program: Program, shared: Shared, tiles: Tiles) -> Listed:
    """Every metric of every design of a tile."""
    tile = Tile(program, shared, tiles)
    goal = shared.goal
    scores = score(goal, goal.costs(tile.values), shared.sieve)
    is_row = _all([tile.is_feasible, *tile.is_live])
    scores = jnp.broadcast_to(jnp.where(is_row, scores, jnp.inf), tile.shape)
    values = tile.values | {"objective": goal.objective(tile.values)}
    return Listed(tile.counts(), scores, values, tile.shortfalls())


def measure_shortfalls(program: Program, shared: Shared, tiles: Tiles) -> Array:
    """How near a tile comes to each requirement."""
    return Tile(program, shared, tiles).shortfalls()


def _doubt(value: Array) -> Array | float:
    is_rounded = value.dtype == jnp.float32
    return _FLOAT32_RELATIVE * jnp.abs(value) + _FLOAT32_FLOOR if is_rounded else 0.0


def _all(masks: list[Any]) -> Array:
    return jnp.asarray(functools.reduce(operator.and_, masks))
