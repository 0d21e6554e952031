"""How finely the 3D model works. It must be static, so it is decided before tracing.

Series are kept until they have converged, so a batch gives what each of its designs gives alone.
The cells and modes of the recoil solve do not depend on the dimensions, for the same reason.
"""

import math
from dataclasses import dataclass
from typing import Self

from halbax._errors import InputError
from halbax._numerics.quadrature import FourierRule
from halbax._physics.finite.mesh import Grid
from halbax._physics.finite.waves import TubeModes
from halbax._physics.proportions import Proportions

MOST_ORDERS = 256  # of the field in a tube, at resolution 1
MOST_WALL_ORDERS = 96  # of wall_flux and stray_field
MOST_LATITUDES = 64

# Up to so many blocks: the cells across a block, and the neighbours that it meets cell by cell.
_MESHES = ((64, 3, 9), (320, 2, 16), (math.inf, 1, 16))
_MOST_PAIRS = 4e7  # of cells; their tensors take 2 GB
_MOST_COPIES = 1024
_MOST_TERMS = 2e9  # of a mode and a point on an edge
_CHORDS = 256  # around a ring of arcs


@dataclass(frozen=True)
class Extent:
    """Sizes that hold for every design of a batch, rounded so that similar ones compile once."""

    mirrored_rings: tuple[int, ...]  # none unless the whole magnet `is_mirrored` in z = 0
    is_mirrored: bool
    half_span: float  # of the blocks along z, in radii of the tube
    axis_nodes: int  # along each edge, for the field on the axis
    chords: int  # in each arc
    sphere: int  # latitudes
    grid: Grid
    neighbours: int
    modes_of_recoil: TubeModes
    modes_of_sphere: TubeModes
    modes_of_wall: TubeModes
    modes_of_stray: TubeModes

    @classmethod
    def of(cls, p: Proportions) -> Self:
        grid, neighbours = _mesh(p)
        if p.is_permeable:
            _check_size(p, grid, neighbours)
        orders = (20 if p.has_copies or p.blocks > 2000 else 32) + 12 * (p.resolution - 1)
        edge = min(p.edge_over_bore, 100)
        nodes = 13 / math.asinh(2 / edge) + p.highest * edge / 4
        return cls(
            mirrored_rings=p.mirrored_rings if p.is_mirrored else (),
            is_mirrored=p.is_mirrored,
            half_span=_power_of_two(p.half_span),
            axis_nodes=_multiple(nodes, 8, 512),
            chords=math.ceil(_CHORDS * p.resolution / p.fewest_arcs),
            sphere=max(12, _multiple(_terms(p.sphere_over_bore, 2e-6), 4, MOST_LATITUDES)),
            grid=grid,
            neighbours=neighbours,
            modes_of_recoil=_modes(p, orders, 0.15, 1.2 * orders, 6),
            modes_of_sphere=modes_for(p, p.sphere_over_tube * p.reach, 1e-9, MOST_ORDERS),
            modes_of_wall=modes_for(p, p.reach, 1e-6, MOST_WALL_ORDERS, 8),
            modes_of_stray=modes_for(p, p.reach_over_stray, 1e-8, MOST_WALL_ORDERS, 8),
        )


def modes_for(p: Proportions, ratio: float, tail: float, most: int, nodes: int = 16) -> TubeModes:
    """TubeModes for a series that falls as ratio^n, if `most` and the work allow."""
    orders = _multiple(_terms(ratio, tail) + p.highest, 32, most * p.resolution)
    while True:
        modes = _modes(p, orders, 0.08 / nodes, 1.5 * orders, nodes)
        if orders == 32 or p.edges * modes.edge_nodes * modes.size < _MOST_TERMS * p.resolution:
            return modes
        orders -= 32


def _modes(p: Proportions, orders: int, low: float, high: float, nodes: int) -> TubeModes:
    """Merge the planes into one anchor where that is the cheaper way."""
    edge_nodes = 6 + math.ceil(0.3 * orders * _power_of_two(p.edge_over_tube))
    apart, half_span = FourierRule.graded(low, high, nodes), _power_of_two(p.half_span)
    panels = len(apart.borders) + high * half_span * 2 / nodes
    if p.planes <= 2 or p.planes * len(apart.borders) <= panels:
        return TubeModes(orders, apart, edge_nodes, None)
    merged = FourierRule.graded(low, high, nodes, widest=nodes / (2 * half_span))
    return TubeModes(orders, merged, edge_nodes, half_span)


def _mesh(p: Proportions) -> tuple[Grid, int]:
    size = 0 if p.is_one_ring else p.blocks * max(1, p.strips / 4)
    across, neighbours = next(choice for most, *choice in _MESHES if size <= most)
    across, neighbours = across + p.resolution - 1, neighbours + 4 * (p.resolution - 1)
    around = 1 if p.is_continuous and p.is_one_ring else math.ceil(across / p.strips)
    return Grid(across, around, 2 * across - 1, 3 if p.fewest_arcs < 32 else 1), neighbours


def near_pairs(p: Proportions, grid: Grid, neighbours: int) -> float:
    """How many pairs of cells the solve holds a tensor for."""
    cells = p.strips * grid.outward * grid.around * grid.layers
    if p.has_copies:
        return p.blocks * cells**2 / 2
    return p.blocks * min(p.blocks, neighbours) * cells**2 / (2 if p.mirrored_rings else 1)


def _check_size(p: Proportions, grid: Grid, neighbours: int) -> None:
    if p.uncut is not None:
        raise InputError(
            f"Block {p.uncut} is too far from convex for recoil with a length. Split it into "
            'convex blocks, or give mu_magnet = "rigid".'
        )
    if p.has_copies and p.blocks > _MOST_COPIES:
        raise InputError(
            f"With a length and recoil, M may be at most {_MOST_COPIES}. Use fewer blocks, "
            'shape = "continuous", or mu_magnet = "rigid".'
        )
    if (pairs := near_pairs(p, grid, neighbours)) > _MOST_PAIRS:
        raise InputError(
            f"The recoil of {p.blocks} blocks at resolution {p.resolution} needs {pairs:.2g} pairs "
            f"of cells, and the limit is {_MOST_PAIRS:.0e}. Use a lower resolution, fewer blocks, "
            'or mu_magnet = "rigid".'
        )


def _terms(ratio: float, tail: float) -> float:
    return math.log(tail) / math.log(min(max(ratio, 1e-3), 0.999))


def _multiple(count: float, step: int, most: int) -> int:
    return min(most, step * math.ceil(count / step))


def _power_of_two(x: float) -> float:
    return 2.0 ** math.ceil(math.log2(max(x, 0.125)))
