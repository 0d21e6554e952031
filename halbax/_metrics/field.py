"""The field at any point."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from halbax._errors import InputError
from halbax._magnet.blocks import Blocks, blocks_one_or_nan, shield_of
from halbax._magnet.design import Design, is_traced
from halbax._magnet.pairs import as_complex, read_array
from halbax._magnet.shield import Shield
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, numbers_of
from halbax._metrics.batching import over_designs
from halbax._physics.recoil.spectra import solve_blocks
from halbax._physics.sampling import field_at, source_of

_POINTS_AT_ONCE = 1024  # over all the designs that share one `vmap`
_DESIGNS_AT_ONCE = 16


def field(design: Design | Blocks, xy: ArrayLike) -> Array:
    """B in tesla, (..., 2), at the points `xy`, (..., 2), in metres.

    The points may lie in the bore, the blocks, the gap, the wall or outside. The axes of an array
    of designs come first in the result. It works under `jax.jit`, `jax.vmap` and `jax.grad`.

    A point on a face gets the value on the side toward the axis, or on the anticlockwise side of
    a radial face. At a corner of a block B is infinite, and the result is NaN. Beyond an ideal
    shield B is zero.
    """
    if not isinstance(design, Design | Blocks):
        raise InputError(f"field takes a Design or Blocks, not a {type(design).__name__}.")
    points = read_array("xy", xy, "(..., 2)")
    if isinstance(design, Blocks):
        return _field_of_blocks(design, points)
    is_known = design.M is not None and not is_traced(design.M)
    max_blocks = 8 * math.ceil(np.max(np.asarray(design.M), initial=1) / 8) if is_known else None
    return _field_of_design(design, points, max_blocks)


@functools.partial(jax.jit, static_argnums=2)
def _field_of_design(design: Design, xy: Array, max_blocks: int | None) -> Array:
    dtype = jnp.result_type(1.0, xy, *numbers_of(design).values())
    z = as_complex(xy.astype(dtype))

    def of_one(one: Design) -> Array:
        B = field_at(z, source_of(one, max_blocks), Shield.of(one), one.resolution)
        return _as_pairs(B, one.Br * one_or_nan(one))

    is_dense = design.shape == "rotated_cube" and design.mu_magnet is not None
    at_once = 1 if is_dense else min(_DESIGNS_AT_ONCE, math.ceil(_POINTS_AT_ONCE / max(z.size, 1)))
    return over_designs(of_one, as_arrays(design, dtype), designs_at_once=at_once)


@jax.jit
def _field_of_blocks(blocks: Blocks, xy: Array) -> Array:
    blocks = as_arrays(blocks, jnp.result_type(1.0, xy, *jax.tree.leaves(blocks)))
    z = as_complex(xy.astype(blocks.vertices.dtype))
    magnets = solve_blocks(blocks).magnets()
    return _as_pairs(
        field_at(z, magnets, shield_of(blocks), blocks.resolution), blocks_one_or_nan(blocks)
    )


def _as_pairs(B: Array, factor: Array) -> Array:
    """Scale B, without letting the NaN of a singular point into the gradient of `factor`."""
    pairs = jnp.stack([B.real, B.imag], axis=-1)
    return jnp.where(jnp.isnan(pairs), jnp.nan, jnp.where(jnp.isnan(pairs), 0, pairs) * factor)
