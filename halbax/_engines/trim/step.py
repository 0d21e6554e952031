"""The best corrections by a local model of the magnet, within limits, gaps and requirements.

The variables x (2, blocks) are the turns and the shifts, as shares of their limits. Requirements
and gaps enter through an augmented Lagrangian, which L-BFGS-B minimises within the limits.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import optimize, sparse

from halbax._engines.response.low_rank import LowRank
from halbax._engines.response.merit import PENALTY, Merit
from halbax._numerics.compiled import compiled

MARGIN = 1e-3  # how far inside its limit a requirement or a gap is aimed at, over its scale

_REGULARISATION = 1e-3  # the share of the objective that all blocks at their limits must gain
_ROUNDS = 10
_OPTIONS = {"maxiter": 400, "maxcor": 20, "ftol": 1e-11, "gtol": 1e-8}
_STIFFNESS, _STIFFEST = 10.0, 1e4

GapsAt = Callable[[np.ndarray], tuple[np.ndarray, sparse.csr_array]]


class LocalModel(NamedTuple):
    """The readings near the corrections `x`. Tables are (blocks, rank)."""

    x: np.ndarray
    limits: np.ndarray  # (2, 1) in rad and in m
    readings: np.ndarray
    own: np.ndarray  # each block's share of the readings
    by_turn: np.ndarray
    by_shift: np.ndarray | None
    low_rank: LowRank

    def at(self, x: Array) -> Array:
        """A turn enters by its sine and cosine, which is exact for a rigid block's easy axis."""
        turns, shifts = (x - self.x) * self.limits
        turned = (jnp.cos(turns) - 1) @ self.own + jnp.sin(turns) @ self.by_turn
        shifted = 0.0 if self.by_shift is None else shifts @ self.by_shift
        return self.readings + self.low_rank.expand(turned + shifted)


def regularisation(merit: Merit, x: Any) -> Any:
    """The ridge penalty on the corrections. With no objective, it alone is made small."""
    return (_REGULARISATION if merit.goal.terms else 1.0) * (x**2).sum() / x.shape[1]


class AugmentedLagrangian:
    """Keeps the multipliers from one model to the next.

    `gaps` takes x to the widths that must stay positive, and to their slopes.
    """

    def __init__(self, merit: Merit, gaps: GapsAt, x: np.ndarray) -> None:
        self._gaps = gaps
        self.multipliers = np.zeros(len(merit.goal.requirements))
        self._of_gaps = np.zeros(gaps(x)[0].size)

    def best(self, merit: Merit, model: LocalModel, radius: float) -> np.ndarray:
        """The best x within `radius` of the model's."""
        x, stiffness = model.x.ravel(), _STIFFNESS
        most = np.broadcast_to(model.limits > 0, model.x.shape).ravel().astype(float)
        bounds = optimize.Bounds(np.maximum(-most, x - radius), np.minimum(most, x + radius))
        fixed = jax.device_put((merit, model))
        program = _lagrangian.executable(*fixed, np.zeros(1 + self.multipliers.size + x.size))

        def evaluate(x: np.ndarray) -> np.ndarray:
            return np.asarray(program(*fixed, np.concatenate([[stiffness], self.multipliers, x])))

        def pushes(widths: np.ndarray) -> np.ndarray:
            return np.maximum(self._of_gaps + stiffness * (MARGIN - widths), 0)

        def lagrangian(x: np.ndarray, at_zero: Any, slopes: Any, back: Any) -> tuple[float, Any]:
            result, push = evaluate(x), pushes(at_zero + slopes @ x)
            return result[0] + push @ push / (2 * stiffness), result[-x.size :] - back @ push

        widths, slopes = self._gaps(model.x)
        for _ in range(_ROUNDS):
            linear = widths - slopes @ x, slopes, slopes.T.tocsr()
            x = optimize.minimize(
                lagrangian, x, linear, "L-BFGS-B", jac=True, bounds=bounds, options=_OPTIONS
            ).x
            pulls, push = evaluate(x)[1 : -x.size], pushes(linear[0] + slopes @ x)
            changes = np.concatenate([pulls - self.multipliers, push - self._of_gaps])
            self.multipliers, self._of_gaps = pulls, push
            widths, slopes = self._gaps(x.reshape(model.x.shape))
            if np.abs(changes).max(initial=0) < stiffness * MARGIN / 4 and (widths >= 0).all():
                break
            stiffness = min(3 * stiffness, _STIFFEST)
        return x.reshape(model.x.shape)


@compiled()
def _lagrangian(merit: Merit, model: LocalModel, packed: Array) -> Array:
    """The value, the requirements' new multipliers, and the gradient, as one array.

    It is called thousands of times, and handing over each array takes longer than the work.
    """
    stiffness, multipliers, flat = packed[0], packed[1 : -model.x.size], packed[-model.x.size :]

    def value(x: Array) -> tuple[Array, Array]:
        values = merit.meter.values(model.at(x), is_smooth=True)
        wanted = jnp.maximum(
            multipliers + stiffness * (jnp.array(merit.excesses(values)) + MARGIN), 0
        )
        # Bounded multipliers let a requirement that is out of reach give way to the gaps.
        pulls = jnp.minimum(wanted, PENALTY)
        penalty = (pulls * (wanted - pulls / 2)).sum() / stiffness
        return merit.cost(values) + regularisation(merit, x) + penalty, pulls

    (total, pulls), slope = jax.value_and_grad(value, has_aux=True)(flat.reshape(model.x.shape))
    return jnp.concatenate([total[None], pulls, slope.ravel()])
