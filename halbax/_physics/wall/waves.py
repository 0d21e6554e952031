"""The waves around the axis in which the potential of a shield's iron is expanded.

A magnet repeats itself `step` times around the axis, perhaps with the other sign. So does all that
it induces, saturation included, and only the orders n = first + j·step occur. A potential is
Σ Re(c·κ·e^(inθ)), where κ is 1, or 1/√2 for n = 0 so that all waves have the same mean square.
With a length, it has a part that is even in z and perhaps one that is odd. Amplitudes c are real
arrays (2, parities, orders, ...), whose first axis holds the real and the imaginary part.
"""

import functools
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.base import Magnet
from halbax._numerics.elementary import Real


class Waves(NamedTuple):
    first: Array  # 0 or half the step
    step: Array
    orders: int
    parities: int

    @classmethod
    def of(cls, magnet: Magnet, orders: int, parities: int, dtype: jnp.dtype) -> Self:
        step, first = symmetry([(ring.M, ring.k) for ring in magnet.rings], jnp)
        return cls(first.astype(dtype), step.astype(dtype), orders, parities)

    @property
    def n(self) -> Array:
        return self.first + self.step * np.arange(self.orders, dtype=self.step.dtype)

    @property
    def kappa(self) -> Array:
        return jnp.where(self.n == 0, 0.5**0.5, jnp.ones_like(self.n))

    def angles(self, count: int) -> Array:
        """Equal steps over one period."""
        return np.arange(count, dtype=self.step.dtype) * (2 * np.pi / count / self.step)

    def synthesis(self, count: int) -> Array:
        """The matrix from raveled amplitudes to the values at `count` `angles`, at z and at −z."""
        tables = _syntheses(self.orders, self.parities, count).astype(self.step.dtype)
        return jnp.where(self.first == 0, tables[0], tables[1])

    def to_complex(self, amplitudes: Array) -> Array:
        """c·κ, for amplitudes (2, orders)."""
        return lax.complex(*(amplitudes * self.kappa[None]))

    def at_orders(self, values: Array, n: Array) -> Array:
        """Look up `values` (orders,) at the orders n, of which some have none."""
        return jnp.where(n[:, None] == self.n[None], values[None], 0).sum(axis=1)


def symmetry(rings: list[tuple[Real | None, Real]], xp: Any = np) -> tuple[Any, Any]:
    """The step and the first of the orders of rings with these M and k; with none, 1 and 0."""

    def whole(x: Real) -> Any:
        return xp.round(xp.asarray(x)).astype(int)

    lead = whole(rings[0][1] - 1 if rings else 0)
    periods = [x for M, k in rings for x in (0 if M is None else M, 2 * (k - 1), k - rings[0][1])]
    step = functools.reduce(xp.gcd, map(whole, periods or [1]))
    return step, lead % step


@functools.cache
def _syntheses(orders: int, parities: int, count: int) -> np.ndarray:
    """For a first order of 0, and of half a step."""
    j = np.arange(orders) + np.array([[0], [0.5]])
    waves = np.exp(2j * np.pi / count * j[..., None] * np.arange(count))
    waves[0, 0] *= 0.5**0.5
    signs = np.array([[1, 1], [1, -1]])[:parities, :parities]
    tables = np.einsum("ps,cfja->fcpjsa", signs, np.stack([waves.real, -waves.imag]))
    return tables.reshape(2, 2 * parities * orders, -1)
