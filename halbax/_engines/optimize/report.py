"""Put the end of a search into rows, a history and warnings."""

import functools
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.optimize.limits import active_limits, idle_parameters, missed_limits
from halbax._engines.optimize.result import OptimizeResult
from halbax._engines.optimize.search import Found, Outcome
from halbax._engines.optimize.targets import Aims, Vector
from halbax._errors import HalbaxError
from halbax._magnet.design import Design
from halbax._magnet.values import with_values
from halbax._metrics.cautions import cautions
from halbax._metrics.evaluate import evaluate
from halbax._physics.truncation import Truncation
from halbax._study.rows import Row
from halbax._study.study import Study


def report(study: Study, aims: Aims, ends: Sequence[Found]) -> OptimizeResult:
    """The result for the best design, which comes first in `ends`, and the rest of its front."""
    best = ends[0].best
    missed = missed_limits(best, aims)
    if not best.is_feasible and not missed:
        raise HalbaxError(
            "The objective or a required metric is NaN or infinite at every design that was "
            "tried. Evaluate it for one design within the bounds."
        )
    rows, notes = zip(*(_row_and_cautions(study, aims, end.best) for end in ends), strict=True)
    is_front = len(aims.costs) > 1
    converged = best.is_feasible and all(end.converged for end in ends)
    active = active_limits(ends[0], aims) if converged and not is_front else []
    warnings = list(next(filter(None, notes), []))  # along a front they differ only in figures
    if best.is_feasible and not converged:
        warnings.append(
            "The optimiser did not converge: the result is feasible, but a better one may lie "
            "nearby. Narrow the bounds around it, or try another seed."
        )
    elif converged and not is_front:
        warnings += _hollow_answers(best, active)
    return OptimizeResult(
        study=study,
        converged=converged,
        feasible=best.is_feasible,
        best=rows[0],
        front=(list(rows) if best.is_feasible else []) if is_front else None,
        history=_history(best, aims),
        active=active,
        missed=missed,
        model=best.space.base.model,
        warnings=warnings,
        _has_own_objective=aims.has_objective,
    )


def _hollow_answers(best: Outcome, active: Sequence[dict[str, Any]]) -> Iterator[str]:
    """Say where the goal did not really decide the design."""
    idle = idle_parameters(best)
    if idle:
        yield f"The goal does not depend on {', '.join(idle)} here, so other values are as good."
    held = {limit["name"]: limit["text"] for limit in active if limit["kind"] == "bound"}
    free = {*best.space.bounds, *(best.space.axes.keys() & {"M"})}
    if held and len(held) == len(active) and {*held, *idle} >= free:
        yield (
            f"The answer is just a bound: {', '.join(held.values())}. Nothing in the goal pulls "
            "the other way, so add a requirement or a cost that does."
        )


def _row_and_cautions(study: Study, aims: Aims, outcome: Outcome) -> tuple[Row, list[str]]:
    design = with_values(outcome.space.base, **outcome.parameters)
    row = {name: _plain(value) for name, value in design.to_dict().items()}
    if not outcome.point.is_usable:
        return row | dict.fromkeys([*study.plan.metric_names, "objective"]), []
    watched = ("wall_flux",) if design.thickness is not None else ()
    names = tuple(dict.fromkeys([*study.plan.metric_names, *study.plan.goal.names, *watched]))
    numbers = np.asarray(_metrics(design, names, outcome.space.program.truncation)).tolist()
    values = dict(zip(names, numbers, strict=True))
    listed = (*study.plan.metric_names, *study.plan.goal.names)
    row |= {name: values[name] for name in listed if name not in row}
    objective = outcome.point.values[-1] if aims.has_objective else study.plan.goal.objective(row)
    return row | {"objective": float(objective)}, cautions(design, values)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _metrics(design: Design, names: tuple[str, ...], truncation: Truncation) -> Array:
    """Under the search's truncation, so that another best M does not compile again."""
    return jnp.stack(list(evaluate(design, names, truncation).values()))


def _plain(value: object) -> object:
    return value.item() if isinstance(value, Array | np.generic) else value


def _history(best: Outcome, aims: Aims) -> dict[str, Vector]:
    """The accepted designs from the first start on, without the steps that stood still."""
    legs: list[Vector] = []
    outcome: Outcome | None = best
    while outcome and outcome.targets is best.targets:
        path = outcome.path[np.isfinite(outcome.path[:, -1])]
        rows = [[*best.space.parameters(outcome.cell, x[:-1]).values(), x[-1]] for x in path]
        legs.insert(0, np.reshape(rows, (-1, len(best.space.axes) + 1)))
        outcome = outcome.origin
    steps = np.concatenate(legs)
    steps = steps[np.any(np.diff(steps, axis=0, prepend=np.inf) != 0, axis=1)]
    steps[:, -1] *= aims.sign
    return dict(zip([*best.space.axes, "objective"], steps.T, strict=True))
