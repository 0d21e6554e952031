"""What a map shows that is not the magnet: drift while it was taken, and the probe's outliers."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halbax._engines.trim.field_map import MOST_LOST, FieldMap
from halbax._engines.trim.inference import Inference, Posterior
from halbax._errors import Caution, InputError

_DRIFT_DEGREE = 10
_DRIFT_SIZES = (1.0, 0.3, 0.1, 0.01, 0.001)  # over that of the magnet's errors
_DRIFT_EVIDENCE = 4.0  # the fall of the deviance that it takes to believe in drift
_DRIFT_SHOWS = 0.5  # the least norm, in points, of a drift's part that no error can make
_LIKELY_ERRORS = 80  # patterns, up to about degree 8
_OUTLYING = 5.5  # standard deviations
_NOTICEABLE = 0.01  # of the data's rms; below it, a map with no noise shows only rounding
_ROUNDS = 12


class Screened(NamedTuple):
    """The inference that suits a map best, without its outliers."""

    inference: Inference
    posterior: Posterior
    drift: float | None  # from its least to its most, as a fraction; None if it was not fitted
    cautions: tuple[Caution, ...]

    @property
    def notes(self) -> tuple[str, ...]:
        if self.drift is None:
            return ()
        if not self.drift:
            return ("The map shows no drift above its noise.",)
        return (
            f"The field drifted by {1e6 * self.drift:.0f} ppm during the map. That is taken out.",
        )


def screen(
    found: FieldMap,
    data: np.ndarray,
    responses: np.ndarray,
    shared: np.ndarray,
    priors: Sequence[np.ndarray],
    noise: float | None,
) -> Screened:
    """Choose the likeliest of the `priors`, which are `Inference.sizes`, and fit drift too."""
    level, count = found.level, len(found)
    inference = Inference.of(responses, shared, noise)
    inference = replace(inference, sizes=priors[len(priors) // 2])
    shapes = _drift_shapes(found, inference)
    for _ in range(2):  # drift and outliers hide each other, and both hide the errors' decay
        inference = _with_drift(inference, shapes, data)
        inference = _likeliest((replace(inference, sizes=x) for x in priors), data)[0]
        inference = _without_outliers(found, inference, data)
        if not len(shapes) and len(inference.kept) == count:
            break
    posterior = inference.given(data)
    drift = float(np.ptp(posterior.drift) / level) if len(shapes) else None
    cautions = tuple(_cautions(found, inference, posterior, drift))
    return Screened(inference, posterior, drift, cautions)


def _likeliest(choices: Iterable[Inference], data: np.ndarray) -> tuple[Inference, float]:
    return min(((x, x.given(data).deviance) for x in choices), key=lambda pair: pair[1])


def _drift_shapes(found: FieldMap, inference: Inference) -> np.ndarray:
    """Legendre's polynomials in time, up to the first that the magnet's errors could mimic."""
    is_revisited = found.distinct < len(found)
    times = np.arange(len(found)) * is_revisited if found.times is None else found.times
    if not np.ptp(times):
        return np.zeros((0, len(found)))
    table = np.polynomial.legendre.legvander(
        2 * (times - times.min()) / np.ptp(times) - 1, _DRIFT_DEGREE
    )
    shapes = table.T[1:] * found.values / found.level
    rest = inference.unmatched(shapes, min(_LIKELY_ERRORS, found.distinct // 2))
    shows = np.cumprod(abs(np.diag(np.linalg.qr(rest.T, "r"))) > _DRIFT_SHOWS).sum()
    return shapes[:shows] / np.arange(1, shows + 1)[:, None] ** 2


def _with_drift(inference: Inference, shapes: np.ndarray, data: np.ndarray) -> Inference:
    if not len(shapes):
        return inference
    size = np.linalg.norm(inference.sizes * inference.responses.std(axis=1))
    still, without = _likeliest([replace(inference, drifts=shapes[:0])], data)
    choices = (replace(inference, drifts=x * size * shapes) for x in _DRIFT_SIZES)
    drifting, deviance = _likeliest(choices, data)
    return drifting if deviance < without - _DRIFT_EVIDENCE else still


def _without_outliers(found: FieldMap, inference: Inference, data: np.ndarray) -> Inference:
    for _ in range(_ROUNDS):
        misses, spreads = inference.left_out(inference.given(data))
        scores = abs(misses / spreads)
        # Outliers swell the fitted noise, but not the median.
        typical = max(1.48 * np.median(scores), inference.least_noise / spreads.min())
        is_outlier = (scores > _OUTLYING * typical) & (scores > 0.6 * scores.max())
        is_outlier &= abs(misses) > _NOTICEABLE * data[inference.kept].std()
        if not is_outlier.any():
            break
        inference = replace(inference, kept=inference.kept[~is_outlier])
    if len(inference.kept) < (1 - MOST_LOST) * len(found):
        raise InputError(
            f"{len(found) - len(inference.kept)} of the {len(found)} points of "
            f"{found.sheet.source} fit no smooth field. Check the probe, and the points' places."
        )
    return inference


def _cautions(
    found: FieldMap, inference: Inference, posterior: Posterior, drift: float | None
) -> Iterator[Caution]:
    if (outliers := np.setdiff1d(np.arange(len(found)), inference.kept)).size:
        fitted = posterior.mean @ np.vstack([inference.responses, inference.shared])
        worst = abs(posterior.data - posterior.drift - fitted)[outliers].max()
        yield Caution(
            "map-outlier",
            f"{found.place(*outliers)}: left out as the probe's outlier, up to {1e6 * worst:.3g} "
            "μT from what the other points give there. Measure there again, or take that out of "
            "the table.",
        )
    if drift is None and found.times is not None:
        yield Caution(
            "drift-not-fitted",
            f"In the order in which {found.sheet.source} was taken, drift looks like an error of "
            "the magnet, so none is fitted. NdFeB loses 1,200 ppm a kelvin: go back to one point "
            "every few minutes, or take the points in a random order.",
        )
