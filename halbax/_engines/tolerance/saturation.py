"""Scale the leakage of a linearised wall to that of a few random magnets which are solved whole.

A wall that saturates has another permeability at each place, and an error changes it. One mean
permeability gives the bore's field well, but can miss half of the change in the stray field.
"""

from typing import NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.probe import Reading, check_finite
from halbax._engines.response.sensitivity import Sensitivity
from halbax._magnet.values import is_finite
from halbax._metrics.evaluate import checked_metrics

_LEAKAGE = {"stray": "stray_field", "wall": "wall_flux"}
_SOLVES = 32, 8  # in the plane, and in space
_GAINS = np.geomspace(0.25, 4, 81)


class Calibrated(NamedTuple):
    errors: Sensitivity
    misfits: dict[str, float]  # by metric: the rms share by which single magnets still differ


def to_whole_solves(assembly: Assembly, reading: Reading, errors: Sensitivity) -> Calibrated:
    """The solved magnets have errors of remanence alone, as moved blocks could collide.

    Those are of such a size that they change the leakage as much as all errors do.
    """
    meter, count, table = reading.probe.meter(), len(assembly), errors.table.copy()
    columns = {x: at for x, at in meter.groups(np.arange(table.shape[1])).items() if x in _LEAKAGE}
    if not columns:
        return Calibrated(errors, {})
    squares = (table[:, next(iter(columns.values()))] ** 2).sum(axis=(1, 2))
    size = np.sqrt(errors.sigmas**2 @ squares / (squares[: 2 * count].sum() or 1))
    shape = _SOLVES[is_finite(assembly.blocks)], 2 * count
    draws = size * np.random.default_rng(0).standard_normal(shape)
    names = tuple(_LEAKAGE[source] for source in columns)
    factors = 1 + draws[:, :count] + 1j * draws[:, count:]
    solved = [checked_metrics(assembly.scaled(factor).blocks, names) for factor in factors]

    misfits = {}
    for name, at in zip(names, columns.values(), strict=True):
        whole = np.array([float(values[name]) for values in solved]) / reading.metrics[name]
        check_finite({name: whole.sum()})
        drawn, changes = reading.vector[at], np.tensordot(draws, table[: 2 * count, at], 1)
        peaks = np.array([_peak(drawn + gain * changes) for gain in _GAINS]) / _peak(drawn)
        misses = np.sqrt(np.mean(np.log(peaks / whole) ** 2, axis=1))
        table[:, at] *= _GAINS[misses.argmin()]
        misfits[name] = float(misses.min())
    return Calibrated(errors._replace(table=table), misfits)


def _peak(samples: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.norm(samples, axis=-1).max(axis=-1))
