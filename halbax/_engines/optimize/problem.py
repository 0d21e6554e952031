"""A design problem in the form that the descent sees: the unit box, and levels of order one.

Positive parameters map to the box by their logarithm, and metrics are compared by theirs. The
closed forms are close to power laws, so this leaves a problem that is nearly linear, whether its
errors are 100 units or 1e-20.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.optimize.descent import MARGIN, Point
from halbax._engines.optimize.objective import Objective
from halbax._engines.optimize.smoothing import smoothed
from halbax._magnet import validity
from halbax._magnet.base import Magnet
from halbax._magnet.collisions import ring_gaps
from halbax._magnet.values import as_arrays, with_values
from halbax._metrics.evaluate import evaluate
from halbax._metrics.table import COMPONENTS, SAMPLES, find_metric
from halbax._physics.discretisation import Discretisation
from halbax._study.goal import Requirement

_BEHIND_PARTS = 1e-5  # in level, so that a limit's parts hold the design, and it does not
_WIDE = 1e-6  # a margin that is for the steps to land in, and not for rounding
_OPEN_MARGIN = 1e-6  # where the limit itself is no magnet, such as r_o = r_i
FEW_VARIABLES = 6  # up to which forward mode is the faster
OBJECTIVE = "objective"  # the name of the user's own among the values


class Parts(NamedTuple):
    """A lower limit on the least of a stack's distances, as one smooth limit on each of them.

    An optimum has several on the limit, where their least has a kink that would stall the descent.
    """

    row: int
    name: str
    size: int


def parts_of(magnet: Magnet, requirements: Sequence[Requirement]) -> tuple[Parts, ...]:
    return tuple(
        Parts(row, r.name, len(_distances(r.name, magnet)))
        for row, r in enumerate(requirements, start=1)
        if r.name in ("bore_radius", "clearance", "ring_gap") and r.sign < 0 < len(magnet.rings) - 1
    )


def _distances(name: str, stack: Any) -> Any:
    if name == "ring_gap":
        return ring_gaps(stack)
    return stack.over_parts(find_metric(name).of_dimensions)


@dataclass(frozen=True)
class Formulation:
    """All that decides the compiled code. It holds no number of the study."""

    variables: tuple[str, ...]  # the parameters that follow the gradient
    names: tuple[str, ...]  # of the values: the goal's metrics, and then any OBJECTIVE
    faults: tuple[str, ...]  # the ways in which the variables could make a design unbuildable
    shares_step: bool  # else the step is compiled with the model
    parts: tuple[Parts, ...]
    # The rest is left out where a surrogate stands for the solve.
    listed: tuple[str, ...] = ()  # the other metrics of a row
    discretisation: Discretisation | None = None
    objective: Objective | None = None

    @property
    def of_field(self) -> list[str]:
        """The names that take a solve."""
        return [n for n in self.names if n == OBJECTIVE or not find_metric(n).of_dimensions]

    @property
    def part_rows(self) -> list[int]:
        """For each limit after the faults, the row of the targets that it is a part of."""
        return [part.row for part in self.parts for _ in range(part.size)]

    def limits(self, count: int) -> int:
        """How many limits a step has, for so many real ones."""
        return padded(count) if self.shares_step else count


class ParameterBox(NamedTuple):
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
    margins: Any  # how far inside its limit the descent aims, in level
    softness: Any = np.float64(1.0)  # of a peak to peak

    def overshoots(self, levels: Any) -> Any:
        """How far each limit of one point is passed, where a wide margin may be used up."""
        spare = np.where(self.margins > _WIDE, 0.99 * self.margins, 0.0)
        return (levels - np.pad(spare, (0, len(levels) - len(spare))))[1:]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    formulation: Formulation = field(metadata={"static": True})
    base: Magnet
    targets: Targets


class Evaluation(NamedTuple):
    """What is known of one design."""

    point: Point  # its levels are the rows of the targets, the faults, the parts, padding
    parameters: Array  # the variables in SI
    values: Array  # the goal's metrics, exact, and the user's objective
    listed: Array


class Estimate(NamedTuple):
    """The values that take a solve, by name. The starts are the first axis of each array."""

    smooth: dict[str, Any]  # as the descent sees them
    exact: dict[str, Any]
    slopes: dict[str, Any]  # of `smooth`, by x


def field_outputs(
    design: Magnet,
    names: Sequence[str],
    objective: Objective | None,
    discretisation: Discretisation | None = None,
) -> dict[str, Array]:
    """These values, and the samples of each peak to peak.

    With no `discretisation`, one concrete design gets its own, and the components of norms too.
    """
    metrics = {name: find_metric(name) for name in names if name != OBJECTIVE}
    parts = [name + SAMPLES for name, metric in metrics.items() if metric.samples]
    if discretisation is None:
        parts += [name + COMPONENTS for name, metric in metrics.items() if metric.components]
        discretisation = Discretisation.of(design)
        if design.single_ring is None:  # a hundred solves of it repay the optimising compiler
            discretisation = replace(discretisation, is_small=False)
    found = evaluate(design, [*metrics, *parts], discretisation)
    return found | ({OBJECTIVE: objective(design)} if objective else {})


def padded(count: int) -> int:
    """Variables and limits come in fours, so that most small problems share one compiled step."""
    return 4 * max(1, -(-count // 4))


def measure(
    problem: Problem, boxes: ParameterBox, x: Array, estimate: Estimate | None = None
) -> Evaluation:
    """Evaluate and differentiate a batch of designs, at x of shape (starts, padded variables).

    Given an `estimate`, it works out only their geometry.
    """
    form, targets = problem.formulation, problem.targets
    count, of_field = len(form.variables), form.of_field

    def design_at(box: ParameterBox, x: Array) -> Any:
        variables = dict(zip(form.variables, _parameters(box, x), strict=True))
        return as_arrays(with_values(problem.base, **box.chosen, **variables))

    def geometry(design: Any) -> tuple[Any, Array]:
        reads = {name: find_metric(name).of_dimensions for name in form.names if name != OBJECTIVE}
        values = {name: jnp.asarray(read(design), x.dtype) for name, read in reads.items() if read}
        is_buildable = functools.reduce(operator.and_, validity.passes(design).values())
        parts = jnp.concatenate([jnp.zeros(0), *(_distances(p.name, design) for p in form.parts)])
        return (values, _fault_levels(form, design), parts), is_buildable

    def physics(design: Any) -> tuple[Any, Any]:
        found = field_outputs(
            design, [*of_field, *form.listed], form.objective, form.discretisation
        )
        exact = {name: found[name] for name in of_field}
        smooth = exact | {
            name: smoothed(found[name], found[name + SAMPLES], targets.softness)
            for name in of_field
            if name + SAMPLES in found
        }
        return smooth, (exact, jnp.array([found[name] for name in form.listed]))

    def with_slopes(function: Callable[[Magnet], tuple[Any, Any]], jacobian: Any) -> Any:
        # Shifting all starts together leaves them on the inner axis, where a CPU vectorises.
        def shifted(shift: Array) -> tuple[Any, Any]:
            found, rest = _over_starts(
                lambda *place: function(design_at(*place)), boxes, x[:, :count] + shift[None]
            )
            return found, (found, rest)

        return jacobian(shifted, has_aux=True)(jnp.zeros(count))

    if estimate is None:
        is_reverse = len(x) == 1 and count > FEW_VARIABLES and bool(of_field)
        jacobian = jax.jacrev if is_reverse else jax.jacfwd
        slopes, (smooth, (exact, listed)) = with_slopes(physics, jacobian)
    else:
        (smooth, exact, slopes), listed = estimate, jnp.zeros((1, 0))
    by_x, ((sizes, faults, parts), is_buildable) = with_slopes(geometry, jax.jacfwd)
    size_slopes, fault_slopes, part_slopes = by_x
    values, smooth, slopes = (
        jnp.stack([found[name] for name in form.names], axis=1)
        for found in (exact | sizes, smooth | sizes, slopes | size_slopes)
    )

    is_usable = is_buildable & jnp.isfinite(values).all(axis=1)

    def levels_of(targets: Targets, values: Array, slopes: Array) -> tuple[Array, Array]:
        levels, slopes = jax.vmap(_target_levels, (None, 0, 0))(targets, values, _finite(slopes))
        is_kept = is_usable[:, None]
        return jnp.where(is_kept, levels, 0.0), jnp.where(is_kept[..., None], slopes, 0.0)

    index = np.array(form.part_rows, int)
    behind = _BEHIND_PARTS * np.isin(np.arange(len(targets.limits)), index)
    rows = levels_of(targets._replace(margins=targets.margins - behind), smooth, slopes)
    of_parts = Targets(-np.eye(index.size), *(x[index] for x in targets[1:4]))
    groups = rows, (faults, fault_slopes), levels_of(of_parts, parts, part_slopes)
    levels, slopes = (jnp.hstack(arrays) for arrays in zip(*groups, strict=True))
    spare = 1 + form.limits(levels.shape[1] - 1) - levels.shape[1]
    levels = jnp.pad(levels, ((0, 0), (0, spare)), constant_values=-1.0)
    slopes = jnp.pad(_finite(slopes), ((0, 0), (0, spare), (0, x.shape[1] - count)))
    parameters = jax.vmap(_parameters)(boxes, x[:, :count])
    return Evaluation(Point(x, levels, slopes, is_usable), parameters, values, listed)


def measure_flat(problem: Problem, boxes: ParameterBox, x: Array) -> tuple[Point, Array]:
    """`measure`, with `is_usable` and all but the point as the columns of one array."""
    point, *rest = measure(problem, boxes, x)
    return point, jnp.column_stack([point.is_usable.astype(x.dtype), *rest])


def _over_starts(
    function: Callable[[ParameterBox, Array], Any], boxes: ParameterBox, x: Array
) -> Any:
    if len(x) > 1:
        return jax.vmap(function)(boxes, x)
    # Costly models come one at a time, and compile faster with no batch axis.
    found = function(*jax.tree.map(lambda leaf: leaf[0], (boxes, x)))
    return jax.tree.map(lambda leaf: leaf[None], found)


def _finite(slopes: Array) -> Array:
    return jnp.where(jnp.isfinite(slopes), slopes, 0.0)


def _parameters(box: ParameterBox, x: Array) -> Array:
    ratio = jnp.where(box.is_log, box.high / box.low, 1.0)
    smooth = jnp.where(
        box.is_log, box.low * jnp.exp(x * jnp.log(ratio)), box.low + x * (box.high - box.low)
    )
    # The value keeps to its bounds exactly, and the slope is that of the smooth map.
    exact = jnp.where(x == 1, box.high, jnp.minimum(smooth, box.high))
    return jax.lax.stop_gradient(exact) + (smooth - jax.lax.stop_gradient(smooth))


def _target_levels(targets: Targets, values: Array, slopes: Array) -> tuple[Array, Array]:
    is_on = jnp.isfinite(targets.limits)
    rows = jnp.sum(targets.weights * values[None], axis=1)
    limits = jnp.where(is_on, targets.limits, 0.0)
    levels = _compressed(rows / targets.scales) - _compressed(limits / targets.scales)
    factors = jnp.where(is_on, 1 / (targets.scales + jnp.abs(rows)), 0.0)
    slopes = factors[:, None] * jnp.sum(targets.weights[..., None] * slopes[None], axis=1)
    return jnp.where(is_on, levels + targets.margins, -1.0), slopes


def _compressed(ratio: Array) -> Array:
    """Linear near zero and logarithmic far from it, for either sign."""
    return jnp.sign(ratio) * jnp.log1p(jnp.abs(ratio))


def _fault_levels(form: Formulation, design: Magnet) -> Array:
    terms = [jnp.asarray(validity.FAULTS[name].terms(design)) for name in form.faults]
    margins = [MARGIN if validity.FAULTS[f].may_touch else _OPEN_MARGIN for f in form.faults]
    excess = jnp.concatenate(terms)
    # Most excesses are a ratio less one, whose logarithm is linear in x. Far inside, it goes on
    # as its tangent.
    near = jnp.where(excess > -0.5, excess, -0.5)
    return jnp.log1p(near) + 2 * (excess - near) + np.repeat(margins, list(map(len, terms)))
