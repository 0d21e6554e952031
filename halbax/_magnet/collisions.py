"""The gaps between the rings of a stack: exact in sign, and differentiable, for any M."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.ring_values import ring_of
from halbax._magnet.shapes import SHAPES, Ring
from halbax._numerics import outline
from halbax._numerics.compiled import compiled
from halbax._numerics.ranks import aligned, lifted

# A block is at most 1.4 pitches wide, so it can meet only these of a ring with fewer blocks.
_NEAREST = np.array([-1.0, 0.0, 1.0])
_CLOSE = 1e-3  # of r_o: rings whose envelopes are further apart are not compared block by block
_ROUNDING = 1e-13
_BLOCKS_AT_ONCE = 8
_MOST_BLOCKS_IN_NUMPY = 2**17


def ring_pairs(stack: Magnet) -> tuple[Any, Any]:
    """The indices of the rings that could collide. A ring with itself means its mirror image."""
    first, second = np.triu_indices(len(stack.mirrored))
    is_pair = (first != second) | np.array(stack.mirrored)[first]
    return first[is_pair], second[is_pair]


def overlaps(stack: Magnet) -> Any:
    """How deep each of `ring_pairs` overlaps, along a last axis, over the larger r_o of the two.

    It is zero where they touch, and negative where they are apart. A ring of arcs counts as a
    full annulus.
    """
    first, second = ring_pairs(stack)
    bore, corner, r_o = _by_ring(stack, "bore_radius", "corner_radius", "r_o")
    along = lifted(_axial_gaps(stack), r_o)
    xp = outline.namespace(bore, corner, along)
    across = xp.maximum(
        bore[..., first] - corner[..., second], bore[..., second] - corner[..., first]
    )
    gaps = xp.maximum(along, across)
    is_flat = np.array([not shape.is_curved for shape in stack.shapes])
    may_interlock = is_flat[first] & is_flat[second] & (first != second)
    size = xp.maximum(r_o[..., first], r_o[..., second])
    is_close = (across < 0) & (gaps < _CLOSE * size) & lifted(may_interlock, gaps)
    if xp is np:  # plain numbers compare blocks only where the envelopes overlap
        may_interlock &= (gaps < -_ROUNDING * size).any(axis=tuple(range(gaps.ndim - 1)))
    if may_interlock.any():
        is_needed = is_close.any(axis=tuple(range(is_close.ndim - 1)))
        between: Any = _block_gaps(stack, first, second, is_needed)
        between = between if xp is jnp or is_traced(between) else np.asarray(between)
        xp = outline.namespace(gaps, between)
        gaps = xp.where(is_close, xp.maximum(gaps, between), gaps)
    return -gaps / size


def _by_ring(stack: Magnet, *names: str) -> list[Any]:
    def read(name: str, ring: Any) -> Any:
        if name == "phi0":
            return ring_of(ring).azimuth(0 * ring.r_i)
        return getattr(ring_of(ring) if name in ("M", "psi") else ring, name)

    return [stack.over_parts(functools.partial(read, name)) for name in names]


def _axial_gaps(stack: Magnet) -> Any:
    first, second = ring_pairs(stack)
    if stack.length is None:
        return -np.inf
    z, length = aligned(*_by_ring(stack, "z", "length"))
    xp, mirrored = outline.namespace(z), np.array(stack.mirrored)
    direct = xp.where(first != second, abs(z[..., first] - z[..., second]), np.inf)
    imaged = xp.where(
        mirrored[first] | mirrored[second], abs(z[..., first] + z[..., second]), np.inf
    )
    return xp.minimum(direct, imaged) - (length[..., first] + length[..., second]) / 2


def _block_gaps(stack: Magnet, first: Any, second: Any, is_needed: Any) -> Any:
    """The least gap in the plane between the blocks of each pair of rings."""
    shapes = tuple(sorted({ring.shape for ring in stack.rings}))
    fields = [
        *_by_ring(stack, "r_i", "r_o", "M", "k", "psi", "fill", "phi0"),
        np.array([shapes.index(ring.shape) for ring in stack.rings]),
    ]
    xp = outline.namespace(*fields)
    table = xp.stack(xp.broadcast_arrays(*(xp.asarray(x, fields[0].dtype) for x in fields)))
    if xp is jnp or table[0].size * np.max(table[2]) > _MOST_BLOCKS_IN_NUMPY:
        return _least_gaps(shapes, table[..., first], table[..., second], is_needed)
    gaps = np.full((*table.shape[1:-1], len(first)), -np.inf)
    for pair in np.flatnonzero(is_needed):
        rings = _finer_first(table[..., first[pair]], table[..., second[pair]])
        j = np.arange(np.max(rings[2, 0]))
        gaps[..., pair] = _gap(shapes, rings[..., None], j).min(axis=-1)
    return gaps


def _finer_first(one: Any, other: Any) -> Any:
    xp, is_finer = outline.namespace(one), one[2] >= other[2]
    return xp.stack([xp.where(is_finer, one, other), xp.where(is_finer, other, one)], axis=1)


@compiled(static_argnums=0)
def _least_gaps(shapes: tuple[str, ...], one: Array, other: Array, is_needed: Array) -> Array:
    """`one` and `other` are (field, ..., pair), with the fields of `Ring` and then the shape."""
    rings = _finer_first(one, other)

    # M may be traced, so loops find the closest block, and only that one is differentiated.
    fixed, order = lax.stop_gradient(rings), jnp.argsort(~is_needed)

    def visit(index: Array, closest: Array) -> Array:
        return closest.at[..., order[index]].set(_closest_block(shapes, fixed[..., order[index]]))

    closest = lax.fori_loop(0, is_needed.sum(), visit, jnp.zeros_like(fixed[0, 0]))
    return _gap_of_each_pair(shapes, rings, closest)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gap_of_each_pair(shapes: tuple[str, ...], rings: Array, j: Array) -> Array:
    return _gap(shapes, rings, j)


@_gap_of_each_pair.defjvp
def _gap_slopes(shapes: tuple[str, ...], primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A gap depends on its own pair alone, so one reverse pass serves any number of variables."""
    rings, j = primals
    gaps, pull_back = jax.vjp(lambda rings: _gap(shapes, rings, j), rings)
    (slopes,) = pull_back(jnp.ones_like(gaps))
    return gaps, (slopes * tangents[0]).sum(axis=(0, 1))


def _closest_block(shapes: tuple[str, ...], rings: Array) -> Array:
    M = rings[2, 0]

    def step(run: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        start = (run * _BLOCKS_AT_ONCE).astype(M.dtype)
        gaps = _gap(shapes, rings[..., None], start + jnp.arange(_BLOCKS_AT_ONCE, dtype=M.dtype))
        least, j = gaps.min(axis=-1), start + gaps.argmin(axis=-1).astype(M.dtype)
        return jnp.fmin(least, best[0]), jnp.where(least < best[0], j, best[1])

    most = jnp.minimum(jnp.nan_to_num(M).max(initial=0), PARAMETERS["M"].high)
    runs = jnp.ceil(most / _BLOCKS_AT_ONCE).astype(int)
    return lax.fori_loop(0, runs, step, (jnp.full_like(M, jnp.inf), jnp.zeros_like(M)))[1]


def _gap(shapes: tuple[str, ...], rings: Any, j: Any) -> Array:
    """The gap between block j of the finer ring and the nearest blocks of the coarser."""
    xp, fine, coarse = outline.namespace(rings, j), Ring(*rings[:-1, 0]), Ring(*rings[:-1, 1])
    j = lifted(j, fine.M) % fine.M
    turns = (fine.azimuth(j) - coarse.azimuth(0)) / (2 * jnp.pi)
    nearest = xp.round(turns * coarse.M)[..., None]
    nearest = nearest + lifted(_NEAREST, nearest).astype(j.dtype)
    # All four blocks in one array, so that the program lays out corners once.
    blocks = xp.concatenate([j[..., None], nearest], axis=-1)
    *fields, shape = xp.moveaxis(rings[:, np.array([0, 1, 1, 1])], 1, -1)
    each = [xp.stack(SHAPES[name].corners(Ring(*fields), blocks), axis=-1) for name in shapes]
    corners = functools.reduce(
        lambda found, i: xp.where(shape[..., None] == i, each[i], found),
        range(1, len(each)),
        each[0],
    )
    return outline.gap(corners[..., :1, :], corners[..., 1:, :]).min(axis=-1)
