"""The programs behind a probe: the whole magnet solved once, and each block alone and rigid."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.assembly import shield_centre
from halbax._engines.response.sampled import ring_source
from halbax._engines.response.samplings import Cylinder
from halbax._magnet.base import EACH, Magnet, shield_of
from halbax._magnet.blocks import Blocks
from halbax._magnet.figures import NOT_OF_THE_FIELD, resolved
from halbax._magnet.pairs import as_pairs
from halbax._magnet.parameters import plain
from halbax._magnet.prisms import prisms_of
from halbax._magnet.shield import SaturatingShield, Shield
from halbax._magnet.values import as_arrays, is_finite, with_values
from halbax._metrics.evaluate import staged_metrics
from halbax._metrics.field import staged_field
from halbax._metrics.multipoles import staged_multipoles
from halbax._metrics.rings import part_metrics
from halbax._metrics.staged import Staged
from halbax._numerics.compiled import compiled
from halbax._numerics.compiler import BRIEF_OPTIONS
from halbax._physics.discretisation import (
    MOST_WALL_ORDERS,
    Discretisation,
    Reach,
    WallSizes,
    modes_for,
    reach_of,
)
from halbax._physics.finite.shielding import Shielded, amplitudes_of
from halbax._physics.finite.waves import Amplitudes, TubeModes
from halbax._physics.models import solved
from halbax._physics.parts import RingPart
from halbax._physics.proportions import nearness_to_wall, proportions_of, radii_in_tube
from halbax._physics.solved import Solved
from halbax._physics.wall.finite import CannedMagnet

Observed = dict[str, Any]  # by source, and "B" at the points; each (..., rows, parts) and real
# The whole magnet also has "mu", if its wall saturates.

_T = TypeVar("_T")
_Magnet = TypeVar("_Magnet", bound=Magnet)

_OF_EACH = ("vertices", "remanence", "z", "length", "ids", "mu_magnet", "mu_transverse")
_TAIL, _NODES = 1e-5, 8  # a block's share only scales its small errors, so it needs few digits
_BLOCKS_IN_TUBE = 8  # that share the tube's modes at the points
_CAN_ORDERS, _FEW_BLOCKS = (24, 12), 128  # of a block's field in a can, for few and many blocks
_PAIRS_AT_ONCE = 2**15  # of a block and a point


class Request(NamedTuple):
    """What to read of a model."""

    families: tuple[str, ...]  # "harmonics", and maybe "direct"
    orders: int
    points: Any  # (P, 2 or 3), or None
    cylinders: dict[str, Cylinder]  # "wall" and "stray"
    # Whether the modes of the leakage give B too. That saves a program, but suits only few points.
    shares_modes: bool


def whole(
    magnet: Magnet, request: Request, names: tuple[str, ...], rings: Mapping[int, RingPart]
) -> tuple[Observed, dict[str, float]]:
    """The readings and the metrics `names`, by the full model. `rings` holds those they name."""
    families, orders, points, cylinders, shares_modes = request
    plan = Discretisation.of(magnet)
    staged = Staged(magnet, plan if points is None else plan.with_blocks(magnet))
    observed: Observed = {}
    if families:
        static = families, orders
        observed |= staged.read(_harmonics, families, static=static, label="the harmonics")
    if cylinders:
        modes, few = _modes(plan, cylinders), points if shares_modes else None
        sent = staged.read(_emitted, cylinders, few, static=(modes,), label="the modes")
        stack = jax.tree.map(lambda x: np.asarray(x)[None], sent)
        observed |= jax.tree.map(itemgetter(0), _through_tube(stack, magnet, cylinders, few, modes))
    if points is not None and not shares_modes:
        reach = reach_of(magnet, points) if is_finite(magnet) else None
        observed["B"] = staged_field(staged, points, reach)
    if magnet.model.shield == "saturating":
        observed["mu"] = staged.read(_permeability, ("wall",), label="the wall's permeability")
    values = jax.device_get(staged_metrics(staged, [x for x in names if plain(x) == x]))
    for index, part in rings.items():
        source = ring_source(index)
        observed[source] = as_pairs(jax.device_get(staged_multipoles(staged, orders, part)).total)
        own = [plain(name) for name in names if name.startswith(f"{source}.")]
        values |= {f"{source}.{name}": x for name, x in part_metrics(staged, part, own).items()}
    return jax.device_get(observed), {name: float(values[name]) for name in names}


def linearised(magnet: _Magnet, whole: Observed) -> _Magnet:
    """In the linear wall that small changes meet, where the `whole` magnet's wall saturates."""
    if not isinstance(shield := shield_of(magnet), SaturatingShield):
        return magnet
    curves = dict.fromkeys(("shield_material", "bh_curve", "shield_curve"))
    return with_values(magnet, mu_shield=float(whole.get("mu", shield.mu)), **curves)


def each_block(variants: Sequence[tuple[Blocks, Request]], whole: Observed) -> Iterator[Observed]:
    """The readings of each block, for variants of one magnet, all at the sizes of the first."""
    given, (families, orders, points, cylinders, shares_modes) = variants[0]
    first = linearised(given, whole)
    shared, each = resolved(first, (*NOT_OF_THE_FIELD, *_OF_EACH)), _own_values(first)
    if wall := _wall_of_one_block(given, points):
        plan = replace(Discretisation.of(with_values(shared, **each)), wall=wall)
        reach = None if points is None else reach_of(given, points)
        for blocks, request in variants:
            moved = _own_values(blocks), request.points
            yield jax.device_get(_each_in_can(shared, each, *moved, families, orders, plan, reach))
        return
    plan, reach = replace(Discretisation.of(with_values(shared, **each)), counts=(1,)), None
    if is_finite(first):
        # The block nearest the wall needs the most modes, and no block needs those of a long stack.
        outermost = abs(prisms_of(first).corners - shield_centre(first)).max(axis=1).argmax()
        alone = with_values(shared, **{name: x[[outermost]] for name, x in each.items()})
        plan = replace(plan, sampling=Discretisation.of(alone).sampling)
        reach = None if points is None else _coarse_reach(first, alone, points)

    def in_tube(few: Any, own: dict[str, Any]) -> Observed:
        modes = _modes(plan, cylinders)
        sent = jax.device_get(_each_emitted(shared, own, few, families, orders, plan, modes))
        return _through_tube(sent, first, cylinders, few, modes)

    for blocks, request in variants:
        own, few = _own_values(blocks), request.points if shares_modes else None
        found = _in_runs(partial(in_tube, few), own) if cylinders else {}
        if not cylinders or (points is not None and not shares_modes):
            found |= _each_block(shared, own, request.points, families, orders, plan, reach)
        yield jax.device_get(found)


def _wall_of_one_block(blocks: Blocks, points: Any) -> WallSizes | None:
    """None where the modes of a tube serve: it is endless, and all points are well within it."""
    wall, shield = Discretisation.of(blocks).wall, shield_of(blocks)
    if wall is None or shield is None or not is_finite(blocks):
        return None
    if not shield.is_finite and (points is None or np.all(radii_in_tube(blocks, points) < 1)):
        return None
    orders = _CAN_ORDERS[len(blocks.vertices) > _FEW_BLOCKS] + 4 * ((int(blocks.k or 2) - 1) // 4)
    return wall._replace(orders=min(orders, wall.orders), parities=2)


def _permeability(model: Any) -> Array:
    return model.wall_permeability()


def _equal_groups(count: int, groups: int, size: int) -> np.ndarray:
    """Rows of indices, of which the last repeats some, so that all compile to one program."""
    return np.resize(np.arange(count), (groups, size))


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


def _modes(plan: Discretisation, cylinders: dict[str, Cylinder]) -> TubeModes:
    """One set of the tube's modes for all that is read."""
    sampling = plan.spatial[1]
    return sampling.modes_of_wall if "wall" in cylinders else sampling.modes_of_stray


def _emitted(model: Any, modes: TubeModes, points: Array | None) -> Observed:
    """All that `_through_tube` needs of a magnet: its modes, and its field with no tube."""
    found: Observed = {"amplitudes": amplitudes_of(model.cells.parts, model.shield, modes)}
    return found if points is None else found | {"B": model.cells.bare_field(points)}


def _through_tube(
    sent: Observed, magnet: Magnet, cylinders: dict[str, Cylinder], points: Any, modes: TubeModes
) -> Observed:
    """The readings of a stack of sources in the magnet's tube.

    They are linear in the amplitudes, so each source is summed from pairs of its anchors. A block
    has one pair, and so the whole magnet and its blocks share a program.
    """
    shield, rest = shield_of(magnet), dict(sent)
    z, values = rest.pop("amplitudes")
    (count, anchors), modal = z.shape, values.shape[2:]
    spare, values = [(0, 0), (0, anchors % 2)], values.reshape(count, 2, anchors, -1)
    values = np.pad(values, [(0, 0), *spare, (0, 0)]).reshape(count, 2, -1, 2, *modal)
    pairs: Any = np.pad(z, spare).reshape(-1, 2), values.swapaxes(1, 2).reshape(-1, 4, *modal)
    sizes = jax.tree.map(lambda x: np.asarray(x) + 0.0, (vars(shield), magnet.r_stray))
    static = type(shield), modes._replace(edge_nodes=0, half_span=None, anchors=1)

    def read(run: Amplitudes) -> Observed:
        return readout(*sizes, run, cylinders, points, *static)

    for source, parts in _in_runs(read, Amplitudes(*pairs)).items():
        rest[source] = rest.get(source, 0.0) + parts.reshape(count, -1, *parts.shape[1:]).sum(
            axis=1
        )
    return rest


def _in_runs(function: Callable[[_T], Observed], rows: _T) -> Observed:
    """Apply it to `_BLOCKS_IN_TUBE` rows at a time, to bound memory and to fix the shapes."""
    count = len(jax.tree.leaves(rows)[0])
    runs = _equal_groups(count, math.ceil(count / _BLOCKS_IN_TUBE), _BLOCKS_IN_TUBE)
    found = [jax.device_get(function(jax.tree.map(itemgetter(run), rows))) for run in runs]
    return jax.tree.map(lambda *parts: np.concatenate(parts)[:count], *found)


@compiled(static_argnums=(5, 6), label=lambda *_: "the leakage", compiler_options=BRIEF_OPTIONS)
def readout(
    sizes: dict[str, Any],
    r_stray: Array,
    amplitudes: Amplitudes,
    cylinders: dict[str, Cylinder],
    points: Array | None,
    kind: type[Shield],
    modes: TubeModes,
) -> Observed:
    """The leakage, and the tube's share of B at `points` in the bore."""
    shield = kind(**sizes)

    def of_one(amplitudes: Amplitudes) -> Observed:
        shielded = Shielded(amplitudes, shield, modes)
        ways: Any = {"wall": shielded.along_wall, "stray": partial(shielded.beyond, r_stray)}
        found = {source: ways[source](*cylinder) for source, cylinder in cylinders.items()}
        if points is not None:
            found["B"] = shielded.field(points, jnp.zeros_like(points), leaves_tube=False)
        return {source: B.reshape(-1, B.shape[-1]) for source, B in found.items()}

    return jax.vmap(of_one)(amplitudes)


def _alone(shared: Blocks, block: dict[str, Array], plan: Discretisation) -> Solved:
    return solved(_as_blocks(shared, block), plan)


def _as_blocks(shared: Blocks, block: dict[str, Array]) -> Blocks:
    return with_values(as_arrays(shared, float), **{name: x[None] for name, x in block.items()})


def _observed(
    model: Solved, families: tuple[str, ...], orders: int, points: Array | None, reach: Reach | None
) -> Observed:
    found = _harmonics(model, families, orders)
    return found if points is None else found | {"B": model.field(points, reach)}


@compiled(static_argnums=(4, 5, 6, 7), label=lambda *_: "each block")
def _each_in_can(
    shared: Blocks,
    drawn: dict[str, Array],
    each: dict[str, Array],
    points: Array | None,
    families: tuple[str, ...],
    orders: int,
    plan: Discretisation,
    reach: Reach | None,
) -> Observed:
    """All share the mesh of the blocks as `drawn`, so that differences of variants are smooth."""
    can = CannedMagnet(with_values(as_arrays(shared, float), **drawn), plan).shared_shield()

    def observe(block: dict[str, Array]) -> Observed:
        model = CannedMagnet(_as_blocks(shared, block), replace(plan, counts=(1,)), can)
        return _observed(model, families, orders, points, reach)

    return jax.lax.map(observe, each)


@compiled(
    static_argnums=(3, 4, 5, 6), label=lambda *_: "each block", compiler_options=BRIEF_OPTIONS
)
def _each_emitted(
    shared: Blocks,
    each: dict[str, Array],
    points: Array | None,
    families: tuple[str, ...],
    orders: int,
    plan: Discretisation,
    modes: TubeModes,
) -> Observed:
    def observe(block: dict[str, Array]) -> Observed:
        model = _alone(shared, block, plan)
        return _harmonics(model, families, orders) | _emitted(model, modes, points)

    return jax.vmap(observe)(each)


@compiled(static_argnums=(3, 4, 5, 6), label=lambda *_: "each block")
def _each_block(
    shared: Blocks,
    each: dict[str, Array],
    points: Array | None,
    families: tuple[str, ...],
    orders: int,
    plan: Discretisation,
    reach: Reach | None,
) -> Observed:
    def observe(block: dict[str, Array]) -> Observed:
        return _observed(_alone(shared, block, plan), families, orders, points, reach)

    count, seen = len(each["vertices"]), orders + (0 if points is None else len(points))
    groups = min(count, math.ceil(count * seen / _PAIRS_AT_ONCE))
    if reach and reach.modes:
        groups = max(groups, math.ceil(count / _BLOCKS_IN_TUBE))
    index = _equal_groups(count, groups, math.ceil(count / groups))
    found = jax.lax.map(jax.vmap(observe), jax.tree.map(lambda x: x[index], each))
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:])[:count], found)
