"""The loads on blocks with a length, from the charges of their polarisation.

Each block's mean Jx + iJy acts on the others' exactly. What is left in the cells is a few per cent
of that, and is taken as a point charge on each of their faces.
"""

import math

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics import chunks, outline
from halbax._numerics.elementary import phase
from halbax._numerics.quadrature import gauss
from halbax._physics.finite.cells import Cells, field_in_air
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.finite.mesh import polygons
from halbax._physics.finite.shielding import vectors
from halbax._physics.forces import pairs
from halbax._physics.forces.pairs import Sides

_MOST_CHORDS = 12  # in an arc
# Up to so many blocks, the nodes for the shield's field: around an outline, and along half of it.
_SHIELD_NODES = ((64, 32, 5), (320, 16, 3), (math.inf, 12, 2))


def loads(model: FiniteMagnet) -> tuple[Array, Array, Array]:
    """Those (N, 6) from the other blocks and from the shield, and the centroids (N, 3)."""
    body, resolution = model.body, model.magnet.resolution
    chords = min(model.discretisation.spatial[0].chords, _MOST_CHORDS * resolution)
    corners = polygons(body.outlines, body.is_curved, chords)[:, None]
    uniform, rest = _unfolded(body.rigid._replace(corners=corners)), None
    present = body.present.ravel()
    if model.induced is not None:
        rest = _unfolded(model.induced.cells)
        volume = outline.signed_area(rest.corners)[..., None] * jnp.diff(rest.planes)[:, None]
        share = (volume / volume.sum(axis=(1, 2), keepdims=True))[None]
        mean = (rest.transverse * share).sum(axis=(2, 3), keepdims=True)
        uniform = uniform._replace(transverse=uniform.transverse + mean)
        rest = rest._replace(transverse=rest.transverse - mean)

    sides = _sides(uniform, present, body.rigid.has_two_poles.value and rest is None)
    centres = vectors(sides.centre, uniform.planes.mean(axis=1))
    mutual = pairs.between_blocks(sides, resolution)
    if rest is not None:
        mutual += _with_cells(uniform, rest, centres, present)
    if model.shield is None:
        return mutual, jnp.zeros_like(mutual), centres
    each = [_over_faces(sides, resolution), *([] if rest is None else [_on_cells(rest)])]
    nodes, charges = (jnp.concatenate(x, axis=1) for x in zip(*each, strict=True))
    H = _shield_field(model, nodes, present)
    return mutual, pairs.at_nodes(nodes - centres[:, None], charges, H), centres


def _unfolded(cells: Cells) -> Cells:
    """The same with every copy as a block of its own, in the magnet's frame."""
    turn, shape = phase(cells.turns)[:, None, None, None], cells.transverse.shape
    blocks = 1, shape[0] * shape[1], *shape[2:]
    return Cells(
        (cells.corners[None] * turn).reshape(*blocks[1:3], -1),
        jnp.broadcast_to(cells.planes, (blocks[1], cells.planes.shape[1])),
        jnp.zeros(1, cells.turns.dtype),
        (cells.transverse * turn).reshape(blocks),
        None if cells.axial is None else cells.axial.reshape(blocks),
        None if cells.present is None else cells.present.reshape(1, -1),
    )


def _sides(uniform: Cells, present: Array, has_two_poles: bool) -> Sides:
    corners, J = uniform.corners[:, 0], uniform.transverse[0, :, 0]
    charged = slice(1, None, 2) if has_two_poles else slice(None)
    start, end = corners[:, charged], jnp.roll(corners, -1, axis=1)[:, charged]
    by_block = outline.centroid(corners), outline.width(corners), present, uniform.planes
    return Sides(start, end, (J.conj() * (end - start)).imag, *by_block)


def _with_cells(uniform: Cells, rest: Cells, centres: Array, present: Array) -> Array:
    """The loads between blocks that the `rest` of their polarisation adds."""
    whole = rest._replace(transverse=rest.transverse + uniform.transverse)
    (nodes, of_rest), (_, of_whole) = _on_cells(rest), _on_cells(whole)
    # With an axial part, the field stays finite where a node meets a neighbour's edge.
    uniform = uniform._replace(axial=jnp.zeros_like(uniform.transverse.real))
    blocks = jnp.arange(len(nodes))

    def on_block(block: Array, centre: Array, nodes: Array, *charges: Array) -> Array:
        def of_others(cells: Cells) -> Array:
            kept = (blocks != block)[None, :, None, None]
            J, Jz = jax.tree.map(lambda x: jnp.where(kept, x, 0), (cells.transverse, cells.axial))
            return field_in_air(cells._replace(transverse=J, axial=Jz), nodes[0])[None]

        arms = nodes - centre[:, None]
        of_uniform, of_cells = (
            pairs.at_nodes(arms, q, of_others(cells))
            for q, cells in zip(charges, (uniform, rest), strict=True)
        )
        return of_uniform + of_cells

    return chunks.mapped(on_block, (blocks, centres, nodes, of_rest, of_whole), 1, present)


def _on_cells(cells: Cells) -> tuple[Array, Array]:
    """A point (N, K, 3) just within the middle of each face of each cell, and the face's charge."""
    assert cells.axial is not None
    corners, planes = cells.corners[:, :, None], cells.planes[:, None, :, None]
    low, high = planes[:, :, :-1], planes[:, :, 1:]
    chords, middle = jnp.roll(corners, -1, axis=-1) - corners, (low + high) / 2
    area, centroid = (f(corners)[..., None] for f in (outline.signed_area, outline.centroid))
    centroid = jnp.where(area > 0, centroid, corners[..., :1])
    J, Jz = cells.transverse[0][..., None], cells.axial[0][..., None]
    faces = [
        (corners + chords / 2, middle, (J.conj() * chords).imag * (high - low)),
        (centroid, low, -Jz * area),
        (centroid, high, Jz * area),
    ]
    spread = (jnp.broadcast_arrays(*face) for face in faces)
    w, z, charges = (jnp.concatenate(x, axis=-1) for x in zip(*spread, strict=True))
    inset = float(jnp.finfo(z.dtype).eps) ** (1 / 3)
    nodes = vectors(w + inset * (centroid - w), z + inset * (middle - z))
    return nodes.reshape(len(w), -1, 3), charges.reshape(len(w), -1)


def _over_faces(sides: Sides, resolution: int) -> tuple[Array, Array]:
    """Nodes (N, K, 3) over the side faces, and their charges. They gather near the ends."""
    assert sides.ends is not None
    blocks, faces = sides.start.shape
    around, along = next(sizes for most, *sizes in _SHIELD_NODES if blocks <= most)
    w, charges = pairs.along_faces(sides, resolution * max(3, int(around) // max(faces, 4)))
    x, weights = (jnp.asarray(t[None], charges.dtype) for t in gauss(int(along) * resolution))
    low, high, width = sides.ends[:, :1], sides.ends[:, 1:], sides.width[:, None]
    growth = jnp.log1p((high - low) / width)
    depth, weights = jnp.expm1(growth * x) * width / 2, jnp.exp(growth * x) * weights
    weights *= (high - low) / 2 / weights.sum(axis=1, keepdims=True)
    z, weights = jnp.hstack([low + depth, high - depth]), jnp.hstack([weights, weights])
    nodes = vectors(*jnp.broadcast_arrays(w[..., None], z[:, None]))
    return nodes.reshape(blocks, -1, 3), (charges[..., None] * weights[:, None]).reshape(blocks, -1)


def _shield_field(model: FiniteMagnet, nodes: Array, present: Array) -> Array:
    assert model.shield is not None
    x, y, z = nodes.reshape(-1, 3).T
    points = vectors(pairs.within(jax.lax.complex(x, y), model.shield.centre, model.shield.R), z)
    shielded = model.cells.shielded(model.discretisation.spatial[1].modes_of_wall)
    wanted = jnp.repeat(present, nodes.shape[1])
    H = shielded.field(points, jnp.zeros_like(points), leaves_tube=False, wanted=wanted)
    return H.reshape(nodes.shape)
