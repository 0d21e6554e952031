"""The flux in the wall, and the field that passes it, at their largest over the tube."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.shield import IdealShield
from halbax._numerics import chunks
from halbax._numerics.elementary import Real, root
from halbax._physics.discretisation import Sampling
from halbax._physics.finite.polarised import Polarised
from halbax._physics.finite.shielding import Shielded, amplitudes_of
from halbax._physics.finite.waves import TubeModes

_HEIGHTS = 16  # around one plane of ends
_HEIGHTS_PER_RADIUS = 16
_MOST_HEIGHTS = 512
_HEIGHTS_AT_ONCE = 64
_LEAST_ANGLES = 512

_Vectors = Callable[[Array, Array], Array]  # from heights and angles, to (Z, angles, parts)


def wall_flux(cells: Polarised, sampling: Sampling) -> Array:
    """The largest B along the wall, averaged across its thickness, in T."""
    assert cells.shield is not None
    modes, heights = sampling.modes_of_wall, _heights(cells, sampling, cells.shield.R)
    return _largest(cells.shielded(modes).along_wall, heights, modes)


def stray_field(cells: Polarised, sampling: Sampling, r: Real) -> Array:
    """The largest abs(B) on the cylinder of radius r, in T."""
    heights = _heights(cells, sampling, r)
    return _largest(beyond(cells, sampling, r), heights, sampling.modes_of_stray)


def beyond(cells: Polarised, sampling: Sampling, r: Real) -> _Vectors:
    """B on the cylinder of radius r. With no shield, the modes are those of that cylinder."""
    shield, modes = cells.shield or IdealShield(r, None), sampling.modes_of_stray
    shielded = Shielded(amplitudes_of(cells.parts, shield, modes), shield, modes)
    return lambda z, angles: shielded.beyond(r, z, angles, is_air=cells.shield is None)


def _largest(vectors: _Vectors, heights: Array, modes: TubeModes) -> Array:
    """Search along z, and again between the neighbours of the best height."""
    heights = lax.stop_gradient(heights)
    count = max(_LEAST_ANGLES, 4 * modes.orders)
    angles = jnp.asarray(np.arange(count) * 2 * np.pi / count, heights.dtype)

    def size(z: Array) -> Array:
        return root((vectors(z, angles) ** 2).sum(axis=-1).max(axis=1))

    def search(z: Array, _: None) -> tuple[Array, Array]:
        values = chunks.mapped(size, (z,), _HEIGHTS_AT_ONCE)
        best = jnp.argmax(values)
        low, high = z[jnp.maximum(best - 1, 0)], z[jnp.minimum(best + 1, len(z) - 1)]
        return jnp.linspace(low, high, len(z)), values.max()

    return lax.scan(search, heights, length=2)[1].max()


def _heights(cells: Polarised, sampling: Sampling, radius: Real) -> Array:
    """Ascending. One ring is symmetric about its middle, and changes fastest near its end."""
    planes = cells.body.rigid.planes
    low, high = planes.min(), planes.max()
    if len(planes) > 1:
        count = min(_MOST_HEIGHTS, int(2 * _HEIGHTS_PER_RADIUS * (sampling.half_span + 1)))
        return jnp.linspace(low - radius, high + radius, count)
    steps = np.linspace(0, 1, _HEIGHTS // 2, dtype=planes.dtype)
    half = (high - low) / 2
    depths = half * steps**2 / (1 + (1 - steps) * half / radius)
    return jnp.concatenate([high - depths[::-1], high + 2 * radius * (steps * 0.85 + 0.15) ** 2])
