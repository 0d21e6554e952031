"""Local search: two blocks swap their places, or one is flipped, or a spare steps in.

It follows the goal itself, where the beam search sees only a sum of squares. That sum still serves
here, as a cheap estimate by which a few of many exchanges are chosen for a closer look.
"""

import jax
import numpy as np
from jax import Array

from halbax._engines.response.merit import Merit
from halbax._engines.sort.assignment import SIGNS, Assignment, Placement
from halbax._numerics.compiled import compiled

_CONSIDERED, _SHORTLIST = 4096, 128
_PATIENCE = 30  # rounds without a gain, where a round cannot consider every exchange


class LocalSearch:
    """Holds the tables of one problem. `squares` is the same problem as a sum of squares."""

    def __init__(
        self, problem: Assignment, squares: Assignment, random: np.random.Generator
    ) -> None:
        self._problem, self._random = problem, random
        self._slots, self._rows = problem.fits.shape[:2]
        # One more slot, which does nothing and takes any block, holds the spares.
        self._table, errors = (_with_spare_slot(p) for p in (problem, squares))
        self._device_table = jax.device_put(self._table)
        self._gram = errors @ errors.T
        self._fits = np.concatenate([problem.fits, np.ones_like(problem.fits[:1])])
        self.latest: Placement | None = None  # where the last step led
        self._pairs = np.argwhere(problem.fits.any(axis=-1))

    def run(self, start: Placement, merit: Merit, rounds: int, *, is_smooth: bool) -> Placement:
        placement, readings, idle = start, self._problem.readings(start), 0
        sees_all = 4 * len(self._pairs) <= _CONSIDERED
        for _ in range(rounds):
            score, slope = jax.device_get(_score_and_slope(merit, readings, is_smooth))
            moves = self._moves(placement, sees_all)
            index, weights = self._changes(placement, moves)
            short = self._shortlist(index, weights, self._table @ slope)
            arguments = merit, readings, self._device_table, index[short], weights[short]
            scores = np.asarray(_scores_after(*arguments, is_smooth))
            gains = short[np.argsort(scores)[: np.sum(scores < score - 1e-12)]]
            idle = 0 if gains.size else idle + 1
            if idle >= (3 if sees_all else _PATIENCE):
                break
            if gains.size:
                self.latest = placement = self._after(placement, moves[gains[0]])
                readings = readings + weights[gains[0]] @ self._table[index[gains[0]]]
        return placement

    def at_random(self, start: Placement) -> Placement:
        """One exchange, drawn at random."""
        return self._after(start, self._random.choice(self._moves(start, False)))

    def _moves(self, placement: Placement, sees_all: bool) -> np.ndarray:
        """Rows of: a slot, its new block and flip, where that block was, and the old one's flip."""
        if sees_all:
            picks = np.arange(4 * len(self._pairs))
        else:
            picks = self._random.integers(4 * len(self._pairs), size=_CONSIDERED)
        (slot, row), flip, other_flip = self._pairs[picks // 4].T, picks % 2, picks // 2 % 2
        places = np.full(self._rows, self._slots)
        places[placement.rows] = np.arange(self._slots)
        other = np.where(places[row] == slot, self._slots, places[row])
        is_valid = self._fits[slot, row, flip] & self._fits[other, placement.rows[slot], other_flip]
        is_valid &= np.where(other == self._slots, other_flip == 0, (slot < other) | (not sees_all))
        return np.column_stack([slot, row, flip, other, other_flip])[is_valid]

    def _changes(self, placement: Placement, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The four rows of the table that each move draws on, and their weights."""
        slot, row, flip, other, other_flip = moves.T
        stronger, askew, old = self._problem.stronger, self._problem.askew, placement.rows[slot]
        present = np.append(askew[placement.rows] * SIGNS[placement.flips], 0)
        gain = stronger[row] - stronger[old]
        turn = askew[row] * SIGNS[flip] - present[slot]
        other_turn = askew[old] * SIGNS[other_flip] - present[other]
        index = np.column_stack([slot, other, slot + self._slots + 1, other + self._slots + 1])
        return index, np.column_stack([gain, -gain, turn, other_turn])

    def _shortlist(self, index: np.ndarray, weights: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """Those that gain most by a parabola. Its curvature is unknown, and so is random."""
        first = (slopes[index] * weights).sum(axis=1)
        gram = self._gram[index[:, :, None], index[:, None, :]]
        second = np.einsum("mi,mij,mj->m", weights, gram, weights)
        balance = np.abs(first).sum() / (second.sum() or 1)
        curvature = balance * 10 ** self._random.uniform(-1.5, 1.5)
        return np.resize(np.argsort(first + curvature * second)[:_SHORTLIST], _SHORTLIST)

    def _after(self, start: Placement, move: np.ndarray) -> Placement:
        placement = Placement(start.rows.copy(), start.flips.copy())
        slot, row, flip, other, other_flip = move
        if other < self._slots:
            placement.rows[other], placement.flips[other] = placement.rows[slot], other_flip
        placement.rows[slot], placement.flips[slot] = row, flip
        return placement


def _with_spare_slot(problem: Assignment) -> np.ndarray:
    nothing = np.zeros((1, problem.base.size))
    return np.concatenate([problem.along, nothing, problem.across, nothing])


@compiled(static_argnums=(2,))
def _score_and_slope(merit: Merit, readings: Array, is_smooth: bool) -> tuple[Array, Array]:
    return jax.value_and_grad(merit.score)(readings, is_smooth)


@compiled(static_argnums=(5,))
def _scores_after(
    merit: Merit, readings: Array, table: Array, index: Array, weights: Array, is_smooth: bool
) -> Array:
    changed = readings[None] + sum(weights[:, i, None] * table[index[:, i]] for i in range(4))
    return jax.vmap(lambda vector: merit.score(vector, is_smooth))(changed)
