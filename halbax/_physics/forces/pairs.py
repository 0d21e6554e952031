"""The loads that blocks with evenly charged side faces put on each other.

A load is (..., 6): μ₀ times the force, and μ₀ times the torque about the block's centroid. It is
exact across the source's face and along z, which leaves a sum along the other face's edge. For a
face nearby, that sum is split where the source ends, so it converges for blocks that touch too.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics import chunks
from halbax._numerics.elementary import root
from halbax._numerics.plane import norm, sidestep
from halbax._numerics.quadrature import gauss
from halbax.formulas import pull
from halbax.formulas.prism import Faces

_FAR_NODES, _NEAR_NODES = 4, 20
_MANY_FACES = 1024  # beyond this, far faces get one node less
_NEAR = 1.13  # widths of the face; no round number, at which rounding would break a symmetry
_NEAR_AT_ONCE = 32
_OVERLAP = 0.05  # of a block's width: the chords of arcs that touch cross by less
_FACING = -0.9  # the cosine between two faces that may touch


class Sides(NamedTuple):
    """The side faces (N, V) of N blocks, anticlockwise, and the other arrays by block (N,)."""

    start: Array
    end: Array
    charge: Array  # σ in T, times the face's width
    centre: Array  # x + iy
    width: Array
    present: Array
    ends: Array | None  # (N, 2) along z; None for endless blocks, whose loads are per metre


class _Face(NamedTuple):
    place: Faces  # without a length, `low` and `high` are 0
    charge: Array
    size: Array
    depth: Array  # to which another block may reach behind it
    block: Array
    exists: Array


def between_blocks(sides: Sides, resolution: int) -> Array:
    """The load (N, 6) on each block from all the others."""
    faces, centres = _listed(sides), jnp.repeat(sides.centre, sides.start.shape[1])
    core = lax.stop_gradient(sides.width.max()) * sidestep(sides.width.dtype)
    is_endless = sides.ends is None
    far_nodes = _FAR_NODES + resolution - 1 - (sides.start.size > _MANY_FACES)

    def on_face(run: _Face, centre: Array) -> Array:
        target = jax.tree.map(lambda x: x[0], run)

        def load(weight: Array, source: _Face, rule: tuple[Array, Array]) -> Array:
            return _load(
                target, centre[0], source, rule[0], rule[1] * weight[None], core, is_endless
            )

        def of_near(weight: Array, index: Array) -> Array:
            source = jax.tree.map(lambda x: x[index], faces)
            return load(weight, source, _split_rule(target, source, resolution))

        acts = faces.exists & (faces.block != target.block)
        is_near = acts & _is_near(target, faces)
        sigma = faces.charge / faces.size
        rule = [jnp.asarray(x[:, None], sigma.dtype) for x in gauss(far_nodes)]
        far = load(jnp.where(acts & ~is_near, sigma, 0), faces, (rule[0], rule[1]))
        order = jnp.nonzero(is_near, size=len(is_near))[0]
        is_listed = jnp.arange(len(order)) < is_near.sum()
        weights = jnp.where(is_listed, sigma[order], 0)
        near = chunks.summed(of_near, weights, (order,), _NEAR_AT_ONCE, _in_any_design(is_listed))
        return jnp.where(target.exists, target.charge * (far + near), 0)[None]

    loads = chunks.mapped(on_face, (faces, centres), 1, _in_any_design(faces.exists))
    return loads.reshape(*sides.start.shape, 6).sum(axis=1)


def at_nodes(arms: Array, charges: Array, H: Array) -> Array:
    """The load (..., 6) on point charges (..., K) at `arms` (..., K, 3) from the centroid."""
    force = charges[..., None] * H
    return jnp.concatenate([force, jnp.cross(arms, force)], axis=-1).sum(axis=-2)


def along_faces(sides: Sides, count: int) -> tuple[Array, Array]:
    """Gauss's nodes x + iy (N, V·count) along the faces, and the charge that each stands for."""
    x, weights = (table.astype(sides.width.dtype)[None, None] for table in gauss(count))
    nodes = sides.start[..., None] + x * (sides.end - sides.start)[..., None]
    return nodes.reshape(len(nodes), -1), (sides.charge[..., None] * weights).reshape(
        len(nodes), -1
    )


def within(nodes: Array, centre: Array | float, R: Array | float) -> Array:
    """Pull those nodes into a shield that lie beyond it, as the chords of a flush arc do."""
    most = R * (1 - float(jnp.finfo(nodes.dtype).eps) ** 0.5)
    return centre + (nodes - centre) * (most / jnp.sqrt(jnp.maximum(norm(nodes - centre), most**2)))


@jax.custom_batching.custom_vmap
def _in_any_design(is_wanted: Array) -> Array:
    """Under `vmap`, work is skipped only where one flag holds for all designs."""
    return is_wanted


_in_any_design.def_vmap(lambda _, __, is_wanted: (_in_any_design(is_wanted.any(axis=0)), False))


def _listed(sides: Sides) -> _Face:
    def listed(x: Array) -> Array:
        return jnp.broadcast_to(x.reshape(len(x), -1), sides.start.shape).ravel()

    low, high = (jnp.zeros_like(sides.width),) * 2 if sides.ends is None else sides.ends.T
    start, end = sides.start.ravel(), sides.end.ravel()
    size = root(norm(end - start))
    exists = listed(sides.present) & (size > 1e-9 * listed(sides.width))
    return _Face(
        Faces.between(start, end, listed(low), listed(high)),
        sides.charge.ravel(),
        jnp.where(exists, size, 1),
        _OVERLAP * listed(sides.width),
        listed(jnp.arange(len(low))),
        exists,
    )


def _seen_from(f: Faces, x: Array, y: Array) -> tuple[Array, Array]:
    """How far points lie along a face from its start, and how far in front of it."""
    x, y = x - f.x0, y - f.y0
    return x * f.tx + y * f.ty, x * f.ty - y * f.tx


def _is_near(target: _Face, source: _Face) -> Array:
    """By the distance from the target's middle to the source, less half the target's width."""
    t, s = target.place, source.place
    u, d = _seen_from(s, (t.x0 + t.x1) / 2, (t.y0 + t.y1) / 2)
    beside = u - jnp.clip(u, 0, source.size)
    above = jnp.maximum(jnp.maximum(s.low - t.high, t.low - s.high), 0)
    return beside**2 + d**2 + above**2 < ((_NEAR + 0.5) * target.size) ** 2


def _split_rule(target: _Face, source: _Face, resolution: int) -> tuple[Array, Array]:
    """Nodes and weights (K, S) on [0, 1], which gather at its ends and beside the source's."""
    s, dtype = source.place, target.size.dtype
    first, second = (
        jnp.clip(_seen_from(target.place, x, y)[0] / target.size, 0, 1)
        for x, y in ((s.x0, s.y0), (s.x1, s.y1))
    )
    low, high = (jnp.where(first < second, *pair) for pair in ((first, second), (second, first)))
    borders = jnp.stack([jnp.zeros_like(low), low, high, jnp.ones_like(low)])[:, None]
    x, weights = gauss(_NEAR_NODES * resolution)
    # Sidi's map: it takes the logarithm at a corner into a smooth integrand.
    x, weights = x - np.sin(2 * np.pi * x) / (2 * np.pi), weights * (1 - np.cos(2 * np.pi * x))
    x, weights = (table.astype(dtype)[None, :, None] for table in (x, weights / weights.sum()))
    widths = jnp.diff(borders, axis=0)
    return (borders[:-1] + widths * x).reshape(-1, len(low)), (widths * weights).reshape(
        -1, len(low)
    )


def _load(
    target: _Face,
    centre: Array,
    source: _Face,
    nodes: Array,
    weights: Array,
    core: Array,
    is_endless: bool,
) -> Array:
    """On a unit of charge over the target, summed with `weights` (K, S) over `nodes` on [0, 1]."""
    t, source = target.place, jax.tree.map(lambda x: x[None], source)
    s, x, y = source.place, t.x0 + nodes * (t.x1 - t.x0), t.y0 + nodes * (t.y1 - t.y0)
    u, d = _seen_from(s, x, y)
    u, d = jnp.stack([u, u - source.size]), d + core
    is_facing = t.tx * s.tx + t.ty * s.ty < _FACING
    is_continued = is_facing & (d < 0) & (-d < jnp.minimum(source.depth, target.depth))
    parts: tuple[Array, ...]
    if is_endless:
        parts = *pull.on_endless_line(u, d, is_continued), *(jnp.zeros_like(d),) * 3
    else:
        line = t.low[None, None], t.high[None, None]
        parts = pull.on_line(u, d, is_continued, (s.low, s.high), line)
    along, normal, Fz, along_moment, normal_moment = parts
    (Fx, Fy), (zFx, zFy) = (
        (s.tx * a + s.ty * n, s.ty * a - s.tx * n)
        for a, n in ((along, normal), (along_moment, normal_moment))
    )
    x, y = x - centre.real, y - centre.imag
    load = jnp.stack([Fx, Fy, Fz, y * Fz - zFy, zFx - x * Fz, x * Fy - y * Fx])
    return load.reshape(6, -1) @ weights.ravel()
