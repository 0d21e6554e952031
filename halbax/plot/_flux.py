"""The flux function A of an endless magnet, from `field`. Its contours are field lines."""

import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.pairs import as_pairs
from halbax._magnet.solids import blocks_of
from halbax.plot._drawing import Floats, Points
from halbax.plot._sampling import symmetric_field
from halbax.plot._wall import Wall

_RAYS, _RAYS_PER_BLOCK = (192, 480), 12  # the fewest and the most, and between them
_CELLS = 80, 4, 12  # along a ray: up to the shield, in its wall, and outside


def flux_function(magnet: Magnet, reach: float) -> tuple[Points, Floats]:
    """A polar grid out to `reach`, and on it A in T·m, with B = (∂A/∂y, −∂A/∂x).

    The grid is centred on the shield, and its cells end on the shield's faces, since a thin wall
    carries much flux. It stops at an ideal shield. A is zero, on average, on the last circle.
    """
    centre, shield = wall[:2] if (wall := Wall.of(magnet)) else (0j, ())
    count = np.clip(_RAYS_PER_BLOCK * len(blocks_of(magnet)), *_RAYS)
    faces = _cell_faces(shield, reach)
    radii = (faces[1:] + faces[:-1]) / 2
    rays = np.exp(2j * np.pi * (np.arange(count) + 0.5) / count)[:, None]
    z = np.asarray(centre + rays * radii, complex)
    B = symmetric_field(magnet, as_pairs(z.ravel())).reshape(*z.shape, 2) @ [1, 1j]
    # NaN marks the corner of a block, which is too narrow to carry flux.
    A = _integrate(np.nan_to_num(B / rays), radii, np.diff(faces))
    closed = np.arange(count + 1) % count
    return z[closed], A[closed] - A[:, -1].mean()


def _cell_faces(shield: tuple[float, ...], reach: float) -> Floats:
    if len(shield) < 2:
        return np.linspace(0, shield[0] if shield else reach, sum(_CELLS) + 1)
    return np.interp(
        np.arange(sum(_CELLS) + 1), np.cumsum([0, *_CELLS]), [0, shield[0], shield[-1], reach]
    )


def _integrate(B: Points, radii: Floats, widths: Floats) -> Floats:
    """The A (rays, radii) that best fits ∂A/∂φ = r·B_r and ∂A/∂r = −B_φ, given B_r + iB_φ.

    B jumps at the face of a block. Integrating along a path would carry the error of that one
    cell all along it; least squares keeps it local. Each Fourier mode n in φ solves
    (stiffness + n²·weights)·A = load, and one eigendecomposition serves them all.
    """
    outward, around = np.fft.rfft(B.real, axis=0), np.fft.rfft(B.imag, axis=0) * widths / 2
    n = np.arange(len(outward))[:, None]
    difference = np.diff(np.eye(len(radii)), axis=0)
    weighted = difference.T * (radii[1:] + radii[:-1]) / (2 * np.diff(radii))
    load = -(around[:, 1:] + around[:, :-1]) @ weighted.T - 1j * n * widths * outward

    scale = np.sqrt(radii / widths)  # turns the weights, widths / radii, into ones
    stiffness, shapes = np.linalg.eigh(scale[:, None] * (weighted @ difference) * scale)
    shapes, response = scale[:, None] * shapes, stiffness + n**2
    response[0, 0] = np.inf  # the constant in A, which is free
    return np.fft.irfft((load @ shapes / response) @ shapes.T, axis=0)
