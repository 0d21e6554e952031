"""The gaps between the rings of a stack: exact in sign, and differentiable, for any M."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.ring_values import ring_of, shape_of
from halbax._magnet.shapes import SHAPES, Ring
from halbax._magnet.stack_values import StackValues, over_rings
from halbax._numerics import outline

# A block is at most 1.4 pitches wide, so it can meet only these of a ring with fewer blocks.
_NEAREST = np.array([-1.0, 0.0, 1.0])


def ring_pairs(stack: StackValues) -> tuple[Any, Any]:
    """The indices of the rings that could collide. A ring with itself means its mirror image."""
    first, second = np.triu_indices(len(stack.mirrored))
    is_pair = (first != second) | np.array(stack.mirrored)[first]
    return first[is_pair], second[is_pair]


def overlaps(stack: StackValues) -> Any:
    """How deep each of `ring_pairs` overlaps, along a last axis, over the larger r_o of the two.

    It is zero where they touch, and negative where they are apart. A ring of arcs counts as a
    full annulus.
    """
    first, second = ring_pairs(stack)
    bore, corner, r_o = _by_ring(stack, "bore_radius", "corner_radius", "r_o")
    along = _axial_gaps(stack)
    xp = outline.namespace(bore, corner, along)
    across = xp.maximum(
        bore[..., first] - corner[..., second], bore[..., second] - corner[..., first]
    )
    gaps = xp.maximum(along, across)
    is_flat = np.array([not shape_of(ring).is_curved for ring in stack.rings])
    may_interlock = is_flat[first] & is_flat[second] & (first != second)
    if xp is np:  # plain numbers compile nothing unless the blocks themselves must be compared
        may_interlock &= gaps < 0
    if may_interlock.any():
        pairs = np.flatnonzero(may_interlock)
        between = _block_gaps(stack, first[pairs], second[pairs], (across[..., pairs] < 0).any())
        shape = (*np.broadcast_shapes(gaps.shape[:-1], between.shape[:-1]), len(first))
        gaps = jnp.broadcast_to(gaps, shape)
        between = jnp.where(across[..., pairs] < 0, between, -jnp.inf)
        gaps = gaps.at[..., pairs].set(jnp.maximum(gaps[..., pairs], between))
    return -gaps / xp.maximum(r_o[..., first], r_o[..., second])


def _by_ring(stack: StackValues, *names: str) -> list[Any]:
    def read(name: str, ring: Any) -> Any:
        return ring_of(ring).M if name == "M" else getattr(ring, name)

    return [over_rings(stack, functools.partial(read, name)) for name in names]


def _axial_gaps(stack: StackValues) -> Any:
    first, second = ring_pairs(stack)
    if stack.length is None:
        return np.full(len(first), -np.inf, np.float32)  # float32 widens to any precision
    z, length = _by_ring(stack, "z", "length")
    xp, mirrored = outline.namespace(z), np.array(stack.mirrored)
    direct = xp.where(first != second, abs(z[..., first] - z[..., second]), np.inf)
    imaged = xp.where(
        mirrored[first] | mirrored[second], abs(z[..., first] + z[..., second]), np.inf
    )
    return xp.minimum(direct, imaged) - (length[..., first] + length[..., second]) / 2


def _block_gaps(stack: StackValues, first: Any, second: Any, is_needed: Any) -> Array:
    """The least gap in the plane between the blocks of each pair of rings."""
    shapes = tuple(sorted({ring.shape for ring in stack.rings}))
    fields = [
        *_by_ring(stack, "r_i", "r_o", "M", "k", "psi", "fill", "phi0"),
        np.array([shapes.index(ring.shape) for ring in stack.rings]),
    ]
    dtype = jnp.result_type(1.0, fields[0])
    sides = [[jnp.asarray(x[..., ring], dtype) for x in fields] for ring in (first, second)]
    return _least_gaps(shapes, *sides, is_needed)


@functools.partial(jax.jit, static_argnums=0)
def _least_gaps(
    shapes: tuple[str, ...], one: list[Array], other: list[Array], is_needed: Array
) -> Array:
    is_finer = one[2] >= other[2]
    fine, coarse = (
        jnp.broadcast_arrays(*(jnp.where(is_finer, *pair) for pair in zip(a, b, strict=True)))
        for a, b in ((one, other), (other, one))
    )

    def corners(fields: list[Array], j: Array) -> Array:
        *ring, shape = (x[..., None] for x in fields)
        each = [jnp.stack(SHAPES[name].corners(Ring(*ring), j), axis=-1) for name in shapes]
        return jnp.select([shape[..., None] == i for i in range(len(shapes))], each)

    def gap(fine: list[Array], coarse: list[Array], j: Array) -> Array:
        turns = (Ring(*fine[:7]).azimuth(j) - coarse[6]) / (2 * jnp.pi)
        nearest = jnp.round(turns * coarse[2])[..., None] + _NEAREST.astype(j.dtype)
        return outline.gap(corners(fine, j[..., None]), corners(coarse, nearest)).min(axis=-1)

    # M may be traced, so a loop finds the closest block, and only that one is differentiated.
    fixed = lax.stop_gradient((fine, coarse))
    zero = jnp.zeros_like(fixed[0][0])

    def step(index: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        j = zero + index.astype(zero.dtype)
        found = gap(*fixed, j)
        is_closer = (found < best[0]) & (j < fixed[0][2])
        return jnp.where(is_closer, found, best[0]), jnp.where(is_closer, j, best[1])

    most = jnp.minimum(jnp.nan_to_num(fixed[0][2]).max(initial=0), PARAMETERS["M"].high)
    count = jnp.where(is_needed, jnp.ceil(most), 0).astype(int)
    return gap(fine, coarse, lax.fori_loop(0, count, step, (zero + jnp.inf, zero))[1])
