"""A design problem in the form that the solvers see: the unit box, and levels of order one.

Positive parameters map to the box by their logarithm, and metrics are compared by theirs. The
closed forms are close to power laws, so this leaves a problem that is nearly linear, whether its
errors are 100 units or 1e-20.
"""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet import validity
from halbax._magnet.design import Design
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import evaluate
from halbax._physics.truncation import Truncation

MARGIN = 1e-9  # how far inside a limit the solvers aim, so that rounding cannot miss it
_OPEN_MARGIN = 1e-6  # the same where the limit itself is no magnet, such as r_o = r_i
TOLERANCE = 1e-7  # the level up to which a requirement counts as met


@dataclass(frozen=True)
class Program:
    """All that decides the compiled code. It holds no number of the study."""

    variables: tuple[str, ...]  # the parameters that follow the gradient
    metrics: tuple[str, ...]
    faults: tuple[str, ...]  # the ways in which the variables could make a design unbuildable
    truncation: Truncation
    objective: Callable[[Design], Array] | None  # the user's; its value follows the metrics


class Box(NamedTuple):
    """The part of a design space that one start searches."""

    low: Any  # (variables,) in SI; equal ends hold a variable fixed
    high: Any
    is_log: Any
    chosen: dict[str, Any]  # its values of the parameters that have choices


class Targets(NamedTuple):
    """Rows of weights · values ≤ limit. Row 0 is the cost, and its limit is zero."""

    weights: Any  # (rows, values)
    limits: Any  # infinite where a row is switched off
    scales: Any  # the size above which a row is compared by its logarithm
    margins: Any


class Point(NamedTuple):
    """What is known of one design."""

    x: Array  # its place in the unit box
    parameters: Array  # the variables in SI
    values: Array
    levels: Array  # the rows of the targets, then the faults; at most zero where they are met
    slopes: Array  # (levels, variables), by x
    is_usable: Array  # buildable, with finite values. Elsewhere only the faults have levels.


def measure(program: Program, base: Design, targets: Targets, boxes: Box, x: Array) -> Point:
    """Evaluate and differentiate a batch of designs, at x of shape (starts, variables)."""

    def one(box: Box, x: Array) -> tuple[Array, tuple[Array, ...]]:
        parameters = _parameters(box, x)
        design = with_values(
            base, **box.chosen, **dict(zip(program.variables, parameters, strict=True))
        )
        values = _values(program, design)
        levels = jnp.concatenate([_target_levels(targets, values), _fault_levels(program, design)])
        is_buildable = functools.reduce(operator.and_, validity.passes(design).values())
        return levels, (parameters, values, levels, is_buildable & jnp.isfinite(values).all())

    # Forward mode suits the few variables. Shifting all starts together leaves them on the inner
    # axis of the derivatives, where a CPU vectorises.
    slopes, (parameters, values, levels, is_usable) = jax.jacfwd(
        lambda shift: jax.vmap(one)(boxes, x + shift), has_aux=True
    )(jnp.zeros(x.shape[1]))
    is_known = is_usable[:, None] | (jnp.arange(levels.shape[1]) >= targets.limits.size)
    levels = jnp.where(is_known, levels, 0.0)
    slopes = jnp.where(is_known[..., None] & jnp.isfinite(slopes), slopes, 0.0)
    return Point(x, parameters, values, levels, slopes, is_usable)


def _parameters(box: Box, x: Array) -> Array:
    ratio = jnp.where(box.is_log, box.high / box.low, 1.0)
    smooth = jnp.where(
        box.is_log, box.low * jnp.exp(x * jnp.log(ratio)), box.low + x * (box.high - box.low)
    )
    # The value keeps to its bounds exactly, and the slope is that of the smooth map.
    exact = jnp.where(x == 1, box.high, jnp.minimum(smooth, box.high))
    return jax.lax.stop_gradient(exact) + (smooth - jax.lax.stop_gradient(smooth))


def _values(program: Program, design: Design) -> Array:
    values = list(evaluate(design, program.metrics, program.truncation).values())
    return jnp.stack([*values, program.objective(design)] if program.objective else values)


def _target_levels(targets: Targets, values: Array) -> Array:
    is_on = jnp.isfinite(targets.limits)
    rows = _compressed(jnp.sum(targets.weights * values, axis=1) / targets.scales)
    limits = _compressed(jnp.where(is_on, targets.limits, 0.0) / targets.scales)
    return jnp.where(is_on, rows - limits + targets.margins, -1.0)


def _compressed(ratio: Array) -> Array:
    """Linear near zero and logarithmic far from it, for either sign."""
    sign = jnp.where(ratio < 0, -1.0, 1.0)
    return sign * jnp.log1p(sign * ratio)


def _fault_levels(program: Program, design: Design) -> Array:
    excesses = validity.excesses(design)
    excess = jnp.stack([excesses[name] for name in program.faults])
    margins = [MARGIN if validity.FAULTS[f].may_touch else _OPEN_MARGIN for f in program.faults]
    # Most excesses are a ratio less one, whose logarithm is linear in x. Far inside, it goes on
    # as its tangent.
    near = jnp.where(excess > -0.5, excess, -0.5)
    return jnp.log1p(near) + 2 * (excess - near) + jnp.array(margins)
