"""Where a magnet with a length nears the limits of the 3D model, and when its work is long."""

import math
from collections.abc import Collection, Iterator
from typing import Any

import jax
import numpy as np

from halbax._errors import Caution
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.values import DesignValues, batch_shape, is_finite, materials_of
from halbax._physics.finite.extent import Extent, near_pairs
from halbax._physics.finite.reach import Reach, nearness_to_wall, radii_in_tube
from halbax._physics.finite.waves import TubeModes
from halbax._physics.proportions import Proportions, proportions_of

# In seconds on two cores: a face at a point, a pair of blocks in the solve, and a mode at a point.
_FACE, _PAIR, _MODE = 1e-8, 6e-8, 6e-9
_LONG = 60
_AT_THE_CENTRE = {"strength", "main_field", "effective_length"}
_WAFER = 0.15  # a length over the longest edge


def of_accuracy(magnet: Magnet, names: Collection[str]) -> Iterator[Caution]:
    """What a user should know about these metrics of a magnet with a length."""
    if "demagnetised_share" in names and (block := proportions_of(magnet).uncut) is not None:
        yield Caution(
            "block-not-convex",
            f"demagnetised_share is NaN, as block {block} is too far from convex. Split it.",
        )
    if not _is_concrete_and_finite(magnet):
        return
    p = proportions_of(magnet)
    extent = Extent.of(p)
    if _AT_THE_CENTRE.intersection(names) and _is_off_centre(magnet):
        yield (
            Caution(
                "no-block-at-centre",
                "z = 0 lies outside this ring, and strength, main_field and effective_length are "
                "taken there. Use halbax.profile, or leave z out.",
            )
        )
    if "wall_flux" in names and p.reach**extent.modes_of_wall.orders > 0.5:
        yield (
            Caution(
                "corner-near-wall",
                f"A corner is within {100 * (1 - p.reach):.2g} % of the wall, where wall_flux may "
                "read several per cent low with a length. Check the result with a higher "
                "resolution.",
            )
        )
    if "stray_field" in names and p.reach_over_stray**extent.modes_of_stray.orders > 0.01:
        yield (
            Caution(
                "r-stray-near-blocks",
                "r_stray is so near the corners that stray_field may read low with a length. Use a "
                "larger one, or a higher resolution.",
            )
        )
    if "inhomogeneity" in names and p.sphere_over_bore**extent.sphere > 0.01:
        yield (
            Caution(
                "r-ref-near-bore",
                "r_ref is so near the blocks that inhomogeneity may be off by over 1 %. Use a "
                "smaller r_ref, or halbax.field.",
            )
        )
    if p.is_permeable and p.resolution == 1 and _is_wafer(magnet, p):
        yield (
            Caution(
                "coarse-solve",
                "These blocks are so thin that the harmonics which recoil makes may be off by a "
                "few units. Check them with a higher resolution.",
            )
        )
    if p.is_permeable and extent.grid.outward < 3 and p.edge_over_bore > 0.3:
        yield (
            Caution(
                "coarse-solve",
                f"With {p.blocks} blocks, each is cut into few cells, which is coarse for blocks "
                "so large against the bore. Check the result with a higher resolution.",
            )
        )


def of_points(magnet: Magnet, points: Any, reach: Reach) -> Iterator[Caution]:
    """Whether the tube's modes have converged at these points."""
    if reach.modes is None or is_traced(points) or not _is_concrete_and_finite(magnet):
        return
    ratios = proportions_of(magnet).reach * nearness_to_wall(radii_in_tube(magnet, points), magnet)
    if count := np.count_nonzero(ratios**reach.modes.orders > 0.03):
        yield (
            Caution(
                "corner-near-wall",
                f"The corners are so near the wall that at {count} of these points, which are near "
                "it too, B may be off by several per cent if they are beside a corner. A higher "
                "resolution narrows that zone.",
            )
        )


def of_work(
    magnet: Magnet,
    names: Collection[str],
    points: int = 0,
    modes: TubeModes | None = None,
    solves: int = 1,
) -> Iterator[Caution]:
    """A notice, if these metrics or the field at so many points will take over a minute."""
    if not _is_concrete_and_finite(magnet):
        return
    each = solves * _seconds(proportions_of(magnet), names, points, modes)
    if (seconds := each * math.prod(batch_shape(magnet))) > _LONG:
        yield Caution("long-run", f"This will take about {seconds / 60:.0f} min on two cores.")


def _seconds(p: Proportions, names: Collection[str], points: int, modes: TubeModes | None) -> float:
    extent = Extent.of(p)
    cells = p.strips * math.prod(extent.grid[:3]) if p.is_permeable else 0
    faces, seconds = 4 * p.blocks * (p.strips + cells), 0.0
    if p.is_permeable:
        seconds = 4 * _FACE * near_pairs(p, extent.grid, extent.neighbours)
        seconds += 0 if p.has_copies else p.blocks**2 * (_PAIR + 4 * _FACE * cells)
    if "inhomogeneity" in names:
        seconds += 2 * extent.sphere**2 * faces * _FACE
    if "demagnetised_share" in names:
        seconds += max(p.blocks, 12_000) * faces * _FACE
    return seconds + points * (faces * _FACE + (modes.size * _MODE if modes else 0))


def _is_off_centre(magnet: Magnet) -> bool:
    if not isinstance(magnet, DesignValues):
        return False
    return bool(np.any(2 * np.abs(np.asarray(magnet.z)) > np.asarray(magnet.length)))


def _is_wafer(magnet: Magnet, p: Proportions) -> bool:
    shortest = min(np.min(np.asarray(part.length)) for part in materials_of(magnet))
    return bool(shortest < _WAFER * p.edge_over_bore * p.bore)


def _is_concrete_and_finite(magnet: Magnet) -> bool:
    return is_finite(magnet) and not any(map(is_traced, jax.tree.leaves(magnet)))
