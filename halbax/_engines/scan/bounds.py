"""Count and bound a rigid ring in all of its shields at once, without evaluating each.

Every fault, and every metric with a `slope_in_R`, is monotonic in R. So the shields that pass it
are one run of the axis, whose ends bisection finds, and the metric is least at one of them. The
field's slopes hold only while the image of symmetric blocks stays clear of their main order.

Other metrics declare `bounds` over any run of shields. Bisection then finds how far from each end
of the axis those decide a requirement. The few designs in between are left to the exact model.
"""

import functools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.scan.kernels import (
    Counts,
    KernelSpec,
    Shared,
    TileDesigns,
    all_of,
    count_by_fault,
    total,
)
from halbax._engines.scan.selection import ROUNDING, priority
from halbax._engines.scan.tiling import Tiles, Tiling
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import Design
from halbax._magnet.shield import IdealShield, RealShield
from halbax._magnet.validity import passes
from halbax._magnet.values import is_finite, with_values
from halbax._metrics.evaluate import evaluate, over_models
from halbax._metrics.table import find_metric
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless.bounds import Interval, RingBounds
from halbax._physics.models import model_class
from halbax._physics.rigid.rotated import RotatedRing
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax._study.goal import Goal, Requirement, Term

_FEWEST_SHIELDS = 8  # for fewer, bisection saves nothing
# Where several terms pull apart, a ring's run is bounded in so many pieces.
_PIECES_OF_SUM, _PIECES_OF_FRONT = 8, 32


def has_plain_wall(magnet: Magnet) -> bool:
    """Whether its shield, if any, is endless, linear and uniform, as a subclass may not be."""
    shield = shield_of(magnet)
    return shield is None or (type(shield) in (IdealShield, RealShield) and shield.is_separable)


def why_no_bounds(tiling: Tiling, goal: Goal) -> str | None:
    """What in this variant of rigid magnets, or in the goal, rules the bounds out."""
    base, discretisation = tiling.variant.base, tiling.variant.discretisation
    if not base.single_ring or is_finite(base):
        return f"bounds do not cover {'a length' if base.single_ring else 'stacks or tables'}"
    if not has_plain_wall(base):
        return "bounds cover only an ideal or a linear wall, such as mu_shield gives"
    if model_class(base) not in (SymmetricRing, RotatedRing):
        return f'bounds do not cover shape = "{base.shape}"'
    if given := [name for name in ("aligned", "main_orders") if base.given.get(name)]:
        return f"bounds do not cover {given[0]}"
    limited = {r.name for r in goal.requirements} | set(_maximised_norms(goal))
    for name in goal.names:
        metric = find_metric(name)
        if metric.bounds is None and not are_monotonic([name], base, discretisation):
            return f"{name} has no bounds"
        is_long_sum = metric.is_peak or (metric.is_norm and not metric.order and name in limited)
        if is_long_sum and model_class(base) is RotatedRing:
            return f"the bounds on {name} are too wide for blocks that turn bodily"
    if tiling.sizes.get("R", 1) < _FEWEST_SHIELDS:
        return f"bounds need at least {_FEWEST_SHIELDS} values of R"
    return None


def are_monotonic(names: Iterable[str], design: Magnet, discretisation: Discretisation) -> bool:
    """Whether the `slope_in_R` of all these metrics holds for such rings."""
    are_apart = model_class(design) is SymmetricRing and not discretisation.families_meet
    metrics = map(find_metric, names)
    return all(x.slope_in_R is not None and (x.read is None or are_apart) for x in metrics)


def _maximised_norms(goal: Goal) -> tuple[str, ...]:
    """Their leading terms do not bound them, as they do the others."""
    return tuple(
        t.name for t in goal.terms if find_metric(t.name).is_norm and t.sign * (t.scale or 1) < 0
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
        self._discretisation, self.axis = spec.discretisation, spec.axes.index("R")
        self._shields = tile.live.get("R", self.shape[self.axis])
        self.rings = tuple(1 if axis == self.axis else n for axis, n in enumerate(self.shape))
        self.faults = {
            name: self._where(lambda design, name=name: passes(design)[name], mask)  # type: ignore[misc]
            for name, mask in passes(self.design).items()
        }
        self.valid = list(self.faults.values())
        self._bounds = RingBounds(
            self._in_shield(0), functools.partial(over_models, discretisation=spec.discretisation)
        )

    def count(self, runs: list[_Run]) -> Array:
        """The designs within all runs."""
        is_in, start, stop = self._common(runs)
        return total([*is_in, jnp.maximum(stop - start, 0)], self.rings)

    def has_any(self, runs: list[_Run]) -> Array:
        """Whether each ring has a design within all runs."""
        is_in, start, stop = self._common(runs)
        return all_of([start < stop, *is_in])

    def meeting(self, requirement: Requirement) -> tuple[_Run, _Run]:
        """The shields that surely meet a requirement, and those that may. They may be one run."""
        name = requirement.name
        if not are_monotonic([name], self.design, self._discretisation):
            return self._decided(requirement)

        def test(design: Design) -> Array:
            return requirement.is_met(evaluate(design, [name], self._discretisation))

        return (self._where(test, test(self.design)),) * 2

    def between(self, sure: list[_Run], possible: list[_Run]) -> tuple[Array, Array]:
        """The starts and the lengths, (2, *rings), of what may be feasible but is not surely."""
        is_in, start, stop = self._common(possible)
        _, sure_start, sure_stop = self._common(sure)
        is_none = sure_start >= sure_stop
        sure_start, sure_stop = (jnp.where(is_none, stop, x) for x in (sure_start, sure_stop))
        sides = (start, sure_stop), (sure_start, stop)
        starts, stops = (jnp.stack([jnp.broadcast_to(x, self.rings) for x in s]) for s in sides)
        is_there = jnp.broadcast_to(all_of(is_in), self.rings)[None]
        return starts, jnp.where(is_there, jnp.maximum(stops - starts, 0), 0)

    def pieces(self, runs: list[_Run], count: int) -> tuple[Array, Array]:
        """The first and the last shield of so many equal pieces of what lies within all runs."""
        _, start, stop = self._common(runs)
        if count == 1:
            return start, stop - 1
        place = self._along_R(range(count))
        first, after = (start + (stop - start) * x // count for x in (place, place + 1))
        return first, jnp.maximum(after - 1, first)

    def best(self, term: Term, first: Array, last: Array, *, needs_all_terms: bool) -> Array:
        """A value of a term's metric that no shield from `first` to `last` betters."""
        name, discretisation = term.name, self._discretisation
        metric, sign = find_metric(name), term.sign * (1 if term.scale is None else term.scale)
        if not are_monotonic([name], self.design, discretisation):
            low, high = self._enclosure(name, first, last)
            is_low_enough = metric.is_norm and not needs_all_terms  # which spares the high end
            return low if is_low_enough else jnp.where(sign > 0, low, high)
        slope = metric.slope_in_R
        design = self._in_shield(jnp.where(sign * slope > 0, first, last) if slope else 0)
        if metric.is_norm and not needs_all_terms:
            discretisation = replace(discretisation, direct_terms=1, image_terms=1)
        value = evaluate(design, [name], discretisation)[name]
        # A norm that has levelled off still jitters by rounding.
        return value * (1 - ROUNDING * jnp.sign(sign)) if metric.is_norm else value

    def _common(self, runs: list[_Run]) -> tuple[list[Any], Array, Array]:
        starts, stops = ([x for run in runs if (x := run[i]) is not None] for i in (1, 2))
        return (
            [run.is_in for run in runs] + [x for name, x in self.is_live.items() if name != "R"],
            functools.reduce(jnp.maximum, starts, jnp.int32(0)),
            functools.reduce(jnp.minimum, stops, jnp.int32(self._shields)),
        )

    def _where(self, test: Callable[[Design], Array], whole: Array) -> _Run:
        """Where a test holds that changes at most once along R. `whole` gives only its shape."""
        if whole.ndim == 0 or whole.shape[self.axis] == 1:
            return _Run(whole)
        size = self.shape[self.axis]
        first = test(self._in_shield(self._along_R([0])))
        alike = self._longest(lambda n: test(self._in_shield(n - 1)) == first, size, first.shape)
        return _Run(True, jnp.where(first, 0, alike), jnp.where(first, alike, size))

    def _decided(self, requirement: Requirement) -> tuple[_Run, _Run]:
        """As `meeting`, from how far the bounds decide it from each end of the valid shields."""
        _, start, stop = self._common(self.valid)
        inwards = self._along_R([1, -1])
        ends = jnp.where(inwards > 0, start, stop - 1)

        def verdicts(count: Any) -> tuple[Array, Array]:
            """Whether so many shields from each end all meet it, or all miss it. NaN is neither."""
            interval = self._enclosure(requirement.name, ends, ends + inwards * (count - 1))
            best, worst = (
                requirement.excess({requirement.name: x}) for x in interval[:: requirement.sign]
            )
            return worst <= requirement.allowance, best > requirement.allowance

        def is_decided(count: Array) -> Array:
            return jnp.logical_or(*verdicts(count))

        is_met, _ = verdicts(1)
        is_met = jnp.broadcast_to(is_met, jnp.broadcast_shapes(is_met.shape, self.rings))
        whole = jnp.broadcast_to(stop - start, is_met.shape)
        decided = jax.lax.cond(
            jnp.all(is_decided(whole) | ~self.has_any(self.valid)),
            lambda: whole,
            lambda: self._longest(is_decided, whole, whole.shape),
        )
        (is_head_met, is_tail_met), (head, tail) = (
            jnp.split(x, 2, self.axis) for x in (is_met, decided)
        )
        head_stop, tail_start = start + head, stop - tail
        return (
            _Run(
                True,
                jnp.where(is_head_met, start, jnp.where(is_tail_met, tail_start, stop)),
                jnp.where(is_head_met, head_stop, stop),
            ),
            _Run(
                True,
                jnp.where(is_head_met, start, head_stop),
                jnp.where(is_tail_met, stop, tail_start),
            ),
        )

    def _longest(self, holds: Callable[[Array], Array], most: Any, shape: Any) -> Array:
        """By bisection, the largest count up to `most` that `holds`, as all below it then do."""
        bits = self.shape[self.axis].bit_length()

        def halve(step: Array, count: Array) -> Array:
            trial = jnp.minimum(count + (2**bits >> step).astype(jnp.int32), most)
            return jnp.where(holds(trial), trial, count)

        return jax.lax.fori_loop(1, bits + 1, halve, jnp.zeros(shape, jnp.int32))

    def _enclosure(self, name: str, one: Array, other: Array) -> Interval:
        bounds = find_metric(name).bounds
        assert bounds is not None
        return Interval(*bounds(self._bounds.between(self._R(one), self._R(other))))

    def _along_R(self, numbers: Any) -> Array:
        shape = [-1 if axis == self.axis else 1 for axis in range(len(self.shape))]
        return jnp.array(numbers, jnp.int32).reshape(shape)

    def _in_shield(self, index: Any) -> Design:
        return with_values(self.design, R=self._R(index))

    def _R(self, index: Any) -> Array:
        return jnp.take(self.points["R"], index, mode="clip")


class Bounded(NamedTuple):
    counts: Counts  # in which only the designs that are surely feasible count as such
    least: Array  # for each tile, the lowest `priority` that any of its designs may have
    first: Array  # and a flat position among its rings, in grid order, before which none has it
    undecided: tuple[Array, Array] | None  # as `_Lines.between`; None if there can be none


@dataclass(frozen=True)
class Bound:
    """The kernel: a group's counts, and a lower bound on the cost in each of its tiles."""

    member: tuple[tuple[str, int], ...]  # a tile's rings along each axis, in the order of the grid
    maximised_norms: tuple[str, ...]

    @classmethod
    def of(cls, tiling: Tiling, goal: Goal) -> Self:
        sizes = {name: 1 if name == "R" else tiling.sizes[name] for name in tiling.lengths}
        return cls(tuple(sizes.items()), _maximised_norms(goal))

    def __call__(self, spec: KernelSpec, shared: Shared, tiles: Tiles) -> Bounded:
        lines, goal = _Lines(spec, shared, tiles), shared.goal
        limited = [requirement.name for requirement in goal.requirements]
        is_exact = are_monotonic(limited, lines.design, spec.discretisation)
        members = math.prod(lines.rings) // math.prod(size for _, size in self.member)
        closed = jnp.full(members, jnp.inf, float), jnp.zeros(members, int)

        def judged() -> tuple[Any, ...]:
            met = [lines.meeting(requirement) for requirement in goal.requirements]
            sure, possible = ([*lines.valid, *(runs[i] for runs in met)] for i in (0, 1))
            count = lines.count(sure)
            least = jax.lax.cond(
                (count if is_exact else lines.count(possible)) > 0,
                lambda: self._by_member(self._priorities(lines, possible, shared), spec.axes, goal),
                lambda: closed,
            )
            return count, *least, None if is_exact else lines.between(sure, possible)

        def skipped() -> tuple[Any, ...]:
            none = jnp.zeros((2, *lines.rings), jnp.int32)
            return jnp.int32(0), *closed, None if is_exact else (none, none)

        counts = count_by_fault(lines.count, lines.faults, [])
        feasible, *rest = jax.lax.cond(counts.feasible > 0, judged, skipped)
        return Bounded(counts._replace(feasible=feasible), *rest)

    def _priorities(self, lines: _Lines, runs: list[_Run], shared: Shared) -> Array:
        """The lowest that each ring may have within all runs. NaN rules nothing out."""
        goal = shared.goal
        count = _PIECES_OF_FRONT if goal.is_pareto else _PIECES_OF_SUM if goal.terms[1:] else 1
        first, last = lines.pieces(runs, count)
        values = {
            t.name: lines.best(t, first, last, needs_all_terms=t.name in self.maximised_norms)
            for t in goal.terms
        }
        least = priority(goal, goal.costs(values), shared.staircase)
        least = jnp.where(lines.has_any(runs), least, jnp.inf)
        least = jnp.broadcast_to(least, jnp.broadcast_shapes(least.shape, lines.rings))
        return least.min(lines.axis, keepdims=True)

    def _by_member(self, costs: Array, axes: tuple[str, ...], goal: Goal) -> tuple[Array, Array]:
        """The least in each tile; and where it first is, if it is a dimension, which often ties."""
        sides = [dict(self.member)[name] for name in axes]
        least = jax.lax.reduce_window(costs, jnp.inf, jax.lax.min, sides, sides, "VALID")
        if goal.is_pareto or any(find_metric(term.name).read for term in goal.terms):
            return least.ravel(), jnp.zeros(least.size, int)
        split = costs.reshape([n for pair in zip(least.shape, sides, strict=True) for n in pair])
        within = (2 * axes.index(name) + 1 for name, _ in self.member)
        by_tile = split.transpose(*range(0, split.ndim, 2), *within).reshape(least.size, -1)
        return least.ravel(), by_tile.argmin(axis=1)
