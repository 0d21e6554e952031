"""Uniformly polarised prisms, and their field with no shield."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from halbax._numerics import chunks
from halbax._numerics.elementary import Real, by_library, materialised, phase, root
from halbax._numerics.outline import signed_area
from halbax._numerics.quadrature import gauss
from halbax._numerics.tracing import Static
from halbax.formulas import prism
from halbax.formulas.prism import Faces

PAIRS_AT_ONCE = 2**15  # of a point and a face

_POINTS_AT_ONCE = 512
_FEW_POINTS_AT_ONCE = 128  # in a program that is not optimised, since it serves few
_CORE = 0.05  # of a cell's size. Its edges are not real ones, so its field is kept finite there.


class Cells(NamedTuple):
    """N blocks, each cut into C columns of Z layers, and T copies of all that, turned about z.

    Polarisations are in T, in the frame that turns with the copy. Remanence has no `axial` part.
    """

    corners: Array  # (N, C, V) complex, anticlockwise
    planes: Array  # (N, Z + 1), or (1, Z + 1) if all blocks share them
    turns: Array  # (T,)
    transverse: Array  # (T, N, C, Z) complex
    axial: Array | None = None  # (T, N, C, Z)
    present: Array | None = None  # (T, N), if some blocks only fill the arrays
    has_two_poles: Static[bool] = Static(False)  # only the faces 1 and 3 of a block are charged

    def in_units(self, length: Real, centre: Real = 0.0) -> "Cells":
        corners = (self.corners - centre) * (1 / length)
        return self._replace(corners=corners, planes=self.planes / length)

    def only(self, is_kept: Array) -> "Cells":
        """With no polarisation but in some blocks (N,)."""
        transverse, axial = jax.tree.map(
            lambda J: jnp.where(is_kept[None, :, None, None], J, 0), (self.transverse, self.axial)
        )
        return self._replace(transverse=transverse, axial=axial)

    def harmonic(self, n: Array) -> tuple[Array, Array, Array | None]:
        """The sums over the copies of e^(−inφ) times J, J* and Jz: (orders, N, C, Z)."""
        turned = materialised(phase(-n[:, None] * self.turns[None]))
        J, axial = self.transverse, self.axial
        return (
            jnp.tensordot(turned, J, 1),
            jnp.tensordot(turned, J.conj(), 1),
            None if axial is None else jnp.tensordot(turned, axial.astype(J.dtype), 1),
        )

    def integrated(self) -> tuple[Array, Array]:
        """The corners (all, V) of every column, and the integral of its Jx + iJy along z."""
        turn = phase(self.turns)[:, None, None]
        integral = (self.transverse * jnp.diff(self.planes)[None, :, None]).sum(axis=-1) * turn
        corners = self.corners[None] * turn[..., None]
        return materialised(corners).reshape(integral.size, -1), materialised(integral).ravel()


def edge_nodes(corners: Array, count: int) -> tuple[Array, Array]:
    """Gauss's nodes w and steps dw, (count·V, ...), around the outlines (..., V)."""
    corners = jnp.moveaxis(corners, -1, 0)
    x, weights = (
        jnp.expand_dims(table.astype(corners.real.dtype), range(1, corners.ndim + 1))
        for table in gauss(count)
    )
    chords, shape = (jnp.roll(corners, -1, axis=0) - corners)[None], (-1, *corners.shape[1:])
    return materialised(corners[None] + x * chords).reshape(shape), materialised(
        weights * chords
    ).reshape(shape)


def field_in_air(cells: Cells, points: Array, wanted: Array | None = None) -> Array:
    """B (P, 3) at `points` (P, 3), but for the Jx and Jy of the cell that a point may be in."""
    charged = slice(1, None, 2) if cells.has_two_poles.value else slice(None)
    faces, J, Jz, core, present = _faces(cells, charged)
    sigma, tx, ty = faces.charge(J), faces.tx, faces.ty
    rows = [(sigma * tx, sigma * ty), (sigma * ty, -sigma * tx), (sigma,)]
    if Jz is not None:
        rows[1:] = (*rows[1], -Jz), (Jz * ty, -Jz * tx, sigma)
    weights = tuple(jnp.stack(row, axis=-1) / (4 * jnp.pi) for row in rows)

    points_at_once, faces_at_once = _chunks(len(points), len(core), present)

    def at_points(x: Array, y: Array, z: Array) -> Array:
        def of_faces(weights: tuple[Array, ...], faces: Faces, core: Array) -> tuple[Array, ...]:
            parts = prism.face_integrals(_upright(faces), x[None], y[None], z[None], core[:, None])
            return tuple(weight.T @ part for weight, part in zip(weights, parts, strict=True))

        along, normal, axial = chunks.summed(
            of_faces, weights, (faces, core), faces_at_once, present
        )
        if Jz is None:
            return jnp.concatenate([along + normal, axial]).T
        return (jnp.pad(along, [(0, 1), (0, 0)]) + normal + axial).T

    return chunks.mapped(at_points, tuple(points.T), points_at_once, wanted)


def polarisation_at(
    cells: Cells, points: Array, tolerance: Array, wanted: Array
) -> tuple[Array, Array]:
    """Jx + iJy (P,) at `points`, and whether each lies within its `tolerance` of an edge."""
    faces, J, _, _, present = _faces(cells, slice(None))
    points_at_once, faces_at_once = _chunks(len(points), len(J), present)
    weights = jnp.stack([J.real, J.imag, (J != 0).astype(points.dtype)], axis=-1)

    def at_points(*coordinates: Array) -> Array:
        x, y, z, tolerance = (row[None] for row in coordinates)

        def of_faces(weights: Array, faces: Faces) -> Array:
            inside = prism.winding(_upright(faces), x, y, z)
            on_edge = prism.is_on_edge(_upright(faces), x, y, z, tolerance).astype(x.dtype)
            return jnp.concatenate([weights[:, :2].T @ inside, weights[:, 2:].T @ on_edge])

        return chunks.summed(of_faces, weights, (faces,), faces_at_once, present).T

    found = chunks.mapped(at_points, (*points.T, tolerance), points_at_once, wanted)
    return lax.complex(found[:, 0], found[:, 1]), found[:, 2] > 0


def tensor(corners: Array, low: Array, high: Array, w: Array, z: Array) -> tuple[Array, ...]:
    """The xx, xy, yy, xz, yz and zz parts of the `field_in_air` of prisms, over their J.

    `corners` is (V, ...), and the other arguments broadcast with its later axes.
    """
    f = Faces.between(corners, jnp.roll(corners, -1, axis=0), low[None], high[None])
    f, points = jax.tree.map(materialised, (f, (w.real[None], w.imag[None], z[None])))
    along, normal, axial = prism.face_integrals(f, *points, _rounding(corners))
    x, y = f.tx * along + f.ty * normal, f.ty * along - f.tx * normal
    parts = x * f.ty, y * f.ty, -y * f.tx, axial * f.ty, -axial * f.tx, -normal
    return tuple(sum(part[1:], part[0]) / (4 * jnp.pi) for part in parts)


def _chunks(points: int, faces: int, present: Array | None) -> tuple[int, int]:
    """How many points and faces go together. Absent blocks are skipped by the quarter."""
    most_faces = faces if present is None else max(1, faces // 4)
    least_points = _FEW_POINTS_AT_ONCE if by_library.value else _POINTS_AT_ONCE
    at_once = min(max(points, 1), max(least_points, PAIRS_AT_ONCE // most_faces))
    return at_once, min(most_faces, PAIRS_AT_ONCE // at_once)


def _faces(cells: Cells, which: slice) -> tuple[Faces, Array, Array | None, Array, Array | None]:
    """Every side face in one list, with its cell's Jx + iJy, Jz and core, and `present`."""
    turn = materialised(phase(cells.turns))[:, None, None, None, None]
    start = materialised(cells.corners[None, :, :, None] * turn)
    low, high = (x[None, :, None, :, None] for x in (cells.planes[:, :-1], cells.planes[:, 1:]))
    core = _rounding(start)
    if cells.axial is not None:
        width = root(abs(signed_area(cells.corners)))[None, :, :, None, None]
        core = jnp.maximum(core, _CORE * jnp.minimum(width, high - low))

    def listed(x: Array) -> Array:
        return jnp.broadcast_to(x, (*cells.transverse.shape, start.shape[-1]))[..., which].ravel()

    faces = jax.tree.map(listed, Faces.between(start, jnp.roll(start, -1, axis=-1), low, high))
    axial = None if cells.axial is None else listed(cells.axial[..., None])
    J, core = listed(cells.transverse[..., None] * turn), listed(core)
    present = None if cells.present is None else listed(cells.present[..., None, None, None])
    faces, J, axial, core = jax.tree.map(materialised, (faces, J, axial, core))
    return faces, J, axial, core, present


def _rounding(corners: Array) -> Array:
    return lax.stop_gradient(abs(corners.real).max()) * float(jnp.finfo(corners.dtype).eps)


def _upright(faces: Faces) -> Faces:
    """Points run along the last axis, which is the one that is vectorised."""
    return jax.tree.map(lambda x: x[:, None], faces)
