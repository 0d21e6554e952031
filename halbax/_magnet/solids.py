"""The solids of one concrete magnet, one by one in NumPy, for pictures and exports."""

from collections.abc import Iterable

import jax

from halbax._errors import InputError
from halbax._magnet.base import Magnet, is_traced, shield_of
from halbax._magnet.design import check_is_magnet
from halbax._magnet.prisms import Prisms, prisms_of
from halbax._magnet.values import (
    DesignValues,
    batch_shape,
    on_host,
    ring_of,
    shape_of,
    with_values,
)

Solid = Prisms | DesignValues  # a single block, or a continuous ring


def check_one_magnet(magnet: object) -> None:
    """Raise unless this is one concrete `Design`, `Stack` or set of `Blocks`."""
    magnet = check_is_magnet(magnet, "This")
    if any(map(is_traced, jax.tree.leaves(magnet))):
        raise InputError("This needs concrete numbers. Call it outside jax.jit, vmap and grad.")
    vertices = magnet.given.get("vertices")
    if shape := batch_shape(magnet) if vertices is None else vertices.shape[:-3]:
        raise InputError(f"This takes one magnet, not an array of shape {shape}. Pick one of them.")
    if not magnet.strict:
        magnet.replace(strict=True)  # which raises if there is nothing to draw


def blocks_of(magnet: Magnet) -> list[Prisms]:
    """The blocks, in the order of `Blocks.from_design`. A continuous ring has none."""
    check_one_magnet(magnet)
    counts = [int(ring.M) if shape_of(ring).has_blocks else 0 for ring in magnet.rings]
    return prisms_of(on_host(magnet), counts or None).each()


def annuli_of(magnet: Magnet) -> list[DesignValues]:
    """The continuous rings, mirror images included, with any turn as a part of psi."""
    return [
        with_values(ring, z=sign * ring.z, psi=ring_of(ring).psi, turn=None)
        for ring, is_mirrored in zip(on_host(magnet).rings, magnet.mirrored, strict=False)
        if not shape_of(ring).has_blocks
        for sign in (1, -1)[: 1 + is_mirrored]
    ]


def solids_of(magnet: Magnet) -> list[Solid]:
    return [*blocks_of(magnet), *annuli_of(magnet)]


def ends_of(solid: Solid) -> tuple[float, float]:
    """The z of both end faces in m; 0 and 0 in an endless magnet."""
    z, half = float(solid.z), float(solid.length or 0.0) / 2
    return z - half, z + half


def span_of(solids: Iterable[Solid]) -> tuple[float, float]:
    """The z of the lowest end face, and of the highest."""
    lows, highs = zip(*map(ends_of, solids), strict=True)
    return min(lows), max(highs)


def enclosing_radius(magnet: Magnet) -> float:
    """The radius in m of the circle about the origin that holds the blocks and the shield."""
    if shield := shield_of(on_host(magnet)):
        return abs(complex(shield.centre)) + float(shield.outer_radius)
    return float(on_host(magnet).corner_radius)
