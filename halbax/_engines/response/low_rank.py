"""A low-rank (PCA) form of a response matrix. A field in the bore has only some strong modes."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

_NEGLIGIBLE = 1e-4  # a singular value, against the largest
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
        count = 32 * math.ceil(np.sum(squares > _NEGLIGIBLE**2 * squares[-1]) / 32)
        if count * sum(table.shape) > table.size:
            return cls()
        return cls(axes[:, -count:] / scales[:, None], axes[:, -count:].T * scales)

    def compress(self, readings: Any) -> Any:
        return readings if self.projection is None else readings @ self.projection

    def expand(self, scores: Any) -> Any:
        return scores if self.basis is None else scores @ self.basis
