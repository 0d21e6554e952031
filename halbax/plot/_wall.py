"""A shield in plain numbers: its outline, how it looks, and where its iron saturates."""

from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.patches import Patch

from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.values import is_finite, on_host
from halbax._metrics.conditions import flux_limit
from halbax.plot._drawing import MAGNET, Floats, Points
from halbax.plot._sampling import size_at
from halbax.plot._style import VERMILION

SATURATED: dict[str, Any] = {
    "label": "_saturated",
    "color": VERMILION,
    "linewidth": 1.2,
    "zorder": 2.7,
}
NEAR_THE_WALL = 0.995  # of its radius: the field in the air is sampled so near
_IRON: dict[str, Any] = MAGNET | {"facecolor": "#BBBBBB"}
_IDEAL_IRON = MAGNET | {"facecolor": "white", "hatch": "/////"}
_IDEAL_WALL = 0.05  # the thickness drawn for an ideal shield, over R
_CELLS = 48  # along the longest side of a section
_AZIMUTHS = 72


class Wall(NamedTuple):
    """The outline of a shield, in m."""

    centre: complex
    radii: tuple[float, ...]  # of the tube's faces
    section: Floats  # rectangles (r from, r to, z from, z to); an endless tube's z are infinite
    flux_limit: float | None  # T; None where the iron's field is not drawn

    @classmethod
    def of(cls, magnet: Magnet) -> Self | None:
        if (shield := shield_of(on_host(magnet))) is None:
            return None
        radii = tuple(map(float, shield.outline))
        # In an endless linear tube, a short magnet's field would need a program of its own.
        is_drawn = len(radii) > 1 and not (shield.is_separable and is_finite(magnet))
        limit = flux_limit(magnet) if is_drawn else None
        return cls(complex(shield.centre), radii, np.array(shield.section, float), limit)

    @property
    def is_finite(self) -> bool:
        return bool(np.isfinite(self.section).all())

    @property
    def is_ideal(self) -> bool:
        return self.radii[0] == self.radii[-1]

    @property
    def style(self) -> dict[str, Any]:
        return _IDEAL_IRON if self.is_ideal else _IRON

    def as_drawn(self, ends: tuple[float, float] = (-np.inf, np.inf)) -> Floats:
        """`section` between two heights. An ideal shield is given a thickness, on its outside."""
        r_from, r_to, z_from, z_to = self.section.T
        if self.is_ideal:
            depth, is_cap = _IDEAL_WALL * self.radii[0], z_from == z_to
            r_to = r_to + depth * ~is_cap
            z_from = z_from - depth * (z_from < 0)
            z_to = z_to + depth * (z_to > 0)
        return np.column_stack([r_from, r_to, *np.clip([z_from, z_to], *ends)])

    def cut_at(self, z: float) -> tuple[float, float] | None:
        """The radii between which iron is drawn in this plane, if it meets any."""
        met = cut_by(self.as_drawn(), z)
        return (met[:, 0].min(), met[:, 1].max()) if len(met) else None


class Saturation(NamedTuple):
    """abs(B) halfway through the iron, in cells that are rectangles of (r, z) in equal sectors."""

    cells: Floats  # (C, 4), as `Wall.section`
    B: Floats  # (C, sectors), in T
    limit: float

    @classmethod
    def of(cls, magnet: Magnet, wall: Wall, cells: Floats) -> Self:
        assert wall.flux_limit is not None
        r, z = cells[:, :2].mean(axis=1), cells[:, 2:].mean(axis=1)
        w = wall.centre + np.outer(r, rays(_AZIMUTHS))
        return cls(cells, size_at(magnet, w, z[:, None]), wall.flux_limit)

    @property
    def is_saturated(self) -> Any:
        return self.limit < self.B

    def sectors(self) -> tuple[Floats, Points]:
        """Each saturated cell, and the two directions between which it lies."""
        cell, sector = np.nonzero(self.is_saturated)
        sides = np.exp(1j * np.pi / _AZIMUTHS * np.array([-1, 1]))
        return self.cells[cell], np.outer(rays(_AZIMUTHS)[sector], sides)

    def keys(self, where: str = "") -> list[Patch]:
        """For a legend."""
        keys = [Patch(label=f"iron, up to {np.nanmax(self.B):.3g} T", **_IRON)]
        if self.is_saturated.any():
            keys.append(Patch(color=VERMILION, label=f"saturated{where}: over {self.limit:.3g} T"))
        return keys


def rays(count: int) -> Points:
    """Equal steps round the axis, from +x."""
    return np.exp(2j * np.pi * np.arange(count) / count)


def cut_by(rectangles: Floats, z: float) -> Floats:
    """Those that a plane meets, with both their heights set to it."""
    met = rectangles[(rectangles[:, 2] <= z) & (z <= rectangles[:, 3])]
    met[:, 2:] = z
    return met


def in_cells(rectangles: Floats) -> Floats:
    """Each rectangle cut up along its longer side."""
    starts, sides = rectangles[:, ::2], rectangles[:, 1::2] - rectangles[:, ::2]
    step = max(sides.max(), 2 * rectangles[:, 1].max()) / _CELLS
    cells = []
    for start, side in zip(starts, sides, strict=True):
        counts = np.where(np.arange(2) == side.argmax(), np.ceil(side.max() / step), 1)
        places = np.indices(counts.astype(int).tolist()).reshape(2, -1).T
        corners = [start + side / counts * (places + end) for end in (0, 1)]
        cells.append(np.stack(corners, axis=-1).reshape(-1, 4))
    return np.concatenate(cells)
