"""The first stage of each start: an optax optimiser descends a penalised cost."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import optax
from jax import Array

from halbax._engines.optimize.newton import choose
from halbax._engines.optimize.problem import Point

DEFAULT_OPTIMIZER = optax.adam(0.05, b1=0.6)  # little momentum, as the descent is short

_PENALTY = 10.0
_ONSET = 0.03  # the penalty sets in this far inside a limit, so that the descent stays within it


class Descent(NamedTuple):
    """The state of one start."""

    point: Point  # the last one accepted
    trial: Array  # the x to measure next
    optimizer_state: optax.OptState


def descend(
    optimizer: optax.GradientTransformation,
    measure: Callable[[Array], Point],
    state: Descent,
    trial: Point,
) -> Descent:
    """Step on from the measured trial, or fall back halfway if it cannot be built."""
    value, gradient = _penalised(trial)
    updates, optimizer_state = optax.with_extra_args_support(optimizer).update(
        gradient,
        state.optimizer_state,
        trial.x,
        value=value,  # these three serve the optimisers that search along a line
        grad=gradient,
        value_fn=lambda x: _value_within(measure(jnp.clip(x, 0.0, 1.0)), trial),
    )
    moved = optax.projections.projection_box(trial.x + jnp.nan_to_num(updates), 0.0, 1.0)
    retreat = state._replace(trial=(state.point.x + trial.x) / 2)
    has_left = state.point.is_usable & ~trial.is_usable
    return choose(has_left, retreat, Descent(trial, moved, optimizer_state))


def _penalised(point: Point) -> tuple[Array, Array]:
    """The cost plus a penalty that is quadratic at first and then linear, and its gradient."""
    depth = jnp.maximum(point.levels[1:] / _ONSET + 1, 0.0)
    value = point.levels[0] + _PENALTY * _ONSET * jnp.sum(optax.huber_loss(depth))
    forces = _PENALTY * jnp.minimum(depth, 1.0)
    return value, point.slopes[0] + jnp.sum(forces[:, None] * point.slopes[1:], axis=0)


def _value_within(point: Point, origin: Point) -> Array:
    return jnp.where(point.is_usable | ~origin.is_usable, _penalised(point)[0], jnp.inf)
