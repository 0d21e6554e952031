"""Empirical Bayes: the likeliest errors of the blocks, given noisy data that are linear in them.

Errors and noise are Gaussian. Their sizes maximise the marginal likelihood, so data that noise
alone can explain give no errors at all. Errors that all blocks share have a flat prior.
"""

from typing import NamedTuple

import numpy as np

_STEPS = 121
_MOST_NOISE = 0.1  # of the data's rms, unless more is stated
_LEAST_NOISE = 1e-5  # the same


class Posterior(NamedTuple):
    """What the data tell of the errors: those of single blocks, and then the shared ones."""

    mean: np.ndarray
    noise: float  # of one datum: that stated, or more where the blocks cannot explain the data
    scale: float  # the prior rms of one error
    remaining: np.ndarray  # for each singular vector, the share of that rms which the data leave


class Inference:
    """Data = errors @ [`responses`, `shared`] + noise of at least the rms `noise`.

    The two tables are (errors, data) and (shared errors, data).
    """

    def __init__(self, responses: np.ndarray, shared: np.ndarray, noise: float) -> None:
        self._responses, self._shared, self._noise = responses, shared, noise
        self._fit_shared = np.linalg.pinv(shared)
        self._left, self._gains, self._right = np.linalg.svd(
            self._unshared(responses), full_matrices=False
        )

    def given(self, data: np.ndarray) -> Posterior:
        rest, gains = self._unshared(data), self._gains
        seen = self._right @ rest
        rms = np.sqrt(np.mean(rest**2)) or 1e-100
        most = max(self._noise, _MOST_NOISE * rms)
        noises = np.geomspace(max(self._noise, _LEAST_NOISE * rms), most, _STEPS // 2)
        scales = rms * np.sqrt(data.size / np.sum(gains**2)) * np.geomspace(1e-3, 1e3, _STEPS)
        unseen = np.sum((rest - seen @ self._right) ** 2)
        count = data.size - seen.size - len(self._shared)

        def deviance(noise: float) -> np.ndarray:
            """−2·log of the data's likelihood, for each scale. A tie goes to the lesser noise."""
            variances = (scales[:, None] * gains) ** 2 + noise**2
            others = unseen / noise**2 + count * np.log(noise**2)
            return (seen**2 / variances + np.log(variances)).sum(axis=1) + others + noise / most

        deviances = np.array([deviance(noise) for noise in noises])
        row, column = np.unravel_index(deviances.argmin(), deviances.shape)
        noise, scale = float(noises[row]), float(scales[column])
        variances = (scale * gains) ** 2 + noise**2
        mean = self._left @ (scale**2 * gains * seen / variances)
        return Posterior(self._with_shared(mean, data), noise, scale, noise / np.sqrt(variances))

    def deviations(
        self, posterior: Posterior, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """(count, errors) by which the true errors may differ from the posterior's mean."""
        draws = posterior.scale * random.standard_normal((count, len(self._left)))
        draws -= (draws @ self._left * (1 - posterior.remaining)) @ self._left.T
        return self._with_shared(draws, 0.0)

    def _unshared(self, data: np.ndarray) -> np.ndarray:
        return data - data @ self._fit_shared @ self._shared

    def _with_shared(self, errors: np.ndarray, data: np.ndarray | float) -> np.ndarray:
        shared = (data - errors @ self._responses) @ self._fit_shared
        return np.concatenate([errors, shared], axis=-1)
