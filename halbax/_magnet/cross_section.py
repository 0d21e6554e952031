"""The cross-section of one magnet as plain NumPy geometry, for pictures and exports.

Points and remanences are complex numbers, x + iy, in SI.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.block_values import PER_BLOCK, BlockValues
from halbax._magnet.pairs import as_complex
from halbax._magnet.prisms import prisms_of
from halbax._magnet.ring_values import DesignValues
from halbax._magnet.values import batch_shape, materials_of, on_host, ring_of, shape_of
from halbax._numerics import outline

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
    z: float = 0.0
    length: float | None = None  # None in an endless magnet
    ring: int = 0  # from 0
    material: Mapping[str, float] = field(default_factory=dict)  # by parameter

    @property
    def own_remanence(self) -> complex:
        """The remanence in the block's own frame."""
        return self.remanence * np.exp(-1j * self.turn)

    @property
    def width(self) -> float:
        """About the diameter of the largest circle inside, for sizing arrows and labels."""
        return float(outline.width(self.outline))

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
    annulus: tuple[float, ...]  # r_i and r_o of each continuous ring, which has no pieces
    shield_radii: tuple[float, ...]  # none; R of an ideal shield; both faces of a real one
    shield_centre: complex

    @classmethod
    def of(cls, magnet: Magnet) -> Self:
        check_one_magnet(magnet)
        R, thickness = magnet.R, magnet.thickness
        radii = [] if R is None else [R] if thickness is None else [R, R + thickness]
        shield = tuple(map(float, radii))
        magnet = on_host(magnet)
        if isinstance(magnet, BlockValues):
            offset = magnet.shield_offset
            centre = 0j if offset is None else complex(as_complex(offset))
            return cls(tuple(_polygon_pieces(magnet)), (), shield, centre)
        pieces: list[Piece] = []
        annulus: list[float] = []
        mirrored = getattr(magnet, "mirrored", (False,))
        for index, ring in enumerate(materials_of(magnet)):
            assert isinstance(ring, DesignValues)
            if ring.M is None:
                annulus += [float(ring.r_i), float(ring.r_o)]
                continue
            own = _ring_pieces(ring, index)
            pieces += own + [replace(piece, z=-piece.z) for piece in own if mirrored[index]]
        return cls(tuple(pieces), tuple(annulus), shield, 0j)

    @property
    def radius(self) -> float:
        """The radius of the circle about the origin that holds everything."""
        blocks = (np.abs(piece.corners).max() for piece in self.pieces)
        shield = (abs(self.shield_centre) + radius for radius in self.shield_radii)
        return float(max(*blocks, *self.annulus, *shield, 0.0))


def pieces_of(magnet: Magnet) -> tuple[Piece, ...]:
    """The blocks of a magnet that must consist of some, in the order of `Blocks.from_design`."""
    section = CrossSection.of(magnet)
    if section.annulus:
        raise InputError('A continuous ring has no blocks. Use shape = "arc" with a large M.')
    return section.pieces


def check_one_magnet(magnet: object) -> None:
    """Raise unless this is one concrete `Design`, `Stack` or set of `Blocks`."""
    if not isinstance(magnet, Magnet):
        raise InputError(
            f"This takes a halbax.Design, Stack or Blocks, not a {type(magnet).__name__}. "
            "A study of one design, or a result, has it as its attribute `design`."
        )
    if any(map(is_traced, jax.tree.leaves(magnet))):
        raise InputError("This needs concrete numbers. Call it outside jax.jit, vmap and grad.")
    shape = magnet.vertices.shape[:-3] if isinstance(magnet, BlockValues) else batch_shape(magnet)
    if shape:
        raise InputError(f"This takes one magnet, not an array of shape {shape}. Pick one of them.")


def _ring_pieces(design: DesignValues, index: int) -> list[Piece]:
    prisms, shape, ring = prisms_of(design), shape_of(design), ring_of(design)
    j: Any = np.arange(float(ring.M))
    centres: Any = design.r_c * np.exp(1j * ring.azimuth(j))
    turns: Any = shape.orientation(ring, j)
    span = 2 * float(ring.alpha) if shape.is_curved else None
    pieces = (
        Piece(*block, span, shape.is_square, ring=index)
        for block in zip(prisms.corners, centres, prisms.remanence, turns, strict=True)
    )
    return [_placed(piece, prisms, number) for number, piece in enumerate(pieces)]


def _polygon_pieces(blocks: BlockValues) -> list[Piece]:
    prisms = prisms_of(blocks)
    pieces = map(_polygon_piece, as_complex(blocks.vertices), prisms.remanence)
    return [_placed(piece, prisms, number) for number, piece in enumerate(pieces)]


def _placed(piece: Piece, prisms: Any, number: int) -> Piece:
    names = (name for name in PER_BLOCK if name != "Br")
    figures = {n: float(x[number]) for n in names if (x := getattr(prisms, n)) is not None}
    return replace(piece, z=figures.pop("z"), length=figures.pop("length", None), material=figures)


def _polygon_piece(corners: Points, remanence: complex) -> Piece:
    # Blocks with fewer corners than the others are padded with repeated or collinear points.
    corners = corners[corners != np.roll(corners, 1)]
    bends = np.angle((np.roll(corners, -1) - corners) / (corners - np.roll(corners, 1)))
    corners = corners[np.abs(bends) > 1e-12]
    ordered = corners if outline.signed_area(corners) > 0 else corners[::-1]
    return Piece(ordered, outline.centroid(corners), remanence)
