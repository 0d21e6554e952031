"""The flux in the wall, and the field that passes it, at their largest over the tube."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.shield import IdealShield
from halbax._numerics import chunks
from halbax._numerics.elementary import Real
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.finite.shielding import Shielded
from halbax._physics.finite.waves import TubeModes

_HEIGHTS = 16  # around one plane of ends
_HEIGHTS_PER_RADIUS = 16
_MOST_HEIGHTS = 512
_HEIGHTS_AT_ONCE = 64
_LEAST_ANGLES = 512


def wall_flux(solved: FiniteMagnet) -> Array:
    """The largest B along the wall, averaged across its thickness, in T."""
    assert solved.shield is not None
    modes = solved.extent.modes_of_wall
    return _largest(solved.shielded(modes).along_wall, solved, solved.shield.R, modes)


def stray_field(solved: FiniteMagnet) -> Array:
    """The largest abs(B) on the cylinder r_stray, in T. An ideal shield lets nothing through."""
    shield, r, modes = solved.shield, solved.magnet.r_stray, solved.extent.modes_of_stray
    if shield and shield.is_opaque:
        return jnp.zeros_like(solved.r_ref)
    shielded = Shielded(solved.parts, shield or IdealShield(r, None), modes)
    return _largest(lambda z, angles: shielded.beyond(r, z, angles), solved, r, modes)


def _largest(
    size: Callable[[Array, Array], Array], solved: FiniteMagnet, radius: Real, modes: TubeModes
) -> Array:
    """Search along z, and again between the neighbours of the best height."""
    heights = lax.stop_gradient(_heights(solved, radius))
    count = max(_LEAST_ANGLES, 4 * modes.orders)
    angles = jnp.asarray(np.arange(count) * 2 * np.pi / count, heights.dtype)

    def search(z: Array, _: None) -> tuple[Array, Array]:
        values = chunks.mapped(lambda z: size(z, angles).max(axis=0), (z,), _HEIGHTS_AT_ONCE)
        best = jnp.argmax(values)
        low, high = z[jnp.maximum(best - 1, 0)], z[jnp.minimum(best + 1, len(z) - 1)]
        return jnp.linspace(low, high, len(z)), values.max()

    return lax.scan(search, heights, length=2)[1].max()


def _heights(solved: FiniteMagnet, radius: Real) -> Array:
    """Ascending. One ring is symmetric about its middle, and changes fastest near its end."""
    planes = solved.body.rigid.planes
    low, high = planes.min(), planes.max()
    if len(planes) > 1:
        count = min(_MOST_HEIGHTS, int(2 * _HEIGHTS_PER_RADIUS * (solved.extent.half_span + 1)))
        return jnp.linspace(low - radius, high + radius, count)
    steps = np.linspace(0, 1, _HEIGHTS // 2, dtype=planes.dtype)
    half = (high - low) / 2
    depths = half * steps**2 / (1 + (1 - steps) * half / radius)
    return jnp.concatenate([high - depths[::-1], high + 2 * radius * (steps * 0.85 + 0.15) ** 2])
