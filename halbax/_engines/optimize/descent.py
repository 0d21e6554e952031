"""One step of one start: optax's L-BFGS proposes it, and the projection keeps it within the limits.

The cost reaches the step through optax's update alone. A trust region takes the place of optax's
line search, which would compile the model into the step, and evaluate it more often. A design that
cannot be built is never accepted after one that can.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import optax
from jax import Array

from halbax._engines.optimize.projection import Limits, Projection, project, unprojected

_T = TypeVar("_T")

MARGIN = 1e-9  # a level that rounding cannot cross

_FIRST_RADIUS = 0.25
_LEAST_RADIUS = 1e-11  # reached at a cusp, where no step promises little and all of them fail
_CUSP_WIDTH = 1e-5
_LEAST_CURVATURE = 1e-5
REQUIREMENT_PENALTY = 1e4
_FAULT_PENALTY = 1e7  # higher, so that no requirement is met at the price of being buildable
_LARGEST_DETOUR = 0.3  # how far a step may leave the requirements, whatever it gains


class Point(NamedTuple):
    """What the descent knows of one design."""

    x: Array  # its place in the unit box
    levels: Array  # the cost, then the limits: of order one, and at most zero where they are met
    slopes: Array  # (levels, variables), by x
    is_usable: Array  # buildable, with finite values. Elsewhere only the faults have levels.


class DescentState(NamedTuple):
    """The state of one start."""

    point: Point  # the last one accepted
    proposal: Projection
    memory: optax.ScaleByLBFGSState  # of the Lagrangian, over `_stiffness`
    expected: Array  # the change of its slope that the memory predicts for the proposal
    kink: Array  # the jump of its slope, if the last steps have crossed a cusp; else zero
    weights: Array  # the price of missing each limit, in the merit of a point
    radius: Array
    promise: Array  # the fall in merit that the proposal should bring; infinite at first
    is_retry: Array  # the proposal corrects a failed one for the curvature of the limits
    is_done: Array

    @property
    def trial(self) -> Array:
        """The x to measure next."""
        x = self.point.x + self.proposal.step
        return jnp.where(x < 1e-14, 0.0, jnp.where(x > 1 - 1e-14, 1.0, x))

    @property
    def merit(self) -> Array:
        return _merit(self.point.levels, self.weights)


def lbfgs(variables: int) -> optax.GradientTransformation:
    # Scaling by the last step would stall every direction after one step across a cusp.
    return optax.scale_by_lbfgs(min(5 * variables, 100), scale_init_precond=False)


def begin(point: Point) -> DescentState:
    """A state that accepts this point as its first trial."""
    zeros, no = jnp.zeros_like(point.x), jnp.array(False)
    return DescentState(
        point=point,
        proposal=unprojected(point.x.size, point.levels.size - 1),
        memory=lbfgs(point.x.size).init(point.x),
        expected=zeros,
        kink=zeros,
        weights=jnp.zeros_like(point.levels[1:]),
        radius=jnp.array(_FIRST_RADIUS),
        promise=jnp.array(jnp.inf),
        is_retry=no,
        is_done=no,
    )


def advance(
    state: DescentState, trial: Point, is_fault: Array, precision: Array, window: Array
) -> DescentState:
    """Judge the measured trial, and propose the next, unless it promises less than `precision`.

    `is_fault` marks the limits beyond which a design cannot be measured. The steps stay within
    `window`, which holds the lowest and the highest x.
    """
    judged, correction = _judge(state, trial, is_fault)
    proposed = _propose(judged, correction, is_fault, precision, window)
    # A memory that keeps counting stays at the same slot for all starts of a batch.
    return choose(state.is_done, state, proposed)._replace(memory=proposed.memory)


def choose(condition: Array, first: _T, second: _T) -> _T:
    """One of two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), first, second)


def worst(levels: Array) -> Array:
    """The level of the limit that is missed most."""
    return jnp.max(levels[..., 1:], axis=-1)


def _judge(state: DescentState, trial: Point, is_fault: Array) -> tuple[DescentState, Array]:
    point, step = state.point, state.proposal.step
    is_first = jnp.isinf(state.promise)
    share = (state.merit - _merit(trial.levels, state.weights)) / state.promise
    is_near = worst(trial.levels) <= jnp.maximum(worst(point.levels), _LARGEST_DETOUR)
    is_comparable = trial.is_usable == point.is_usable
    is_better = is_first | jnp.where(is_comparable, (share > 1e-4) & is_near, trial.is_usable)

    # A step along a curved limit leaves it. Aiming inside by as much repairs the step.
    bend = jnp.maximum(trial.levels - _predicted(point, step), 0.0)[1:]
    is_retry = ~is_better & ~state.is_retry & jnp.any((bend > 0) & (trial.levels[1:] > MARGIN))
    correction = jnp.where(is_retry, jnp.where(is_fault, 1.2, 1.0) * bend, 0.0)

    length = jnp.max(jnp.abs(step))
    grown = jnp.where(share > 0.5, jnp.maximum(state.radius, 2.5 * length), state.radius)
    radius = jnp.where(is_better, grown, jnp.where(is_retry, state.radius, 0.35 * length))
    learns = point.is_usable & trial.is_usable & (length > 1e-13)
    factors = jnp.concatenate([jnp.ones(1), state.proposal.multipliers])
    jump = jnp.sum(factors[:, None] * (trial.slopes - point.slopes), axis=0)
    is_cusp = learns & (jnp.sum(jump**2) > length)  # far more than a smooth slope changes
    judged = state._replace(
        point=choose(is_better, trial, point),
        memory=_updated_memory(state, jump / _stiffness(state, is_fault), learns),
        kink=jnp.where(length > _CUSP_WIDTH, 0.0, jnp.where(is_cusp, jump, state.kink)),
        radius=radius,
        is_retry=is_retry,
    )
    return judged, correction


def _updated_memory(state: DescentState, change: Array, learns: Array) -> optax.ScaleByLBFGSState:
    """The memory after a step that changed the slope. Failed steps teach too, as across a cusp.

    L-BFGS needs a positive curvature, which Powell's damping ensures without a line search.
    """
    step = state.proposal.step
    change += _LEAST_CURVATURE * step
    found, believed = jnp.sum(step * change), jnp.sum(step * state.expected)
    trust = jnp.where(found < 0.2 * believed, 0.8 * believed / (believed - found), 1.0)
    change = trust * change + (1 - trust) * state.expected
    learns &= (believed > 0) & jnp.all(jnp.isfinite(change))
    # optax takes its differences from the last call, which here need not be where the step began.
    origin = state.memory._replace(params=jnp.zeros_like(step), updates=jnp.zeros_like(step))
    _, memory = lbfgs(step.size).update(jnp.where(learns, change, 0.0), origin, step)
    return memory


def _update(memory: optax.ScaleByLBFGSState, gradient: Array) -> Array:
    """What L-BFGS makes of a gradient, without learning from it."""
    unchanged = memory._replace(updates=gradient)
    return lbfgs(gradient.size).update(gradient, unchanged, memory.params)[0]


def _propose(
    state: DescentState, correction: Array, is_fault: Array, precision: Array, window: Array
) -> DescentState:
    point, stiffness = state.point, _stiffness(state, is_fault)
    gradient = point.slopes[0] + state.proposal.force(point.slopes[1:])  # of the Lagrangian
    identity = jnp.eye(point.x.size)
    # The projection has to measure distances as the optimiser does, or it could undo the descent.
    updates = jax.vmap(_update, (None, 0))(state.memory, jnp.vstack([gradient, identity]))
    update, metric = -updates[0] / stiffness, updates[1:] / stiffness
    metric += 1e-15 * jnp.trace(metric) * identity  # positive definite, in spite of rounding

    # From outside, aim beyond the edge of what can be built, where the metrics are singular.
    overshoot = jnp.where(point.is_usable, 0.0, jnp.clip(point.levels[1:] / 2, 0.0, 0.1))
    penalties = jnp.where(is_fault, _FAULT_PENALTY, REQUIREMENT_PENALTY)
    limits = Limits(
        low=jnp.maximum(window[0] - point.x, -state.radius),
        high=jnp.minimum(window[1] - point.x, state.radius),
        levels=point.levels[1:] + correction + overshoot,
        normals=point.slopes[1:],
        penalties=penalties,
    )
    proposal = project(update, metric, limits, state.proposal, is_idle=state.is_done)

    needed = jnp.minimum(1.5 * proposal.multipliers + 1e-3, penalties)
    weights = jnp.maximum(needed, jnp.minimum(0.5 * state.weights, 10 * needed + 1))
    weights = jnp.where(point.is_usable, jnp.where(is_fault, 0.0, weights), 1.0)
    predicted = _predicted(point, proposal.step)
    promise = _merit(point.levels, weights) - _merit(predicted, weights)
    # A miss that cannot be mended need not be known to as many digits as a cost.
    fine = _merit(predicted, weights) - predicted[0]
    is_settled = (promise < precision * (stiffness + 1e3 * fine)) & ~state.is_retry
    # A step that promises little may still be the one that lands on the requirements.
    miss = worst(point.levels)
    is_landing = (miss > MARGIN / 2) & (worst(predicted) < miss / 2)
    return state._replace(
        proposal=proposal,
        expected=-(point.slopes[0] + proposal.force(point.slopes[1:])) / stiffness,
        weights=weights,
        promise=jnp.maximum(promise, 1e-300),
        is_done=(proposal.is_exact & is_settled & ~is_landing) | (state.radius < _LEAST_RADIUS),
    )


def _stiffness(state: DescentState, is_fault: Array) -> Array:
    """The size of the Lagrangian, which is large for as long as a requirement is out of reach."""
    return jnp.maximum(1.0, jnp.max(jnp.where(is_fault, 0.0, state.proposal.multipliers)) / 10)


def _predicted(point: Point, step: Array) -> Array:
    return point.levels + jnp.sum(point.slopes * step[None], axis=1)


def _merit(levels: Array, weights: Array) -> Array:
    return levels[0] + jnp.sum(weights * jnp.maximum(levels[1:], 0.0))
