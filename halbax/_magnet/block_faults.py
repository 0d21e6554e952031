"""The reasons why a set of polygons cannot be built. Blocks may touch each other and the shield."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._errors import InputError
from halbax._magnet.shield import Shield
from halbax._numerics import outline
from halbax._numerics.elementary import Real
from halbax._numerics.plane import norm
from halbax._units import LENGTH, shown


class Faults(NamedTuple):
    """Where each fault holds: by block, and `overlapping` by pair of blocks."""

    self_crossing: Array
    overlapping: Array
    inside_r_ref: Array
    through_shield: Array
    r_ref_beyond_shield: Array

    def any(self) -> Array:
        return jnp.stack([fault.any() for fault in self]).any()


@jax.jit
def find_faults(corners: Array, r_ref: Real, shield: Shield | None) -> Faults:
    """The faults of the anticlockwise polygons `corners` (N, V)."""
    corners, r_ref, shield = lax.stop_gradient((corners, r_ref, shield))
    count, eps = len(corners), float(jnp.finfo(corners.dtype).eps)
    size = jnp.sqrt(norm(corners).max())
    rounding, slack = 4 * eps * size, max(1e-11, 16 * eps) * size
    # Shrinking parts the blocks that only touch. Each shrinks by its own amount, so that edges of
    # blocks which do overlap no longer lie on one line.
    shrunk = outline.inset(
        corners, slack * (1 + jnp.arange(count, dtype=size.dtype) / count)[:, None]
    )

    def meets_others(block: Array) -> Array:
        contains = (outline.winding(shrunk, block) != 0).any(axis=-1)
        return contains | outline.edges_cross(block, shrunk, rounding)

    meets = lax.map(meets_others, shrunk) & ~np.eye(count, dtype=bool)
    is_tangled = (outline.winding(shrunk, corners) != 1).any(axis=-1)
    R, centre = (jnp.inf, 0.0) if shield is None else (shield.R, shield.centre)
    return Faults(
        self_crossing=is_tangled | outline.edges_cross(corners, corners, slack),
        overlapping=meets | meets.T,
        inside_r_ref=outline.distance_from_origin(corners) <= r_ref,
        through_shield=(abs(corners - centre) > R + slack).any(axis=-1),
        r_ref_beyond_shield=jnp.abs(centre) + r_ref >= R,
    )


def check_faults(corners: Array, r_ref: Real, shield: Shield | None) -> None:
    """Raise for the first fault of concrete blocks, naming them by their index from 0."""
    faults = jax.device_get(find_faults(corners, r_ref, shield))
    if faults.self_crossing.any():
        raise InputError(
            f"Block {faults.self_crossing.argmax()} crosses itself or has no area. List its "
            "vertices in order around its outline."
        )
    if faults.overlapping.any():
        first, second = np.argwhere(faults.overlapping)[0]
        raise InputError(f"Blocks {first} and {second} overlap. Move them apart; they may touch.")
    if faults.inside_r_ref.any():
        distances = np.asarray(outline.distance_from_origin(corners))
        j, bore = distances.argmin(), distances.min()
        if bore == 0:
            raise InputError(f"Block {j} covers the origin. Put the origin in the bore.")
        raise InputError(
            f"Block {j} reaches inside r_ref = {_mm(r_ref)}, where multipoles would not describe "
            f"the field. Give an r_ref below {_mm(bore)}."
        )
    if shield is not None and faults.through_shield.any():
        reach = np.abs(np.asarray(corners - shield.centre)).max(axis=-1)
        raise InputError(
            f"Block {reach.argmax()} reaches {_mm(reach.max())} from the shield's centre, through "
            f"the shield at R = {_mm(shield.R)}. Raise R, or move the block."
        )
    if faults.r_ref_beyond_shield:
        raise InputError(
            f"The circle r_ref = {_mm(r_ref)} passes through the shield. Give a smaller r_ref or "
            "shield_offset."
        )


def _mm(length: Real) -> str:
    return shown(float(length), LENGTH)
