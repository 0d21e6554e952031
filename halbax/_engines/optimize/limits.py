"""What holds an optimum where it is, and what an infeasible design misses."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.optimize.batch import Endpoint
from halbax._engines.optimize.search import Optimum
from halbax._engines.optimize.targets import Criteria, Vector
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.validity import FAULTS, passes
from halbax._magnet.values import with_values
from halbax._units import shown

_TOUCHING = 1e-6  # in level
_AT_BOUND = 1e-4  # in the unit box; nearer than this, a value prints as its bound
_LEAST_MULTIPLIER = 1e-9


class _ActiveLimit(NamedTuple):
    """A limit that the design touches."""

    record: dict[str, Any]
    row: int  # among the variables, and then the limits
    level_per_si: float  # how far its level moves with its limit
    side: int = 1  # −1 for the lower bound of a variable


def active_limits(found: Optimum, criteria: Criteria) -> list[dict[str, Any]]:
    """The limits that hold a feasible design, each with its `gain`.

    That is the rate at which the objective improves as the limit is relaxed, per SI unit.
    """
    best = found.best
    touched = [*_bounds(best), *_requirements(best, criteria), *_faults(best)]
    multipliers = _duals(best, touched) if best.space.is_large else _balance(best, touched)
    if multipliers is None:
        unknown = [limit.record | {"gain": None} for limit in touched]
        return _merged(unknown) + list(_block_limits(found, criteria))
    idle, active = idle_parameters(best), []
    for limit, multiplier in zip(touched, multipliers.tolist(), strict=True):
        if multiplier > _LEAST_MULTIPLIER:
            gain = multiplier * limit.level_per_si * _cost_per_level(best)
            active.append(limit.record | {"gain": gain})
        elif limit.record["kind"] == "bound" and limit.record["name"] not in idle:
            active.append(limit.record | {"gain": None})  # a cusp can hide its multiplier
    return _merged(active) + list(_block_limits(found, criteria))


def _merged(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """The parts of a requirement are relaxed together, so their gains add up."""
    merged: dict[tuple[str, str], dict[str, Any]] = {}
    for record in records:
        first = merged.setdefault((record["kind"], record["text"]), record)
        if first is not record and record["gain"] is not None:
            first["gain"] += record["gain"]
    return list(merged.values())


def missed_limits(outcome: Endpoint, criteria: Criteria) -> list[dict[str, Any]]:
    """The requirements that a design misses, with its `value`, or why it cannot be built."""
    if not outcome.point.is_usable:
        design = with_values(outcome.space.base, **outcome.parameters)
        failed = [name for name, is_free in passes(design).items() if not is_free]
        return [
            _record("buildable", n, FAULTS[n].explain(design)) | {"value": None} for n in failed
        ]
    values = dict(zip(criteria.metrics, outcome.reading.values.tolist(), strict=False))
    return [
        _record("requirement", r.name, str(r), r.limit) | {"value": values[r.name]}
        for r in criteria.requirements
        if not r.is_met(values)
    ]


def idle_parameters(best: Endpoint) -> list[str]:
    """The free parameters on which neither the cost nor a limit that the design touches depends."""
    matters = np.append(True, best.point.levels[1:] > -max(_TOUCHING, 3 * best.space.margin))
    slopes = np.abs(best.point.slopes[matters]).max(axis=0)
    return [name for name, slope in zip(best.space.bounds, slopes, strict=False) if slope < 1e-13]


def _cost_per_level(best: Endpoint) -> float:
    return float(best.targets.scales[0]) + abs(best.rank[1])


def _record(kind: str, name: str, text: str, limit: float | None = None) -> dict[str, Any]:
    return {"kind": kind, "name": name, "text": text, "limit": limit}


def _bound(name: str, side: int, limit: float) -> dict[str, Any]:
    text = f"{name} {'<=' if side > 0 else '>='} {shown(limit, PARAMETERS[name].kind)}"
    return _record("bound", name, text, limit)


def _bounds(best: Endpoint) -> Iterator[_ActiveLimit]:
    is_log = best.space.boxes([best.cell]).is_log[0]
    for i, (name, axis) in enumerate(best.space.bounds.items()):
        for side, end, limit in ((-1, 0.0, axis.low), (1, 1.0, axis.high)):
            if abs(best.point.x[i] - end) < _AT_BOUND:
                span = limit * math.log(axis.high / axis.low) if is_log[i] else axis.high - axis.low
                yield _ActiveLimit(_bound(name, side, limit), i, 1 / span, side)


def _requirements(best: Endpoint, criteria: Criteria) -> Iterator[_ActiveLimit]:
    rows = range(1, 1 + len(criteria.requirements))
    first_part = len(best.targets.limits) + len(best.space.fault_terms)
    parts = enumerate(best.space.formulation.part_rows, start=first_part)
    for level, row in (*zip(rows, rows, strict=True), *parts):
        if best.point.levels[level] > -max(_TOUCHING, 3 * best.targets.margins[row]):
            r = criteria.requirements[row - 1]
            record = _record("requirement", r.name, str(r), r.limit)
            level_per_si = 1 / (float(best.targets.scales[row]) + abs(r.limit))
            yield _ActiveLimit(record, best.point.x.size + level - 1, level_per_si)


def _faults(best: Endpoint) -> Iterator[_ActiveLimit]:
    for row, (name, where) in enumerate(best.space.fault_terms, start=len(best.targets.limits)):
        if best.point.levels[row] > -_TOUCHING:
            text = f"just short of where {FAULTS[name].summary}{where and ': '}{where}"
            yield _ActiveLimit(_record("buildable", name, text), best.point.x.size + row - 1, 1.0)


def _duals(best: Endpoint, touched: Sequence[_ActiveLimit]) -> Vector:
    """The descent's own multipliers. They allow for a slope that it has left in a narrow valley."""
    return np.array([limit.side * best.duals[limit.row] for limit in touched])


def _balance(best: Endpoint, touched: Sequence[_ActiveLimit]) -> Vector | None:
    """The multipliers that balance the gradient; None where several cusps meet."""
    free = len(best.space.bounds)  # M, which comes last, stays whole
    every = np.vstack([np.eye(best.point.x.size), best.point.slopes[1:]])[:, :free]
    normals = np.reshape([limit.side * every[limit.row] for limit in touched], (len(touched), free))
    # Across a cusp the slope takes any value between two, so only the other directions count.
    kink = best.kink[:free]
    along = np.eye(free) - np.outer(kink, kink) / (kink @ kink or 1.0)
    gradient, normals = np.asarray(best.point.slopes)[0, :free] @ along, normals @ along
    multipliers = _multipliers(gradient, normals)
    imbalance = np.linalg.norm(gradient + multipliers @ normals)
    return multipliers if imbalance <= 1e-2 * max(1.0, float(np.linalg.norm(gradient))) else None


def _multipliers(gradient: Vector, normals: Vector) -> Vector:
    """The multipliers, none negative, with which these normals best balance the gradient."""
    multipliers = np.zeros(len(normals))
    pushing = np.flatnonzero(np.linalg.norm(normals, axis=1) > 1e-9)
    while pushing.size:
        fit = np.linalg.lstsq(normals[pushing].T, -gradient, rcond=1e-9)[0]
        if fit.min() >= 0:
            multipliers[pushing] = fit
            break
        pushing = np.delete(pushing, fit.argmin())
    return multipliers


def _block_limits(found: Optimum, criteria: Criteria) -> Iterator[dict[str, Any]]:
    """The limit on M, if the best M is the first or the last allowed, and beats its neighbour."""
    best, counts = found.best, found.best.space.block_counts
    on_blocks = [r for r in criteria.requirements if r.name == "M"]
    allowed = counts[np.all([counts > 0, *(r.is_met({"M": counts}) for r in on_blocks)], axis=0)]
    if allowed.size < 2 or (M := best.parameters["M"]) not in (allowed[0], allowed[-1]):
        return
    side, inner = (1, allowed[-2]) if allowed[-1] == M else (-1, allowed[1])
    cell = best.cell.with_blocks(inner)
    rivals = (o for o in found.tried if o.space is best.space and o.cell == cell and o.is_feasible)
    rival = next(rivals, None)
    gain = None
    if rival:  # a whole M has no derivative, so carry on the trend of the level for one block
        fall = float(rival.point.levels[0] - best.point.levels[0])
        if fall < _TOUCHING:
            return
        growth = math.copysign(min(fall / abs(M - inner), 100.0), -best.rank[1])
        gain = abs(math.expm1(growth)) * _cost_per_level(best)
    record = _bound("M", side, M) | {"gain": gain}
    yield record if M in (counts[0], counts[-1]) else record | {"kind": "requirement"}
