"""Where a magnet with a length nears the limits of the 3D model, and when its work is long."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from halbax._errors import Caution
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.values import batch_shape, is_finite, materials_of
from halbax._metrics.table import find_metric, sources_of
from halbax._physics.discretisation import Discretisation, Reach
from halbax._physics.finite.mesh_error import mesh_error
from halbax._physics.finite.waves import TubeModes
from halbax._physics.proportions import nearness_to_wall, proportions_of, radii_in_tube
from halbax._units import ERROR, LENGTH, shown

# In seconds on two cores: a face at a point, a pair of blocks in the solve, and a mode at a point.
_FACE, _PAIR, _MODE = 1e-8, 6e-8, 6e-9
_LONG = 60
# Estimates of the mesh's error above these get a caution: a share of the field, and units.
_FIELD_ERROR, _HARMONIC_ERROR = 3e-3, 2.0
_NO_ERROR = 0.1  # units; the same, for a harmonic that is hardly larger than the estimate


def of_accuracy(magnet: Magnet, names: Collection[str]) -> Iterator[Caution]:
    """What a user should know about these metrics of a magnet with a length."""
    if not _is_concrete_and_finite(magnet):
        return
    p = proportions_of(magnet)
    sampling, reads = Discretisation.of(magnet).spatial[1], sources_of(names)
    if reads & {"centre", "sphere"} and (gap := _gap_to_blocks(magnet, p.bore)):
        yield Caution(
            "no-block-at-centre",
            "strength, main_field, effective_length and inhomogeneity are for z = 0, where there "
            f"is no block: the nearest ends {shown(gap, LENGTH)} away. Measure z from the magnet's "
            "middle, or use halbax.profile.",
        )
    if "wall" in reads and p.reach**sampling.modes_of_wall.orders > 0.5:
        yield Caution(
            "corner-near-wall",
            f"A corner is within {100 * (1 - p.reach):.2g} % of the wall, where wall_flux may "
            "read several per cent low with a length. Check the result with a higher "
            "resolution.",
        )
    if "stray" in reads and p.reach_over_stray**sampling.modes_of_stray.orders > 0.01:
        yield Caution(
            "r-stray-near-blocks",
            "r_stray is so near the corners that stray_field may read low with a length. Use a "
            "larger one, or a higher resolution.",
        )
    if "sphere" in reads and p.sphere_over_bore**sampling.latitudes > 0.01:
        yield Caution(
            "r-ref-near-bore",
            "r_ref is so near the blocks that inhomogeneity may be off by over 1 %. Use a "
            "smaller r_ref, or halbax.field.",
        )


def of_the_mesh(
    magnet: Magnet, values: Mapping[str, Any], asked: Collection[str]
) -> Iterator[Caution]:
    """Whether the cells of the recoil solve could change these metrics; with none, the field."""
    if not _is_concrete_and_finite(magnet):
        return
    error, metrics = mesh_error(magnet), {name: find_metric(name) for name in values}
    solved = {name: metric for name, metric in metrics.items() if metric.read and metric.reads}
    has_harmonics = not values or any(metric.is_relative for metric in solved.values())
    # The image is a difference of two solves, in which most of their error cancels.
    small = [
        name
        for name in asked
        if name in solved and solved[name].kind == ERROR and "direct" not in solved[name].reads
        if np.any(abs(np.asarray(values[name])) < 2 * error.harmonics)
    ]
    doubts = []
    if (solved or not values) and error.field > _FIELD_ERROR:
        doubts.append(f"the field up to {100 * error.field:.2g} %")
    if has_harmonics and error.harmonics > (_NO_ERROR if small else _HARMONIC_ERROR):
        doubts.append(f"the harmonics up to {error.harmonics:.2g} units")
    if doubts:
        cells = " by ".join(map(str, Discretisation.of(magnet).spatial[0].grid[:3]))
        yield Caution(
            "coarse-solve",
            f"Each block is cut into {cells} cells, which may leave {' and '.join(doubts)} in "
            f"error. Check the result with resolution = {magnet.resolution + 1}.",
        )


def accuracy_of(magnet: Magnet) -> dict[str, Any]:
    """The sizes that a result used, and for the 3D recoil solve, the estimates of its error."""
    sizes = Discretisation.of(magnet).to_dict()
    if not _is_concrete_and_finite(magnet) or magnet.model.magnets == "rigid":
        return sizes
    error = mesh_error(magnet)
    return sizes | {"field_error": error.field, "harmonic_error": error.harmonics}


def of_points(magnet: Magnet, points: Any, reach: Reach) -> Iterator[Caution]:
    """Whether the tube's modes have converged at these points."""
    if reach.modes is None or is_traced(points) or not _is_concrete_and_finite(magnet):
        return
    ratios = proportions_of(magnet).reach * nearness_to_wall(radii_in_tube(magnet, points), magnet)
    if count := np.count_nonzero(ratios**reach.modes.orders > 0.03):
        yield Caution(
            "corner-near-wall",
            f"The corners are so near the wall that at {count} of these points, which are near "
            "it too, B may be off by several per cent if they are beside a corner. A higher "
            "resolution narrows that zone.",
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
    each = solves * seconds_of(magnet, names, points, modes)
    if (seconds := each * math.prod(batch_shape(magnet))) > _LONG:
        yield Caution("long-run", f"This will take about {seconds / 60:.0f} min on two cores.")


def seconds_of(
    magnet: Magnet, names: Collection[str], points: int = 0, modes: TubeModes | None = None
) -> float:
    """Roughly how long one magnet with a length takes, on two cores."""
    p, reads = proportions_of(magnet), sources_of(names)
    cutting, sampling = Discretisation.of(magnet).spatial
    cells = p.strips * math.prod(cutting.grid[:3]) if p.is_permeable else 0
    faces, seconds = 4 * cutting.blocks * (p.strips + cells), 0.0
    if p.is_permeable:
        seconds = 4 * _FACE * cutting.near_pairs
        seconds += 0 if p.has_copies else cutting.blocks**2 * (_PAIR + 4 * _FACE * cells)
    if "sphere" in reads:
        seconds += 2 * sampling.latitudes**2 * faces * _FACE
    if "blocks" in reads:
        seconds += max(cutting.blocks, 12_000) * faces * _FACE
    return seconds + points * (faces * _FACE + (modes.size * _MODE if modes else 0))


def _gap_to_blocks(magnet: Magnet, bore: float) -> float:
    """The distance from z = 0 to the nearest block, if z = 0 is not within the magnet, and else 0.

    A gap between rings is within the magnet, unless it is wider than twice the bore's diameter.
    """
    has_both_signs = any(magnet.mirrored)
    gap, lowest, highest = np.inf, np.inf, -np.inf
    for part in materials_of(magnet):
        z, half = np.asarray(part.z), np.asarray(part.length) / 2
        axis = () if magnet.rings else None  # a ring's arrays are of designs
        gap = np.minimum(gap, np.min(abs(z) - half, axis))
        lowest, highest = np.minimum(lowest, z.min(axis)), np.maximum(highest, z.max(axis))
    is_between = has_both_signs | ((lowest < 0) & (highest > 0))
    return float(np.max(np.where(gap > np.where(is_between, 2 * bore, 0), gap, 0)))


def _is_concrete_and_finite(magnet: Magnet) -> bool:
    return is_finite(magnet) and not any(map(is_traced, jax.tree.leaves(magnet)))
