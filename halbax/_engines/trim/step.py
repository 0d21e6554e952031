"""The best corrections by a local model of the magnet, within limits, gaps and requirements.

The variables x (2, blocks) are the turns and the shifts, as shares of their limits. Requirements
and gaps enter through an augmented Lagrangian, which `newton` minimises within the limits.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import sparse

from halbax._engines.response.merit import PENALTY, Merit
from halbax._engines.trim import newton
from halbax._metrics.table import find_metric
from halbax._numerics.compiled import compiled

MARGIN = 1e-3  # how far inside its limit a requirement or a gap is aimed at, over its scale
SHARPEST = 0.5  # the last softening: a peak is then a norm of order 128

_REGULARISATION = 1e-3  # the share of the objective that all blocks at their limits must gain
_PROXIMAL = 5 * _REGULARISATION
_ROUNDS = 10
_GAIN, _PEAK_GAIN = 1e-7, 5e-6  # of the first cost: what three steps must gain
_SOFTENINGS = 32.0, 16.0, 8.0, 4.0, 2.0, 1.0  # a peak is first a 2-norm, then a 4-norm, and so on
_STIFFNESS, _STIFFENING, _STIFFEST = 10.0, 4.0, 1e4
_SOFT = 0.03  # the stiffness over the cost, while a peak is softened

GapsAt = Callable[[np.ndarray], tuple[np.ndarray, sparse.csr_array]]


class LocalProblem(NamedTuple):
    """The goal as a function of `readings` + change @ `basis`."""

    merit: Merit
    readings: np.ndarray
    basis: np.ndarray  # (rank, readings)


def regularisation(merit: Merit, x: Any) -> Any:
    """The ridge penalty on the corrections. With no objective, it alone is made small."""
    return _ridge(merit) * (x**2).sum() / x.shape[1]


def _ridge(merit: Merit) -> float:
    return _REGULARISATION if merit.goal.terms else 1.0


class AugmentedLagrangian:
    """Keeps the multipliers from one model to the next.

    `gaps` takes x to the widths that must stay positive, and to their slopes. Each column of x
    stands for its `counts` of blocks.
    """

    def __init__(self, merit: Merit, gaps: GapsAt, x: np.ndarray, counts: np.ndarray) -> None:
        self._gaps, self._weights = gaps, counts / counts.sum()
        self.multipliers = np.zeros(len(merit.goal.requirements))
        self._of_gaps = np.zeros(gaps(x)[0].size)
        self._has_peaks = any(find_metric(name).is_peak for name in merit.goal.names)
        self._hoped = -np.inf  # the cost at the last answer, by its model

    def best(
        self, problem: LocalProblem, model: newton.LocalModel, radius: float, slack: float
    ) -> np.ndarray:
        """The best x within `radius` of the model's origin. `slack` loosens a peak's tolerance."""
        x, most = model.origin, (model.limits > 0).astype(float)
        most[0] = np.inf if model.limits[0] >= np.pi else most[0]  # a free angle goes round
        bounds = np.maximum(-most, x - radius), np.minimum(most, x + radius)
        is_peak = has_peak_cost(problem.merit)
        # Rigid slopes err a little, so later steps would drift where the goal is level.
        proximal = _PROXIMAL if np.isfinite(self._hoped) else 0.0
        ridge = _ridge(problem.merit) + proximal
        centre = x * proximal / ridge
        loss = _Lagrangian(problem, self.multipliers)
        is_near = loss.cost(model.change(x)) < self._hoped + abs(self._hoped)
        stages = (_SOFTENINGS[-2:] if is_near else _SOFTENINGS) if self._has_peaks else ()
        stiffness, (widths, slopes) = _STIFFNESS, self._gaps(x)
        for softening in (*stages, *[SHARPEST] * _ROUNDS):
            if is_peak and softening > SHARPEST:  # a stiff penalty would narrow the valley further
                stiffness = _SOFT * max(abs(loss.cost(model.change(x))), _REGULARISATION)
            loss.price(softening, stiffness, self.multipliers)
            depths = self._of_gaps / stiffness + MARGIN - widths + slopes @ x.ravel()
            root = stiffness**0.5
            penalty = newton.Penalty(ridge * self._weights, root * depths, root * slopes, centre)
            x = newton.minimise(
                loss, model, penalty, x, bounds, slack * _PEAK_GAIN if is_peak else _GAIN
            )
            pulls, pushes = loss.pulls(model.change(x)), root * penalty.pushes(x)
            changes = np.concatenate([pulls - self.multipliers, pushes - self._of_gaps])
            self.multipliers, self._of_gaps = pulls, pushes
            widths, slopes = self._gaps(x)
            is_met = np.abs(changes).max(initial=0) < stiffness * MARGIN / 4 and (widths >= 0).all()
            if softening == SHARPEST:
                if is_met:
                    break
                stiffness = min(_STIFFENING * stiffness, _STIFFEST)
        self._hoped = loss.cost(model.change(x))
        return x


def has_peak_cost(merit: Merit) -> bool:
    return any(find_metric(term.name).is_peak for term in merit.goal.terms)


class _Lagrangian:
    """The `newton.Loss` of a problem."""

    def __init__(self, problem: LocalProblem, multipliers: np.ndarray) -> None:
        self._problem = jax.device_put(problem)
        self.price(SHARPEST, _STIFFNESS, multipliers)
        example = self._problem, self._prices, np.zeros(len(problem.basis))
        self._terms, self._derivatives = (f.executable(*example) for f in (_terms, _derivatives))

    def price(self, softening: float, stiffness: float, multipliers: np.ndarray) -> None:
        self._prices = np.append([softening, stiffness], multipliers)

    def value(self, change: np.ndarray) -> float:
        return float(self._read(change)[:2].sum())

    def cost(self, change: np.ndarray) -> float:
        return float(self._read(change)[0])

    def pulls(self, change: np.ndarray) -> np.ndarray:
        """The requirements' next multipliers."""
        return self._read(change)[2:]

    def derivatives(self, change: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows = np.asarray(self._derivatives(self._problem, self._prices, change))
        return rows[0], rows[1:]

    def _read(self, change: np.ndarray) -> np.ndarray:
        return np.asarray(self._terms(self._problem, self._prices, change))


@compiled()
def _terms(problem: LocalProblem, prices: Array, change: Array) -> Array:
    """The cost, the penalty and the next multipliers, as one array."""
    merit, softening, stiffness = problem.merit, prices[0], prices[1]
    meter = replace(merit.meter, softening=softening)
    values = meter.values(problem.readings + change @ problem.basis, is_smooth=True)
    wanted = jnp.maximum(prices[2:] + stiffness * (jnp.array(merit.excesses(values)) + MARGIN), 0)
    # Bounded multipliers let a requirement that is out of reach give way to the gaps.
    pulls = jnp.minimum(wanted, PENALTY)
    return jnp.hstack([merit.cost(values), (pulls * (wanted - pulls / 2)).sum() / stiffness, pulls])


@compiled(label=lambda: "the goal's curvature")
def _derivatives(problem: LocalProblem, prices: Array, change: Array) -> Array:
    """The gradient of the Lagrangian, and then the rows of its Hessian."""

    def lagrangian(change: Array) -> Array:
        cost, penalty = _terms(problem, prices, change)[:2]
        # A norm has no curvature toward its zero. Its square, at the same slope, aims there.
        here = jax.lax.stop_gradient(cost)
        return cost + penalty + (cost - here) ** 2 / jnp.where(here > 0, 2 * here, jnp.inf)

    slope, curve = jax.linearize(jax.grad(lagrangian), change)
    return jnp.vstack([slope, jax.vmap(curve)(jnp.eye(change.size))])
