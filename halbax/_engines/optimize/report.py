"""Put the end of a search into rows, a history and warnings."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from jax import Array

from halbax._engines.optimize.batch import Batch, Endpoint, Start, batches
from halbax._engines.optimize.limits import active_limits, idle_parameters, missed_limits
from halbax._engines.optimize.result import OptimizeResult
from halbax._engines.optimize.search import Optimum
from halbax._engines.optimize.targets import Criteria, Vector
from halbax._errors import Caution, HalbaxError
from halbax._magnet.assumptions import assumptions
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import row_of, with_values
from halbax._metrics.cautions import cautions
from halbax._metrics.evaluate import checked_metrics
from halbax._study.cautions import study_cautions
from halbax._study.ring_count import RING_COUNT
from halbax._study.rows import Row
from halbax._study.shielding import of_no_shield
from halbax._study.study import Study

_DIGITS = (6, 8, 10, 12)


def report(
    study: Study, criteria: Criteria, ends: Sequence[Optimum], *, is_interrupted: bool
) -> OptimizeResult:
    """The result for the best design, which comes first in `ends`, and the rest of its front."""
    best = ends[0].best
    missed = missed_limits(best, criteria)
    if not best.is_feasible and not missed:
        raise HalbaxError(
            "The objective or a required metric is NaN or infinite at every design that was "
            "tried, as where a solve does not converge. `show` one design within the bounds, "
            "for the cause."
        )
    rows, notes = zip(*(_row_and_cautions(study, criteria, end.best) for end in ends), strict=True)
    is_front = len(criteria.costs) > 1
    converged = best.is_feasible and not is_interrupted and all(end.converged for end in ends)
    active = active_limits(ends[0], criteria) if converged and not is_front else []
    # The user's objective replaces the costs, so they get no cautions.
    asked = study.replace(minimize="r_ref") if criteria.has_objective else study
    warnings = study_cautions(asked, _one_of_each_kind(notes))
    if best.is_feasible and not is_interrupted:
        design = with_values(best.space.base, **best.parameters)
        warnings += of_no_shield(asked.plan.goal, design, rows[0])
    if is_interrupted:
        warnings.append(
            Caution(
                "stopped-early",
                "The search was stopped early, and this is the best that it had found.",
            )
        )
    elif best.is_feasible and not converged:
        warnings.append(
            Caution(
                "not-converged",
                "The optimiser did not converge: the result is feasible, but a better one may lie "
                "nearby. Narrow the bounds around it, or try more starts.",
            )
        )
    elif converged and not is_front:
        warnings += _undecided(best, active)
    return OptimizeResult(
        study=study,
        converged=converged,
        feasible=best.is_feasible,
        best=rows[0],
        front=(list(rows) if best.is_feasible else []) if is_front else None,
        history=_history(best, criteria),
        active=active,
        missed=missed,
        model=best.space.base.model,
        assumptions=assumptions(best.space.base),
        warnings=warnings,
        interrupted=is_interrupted,
        _has_own_objective=criteria.has_objective,
        _digits=[_digits(end.best, criteria) for end in ends],
    )


def _one_of_each_kind(cautions_by_design: Sequence[list[Caution]]) -> list[Caution]:
    """Along a front, many cautions differ only in their figures."""
    kinds: dict[str, Caution] = {}
    for message in itertools.chain(*cautions_by_design):
        kinds.setdefault(re.sub(r"[\d.]+", "", message), message)
    return list(kinds.values())


def _undecided(best: Endpoint, active: Sequence[dict[str, Any]]) -> Iterator[Caution]:
    """Say where the goal did not really decide the design."""
    idle = idle_parameters(best)
    if idle:
        yield Caution(
            "idle-parameter",
            f"The goal does not depend on {', '.join(idle)} here, so other values are as good.",
        )
    held = {limit["name"]: limit["text"] for limit in active if limit["kind"] == "bound"}
    free = {*best.space.bounds, *(best.space.axes.keys() & {"M"})}
    if held and len(held) == len(active) and {*held, *idle} >= free:
        yield (
            Caution(
                "answer-on-bounds",
                f"The answer is just a bound: {', '.join(held.values())}. Nothing in the goal "
                "pulls the other way, so add a requirement or a cost that does.",
            )
        )


def _row_and_cautions(
    study: Study, criteria: Criteria, outcome: Endpoint
) -> tuple[Row, list[Caution]]:
    design = with_values(outcome.space.base, **outcome.parameters)
    row = {name: _plain(value) for name, value in row_of(design).items()}
    if RING_COUNT in study.plan.varying:
        row = dict.fromkeys(study.plan.varying) | row | {RING_COUNT: len(design.rings)}
    if not outcome.point.is_usable:
        return row | dict.fromkeys([*study.plan.metric_names, "objective"]), []
    reading = outcome.reading
    values = dict(zip(criteria.metrics, reading.values.tolist(), strict=False))
    listed = reading.listed.tolist()
    if outcome.space.has_surrogate:  # which leave out what the goal does not name
        listed = list(map(float, checked_metrics(design, outcome.space.listed).values()))
    values |= dict(zip(outcome.space.listed, listed, strict=True))
    for name in (*study.plan.metric_names, *study.plan.goal.names):
        row.setdefault(name, values[name] if name in values else _plain(getattr(design, name)))
    objective = reading.values[-1] if criteria.has_objective else study.plan.goal.objective(row)
    row = {name: None if isinstance(x, float) and math.isnan(x) else x for name, x in row.items()}
    return row | {"objective": float(objective)}, cautions(design, values, criteria.metrics)


def _digits(outcome: Endpoint, criteria: Criteria) -> int:
    """How many digits of the free parameters to print, so that the printed design is feasible."""
    if not outcome.is_feasible:
        return _DIGITS[0]
    space, exact = outcome.space, np.asarray(outcome.reading.parameters)
    units = np.array([PARAMETERS[name].kind.shown_per_si for name in space.formulation.variables])
    ceilings = np.arange(len(outcome.targets.limits)) > len(criteria.requirements)
    targets = outcome.targets._replace(limits=np.where(ceilings, np.inf, outcome.targets.limits))
    starts = {}
    for digits in _DIGITS:
        printed = np.array([float(f"{value:.{digits}g}") for value in exact * units]) / units
        x = space.place(outcome.cell, printed)
        if np.all(np.abs(x - 0.5) < 0.5 + 1e-12):  # else it is rounded past a bound
            starts[digits] = Start(space, outcome.cell, np.clip(x, 0, 1))
    ends = (
        end
        for batch in batches(list(starts.values()))
        for end in Batch(batch, criteria, targets).run()
    )
    return next((digits for digits, end in zip(starts, ends, strict=True) if end.is_feasible), 17)


def _plain(value: object) -> object:
    return value.item() if isinstance(value, Array | np.generic) else value


def _history(best: Endpoint, criteria: Criteria) -> dict[str, Vector]:
    """The accepted designs from the first start on, without the steps that stood still."""
    legs: list[Vector] = []
    outcome: Endpoint | None = best
    while outcome and outcome.targets is best.targets:
        path = outcome.path[np.isfinite(outcome.path[:, -1])]
        rows = [[*best.space.parameters(outcome.cell, x[:-1]).values(), x[-1]] for x in path]
        legs.insert(0, np.reshape(rows, (-1, len(best.space.axes) + 1)))
        outcome = outcome.start.origin
    steps = np.concatenate(legs)
    steps = steps[np.any(np.diff(steps, axis=0, prepend=np.inf) != 0, axis=1)]
    steps[:, -1] *= criteria.sign
    return dict(zip([*best.space.axes, "objective"], steps.T, strict=True))
