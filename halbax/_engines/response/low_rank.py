"""A low-rank (PCA) form of a response matrix. A field in the bore has only some strong modes."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

_NEGLIGIBLE = 1e-4  # a singular value, against the largest
_VANISHING = 1e-6  # a reading that is smaller than the largest by this may be only rounding
_SMALL, _LARGE = 512, 4096  # the decomposition does not pay outside these sizes


class LowRank(NamedTuple):
    """Readings are `expand(compress(readings))`, near enough. None stands for the identity."""

    projection: Any = None  # (readings, rank)
    basis: Any = None  # (rank, readings)

    @classmethod
    def of(cls, table: np.ndarray) -> Self:
        """That of the rows of a table (responses, readings)."""
        if min(table.shape) < _SMALL or table.shape[1] > _LARGE:
            return cls()
        scales = np.linalg.norm(table, axis=0) + 1e-300
        scaled = table / scales
        squares, axes = np.linalg.eigh(scaled.T @ scaled)
        count = _count(squares)
        if count * sum(table.shape) > table.size:
            return cls()
        return cls(axes[:, -count:] / scales[:, None], axes[:, -count:].T * scales)

    @classmethod
    def spanning(cls, table: np.ndarray, most: int) -> Self:
        """The same, but never the identity, and of at most so many modes (a randomised SVD)."""
        scales = np.linalg.norm(table, axis=0)
        scales += _VANISHING * scales.max() + 1e-150
        scaled, size = table / scales, min(most, *table.shape)
        sketch = np.random.default_rng(0).normal(size=(size, len(table))) @ scaled
        frame = np.linalg.qr(sketch.T)[0]
        squares, axes = np.linalg.eigh((scores := scaled @ frame).T @ scores)
        axes = frame @ axes[:, -_count(squares) :]
        return cls(axes / scales[:, None], axes.T * scales)

    def compress(self, readings: Any) -> Any:
        return readings if self.projection is None else readings @ self.projection

    def expand(self, scores: Any) -> Any:
        return scores if self.basis is None else scores @ self.basis


def _count(squares: np.ndarray) -> int:
    """How many modes to keep, of these rising eigenvalues. Steps of 32 keep the shapes few."""
    return 32 * math.ceil(np.sum(squares > _NEGLIGIBLE**2 * squares[-1]) / 32)
