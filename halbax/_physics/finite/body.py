"""A Design, a Stack or Blocks with a length, as the one kind of thing that the 3D physics knows."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet.base import Magnet
from halbax._magnet.design import Design
from halbax._magnet.prisms import prisms_of
from halbax._magnet.values import ring_of, shape_of, unturned
from halbax._numerics.elementary import Real, materialised, phase
from halbax._numerics.tracing import Static
from halbax._physics.discretisation import Cutting
from halbax._physics.finite.cells import Cells
from halbax._physics.finite.mesh import Flags, polygons
from halbax._physics.segments import segmented


class Body(NamedTuple):
    """Blocks beyond a traced M repeat others, with no remanence and no susceptibility."""

    rigid: Cells  # one cell a block
    outlines: Array  # (N, V); of an arc, its four corners
    chi: tuple[Array, Array] | None  # (T, N), along the easy axis and across it
    copies: Real | None  # M, if the ring is M turned copies of one block
    curves: Static[tuple[bool, ...]]  # whether each block is an arc
    twins: Static[tuple[int, ...]]  # for each block, itself or the earlier one that it mirrors

    @property
    def is_curved(self) -> Flags:
        return np.array(self.curves.value)

    @property
    def present(self) -> Array:
        """(T, N)."""
        everywhere = jnp.ones(self.rigid.transverse.shape[:2], bool)
        return everywhere if self.rigid.present is None else self.rigid.present


def body_of(magnet: Magnet, counts: tuple[int, ...], cutting: Cutting) -> Body:
    """`counts` bounds the number of blocks in each ring."""
    magnet = segmented(magnet, counts)
    if cutting.has_copies:
        return _of_copies(magnet.single_ring, counts[0], cutting.chords)
    prisms = jax.tree.map(jnp.asarray, static := prisms_of(magnet, counts))
    prisms = prisms._replace(
        corners=materialised(prisms.corners), remanence=materialised(prisms.remanence)
    )
    planes = jnp.stack([prisms.z - prisms.length / 2, prisms.z + prisms.length / 2], axis=-1)
    rigid = Cells(
        polygons(prisms.corners, static.is_curved, cutting.chords)[:, None],
        planes[:1] if magnet.single_ring else planes,
        jnp.zeros(1, planes.dtype),
        prisms.remanence[None, :, None, None],
        present=prisms.present[None] if isinstance(static.present, Array) else None,
        # A bought cube is magnetised along its faces 0 and 2.
        has_two_poles=Static(bool(static.declared("turns_bodily").all())),
    )
    present, twins = prisms.present[None], np.arange(len(planes))
    for ring in cutting.mirrored_rings:
        own, images = np.split(np.flatnonzero(static.ring == ring), 2)
        twins[images] = own
    chi = _susceptibilities(present, prisms.mu_magnet, prisms.mu_transverse)
    flags = Static(tuple(static.is_curved.tolist())), Static(tuple(twins.tolist()))
    return Body(rigid, prisms.corners, chi, None, *flags)


def _of_copies(design: Design, count: int, chords: int) -> Body:
    assert design.length is not None
    j = jnp.arange(count, dtype=jnp.result_type(design.r_i))
    shape, ring = shape_of(design), ring_of(unturned(design))
    outlines, is_curved = (
        materialised(jnp.stack(shape.corners(ring, j[:1]), -1)),
        np.full(1, shape.is_curved),
    )
    present = (j < ring.M)[:, None]
    J = phase(ring.easy_axis(j) - ring.azimuth(j)) * jnp.where(count < ring.M, jnp.nan, design.Br)
    rigid = Cells(
        polygons(outlines, is_curved, chords)[:, None],
        design.z + design.length * jnp.array([[-0.5, 0.5]], j.dtype),
        jnp.asarray(ring_of(design).azimuth(j)),
        materialised(jnp.where(present, J[:, None], 0))[..., None, None],
        present=present,
    )
    chi = _susceptibilities(present, design.mu_magnet, design.mu_transverse)
    return Body(rigid, outlines, chi, ring.M, Static((shape.is_curved,)), Static((0,)))


def _susceptibilities(
    present: Array, along: Real | None, across: Real | None
) -> tuple[Array, Array] | None:
    if along is None or across is None:
        return None
    chi = [jnp.where(present, jnp.broadcast_to(mu - 1, present.shape), 0) for mu in (along, across)]
    return chi[0], chi[1]
