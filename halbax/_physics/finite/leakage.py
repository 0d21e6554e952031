"""The flux in the wall, and the field that passes it, at their largest over the tube."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._magnet.base import Magnet
from halbax._magnet.shield import IdealShield
from halbax._numerics import chunks
from halbax._numerics.elementary import Real, root
from halbax._physics.discretisation import Sampling
from halbax._physics.finite.polarised import Polarised
from halbax._physics.finite.shielding import Shielded, amplitudes_of, on_circles, vectors
from halbax._physics.finite.waves import TubeModes
from halbax._physics.wall.waves import Waves

_HEIGHTS = 16  # around one plane of ends
_HEIGHTS_PER_RADIUS = 16
_MOST_HEIGHTS = 512
_HEIGHTS_AT_ONCE = 64
_LEAST_ANGLES = 512
ANGLES_OF_COPY = 64
_PLACES_ON_SURFACE = 24  # from its middle to the axis

_Vectors = Callable[[Array, Array], Array]  # from heights and angles, to (Z, angles, parts)


def wall_flux(cells: Polarised, sampling: Sampling) -> Array:
    """The largest B along the wall, averaged across its thickness, in T."""
    assert cells.shield is not None
    modes, heights = sampling.modes_of_wall, _heights(cells, sampling, cells.shield.R)
    return _largest(cells.shielded(modes).along_wall, heights, _angles(modes, heights))


def stray_field(cells: Polarised, sampling: Sampling, r: Real) -> Array:
    """The largest abs(B) on the cylinder of radius r, in T."""
    heights = _heights(cells, sampling, r)
    return _largest(beyond(cells, sampling, r), heights, _angles(sampling.modes_of_stray, heights))


def around(
    field: Callable[[Array], Array],
    cells: Polarised,
    sampling: Sampling,
    magnet: Magnet,
    waves: Waves,
) -> Array:
    """The largest size of a `field` on the cylinder r_stray, closed by any discs at ±z_stray.

    That size repeats itself with the magnet's `waves`. The points come circle by circle.
    """
    r, half = magnet.r_stray, magnet.z_stray
    angles = waves.angles(ANGLES_OF_COPY)
    centre = jnp.asarray(
        0j if cells.shield is None else cells.shield.centre, cells.parts[0].corners.dtype
    )

    def on_surface(path: Array, angles: Array) -> Array:
        """The path runs along z to 1 at a rim, and on to 2 at the axis."""
        if half is None:
            radii, z = jnp.full_like(path, r), path
        else:
            radii, z = r * jnp.minimum(2 - abs(path), 1), half * jnp.clip(path, -1, 1)
        points = on_circles(radii, z, angles).reshape(-1, 3)
        return field(points + vectors(centre, centre.real * 0)[None]).reshape(len(path), -1, 3)

    if half is None:
        return _largest(on_surface, _heights(cells, sampling, r), angles)
    sides = 1 if sampling.is_mirrored else 2
    path = np.linspace(2 - 2 * sides, 2, sides * _PLACES_ON_SURFACE, dtype=angles.dtype)
    return _largest(on_surface, jnp.asarray(path), angles)


def beyond(cells: Polarised, sampling: Sampling, r: Real) -> _Vectors:
    """B on the cylinder of radius r. With no shield, the modes are those of that cylinder."""
    shield, modes = cells.shield or IdealShield(r, None), sampling.modes_of_stray
    shielded = Shielded(amplitudes_of(cells.parts, shield, modes), shield, modes)
    return lambda z, angles: shielded.beyond(r, z, angles, is_air=cells.shield is None)


def _angles(modes: TubeModes, like: Array) -> Array:
    count = max(_LEAST_ANGLES, 4 * modes.orders)
    return jnp.asarray(np.arange(count) * 2 * np.pi / count, like.dtype)


def _largest(sampled: _Vectors, heights: Array, angles: Array) -> Array:
    """Search along z, and again between the neighbours of the best height."""
    heights = lax.stop_gradient(heights)

    def size(z: Array) -> Array:
        return root((sampled(z, angles) ** 2).sum(axis=-1).max(axis=1))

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
