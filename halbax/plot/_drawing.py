"""How magnets and iron look in every section."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.solids import check_one_magnet
from halbax._magnet.values import on_host
from halbax._units import LENGTH
from halbax.plot._style import GREY, INK

Points = NDArray[np.complex128]  # x + iy, in m

MM = LENGTH.shown_per_si
MAGNET: dict[str, Any] = {"facecolor": "#FBE3B0", "edgecolor": INK, "linewidth": 0.6}
UNCUT: dict[str, Any] = {"facecolor": "none", "edgecolor": GREY, "linewidth": 0.4, "zorder": 0.5}
_IDEAL_WALL = 0.05  # the thickness drawn for an ideal shield, over R


def check_has_length(magnet: Magnet, picture: str) -> None:
    check_one_magnet(magnet)
    if magnet.length is None:
        raise InputError(
            f"{picture} needs length, as an endless magnet is the same at every z. Give one, or "
            "use cross_section."
        )


class Wall(NamedTuple):
    """The outline of a shield in plain numbers, in m."""

    centre: complex
    radii: tuple[float, ...]  # of its faces

    @classmethod
    def of(cls, magnet: Magnet) -> Self | None:
        shield = shield_of(on_host(magnet))
        return cls(complex(shield.centre), tuple(map(float, shield.outline))) if shield else None

    def look(self) -> tuple[float, float, dict[str, Any]]:
        """The radii at which its faces are drawn, and its style."""
        inner, outer = self.radii[0], self.radii[-1]
        if inner < outer:
            return inner, outer, MAGNET | {"facecolor": "#BBBBBB"}
        return inner, (1 + _IDEAL_WALL) * inner, MAGNET | {"facecolor": "white", "hatch": "/////"}


def draw_polygons(ax: Axes, outlines: Sequence[Points], style: dict[str, Any]) -> None:
    if len(outlines):
        polygons = [MM * np.column_stack([outline.real, outline.imag]) for outline in outlines]
        ax.add_collection(PolyCollection(polygons, **style), autolim=False)


def draw_arrows(ax: Axes, centres: Any, arrows: Any) -> None:
    centres, arrows = MM * np.array(centres, complex), MM * np.array(arrows, complex)
    if not arrows.any():
        return
    ax.quiver(
        *(centres.real, centres.imag, arrows.real, arrows.imag),
        angles="xy",
        units="xy",
        scale=1,
        pivot="middle",
        width=0.07 * np.abs(arrows).mean(),
        headwidth=4,
        minlength=0,
        color=INK,
        zorder=3,
    )
