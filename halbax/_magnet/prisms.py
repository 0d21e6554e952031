"""Any magnet as arrays over its blocks, differentiable in all that is continuous."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from halbax._errors import InputError
from halbax._magnet.base import Magnet, OneMaterial, is_traced
from halbax._magnet.block_values import BlockValues, anticlockwise
from halbax._magnet.pairs import as_complex
from halbax._magnet.ring_values import DesignValues, ring_of, shape_of
from halbax._magnet.shapes import direction
from halbax._magnet.stack_values import StackValues, ring_groups
from halbax._magnet.values import batch_shape, materials_of
from halbax._numerics.outline import namespace

# What a block counts as having if only other rings give it.
_NEUTRAL = {"mu_magnet": 1.0, "mu_transverse": 1.0}
_NEUTRAL |= dict.fromkeys(("sigma_Br", "sigma_angle", "sigma_position"), 0.0)
_FIGURES = ("z", "length", "Hcj", "magnet_density", *_NEUTRAL)


class Prisms(NamedTuple):
    """Arrays (N,) over the blocks, in SI. They are NumPy's if the magnet's numbers are plain.

    A stack lists its first ring, that ring's mirror image, its second ring, and so on. A figure is
    None if the magnet has none; Hcj and the density are None unless every block has one.
    """

    corners: Any  # (N, V), x + iy, anticlockwise
    remanence: Any  # x + iy, in T; zero where absent
    present: Any  # false beyond a ring's M, where the arrays repeat its block 0
    z: Any
    length: Any
    mu_magnet: Any
    mu_transverse: Any
    Hcj: Any
    magnet_density: Any
    sigma_Br: Any
    sigma_angle: Any
    sigma_position: Any
    ring: Any  # static: the index of the block's ring, from 0
    is_curved: Any  # static: whether the edges 1 and 3 are arcs about the axis


def block_counts(magnet: Magnet) -> tuple[int, ...]:
    """The largest M of each ring of a concrete magnet or an array of them, or N for `Blocks`."""
    if isinstance(magnet, BlockValues):
        return (magnet.vertices.shape[-3],)
    counts = [ring.given.get("M") for ring in materials_of(magnet)]
    if any(M is None for M in counts):
        raise InputError('A continuous ring has no blocks. Use shape = "arc" with a large M.')
    if any(map(is_traced, counts)):
        raise InputError("M is traced, but it sets the shape of the arrays. Keep M a plain number.")
    return tuple(int(np.ceil(np.asarray(M).max())) for M in counts)


def prisms_of(magnet: Magnet, counts: Sequence[int] | None = None) -> Prisms:
    """The blocks of one magnet. `counts` bounds each ring's M, and is needed if an M is traced.

    A ring with more blocks than its count has a remanence of NaN.
    """
    if batch_shape(magnet):
        raise InputError(f"This is an array of {batch_shape(magnet)} designs. Convert one of them.")
    if isinstance(magnet, BlockValues):
        return _of_blocks(magnet)
    if any(ring.given.get("M") is None for ring in materials_of(magnet)) or counts is None:
        counts = block_counts(magnet)
    mirrored = magnet.mirrored if isinstance(magnet, StackValues) else (False,)
    layers = [(i, sign) for i, both in enumerate(mirrored) for sign in (1, -1)[: 1 + both]]
    ring, sign = np.repeat(layers, [counts[i] for i, _ in layers], axis=0).T
    j = np.concatenate([np.arange(counts[i]) for i, _ in layers])
    if isinstance(magnet, DesignValues):
        return Prisms(**_of_rings(magnet, j, counts[0]), ring=ring)

    assert isinstance(magnet, StackValues)
    parts, places = [], []
    for members, group in ring_groups(magnet):
        places.append(place := np.flatnonzero(np.isin(ring, members)))
        column = np.searchsorted(members, ring[place])
        by_block = {
            name: x if not np.ndim(x) else x[0] if len(x) == 1 else x[column]
            for name, x in group.given.items()
        }
        parts.append(_of_rings(group.unchecked(by_block), j[place], np.take(counts, ring[place])))
    order = np.argsort(np.concatenate(places))
    joined = {name: _joined(name, parts, order) for name in parts[0]}
    joined["z"] = joined["z"] * sign.astype(joined["z"].dtype)
    return Prisms(**joined, ring=ring)


def _of_rings(design: DesignValues, j: Any, count: Any) -> dict[str, Any]:
    """The blocks j of a ring whose numbers may differ from block to block."""
    xp, ring = namespace(*design.given.values()), ring_of(design)
    present = xp.asarray(j < ring.M)
    j = xp.where(present, j, 0).astype(xp.result_type(1.0, ring.r_i))
    remanence = xp.where(present, design.Br * direction(ring.easy_axis(j)), 0)
    return {
        "corners": xp.stack(shape_of(design).corners(ring, j), axis=-1),
        "remanence": xp.where(count < ring.M, np.nan, remanence),
        "present": present,
        "is_curved": np.full(len(j), shape_of(design).is_curved),
        **_figures(design, xp.zeros_like(j)),
    }


def _of_blocks(blocks: BlockValues) -> Prisms:
    corners = anticlockwise(as_complex(blocks.vertices))
    count = len(corners)
    return Prisms(
        corners=corners,
        remanence=as_complex(blocks.remanence),
        present=np.ones(count, bool),
        ring=np.zeros(count, int),
        is_curved=np.zeros(count, bool),
        **_figures(blocks, np.zeros(count, corners.real.dtype)),
    )


def _figures(magnet: OneMaterial, zeros: Any) -> dict[str, Any]:
    values = {name: getattr(magnet, name) for name in _FIGURES}
    on_host = {
        name: np.asarray(x) if isinstance(x, Array) and not is_traced(x) else x
        for name, x in values.items()
    }
    return {name: None if x is None else x + zeros for name, x in on_host.items()}


def _joined(name: str, parts: list[dict[str, Any]], order: Any) -> Any:
    values = [part[name] for part in parts]
    missing = [value is None for value in values]
    if all(missing) or (any(missing) and name not in _NEUTRAL):
        return None
    if len(parts) == 1:
        return values[0]
    filled = [p["z"] * 0 + _NEUTRAL[name] if p[name] is None else p[name] for p in parts]
    return namespace(*filled).concatenate(filled)[order]
