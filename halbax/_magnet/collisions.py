"""The gaps between the rings of a stack: exact in sign, and differentiable, for any M."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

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
from halbax._numerics.plane import norm
from halbax._numerics.ranks import aligned, lifted

# A block is at most 1.4 pitches wide, so it can meet only these of a ring with fewer blocks.
_NEAREST = np.array([-1.0, 0.0, 1.0])
_CLOSE = 1e-3  # of r_o: rings whose envelopes are further apart are not compared block by block
_ROUNDING = 1e-13
_BLOCKS_AT_ONCE = 8
_MOST_BLOCKS_IN_NUMPY = 2**17


class _Form(NamedTuple):
    """What is static in comparing blocks."""

    shapes: tuple[str, ...]  # the rings' shapes, each once
    measure: Callable[[Any, Any], Any]  # between two polygons


class _Envelopes(NamedTuple):
    """Of each of `ring_pairs`, along a last axis, with each ring as a full annulus. In m."""

    along: Any  # the gap along z
    across: Any  # and that in radius
    size: Any  # the larger r_o
    may_interlock: Any  # so that the blocks may be further apart than the envelopes

    @classmethod
    def of(cls, stack: Magnet) -> Self:
        first, second = ring_pairs(stack)
        bore, corner, r_o = _by_ring(stack, "bore_radius", "corner_radius", "r_o")
        along = lifted(_axial_gaps(stack), r_o)
        xp = outline.namespace(bore, corner, along)
        across = xp.maximum(
            bore[..., first] - corner[..., second], bore[..., second] - corner[..., first]
        )
        is_flat = np.array([not shape.is_curved for shape in stack.shapes])
        may_interlock = is_flat[first] & is_flat[second] & (first != second)
        return cls(along, across, xp.maximum(r_o[..., first], r_o[..., second]), may_interlock)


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
    along, across, size, may_interlock = _Envelopes.of(stack)
    xp = outline.namespace(along, across)
    gaps = xp.maximum(along, across)
    is_close = (across < 0) & (gaps < _CLOSE * size) & lifted(may_interlock, gaps)
    if xp is np:  # plain numbers compare blocks only where the envelopes overlap
        may_interlock &= (gaps < -_ROUNDING * size).any(axis=tuple(range(gaps.ndim - 1)))
    if may_interlock.any():
        is_needed = is_close.any(axis=tuple(range(is_close.ndim - 1)))
        between = _block_gaps(stack, outline.gap, is_needed)
        xp = outline.namespace(gaps, between)
        gaps = xp.where(is_close, xp.maximum(gaps, between), gaps)
    return -gaps / size


def ring_gaps(stack: Magnet) -> Any:
    """The least distance in m between the blocks of each of `ring_pairs`, along a last axis.

    It is minus the depth where they overlap. A ring of arcs counts as a full annulus.
    """
    along, across, _, may_interlock = _Envelopes.of(stack)
    if may_interlock.any():
        between = _block_gaps(stack, _distance, may_interlock)
        across = outline.namespace(between, across).where(
            lifted(may_interlock, across), between, across
        )
    xp = outline.namespace(along, across)
    is_diagonal = (along > 0) & (across > 0)
    diagonal = xp.hypot(*(xp.where(is_diagonal, gap, 1.0) for gap in (along, across)))
    return xp.where(is_diagonal, diagonal, xp.maximum(along, across))


def ring_gap(stack: Magnet) -> Any:
    """The least of `ring_gaps`, for a stack that has two rings or a mirror image."""
    return ring_gaps(stack).min(axis=-1)


def _distance(first: Any, second: Any) -> Any:
    """Between convex polygons. `outline.gap` is less where two corners face each other."""
    xp, gap = outline.namespace(first, second), outline.gap(first, second)
    # From each corner of one to each edge of the other.
    starts = xp.stack(
        [a[..., None, :] - b[..., None] for a, b in ((first, second), (second, first))]
    )
    edges = xp.roll(starts, -1, axis=-1) - starts
    nearest = starts + xp.clip(-(starts * edges.conj()).real / norm(edges), 0, 1) * edges
    square = norm(nearest).min(axis=(0, -1, -2))
    is_apart = (gap > 0) & (square > 0)
    return xp.where(is_apart, xp.sqrt(xp.where(is_apart, square, 1.0)), gap)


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


def _block_gaps(stack: Magnet, measure: Callable[[Any, Any], Any], is_needed: Any) -> Any:
    """The least gap in the plane between the blocks of each pair of rings."""
    shapes = tuple(sorted({ring.shape for ring in stack.rings}))
    form, (first, second) = _Form(shapes, measure), ring_pairs(stack)
    fields = [
        *_by_ring(stack, "r_i", "r_o", "M", "k", "psi", "fill", "phi0"),
        np.array([shapes.index(ring.shape) for ring in stack.rings]),
    ]
    xp = outline.namespace(*fields)
    table = xp.stack(xp.broadcast_arrays(*(xp.asarray(x, fields[0].dtype) for x in fields)))
    if xp is jnp or table[0].size * np.max(table[2]) > _MOST_BLOCKS_IN_NUMPY:
        found = _least_gaps(form, table[..., first], table[..., second], is_needed)
        return found if xp is jnp or is_traced(found) else np.asarray(found)
    gaps = np.full((*table.shape[1:-1], len(first)), -np.inf)
    for pair in np.flatnonzero(is_needed):
        rings = _finer_first(table[..., first[pair]], table[..., second[pair]])
        j = np.arange(np.max(rings[2, 0]))
        gaps[..., pair] = _gap(form, rings[..., None], j).min(axis=-1)
    return gaps


def _finer_first(one: Any, other: Any) -> Any:
    xp, is_finer = outline.namespace(one), one[2] >= other[2]
    return xp.stack([xp.where(is_finer, one, other), xp.where(is_finer, other, one)], axis=1)


@compiled(static_argnums=0)
def _least_gaps(form: _Form, one: Array, other: Array, is_needed: Array) -> Array:
    """`one` and `other` are (field, ..., pair), with the fields of `Ring` and then the shape."""
    rings = _finer_first(one, other)

    # M may be traced, so loops find the closest block, and only that one is differentiated.
    fixed, order = lax.stop_gradient(rings), jnp.argsort(~is_needed)

    def visit(index: Array, closest: Array) -> Array:
        return closest.at[..., order[index]].set(_closest_block(form, fixed[..., order[index]]))

    closest = lax.fori_loop(0, is_needed.sum(), visit, jnp.zeros_like(fixed[0, 0]))
    return _gap_of_each_pair(form, rings, closest)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _gap_of_each_pair(form: _Form, rings: Array, j: Array) -> Array:
    return _gap(form, rings, j)


@_gap_of_each_pair.defjvp
def _gap_slopes(form: _Form, primals: Any, tangents: Any) -> tuple[Array, Array]:
    """A gap depends on its own pair alone, so one reverse pass serves any number of variables."""
    rings, j = primals
    gaps, pull_back = jax.vjp(lambda rings: _gap(form, rings, j), rings)
    (slopes,) = pull_back(jnp.ones_like(gaps))
    return gaps, (slopes * tangents[0]).sum(axis=(0, 1))


def _closest_block(form: _Form, rings: Array) -> Array:
    M = rings[2, 0]

    def step(run: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        start = (run * _BLOCKS_AT_ONCE).astype(M.dtype)
        gaps = _gap(form, rings[..., None], start + jnp.arange(_BLOCKS_AT_ONCE, dtype=M.dtype))
        least, j = gaps.min(axis=-1), start + gaps.argmin(axis=-1).astype(M.dtype)
        return jnp.fmin(least, best[0]), jnp.where(least < best[0], j, best[1])

    most = jnp.minimum(jnp.nan_to_num(M).max(initial=0), PARAMETERS["M"].high)
    runs = jnp.ceil(most / _BLOCKS_AT_ONCE).astype(int)
    return lax.fori_loop(0, runs, step, (jnp.full_like(M, jnp.inf), jnp.zeros_like(M)))[1]


def _gap(form: _Form, rings: Any, j: Any) -> Array:
    """The gap between block j of the finer ring and the nearest blocks of the coarser."""
    xp, fine, coarse = outline.namespace(rings, j), Ring(*rings[:-1, 0]), Ring(*rings[:-1, 1])
    j = lifted(j, fine.M) % fine.M
    turns = (fine.azimuth(j) - coarse.azimuth(0)) / (2 * jnp.pi)
    nearest = xp.round(turns * coarse.M)[..., None]
    nearest = nearest + lifted(_NEAREST, nearest).astype(j.dtype)
    # All four blocks in one array, so that the program lays out corners once.
    blocks = xp.concatenate([j[..., None], nearest], axis=-1)
    *fields, shape = xp.moveaxis(rings[:, np.array([0, 1, 1, 1])], 1, -1)
    each = [xp.stack(SHAPES[name].corners(Ring(*fields), blocks), axis=-1) for name in form.shapes]
    corners = functools.reduce(
        lambda found, i: xp.where(shape[..., None] == i, each[i], found),
        range(1, len(each)),
        each[0],
    )
    return form.measure(corners[..., :1, :], corners[..., 1:, :]).min(axis=-1)
