"""The assignment of blocks to slots, whose readings are linear, and its exhaustive search."""

import itertools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.merit import Merit
from halbax._numerics.compiled import compiled

SIGNS = np.array([1.0, -1.0])  # of a block's angle error: as measured, and flipped

_READINGS_AT_ONCE = 2**19


class Placement(NamedTuple):
    """For each slot, along the last axis: its block's row in the inventory, and 1 if flipped."""

    rows: np.ndarray
    flips: np.ndarray

    def pick(self, index: int | slice | np.ndarray) -> "Placement":
        """One or some of many placements."""
        return Placement(self.rows[index], self.flips[index])


class Assignment(NamedTuple):
    """The readings are `base` + Σ (stronger·along ± askew·across), over the slots."""

    base: np.ndarray  # (readings,) with an average block in every slot
    along: np.ndarray  # (slots, readings) the response to remanence along a slot's easy axis
    across: np.ndarray  # the same across it, anticlockwise
    stronger: np.ndarray  # (rows,) each block's remanence along its axis, over the average, less 1
    askew: np.ndarray  # the same across it
    fits: np.ndarray  # (slots, rows, 2) whether a block fits a slot as it is, and flipped

    def readings(self, placement: Placement) -> np.ndarray:
        askew = self.askew[placement.rows] * SIGNS[placement.flips]
        return self.base + self.stronger[placement.rows] @ self.along + askew @ self.across

    def kinds(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """The slots of each kind, and the rows that fit them. No row fits two kinds."""
        fits = self.fits[..., 0] | self.fits[..., 1]
        first_rows = fits.argmax(axis=1)
        groups = (np.flatnonzero(first_rows == row) for row in np.unique(first_rows))
        return [(slots, np.flatnonzero(fits[slots[0]])) for slots in groups]

    def placements(self) -> int:
        """How many placements there are."""
        orders = math.prod(math.perm(rows.size, slots.size) for slots, rows in self.kinds())
        return orders * 2 ** int(self.is_reversible.sum())

    @property
    def is_reversible(self) -> np.ndarray:
        """(slots,) whether a slot takes its blocks either way up."""
        return self.fits.min(axis=-1).max(axis=-1)

    def at_random(self, count: int, random: np.random.Generator) -> Placement:
        rows = np.empty((count, len(self.fits)), int)
        for slots, fitting in self.kinds():
            rows[:, slots] = random.permuted(np.tile(fitting, (count, 1)), axis=1)[:, : slots.size]
        tossed = random.integers(2, size=rows.shape)
        return Placement(rows, np.where(self.is_reversible, tossed, self.must_flip(rows)))

    def part(self, placement: Placement, slots: np.ndarray, rows: np.ndarray) -> "Assignment":
        """The problem of putting some `rows` into some `slots`, with the rest as in `placement`."""
        along, across = self.along[slots], self.across[slots]
        present = Placement(placement.rows[slots], placement.flips[slots])
        leaving = self._replace(base=0 * self.base, along=along, across=across).readings(present)
        base, fits = self.readings(placement) - leaving, self.fits[np.ix_(slots, rows)]
        return Assignment(base, along, across, self.stronger[rows], self.askew[rows], fits)

    def without_idle_flips(self, placement: Placement) -> Placement:
        """A block with no error of angle is flipped only where it would not fit otherwise."""
        is_true = self.askew[placement.rows] == 0
        return placement._replace(
            flips=np.where(is_true, self.must_flip(placement.rows), placement.flips)
        )

    def must_flip(self, rows: np.ndarray) -> np.ndarray:
        """1 where the blocks `rows` (..., slots) fit only when flipped."""
        return 1 - self.fits[np.arange(len(self.fits)), rows, 0]


def try_all(problem: Assignment, merit: Merit) -> tuple[Placement, np.ndarray]:
    """Every order of the blocks with its best flips, and their scores: from the best down."""
    kinds = problem.kinds()
    orders = [np.array(list(itertools.permutations(rows, slots.size))) for slots, rows in kinds]
    choices = np.indices([len(order) for order in orders]).reshape(len(kinds), -1)
    rows = np.empty((choices.shape[1], len(problem.fits)), int)
    for (slots, _), order, choice in zip(kinds, orders, choices, strict=True):
        rows[:, slots] = order[choice]
    flips = np.array(list(itertools.product(*(range(1 + free) for free in problem.is_reversible))))
    forced = problem.must_flip(rows)
    errors = problem.stronger[rows], problem.askew[rows] * SIGNS[forced]
    tables = problem.base, problem.along, problem.across
    scores, best = jax.device_get(_best_flips(merit, tables, errors, SIGNS[flips]))
    ranks = np.argsort(scores, kind="stable")
    return Placement(rows, forced + flips[best]).pick(ranks), scores[ranks]


@compiled()
def _best_flips(
    merit: Merit, tables: tuple[Array, ...], errors: tuple[Array, ...], signs: Array
) -> tuple[Array, Array]:
    base, along, across = tables

    def of_order(order: tuple[Array, ...]) -> tuple[Array, Array]:
        stronger, askew = order
        readings = (base + stronger @ along)[None] + (signs * askew[None]) @ across
        scores = jax.vmap(merit.score)(readings)
        return scores.min(), jnp.argmin(scores)

    at_once = max(1, _READINGS_AT_ONCE // (len(signs) * base.size))
    return jax.lax.map(of_order, errors, batch_size=at_once)
