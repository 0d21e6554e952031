"""`trim`: explain the measurement if there is one, descend, and say what is left."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from halbax._engines.response.task import AssemblyTask, foretell, quietly
from halbax._engines.trim.descent import STEPS, State, Trimmer
from halbax._engines.trim.fit import FittedBlocks, fit
from halbax._engines.trim.measurement import Measurement, read_measurement
from halbax._engines.trim.result import Correction, TrimResult
from halbax._errors import Caution, InputError, warn
from halbax._magnet.base import Magnet
from halbax._metrics.table import find_metric
from halbax._progress import activity, progress_bar
from halbax._study.study import Study
from halbax._units import ANGLE, LENGTH, shown, to_si

_MOST_BLOCKS = 5000
_LARGE_TURN = 0.5  # rad; a bare number from here on was more likely meant in degrees
_AT_LIMIT = 0.999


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

    docs/reference/sort-and-trim.md describes the measurements, the goal and the search.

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
        task = AssemblyTask(study, "trim", may_rest=True)
        limits = _limits(study, task, angle, shift)
        columns = task.columns if columns is None else columns
        measurement = _measurement(study, task, measured, noise, columns)
        estimate = _estimate(task, measurement, noise) if measurement else None
        descent = Trimmer(task, estimate.assembly if estimate else task.assembly, limits)
        with progress_bar(STEPS, "steps", enabled=progress) as advance:
            first, last = descent.first, descent.run(advance)
        active: tuple[dict[str, Any], ...] = ()
        with task.interruptible(), activity("finding what each requirement costs"):
            active = () if task.is_interrupted else tuple(descent.active(last))
        expected = _expected(task, estimate, last) if estimate else None
        x = last.x.copy()
        if is_free := limits[0] == np.pi:
            x[0] = (x[0] + 1) % 2 - 1
        angles, shifts = (x * np.array(limits)[:, None] + 0.0).tolist()
        result = TrimResult(
            **task.verdict(first.reading.metrics, last.assembly, last.reading),
            corrections=tuple(map(Correction, range(len(angles)), angles, shifts)),
            untrimmed=first.assembly.blocks,
            harmonics_before=first.reading.harmonics(),
            harmonics=last.reading.harmonics(),
            at_limit=tuple(np.flatnonzero(np.abs(x[is_free:]).max(axis=0) > _AT_LIMIT).tolist()),
            touching=tuple(descent.touching(last).tolist()),
            expected=expected,
            misfit=estimate.misfit if estimate else None,
            level=measurement.level if measurement else None,
            active=active,
        )
    warn(result.warnings)
    return result


def _limits(study: object, task: AssemblyTask, angle: object, shift: object) -> tuple[float, float]:
    given = study.plan.trim if isinstance(study, Study) else None
    limits = [
        getattr(given, name, None)
        if typed is None
        else _size(name, typed, to_si(name, typed, kind, bare_is_si=True))
        for name, typed, kind in (("angle", angle, ANGLE), ("shift", shift, LENGTH))
    ]
    if not any(limits):
        raise InputError(
            "trim needs to know how far a block may change. Give the study a table [trim] with "
            'angle = "3 deg", shift = "0.3 mm" or both; in Python they are also arguments.'
        )
    turn, move, room = limits[0] or 0.0, limits[1] or 0.0, np.abs(task.assembly.centres).min()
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
    if len(task.assembly) > _MOST_BLOCKS:
        raise InputError(f"trim takes up to {_MOST_BLOCKS:,} blocks. Trim the magnet in parts.")
    return turn, move


def _size(name: str, typed: object, value: float) -> float:
    if value < 0:
        raise InputError(f"{name} = {typed} is negative. Give its size alone.")
    return value


def _measurement(
    study: object, task: AssemblyTask, measured: Any, noise: object, columns: Any
) -> Measurement | None:
    if measured is None:
        if noise is not None:
            raise InputError(
                "noise is that of a measurement, and there is none. Give one, or no noise."
            )
        return None
    measurement = read_measurement(measured, columns, study, task.assembly, task.goal.names)
    if measurement.level is None:
        task.cautions += _cautions_on_harmonics(task)
    return measurement


def _estimate(task: AssemblyTask, measurement: Measurement, noise: object) -> FittedBlocks:
    stated = None if noise is None else _size("noise", noise, measurement.noise(noise))
    with activity("fitting the blocks' errors to the measurement"):
        estimate = fit(measurement, task.assembly, stated)
    task.cautions += (*measurement.cautions, *estimate.cautions)
    task.notes += measurement.notes
    return estimate


def _cautions_on_harmonics(task: AssemblyTask) -> Iterator[Caution]:
    if "r_ref" not in task.magnet.given:
        yield Caution(
            "default-r-ref",
            "The study gives no r_ref, so the harmonics are taken as measured at its default, "
            f"{shown(float(task.magnet.r_ref), LENGTH)}. Give the radius that they refer to.",
        )
    if unseen := [name for name in task.goal.names if not find_metric(name).is_relative]:
        yield Caution(
            "level-not-measured",
            f"Harmonics are taken against the main order, and do not measure {' or '.join(unseen)}"
            ": the figures take the blocks to have the study's Br on average. Measure the real "
            "magnet's.",
        )


def _expected(task: AssemblyTask, estimate: FittedBlocks, state: State) -> float:
    """The median objective over magnets that the measurement cannot tell from the estimate."""
    along, across = state.reading.by_remanence(state.assembly)
    errors = estimate.deviations
    return task.expected(state.reading, errors.real @ along + errors.imag @ across)
