"""Which slots get a cube, and at what angle, for a field that is linear in their polarisations.

Beam searches of least squares run down a ladder of ridges, from few cubes to many. Lawson's
weights then lead them toward the least peak to peak, and single changes and free angles finish.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from halbax._engines.shim.beam import beam_search
from halbax._engines.shim.forecast import SAMPLES, Forecast
from halbax._engines.shim.polish import POWER, centred, low_rank, polished
from halbax._magnet.pairs import as_pairs

_FREE_STEPS = 36  # that stand for any angle, until the last stage
_BEAM_WORK, _WIDTHS = 2e7, (32, 2048)  # slots × modes × width
_RUNGS, _RUNG, _PATIENCE = 16, 4.0, 2
_REWEIGHTINGS, _HOPELESS = 5, 1.1
_SWEEPS, _TRIED = 40, 40
_EVEN = np.full(SAMPLES, 1 / SAMPLES)
_AS_GOOD = 1.03  # of the best forecast; fewer changes are worth that much
STEPS = _RUNGS + 2


class Candidate(NamedTuple):
    angles: np.ndarray
    score: float  # the forecast's
    ridge: float


class Search:
    """Fillings for a `Forecast`."""

    def __init__(self, forecast: Forecast) -> None:
        self._forecast, slots = forecast, forecast.slots
        counts = np.where(slots.steps == 0, _FREE_STEPS, slots.steps)[:, None]
        first = np.where(np.isnan(forecast.placed), slots.first, forecast.placed)[:, None]
        steps = np.arange(-1, counts.max())
        self._angles = np.where(steps < 0, np.nan, first + 2 * np.pi * steps / counts)
        self._options = np.where(steps < counts, forecast.moments(self._angles.T).T, np.nan)
        self._by_mode, self._modes = low_rank(forecast.responses)
        self._sizes = forecast.responses.var(axis=2).mean(axis=1)
        # The modes that are left out, and the cubes' own errors, add up at random.
        missed = np.maximum(self._sizes - (self._by_mode**2).sum(axis=2).mean(axis=1), 0)
        self._ridges = missed + forecast.variances * self._sizes
        self._width = int(np.clip(_BEAM_WORK / len(slots) / len(self._modes), *_WIDTHS))
        self.found = [self._candidate(forecast.placed, 0.0)]

    @property
    def best(self) -> Candidate:
        """Of those that were found, the one that changes least among the nearly best."""
        least = min(x.score for x in self.found)
        good = (x for x in self.found if x.score <= _AS_GOOD * least)
        return min(good, key=lambda x: (self._forecast.changed(x.angles).sum(), x.score))

    def run(self, advance: Callable[[int], None]) -> None:
        """Add to `found`."""
        placed, weights = self._forecast.placed, _EVEN
        ridge, since = min(self._rms(placed) ** 2, self._sizes.mean()) + 1e-30, 0
        for rung in range(_RUNGS):
            ridge /= _RUNG
            self.found.append(latest := self._beam(weights, placed, ridge))
            is_better = latest.score < min(x.score for x in self.found[:-1])
            since = 0 if is_better or not self._forecast.changed(latest.angles).any() else since + 1
            is_over = since == _PATIENCE or latest.score > _RUNG * self.best.score
            advance(_RUNGS - rung if is_over else 1)
            if is_over:
                break
        latest = min(self.found[1:], key=lambda x: x.score)
        for _ in range(_REWEIGHTINGS):
            weights, last = self._reweighted(weights, latest.angles), latest
            self.found.append(latest := self._beam(weights, placed, latest.ridge))
            if latest.score > _HOPELESS * last.score:
                break
        advance(1)
        for start in sorted(self.found, key=lambda x: x.score)[: 1 + self._width // 500]:
            self.found += self._finished(start)
        if not np.isnan(placed).all():
            self.found += self._finished(self.found[0])
        advance(1)

    def corrected(self, start: Candidate) -> Candidate:
        """The best near `start`, once the forecast was put right there."""
        self.found = [start := self._candidate(start.angles, start.ridge)]
        if start.ridge and self._forecast.slots.steps.any():
            self.found.append(self._beam(_EVEN, start.angles, 4 * start.ridge))
        self.found += self._finished(min(self.found, key=lambda x: x.score))
        return min(self.found, key=lambda x: x.score)

    def least_share(self, angles: np.ndarray, strength: float) -> float:
        """The least rms that cubes of any size could leave, over that which `angles` leave.

        Their rms polarisation is at most `strength` times that of a full tray.
        """
        empty = np.full(len(angles), np.nan)
        seen = self._modes @ self._forecast.samples(empty) / SAMPLES
        gains = np.sqrt((self._by_mode**2).sum(axis=(0, 1)))
        ridges = gains[0] ** 2 * np.geomspace(1e-12, 1e12, 240)[:, None]
        moments = seen * gains / (gains**2 + ridges)
        allowed = moments[(moments**2).sum(axis=1) <= strength**2 * len(angles)][0]
        rest = self._rms(empty) ** 2 - seen @ seen + ((seen - allowed * gains) ** 2).sum()
        return float(np.sqrt(max(rest, 0)) / self._rms(angles))

    def _candidate(self, angles: np.ndarray, ridge: float) -> Candidate:
        return Candidate(angles, self._forecast.score(angles), ridge)

    def _rms(self, angles: np.ndarray) -> float:
        return float(self._forecast.samples(angles).std())

    def _beam(self, weights: np.ndarray, centre: np.ndarray, ridge: float) -> Candidate:
        forecast, modes = self._forecast, self._modes - (self._modes @ weights)[:, None]
        root = np.linalg.cholesky((modes * weights) @ modes.T)
        target = np.linalg.solve(root, modes @ (weights * forecast.rest))
        ridges = ridge + self._ridges
        centres = (
            ridge * forecast.moments(centre) + self._ridges * forecast.moments(forecast.placed)
        ) / ridges
        answers = beam_search(
            target, self._by_mode @ root, self._options, centres, ridges, self._width
        )
        angles = self._angles[np.arange(len(centre)), answers[: 1 + self._width // 8]]
        flattest = angles[np.ptp(forecast.samples(angles), axis=1).argmin()]
        return min(
            (self._candidate(x, ridge) for x in (angles[0], flattest)), key=lambda x: x.score
        )

    def _reweighted(self, weights: np.ndarray, angles: np.ndarray) -> np.ndarray:
        errors = abs(centred(self._forecast.samples(angles)))
        weights = weights * (errors + 0.3 * errors.max() + 1e-30)
        return weights / weights.sum()

    def _finished(self, start: Candidate) -> Iterator[Candidate]:
        angles = self._descended(start.angles)
        yield self._candidate(angles, start.ridge)
        is_free = ~np.isnan(angles) & (self._forecast.slots.steps == 0)
        for turning in (is_free, is_free & self._forecast.changed(angles)):
            if turning.any():
                yield self._candidate(polished(self._forecast, angles, turning), start.ridge)
            if np.isnan(self._forecast.placed).all():
                break

    def _descended(self, angles: np.ndarray) -> np.ndarray:
        """Change one slot at a time, while that lowers a p-norm. Its quadratic model picks them."""
        forecast, angles = self._forecast, angles.copy()
        responses, moments = forecast.responses, forecast.moments(angles)
        errors = centred(forecast.samples(angles))
        for _ in range(_SWEEPS):
            scale = abs(errors).max() or 1.0
            bends = (errors / scale) ** (POWER - 2) + 1e-9
            moves = responses - (responses @ bends)[..., None] / bends.sum()
            changes = as_pairs(self._options - moments[:, None])
            curvatures = (POWER - 1) / 2 * (moves * bends) @ moves.swapaxes(1, 2)
            gains = ((changes @ curvatures + (moves @ (bends * errors))[:, None]) * changes).sum(
                axis=2
            )
            options, least = np.nanargmin(gains, axis=1), np.nanmin(gains, axis=1)
            norm = first = np.linalg.norm(errors / scale, POWER)
            for slot in np.argsort(least)[: min(_TRIED, (least < 0).sum())]:
                trial = errors + changes[slot, option := options[slot]] @ moves[slot]
                if (lower := np.linalg.norm(trial / scale, POWER)) < norm:
                    errors, norm = trial, lower
                    angles[slot], moments[slot] = (
                        self._angles[slot, option],
                        self._options[slot, option],
                    )
            if norm > (1 - 1e-3) * first:
                break
        return angles
