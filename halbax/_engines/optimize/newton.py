"""The finish of each start: sequential quadratic programming in a trust region.

First-order optimisers come near a constrained optimum, but only Newton steps land on it. The
curvature is a BFGS estimate, so the model is differentiated only once. A design that cannot be
built is never accepted after one that can.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.optimize.problem import MARGIN, Point
from halbax._engines.optimize.quadratic import Solution, solve_quadratic

_T = TypeVar("_T")

_FIRST_RADIUS = 0.25
_LEAST_RADIUS = 1e-11  # reached at a cusp, where no step promises little and all of them fail
_CUSP_WIDTH = 1e-5
_LEAST_CURVATURE = 1e-6
_REQUIREMENT_PENALTY = 1e4
_FAULT_PENALTY = 1e7  # higher, so that no requirement is met at the price of being buildable
_LARGEST_DETOUR = 0.3  # how far a step may leave the requirements, whatever it gains


class Newton(NamedTuple):
    """The state of one start."""

    point: Point  # the last one accepted
    proposal: Solution
    hessian: Array  # of the Lagrangian, over `_stiffness`
    ridge: Array  # the jump of its slope, if the last steps have crossed a cusp; else zero
    weights: Array  # the price of missing each constraint, in the merit of a point
    radius: Array
    promise: Array  # the fall in merit that the proposal should bring
    is_retry: Array  # the proposal corrects a failed one for the curvature of the constraints
    is_done: Array

    @property
    def trial(self) -> Array:
        """The x to measure next."""
        x = self.point.x + jnp.where(self.proposal.is_exact[..., None], self.proposal.step, 0.0)
        return jnp.where(x < 1e-14, 0.0, jnp.where(x > 1 - 1e-14, 1.0, x))

    @property
    def merit(self) -> Array:
        return _merit(self.point.levels, self.weights)


def begin(point: Point) -> Newton:
    """A state whose first trial is this point itself."""
    zeros = jnp.zeros_like(point.levels[1:])
    sides = jnp.concatenate([jnp.zeros(point.x.size, int), jnp.full(zeros.size, -1)])
    no = jnp.array(False)
    return Newton(
        point=point,
        proposal=Solution(jnp.zeros_like(point.x), zeros, sides, is_exact=no),
        hessian=jnp.eye(point.x.size),
        ridge=jnp.zeros_like(point.x),
        weights=zeros,
        radius=jnp.array(_FIRST_RADIUS),
        promise=jnp.array(jnp.inf),
        is_retry=no,
        is_done=no,
    )


def advance(state: Newton, trial: Point, is_fault: Array, precision: Array) -> Newton:
    """Judge the measured trial, and propose the next, unless it promises less than `precision`.

    `is_fault` marks the constraints that are faults, and not requirements.
    """
    judged, correction = _judge(state, trial, is_fault)
    return choose(state.is_done, state, _propose(judged, correction, is_fault, precision))


def choose(condition: Array, first: _T, second: _T) -> _T:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def _judge(state: Newton, trial: Point, is_fault: Array) -> tuple[Newton, Array]:
    point, step = state.point, state.proposal.step
    is_idle = ~state.proposal.is_exact
    share = (state.merit - _merit(trial.levels, state.weights)) / state.promise
    is_near = _worst(trial.levels) <= jnp.maximum(_worst(point.levels), _LARGEST_DETOUR)
    is_comparable = trial.is_usable == point.is_usable
    is_better = is_idle | jnp.where(is_comparable, (share > 1e-4) & is_near, trial.is_usable)

    # A step along a curved constraint leaves it. Aiming inside by as much repairs the step.
    bend = jnp.maximum(trial.levels - _predicted(point, step), 0.0)[1:]
    is_retry = ~is_better & ~state.is_retry & jnp.any((bend > 0) & (trial.levels[1:] > MARGIN))
    correction = jnp.where(is_retry, jnp.where(is_fault, 1.2, 1.0) * bend, 0.0)

    length = jnp.max(jnp.abs(step), initial=0.0)
    grown = jnp.where(
        (share > 0.5) & ~is_idle, jnp.maximum(state.radius, 2.5 * length), state.radius
    )
    radius = jnp.where(is_better, grown, jnp.where(is_retry, state.radius, 0.35 * length))
    learns = point.is_usable & trial.is_usable & (length > 1e-13) & ~is_idle
    factors = jnp.concatenate([jnp.ones(1), state.proposal.multipliers])
    jump = jnp.sum(factors[:, None] * (trial.slopes - point.slopes), axis=0)
    is_cusp = learns & (jnp.sum(jump**2) > length)  # far more than a smooth slope changes
    judged = state._replace(
        point=choose(is_better, trial, point),
        hessian=jnp.where(learns, _learned(state, jump, is_fault), state.hessian),
        ridge=jnp.where(length > _CUSP_WIDTH, 0.0, jnp.where(is_cusp, jump, state.ridge)),
        radius=radius,
        is_retry=is_retry,
    )
    return judged, correction


def _propose(state: Newton, correction: Array, is_fault: Array, precision: Array) -> Newton:
    point = state.point
    # From outside, aim beyond the edge of what can be built, where the metrics are singular.
    overshoot = jnp.where(point.is_usable, 0.0, jnp.clip(point.levels[1:] / 2, 0.0, 0.1))
    hessian = _stiffness(state, is_fault) * (
        state.hessian + _LEAST_CURVATURE * jnp.eye(point.x.size)
    )
    penalties = jnp.where(is_fault, _FAULT_PENALTY, _REQUIREMENT_PENALTY)
    ends = jnp.maximum(-point.x, -state.radius), jnp.minimum(1 - point.x, state.radius)
    aim = point.levels[1:] + correction + overshoot
    proposal = solve_quadratic(hessian, point.slopes, aim, ends, penalties, state.proposal)

    needed = jnp.minimum(1.5 * proposal.multipliers + 1e-3, penalties)
    weights = jnp.maximum(needed, jnp.minimum(0.5 * state.weights, 10 * needed + 1))
    weights = jnp.where(point.is_usable, jnp.where(is_fault, 0.0, weights), 1.0)
    predicted = _predicted(point, proposal.step)
    promise = _merit(point.levels, weights) - _merit(predicted, weights)
    is_settled = (promise < precision * _stiffness(state, is_fault)) & ~state.is_retry
    # A step that promises little may still be the one that lands on the requirements.
    is_landing = (_worst(point.levels) > MARGIN) & (_worst(predicted) < _worst(point.levels) / 2)
    return state._replace(
        proposal=proposal,
        weights=weights,
        promise=jnp.maximum(promise, 1e-300),
        is_done=(proposal.is_exact & is_settled & ~is_landing) | (state.radius < _LEAST_RADIUS),
    )


def _learned(state: Newton, jump: Array, is_fault: Array) -> Array:
    """The BFGS update, with Powell's damping. Failed steps teach too, notably across a cusp."""
    step = state.proposal.step
    change = jump / _stiffness(state, is_fault)
    expected = jnp.sum(state.hessian * step, axis=1)
    found, believed = jnp.sum(step * change), jnp.sum(step * expected)
    trust = jnp.where(found < 0.2 * believed, 0.8 * believed / (believed - found), 1.0)
    change = trust * change + (1 - trust) * expected
    gained = jnp.outer(change, change) / jnp.sum(step * change)
    hessian = state.hessian + gained - jnp.outer(expected, expected) / believed
    is_sound = (believed > 0) & jnp.all(jnp.abs(hessian) < 1e12)
    return jnp.where(is_sound, hessian, jnp.eye(step.size))


def _stiffness(state: Newton, is_fault: Array) -> Array:
    """The size of the Lagrangian, which is large for as long as a requirement is out of reach."""
    return jnp.maximum(1.0, jnp.max(jnp.where(is_fault, 0.0, state.proposal.multipliers)) / 10)


def _predicted(point: Point, step: Array) -> Array:
    return point.levels + jnp.sum(point.slopes * step, axis=1)


def _merit(levels: Array, weights: Array) -> Array:
    return levels[0] + jnp.sum(weights * jnp.maximum(levels[1:], 0.0))


def _worst(levels: Array) -> Array:
    return jnp.max(levels[1:])
