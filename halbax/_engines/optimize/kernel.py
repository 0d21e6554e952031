"""The compiled loop, which takes a batch of starts through the descent and the Newton steps.

Both stages share one loop, so that the model, which dominates the compile time, appears once.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from halbax._engines.compiler import COMPILER_OPTIONS
from halbax._engines.optimize import newton
from halbax._engines.optimize.descent import Descent, descend
from halbax._engines.optimize.newton import Newton
from halbax._engines.optimize.problem import TOLERANCE, Box, Point, Program, Targets, measure
from halbax._magnet.design import Design

_MAX_STEPS = 256  # of both stages together

_HOPE = 30.0  # a start goes on while this many times its promise would put it in the lead


class Effort(NamedTuple):
    """How long a batch goes on."""

    descent_steps: Any
    newton_steps: Any  # at most
    precision: Any  # the least gain in level that is worth a step
    lead: Any = math.inf  # the best level of a feasible design in earlier batches


class Batch(NamedTuple):
    """Where a batch of starts ended. The starts are the first axis of each array."""

    point: Point
    is_done: Array
    ridge: Array
    path: Array  # (starts, _MAX_STEPS, variables + 1): the parameters and the cost; NaN if unusable
    steps: Array  # a scalar: how much of the path is filled


class _State(NamedTuple):
    descent: Descent
    newton: Newton
    trial: Array
    path: Array
    step: Array


@functools.partial(jax.jit, static_argnums=(0, 1), compiler_options=COMPILER_OPTIONS)
def run_batch(
    program: Program,
    optimizer: optax.GradientTransformation,
    base: Design,
    targets: Targets,
    boxes: Box,
    starts: Array,
    effort: Effort,
) -> Batch:
    """Solve one problem from `starts`, of shape (starts, variables), each in its own box."""
    measure_all = jax.jit(functools.partial(measure, program, base, targets))  # traced only once
    rows = targets.limits.size
    is_fault = jnp.arange(1, rows + len(program.faults)) >= rows

    def measure_one(box: Box, x: Array) -> Point:
        batch = jax.tree.map(lambda leaf: leaf[None], (box, x))
        return jax.tree.map(lambda leaf: leaf[0], measure_all(*batch))

    def descend_one(box: Box, state: Descent, trial: Point) -> Descent:
        return descend(optimizer, functools.partial(measure_one, box), state, trial)

    def descent_step(state: _State, trial: Point) -> _State:
        descent = jax.vmap(descend_one)(boxes, state.descent, trial)
        x = jnp.where(state.step + 1 < effort.descent_steps, descent.trial, descent.point.x)
        return state._replace(
            descent=descent, newton=state.newton._replace(point=descent.point), trial=x
        )

    def newton_step(state: _State, trial: Point) -> _State:
        advance = functools.partial(newton.advance, is_fault=is_fault, precision=effort.precision)
        advanced = jax.vmap(advance)(state.newton, trial)
        return state._replace(newton=advanced, trial=advanced.trial)

    def step(state: _State) -> _State:
        trial = measure_all(boxes, state.trial)
        is_descent = state.step < effort.descent_steps
        state = jax.lax.cond(is_descent, descent_step, newton_step, state, trial)
        path = state.path.at[:, state.step].set(_record(state.newton.point, targets))
        return state._replace(path=path, step=state.step + 1)

    def goes_on(state: _State) -> Array:
        has_hope = _has_hope(state.newton, effort.lead)
        return (state.step < effort.descent_steps + effort.newton_steps) & has_hope.any()

    shapes = measure_all.eval_shape(boxes, starts)
    unknown = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape, leaf.dtype), shapes)
    first = _State(
        descent=Descent(unknown, starts, jax.vmap(optimizer.init)(starts)),
        newton=jax.vmap(newton.begin)(unknown),
        trial=starts,
        path=jnp.zeros((len(starts), _MAX_STEPS, len(program.variables) + 1)),
        step=jnp.array(0),
    )
    last = jax.lax.while_loop(goes_on, step, first)
    ends = last.newton
    return Batch(ends.point, ends.is_done, ends.ridge, last.path, last.step)


def _record(points: Point, targets: Targets) -> Array:
    cost = jnp.sum(points.values * targets.weights[0], axis=1)
    return jnp.column_stack([points.parameters, jnp.where(points.is_usable, cost, jnp.nan)])


def _has_hope(states: Newton, lead: Array) -> Array:
    """Which starts are unfinished, and could still overtake the best feasible one."""
    levels = states.point.levels
    is_feasible = states.point.is_usable & jnp.all(levels[:, 1:] <= TOLERANCE, axis=1)
    lead = jnp.minimum(lead, jnp.min(jnp.where(is_feasible, levels[:, 0], jnp.inf)))
    merit = jax.vmap(lambda state: state.merit)(states)
    is_judged = states.point.is_usable & states.proposal.is_exact & ~states.is_retry
    # Before any curvature is known, the root of the promise is about the slope across the box.
    hope = _HOPE * states.promise + 2 * jnp.sqrt(states.promise)
    return ~states.is_done & ~(is_judged & (merit - hope > lead))
