"""The largest value around a circle of a Fourier series that holds only a ring's orders.

Such a series, X = Σ c_n e^(−inθ), has a few families, n = n_f + νM. From one block to the next,
each family changes only by a phase, so one Fourier sum covers one block. With one family, or two
whose n_0 + n_1 is a multiple of M, the best of the M phases is found by rounding, whatever M is.
With more, every block is visited.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import logarithm
from halbax._numerics.elementary import Real, cos, phase, root
from halbax._numerics.plane import Split, norm

_OVERSAMPLING = 4
_ONE_STAGE = 64  # terms
_STRIDE = 8


class Series(NamedTuple):
    """Orders `n` and coefficients `c`, (families, terms). M is None for a single order."""

    n: Array
    c: Array
    M: Real | None
    max_blocks: int | None = None  # a bound on M, which more than two families need


def of_modulus(series: Series) -> Array:
    """The largest |X|."""
    sums, scale = _families(series)
    if len(series.n) > 2:
        return scale * root(norm(_on_every_block(sums, series)).max())
    first, second = _pair(sums)
    return scale * _peak(norm(first) + norm(second), 2 * first * second.conj(), series)


def of_real_part(series: Series) -> Array:
    """The largest |Re X|."""
    sums, scale = _families(series)
    if len(series.n) > 2:
        return scale * abs(_on_every_block(sums, series).real).max()
    first, second = _pair(sums)
    both = first + second.conj()
    return scale * _peak(norm(both) / 2, both**2 / 2, series)


def _families(series: Series) -> tuple[Split, Array]:
    """The sum of each family across block 0, over a scale that keeps squares in range."""
    largest = jnp.maximum(abs(series.c.real), abs(series.c.imag)).max()
    scale = jnp.where(largest == 0, 1, largest)
    count = _OVERSAMPLING * series.n.shape[1]
    theta = np.linspace(0, 2 * np.pi, count, endpoint=False)
    angles = -series.n[:, :1] * theta[None].astype(series.n.dtype)
    turn = phase(angles / (1 if series.M is None else series.M))
    return _fourier_sums(series.c * (1 / scale), theta) * turn, scale


def _pair(sums: Split) -> tuple[Array, Array]:
    first, *second = lax.complex(sums.real, sums.imag)
    return first, second[0] if second else jnp.zeros_like(first)


def _on_every_block(sums: Split, series: Series) -> Split:
    """X (angles, blocks). Blocks beyond M go round again."""
    assert series.max_blocks is not None
    assert series.M is not None
    j = jnp.arange(series.max_blocks, dtype=series.n.dtype)
    turns = phase(-2 * np.pi / series.M * series.n[:, :1] * j[None])
    parts = jnp.vstack([sums.real, sums.imag]).T
    x, y = turns.real, turns.imag
    return Split(parts @ jnp.vstack([x, -y]), parts @ jnp.vstack([y, x]))


def _fourier_sums(c: Array, theta: np.ndarray) -> Split:
    """The sums of c_ν e^(−iνθ), for equal steps of θ; in two stages if there are many.

    XLA's FFT waits on its own thread pool, with the risk that `linear` describes.
    """
    families, terms = c.shape
    if terms <= _ONE_STAGE:
        angles, parts = np.outer(np.arange(terms), theta), jnp.hstack([c.real, c.imag])
        cosine, sine = (f(angles).astype(parts.dtype) for f in (np.cos, np.sin))
        return Split(parts @ np.vstack([cosine, sine]), parts @ np.vstack([-sine, cosine]))
    stride = math.gcd(terms, _STRIDE)
    coarse = np.exp(-1j * np.outer(np.arange(0, terms, stride), theta[: theta.size // stride]))
    fine = np.exp(-1j * np.outer(np.arange(stride), theta)).reshape(1, stride, stride, -1)
    partial = jnp.einsum("fab,at->fbt", c.reshape(families, -1, stride), coarse.astype(c.dtype))
    return Split.of((partial[:, :, None] * fine.astype(c.dtype)).sum(axis=1).reshape(families, -1))


def _peak(steady: Array, turning: Array, series: Series) -> Array:
    """The root of the largest steady + Re(turning e^(−2i·n_0·φ_j)), over all blocks j."""
    size = root(norm(turning))
    if series.M is None:
        return root(jnp.max(steady + size))
    M, twice = (jnp.round(x).astype(jnp.int32) for x in (series.M, 2 * series.n[0, 0]))
    spacing = 2 * np.pi / (M // jnp.gcd(twice, M)).astype(size.dtype)
    turning = jnp.where(size == 0, 1, turning)
    angle = logarithm.angle(turning.imag, turning.real)
    return root(jnp.max(steady + size * cos(angle - spacing * jnp.round(angle / spacing))))
