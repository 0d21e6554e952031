"""Beam search: fill the slots in turn, and keep the partial placements most likely to end well.

The error of a placement is a sum over its slots. Were the open slots filled at random, their part
would be near Gaussian, with a covariance C that their responses give. So the part so far, e, is
the more likely to be cancelled to within `aim` the smaller eᵀ (C + aim²)⁻¹ e is. That forgives
errors which the open slots can cancel, and not those which they cannot.
"""

import numpy as np

from halbax._engines.sort.assignment import SIGNS, Assignment, Placement


def search(
    problem: Assignment, order: np.ndarray, width: int, aim: float, greed: float
) -> Placement:
    """Up to `width` placements, from the least sum of squared readings up.

    Args:
        order: The slots, as they are filled. Neighbours should follow each other, so that the open
            slots can cancel ever fewer kinds of error.
        greed: The reward for placing a block of average error, so that the last ones are mild.
    """
    along, across, rows = problem.along, problem.across, problem.stronger.size
    stronger = np.repeat(problem.stronger, 2)  # a choice is 2·row + flip
    askew = np.outer(problem.askew, SIGNS).ravel()
    sizes, spreads = _sizes(problem)
    reward = greed * np.repeat(sizes, 2)

    sums = problem.base[None]
    is_free = np.ones((1, 2 * rows), bool)
    rewarded, stronger_left = np.zeros(1), np.array([problem.stronger.sum()])
    history = []
    for filled, slot in enumerate(order, 1):
        rest = order[filled:]
        # What the open slots add on average, for each unit of strength that is left over.
        drift = along[rest].sum(axis=0) / max(rows - filled, 1)
        scatter = np.concatenate([spreads[0] * (along[rest] - drift), spreads[1] * across[rest]])
        covariance = scatter.T @ scatter + aim**2 * np.eye(along.shape[1])
        whiten = np.linalg.inv(np.linalg.cholesky(covariance)).T
        so_far = sums @ whiten + np.outer(stronger_left, drift @ whiten)
        steps = np.stack([along[slot] - drift, across[slot]]) @ whiten
        weights = np.stack([stronger, askew])
        bonus = reward if rest.size else 0
        of_choice = ((steps @ steps.T @ weights) * weights).sum(axis=0) - bonus
        of_parent = np.einsum("pk,pk->p", so_far, so_far) - (rewarded if rest.size else 0)
        scores = np.column_stack([so_far @ (2 * steps.T), of_parent, np.ones(len(sums))]) @ (
            np.vstack([weights, np.ones(2 * rows), of_choice])
        )
        allowed = np.flatnonzero(is_free & problem.fits[slot].ravel())
        if allowed.size > width:
            allowed = allowed[np.argpartition(scores.ravel()[allowed], width)[:width]]
        parents, choices = np.divmod(allowed, 2 * rows)
        history.append((parents, choices))
        sums = sums[parents] + weights.T[choices] @ np.stack([along[slot], across[slot]])
        rewarded = rewarded[parents] + reward[choices]
        stronger_left = stronger_left[parents] - stronger[choices]
        is_free = is_free[parents]
        is_free.reshape(-1, rows, 2)[np.arange(parents.size), choices // 2] = False
    return _traced_back(history, order, np.argsort(np.square(sums).sum(axis=1), kind="stable"))


def _sizes(problem: Assignment) -> tuple[np.ndarray, np.ndarray]:
    """Each block's squared error over the average, and the rms of the two parts of the errors.

    The worst blocks can be left as spares, so they count for neither.
    """
    parts = np.stack([problem.stronger, problem.askew])
    influence = np.array([np.square(table).sum() for table in (problem.along, problem.across)])
    squares = influence @ parts**2
    mildest = [rows[np.argsort(squares[rows])[: slots.size]] for slots, rows in problem.kinds()]
    used = np.concatenate(mildest)
    sizes = np.zeros(squares.size)
    sizes[used] = squares[used] / (squares[used].mean() or 1)
    return sizes, np.sqrt(np.mean(parts[:, used] ** 2, axis=1))


def _traced_back(
    history: list[tuple[np.ndarray, np.ndarray]], order: np.ndarray, ends: np.ndarray
) -> Placement:
    chosen = np.empty((ends.size, order.size), int)
    for slot, (parents, choices) in zip(order[::-1], history[::-1], strict=True):
        chosen[:, slot], ends = choices[ends], parents[ends]
    return Placement(*np.divmod(chosen, 2))
