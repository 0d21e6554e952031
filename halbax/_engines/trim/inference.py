"""Empirical Bayes: the likeliest errors of a magnet, given noisy data that are linear in them.

Errors and noise are Gaussian. Their sizes maximise the marginal likelihood, so data that noise
alone can explain give no errors at all. Shared errors, such as the level, have a flat prior.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

_STEPS = 121
_LEAST_NOISE = 1e-5  # of the data's rms
# Few data cannot tell noise from errors. The noise's prior then falls beyond this share of their
# rms, as the power −_DOUBT / 2.
_USUAL_NOISE, _DOUBT = 0.1, 3.0
_LEAST_GAIN = 1e-7  # of the largest; a Gram matrix resolves no less


class Posterior(NamedTuple):
    """What some data tell of the errors."""

    data: np.ndarray
    mean: np.ndarray  # the single errors, and then the shared ones
    drift: np.ndarray  # the part of each datum that is put down to drift
    noise: float  # of one datum: that stated, or more where the errors cannot explain the data
    scale: float  # the prior rms of an error of size 1
    deviance: float  # −2·log of the data's likelihood


@dataclass(frozen=True, eq=False)
class Inference:
    """Data = errors @ [`responses`, `shared`] + drift + noise. The tables are (errors, data)."""

    responses: np.ndarray
    shared: np.ndarray
    sizes: np.ndarray  # the prior rms of each single error, but for a common scale
    drifts: np.ndarray  # (shapes, data), each with a prior rms of that scale
    kept: np.ndarray  # the indices of the data that count
    least_noise: float

    @classmethod
    def of(cls, responses: np.ndarray, shared: np.ndarray, noise: float | None) -> Self:
        """With errors of one size, no drift, and all the data."""
        errors, data = responses.shape
        plain = np.ones(errors), np.zeros((0, data)), np.arange(data)
        return cls(responses, shared, *plain, noise or 0.0)

    def given(self, data: np.ndarray) -> Posterior:
        noises, scales, deviances = self._likelihoods(data)
        best = deviances.argmin()
        left, gains, _ = self._svd
        noise, scale = float(noises[best]), float(scales[best])
        errors = left @ (self._seen(data) * _filter(gains, noise, scale))
        drift = errors[len(self.sizes) :] @ self.drifts
        return Posterior(data, self._completed(errors, data), drift, noise, scale, deviances[best])

    def deviations(
        self, posterior: Posterior, count: int, random: np.random.Generator
    ) -> np.ndarray:
        """(count, errors) by which the true errors may differ from the posterior's mean.

        Each draw has its own noise and scale, with a flat prior for the scale: errors that the
        noise hides are not known to be absent.
        """
        noises, scales, deviances = self._likelihoods(posterior.data)
        chances = np.exp((deviances.min() - deviances) / 2) * scales
        drawn = random.choice(chances.size, (count, 1), p=chances / chances.sum())
        noise, scale, (left, gains, _) = noises[drawn], scales[drawn], self._svd
        draws = scale * random.standard_normal((count, len(left)))
        seen = self._seen(posterior.data) - draws @ left * gains
        seen -= noise * random.standard_normal(seen.shape)
        draws += (seen * _filter(gains, noise, scale)) @ left.T  # Matheron's rule
        return self._completed(draws, posterior.data) - posterior.mean

    def left_out(self, posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
        """How far each kept datum is from what all the others predict, and the rms of that."""
        _, gains, right = self._svd
        shares = gains * _filter(gains, posterior.noise, posterior.scale)
        rest = self._unshared(posterior.data[self.kept])
        rest -= (shares * self._seen(posterior.data)) @ right
        leverage = shares @ right**2 + (self._fit_shared.T * self.shared[:, self.kept]).sum(axis=0)
        free = np.maximum(1 - leverage, 1e-12)
        return rest / free, posterior.noise / np.sqrt(free)

    def unmatched(self, shapes: np.ndarray, count: int) -> np.ndarray:
        """The part of `shapes` (..., data) that the `count` likeliest errors cannot make."""
        rest, right = self._unshared(shapes[..., self.kept]), self._svd[2][:count]
        return rest - rest @ right.T @ right

    @cached_property
    def _table(self) -> np.ndarray:
        return np.vstack([self.sizes[:, None] * self.responses, self.drifts])[:, self.kept]

    @cached_property
    def _fit_shared(self) -> np.ndarray:
        return np.linalg.pinv(self.shared[:, self.kept])

    @cached_property
    def _svd(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return leading_svd(self._unshared(self._table), _LEAST_GAIN)

    def _seen(self, data: np.ndarray) -> np.ndarray:
        return self._svd[2] @ self._unshared(data[self.kept])

    def _likelihoods(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """A grid of noises and scales, and the deviance of each."""
        rest, seen, (_, gains, right) = self._unshared(data[self.kept]), self._seen(data), self._svd
        rms = np.sqrt(np.mean(rest**2)) or 1e-100
        most, usual = (max(self.least_noise, x * rms) for x in (1, _USUAL_NOISE))
        noises = np.geomspace(max(self.least_noise, _LEAST_NOISE * rms), most, _STEPS)
        scales = rms * np.sqrt(rest.size / np.sum(gains**2)) * np.geomspace(1e-3, 1e3, _STEPS // 2)
        unseen, count = np.sum((rest - seen @ right) ** 2), rest.size - seen.size - len(self.shared)

        def deviance(noise: float) -> np.ndarray:
            variances = (scales[:, None] * gains) ** 2 + noise**2
            others = unseen / noise**2 + count * np.log(noise**2)
            doubt = _DOUBT * np.log1p(noise / usual)
            return (seen**2 / variances + np.log(variances)).sum(axis=1) + others + doubt

        deviances = np.concatenate([deviance(noise) for noise in noises])
        return np.repeat(noises, len(scales)), np.tile(scales, len(noises)), deviances

    def _unshared(self, data: np.ndarray) -> np.ndarray:
        return data - data @ self._fit_shared @ self.shared[:, self.kept]

    def _completed(self, errors: np.ndarray, data: np.ndarray) -> np.ndarray:
        """From the weights of `_table` to the single errors, and the shared ones that go along."""
        shared = data[self.kept] @ self._fit_shared - errors @ (self._table @ self._fit_shared)
        return np.concatenate([errors[..., : len(self.sizes)] * self.sizes, shared], axis=-1)


def leading_svd(table: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The SVD down to the share `least` of the largest singular value, from a Gram matrix."""
    if table.shape[0] > table.shape[1]:
        left, gains, right = leading_svd(table.T, least)
        return right.T, gains, left.T
    squares, left = np.linalg.eigh(table @ table.T)
    chosen = np.flatnonzero(squares > least**2 * squares[-1])[::-1]
    left, gains = left[:, chosen], np.sqrt(squares[chosen])
    return left, gains, left.T @ table / gains[:, None]


def _filter(gains: np.ndarray, noise: np.ndarray | float, scale: np.ndarray | float) -> np.ndarray:
    """Wiener's, from the data along each singular vector to the errors."""
    return scale**2 * gains / ((scale * gains) ** 2 + noise**2)
