"""The multipoles of one ring whose blocks and shield are not quite as drawn.

Nothing is linearised. A block's multipoles are linear in its remanence, and moving it by δ turns
B*(z) into B*(z − δ), which mixes its orders by the binomial theorem:

    direct:  d_m → Σ_p C(m+p, p)·(−δ/r)^p·d_(m+p)
    image:   i_m → Σ_p C(m+1, p)·(δ*·r/R²)^p·i_(m−p)

The sums over p and over the blocks are products with a fixed table, for any shape of block.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.plane import Split
from halbax._physics.errors.each_block import EachBlock

_NEGLIGIBLE = 1e-7  # the first term left out, relative to the block's field
_MOST_TERMS = 48


class Errors(NamedTuple):
    """How one ring departs from its drawing. Shifts are x + iy over r_ref."""

    remanence: Split  # (M,) the factor on each block's Bx + iBy
    shift: Split  # (M,)
    shield_shift: Split | None  # ()


class ErrorTables(NamedTuple):
    """Real tables with the axes (p, part of the weight, block, part, m).

    The weight is remanence·shift^p. The image has spare orders, for the shield's shift to draw on.
    """

    direct: Array
    image: Array
    induced: Array  # the image of what recoil adds, as one more block, which has no errors


def terms_needed(orders: int, r_ref: float, bore: float, shift: float) -> int | None:
    """How many powers of a shift up to `shift` count; None if the series is too slow for it."""
    m = np.arange(orders)
    term = (r_ref / bore) ** m
    for p in range(1, _MOST_TERMS + 1):
        term = term * ((m + p) / p * shift / bore)
        if term.max() < _NEGLIGIBLE:
            return p
    return None


def response(blocks: EachBlock, drawn_image: Array, terms: int) -> ErrorTables:
    """The tables for the powers p < `terms`, which use up the last terms − 1 orders of `blocks`.

    `drawn_image` is that of the whole magnet, with its recoil.
    """
    p, m = np.arange(terms)[:, None], np.arange(blocks.reflection.size)
    higher = m[: m.size - terms + 1] + p
    direct = blocks.direct[:, higher] * ((-1.0) ** p * _binomial(higher, p))[None]
    mixing = np.where(m >= p, _binomial(m + 1, p), 0) * blocks.closeness ** p.astype(float)
    ideal = drawn_image / jnp.where(blocks.reflection == 0, 1, blocks.reflection)
    sources = jnp.vstack([blocks.image, ideal - blocks.image.sum(axis=0)])
    image = sources[:, np.maximum(m - p, 0)] * (mixing * blocks.reflection[None])[None]
    table = _real_table(image, -1j * image)
    return ErrorTables(_real_table(direct, 1j * direct), table[:, :, :-1], table[:, :, -1:])


def direct_deviation(response: ErrorTables, errors: Errors) -> Split:
    """What the errors add to the direct coefficients."""
    return _added(response.direct, errors.remanence, errors.shift)


def total_deviation(response: ErrorTables, errors: Errors) -> Split:
    """What the errors add to the coefficients of the ring in its shield."""
    orders = response.direct.shape[-1]
    if errors.shield_shift is None:
        table = response.direct + response.image[..., :orders]
        return _added(table, errors.remanence, errors.shift)

    # The image forms about the shield's centre, and is then expanded about the ring's.
    table = jnp.concatenate([response.image, response.induced], axis=2)
    remanence = Split(jnp.append(errors.remanence.real, 1), jnp.append(errors.remanence.imag, 0))
    shift = Split(*(jnp.append(part, 0) for part in errors.shift))
    added = _added(table, remanence, shift - errors.shield_shift)
    back = jax.tree.map(jnp.negative, errors.shield_shift)
    moved = _change_by_shift(Split(*table[0, 0].sum(axis=0)) + added, back, orders)
    return direct_deviation(response, errors) + moved + Split(*(x[:orders] for x in added))


def _added(table: Array, remanence: Split, shift: Split) -> Split:
    """Σ_p remanence·shift^p @ table[p], less the ring as drawn."""
    terms, _, blocks, _, orders = table.shape
    rows = table.reshape(terms, 2 * blocks, 2 * orders)

    def add_power(state: tuple[Split, Array], of_power: Array) -> tuple[tuple[Split, Array], None]:
        weights = state[0] * shift
        return (weights, state[1] + jnp.concatenate([*weights]) @ of_power), None

    unshifted = jnp.concatenate([*(remanence - 1.0)]) @ rows[0]
    (_, total), _ = jax.lax.scan(add_power, (remanence, unshifted), rows[1:])
    return Split(total[:orders], total[orders:])


def _change_by_shift(series: Split, shift: Split, orders: int) -> Split:
    """Σ C(m+p, p)·shift^p·series[m+p] over p ≥ 1, by Horner's rule."""
    powers = np.arange(series.real.size - orders, 0, -1)
    mixing = _binomial(np.arange(orders) + powers[:, None], powers[:, None])

    def add_power(total: Split, step: tuple[Array, Array]) -> tuple[Split, None]:
        p, factors = step
        term = Split(*(factors * jax.lax.dynamic_slice(x, (p,), (orders,)) for x in series))
        return (total + term) * shift, None

    zero = Split(jnp.zeros(orders), jnp.zeros(orders))
    return jax.lax.scan(add_power, zero, (jnp.asarray(powers), jnp.asarray(mixing)))[0]


def _real_table(of_real: Array, of_imaginary: Array) -> Array:
    """Arrange the complex responses (block, p, m) to the two parts of the weight."""
    table = jnp.stack([of_real, of_imaginary])
    return jnp.stack([table.real, table.imag]).transpose(3, 1, 2, 0, 4)


_binomial = np.vectorize(math.comb, otypes=[float])
