"""The likeliest errors of the blocks, given noisy data that are linear in them.

Errors and noise are Gaussian. Their sizes are those under which the data are likeliest, so data
that noise alone can explain give no errors at all.
"""

from typing import NamedTuple

import numpy as np

_STEPS = 121
_MOST_NOISE = 0.1  # of the data's rms, unless more is stated
_LEAST_NOISE = 1e-5  # the same


class Posterior(NamedTuple):
    """What the data tell of the errors, in units of their prior sizes."""

    mean: np.ndarray
    noise: float  # of one datum: that stated, or more where the blocks cannot explain the data
    scale: float  # the rms of one error
    axes: np.ndarray  # (K, errors) the combinations of errors that the data see
    doubts: np.ndarray  # (K,) the share of the rms of each that the data leave

    def deviations(self, count: int, random: np.random.Generator) -> np.ndarray:
        """(count, errors) by which the true errors may differ from `mean`."""
        draws = self.scale * random.standard_normal((count, self.mean.size))
        return draws - (draws @ self.axes.T * (1 - self.doubts)) @ self.axes


class Inference:
    """Data = errors @ `responses` (errors, data), plus noise of at least the rms `noise`."""

    def __init__(self, responses: np.ndarray, noise: float) -> None:
        self._noise = noise
        axes, self._gains, self._patterns = np.linalg.svd(responses, full_matrices=False)
        self._axes = axes.T

    def given(self, data: np.ndarray) -> Posterior:
        seen, gains = self._patterns @ data, self._gains
        rms = np.sqrt(np.mean(data**2)) or 1e-100
        most = max(self._noise, _MOST_NOISE * rms)
        noises = np.geomspace(max(self._noise, _LEAST_NOISE * rms), most, _STEPS // 2)
        scales = rms * np.sqrt(data.size / np.sum(gains**2)) * np.geomspace(1e-3, 1e3, _STEPS)
        unseen = np.sum((data - seen @ self._patterns) ** 2)

        def surprise(noise: float) -> np.ndarray:
            """−2·log of the data's likelihood, for each scale. A tie goes to the lesser noise."""
            variances = (scales[:, None] * gains) ** 2 + noise**2
            rest = unseen / noise**2 + (data.size - seen.size) * np.log(noise**2)
            return (seen**2 / variances + np.log(variances)).sum(axis=1) + rest + noise / most

        surprises = np.array([surprise(noise) for noise in noises])
        row, column = np.unravel_index(surprises.argmin(), surprises.shape)
        noise, scale = float(noises[row]), float(scales[column])
        variances = (scale * gains) ** 2 + noise**2
        mean = (scale**2 * gains * seen / variances) @ self._axes
        return Posterior(mean, noise, scale, self._axes, noise / np.sqrt(variances))
