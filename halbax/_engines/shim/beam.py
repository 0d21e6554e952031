"""Least squares over discrete choices, by beam search (the K-best sphere decoder).

The cost is |target + Σ response_j·m_j|² + Σ ridge_j·|m_j − centre_j|², where each slot's moment
m_j is one of its options. Slots are decided in turn. A partial answer is ranked by the least cost
that the undecided slots could reach if their moments were free, which a Riccati recursion gives.
"""

import numpy as np

from halbax._magnet.pairs import as_pairs

_GROUPS = 50  # of slots that are eliminated together, for the speed of large matrix products


def beam_search(
    target: np.ndarray,
    responses: np.ndarray,
    options: np.ndarray,
    centres: np.ndarray,
    ridges: np.ndarray,
    width: int,
) -> np.ndarray:
    """The index of each slot's option, (up to `width`, N), with the cheapest answer first.

    Args:
        target: (D,).
        responses: (N, 2, D), to the real and the imaginary part of a moment.
        options: (N, S) complex. NaN pads a slot that has fewer.
        centres, ridges: (N,) complex, and (N,) above zero.
    """
    pairs = as_pairs(options - centres[:, None])
    residuals = (target + centres.real @ responses[:, 0] + centres.imag @ responses[:, 1])[None]
    costs, trail = np.zeros(1), []
    for slot, root, whitened in reversed(_eliminate(responses, ridges)):
        (allowed,) = np.nonzero(~np.isnan(options[slot]))
        ideal, offered = -residuals @ whitened.T @ [1, 1j], pairs[slot, allowed] @ root @ [1, 1j]
        misses = offered[None] - ideal[:, None]
        trials = (costs[:, None] + misses.real**2 + misses.imag**2).ravel()
        best = np.argpartition(trials, min(width, trials.size) - 1)[:width]
        parents, chosen = best // len(allowed), allowed[best % len(allowed)]
        residuals = residuals[parents]
        residuals += pairs[slot, chosen] @ responses[slot]
        costs = trials[best]
        trail.append((slot, parents, chosen))
    rows = np.argsort(costs)
    answers = np.empty((len(rows), len(responses)), int)
    for slot, parents, chosen in reversed(trail):
        answers[:, slot], rows = chosen[rows], parents[rows]
    return answers


def _eliminate(
    responses: np.ndarray, ridges: np.ndarray
) -> list[tuple[int, np.ndarray, np.ndarray]]:
    """Each slot, and L (2, 2) and W (2, D) such that its move m costs |m·L + W·residual|².

    The list runs from the slot that is decided last. Those whose rounding costs least come first,
    as in a sorted QR decomposition.
    """
    count, _, size = responses.shape
    form, sizes, steps = np.eye(size), (responses**2).sum(axis=(1, 2)), []
    left, at_once = np.arange(count), 1 + count // _GROUPS
    while left.size:
        slots, left = np.split(left[np.argsort(sizes[left])], [at_once])
        rows = responses[slots].reshape(-1, size)
        pulls = rows @ form
        root = np.linalg.cholesky(pulls @ rows.T + np.diag(np.repeat(ridges[slots], 2)))
        whitened = np.linalg.inv(root) @ pulls
        form -= whitened.T @ whitened  # and so it stays symmetric, without which it diverges
        lost = responses[left].reshape(-1, size) @ whitened.T
        sizes[left] -= (lost**2).sum(axis=1).reshape(-1, 2).sum(axis=1)
        pairs = (slice(i, i + 2) for i in range(0, len(rows), 2))
        steps += [(slot, root[i, i], whitened[i]) for slot, i in zip(slots, pairs, strict=True)]
    return steps
