"""Count and bound a ring in all of its shields at once, without evaluating each.

While the image of rigid, endless, symmetric blocks stays clear of their main order, each of its
terms falls as R grows: R^-(2m+2) does, and so does a real wall's reflection, with t/R. Every fault,
and every metric with a `slope_in_R`, is then monotonic in R. So the feasible shields of a ring are
one run of the axis, whose ends bisection finds, and each term of a goal is least at one of them.
An error is a sum of squares, so its leading term alone bounds it from below.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.kernels import (
    KernelSpec,
    Screened,
    Shared,
    TileDesigns,
    all_of,
    count_by_fault,
    total,
)
from halbax._engines.scan.selection import ROUNDING
from halbax._engines.scan.tiling import Tiles, Tiling
from halbax._magnet.design import Design
from halbax._magnet.validity import passes
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate
from halbax._metrics.table import find_metric
from halbax._physics.models import model_class
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax._study.goal import Goal, Requirement

_FEWEST_SHIELDS = 8  # for fewer, bisection saves nothing


def can_bound(tiling: Tiling, goal: Goal) -> bool:
    """Whether the bounds hold for this variant and goal, and are worth their while."""
    variant = tiling.variant
    return (
        tiling.sizes.get("R", 1) >= _FEWEST_SHIELDS
        and not goal.is_pareto  # a ring's two ends say little about a front
        and model_class(variant.base) is SymmetricRing
        and not variant.discretisation.families_meet
        and all(t.sign * (t.scale or 1) > 0 for t in goal.terms if find_metric(t.name).is_norm)
        and all(find_metric(name).slope_in_R is not None for name in goal.names)
    )


class _Run(NamedTuple):
    """The shields start … stop − 1 of each ring, if the ring `is_in` at all."""

    is_in: Any = True
    start: Any = None
    stop: Any = None


class _Lines(TileDesigns):
    """The rings of one tile, each with its line of shields."""

    def __init__(self, spec: KernelSpec, shared: Shared, tile: Tiles) -> None:
        super().__init__(spec, shared, tile)
        self._truncation, self._axis = spec.discretisation, spec.axes.index("R")
        self._shields = tile.live.get("R", self.shape[self._axis])
        self.rings = tuple(1 if axis == self._axis else n for axis, n in enumerate(self.shape))
        self.faults = {
            name: self._where(lambda design, name=name: passes(design)[name], mask)  # type: ignore[misc]
            for name, mask in passes(self.design).items()
        }
        self.requirements = [
            self._where(test := functools.partial(self._meets, requirement), test(self.design))
            for requirement in shared.goal.requirements
        ]

    def count(self, runs: list[_Run]) -> Array:
        """The designs within all runs."""
        start, stop = self._common(runs)
        masks = [run.is_in for run in runs] + [x for n, x in self.is_live.items() if n != "R"]
        return total([*masks, jnp.maximum(stop - start, 0)], self.rings)

    def has_any(self, runs: list[_Run]) -> Array:
        """Whether each ring has a design within all runs."""
        start, stop = self._common(runs)
        return all_of([start < stop, *(run.is_in for run in runs)])

    def extreme(self, name: str, sign: Any, runs: list[_Run]) -> Design:
        """Each ring in the shield, within all runs, that makes sign × this metric least."""
        if not (slope := find_metric(name).slope_in_R):
            return self._in_shield(0)
        start, stop = self._common(runs)
        is_first = sign * slope > 0
        return self._in_shield(jnp.where(is_first, start, stop - 1))

    def _common(self, runs: list[_Run]) -> tuple[Array, Array]:
        starts, stops = ([x for run in runs if (x := run[i]) is not None] for i in (1, 2))
        return (
            functools.reduce(jnp.maximum, starts, jnp.int32(0)),
            functools.reduce(jnp.minimum, stops, jnp.int32(self._shields)),
        )

    def _where(self, test: Callable[[Design], Array], whole: Array) -> _Run:
        """Where a test holds that changes at most once along R. `whole` gives only its shape."""
        if whole.ndim == 0 or whole.shape[self._axis] == 1:
            return _Run(whole)
        size = self.shape[self._axis]
        first = test(self._in_shield(jnp.zeros((1,) * whole.ndim, jnp.int32)))

        def halve(step: Array, alike: Array) -> Array:
            trial = jnp.minimum(alike + (2 ** size.bit_length() >> step), size).astype(jnp.int32)
            return jnp.where(test(self._in_shield(trial - 1)) == first, trial, alike)

        alike = jax.lax.fori_loop(1, size.bit_length() + 1, halve, jnp.ones(first.shape, jnp.int32))
        return _Run(True, jnp.where(first, 0, alike), jnp.where(first, alike, size))

    def _in_shield(self, index: Any) -> Design:
        return with_values(self.design, R=jnp.take(self.points["R"], index, mode="clip"))

    def _meets(self, requirement: Requirement, design: Design) -> Array:
        return requirement.is_met(evaluate(design, [requirement.name], self._truncation))


@dataclass(frozen=True)
class Bound:
    """The kernel: a group's exact counts, and a lower bound on the cost in each of its tiles."""

    member_shape: tuple[int, ...]

    def __call__(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Screened:
        lines, goal = _Lines(spec, shared, tiles), shared.goal
        runs = [*lines.faults.values(), *lines.requirements]
        values: dict[str, Array] = {}
        leading = replace(spec.discretisation, direct_terms=1, image_terms=1)
        for term in goal.terms:
            sign = term.sign * (1 if term.scale is None else jnp.sign(term.scale))
            values |= evaluate(lines.extreme(term.name, sign, runs), [term.name], leading)
            if find_metric(
                term.name
            ).is_norm:  # one that has levelled off still jitters by rounding
                values[term.name] *= 1 - ROUNDING
        costs = jnp.where(lines.has_any(runs), goal.costs(values)[0], jnp.inf)
        counts = count_by_fault(lines.count, lines.faults, lines.requirements)
        return Screened(counts, self._by_member(jnp.broadcast_to(costs, lines.rings)))

    def _by_member(self, costs: Array) -> Array:
        """The least in each tile."""
        sides = tuple(map(min, self.member_shape, costs.shape))
        return jax.lax.reduce_window(costs, jnp.inf, jax.lax.min, sides, sides, "VALID").ravel()


def bound_shortfalls(spec: KernelSpec, shared: Shared, tiles: Tiles) -> Array:
    """As `Tile.shortfalls`, from the ends of each ring's runs."""
    lines = _Lines(spec, shared, tiles)
    valid, others = list(lines.faults.values()), lines.requirements

    def least(requirement: Requirement, runs: list[_Run]) -> Array:
        design = lines.extreme(requirement.name, requirement.sign, runs)
        closest = evaluate(design, [requirement.name], spec.discretisation)
        return jnp.min(jnp.where(lines.has_any(runs), requirement.excess(closest), jnp.inf))

    return jnp.array(
        [
            [least(requirement, valid), least(requirement, valid + others[:i] + others[i + 1 :])]
            for i, requirement in enumerate(shared.goal.requirements)
        ]
    )
