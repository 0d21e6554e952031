"""Large tables of responses in few words. A field in the bore has only some strong patterns."""

import math
from typing import Any, NamedTuple, Self

import numpy as np

_NEGLIGIBLE = 1e-4  # a pattern, against the strongest
_SMALL, _LARGE = 512, 4096  # finding the patterns does not pay outside these sizes


class Patterns(NamedTuple):
    """Readings are `amounts(readings) @ shapes`, near enough. None stands for the identity."""

    weights: Any = None  # (readings, patterns)
    shapes: Any = None  # (patterns, readings)

    @classmethod
    def of(cls, table: np.ndarray) -> Self:
        """Those of the rows of a table (responses, readings)."""
        if min(table.shape) < _SMALL or table.shape[1] > _LARGE:
            return cls()
        scales = np.linalg.norm(table, axis=0) + 1e-300
        scaled = table / scales
        squares, axes = np.linalg.eigh(scaled.T @ scaled)
        count = 32 * math.ceil(np.sum(squares > _NEGLIGIBLE**2 * squares[-1]) / 32)
        if count * sum(table.shape) > table.size:
            return cls()
        return cls(axes[:, -count:] / scales[:, None], axes[:, -count:].T * scales)

    def amounts(self, readings: Any) -> Any:
        return readings if self.weights is None else readings @ self.weights

    def readings(self, amounts: Any) -> Any:
        return amounts if self.shapes is None else amounts @ self.shapes
