"""A quadratic surrogate of a costly model, from the designs that have been solved so far.

It is the Taylor series of their interpolant by a Matérn 5/2 kernel (kriging). A peak to peak is
modelled by its samples and a root sum of squares by its components, as in the Gauss-Newton method:
those are nearly linear in the variables, where the metric itself has cusps and narrow valleys.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.optimize.objective import Objective
from halbax._engines.optimize.problem import OBJECTIVE, Estimate, field_outputs
from halbax._engines.optimize.smoothing import smoothed
from halbax._engines.optimize.targets import Vector
from halbax._magnet.base import Magnet
from halbax._magnet.figures import resolved
from halbax._metrics.table import COMPONENTS, SAMPLES, find_metric
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import root

_LENGTH = 2.0  # of the kernel, in sides of the unit box
_NUGGET = 1e-14  # the variance of a solve's noise, over that of the function
_MOST_COMPONENTS = 256  # any more are merged into one, so that the count is fixed
_OF_THE_FINE = "mu_magnet", "mu_transverse", "shield_curve"
_IDLE = 1e-12  # a relative change below this is rounding


class Quadratic(NamedTuple):
    """For each metric, coefficients (monomials, parts) of `_monomials(x − centre)`."""

    centre: Vector
    coefficients: dict[str, Vector]
    exact: dict[str, float]  # the metrics at the centre


class _Solve(NamedTuple):
    x: Vector
    exact: dict[str, float]
    parts: dict[str, Vector]  # the smooth numbers from which each metric follows


class Surrogate:
    """The solved designs of one cell. Every start and every point of a front shares them.

    Given a `coarse` surrogate, of the same designs with rigid blocks and a linear wall, it fits
    only what the rest adds (an additive multi-fidelity correction), which takes far fewer solves.
    """

    def __init__(
        self,
        names: Sequence[str],
        objective: Objective | None,
        *,
        is_rigid: bool = False,
        coarse: "Surrogate | None" = None,
    ) -> None:
        self._names, self._objective = names, objective
        self._is_rigid, self.coarse = is_rigid, coarse
        self.has_samples = SAMPLES in map(_form, names)
        self._solves: dict[bytes, _Solve] = {}
        self._differenced: list[Vector] = []  # the x about which finite differences were taken
        self._depends: dict[str, Any] = {}  # on which variables each metric has been seen to

    def add(self, x: Vector, design: Magnet) -> bool:
        """Solve the design at x, unless it is known. False if a figure is not finite."""
        if x.tobytes() not in self._solves:
            if self.coarse and not self.coarse.add(x, design):
                return False
            design = resolved(design, _OF_THE_FINE) if self._is_rigid else design
            found = jax.device_get(field_outputs(design, self._names, self._objective))
            exact = {name: float(found[name]) for name in self._names}
            parts = {name: _parts(name, found) for name in self._names}
            if not all(np.isfinite(np.append(parts[name], exact[name])).all() for name in exact):
                return False
            if self.coarse:
                parts = {name: parts[name] - y for name, y in self.coarse.parts_at(x).items()}
            self._solves[x.tobytes()] = _Solve(x.copy(), exact, parts)
        return True

    def parts_at(self, x: Vector) -> dict[str, Vector]:
        return self._solves[x.tobytes()].parts

    def distance_to_slopes(self, x: Vector) -> float:
        """How far x is from the nearest finite differences, along the furthest variable."""
        return min((abs(x - other).max(initial=0) for other in self._differenced), default=np.inf)

    def mark_differenced(self, x: Vector, neighbours: Sequence[Vector]) -> None:
        """Note that x and a neighbour along each variable have been added; x where none can be."""
        self._differenced.append(x.copy())
        here = self._solves[x.tobytes()]
        others = [self._solves[place.tobytes()] for place in neighbours]
        for name, parts in here.parts.items():
            rounding = _IDLE * abs(parts).max()
            differs = [y is here or abs(y.parts[name] - parts).max() > rounding for y in others]
            self._depends[name] = self._depends.get(name, False) | np.array(differs, bool)

    def about(self, x: Vector) -> Quadratic:
        """The surrogate about a design that has been added. It is exact there."""
        here, size = self._solves[x.tobytes()], x.size
        solves = sorted(self._solves.values(), key=lambda other: np.linalg.norm(other.x - x))
        solves = solves[: 10 * (size + 1)]
        weights = _taylor_weights(np.array([other.x - x for other in solves]))
        coefficients = {}
        for name, parts in here.parts.items():
            is_kept = _monomials(self._depends.get(name, np.ones(size)).astype(float), np)
            changes = np.array([other.parts[name] - parts for other in solves])
            coefficients[name] = np.vstack([parts, (is_kept[1:, None] * weights) @ changes])
        for name, more in self.coarse.about(x).coefficients.items() if self.coarse else ():
            coefficients[name] += more
        return Quadratic(x, coefficients, here.exact)


@compiled(label=lambda: "the surrogate")
def estimate(quadratic: Quadratic, x: Array, softness: Array) -> Estimate:
    """What the surrogate says of the metrics at x, of shape (1, padded variables)."""
    size = quadratic.centre.size

    def smooth_and_exact(name: str, x: Array) -> tuple[Array, Array]:
        coefficients, exact = quadratic.coefficients[name], quadratic.exact[name]
        parts = _monomials(x - quadratic.centre, jnp) @ coefficients
        value = exact + (_combined(name, parts) - _combined(name, jnp.asarray(coefficients[0])))
        value = jnp.where(jnp.all(x == quadratic.centre), exact, value)  # to the last bit
        if _form(name) == SAMPLES:
            return smoothed(value, parts, softness), value
        return _combined(name, parts), value

    found = {
        name: jax.value_and_grad(smooth_and_exact, 1, has_aux=True)(name, x[0, :size])
        for name in quadratic.coefficients
    }
    return Estimate(
        smooth={name: smooth[None] for name, ((smooth, _), _) in found.items()},
        exact={name: exact[None] for name, ((_, exact), _) in found.items()},
        slopes={name: slopes[None] for name, (_, slopes) in found.items()},
    )


def _form(name: str) -> str:
    """What stands for a metric: its samples, its components, its logarithm or itself."""
    if name == OBJECTIVE:
        return "value"
    metric = find_metric(name)
    if metric.samples or metric.components:
        return SAMPLES if metric.samples else COMPONENTS
    return "logarithm" if metric.is_error and not metric.can_vanish else "value"


def _parts(name: str, found: dict[str, Any]) -> Vector:
    form = _form(name)
    if form == COMPONENTS:
        terms = np.ravel(found[name + form]).astype(complex).view(float)
        kept, rest = np.split(terms, [_MOST_COMPONENTS])
        return np.append(np.pad(kept, (0, _MOST_COMPONENTS - kept.size)), np.linalg.norm(rest))
    values = np.ravel(found[name + form if form == SAMPLES else name])
    return np.log(np.maximum(values, 1e-300)) if form == "logarithm" else values


def _combined(name: str, parts: Array) -> Array:
    """The inverse of `_parts`."""
    form = _form(name)
    if form in (SAMPLES, COMPONENTS):
        return jnp.ptp(parts) if form == SAMPLES else root(parts @ parts)
    return jnp.exp(parts[0]) if form == "logarithm" else parts[0]


def _monomials(d: Any, xp: Any) -> Any:
    """1, each d_i, and each d_i·d_j with i ≤ j."""
    first, second = np.triu_indices(d.size)
    return xp.concatenate([xp.ones(1), d, d[first] * d[second]])


def _taylor_weights(offsets: Vector) -> Vector:
    """The matrix from values at `offsets` (points, variables) to all coefficients but the first."""
    points = offsets * (5**0.5 / _LENGTH)
    apart = np.linalg.norm(points[:, None] - points, axis=-1)
    kernel = (1 + apart + apart**2 / 3) * np.exp(-apart) + _NUGGET * np.eye(len(points))
    r = np.linalg.norm(points, axis=1)
    first, second = np.triu_indices(points.shape[1])
    products = points.T[first] * points.T[second]
    squares = (first == second)[:, None]
    slopes = points.T * (1 + r) * (5**0.5 / _LENGTH)
    curvatures = np.where(squares, (products - 1 - r) / 2, products) * (5 / _LENGTH**2)
    derivatives = np.vstack([slopes, curvatures]) * np.exp(-r) / 3
    return np.linalg.solve(kernel, derivatives.T).T
