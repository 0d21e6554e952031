"""The blocks of any magnet as NumPy arrays, and the changes that a builder can make to them."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self, TypeVar

import jax
import numpy as np

from halbax._magnet.base import EACH, Magnet
from halbax._magnet.blocks import Blocks
from halbax._magnet.design import Design
from halbax._magnet.pairs import as_pairs
from halbax._magnet.prisms import prisms_of
from halbax._magnet.stack import Stack
from halbax._magnet.values import materials_of, with_values
from halbax._metrics.multipoles import multipoles
from halbax._numerics import outline
from halbax._physics.proportions import SEARCHED_ORDERS

_Magnet = TypeVar("_Magnet", bound=Magnet)

_SAME_LENGTH = 1e-3  # relative; above the rounding of a table
_ALONG_AN_EDGE = np.radians(16)  # beyond the largest error that `sort` accepts


class Motion(NamedTuple):
    """Rates of change of each block, (N, V) and (N,), and of the points at which it is seen."""

    corners: np.ndarray | complex = 0j
    remanence: np.ndarray | complex = 0j
    z: float = 0.0
    points: complex = 0j


@dataclass(frozen=True)
class Layout:
    """Points and remanences are x + iy, in SI."""

    drawn: Blocks  # for the shield, the material and the places along z
    corners: np.ndarray  # (N, V) anticlockwise
    remanence: np.ndarray  # (N,)
    is_bought: np.ndarray  # (N,) a cube magnetised along an edge, which can only turn bodily

    @classmethod
    def of(cls, magnet: Magnet) -> Self:
        blocks = Blocks.from_design(magnet) if isinstance(magnet, Design | Stack) else magnet
        assert isinstance(blocks, Blocks)
        prisms = prisms_of(blocks)
        corners, remanence = (np.asarray(x, complex) for x in (prisms.corners, prisms.remanence))
        # Defaults that follow the blocks are pinned, and the remanence stands for itself.
        unwanted = dict.fromkeys(("easy_axis", "Br", EACH + "Br", "Br_temperature", "Br_slope"))
        pinned = {"r_ref": float(blocks.r_ref), "remanence": as_pairs(remanence)}
        pinned |= {"r_stray": float(blocks.r_stray)} if blocks.R is None else {}
        blocks = with_values(with_main_order(blocks), **unwanted | pinned)
        return cls(blocks, corners, remanence, _are_bought(magnet, corners, remanence))

    @property
    def blocks(self) -> Blocks:
        """The magnet as it now stands, unchecked."""
        vertices, remanence = as_pairs(self.corners), as_pairs(self.remanence)
        return with_values(self.drawn, vertices=vertices, remanence=remanence)

    @property
    def main_order(self) -> int:
        return self.drawn.given["k"] - 2

    @property
    def centres(self) -> np.ndarray:
        return np.asarray(outline.centroid(self.corners))

    @property
    def nearest_points(self) -> np.ndarray:
        """The point of each outline that is nearest to the axis."""
        edges = _edges(self.corners)
        along = -(self.corners * edges.conj()).real / np.maximum(np.abs(edges) ** 2, 1e-300)
        points = self.corners + np.clip(along, 0, 1) * edges
        return points[np.arange(len(points)), np.abs(points).argmin(axis=1)]

    @property
    def shield_centre(self) -> complex:
        offset = self.drawn.shield_offset
        return 0j if offset is None else complex(*np.asarray(offset))

    @property
    def z(self) -> np.ndarray:
        return np.broadcast_to(np.asarray(self.drawn.z, float), self.remanence.shape)

    @property
    def lengths(self) -> np.ndarray | None:
        length = self.drawn.length
        return None if length is None else np.broadcast_to(np.asarray(length), self.z.shape)

    @property
    def frames(self) -> np.ndarray:
        """The direction of each block's own x axis: its radius, or a bought cube's easy edge."""
        edge = _longest_edges(self.corners)
        quarters = np.round(np.angle(self.remanence * edge.conj()) / (np.pi / 2))
        return np.sign(np.where(self.is_bought, edge * 1j**quarters, self.centres))

    def places(self) -> dict[str, np.ndarray]:
        """Where each block is, as the columns of a table for people."""
        z = {} if self.lengths is None else {"z, mm": 1e3 * self.z}
        azimuths = np.degrees(np.angle(self.centres)).round(6) % 360
        return z | {"radius, mm": 1e3 * np.abs(self.centres), "azimuth, deg": azimuths}

    def scaled(self, factors: np.ndarray | complex) -> Self:
        """With each remanence times a complex factor."""
        return replace(self, remanence=self.remanence * factors)

    def corrected(self, turns: np.ndarray, shifts: np.ndarray) -> Self:
        """With the easy axes turned anticlockwise, and the blocks moved outward."""
        centres, phases = self.centres[:, None], np.exp(1j * turns)
        bodily = (self.corners - centres) * ((phases - 1) * self.is_bought)[:, None]
        corners = self.corners + bodily + shifts[:, None] * np.sign(centres)
        return replace(self, corners=corners, remanence=self.remanence * phases)

    def turning(self) -> Motion:
        """The rate of `corrected` in its turns."""
        spokes = (self.corners - self.centres[:, None]) * self.is_bought[:, None]
        return Motion(1j * spokes, 1j * self.remanence)

    def shifting(self) -> Motion:
        """The rate of `corrected` in its shifts."""
        return Motion(np.sign(self.centres)[:, None])


def with_main_order(magnet: _Magnet) -> _Magnet:
    """The magnet with a k: for blocks that have none, that of their strongest order."""
    if magnet.k is not None:
        return magnet
    total = jax.device_get(multipoles(magnet, SEARCHED_ORDERS)).total
    return with_values(magnet, k=2 + int(np.abs(total).argmax()))


def _edges(corners: np.ndarray) -> np.ndarray:
    return np.roll(corners, -1, axis=1) - corners


def _longest_edges(corners: np.ndarray) -> np.ndarray:
    edges = _edges(corners)
    return edges[np.arange(len(edges)), np.abs(edges).argmax(axis=1)]


def _are_bought(magnet: Magnet, corners: np.ndarray, remanence: np.ndarray) -> np.ndarray:
    if not isinstance(magnet, Blocks):
        shapes = np.array([ring.shape for ring in materials_of(magnet)])  # type: ignore[attr-defined]
        return shapes[prisms_of(magnet).ring] == "rotated_cube"
    # A table does not say. The paper's cubes differ from bought ones in at least some slots.
    edge, edges = _longest_edges(corners), _edges(corners)
    has_area = np.abs(outline.signed_area(corners) / np.abs(edge) ** 2 - 1) < _SAME_LENGTH
    is_square = has_area & (
        np.abs(np.abs(edges).sum(axis=1) / (4 * np.abs(edge)) - 1) < _SAME_LENGTH
    )
    is_along = np.abs(np.angle((remanence * edge.conj()) ** 4)) < 4 * _ALONG_AN_EDGE
    return is_square & is_along[is_square].all()
