"""A trust-region search for corrections: a step by rigid blocks' slopes, then the full model.

The full model has the last word on every step, so recoil is counted in full. The derivatives only
need to point the right way, and those of single rigid blocks cost little even for a thousand.
"""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.low_rank import LowRank
from halbax._engines.response.merit import Merit
from halbax._engines.response.probe import STEP, Reading, calibrated
from halbax._engines.response.task import AssemblyTask
from halbax._engines.trim import step
from halbax._engines.trim.clearances import Clearances, Gaps
from halbax._engines.trim.newton import LocalModel
from halbax._engines.trim.symmetry import mirror_twins
from halbax._errors import Caution

STEPS = 24

_SETTLED = 1e-4  # the gain in score, and the step in x, that is not worth another
_FAR = 1e6  # a limit that is lifted moves by so many of its scales, which compiles nothing
_ROUGH = 20.0  # the slack of a descent that only shows what a requirement costs
_FAITHFUL = 0.02  # a local model's relative error, below which it is used again
_MOST_MODES = 512
_SMALL_TURN = 0.1  # rad; up to here, the field in the bore keeps its direction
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
        self._probe = task.probe(start.blocks, reads_vectors=limits[0] > _SMALL_TURN)
        self._twins = mirror_twins(start)  # they move as one, which halves the unknowns
        self._ties = sparse.eye_array(self._twins.max() + 1, format="csr")[self._twins]
        spokes = np.abs(start.prisms.corners - start.centres[:, None]).max(axis=1) * start.is_bought
        self._moves_body = np.stack([start.is_bought, np.ones(len(spokes), bool)])
        self._reach = float(min(limits[0], 2) * spokes.max() + limits[1])
        self._clearances = Clearances(
            start, self._reach, limits[1], task.innermost(), task.outermost()
        )
        self._low_rank = LowRank()
        self._model: tuple[State, LocalModel] | None = None  # the last, and where it was made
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
            free = deque(self._descend(lifted, state, _ROUGH), maxlen=1)[0].reading.metrics
            if merit.cost(free) < merit.cost(state.reading.metrics) - _SETTLED:
                record = {"kind": "requirement", "name": r.name, "text": str(r), "limit": r.limit}
                yield record | {
                    "gain": float(state.multipliers[i] * merit.unit / merit.scales[i]),
                    "objective_without": float(goal.objective(free)),
                    "value_without": free[r.name],
                }

    def _descend(self, merit: Merit, state: State, slack: float = 1.0) -> Iterator[State]:
        """The best state after each step, and once more if it has not settled within `STEPS`.

        A step that gains more than the price of what it misses is built on, but is not the best.
        `slack` loosens the tolerances of a peak.
        """
        counts, best, radius = np.bincount(self._twins), state, 2.0
        solver = step.AugmentedLagrangian(merit, self._scaled_gaps, self._tied(state.x), counts)
        problem = self._local_problem(merit, state)

        def score(state: State) -> float:
            return float(
                merit.score_of(state.reading.metrics) + step.regularisation(merit, state.x)
            )

        def priced(state: State) -> float:
            metrics = state.reading.metrics
            missed = 2 * solver.multipliers @ np.maximum(merit.excesses(metrics), 0)
            return float(merit.cost(metrics) + step.regularisation(merit, state.x) + missed)

        for _ in range(STEPS):
            x = self._cleared(solver.best(*problem, radius, slack)[:, self._twins], state.x)
            best = best._replace(multipliers=solver.multipliers)
            length = np.abs(x - state.x).max()
            if length < _SETTLED**2:
                yield best
                return
            trial = self._state(x)._replace(multipliers=solver.multipliers)
            gain = priced(state) - priced(trial)
            if gain > 0 or score(trial) < score(state):
                state, best = trial, min(best, trial, key=score)
            else:  # also if it is NaN
                radius = length / 3
            yield best
            is_met = all(r.is_met(state.reading.metrics) for r in merit.goal.requirements)
            if abs(gain) < self._least_gain(state, slack) and (is_met or length < _SETTLED):
                return
            problem = self._local_problem(merit, state) if state is trial else problem
        yield best

    def touching(self, state: State) -> np.ndarray:
        """The blocks that have no clearance left."""
        gaps = self._clearances.gaps(state.assembly)
        return np.unique(gaps.blocks[gaps.widths < 3 * step.MARGIN * self._reach])

    def _least_gain(self, state: State, slack: float) -> float:
        """A peak is known only from samples, so the last per cent of it is not worth a step."""
        is_peak = step.has_peak_cost(self._merit)
        return _SETTLED + is_peak * slack * 0.01 * abs(self._merit.cost(state.reading.metrics))

    def _state(self, x: np.ndarray) -> State:
        assembly = self._start.corrected(*(x * self._limits))
        return State(x, assembly, self._probe.read(assembly.blocks))

    def _local_problem(self, merit: Merit, state: State) -> tuple[step.LocalProblem, LocalModel]:
        if self._model is None or not self._still_holds(*self._model, state):
            model = self._read_model(state)
        else:
            model = self._model[1].about(self._tied(state.x))
        self._model = state, model
        reading, sharpest = state.reading, replace(self._probe.meter(), softening=step.SHARPEST)
        meter = calibrated(sharpest, reading.vector, reading.metrics, is_smooth=True)
        return step.LocalProblem(
            replace(merit, meter=meter), reading.vector, self._low_rank.basis
        ), model

    def _still_holds(self, before: State, model: LocalModel, state: State) -> bool:
        """Whether it foretold the readings so well that new slopes would be the same."""
        change = self._low_rank.compress(state.reading.vector - before.reading.vector)
        error = np.linalg.norm(model.change(self._tied(state.x)) - change)
        return bool(error <= _FAITHFUL * np.linalg.norm(change))

    def _read_model(self, state: State) -> LocalModel:
        x, assembly, reading, _ = state
        shift = STEP * self._probe.r_ref
        shifted = [assembly.corrected(0.0, shift)] if self._limits[1] else []
        own, turned, *moved = reading.shares(assembly, assembly.corrected(STEP, 0.0), *shifted)
        by_turn = (turned - np.cos(STEP) * own) / np.sin(STEP)  # as `LocalModel` takes a turn
        tables = [own, by_turn, *((shares - own) / shift for shares in moved)]
        tables = [self._ties.T @ table for table in tables]
        if self._low_rank.basis is None:
            sizes = 1.0, 1.0, self._probe.r_ref
            alike = np.vstack([size * table for size, table in zip(sizes, tables, strict=False)])
            self._low_rank = LowRank.spanning(alike, _MOST_MODES)
        return LocalModel(self._tied(x), self._limits, *map(self._low_rank.compress, tables))

    def _tied(self, x: np.ndarray) -> np.ndarray:
        """With one column for each pair of twins."""
        return x[:, np.unique(self._twins, return_index=True)[1]]

    def _gaps(self, x: np.ndarray) -> Gaps:
        return self._clearances.gaps(self._start.corrected(*(x * self._limits)))

    def _scaled_gaps(self, x: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The widths over the reach of a corner, and their slopes by x, which is `_tied`."""
        gaps, unit = self._gaps(x[:, self._twins]), self._reach or 1.0
        moves = self._limits * self._moves_body / unit
        by_x = sparse.diags_array(moves.ravel()) @ sparse.block_diag([self._ties] * 2)
        return gaps.widths / unit, sparse.csr_array(gaps.slopes @ by_x)

    def _cleared(self, x: np.ndarray, safe: np.ndarray) -> np.ndarray:
        """Take blocks that collide back toward `safe`, in the end all the way."""
        slack, kept = _ROUNDING * np.abs(self._start.prisms.corners).max(), np.ones(x.shape[1])
        while True:
            trial = np.where(self._moves_body, safe + kept * (x - safe), x)
            gaps = self._gaps(trial)
            guilty = np.isin(self._twins, self._twins[gaps.blocks[gaps.widths < -slack]])
            if not kept[guilty].any():
                return trial
            kept[guilty] = np.maximum(1 - 2 * (1 - kept[guilty]) - 1 / 256, 0)
