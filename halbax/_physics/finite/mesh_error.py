"""An a priori estimate of the error that the cells of the 3D recoil solve leave.

Cells miss a share of what is induced, which is in proportion to λ = (μ − 1)/(μ + 1). The constants
are an envelope of the errors of cubes and trapezoids, against finer meshes and finite elements:
edges from 0.1 to 1 of the bore's radius, lengths from 0.1 to 8 edges, and μ from 1.05 to 100.
"""

from typing import Any, NamedTuple

import jax
import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import prisms_of
from halbax._magnet.values import has_blocks, materials_of
from halbax._numerics.outline import signed_area
from halbax._physics.discretisation import Discretisation, is_single
from halbax._physics.proportions import by_identity, proportions_of

_WAFER = 0.15  # a length over the longest edge, below which blocks converge slowly
_LARGE_EDGE = 0.35  # over the bore's radius; larger blocks make no larger error
_HARMONICS = 200  # units per λ, for large blocks of one cell, at half the bore's radius
# The share of that which is left with 1, 2 and 3 cells across, by whether the blocks are wafers.
_LEFT = {False: (1.0, 0.32, 0.065), True: (1.0, 0.36, 0.16)}


class MeshError(NamedTuple):
    field: float  # as a share of the main field
    harmonics: float  # their root sum of squares, in units


@by_identity
def mesh_error(magnet: Magnet) -> MeshError:
    """For a concrete magnet with a length, or the worst of an array of them."""
    p, across = proportions_of(magnet), Discretisation.of(magnet).spatial[0].grid.outward
    if not p.is_permeable:
        return MeshError(0.0, 0.0)
    weights, along, either, shortest = _blocks(magnet)
    is_wafer = bool(shortest < _WAFER * p.edge_over_bore * p.bore)
    field = weights @ (along * (0.05 * (1 + is_wafer) + 0.27 * along)) / across**1.6
    left = _LEFT[is_wafer][min(across, 3) - 1] * min(1, 3 / across) ** 2
    nearness = min(p.edge_over_bore / _LARGE_EDGE, 1) ** 1.5 * (2 * p.sphere_over_bore) ** 2
    return MeshError(float(field), float(_HARMONICS * (weights @ either) * left * nearness))


def _blocks(magnet: Magnet) -> tuple[Any, Any, Any, float]:
    """Each block's share of the field, its λ along the easy axis and at most, and the least length.

    An array of magnets counts as one block, with the worst of each.
    """
    parts = materials_of(magnet)
    shortest = min(float(np.min(np.asarray(part.length))) for part in parts)
    if is_single(magnet) and has_blocks(magnet) and not magnet.single_ring:
        blocks = prisms_of(magnet)
        distances = np.hypot(abs(blocks.centre), np.maximum(abs(blocks.z) - blocks.length / 2, 0))
        extent = np.minimum(blocks.length, 2 * distances)  # the rest of a long block is far away
        weights = signed_area(blocks.corners) * extent / distances**3
        mu = blocks.mu_magnet, blocks.mu_transverse
    else:
        permeable = [(x.mu_magnet, x.mu_transverse) for x in parts if x.mu_magnet is not None]
        weights, mu = (
            np.ones(1),
            tuple(np.max(jax.tree.map(np.max, jax.device_get(permeable)), axis=0)[:, None]),
        )
    along, across = ((x - 1) / (x + 1) for x in mu)
    return weights / weights.sum(), along, np.maximum(along, across), shortest
