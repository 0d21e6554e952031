"""What a filling will make of the real magnet: its samples on the sphere, and their spread."""

import numpy as np

from halbax._engines.shim.estimate import DRAWS, FieldEstimate
from halbax._engines.shim.fields import ShimFields
from halbax._magnet.pairs import as_pairs
from halbax._metrics.homogeneity import sphere_points
from halbax._numerics.solid_harmonics import lattice

SAMPLES = 1920

_DRAWS_IN_SEARCH = 32
_STEP = 1e-3  # of the sphere's radius, for the slopes by a cube's place


def points_for(r_ref: float) -> np.ndarray:
    """Even samples of the sphere for the search, and then `sphere_points` for the maps."""
    return np.vstack([r_ref * lattice(SAMPLES), sphere_points(r_ref)])


class Forecast:
    """abs(B) at K samples of the sphere, over its mean as mapped: `rest` + moments·`responses`.

    A moment is a cube's Jx + iJy over its Br. The map was taken with the filling `placed`.
    `points` are those of `points_for`.
    """

    def __init__(
        self, fields: ShimFields, mapped: FieldEstimate, placed: np.ndarray, points: np.ndarray
    ) -> None:
        slots = fields.slots
        self.slots, self.placed, self._fields, self._everywhere = slots, placed, fields, points
        self._points, sizes = points[:SAMPLES], np.linalg.norm(mapped.B[:SAMPLES], axis=1)
        self._level, self._directions = sizes.mean(), mapped.B[:SAMPLES] / sizes[:, None]
        self._mean_direction = mapped.direction
        self._bare = mapped.B - fields.added(placed, points)
        self._unknown = mapped.deviations[:, :SAMPLES] / self._level
        self._vectors = fields.vectors(self._points, np.arange(len(slots)))
        responses = fields.with_images(self._directions, self._points)
        self._scales = slots.Br[:, None, None] / self._level
        self.responses = self._scales * (
            self._along(self._vectors) if responses is None else responses
        )
        self.rest = sizes / self._level - 1 - self._of_moments(self.moments(placed))
        self._sigmas = np.nan_to_num([slots.sigma_Br, slots.sigma_angle, slots.sigma_position])
        self._draws = np.random.default_rng(1).standard_normal((5, DRAWS, len(slots)))
        # A dipole's field changes by about three times the share by which its distance does.
        self._by_place = 3 * self._sigmas[2] / np.hypot(abs(slots.centre), slots.z)
        self.variances = (self._sigmas[:2] ** 2).sum(axis=0) + 2 * self._by_place**2  # relative

    def moments(self, angles: np.ndarray) -> np.ndarray:
        return self.slots.polarisations(angles, self._fields.B0) / self.slots.Br

    def changed(self, angles: np.ndarray) -> np.ndarray:
        """Where a filling differs from the one that is in place."""
        return abs(self.moments(angles) - self.moments(self.placed)) > 1e-9

    def samples(self, angles: np.ndarray) -> np.ndarray:
        """(..., K) for fillings (..., N)."""
        return self.rest + self._of_moments(self.moments(angles))

    def put_right(self, angles: np.ndarray) -> np.ndarray:
        """B at `sphere_points`, by the full model. This filling's `samples` become exact."""
        B = self._bare + self._fields.added(angles, self._everywhere)
        exact = np.linalg.norm(B[:SAMPLES], axis=1) / self._level - 1
        self.rest = self.rest + exact - self.samples(angles)
        return B[SAMPLES:]

    def score(self, angles: np.ndarray) -> float:
        """A quick estimate of the real magnet's peak to peak, to compare fillings by."""
        errors = self._of_errors(angles, self._sigmas[:2], _DRAWS_IN_SEARCH)
        handled = np.hypot(abs(self.moments(angles)), abs(self.moments(self.placed)))
        x, y = self._draws[2:4, :_DRAWS_IN_SEARCH] * self._by_place
        errors += self._of_moments((x + 1j * y) * handled * self.changed(angles))
        samples = self.samples(angles) + self._of_map(angles, _DRAWS_IN_SEARCH) + errors
        return float(np.ptp(samples, axis=1).mean())

    def spreads(self, angles: np.ndarray) -> dict[str, np.ndarray]:
        """Draws (draws, K) of how the real magnet differs from the `samples`, by their cause."""
        errors = self._of_errors(angles, self._sigmas[:2], DRAWS) + self._of_places(angles)
        return {"map": self._of_map(angles, DRAWS), "shims": errors}

    def if_errors_were(self, angles: np.ndarray, sigma_Br: float, sigma_angle: float) -> np.ndarray:
        """The draws that such errors of all cubes would add."""
        return self._of_errors(angles, np.array([sigma_Br, sigma_angle]), DRAWS)

    def _along(self, vectors: np.ndarray) -> np.ndarray:
        return np.einsum("...kd,kd->...k", vectors, self._directions)

    def _of_map(self, angles: np.ndarray, count: int) -> np.ndarray:
        """Shims tilt the field, and so bring some of its unknown transverse part into abs(B)."""
        changes = (self.moments(angles) - self.moments(self.placed)) * self._scales[:, 0, 0]
        (used,) = np.nonzero(changes)
        tilts = np.tensordot(as_pairs(changes[used]).astype(np.float32), self._vectors[used], 2)
        tilts = tilts - self._along(tilts)[:, None] * self._directions
        return np.einsum("nkd,kd->nk", self._unknown[:count], self._mean_direction + tilts)

    def _of_moments(self, moments: np.ndarray) -> np.ndarray:
        (used,) = np.nonzero(moments.reshape(-1, len(self.slots)).any(axis=0))
        return np.tensordot(as_pairs(moments[..., used]), self.responses[used], 2)

    def _of_errors(self, angles: np.ndarray, sigmas: np.ndarray, count: int) -> np.ndarray:
        """The map holds the error of a cube that is in place, so only its change counts."""
        errors = sigmas[0] * self._draws[0, :count] + 1j * sigmas[1] * self._draws[1, :count]
        return self._of_moments(errors * (self.moments(angles) - self.moments(self.placed)))

    def _of_places(self, angles: np.ndarray) -> np.ndarray | float:
        """A cube that is handled is seated anew, and loses the error that the map holds."""
        (moved,) = np.nonzero(self.changed(angles) & (self._sigmas[2] > 0))
        if not moved.size:
            return 0.0
        step, total = _STEP * np.linalg.norm(self._points[0]), 0.0
        for draws, shift in zip(self._draws[2:], step * np.eye(3), strict=True):
            change = self._fields.vectors(self._points - shift, moved) - self._vectors[moved]
            slopes = self._along(change) * self._scales[moved] / step
            new, old = (draws * self.moments(angles), draws[::-1] * self.moments(self.placed))
            total += np.tensordot(as_pairs((self._sigmas[2] * (new - old))[:, moved]), slopes, 2)
        return total
