"""The programs behind a probe: the whole magnet solved once, and each block alone and rigid."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.assembly import shield_centre
from halbax._engines.response.samplings import Cylinder
from halbax._magnet.base import EACH, Magnet
from halbax._magnet.blocks import Blocks
from halbax._magnet.figures import NOT_OF_THE_FIELD, resolved
from halbax._magnet.pairs import as_pairs
from halbax._magnet.prisms import prisms_of
from halbax._magnet.values import as_arrays, is_finite, with_values
from halbax._metrics.evaluate import staged_metrics
from halbax._metrics.field import staged_field
from halbax._metrics.staged import Staged
from halbax._numerics.compiled import compiled
from halbax._physics.discretisation import (
    MOST_WALL_ORDERS,
    Discretisation,
    Reach,
    modes_for,
    reach_of,
)
from halbax._physics.models import solved
from halbax._physics.proportions import nearness_to_wall, proportions_of, radii_in_tube
from halbax._physics.solved import Solved

Observed = dict[str, Any]  # by source, and "B" at the points; each (..., rows, parts) and real

_OF_EACH = ("vertices", "remanence", "z", "length", "ids", "mu_magnet", "mu_transverse")
_TAIL, _NODES = 1e-5, 8  # a block's share only scales its small errors, so it needs few digits
_BLOCKS_IN_TUBE = 10
_PAIRS_AT_ONCE = 2**15  # of a block and a point


class Request(NamedTuple):
    """What to read of a model."""

    families: tuple[str, ...]  # "harmonics", and maybe "direct"
    orders: int
    points: Any  # (P, 2 or 3), or None
    cylinders: dict[str, Cylinder]  # "wall" and "stray"


def whole(
    magnet: Magnet, request: Request, names: tuple[str, ...]
) -> tuple[Observed, dict[str, float]]:
    """The readings and the metrics `names`, by the full model."""
    families, orders, points, cylinders = request
    plan = Discretisation.of(magnet)
    staged = Staged(magnet, plan if points is None else plan.with_blocks(magnet))
    observed: Observed = {}
    if families:
        static = families, orders
        observed |= staged.read(_harmonics, families, static=static, label="the harmonics")
    if cylinders:
        observed |= staged.read(_leakage, cylinders, cylinders, label="the leakage")
    if points is not None:
        reach = reach_of(magnet, points) if is_finite(magnet) else None
        observed["B"] = staged_field(staged, points, reach)
    values = jax.device_get(staged_metrics(staged, names))
    return jax.device_get(observed), {name: float(value) for name, value in values.items()}


def each_block(variants: Sequence[tuple[Blocks, Request]]) -> Iterator[Observed]:
    """The readings of each block, for variants of one magnet, all at the sizes of the first."""
    first, (families, orders, points, _) = variants[0]
    shared, each = resolved(first, (*NOT_OF_THE_FIELD, *_OF_EACH)), _own_values(first)
    plan, reach = replace(Discretisation.of(with_values(shared, **each)), counts=(1,)), None
    if is_finite(first):
        # The block nearest the wall needs the most modes, and no block needs those of a long stack.
        outermost = abs(prisms_of(first).corners - shield_centre(first)).max(axis=1).argmax()
        alone = with_values(shared, **{name: x[[outermost]] for name, x in each.items()})
        plan = replace(plan, sampling=Discretisation.of(alone).sampling)
        reach = None if points is None else _coarse_reach(first, alone, points)
    for blocks, request in variants:
        arrays = shared, _own_values(blocks), request.points, request.cylinders
        yield jax.device_get(_each_block(*arrays, families, orders, plan, reach))


def _own_values(blocks: Blocks) -> dict[str, Any]:
    prisms = prisms_of(blocks)
    values = {"vertices": as_pairs(prisms.corners), "remanence": as_pairs(prisms.remanence)}
    if prisms.length is not None:
        values |= {EACH + "z": prisms.z, EACH + "length": prisms.length}
    return values


def _coarse_reach(blocks: Blocks, outermost: Blocks, points: Any) -> Reach:
    if (reach := reach_of(blocks, points)).modes is None:
        return reach
    nearness = nearness_to_wall(radii_in_tube(blocks, points), blocks)
    ratio = proportions_of(blocks).reach * float(nearness.max())
    return reach._replace(modes=modes_for(outermost, ratio, _TAIL, MOST_WALL_ORDERS, _NODES))


def _harmonics(model: Solved, families: tuple[str, ...], orders: int) -> Observed:
    if "direct" not in families:
        return {family: as_pairs(model.lowest_total(orders)) for family in families}
    direct, image = model.lowest_coefficients(orders)
    return {"harmonics": as_pairs(direct + image), "direct": as_pairs(direct)}


def _leakage(model: Any, cylinders: dict[str, Cylinder]) -> Observed:
    found = {
        source: (model.along_wall if source == "wall" else model.beyond)(*cylinder)
        for source, cylinder in cylinders.items()
    }
    return {source: B.reshape(-1, B.shape[-1]) for source, B in found.items()}


@compiled(static_argnums=(4, 5, 6, 7), label=lambda *_: "each block's share")
def _each_block(
    shared: Blocks,
    each: dict[str, Array],
    points: Array | None,
    cylinders: dict[str, Cylinder],
    families: tuple[str, ...],
    orders: int,
    plan: Discretisation,
    reach: Reach | None,
) -> Observed:
    def observe(block: dict[str, Array]) -> Observed:
        alone = with_values(as_arrays(shared, float), **{n: x[None] for n, x in block.items()})
        model = solved(alone, plan)
        at_points = {} if points is None else {"B": model.field(points, reach)}
        return _harmonics(model, families, orders) | _leakage(model, cylinders) | at_points

    count, seen = len(each["vertices"]), orders + (0 if points is None else len(points))
    if cylinders:  # one block's modes fill the cache
        return jax.lax.map(observe, each)
    groups = min(count, math.ceil(count * seen / _PAIRS_AT_ONCE))
    if reach and reach.modes:
        # Blocks in one group share the tube's modes at the points, but each has its own amplitudes.
        groups = max(groups, math.ceil(count / _BLOCKS_IN_TUBE))
    # Equal groups, of which the last repeats some blocks, compile to one program.
    index = jnp.asarray(np.resize(np.arange(count), (groups, math.ceil(count / groups))))
    found = jax.lax.map(jax.vmap(observe), jax.tree.map(lambda x: x[index], each))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)
