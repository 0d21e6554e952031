"""The metrics that follow from a magnet's dimensions alone, elementwise over arrays of magnets."""

from collections.abc import Callable

from halbax._magnet.base import Magnet, real_shield_of
from halbax._numerics.elementary import Real


def clearance(magnet: Magnet) -> Real:
    return magnet.given["R"] - magnet.corner_radius


def shield_area(magnet: Magnet) -> Real:
    return real_shield_of(magnet).area


def shield_mass(magnet: Magnet) -> Real:
    return real_shield_of(magnet).mass


def summed_area(*factors: str) -> Callable[[Magnet], Real]:
    """The sum over all blocks of the cross-section times these parameters."""
    return lambda magnet: magnet.summed_area(*factors)
