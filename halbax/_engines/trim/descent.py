"""A trust-region search for corrections: a step by rigid blocks' slopes, then the full model.

The full model has the last word on every step, so recoil is counted in full. The derivatives only
need to point the right way, and those of single rigid blocks cost little even for a thousand.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import sparse

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.low_rank import LowRank
from halbax._engines.response.merit import Merit
from halbax._engines.response.probe import STEP, Probe, Reading
from halbax._engines.response.task import AssemblyTask
from halbax._engines.trim import step
from halbax._engines.trim.clearances import Clearances, Gaps
from halbax._errors import Caution
from halbax._metrics.table import find_metric

STEPS = 24

_SETTLED = 1e-4  # the gain in score, and the step in x, that is not worth another
_FAR = 1e6  # a limit that is lifted moves by so many of its scales, which compiles nothing
_ROUNDING = 1e-13  # of a gap, over the magnet's size


class State(NamedTuple):
    """Corrections `x` (2, blocks), as shares of their limits, and what they give."""

    x: np.ndarray
    assembly: Assembly
    reading: Reading
    multipliers: Any = ()  # Lagrange's, of the requirements


class Trimmer:
    """Trims the blocks `start` within `limits`: an angle and a shift, of which one may be zero."""

    def __init__(self, task: AssemblyTask, start: Assembly, limits: tuple[float, float]) -> None:
        self._task, self._start, self._limits = task, start, np.array(limits)[:, None]
        self._probe = Probe(start.blocks, task.goal.names)
        spokes = np.abs(start.prisms.corners - start.centres[:, None]).max(axis=1) * start.is_bought
        self._moves_body = np.stack([start.is_bought, np.ones(len(spokes), bool)])
        self._reach = float(limits[0] * spokes.max() + limits[1])
        self._clearances = Clearances(
            start, self._reach, float(start.blocks.r_ref), task.outermost()
        )
        self._low_rank: LowRank | None = None
        self.first = self._state(np.zeros((2, len(spokes))))
        self.first.reading.checked()
        self._merit = Merit.of(self._probe.meter(), task.goal, self.first.reading.metrics)

    def run(self, advance: Callable[[int], None]) -> State:
        """The best corrections; after Ctrl-C, the best so far."""
        state, steps = self.first, 0
        with self._task.interruptible():
            for state in self._descend(self._merit, self.first):  # noqa: B007
                steps += 1
                advance(1)
        if steps > STEPS:
            message = "The search ran out of steps, so a better trim may exist. Trim it again."
            self._task.cautions.append(Caution("not-converged", message))
        return state

    def active(self, state: State) -> Iterator[dict[str, Any]]:
        """The requirements that hold back the objective at `state`, where they are all met.

        The gain is the Lagrange multiplier. It can fall fast as a limit is eased, so each is also
        lifted altogether, for a second descent.
        """
        merit, goal = self._merit, self._merit.goal
        if not goal.terms or not all(r.is_met(state.reading.metrics) for r in goal.requirements):
            return
        for i in np.flatnonzero(state.multipliers).tolist():
            r, others = goal.requirements[i], list(goal.requirements)
            others[i] = replace(r, limit=r.limit + r.sign * _FAR * merit.scales[i])
            lifted = replace(merit, goal=replace(goal, requirements=tuple(others)))
            free = deque(self._descend(lifted, state), maxlen=1)[0].reading.metrics
            if merit.cost(free) < merit.cost(state.reading.metrics) - _SETTLED:
                record = {"kind": "requirement", "name": r.name, "text": str(r), "limit": r.limit}
                yield record | {
                    "gain": float(state.multipliers[i] * merit.unit / merit.scales[i]),
                    "objective_without": float(goal.objective(free)),
                    "value_without": free[r.name],
                }

    def _descend(self, merit: Merit, state: State) -> Iterator[State]:
        """The best state after each step, and once more if it has not settled within `STEPS`."""
        radius, solver = 2.0, step.AugmentedLagrangian(merit, self._scaled_gaps, state.x)
        problem = self._local_problem(merit, state)

        def score(state: State) -> float:
            return float(
                merit.score_of(state.reading.metrics) + step.regularisation(merit, state.x)
            )

        for _ in range(STEPS):
            x = self._cleared(solver.best(*problem, radius), state.x)
            state = state._replace(multipliers=solver.multipliers)
            length = np.abs(x - state.x).max()
            if length < _SETTLED**2:
                yield state
                return
            trial = self._state(x)._replace(multipliers=solver.multipliers)
            gain = score(state) - score(trial)
            if gain > 0:
                state = trial
            else:  # also if it is NaN
                radius = length / 3
            yield state
            is_met = all(r.is_met(state.reading.metrics) for r in merit.goal.requirements)
            if abs(gain) < self._least_gain(state) and (is_met or length < _SETTLED):
                return
            problem = self._local_problem(merit, state) if gain > 0 else problem
        yield state

    def touching(self, state: State) -> np.ndarray:
        """The blocks that have no clearance left."""
        gaps = self._clearances.gaps(state.assembly)
        return np.unique(gaps.blocks[gaps.widths < 3 * step.MARGIN * self._reach])

    def _least_gain(self, state: State) -> float:
        """A peak is known only from samples, so the last per cent of it is not worth a step."""
        is_peak = any(find_metric(term.name).is_peak for term in self._task.goal.terms)
        return _SETTLED + is_peak * 0.01 * abs(self._merit.cost(state.reading.metrics))

    def _state(self, x: np.ndarray) -> State:
        assembly = self._start.corrected(*(x * self._limits))
        return State(x, assembly, self._probe.read(assembly.blocks))

    def _local_problem(self, merit: Merit, state: State) -> tuple[Merit, step.LocalModel]:
        x, assembly, reading, _ = state
        shift = STEP * self._probe.r_ref
        shifted = [assembly.corrected(0.0, shift)] if self._limits[1] else []
        own, turned, *moved = reading.shares(assembly, assembly.corrected(STEP, 0.0), *shifted)
        by_turn = (turned - np.cos(STEP) * own) / np.sin(STEP)  # as `LocalModel` takes a turn
        by_shift = (moved[0] - own) / shift if moved else None
        merit = replace(merit, meter=reading.meter(is_smooth=True))
        self._low_rank = low_rank = self._low_rank or LowRank.of(np.vstack([own, by_turn]))
        own, by_turn, by_shift = jax.tree.map(low_rank.compress, (own, by_turn, by_shift))
        return merit, step.LocalModel(
            x, self._limits, reading.vector, own, by_turn, by_shift, low_rank
        )

    def _gaps(self, x: np.ndarray) -> Gaps:
        return self._clearances.gaps(self._start.corrected(*(x * self._limits)))

    def _scaled_gaps(self, x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The widths over the reach of a corner, and their slopes by x."""
        gaps, unit = self._gaps(x), self._reach or 1.0
        moves = self._limits * self._moves_body / unit
        return gaps.widths / unit, gaps.slopes @ sparse.diags_array(moves.ravel())

    def _cleared(self, x: np.ndarray, safe: np.ndarray) -> np.ndarray:
        """Take blocks that collide back toward `safe`, in the end all the way."""
        slack, kept = _ROUNDING * np.abs(self._start.prisms.corners).max(), np.ones(x.shape[1])
        while True:
            trial = np.where(self._moves_body, safe + kept * (x - safe), x)
            gaps = self._gaps(trial)
            guilty = np.unique(gaps.blocks[gaps.widths < -slack])
            if not kept[guilty].any():
                return trial
            kept[guilty] = np.maximum(1 - 2 * (1 - kept[guilty]) - 1 / 256, 0)
