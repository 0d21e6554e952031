"""The metrics that follow from a magnet's dimensions alone, elementwise over arrays of magnets."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from halbax._magnet.base import EACH, Magnet, real_shield_of
from halbax._magnet.block_values import BlockValues
from halbax._magnet.pairs import as_complex
from halbax._magnet.stack_values import StackValues, over_rings
from halbax._magnet.values import DesignValues, ring_of, shape_of
from halbax._numerics.elementary import Real
from halbax._numerics.outline import signed_area


def clearance(magnet: Magnet) -> Real:
    return magnet.given["R"] - magnet.corner_radius


def shield_area(magnet: Magnet) -> Real:
    return real_shield_of(magnet).area


def shield_mass(magnet: Magnet) -> Real:
    return real_shield_of(magnet).mass


def summed_area(*factors: str) -> Callable[[Magnet], Real]:
    """The sum over all blocks of the cross-section times these parameters."""

    def of_ring(ring: DesignValues) -> Real:
        return _times(ring_of(ring).M * shape_of(ring).area(ring_of(ring)), ring, factors)

    def total(magnet: Magnet) -> Real:
        if isinstance(magnet, StackValues):
            each = jnp.asarray(over_rings(magnet, of_ring))
            return each @ jnp.array([1 + both for both in magnet.mirrored], each.dtype)
        if isinstance(magnet, BlockValues):
            by_block = tuple(name for name in factors if EACH + name in magnet.given)
            areas = _times(abs(signed_area(as_complex(magnet.vertices))), magnet, by_block)
            return _times(areas.sum(), magnet, tuple(x for x in factors if x not in by_block))
        assert isinstance(magnet, DesignValues)
        return of_ring(magnet)

    return total


def _times(value: Any, magnet: Magnet, names: tuple[str, ...]) -> Any:
    for name in names:
        value = value * getattr(magnet, name)
    return value
