"""Free angles: the least p-norm of the sphere's samples, by `trim`'s Gauss-Newton method."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from halbax._engines.shim.forecast import Forecast
from halbax._engines.trim import newton
from halbax._engines.trim.inference import leading_svd
from halbax._magnet.pairs import as_pairs

POWER = 8  # of the norm that stands for the peak to peak

_MOST_MODES, _LEAST_MODE = 400, 1e-5
_WORK = 2e7  # cubes × modes², up to which the norm's power is raised in stages
_LEAST_GAIN = 0.02  # of the norm, in three steps
_ONLY_TURNS = np.array([[1.0], [0.0]])  # the limits of a turn, in rad, and of a shift
_RIDGE = 1e-3  # of the error, for a turn of a radian


class _Norm(NamedTuple):
    """The p-norm of `errors` + change @ `modes`."""

    errors: np.ndarray
    modes: np.ndarray
    power: int

    def value(self, change: np.ndarray) -> float:
        return float(np.mean((self.errors + change @ self.modes) ** self.power) ** (1 / self.power))

    def derivatives(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = self.value(change)
        shares = (self.errors + change @ self.modes) / size
        bends = shares ** (self.power - 2) / len(shares)
        weighted = self.modes * np.sqrt(bends * (self.power - 1) / size)
        return self.modes @ (bends * shares), weighted @ weighted.T


def polished(forecast: Forecast, angles: np.ndarray, turning: np.ndarray) -> np.ndarray:
    """The filling with better angles for the cubes that are `turning`, each within a radian."""
    angles, count = angles.copy(), turning.sum()
    by_mode, modes = low_rank(forecast.responses[turning])
    # The level is free: a cube that makes only a uniform field takes it up.
    by_mode, modes = (
        np.pad(by_mode, [(0, 1), (0, 0), (0, 1)]),
        np.vstack([modes, np.ones(modes.shape[1])]),
    )
    turns = np.zeros((2, count + 1))
    reach = np.repeat(_ONLY_TURNS, count + 1, axis=1)
    free = newton.Penalty(
        np.full(count + 1, _RIDGE), np.zeros(0), sparse.csr_array((0, turns.size))
    )
    is_small = count * len(modes) ** 2 < _WORK
    for power in (2, POWER, 2 * POWER) if is_small else (4,):
        errors = centred(forecast.samples(angles))
        scale, moments = abs(errors).max() or 1.0, np.r_[forecast.moments(angles)[turning], 1]
        by_mode[-1, 1, -1] = scale
        own, across = (
            np.einsum("nj,njd->nd", as_pairs(x), by_mode) / scale for x in (moments, 1j * moments)
        )
        model = newton.LocalModel(turns, _ONLY_TURNS, own, across)
        loss = _Norm(errors / scale, modes, power)
        least_gain = _LEAST_GAIN * loss.value(0 * own[0]) / (10 if is_small else 1)
        angles[turning] += newton.minimise(loss, model, free, turns, (-reach, reach), least_gain)[
            0, :-1
        ]
    return angles


def low_rank(responses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(N, 2, D) @ (D, K) is nearly `responses` less their means. The modes have an rms of 1."""
    flat = responses.reshape(-1, count := responses.shape[-1])
    left, gains, right = leading_svd(flat - flat.mean(axis=1, keepdims=True), _LEAST_MODE)
    by_mode = (left * gains)[:, :_MOST_MODES] / np.sqrt(count)
    return by_mode.reshape(len(responses), 2, -1), right[:_MOST_MODES] * np.sqrt(count)


def centred(samples: np.ndarray) -> np.ndarray:
    return samples - (samples.max() + samples.min()) / 2
