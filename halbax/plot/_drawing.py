"""How magnets look in every section."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from numpy.typing import NDArray

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.solids import check_one_magnet
from halbax._units import LENGTH
from halbax.plot._style import GREY, INK

Floats = NDArray[np.float64]
Points = NDArray[np.complex128]  # x + iy, in m

MM = LENGTH.shown_per_si
MAGNET: dict[str, Any] = {"facecolor": "#FBE3B0", "edgecolor": INK, "linewidth": 0.6}
UNCUT: dict[str, Any] = {"facecolor": "none", "edgecolor": GREY, "linewidth": 0.4, "zorder": 0.5}


def check_has_length(magnet: Magnet, picture: str) -> None:
    check_one_magnet(magnet)
    if magnet.length is None:
        raise InputError(
            f"{picture} needs length, as an endless magnet is the same at every z. Give one, or "
            "use cross_section."
        )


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
