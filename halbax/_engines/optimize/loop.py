"""Take a batch of starts down any function on the unit box, within its limits.

The loop runs on the host, between two compiled programs. So the model is compiled once and apart
from the step, the step serves every model of its size, and a run can be watched and stopped.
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


class Budget(NamedTuple):
    """How long a batch goes on."""

    steps: int  # at most; each measures every start once
    precision: float  # the least gain in level that is worth a step
    incumbent: float = math.inf  # the best merit of earlier batches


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
    ends = np.repeat([0.0, 1.0], variables) if window is None else window.ravel()
    first, later = (np.r_[budget.precision, budget.incumbent, x, ends, is_fault] for x in (1, 0))
    x: Any = starts
    accepted = []
    for count in range(budget.steps):
        state, x, packed = step(state, measure(x), later if count else first)
        summary = np.asarray(packed)
        is_accepted, may_win, is_done = summary[:, :3].T > 0
        accepted.append(is_accepted)
        if not (may_go_on() and may_win.any()):
            break
    end, kink, duals = np.hsplit(summary[:, 3:], [variables, 2 * variables])
    return BatchEnd(end, is_done, kink, duals, np.transpose(accepted), state)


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
@jax.numpy_dtype_promotion("standard")  # on which optax and `ravel_pytree` rely
def compiled_step(state: Array, trials: Point, settings: Array) -> tuple[Array, Array, Array]:
    """The next state, the next trials, and the summary of each start.

    Each is one array, since on a small problem a call costs more by its arrays than by its work.
    """
    (precision, incumbent, is_first), window, is_fault = jnp.split(
        settings, [3, 3 + 2 * trials.x.shape[1]]
    )
    first, unravel = ravel_pytree(jax.vmap(_begin)(trials))
    memory = unravel(jnp.where(state.any(), state, first)).descent.memory
    starts = unravel(jnp.where(is_first, first, state))
    starts = starts._replace(descent=starts.descent._replace(memory=memory))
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
    summary = jnp.column_stack([*flags, end, states.kink, states.proposal.duals])
    return ravel_pytree(starts)[0], states.trial, summary


def _is_met(point: Point) -> Array:
    return point.is_usable & (descent.worst(point.levels) <= MARGIN)


def _may_win(states: DescentState, incumbent: Array) -> Array:
    """Which starts are unfinished, and could still overtake the best feasible design."""
    merit = jax.vmap(lambda state: state.merit)(states)
    is_judged = states.point.is_usable & states.proposal.is_exact & ~states.is_retry
    # Before any curvature is known, the root of the promise is about the slope across the box.
    hope = _OPTIMISM * states.promise + 2 * jnp.sqrt(states.promise)
    return ~states.is_done & ~(is_judged & (merit - hope > incumbent + _TIE))
