"""The search for a placement: every one if they are few, and else beam and local search."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np
from jax import Array

from halbax._engines.response.merit import Merit
from halbax._engines.response.sampled import Meter
from halbax._engines.sort import beam
from halbax._engines.sort.assignment import Assignment, Placement, try_all
from halbax._engines.sort.exchange import LocalSearch
from halbax._metrics.table import find_metric
from halbax._numerics.compiled import compiled

_ALL_READINGS = 2e9  # the most placements times readings that are all tried
_ALL_ORDERS = 10**6  # the same without their flips, which are all held at once
_CHOICES_A_BEAM = 9e6  # slots times choices times width
_NARROWEST = 8
_BEAMS = 2
_PILOT_BEAMS = 3  # narrow beams, which find out how small an error can be
_AIM = 0.25  # of the least error so far, for each of its parts
_GREEDS = (2.5, 1.5, 4.0)
_OUTWEIGHED = 0.15  # the share of a random placement's error that the pilot beams leave
_REPAIRS, _REPAIRED, _REPAIR_WIDTH = 18, 11, 600  # rounds, slots in each, and the beam's width
_RANKED = 256
_KICKS, _KICKED = 24, 3  # rounds of iterated local search, and the random exchanges in each
_MOST_PARTS = 96
_ROUNDS_A_SLOT = 4
_LARGE = 128  # slots, beyond which one beam and one descent are enough


def is_exhaustive(problem: Assignment) -> bool:
    placements = problem.placements()
    orders = placements >> int(problem.is_reversible.sum())
    return orders <= _ALL_ORDERS and placements * problem.base.size <= _ALL_READINGS


class PlacementSearch:
    """The search of one problem. All that is drawn at random comes from `random`."""

    def __init__(self, problem: Assignment, merit: Merit, random: np.random.Generator) -> None:
        self._problem, self._merit, self._random = problem, merit, random
        self._squares = _as_squares(problem, merit)
        self._local = LocalSearch(problem, self._squares, random)
        self._least = 0.0  # the error that the last beam left
        self._found: list[Placement] = []

    def run(
        self, azimuths: np.ndarray, advance: Callable[[float], None]
    ) -> tuple[Placement, np.ndarray]:
        """Good placements and their scores, from the best down. `advance` takes shares of one."""
        if is_exhaustive(self._problem):
            return try_all(self._problem, self._merit)
        slots, rows = self._problem.fits.shape[:2]
        width = max(_NARROWEST, int(_CHOICES_A_BEAM / (2 * slots * rows)))
        start = self._problem.at_random(1, self._random).pick(0)
        self._least, found = self._error(start) / slots**0.5, self._found
        if slots > _LARGE:
            found.append(start := self._beam(azimuths, width, 0) or start)
            advance(0.2)
            return self._ranked(_stacked([self.polished(start)]))
        for number in range(_PILOT_BEAMS):
            found.append(self._beam(azimuths, max(_NARROWEST, width // 32), number) or start)
        # Where the drawing's own errors outweigh the blocks', repairs do more than wide beams.
        is_outweighed = self._least > _OUTWEIGHED * self._error(start)
        for number in range(0 if is_outweighed else _BEAMS):
            found.append(self._beam(azimuths, width, number) or start)
            advance(1 / _BEAMS)
        for i, placement in enumerate(found):
            found[i] = self.polished(placement)
        if is_outweighed:
            found += [self._repaired(placement, azimuths) for placement in found]
        for _ in range(0 if self._is_sum_of_squares() else _KICKS):
            found.append(self.polished(self._perturbed(self._ranked(_stacked(found))[0].pick(0))))
        return self._ranked(_stacked(found))

    def best_so_far(self) -> Placement:
        """Of a run that was cut short."""
        fallback = self._local.latest or self._problem.at_random(1, self._random).pick(0)
        return self._ranked(_stacked([*self._found, fallback]))[0].pick(0)

    def correct(self, base: np.ndarray, meter: Meter) -> None:
        """Go on from other readings of the average magnet, and with another meter."""
        self._problem, self._merit = (
            self._problem._replace(base=base),
            replace(self._merit, meter=meter),
        )
        self._local = LocalSearch(self._problem, self._squares, self._random)

    def polished(self, placement: Placement) -> Placement:
        """The end of a descent. A peak is smoothed first, as it hides what helps elsewhere."""
        rounds = 64 + _ROUNDS_A_SLOT * len(placement.rows)
        if any(find_metric(name).is_peak for name in self._merit.goal.names):
            placement = self._local.run(placement, self._merit, rounds, is_smooth=True)
            rounds //= 4
        return self._local.run(placement, self._merit, rounds, is_smooth=False)

    def _beam(self, azimuths: np.ndarray, width: int, number: int) -> Placement | None:
        """The best end of one beam; None if the goal has no error left to cancel."""
        if not self._least:
            return None
        greed = _GREEDS[number % len(_GREEDS)]
        ends = beam.search(self._squares, self._order(azimuths), width, _AIM * self._least, greed)
        self._least = self._error(ends.pick(0))
        return self._ranked(ends)[0].pick(0)

    def _repaired(self, placement: Placement, azimuths: np.ndarray) -> Placement:
        """Large neighbourhood search: empty a few slots, and fill them anew by a wide beam."""
        squares, best = self._squares, Placement(placement.rows.copy(), placement.flips.copy())
        for _ in range(_REPAIRS):
            order = self._order(azimuths)
            slots = order[np.sort(self._random.permutation(order.size)[:_REPAIRED])]
            spares = np.setdiff1d(np.arange(squares.stronger.size), best.rows)
            rows = np.append(best.rows[slots], self._random.permutation(spares)[:_REPAIRED])
            part, error = squares.part(best, slots, rows), self._error(best)
            end = beam.search(part, np.arange(slots.size), _REPAIR_WIDTH, _AIM * error, 0.0).pick(0)
            if np.linalg.norm(part.readings(end)) < error:
                best.rows[slots], best.flips[slots] = rows[end.rows], end.flips
        return self.polished(best)

    def _ranked(self, placements: Placement) -> tuple[Placement, np.ndarray]:
        """The first of some placements, by their scores. One size of array needs one program."""
        vectors = self._problem.readings(placements.pick(np.s_[:_RANKED]))
        padded = np.resize(vectors, (_RANKED, vectors.shape[1]))
        scores = np.asarray(_scores(self._merit, padded))[: len(vectors)]
        ranks = np.argsort(scores, kind="stable")
        return placements.pick(ranks), scores[ranks]

    def _is_sum_of_squares(self) -> bool:
        """Whether the beams have searched for the goal itself."""
        term, *others = self._merit.goal.terms
        is_alone = not others and not self._merit.goal.requirements
        return is_alone and term.sign > 0 and find_metric(term.name).is_norm

    def _perturbed(self, placement: Placement) -> Placement:
        """After a few exchanges at random, to leave a local minimum."""
        for _ in range(_KICKED):
            placement = self._local.at_random(placement)
        return placement

    def _error(self, placement: Placement) -> float:
        return float(np.linalg.norm(self._squares.readings(placement)))

    def _order(self, azimuths: np.ndarray) -> np.ndarray:
        """Round the ring from anywhere, either way, and the slots of least influence last."""
        influence = np.hypot(self._squares.along, self._squares.across) ** 2
        levels = np.floor(np.log(influence.sum(axis=1) / influence.sum(axis=1).max() + 1e-12) / -2)
        turned = self._random.choice([-1, 1]) * azimuths + self._random.uniform(0, 2 * np.pi)
        return np.lexsort([turned % (2 * np.pi), levels])


def _stacked(placements: list[Placement]) -> Placement:
    return Placement(*map(np.stack, zip(*placements, strict=True)))


@compiled()
def _scores(merit: Merit, vectors: Array) -> Array:
    return jax.vmap(merit.score)(vectors)


def _as_squares(problem: Assignment, merit: Merit) -> Assignment:
    """The problem whose readings are the goal's errors, along the axes that blocks can move."""
    table = np.concatenate([problem.along, problem.across])
    base, table = jax.device_get(_linear_errors(merit, problem.base, table))
    _, sizes, axes = np.linalg.svd(table, full_matrices=False)
    axes = axes[sizes > 1e-6 * sizes.max(initial=0)][:_MOST_PARTS].T
    along, across = np.split(table @ axes, 2)
    return problem._replace(base=base @ axes, along=along, across=across)


@compiled()
def _linear_errors(merit: Merit, base: Array, table: Array) -> tuple[Array, Array]:
    errors, change = jax.linearize(merit.errors, base)
    return errors, jax.vmap(change)(table)
