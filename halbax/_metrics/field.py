"""The field at any point."""

import math

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from halbax._errors import InputError, warn
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import Design, check_is_magnet
from halbax._magnet.pairs import as_complex, as_pairs, read_array
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, is_finite, unturned
from halbax._metrics.batching import over_designs
from halbax._metrics.cautions import cautions
from halbax._metrics.evaluate import over_models
from halbax._metrics.finite_cautions import of_points, of_work
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import phase
from halbax._physics.discretisation import Discretisation
from halbax._physics.endless import EndlessBlocks
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.finite.reach import Reach, reach_of
from halbax._physics.proportions import proportions_of
from halbax._physics.sampling import field_at, source_of

_POINTS_AT_ONCE = 1024  # over all the designs that share one `vmap`
_DESIGNS_AT_ONCE = 16


def field(design: Magnet, xy: ArrayLike) -> Array:
    """B in tesla at the points `xy`, in metres: both (..., 2), or with a length both (..., 3).

    It takes a `Design`, a `Stack` or `Blocks`. The points may lie in the bore, the blocks, the gap,
    the wall or outside. The axes of an array of designs come first in the result. It works under
    `jax.jit`, `jax.vmap` and `jax.grad`.

    A point on a face gets the value on the side toward the axis, on the anticlockwise side of a
    radial face, and on the side toward z = 0 of an end face. At a corner or on an edge of a block
    B is infinite, and the result is NaN. Beyond an ideal shield B is zero.
    """
    check_is_magnet(design, "field")
    points = _read_points(xy, is_finite(design))
    warn(cautions(design, {}))
    if is_finite(design):
        reach = reach_of(design, points)
        warn(
            [*of_work(design, (), points.size // 3, reach.modes), *of_points(design, points, reach)]
        )
        return _field_in_space(design, points, Discretisation.of(design), reach)
    if isinstance(design, Design):
        return _field_of_ring(design, points, proportions_of(design).blocks)
    return _field_of_blocks(design, points, Discretisation.of(design))


def _read_points(xy: ArrayLike, is_spatial: bool) -> Array:
    try:
        return read_array("xy", xy, "(..., 3)" if is_spatial else "(..., 2)")
    except InputError as error:
        hint = (
            "This magnet has a length, so a point is x, y and z."
            if is_spatial
            else "This magnet is endless: for points with a z, give it a length."
        )
        raise InputError(f"{error} {hint}") from None


@compiled(static_argnums=2)
def _field_of_ring(design: Design, xy: Array, max_blocks: int) -> Array:
    design, xy = as_arrays(design, dtype := _widest(design, xy)), xy.astype(dtype)
    z = as_complex(xy)

    def of_one(one: Design) -> Array:
        source, shield = source_of(unturned(one), max_blocks), shield_of(one)
        if "phi0" in one.given:
            B = field_at(z * phase(-one.phi0), source, shield, one.resolution) * phase(one.phi0)
        else:
            B = field_at(z, source, shield, one.resolution)
        return _scaled(as_pairs(B), one.Br * one_or_nan(one))

    is_dense = design.shape == "rotated_cube" and design.mu_magnet is not None
    at_once = 1 if is_dense else min(_DESIGNS_AT_ONCE, math.ceil(_POINTS_AT_ONCE / max(z.size, 1)))
    return over_designs(of_one, design, designs_at_once=at_once)


@compiled(static_argnums=2)
def _field_of_blocks(magnet: Magnet, xy: Array, discretisation: Discretisation) -> Array:
    magnet, xy = as_arrays(magnet, dtype := _widest(magnet, xy)), xy.astype(dtype)

    def of_one(solved: EndlessBlocks) -> Array:
        return _scaled(as_pairs(solved.field(as_complex(xy))), one_or_nan(solved.magnet))

    return over_models(of_one, magnet, discretisation)


@compiled(static_argnums=(2, 3))
def _field_in_space(
    magnet: Magnet, xyz: Array, discretisation: Discretisation, reach: Reach
) -> Array:
    magnet, xyz = as_arrays(magnet, dtype := _widest(magnet, xyz)), xyz.astype(dtype)

    def of_one(one: Magnet) -> Array:
        if not xyz.size:
            return xyz
        B = FiniteMagnet(one, discretisation).field(xyz.reshape(-1, 3), reach)
        return _scaled(B.reshape(xyz.shape), one_or_nan(one))

    return over_designs(of_one, magnet, designs_at_once=1)


def _widest(magnet: Magnet, points: Array) -> jnp.dtype:
    return jnp.result_type(1.0, points, *jax.tree.leaves(magnet))


def _scaled(B: Array, factor: Array) -> Array:
    """Scale B, without letting the NaN of a singular point into the gradient of `factor`."""
    return jnp.where(jnp.isnan(B), jnp.nan, jnp.where(jnp.isnan(B), 0, B) * factor)
