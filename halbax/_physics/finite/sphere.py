"""abs(B) on the sphere of radius r_ref about the origin.

In the bore the field is smooth, so a few hundred samples in latitude and longitude give it
everywhere, by a Fourier series in each angle. The series in latitude runs on over the pole.
"""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.elementary import root
from halbax._numerics.quadrature import Table
from halbax._physics.discretisation import Sampling
from halbax._physics.finite.polarised import Polarised

_FINE_LATITUDES = 180


def directions(degree: int) -> Table:
    """The unit vectors (degree, 2·degree, 3) at which the sphere is sampled, from +z down."""
    theta, phi = (np.arange(degree)[:, None] + 0.5) * np.pi / degree, _longitudes(degree)[None]
    parts = np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
    return np.stack(np.broadcast_arrays(*parts), axis=-1)


def samples(cells: Polarised, sampling: Sampling, r_ref: Array) -> Array:
    """abs(B) over abs(B) at the centre, less one, in each of `directions`."""
    latitudes, shield = sampling.latitudes, cells.shield
    unit = directions(latitudes)[: latitudes // (2 if sampling.is_mirrored else 1)]
    rings = r_ref * unit.astype(r_ref.dtype)
    points = jnp.pad(rings.reshape(-1, 3), [(0, 1), (0, 0)])
    B = cells.bare_field(points)
    if shield is not None:
        shielded = cells.shielded(sampling.modes_of_sphere)
        if shield.offset is None:
            r, z = (jnp.pad(rings[:, 0, part], (0, 1)) for part in (0, 2))
            angles = jnp.asarray(_longitudes(latitudes), r.dtype)
            B += shielded.image_on_circles(r, z, angles).reshape(-1, 3)[: len(B)]
        else:
            B = shielded.field(points, B, leaves_tube=False)
    size = root((B * B).sum(axis=1))
    values = (size[:-1] / size[-1] - 1).reshape(len(unit), -1)
    return jnp.concatenate([values, values[::-1]]) if sampling.is_mirrored else values


def refine(values: Array, latitudes: int = _FINE_LATITUDES) -> Array:
    """Interpolate `samples` to (latitudes + 1, 2·latitudes) directions, the poles included."""
    degree = len(values)
    over_pole = jnp.concatenate([values, jnp.roll(values[::-1], degree, axis=1)])
    down = _interpolation(degree, latitudes, 0.5)[: latitudes + 1].astype(values.dtype)
    return down @ over_pole @ _interpolation(degree, latitudes, 0.0).T.astype(values.dtype)


def peak_to_peak(values: Array) -> Array:
    return jnp.ptp(refine(values))


def _longitudes(degree: int) -> Table:
    return np.arange(2 * degree) * np.pi / degree


@functools.cache
def _interpolation(coarse: int, fine: int, shift: float) -> Table:
    """From 2·coarse equal steps around a circle, begun `shift` steps late, to 2·fine."""
    apart = _longitudes(fine)[:, None] - _longitudes(coarse) - shift * np.pi / coarse
    orders = np.arange(coarse + 1)
    weights = np.where(orders % coarse, 2, 1) / (2 * coarse)
    return np.cos(apart[..., None] * orders) @ weights
