"""What a result takes for granted about the third dimension, in words."""

from halbax._magnet.base import Magnet
from halbax._magnet.values import is_finite

ENDLESS = "This is for an endless magnet (2D). A short one is weaker: give its `length`."


def assumptions(magnet: Magnet) -> list[str]:
    """The lines to show beside every result for this magnet. They are notes, not warnings."""
    if not is_finite(magnet):
        return [ENDLESS]
    tube = (
        ", in an endless shield tube. A real tube must pass each end of the magnet by R/2 for the "
        "central field, and by R for the stray field"
    )
    lines = [f"This is for a magnet of finite length (3D){'' if magnet.R is None else tube}."]
    if magnet.model.magnets != "rigid":
        lines.append(
            "With recoil in 3D, a harmonic may be off by a unit, or by what a caution says. "
            "A higher `resolution` refines it."
        )
    return lines
