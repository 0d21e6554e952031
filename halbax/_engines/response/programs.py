"""The two compiled programs behind a probe: the whole magnet solved once, and each block alone."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.layout import Layout, Motion
from halbax._magnet.base import EACH, Magnet
from halbax._magnet.blocks import Blocks
from halbax._magnet.design import Design
from halbax._magnet.pairs import as_pairs
from halbax._magnet.values import as_arrays, is_finite, with_values
from halbax._metrics.field import field
from halbax._metrics.multipoles import multipoles_of
from halbax._metrics.table import find_metric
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

_SHARED = ("R", "thickness", "mu_shield", "shield_offset", "r_ref", "k", "resolution")
_TAIL, _NODES = 1e-5, 8
_BLOCKS_IN_TUBE = 10
_PAIRS_AT_ONCE = 2**15  # of a block and a point


class Observed(NamedTuple):
    harmonics: dict[str, Any]  # c_m (..., orders) by family: "total", "direct"
    B: Any  # (..., points, 2 or 3); None if there are no points


class Circles(NamedTuple):
    """The last `points` of a list lie on circles about the shield's axis, `turns` to each."""

    points: int = 0
    turns: int = 1


class _Plan(NamedTuple):
    """What is static in a program."""

    families: tuple[str, ...]
    orders: int
    discretisation: Discretisation
    runs: tuple[tuple[int, int, Reach], ...]  # with a length: the points from, and up to


def whole(
    magnet: Magnet,
    families: tuple[str, ...],
    orders: int,
    points: Any,
    circles: Circles,
    names: tuple[str, ...],
) -> tuple[Observed, dict[str, float]]:
    """The harmonics, the field at `points` and the metrics `names`, by the full model."""
    plan = _Plan(
        families, orders, Discretisation.of(magnet), _runs(magnet, points, circles, reach_of)
    )
    # The model of one endless ring has only its multipoles.
    is_ring = isinstance(magnet, Design) and not is_finite(magnet)
    observed, values = jax.device_get(_whole(magnet, None if is_ring else points, plan, names))
    if is_ring and points is not None:
        observed = observed._replace(B=np.asarray(field(magnet, points)))
    return observed, dict(zip(names, map(float, values), strict=True))


def each_block(
    layout: Layout,
    motion: Motion,
    families: tuple[str, ...],
    orders: int,
    points: Any,
    circles: Circles,
    drift: Any,
) -> tuple[Observed, Observed]:
    """Those of each block alone and rigid, and their rates, with the points moving at `drift`."""
    found = ((name, getattr(layout.drawn, name)) for name in _SHARED)
    shared = Blocks.unchecked({name: value for name, value in found if value is not None})
    each = {"vertices": as_pairs(layout.corners), "remanence": as_pairs(layout.remanence)}
    rates = {
        "vertices": as_pairs(motion.corners + np.zeros_like(layout.corners)),
        "remanence": as_pairs(motion.remanence + np.zeros_like(layout.remanence)),
    }
    if layout.lengths is not None:
        each |= {EACH + "z": layout.z, EACH + "length": layout.lengths}
        rates |= {EACH + "z": motion.z + 0 * layout.z, EACH + "length": 0 * layout.z}
    rigid = with_values(shared, **each)
    discretisation = replace(Discretisation.of(rigid), counts=(1,))
    plan = _Plan(families, orders, discretisation, _runs(rigid, points, circles, _coarse_reach))
    return jax.device_get(_each_block(shared, each, rates, points, drift, plan))


def _runs(
    magnet: Magnet, points: Any, circles: Circles, reach: Callable[[Magnet, Any], Reach]
) -> tuple[tuple[int, int, Reach], ...]:
    if points is None or not is_finite(magnet):
        return ()
    loose = len(points) - circles.points
    return tuple(
        (start, stop, reach(magnet, points[start:stop])._replace(turns=turns))
        for start, stop, turns in ((0, loose, 1), (loose, len(points), circles.turns))
        if start < stop
    )


def _coarse_reach(blocks: Magnet, points: Any) -> Reach:
    """A block's share only scales its small errors, so it needs far fewer digits than the whole."""
    if (reach := reach_of(blocks, points)).modes is None:
        return reach
    p, nearness = proportions_of(blocks), nearness_to_wall(radii_in_tube(blocks, points), blocks)
    ratio = p.reach * float(nearness.max())
    return reach._replace(modes=modes_for(blocks, ratio, _TAIL, MOST_WALL_ORDERS, _NODES))


def _observe(model: Any, points: Array | None, plan: _Plan) -> Observed:
    harmonics = {}
    if "direct" in plan.families:
        poles = multipoles_of(model, plan.orders)
        harmonics = {"total": poles.total, "direct": poles.direct}
    elif plan.families:
        harmonics = {"total": model.total(model.lowest(plan.orders))}
    if points is None:
        return Observed(harmonics, None)
    if not plan.runs:
        return Observed(harmonics, model.field(points))
    B = [model.field(points[start:stop], reach) for start, stop, reach in plan.runs]
    return Observed(harmonics, jnp.concatenate(B))


@compiled(static_argnums=(2, 3))
def _whole(
    magnet: Magnet, points: Array | None, plan: _Plan, names: tuple[str, ...]
) -> tuple[Observed, list[Array]]:
    model = solved(as_arrays(magnet, float), plan.discretisation)
    return _observe(model, points, plan), [find_metric(name).of(model) for name in names]


@compiled(static_argnums=5)
def _each_block(
    shared: Blocks,
    each: dict[str, Array],
    rates: dict[str, Array],
    points: Array | None,
    drift: Array | None,
    plan: _Plan,
) -> tuple[Observed, Observed]:
    """A rigid block's field depends on no other, so one derivative serves for all of them."""

    def observe(block: dict[str, Array], points: Array | None) -> Observed:
        alone = with_values(as_arrays(shared, float), **{n: x[None] for n, x in block.items()})
        return _observe(solved(alone, plan.discretisation), points, plan)

    def with_rate(pair: tuple[dict[str, Array], ...]) -> tuple[Observed, Observed]:
        return jax.jvp(observe, (pair[0], points), (pair[1], drift))

    count, seen = len(each["vertices"]), plan.orders + (0 if points is None else len(points))
    groups = min(count, math.ceil(count * seen / _PAIRS_AT_ONCE))
    if plan.runs and shared.R is not None:
        # Blocks in one group share the tube's modes at the points, but each has its own amounts.
        groups = max(groups, math.ceil(count / _BLOCKS_IN_TUBE))
    # Equal groups, of which the last repeats some blocks, compile to one program.
    index = np.resize(np.arange(count), (groups, math.ceil(count / groups)))
    found = jax.lax.map(jax.vmap(with_rate), jax.tree.map(lambda x: x[index], (each, rates)))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)
