"""Take a batch of starts down any function on the unit box, within its limits.

For a cheap model, a whole descent is one launch. For a costly one the loop runs on the host, so
that one compiled step serves every model of its size, and a run can be watched and stopped.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from numpy.typing import NDArray

from halbax._engines.optimize import descent
from halbax._engines.optimize.descent import MARGIN, DescentState, Point
from halbax._numerics.compiled import compiled

_OPTIMISM = 30.0  # a start goes on while this many times its promise would beat the incumbent
_TIE = 1e-7  # in level
_MOST_ON_DEVICE = 120  # steps


class Budget(NamedTuple):
    """How long a batch goes on."""

    steps: int  # at most; each measures every start once
    precision: float  # the least gain in level that is worth a step
    incumbent: float = math.inf  # the best merit of earlier batches
    stragglers: float = 0.0  # the share of the starts that may be left unfinished


class BatchEnd(NamedTuple):
    """Where a batch of starts ended. The starts are the first axis of each array."""

    x: NDArray[np.float64]  # the last accepted; if that misses a limit, the best that did not
    is_done: NDArray[np.bool_]
    kink: NDArray[np.float64]  # the jump of the slope across a cusp that it ended in; else zero
    duals: NDArray[np.float64]  # of the box on each variable, and then of each limit
    is_accepted: NDArray[np.bool_]  # (starts, steps)
    state: Any  # for `descend` to learn from


class _StartState(NamedTuple):
    descent: DescentState
    best_x: Array  # of the trials that met every limit
    best_level: Array


class _Run(NamedTuple):
    """A descent on the device."""

    starts: _StartState
    x: Array  # to measure next
    point: Point  # as last measured
    summary: Array
    trace: Any
    steps: Array
    goes_on: Array  # else x holds the ends
    has_ended: Array  # they have been measured


def descend(
    measure: Callable[[Any], Point],
    starts: NDArray[np.float64],
    is_fault: NDArray[np.bool_],
    budget: Budget,
    may_go_on: Callable[[], bool] = lambda: True,
    earlier: BatchEnd | None = None,
    window: NDArray[np.float64] | None = None,
) -> BatchEnd:
    """Minimise level 0 from `starts` (starts, variables), with the other levels at most zero.

    `measure` takes and gives the whole batch. `is_fault` marks the limits beyond which it gives no
    cost. `may_go_on` is asked after each step. The curvature is carried over from an `earlier`
    descent of a similar function. A `window` (2, variables) narrows the box.
    """
    width, variables = starts.shape
    step, blank = prepared_step(width, variables, is_fault.size)
    state = earlier.state if earlier else blank
    first, later = (np.append(x, _settings(budget, is_fault, variables, window)) for x in (1, 0))
    x: Any = starts
    accepted = []
    for count in range(budget.steps):
        state, x, packed = step(state, measure(x), later if count else first)
        summary = np.asarray(packed)
        is_accepted, may_win = summary[:, :2].T > 0
        accepted.append(is_accepted)
        if not (may_go_on() and may_win.mean() > budget.stragglers):
            break
    return _batch_end(summary, variables, accepted, state)


class DeviceDescent:
    """As `descend`, in one launch, with `measure(*arguments, x)` compiled into the loop.

    Beside the points, `measure` gives figures (starts, count) to keep. All calls have one shape.
    """

    def __init__(self, measure: Callable[..., tuple[Point, Array]]) -> None:
        self._measure = measure
        self._program: Callable[..., Any] | None = None

    def run(
        self, arguments: Any, starts: NDArray[np.float64], is_fault: Any, budget: Budget
    ) -> tuple[BatchEnd, Point, NDArray[np.float64]]:
        """The ends, their points, and the figures (steps + 1, starts, count) of trials and ends.

        A budget of no steps only measures the starts.
        """
        assert budget.steps <= _MOST_ON_DEVICE
        settings = _settings(budget, is_fault, starts.shape[1], None)
        inputs = arguments, starts, np.append([budget.steps, budget.stragglers], settings)
        self._program = self._program or compiled_descent.executable(self._measure, *inputs)
        steps, summary, point, trace = jax.tree.map(np.asarray, self._program(*inputs))
        ends = _batch_end(summary, starts.shape[1], trace[:steps, :, 0] > 0, None)
        return ends, point, trace[: steps + 1, :, 1:]


def _settings(budget: Budget, is_fault: Any, variables: int, window: Any) -> NDArray[np.float64]:
    """As one array, since on a small problem a call costs more by its arrays than by its work."""
    ends = np.repeat([0.0, 1.0], variables) if window is None else window.ravel()
    return np.concatenate([[budget.precision, budget.incumbent], ends, is_fault])


def _batch_end(summary: Any, variables: int, accepted: Any, state: Any) -> BatchEnd:
    end, kink, duals = np.hsplit(summary[:, 3:], [variables, 2 * variables])
    return BatchEnd(end, summary[:, 2] > 0, kink, duals, np.transpose(accepted), state)


def _begin(point: Point) -> _StartState:
    return _StartState(descent.begin(point), point.x, jnp.array(jnp.inf))


def prepared_step(width: int, variables: int, limits: int) -> tuple[Callable[..., Any], Any]:
    """`compiled_step` for these sizes, and its state before any step."""
    trials = _blank(variables, limits, width)
    state = np.zeros(width * _state_size(variables, limits))
    return compiled_step.executable(state, trials, np.zeros(3 + 2 * variables + limits)), state


def _blank(variables: int, limits: int, *batch: int) -> Point:
    slopes: Any = np.zeros((*batch, 1 + limits, variables))
    return Point(slopes[..., 0, :], slopes[..., 0], slopes, slopes[..., 0, 0] > 0)


@functools.cache
def _state_size(variables: int, limits: int) -> int:
    state = jax.eval_shape(_begin, _blank(variables, limits))
    return sum(leaf.size for leaf in jax.tree.leaves(state))


@compiled(label=lambda: "the optimiser's step")
@jax.numpy_dtype_promotion("standard")  # on which `ravel_pytree` relies
def compiled_step(state: Array, trials: Point, settings: Array) -> tuple[Array, Array, Array]:
    """`_step` on a flat state. `settings` begin with whether this is a descent's first step."""
    first, unravel = ravel_pytree(jax.vmap(_begin)(trials))
    memory = unravel(jnp.where(state.any(), state, first)).descent.memory
    starts = unravel(jnp.where(settings[0], first, state))
    starts = starts._replace(descent=starts.descent._replace(memory=memory))
    starts, summary = _step(starts, trials, settings[1:])
    return ravel_pytree(starts)[0], starts.descent.trial, summary


@compiled(static_argnums=0, label=lambda _: "the descent")
def compiled_descent(
    measure: Callable[..., tuple[Point, Array]], arguments: Any, x: Array, settings: Array
) -> tuple[Array, Array, Point, Array]:
    """The count of steps, the last summary and points, and a row for each measurement.

    `settings` begin with the budget's steps and stragglers. A row holds whether its trial was
    accepted, and then its figures.
    """
    measured = jax.jit(functools.partial(measure, *arguments))  # so that it is traced once
    blank, figures = jax.tree.map(jnp.zeros_like, jax.eval_shape(measured, x))
    width, variables = x.shape

    def step(run: _Run) -> _Run:
        starts, summary = _step(run.starts, run.point, settings[2:])
        goes_on = (summary[:, 1].mean() > settings[1]) & (run.steps + 1 < settings[0].astype(int))
        x = jnp.where(goes_on, starts.descent.trial, summary[:, 3 : 3 + variables])
        return run._replace(
            starts=starts, x=x, summary=summary, steps=run.steps + 1, goes_on=goes_on
        )

    def measure_and_step(before: _Run) -> _Run:
        point, figures = measured(before.x)
        run = before._replace(point=point, has_ended=~before.goes_on)
        run = jax.lax.cond(run.goes_on, step, lambda run: run, run._replace(trace=None))
        row = jnp.column_stack([run.summary[:, 0], figures])
        return run._replace(trace=before.trace.at[before.steps].set(row))

    first = _Run(
        starts=jax.vmap(_begin)(blank),
        x=x,
        point=blank,
        summary=jnp.zeros((width, 2 + 3 * variables + blank.levels.shape[1])),
        trace=jnp.zeros((_MOST_ON_DEVICE + 1, width, 1 + figures.shape[1])),
        steps=jnp.array(0),
        goes_on=settings[0] > 0,
        has_ended=jnp.array(False),
    )
    run = jax.lax.while_loop(lambda run: ~run.has_ended, measure_and_step, first)
    return run.steps, run.summary, run.point, run.trace


@jax.jit  # so that all models of one size share its trace
@jax.numpy_dtype_promotion("standard")  # on which optax relies
def _step(starts: _StartState, trials: Point, settings: Array) -> tuple[_StartState, Array]:
    """The next state, and the summary of each start: three flags, its end, its kink, its duals."""
    (precision, incumbent), window, is_fault = jnp.split(settings, [2, 2 + 2 * trials.x.shape[1]])
    count = starts.descent.memory.count[0]  # the same for all, which spares a gather for each slot

    def one(start: _StartState, trial: Point) -> tuple[_StartState, Array]:
        old = start.descent._replace(memory=start.descent.memory._replace(count=count))
        new = descent.advance(old, trial, is_fault > 0, precision, window.reshape(2, -1))
        is_best = _is_met(trial) & (trial.levels[0] < start.best_level)
        best = descent.choose(is_best, (trial.x, trial.levels[0]), start[1:])
        return _StartState(new, *best), jnp.all(new.point.x == trial.x) & ~old.is_done

    starts, is_accepted = jax.vmap(one)(starts, trials)
    states = starts.descent
    may_win = _may_win(states, jnp.minimum(incumbent, starts.best_level.min()))
    stays = _is_met(states.point) | states.is_done | jnp.isinf(starts.best_level)
    end = jnp.where(stays[:, None], states.point.x, starts.best_x)
    flags = is_accepted, may_win, states.is_done
    return starts, jnp.column_stack([*flags, end, states.kink, states.proposal.duals])


def _is_met(point: Point) -> Array:
    return point.is_usable & (descent.worst(point.levels) <= MARGIN)


def _may_win(states: DescentState, incumbent: Array) -> Array:
    """Which starts are unfinished, and could still overtake the best feasible design."""
    merit = jax.vmap(lambda state: state.merit)(states)
    is_judged = states.point.is_usable & states.proposal.is_exact & ~states.is_retry
    # Before any curvature is known, the root of the promise is about the slope across the box.
    hope = _OPTIMISM * states.promise + 2 * jnp.sqrt(states.promise)
    return ~states.is_done & ~(is_judged & (merit - hope > incumbent + _TIE))
