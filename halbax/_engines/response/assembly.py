"""A magnet as blocks that a builder handles, and the changes that can be made to them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeVar

import jax
import numpy as np

from halbax._magnet.base import EACH, Magnet, shield_of
from halbax._magnet.blocks import Blocks, as_blocks
from halbax._magnet.pairs import as_pairs
from halbax._magnet.prisms import Prisms, longest_edge, prisms_of
from halbax._magnet.values import with_values
from halbax._metrics.multipoles import multipoles
from halbax._physics.proportions import SEARCHED_ORDERS

_Magnet = TypeVar("_Magnet", bound=Magnet)


@dataclass(frozen=True)
class Assembly:
    """`blocks` are unchecked. Points and remanences are x + iy, in SI."""

    blocks: Blocks
    is_bought: np.ndarray  # (N,) as the design declared it, which its polygons cannot tell
    drawn: Magnet | None = None  # what they were made from, which knows their rings

    @classmethod
    def of(cls, magnet: Magnet) -> Self:
        blocks = as_blocks(magnet)
        # Defaults that follow the blocks are pinned, and the remanence stands for itself.
        unwanted = dict.fromkeys(("easy_axis", "Br", EACH + "Br", "Br_temperature", "Br_slope"))
        prisms = prisms_of(blocks)
        pinned = {"vertices": as_pairs(prisms.corners), "remanence": as_pairs(prisms.remanence)}
        radii = ("r_ref",) if shield_of(blocks) else ("r_ref", "r_stray")
        pinned |= {name: float(getattr(blocks, name)) for name in radii}
        blocks = with_values(with_main_order(blocks), **unwanted | pinned)
        return cls(blocks, prisms_of(magnet).is_bought, magnet)

    def __len__(self) -> int:
        return len(self.is_bought)

    @cached_property
    def prisms(self) -> Prisms:
        return prisms_of(self.blocks)

    @cached_property
    def centres(self) -> np.ndarray:
        return np.asarray(self.prisms.centre)

    @property
    def nearest_points(self) -> np.ndarray:
        """The point of each outline that is nearest to the axis."""
        corners = self.prisms.corners
        edges = np.roll(corners, -1, axis=1) - corners
        along = -(corners * edges.conj()).real / np.maximum(np.abs(edges) ** 2, 1e-300)
        points = corners + np.clip(along, 0, 1) * edges
        return np.asarray(points[np.arange(len(points)), np.abs(points).argmin(axis=1)])

    @property
    def frames(self) -> np.ndarray:
        """The direction of each block's own x axis: its radius, or a bought cube's easy edge."""
        edge = longest_edge(self.prisms.corners)
        quarters = np.round(np.angle(self.prisms.remanence * edge.conj()) / (np.pi / 2))
        return np.sign(np.where(self.is_bought, edge * 1j**quarters, self.centres))

    def places(self) -> dict[str, np.ndarray]:
        """Where each block is, as the columns of a table for people."""
        z = {} if self.prisms.length is None else {"z, mm": 1e3 * self.prisms.z}
        azimuths = np.degrees(np.angle(self.centres)).round(6) % 360
        return z | {"radius, mm": 1e3 * np.abs(self.centres), "azimuth, deg": azimuths}

    def changed(self, **values: Any) -> Self:
        """With other parameters of `Blocks`."""
        return replace(self, blocks=with_values(self.blocks, **values))

    def scaled(self, factors: np.ndarray | complex) -> Self:
        """With each remanence times a complex factor."""
        return self.changed(remanence=as_pairs(self.prisms.remanence * factors))

    def moved(self, shifts: np.ndarray | complex) -> Self:
        """With the corners moved by what broadcasts to (N, V)."""
        return self.changed(vertices=as_pairs(self.prisms.corners + shifts))

    def raised(self, height: float) -> Self:
        """With every block moved along z."""
        return self.changed(**{"z": None, EACH + "z": self.prisms.z + height})

    def corrected(self, turns: np.ndarray | float, shifts: np.ndarray | float) -> Self:
        """With the easy axes turned anticlockwise, and the blocks moved outward."""
        phases, spokes = np.exp(1j * turns), self.prisms.corners - self.centres[:, None]
        bodily = spokes * ((phases - 1) * self.is_bought)[:, None]
        return self.changed(
            vertices=as_pairs(
                self.prisms.corners + bodily + (shifts * np.sign(self.centres))[:, None]
            ),
            remanence=as_pairs(self.prisms.remanence * phases),
        )


def with_main_order(magnet: _Magnet) -> _Magnet:
    """The magnet with a k: for blocks that have none, that of their strongest order."""
    if magnet.k is not None:
        return magnet
    total = jax.device_get(multipoles(magnet, SEARCHED_ORDERS)).total
    return with_values(magnet, k=2 + int(np.abs(total).argmax()))


def shield_centre(magnet: Magnet) -> complex:
    """x + iy of the shield's axis; 0 if there is no shield."""
    shield = shield_of(magnet)
    return complex(shield.centre) if shield else 0j
