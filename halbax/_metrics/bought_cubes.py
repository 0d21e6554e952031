"""The caution on an endless ring of bought cubes, with the field that one real ring makes."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from halbax._errors import Caution
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.prisms import Prisms, longest_edge, prisms_of
from halbax._magnet.values import batch_shape, is_finite
from halbax._numerics.quadrature import gauss
from halbax._units import FIELD, shown

_NODES = 8  # along each edge
_ORDERS = 8  # among which the strongest is the main one, where there is no k


def of_bought_cubes(magnet: Magnet) -> Iterator[Caution]:
    """If the blocks are cubes that are magnetised along an edge, and no length is given."""
    shapes = magnet.shapes
    if is_finite(magnet) or not all(shape.turns_bodily and shape.is_square for shape in shapes):
        return
    if any(map(is_traced, jax.tree.leaves(magnet))):
        return
    if batch_shape(magnet):
        is_bought, figure = bool(shapes), "is much weaker"
    elif is_bought := (blocks := prisms_of(magnet)).is_bought.all():
        orders = range(1, _ORDERS + 1) if magnet.k is None else [int(magnet.k) - 1]
        field = max(central_field(blocks, n, float(magnet.r_ref)) for n in orders)
        bare = "" if magnet.R is None else " without the shield"
        figure = f"has a main_field of about {shown(float(f'{field:.2g}'), FIELD)}{bare}"
    if is_bought:
        yield Caution(
            "endless-cubes",
            f"With no length, these figures are for endless bars. One ring of cubes {figure}. Give "
            "length: the side of a cube, times the number of rings that you stack.",
        )


def central_field(blocks: Prisms, n: int, r_ref: float) -> float:
    """The size in T of the order n at r_ref and z = 0, with each block as long as it is wide.

    A strip of charge σ·dl at w adds σ·dl·(r_ref/w)^n / (2π·r_ref) if it is endless. If its ends are
    seen at ±θ from the centre, it keeps the share sin θ · Σ C(2j, j)·(cos θ / 2)^(2j) over j < n.
    """
    nodes, weights = gauss(_NODES)
    edges = np.roll(blocks.corners, -1, axis=-1) - blocks.corners
    w = blocks.corners[..., None] + edges[..., None] * nodes
    half = abs(longest_edge(blocks.corners))[:, None, None] / 2
    sine = half / np.hypot(half, abs(w))
    share: Any = 1.0
    for j in range(n - 1, 0, -1):
        share = 1 + share * (1 - sine**2) * (2 * j - 1) / (2 * j)
    mu = 1.0 if blocks.mu_magnet is None else blocks.mu_magnet
    J = blocks.remanence / (1 + (mu - 1) / 3)  # a cube's demagnetising factor is 1/3
    charges = (J.conj()[:, None] * edges).imag
    total = (charges * ((sine * share * (r_ref / w) ** n) @ weights)).sum()
    return float(abs(total) / (2 * np.pi * r_ref))
