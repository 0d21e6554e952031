"""The multipoles of one ring whose blocks and shield are not quite as drawn.

Nothing is linearised. A block's multipoles are linear in its remanence, and moving it by δ turns
B*(z) into B*(z − δ), which mixes its orders by the binomial theorem:

    direct:  d_m → Σ_p C(m+p, p)·(−δ/r)^p·d_(m+p)
    image:   i_m → Σ_p C(m+1, p)·(δ*·r/R²)^p·i_(m−p)

The sums over p and over the blocks are one product with a fixed table, for any shape of block.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._model import single_blocks
from halbax._model.spectrum import Spectrum
from halbax.formulas.elementary import power

_NEGLIGIBLE = 1e-9  # the first term left out, relative to the block's field
_MOST_TERMS = 48


class Errors(NamedTuple):
    """How one ring departs from its drawing. All are complex; shifts are x + iy over r_ref."""

    remanence: Array  # (M,) the factor on each block's Bx + iBy
    shift: Array  # (M,)
    shield_shift: Array | None  # ()


class Response(NamedTuple):
    """The tables (p, block, m), per tesla of Br. The image has spare orders, to be shifted."""

    direct: Array
    image: Array


def terms_needed(orders: int, r_ref: float, bore: float, shift: float) -> int | None:
    """How many powers of a shift up to `shift` count; None if the series is too slow for it."""
    m = np.arange(orders)
    term = (r_ref / bore) ** m
    for p in range(1, _MOST_TERMS + 1):
        term = term * ((m + p) / p * shift / bore)
        if term.max() < _NEGLIGIBLE:
            return p
    return None


def response(rigid: Spectrum, blocks: int, orders: int, terms: int) -> Response:
    """The tables for the orders m < `orders`, and the powers p < `terms`."""
    design = rigid.design
    p, m = np.arange(terms)[:, None], np.arange(orders + terms - 1)
    all_orders = jnp.asarray(m, float)
    direct, image = single_blocks.each_block(design, jnp.arange(blocks, dtype=float), all_orders)

    higher = m[:orders] + p
    direct = direct[:, higher] * ((-1.0) ** p * _binomial(higher, p))
    if design.R is None:
        image = jnp.zeros((blocks, terms, m.size), image.dtype)
    else:
        radius = single_blocks.image_radius(design)
        shield = power(radius / design.R, 2 * all_orders + 2) * rigid.reflection(all_orders)
        mixing = np.where(m >= p, _binomial(m + 1, p), 0) * (design.r_ref / radius) ** (2 * p)
        image = image[:, np.maximum(m - p, 0)] * (mixing * shield)
    return Response(direct.swapaxes(0, 1), image.swapaxes(0, 1))


def deviation(response: Response, errors: Errors) -> tuple[Array, Array]:
    """What the errors add to the direct and to the image coefficients."""
    terms, _, orders = response.direct.shape
    weights = _weights(errors.remanence, errors.shift, terms)
    direct = jnp.tensordot(weights, response.direct)
    if errors.shield_shift is None:
        return direct, jnp.tensordot(weights.conj(), response.image[..., :orders])

    # The image forms about the shield's centre, and is then expanded about the ring's.
    weights = _weights(errors.remanence, errors.shift - errors.shield_shift, terms)
    added = jnp.tensordot(weights.conj(), response.image)
    whole, m = added + response.image[0].sum(axis=0), np.arange(orders)
    moved = (
        _binomial(m + p, p) * (-errors.shield_shift) ** p * whole[p : p + orders]
        for p in range(1, terms)
    )
    return direct, sum(moved, start=added[:orders])


def _weights(remanence: Array, shift: Array, terms: int) -> Array:
    """remanence·shift^p, less the ring as drawn."""
    return jnp.stack([remanence - 1, *(remanence * shift**p for p in range(1, terms))])


_binomial = np.vectorize(math.comb, otypes=[float])
