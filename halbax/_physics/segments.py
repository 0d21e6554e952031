"""A continuous ring as narrow arcs, for the models that know only blocks."""

from typing import TypeVar

import jax.numpy as jnp

from halbax._magnet.base import Magnet
from halbax._magnet.figures import resolved
from halbax._magnet.values import has_blocks, with_values
from halbax._numerics.elementary import sin

_Magnet = TypeVar("_Magnet", bound=Magnet)


def segmented(magnet: _Magnet, counts: tuple[int, ...]) -> _Magnet:
    """The magnet with each continuous ring as `counts` arcs.

    Their remanence is the continuous ring's times sin(kα)/kα, plus orders near the number of arcs.
    Dividing by that factor makes all lower orders exact.
    """
    if has_blocks(magnet):
        return magnet
    magnet = resolved(magnet)  # so that the temperature does not scale the new Br again
    changes: dict[str, object] = {}
    for prefix, ring, M in zip(magnet.prefixes, magnet.rings, counts, strict=True):
        if not has_blocks(ring):
            lag = jnp.asarray(ring.k * jnp.pi / M, jnp.result_type(ring.r_i))
            arcs = {"M": jnp.full_like(lag, M), "fill": jnp.ones_like(lag), "shape": "arc"}
            arcs["Br"] = ring.Br * lag / sin(lag)
            changes |= {prefix + name: value for name, value in arcs.items()}
    return with_values(magnet, **changes)
