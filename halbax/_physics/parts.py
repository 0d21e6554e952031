"""One ring of a stack, as a choice among the blocks of the solved magnet."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.stack_values import split_by_ring
from halbax._numerics.elementary import Real


class RingPart(NamedTuple):
    """All of it is data, so that one program serves every ring."""

    is_kept: Any  # (N,) over the blocks, in the order of `prisms_of`
    main_order: Real
    z: Real  # of its middle


def part_of(magnet: Magnet, counts: Sequence[int], index: int, side: int = 0) -> RingPart:
    """The ring `index`, from 0, of a stack with `counts` blocks in each ring.

    `side` is 0 for the ring with its mirror image, 1 for the ring alone, and −1 for the image.
    """
    layers = [(i, sign) for i, both in enumerate(magnet.mirrored) for sign in (1, -1)[: 1 + both]]
    is_kept = [i == index and side in (0, sign) for i, sign in layers]
    ring = magnet.rings[index]
    return RingPart(
        np.repeat(is_kept, [counts[i] for i, _ in layers]), ring.k - 2.0, (side or 1) * ring.z
    )


def ring_alone(magnet: Magnet, index: int) -> Magnet:
    """The stack without its other rings, and so with that ring's main order."""
    shared, rings = split_by_ring(magnet.given)
    own = {f"ring1.{name}": value for name, value in rings[index].items()}
    dropped = ("main_orders", "k") if "ring1.k" in own else ("main_orders",)
    return magnet.unchecked({n: x for n, x in shared.items() if n not in dropped} | own)
