"""Gauss's rule, and Filon's for Fourier integrals, whose cost does not grow with the frequency."""

import functools
import itertools
import math
from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre
from numpy.typing import NDArray

from halbax._numerics.elementary import phase, power
from halbax._numerics.logarithm import angle
from halbax._numerics.ranks import aligned, lifted

Table = NDArray[np.floating]

_PANEL_RATIO = 3


@functools.cache
def gauss(count: int) -> tuple[Table, Table]:
    """The nodes and weights of Gauss's rule on [0, 1]."""
    nodes, weights = legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


@dataclass(frozen=True)
class FourierRule:
    """Integrates F(q)·cos(qΔ) and F(q)·sin(qΔ)/q over q > 0, from the same samples for every Δ.

    F is interpolated on each panel, and the oscillation is integrated exactly. The panels shrink
    toward q = 0, where F may hold a logarithm.
    """

    borders: tuple[float, ...]
    nodes: int  # in each panel; even

    @classmethod
    def graded(cls, low: float, high: float, nodes: int, widest: float = math.inf) -> Self:
        """Panels that end at `high`, of which the first ends below `low`."""
        count = math.ceil(math.log(high / low, _PANEL_RATIO))
        borders = [0.0]
        for top in (high / _PANEL_RATIO**j for j in range(count, -1, -1)):
            parts = max(1, math.ceil((top - borders[-1]) / widest))
            borders += np.linspace(borders[-1], top, parts + 1)[1:].tolist()
        return cls(tuple(borders), nodes)

    @property
    def q(self) -> Table:
        """Where F is sampled."""
        x = gauss(self.nodes)[0]
        return np.concatenate([a + (b - a) * x for a, b in itertools.pairwise(self.borders)])

    @functools.partial(jax.jit, static_argnums=0)
    def weights(self, delta: Array) -> tuple[Array, Array]:
        """The weights (..., Q) of the cosine's integral and of the sine's."""
        borders, q = np.array(self.borders, delta.dtype), self.q.astype(delta.dtype)
        half, centre = np.diff(borders) / 2, (borders[1:] + borders[:-1]) / 2
        column, half, centre = aligned(delta[..., None], half, centre)
        both = (phase(column * centre) * half)[..., None] * _filon(column * half, self.nodes)
        both = both.reshape(*delta.shape, -1)
        # F/q is no polynomial. So F(0)·e^(−aq) is taken out, whose integral is F(0)·arctan(Δ/a).
        a = max(1.0, 5 * math.sqrt(3 * self.nodes) / self.borders[-1])
        sine = both.imag / lifted(q, both)
        missed = angle(delta, jnp.full_like(delta, a)) - sine @ np.exp(-a * q)
        at_zero = np.zeros_like(q)
        at_zero[: self.nodes] = legendre.legval(-1.0, lagrange(self.nodes))
        return both.real, sine + missed[..., None] * lifted(at_zero, sine)


def _filon(omega: Array, nodes: int) -> Array:
    """The integrals (..., nodes) of e^(iωx) times each Lagrange polynomial, over [−1, 1]."""
    kind, basis = jnp.result_type(omega, 1j), lagrange(nodes)
    is_slow = (abs(omega) < nodes)[..., None]

    x, weights = (table[nodes:] for table in legendre.leggauss(2 * nodes))
    right, left = (legendre.legval(side * x, basis).T * weights[:, None] for side in (1, -1))
    waves = phase(omega[..., None] * lifted(x, is_slow).astype(omega.dtype))
    by_gauss = jax.lax.complex(
        waves.real @ (right + left).astype(omega.dtype),
        waves.imag @ (right - left).astype(omega.dtype),
    )

    # Integration by parts ends after `nodes` steps, and is stable where the wave is fast.
    m = np.arange(nodes)
    slopes = np.stack([legendre.legval(1.0, legendre.legder(basis, j)) for j in m])
    slopes = (-(1j ** (m[:, None] + 1)) * slopes / float(nodes) ** (m[:, None] + 1)).astype(kind)
    fast = jnp.where(is_slow, nodes, abs(omega)[..., None])
    inverse = power(nodes / fast, jnp.asarray(lifted(m + 1, fast), omega.dtype))
    at_end = jax.lax.complex(inverse @ slopes.real, inverse @ slopes.imag) * phase(fast)
    by_parts = at_end + at_end[..., ::-1].conj()
    return jnp.where(is_slow, by_gauss, jnp.where(omega[..., None] < 0, by_parts.conj(), by_parts))


@functools.cache
def lagrange(nodes: int) -> Table:
    """The Legendre coefficients (degree, node) of the Lagrange polynomials of Gauss's nodes."""
    x, weights = legendre.leggauss(nodes)
    return (np.arange(nodes) + 0.5)[:, None] * legendre.legvander(x, nodes - 1).T * weights
