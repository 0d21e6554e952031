"""The exact Pareto front of points in two or three dimensions."""

import bisect

import numpy as np
from numpy.typing import NDArray


def front(costs: NDArray[np.float64], tie_breaker: NDArray[np.int64]) -> NDArray[np.int64]:
    """The indices of the points (n, 2 or 3) that no other dominates, by their first cost.

    Of points that are equal in every cost, only the one with the least `tie_breaker` stays.
    """
    order = np.lexsort((tie_breaker, *costs.T[::-1]))
    ranked = costs[order]
    # In this order, only an earlier point can dominate, and its first cost is never higher.
    if costs.shape[1] == 2:
        least_before = np.minimum.accumulate(np.concatenate([[np.inf], ranked[:-1, 1]]))
        return order[ranked[:, 1] < least_before[: len(order)]]
    return order[_sweep(ranked[:, 1].tolist(), ranked[:, 2].tolist())]


def _sweep(seconds: list[float], thirds: list[float]) -> list[int]:
    """Keep each point that lies below the staircase of the earlier ones."""
    step_starts: list[float] = []  # ascending
    step_heights: list[float] = []  # descending
    kept = []
    for index, (second, third) in enumerate(zip(seconds, thirds, strict=True)):
        start = end = bisect.bisect_right(step_starts, second)
        if start and step_heights[start - 1] <= third:
            continue
        while end < len(step_starts) and step_heights[end] >= third:
            end += 1
        step_starts[start:end], step_heights[start:end] = [second], [third]
        kept.append(index)
    return kept
