"""The angles of many blocks, by a damped Gauss-Newton (Levenberg-Marquardt) method, in NumPy.

Thousands of blocks act through a few hundred readings. So the Hessian is of low rank, but for each
block's own second derivative on the diagonal, and Woodbury's identity solves with it. A good step
keeps the readings within a narrow, curved valley, so second-order corrections follow each solve.
"""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

_MOST_STEPS = 60
_CORRECTIONS = 2
_FIRST_DAMPING, _MOST_DAMPING = 1e-2, 1e12  # over the count of blocks
_INSIDE = 0.99999  # a start is drawn in from the bounds, where the sine has no slope


class Loss(Protocol):
    """A smooth function of the change (rank,) of the readings."""

    def value(self, change: np.ndarray) -> float: ...

    def derivatives(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient, and the Hessian or a stand-in for it."""


class LocalModel(NamedTuple):
    """How the readings change as x (2, blocks) leaves `origin`. Tables are (blocks, rank).

    A turn enters by its sine and cosine, which is exact for a rigid block's easy axis.
    """

    origin: np.ndarray  # turns and shifts, as shares of their limits
    limits: np.ndarray  # (2, 1) in rad and in m
    own: np.ndarray  # each block's share of the readings
    by_turn: np.ndarray  # the same, a quarter turn on
    by_shift: np.ndarray | None = None

    def change(self, x: np.ndarray) -> np.ndarray:
        turns, shifts = (x - self.origin) * self.limits
        turned = (np.cos(turns) - 1) @ self.own + np.sin(turns) @ self.by_turn
        return np.asarray(turned if self.by_shift is None else turned + shifts @ self.by_shift)

    def about(self, x: np.ndarray) -> "LocalModel":
        """The same model, with its origin at x."""
        turns = ((x - self.origin) * self.limits)[0, :, None]
        cos, sin = np.cos(turns), np.sin(turns)
        own, by_turn = cos * self.own + sin * self.by_turn, cos * self.by_turn - sin * self.own
        return self._replace(origin=x, own=own, by_turn=by_turn)


class Penalty(NamedTuple):
    """Σ ridge·(x − centre)² + |max(depths − slopes @ x, 0)|² / 2, with x as one row."""

    ridge: np.ndarray  # (blocks,)
    depths: np.ndarray
    slopes: sparse.csr_array
    centre: np.ndarray | float = 0.0

    def pushes(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(self.depths - self.slopes @ x.ravel(), 0))

    def value(self, x: np.ndarray) -> float:
        return float(np.sum(self.ridge * (x - self.centre) ** 2) + np.sum(self.pushes(x) ** 2) / 2)


def minimise(
    loss: Loss,
    model: LocalModel,
    penalty: Penalty,
    x: np.ndarray,
    bounds: tuple[np.ndarray, np.ndarray],
    least_gain: float,
) -> np.ndarray:
    """Descend the loss plus the penalty from x, until a step gains less than `least_gain`.

    With x = middle + half·sin(u), a bound is one more circle that u goes round.
    """
    middle, half = (bounds[1] + bounds[0]) / 2, (bounds[1] - bounds[0]) / 2
    is_free = half.ravel() > 0

    def place(u: np.ndarray) -> np.ndarray:
        return np.asarray(middle + half * np.sin(u))

    u = np.arcsin(np.clip((x - middle) / np.where(half > 0, half, 1), -_INSIDE, _INSIDE))
    change = model.change(place(u))
    value, damping = loss.value(change) + penalty.value(place(u)), _FIRST_DAMPING
    gains = [np.inf]
    for _ in range(_MOST_STEPS):
        system = _system(loss, model, penalty, place(u), change, half * np.cos(u), half * np.sin(u))
        system = system.of(is_free)
        while True:
            solve, step = system.solver(damping / x.shape[1]), np.zeros(u.size)
            trials: list[tuple[float, np.ndarray, np.ndarray]] = []
            bend = np.zeros(change.size)
            for _ in range(1 + _CORRECTIONS):
                step[is_free] = -solve(system.gradient + system.slopes @ (system.hessian @ bend))
                if not trials:
                    promise = -system.gradient @ step[is_free] / 2
                reached = model.change(trial := place(moved := u + step.reshape(u.shape)))
                trials.append((loss.value(reached) + penalty.value(trial), moved, reached))
                bend = reached - change - step[is_free] @ system.slopes
            best = min(trials, key=lambda trial: np.nan_to_num(trial[0], nan=np.inf))
            if (gain := value - best[0]) > 0:
                break
            if not promise > least_gain / 100 or (damping := 5 * damping) > _MOST_DAMPING:
                return place(u)
        value, u, change = best
        share = gain / promise
        damping *= 0.2 if share > 0.7 else 1 if share > 0.25 else 2
        gains.append(gain)
        if sum(gains[-3:]) < least_gain:
            break
    return place(u)


class _System(NamedTuple):
    """A gradient, and a Hessian slopes @ hessian @ slopesᵀ + diagonal + rowsᵀ @ rows."""

    gradient: np.ndarray
    slopes: np.ndarray  # (variables, rank)
    hessian: np.ndarray  # of the loss, without its negative curvatures
    root: np.ndarray  # of that
    diagonal: np.ndarray
    rows: sparse.csr_array

    def of(self, is_free: np.ndarray) -> "_System":
        return self._replace(
            gradient=self.gradient[is_free],
            slopes=self.slopes[is_free[: len(self.slopes)]],
            diagonal=self.diagonal[is_free],
            rows=self.rows[:, is_free] if self.rows.shape[0] else self.rows,
        )

    def solver(self, damping: float) -> Callable[[np.ndarray], np.ndarray]:
        diagonal = self.diagonal + damping

        def solve_sparse(b: np.ndarray) -> np.ndarray:
            return np.asarray((b.T / diagonal).T)

        if self.rows.shape[0]:
            solve_sparse = splu(
                (self.rows.T @ self.rows + sparse.diags_array(diagonal)).tocsc()
            ).solve
        A = self.slopes @ self.root
        Z = solve_sparse(A)
        factors = linalg.lu_factor(np.eye(A.shape[1]) + A.T @ Z, check_finite=False)
        return lambda b: solve_sparse(b) - Z @ linalg.lu_solve(factors, b @ Z, check_finite=False)


def _system(
    loss: Loss,
    model: LocalModel,
    penalty: Penalty,
    x: np.ndarray,
    change: np.ndarray,
    rates: np.ndarray,
    offsets: np.ndarray,
) -> _System:
    """By u, where x has the derivatives `rates` and −`offsets`."""
    force, hessian = loss.derivatives(change)
    curvatures, axes = np.linalg.eigh(hessian)
    is_kept = curvatures > 1e-13 * max(curvatures[-1], 0)
    root = axes[:, is_kept] * np.sqrt(curvatures[is_kept])
    _, (turn, shift), own, by_turn, by_shift = model.about(x)
    slopes = turn * by_turn if by_shift is None else np.vstack([turn * by_turn, shift * by_shift])
    pushes, rates, offsets = penalty.pushes(x), rates.ravel(), offsets.ravel()
    gradient = (2 * penalty.ridge * (x - penalty.centre)).ravel() - pushes @ penalty.slopes
    gradient[: len(slopes)] += slopes @ force
    bends = np.tile(2 * penalty.ridge, 2)
    bends[: len(own)] -= turn**2 * (own @ force)
    return _System(
        gradient=rates * gradient,
        slopes=rates[: len(slopes), None] * slopes,
        hessian=root @ root.T,
        root=root,
        diagonal=np.abs(rates**2 * bends - offsets * gradient),
        rows=penalty.slopes[pushes > 0] @ sparse.diags_array(rates),
    )
