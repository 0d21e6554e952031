"""`trim`: explain the measurement if there is one, descend, and say what is left."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from halbax._engines.response.gauges import gauge_of
from halbax._engines.response.probe import metrics_of
from halbax._engines.response.task import Task, foretell, quietly
from halbax._engines.trim.descent import STEPS, Descent, State
from halbax._engines.trim.measured import Estimate, explain, read_measurement
from halbax._engines.trim.result import Correction, TrimResult
from halbax._errors import Caution, InputError, warn
from halbax._magnet.base import Magnet
from halbax._progress import progress_bar
from halbax._study.study import Study
from halbax._units import ANGLE, FIELD, LENGTH, Kind, shown, to_si

_MOST_BLOCKS = 5000
_LARGE_TURN = 0.5  # rad; a bare number from here on was more likely meant in degrees
_AT_LIMIT = 0.999
_LARGE_ERROR = 0.1  # of a block's remanence, relative


def trim(
    study: Study | Magnet,
    measured: Any = None,
    *,
    angle: float | str | None = None,
    shift: float | str | None = None,
    noise: float | str | None = None,
    columns: Any = None,
    progress: bool | None = None,
) -> TrimResult:
    """Find the smallest turns and shifts of the blocks that meet the goal, with no collision.

    docs/sort-and-trim.md describes the measurements, the goal and the search.

    Args:
        study: A `Study` of one design, or a `Design`, `Stack` or `Blocks`. With no goal, it
            minimises total_error, or inhomogeneity for a dipole with a length.
        measured: The path of a table, or a mapping of its columns, such as a DataFrame: harmonics
            `n`, `b` and `a`, or a map `x_mm`, `y_mm`, `z_mm` and `B_mT`. None trims the design.
        angle, shift: How far each block may turn, in rad, and move along its radius, in m; or texts
            such as "3 deg". They override the study's `[trim]`.
        noise: The rms noise of one measured value: in units, or for a map in T, or as "2 uT".
        columns: The table's own names for its columns, as {"B_mT": "Field"}, or a list of names.
        progress: Whether to show a progress bar; by default only in a terminal or a notebook.
    """
    foretell(study, "trim", STEPS)
    with quietly():
        task = Task(study, "trim", may_rest=True)
        limits = _limits(study, task, angle, shift)
        columns = task.columns if columns is None else columns
        estimate = _estimate(task, measured, noise, columns)
        descent = Descent(task, estimate.layout if estimate else task.layout, limits)
        with progress_bar(STEPS, "steps", enabled=progress) as advance:
            first, last = descent.first, descent.run(advance)
        angles, shifts = (last.x * np.array(limits)[:, None] + 0.0).tolist()
        result = TrimResult(
            **task.verdict(first.reading.metrics, last.layout, last.reading),
            corrections=tuple(map(Correction, range(len(angles)), angles, shifts)),
            untrimmed=first.layout.blocks,
            harmonics_before=first.reading.harmonics(),
            harmonics=last.reading.harmonics(),
            at_limit=tuple(np.flatnonzero(np.abs(last.x).max(axis=0) > _AT_LIMIT).tolist()),
            touching=tuple(descent.touching(last).tolist()),
            expected=_expected(task, estimate, last) if estimate else None,
            misfit=estimate.misfit if estimate else None,
        )
    warn(result.warnings)
    return result


def _limits(study: object, task: Task, angle: object, shift: object) -> tuple[float, float]:
    given = study.plan.trim if isinstance(study, Study) else None
    limits = (
        _size("angle", angle, ANGLE) if angle is not None else given and given.angle,
        _size("shift", shift, LENGTH) if shift is not None else given and given.shift,
    )
    if not any(limits):
        raise InputError(
            "trim needs to know how far a block may change. Give the study a table [trim] with "
            'angle = "3 deg", shift = "0.3 mm" or both; in Python they are also arguments.'
        )
    turn, move, room = limits[0] or 0.0, limits[1] or 0.0, np.abs(task.layout.centres).min()
    if turn > np.pi:
        raise InputError(
            f'angle = {turn:g} rad is above half a turn. For degrees, write "{turn:g} deg".'
        )
    if angle is not None and turn >= _LARGE_TURN and not isinstance(angle, str):
        task.cautions.append(
            Caution(
                "implausible",
                f"angle = {turn:g} is in radians, and so {np.degrees(turn):.0f} deg. For degrees, "
                f'write "{turn:g} deg".',
            )
        )
    if move >= room:
        raise InputError(
            f"shift = {shown(move, LENGTH)} would take a block past the axis. Give less than "
            f"{shown(room, LENGTH)}, with its unit."
        )
    if len(task.layout.corners) > _MOST_BLOCKS:
        raise InputError(f"trim takes up to {_MOST_BLOCKS:,} blocks. Trim the magnet in parts.")
    return turn, move


def _size(name: str, typed: object, kind: Kind) -> float:
    if (value := to_si(name, typed, kind, bare_is_si=True)) < 0:
        raise InputError(f"{name} = {typed} is negative. Give its size alone.")
    return value


def _estimate(task: Task, measured: Any, noise: object, columns: Any) -> Estimate | None:
    if measured is None:
        if noise is not None:
            raise InputError(
                "noise is that of a measurement, and there is none. Give one, or no noise."
            )
        return None
    measurement = read_measurement(measured, columns, task.layout, task.goal.names)
    task.cautions += measurement.sheet.notes
    kind = measurement.kind
    if kind is not FIELD:
        task.cautions += _cautions_on_harmonics(task)
    if kind is FIELD and isinstance(noise, str) and "T" not in noise and "G" not in noise:
        raise InputError(f'noise = "{noise}" is not a field. For a map, write it like "2 uT".')
    stated = 0.0 if noise is None else _size("noise", noise, kind)
    estimate = explain(measurement, task.layout, stated)
    misfit = shown(float(f"{estimate.misfit:.2g}"), kind)
    if noise is None:
        task.cautions.append(
            Caution(
                "noise-not-stated",
                f"The measurement's noise is not stated, and it was fitted to within {misfit} rms. "
                "If it is noisier than that, give its noise, so that none of that is corrected "
                "for.",
            )
        )
    elif estimate.misfit > 2 * stated > 0:
        task.cautions.append(
            Caution(
                "poor-fit",
                f"No errors of the blocks explain the measurement better than to {misfit} rms, "
                f"against a noise of {shown(stated, kind)}. Check the noise, r_ref, and the "
                "probe's centring.",
            )
        )
    factors = estimate.layout.remanence / task.layout.remanence
    if (largest := np.abs(factors / factors.mean() - 1).max()) > _LARGE_ERROR:
        task.cautions.append(
            Caution(
                "large-block-errors",
                f"The measurement takes errors of {100 * largest:.0f} % in a block to explain. "
                "Check that it is of this magnet, in the drawing's frame, and that no block is "
                "reversed.",
            )
        )
    return estimate


def _cautions_on_harmonics(task: Task) -> Iterator[Caution]:
    if "r_ref" not in task.magnet.given:
        yield (
            Caution(
                "default-r-ref",
                "The study gives no r_ref, so the harmonics are taken as measured at its default, "
                f"{shown(float(task.layout.drawn.r_ref), LENGTH)}. Give the radius that they refer "
                "to.",
            )
        )
    if unseen := [name for name in task.goal.names if gauge_of(name).is_absolute]:
        yield (
            Caution(
                "level-not-measured",
                f"Harmonics in units do not measure {' or '.join(unseen)}: the figures take the "
                "blocks to have the study's Br on average. Measure the real magnet's.",
            )
        )


def _expected(task: Task, estimate: Estimate, state: State) -> float:
    """The median objective over magnets that the measurement cannot tell from the estimate."""
    along, across = state.reading.by_remanence(state.layout)
    vectors = state.reading.vector + estimate.doubts.real @ along + estimate.doubts.imag @ across
    values = jax.device_get(metrics_of(state.reading.meter(), vectors, False))
    return float(np.median(task.objective(values)))
