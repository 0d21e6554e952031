"""The loads on endless blocks, per metre, from the currents du of `edge` on their outlines.

Currents act on each other as charges do, with the other sign.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet.pairs import as_complex, as_pairs
from halbax._numerics import outline
from halbax._numerics.elementary import phase
from halbax._physics.endless.blocks import EndlessBlocks
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.finite.mesh import polygons
from halbax._physics.finite.shielding import vectors
from halbax._physics.forces import pairs
from halbax._physics.forces.pairs import Sides
from halbax._physics.recoil import panels
from halbax._physics.sampling import field_at
from halbax._physics.sources import Magnets

_CHORDS = 16  # in an arc
_NODES_AROUND = 96  # an outline, for the shield's field


def loads(model: EndlessRing | EndlessBlocks) -> tuple[Array, Array, Array]:
    """Those (N, 6) from the other blocks and from the shield, and the centroids (N, 3)."""
    resolution = model.magnet.resolution
    if isinstance(model, EndlessRing):
        source, Br = model.source, model.unit.design.Br
        turn = phase(jnp.zeros_like(model.r_ref) if model.phi0 is None else model.phi0)
        assert isinstance(source, Magnets)
        place = jnp.arange(len(source.corners))
    else:
        source, Br, turn = model.magnets, 1.0, phase(jnp.zeros_like(model.r_ref))
        place = jnp.argsort(jnp.argsort(~jnp.asarray(model.prisms.present)))

    def of_shield(z: Array) -> Array:
        bare = field_at(z * turn.conj(), source, None, resolution) * (Br * turn)
        return as_complex(model.field(as_pairs(z.ravel()))).reshape(z.shape) - bare

    parts = [_sides(source, *x, turn) for x in _outlines(source, Br, resolution)]
    faces = zip(*((part.start, part.end, part.charge) for part in parts), strict=True)
    start, end, charge = (jnp.concatenate(x, axis=1) for x in faces)
    sides = parts[0]._replace(start=start, end=end, charge=charge)
    mutual = -pairs.between_blocks(sides, resolution)
    shielded = jnp.zeros_like(mutual)
    if model.shield is not None:
        shielded = _in_field(parts, of_shield, model)
    centres = vectors(sides.centre, jnp.zeros_like(sides.width))
    return jax.tree.map(lambda x: x[place], (mutual, shielded, centres))


def _outlines(source: Magnets, Br: Array | float, resolution: int) -> list[tuple[Array, Array]]:
    """Polygons (N, V), with u at their corners: for the remanence, and for what is induced."""
    is_curved = np.full(len(source.corners), np.any(source.is_arc))
    corners = polygons(source.corners, is_curved, _CHORDS * resolution)
    found = [(corners, Br * (source.remanence.conj()[:, None] * corners).real)]
    if source.u is None:
        return found
    per_edge = source.u.shape[1] // (2 * source.corners.shape[1])
    ends, middles = source.u[:, ::2], source.u[:, 1::2]
    # Two straight pieces have the mean of a panel's parabola if they rise a third higher.
    middles += (middles - (ends + jnp.roll(ends, -1, axis=1)) / 2) / 3
    u = jnp.stack([ends, middles], axis=-1).reshape(source.u.shape)
    return [*found, (panels.place(source.corners, per_edge, source.is_arc), Br * u)]


def _sides(source: Magnets, corners: Array, u: Array, turn: Array) -> Sides:
    corners, present = corners * turn, source.present
    du = jnp.where(present[:, None], jnp.roll(u, -1, axis=1) - u, 0)
    following = jnp.roll(corners, -1, axis=1)
    return Sides(
        corners, following, du, outline.centroid(corners), outline.width(corners), present, None
    )


def _in_field(
    parts: list[Sides], field: Callable[[Array], Array], model: EndlessRing | EndlessBlocks
) -> Array:
    """The loads in the shield's `field`, Bx + iBy."""
    assert model.shield is not None
    around = _NODES_AROUND * model.magnet.resolution
    # An even count keeps the nodes off the middle of a face, where a neighbour's corner may be.
    each = [pairs.along_faces(x, 2 * math.ceil(around / x.start.shape[1] / 2)) for x in parts]
    nodes, currents = (jnp.concatenate(x, axis=1) for x in zip(*each, strict=True))
    # The nodes of an edge of no length are corners, at which the field is NaN.
    is_used = parts[0].present[:, None] & (nodes[:, ::2] != nodes[:, 1::2]).repeat(2, axis=1)
    nodes = pairs.within(nodes, model.shield.centre, model.shield.R)
    B, flat = field(jnp.where(is_used, nodes, 0)), jnp.zeros_like(currents)
    arms = vectors(nodes - parts[0].centre[:, None], flat)
    return pairs.at_nodes(arms, currents, vectors(-1j * B, flat))
