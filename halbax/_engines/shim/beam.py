"""Least squares over discrete choices, by beam search (the K-best sphere decoder).

The cost is |target + Σ response_j·m_j|² + Σ ridge_j·|m_j − centre_j|², where each slot's moment
m_j is one of its options. Slots are decided in turn. A partial answer is ranked by the least cost
that the undecided slots could reach if their moments were free, which a Riccati recursion gives.
"""

import numpy as np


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
    pairs = np.stack([x := options - centres[:, None], -1j * x], axis=-1).real
    residuals = (target + centres.real @ responses[:, 0] + centres.imag @ responses[:, 1])[None]
    costs, trail = np.zeros(1), []
    for slot, root, whitened in reversed(_eliminate(responses, ridges)):
        (allowed,) = np.nonzero(~np.isnan(options[slot]))
        ideal, offered = -residuals @ whitened.T @ [1, 1j], pairs[slot, allowed] @ root @ [1, 1j]
        misses = offered[None] - ideal[:, None]
        trials = (costs[:, None] + misses.real**2 + misses.imag**2).ravel()
        best = np.argpartition(trials, min(width, trials.size) - 1)[:width]
        parents, chosen = best // len(allowed), allowed[best % len(allowed)]
        residuals = residuals[parents] + pairs[slot, chosen] @ responses[slot]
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

    The list runs from the slot that is decided last. That is always the one whose rounding costs
    least, as in a sorted QR decomposition.
    """
    flat = responses.reshape(-1, responses.shape[-1])
    form, sizes = np.eye(flat.shape[1]), (responses**2).sum(axis=(1, 2))
    steps = []
    for _ in responses:
        slot = int(sizes.argmin())
        pulls = responses[slot] @ form
        curvature = pulls @ responses[slot].T + ridges[slot] * np.eye(2)
        root = np.linalg.cholesky(curvature)
        whitened = np.linalg.inv(root) @ pulls
        form -= whitened.T @ whitened  # and so it stays symmetric, without which it diverges
        sizes -= ((flat @ whitened.T) ** 2).reshape(-1, 4).sum(axis=1)
        sizes[slot] = np.inf
        steps.append((slot, root, whitened))
    return steps
