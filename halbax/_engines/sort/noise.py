"""How well an inventory knows its blocks, and so what they most likely are."""

from typing import NamedTuple

import numpy as np

from halbax._engines.sort.inventory import Inventory
from halbax._errors import InputError
from halbax._units import ANGLE, FRACTION, shown, to_si

_DIGITS = 6  # a table with more decimals counts as not rounded
_LEAST_SIGNAL = 0.05  # the share of a column's variance that is taken as real, at least


class Estimate(NamedTuple):
    """The likeliest remanences, and the rms by which the real ones differ from them."""

    inventory: Inventory
    sigmas: dict[str, float]  # "sigma_Br", and if angles were measured, "sigma_angle"


def estimate(stock: Inventory, noise: object) -> Estimate:
    """Empirical Bayes: each value moves toward the mean by the noise's share of the variance.

    With no `noise`, only the table's rounding counts, and the values stand.
    """
    sizes, angles = np.abs(stock.remanence), np.angle(stock.remanence)
    rounding = [_rounding(sizes) / sizes.mean(), np.radians(_rounding(np.degrees(angles)))]
    columns = {"sigma_Br": sizes / sizes.mean(), "sigma_angle": angles}
    measured = list(columns)[: 1 + stock.has_angles]
    if noise is None:
        return Estimate(stock, {name: x for name, x in zip(measured, rounding, strict=False) if x})
    noises = dict(zip(measured, np.hypot(_stated(noise), rounding), strict=False))
    if all(x >= columns[name].std() > 0 for name, x in noises.items()):
        raise InputError(
            f"noise = {noise} is more than the whole spread of {stock.sheet.source}, which is "
            f"{100 * columns['sigma_Br'].std():.2g} % and {shown(angles.std(), ANGLE)} rms. "
            'Check its unit, as in "0.1 %", or measure the blocks better.'
        )
    sigmas = {}
    for name, x in noises.items():
        signal = max(1 - x**2 / (columns[name].var() or np.inf), _LEAST_SIGNAL)
        columns[name] = signal * columns[name] + (1 - signal) * columns[name].mean()
        sigmas[name] = float(x * np.sqrt(signal))
    likeliest = sizes.mean() * columns["sigma_Br"] * np.exp(1j * columns["sigma_angle"])
    return Estimate(stock._replace(remanence=likeliest), sigmas)


def _stated(noise: object) -> tuple[float, float]:
    """Of Br, relative, and of an angle in rad. One figure is that of each component of a moment."""
    parts = noise.split(",") if isinstance(noise, str) and "%," in noise else noise
    typed = list(parts) if isinstance(parts, list | tuple) else [parts]
    if len(typed) not in (1, 2):
        raise InputError('noise takes one figure, as "0.1 %", or two, as "0.1 %, 0.05 deg".')
    values = [
        to_si("noise", x, kind, bare_is_si=True)
        for x, kind in zip(typed, (FRACTION, ANGLE), strict=False)
    ]
    if min(values) < 0:
        raise InputError(f"noise = {noise} is negative. Give its size alone.")
    return values[0], values[-1]


def _rounding(values: np.ndarray) -> float:
    """The rms error of values that were rounded to their last decimal; 0 if they are all alike."""
    for digits in range(_DIGITS + 1 if np.ptp(values) > 1e-12 else 0):
        if np.allclose(values, values.round(digits), rtol=0, atol=1e-11):
            return float(10.0**-digits / np.sqrt(12))
    return 0.0
