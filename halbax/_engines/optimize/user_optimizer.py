"""The user's own optax optimiser, which takes each start's first steps on a penalised cost."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from halbax._engines.optimize.descent import Point, choose
from halbax._engines.optimize.problem import ParameterBox, Problem, measure
from halbax._errors import InputError
from halbax._numerics.compiler import COMPILER_OPTIONS

STEPS = 200

_PENALTY = 10.0
_ONSET = 0.03  # the penalty sets in this far inside a limit, so that the descent stays within it

# What optimisers need beside the gradient: line searches, Polyak steps and plateaus; Sophia; SAM.
# Some refuse what they do not use, and none declares it, so the sets are tried in turn.
_EXTRAS = (
    (),
    ("value", "grad", "value_fn"),
    ("value", "obj_fn"),
    ("grad_fn",),
    ("value", "grad", "value_fn", "obj_fn", "grad_fn"),
)


class Optimizer(NamedTuple):
    """An optax optimiser, and how to call it."""

    transformation: optax.GradientTransformation
    looks_ahead: bool  # it keeps a slow copy of the parameters
    extras: tuple[str, ...]

    def init(self, x: Array) -> tuple[Any, optax.OptState]:
        params = optax.LookaheadParams.init_synced(x) if self.looks_ahead else x
        return params, self.transformation.init(params)

    def x(self, params: Any) -> Array:
        return params.fast if self.looks_ahead else params

    @jax.numpy_dtype_promotion("standard")  # optax relies on both
    @jax.numpy_rank_promotion("allow")
    def step(
        self, params: Any, state: Any, value: Array, gradient: Array, cost: Callable[[Array], Array]
    ) -> tuple[Any, optax.OptState]:
        extras = {"value": value, "grad": gradient, "value_fn": cost, "obj_fn": cost}
        extras["grad_fn"] = lambda x, _: jax.grad(cost)(x)
        updates, state = self.transformation.update(
            gradient, state, params, **{name: extras[name] for name in self.extras}
        )
        moved = optax.apply_updates(params, jax.tree.map(jnp.nan_to_num, updates))
        return jax.tree.map(optax.projections.projection_hypercube, moved), state


def read_optimizer(transformation: Any) -> Optimizer:
    """Find out how to call an optimiser, by tracing one step on a parabola."""
    if not isinstance(transformation, optax.GradientTransformation):
        raise InputError(
            f"optimizer = {transformation!r} is not an optax optimiser. Give one such as "
            "optax.adam(0.02)."
        )

    def is_lookahead(node: object) -> bool:
        return isinstance(node, optax.LookaheadState)

    def rehearse(extras: tuple[str, ...]) -> Optimizer:
        x = np.zeros(2)
        state = jax.eval_shape(transformation.init, optax.LookaheadParams.init_synced(x))
        looks_ahead = any(map(is_lookahead, jax.tree.leaves(state, is_lookahead)))
        optimizer = Optimizer(transformation, looks_ahead, extras)
        jax.eval_shape(lambda x: optimizer.step(*optimizer.init(x), x @ x, x, lambda y: y @ y), x)
        return optimizer

    errors = []
    for extras in _EXTRAS:
        try:
            return rehearse(extras)
        except (TypeError, ValueError, AttributeError) as error:
            errors.append(error)
    raise InputError(
        f"The optimizer cannot take a step on a vector: {errors[0]}. Beside the gradient, it can "
        f"have {', '.join(_EXTRAS[-1])}. Give one that needs no more, such as optax.adam(0.02)."
    )


class OptimizerState(NamedTuple):
    """The state of one start."""

    accepted: Array  # the last x that could be built, or else the last one
    has_been_usable: Array
    params: Any  # the optimiser's; they hold the x to measure next
    state: optax.OptState


@functools.partial(jax.jit, static_argnums=0)
def begin(optimizer: Optimizer, starts: Array) -> OptimizerState:
    return jax.vmap(lambda x: OptimizerState(x, jnp.array(False), *optimizer.init(x)))(starts)


@functools.partial(jax.jit, static_argnums=0, compiler_options=COMPILER_OPTIONS)
def advance(
    optimizer: Optimizer,
    problem: Problem,
    boxes: ParameterBox,
    openings: OptimizerState,
    trials: Point,
) -> OptimizerState:
    """Step on from each measured trial, or fall back halfway if it cannot be built."""

    def one(box: ParameterBox, opening: OptimizerState, trial: Point) -> OptimizerState:
        def cost(x: Array) -> Array:  # few optimisers call it, and so compile the model again
            batch = jax.tree.map(lambda leaf: leaf[None], (box, jnp.clip(x, 0.0, 1.0)))
            point = jax.tree.map(lambda leaf: leaf[0], measure(problem, *batch).point)
            return jnp.where(point.is_usable | ~trial.is_usable, _penalised(point)[0], jnp.inf)

        moved = optimizer.step(opening.params, opening.state, *_penalised(trial), cost)
        halfway = jax.tree.map(lambda x: (opening.accepted + x) / 2, opening.params)
        has_left = opening.has_been_usable & ~trial.is_usable
        onward = OptimizerState(trial.x, trial.is_usable, *moved)
        return choose(has_left, opening._replace(params=halfway), onward)

    return jax.vmap(one)(boxes, openings, trials)


def _penalised(point: Point) -> tuple[Array, Array]:
    """The cost plus a penalty that is quadratic at first and then linear, and its gradient."""
    depth = jnp.maximum(point.levels[1:] / _ONSET + 1, 0.0)
    value = point.levels[0] + _PENALTY * _ONSET * jnp.sum(optax.huber_loss(depth))
    forces = _PENALTY * jnp.minimum(depth, 1.0)
    return value, point.slopes[0] + jnp.sum(forces[:, None] * point.slopes[1:], axis=0)
