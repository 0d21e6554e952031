"""What a result takes for granted about the third dimension, in words."""

from halbax._magnet.base import Magnet
from halbax._magnet.values import is_finite


def assumptions(magnet: Magnet) -> list[str]:
    """The lines to show beside every result for this magnet. They are notes, not warnings."""
    if not is_finite(magnet):
        return ["This is for an endless magnet (2D). A short one is weaker: give its `length`."]
    if magnet.R is None:
        return ["This is for a magnet of finite length (3D)."]
    return [
        "This is for a magnet of finite length (3D), in an endless shield tube. A real tube must "
        "pass each end of the magnet by R/2 for the central field, and by R for the stray field."
    ]
