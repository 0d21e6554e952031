"""The cross-section of one magnet as plain NumPy geometry, for pictures and exports.

Points and remanences are complex numbers, x + iy, in SI.
"""

from dataclasses import dataclass
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.blocks import Blocks
from halbax._magnet.design import Design, is_traced
from halbax._magnet.shapes import Continuous, Cube, RotatedCube
from halbax._magnet.values import as_arrays, batch_shape, ring_of, shape_of
from halbax._numerics.elementary import Real, phase

Points = NDArray[np.complex128]

_ARC_STEP = np.pi / 90  # the angle between the points that trace an arc


@dataclass(frozen=True)
class Piece:
    """One block. Its `corners` run anticlockwise."""

    corners: Points
    centre: complex
    remanence: complex
    turn: float = 0.0  # the angle of the block's own x axis
    span: float | None = None  # for an arc, the angle that its edges 1 and 3 subtend
    is_square: bool = False

    @property
    def own_remanence(self) -> complex:
        """The remanence in the block's own frame."""
        return self.remanence * np.exp(-1j * self.turn)

    @property
    def width(self) -> float:
        """About the diameter of the largest circle inside, for sizing arrows and labels."""
        outline = self.outline
        following = np.roll(outline, -1)
        area = (outline.conj() * following).imag.sum() / 2
        return float(4 * area / np.abs(following - outline).sum())

    @property
    def outline(self) -> Points:
        """A polygon that follows the curved faces too."""
        if self.span is None:
            return self.corners
        along = np.exp(1j * np.linspace(0, self.span, 2 + int(self.span / _ARC_STEP)))
        return np.concatenate([self.corners[1] * along, self.corners[0] * along[::-1]])


@dataclass(frozen=True)
class CrossSection:
    """The blocks and the shield of one magnet."""

    pieces: tuple[Piece, ...]
    annulus: tuple[float, ...]  # r_i and r_o of a continuous ring, which has no pieces
    shield_radii: tuple[float, ...]  # none; R of an ideal shield; both faces of a real one
    shield_centre: complex

    @classmethod
    def of(cls, magnet: Design | Blocks) -> Self:
        check_one_magnet(magnet)
        R, thickness = magnet.R, magnet.thickness
        radii = [] if R is None else [R] if thickness is None else [R, R + thickness]
        shield = tuple(map(float, radii))
        if isinstance(magnet, Blocks):
            offset = magnet.shield_offset
            centre = 0j if offset is None else complex(*np.asarray(offset))
            return cls(_polygon_pieces(magnet), (), shield, centre)
        if isinstance(shape_of(magnet), Continuous):
            return cls((), (float(magnet.r_i), float(magnet.r_o)), shield, 0j)
        return cls(_ring_pieces(magnet), (), shield, 0j)

    @property
    def radius(self) -> float:
        """The radius of the circle about the origin that holds everything."""
        blocks = (np.abs(piece.corners).max() for piece in self.pieces)
        shield = (abs(self.shield_centre) + radius for radius in self.shield_radii)
        return float(max(*blocks, *self.annulus, *shield, 0.0))


def pieces_of(magnet: Design | Blocks) -> tuple[Piece, ...]:
    """The blocks of a magnet that must have some."""
    if pieces := CrossSection.of(magnet).pieces:
        return pieces
    raise InputError('A continuous ring has no blocks. Use shape = "arc" with a large M.')


def check_one_magnet(magnet: object) -> None:
    """Raise unless this is one concrete `Design` or one set of `Blocks`."""
    if not isinstance(magnet, Design | Blocks):
        raise InputError(
            f"This takes a halbax.Design or halbax.Blocks, not a {type(magnet).__name__}. "
            "A study of one design, or a result, has it as its attribute `design`."
        )
    if any(map(is_traced, jax.tree.leaves(magnet))):
        raise InputError("This needs concrete numbers. Call it outside jax.jit, vmap and grad.")
    shape = batch_shape(magnet) if isinstance(magnet, Design) else magnet.vertices.shape[:-3]
    if shape:
        raise InputError(f"This takes one magnet, not an array of shape {shape}. Pick one of them.")


def _ring_pieces(design: Design) -> tuple[Piece, ...]:
    count = int(ring_of(design).M)
    # Rounded up, so that one compiled program serves rings of any usual M.
    blocks = jax.device_get(_ring_blocks(design, np.arange(-(-count // 64) * 64.0)))
    span = 2 * float(ring_of(design).alpha) if shape_of(design).is_curved else None
    is_square = isinstance(shape_of(design), Cube | RotatedCube)
    return tuple(
        Piece(corners, centre, remanence, turn, span, is_square)
        for corners, centre, remanence, turn in zip(*(x[:count] for x in blocks), strict=True)
    )


@jax.jit
def _ring_blocks(design: Design, j: Array) -> tuple[Real, ...]:
    design = as_arrays(design, j.dtype)
    shape, ring = shape_of(design), ring_of(design)
    return (
        jnp.stack(shape.corners(ring, j), axis=-1),
        (ring.r_i + ring.r_o) / 2 * phase(ring.azimuth(j)),
        design.Br * phase(ring.easy_axis(j)),
        shape.orientation(ring, j) if isinstance(shape, Cube | RotatedCube) else ring.azimuth(j),
    )


def _polygon_pieces(blocks: Blocks) -> tuple[Piece, ...]:
    as_complex = np.array([1, 1j])
    polygons = np.asarray(blocks.vertices, float) @ as_complex
    remanences = np.asarray(blocks.remanence, float) @ as_complex
    return tuple(map(_polygon_piece, polygons, remanences))


def _polygon_piece(corners: Points, remanence: complex) -> Piece:
    # Blocks with fewer corners than the others are padded with repeated or collinear points.
    corners = corners[corners != np.roll(corners, 1)]
    bends = np.angle((np.roll(corners, -1) - corners) / (corners - np.roll(corners, 1)))
    corners = corners[np.abs(bends) > 1e-12]
    following = np.roll(corners, -1)
    areas = (corners.conj() * following).imag
    centroid = np.sum(areas * (corners + following)) / (3 * areas.sum())
    return Piece(corners if areas.sum() > 0 else corners[::-1], centroid, remanence)
