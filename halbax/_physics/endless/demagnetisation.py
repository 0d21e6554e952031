"""The share of the magnet whose reverse field exceeds its coercivity."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._errors import Caution, InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import Design
from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.values import ring_of, shape_of, with_values
from halbax._numerics.elementary import phase
from halbax._physics.recoil.endless_rings import PanelRing, annulus_of, solution_of
from halbax._physics.recoil.solutions import RingSolution, Solution
from halbax._physics.reverse_field import share_above_zero
from halbax._physics.sampling import field_function
from halbax._physics.sources import Magnets, Source, ring_corners
from halbax._physics.unit_ring import UnitRing
from halbax._units import MU_0
from halbax.formulas import tilts

MAX_BLOCKS = 2000
TOO_MANY_BLOCKS = Caution(
    "too-many-blocks",
    f"demagnetised_share is worked out for at most M = {MAX_BLOCKS:,} blocks. So fine a ring is as "
    'good as shape = "continuous": use that.',
)

_CELLS = 24  # along each side of a block
_MAX_TILTS = 16  # a ring with more has the share of so many, evenly spread


def if_too_many_blocks(magnet: Magnet) -> Caution | None:
    ring = magnet.single_ring
    return TOO_MANY_BLOCKS if ring and (ring.M or 0) > MAX_BLOCKS else None


def demagnetised_share(unit: UnitRing) -> Array:
    """The share of the cross-section in which H along the easy axis is below −Hcj."""
    design = unit.design
    # Cells shrink toward the faces, where the reverse field peaks.
    borders = (1 - np.cos(np.linspace(0, np.pi, _CELLS * design.resolution + 1))) / 2
    borders = jnp.asarray(borders, jnp.result_type(design.r_i))
    steps, widths = (borders[1:] + borders[:-1]) / 2, jnp.diff(borders)
    if design.M is None:
        along, stretch = _in_continuous_ring(design, steps)
    else:
        max_blocks = unit.discretisation.max_blocks
        if max_blocks > MAX_BLOCKS:
            raise InputError(TOO_MANY_BLOCKS)
        is_symmetric = isinstance(shape_of(design), SymmetricShape)
        along, stretch = (_by_tilt if is_symmetric else _by_block)(unit, max_blocks, steps)
    assert design.Hcj is not None
    reverse = design.Br * (1 - along) / (1.0 if design.mu_magnet is None else design.mu_magnet)
    area = stretch * widths[None, :, None] * widths[None, None]
    return share_above_zero(reverse - MU_0 * design.Hcj, jnp.broadcast_to(area, reverse.shape))


def _by_tilt(unit: UnitRing, max_blocks: int, steps: Array) -> tuple[Array, Array]:
    """B along the easy axis over Br, on grids (N, outward, around); and the area at each point.

    Each block lives as block 0 would in the ring whose ψ is its tilt. Those rings share their
    geometry and their solve, so together they cost little more than one block.
    """
    design, solution = unit.design, _solution(unit)
    z, stretch = _grid(design, ring_corners(design, 0), steps)
    slot = jnp.arange(min(max_blocks, _MAX_TILTS), dtype=steps.dtype)
    count = jnp.minimum(_distinct_tilts(design), slot.size)

    def along_easy_axis(psi: Array) -> Array:
        if isinstance(solution, RingSolution):
            source = solution.magnets_at(psi)
        else:
            source = Magnets.of(with_values(design, psi=psi), max_blocks)
        return (_field(design, source, z) * phase(-psi)).real

    along = jax.vmap(along_easy_axis)(design.psi + np.pi * slot / count)
    return along, stretch[None] * (slot < count)[:, None, None].astype(stretch.dtype)


def _by_block(unit: UnitRing, max_blocks: int, steps: Array) -> tuple[Array, Array]:
    """The same for blocks that turn bodily, up to the one at which their tilts repeat."""
    design, j = unit.design, jnp.arange(max_blocks, dtype=steps.dtype)
    source = _solution(unit).magnets()
    field = field_function(source, shield_of(design), design.resolution)

    def along_easy_axis(j: Array) -> Array:
        z, _ = _grid(design, ring_corners(design, j), steps)
        return (field(z) * phase(-ring_of(design).easy_axis(j))).real

    def unless_repeated(j: Array) -> Array:
        return lax.cond(j < count, along_easy_axis, lambda _: jnp.outer(steps, steps), j)

    count = _distinct_tilts(design)
    return lax.map(jax.checkpoint(unless_repeated), j), (j < count)[:, None, None].astype(j.dtype)


def _in_continuous_ring(design: Design, steps: Array) -> tuple[Array, Array]:
    """The same over the sector in which the easy axis turns from radial to tangential."""
    r = (design.r_i + steps * (design.r_o - design.r_i))[None, :, None]
    theta = (np.pi / 2 * steps[None, None] - design.psi) / (design.k - 1)
    B = _field(design, annulus_of(design), r * phase(theta))
    return (B * phase(-design.psi - design.k * theta)).real, r


def _grid(design: Design, corners: Array, steps: Array) -> tuple[Array, Array]:
    """Points (outward, around) in the block with these `corners`, and the relative area at each."""
    first, second, third, fourth = corners
    lower = first + steps[:, None] * (second - first)
    upper = fourth + steps[:, None] * (third - fourth)
    if shape_of(design).is_curved:
        return lower * phase(2 * ring_of(design).alpha * steps[None]), abs(upper - lower)
    return lower + steps[None] * (upper - lower), abs(upper - lower)


def _solution(ring: UnitRing) -> Solution:
    return ring.solution if isinstance(ring, PanelRing) else solution_of(ring)


def _field(design: Design, source: Source, z: Array) -> Array:
    return field_function(source, shield_of(design), design.resolution)(z)


def _distinct_tilts(design: Design) -> Array:
    """How many angles the easy axes make with their radii, counted modulo half a turn."""
    return tilts.period(ring_of(design).M, 2 * (design.k - 1))
