"""Magnets with errors that `shim` is not told, and their shims, all by magpylib."""

import magpylib
import numpy as np

RINGS = (29.82e-3, 7.02e-3), (28.87e-3, 21.57e-3), (26.73e-3, 36.73e-3)  # r_c and z, mirrored
SIDE, R_REF = 12.7e-3, 5e-3
TRAYS = [
    {"r_c": 15.5e-3, "M": 16, "z": z, "mirror": True, "side": 2e-3, "Br": 1.3}
    for z in (2e-3, 6e-3, 10e-3)
]


def spiral(count, radius=R_REF):
    """Points that cover a sphere evenly, from −z to +z."""
    z, azimuth = np.linspace(-1, 1, 2 * count + 1)[1::2], np.pi * (3 - 5**0.5) * np.arange(count)
    across = np.sqrt(1 - z * z)
    return radius * np.column_stack([across * np.cos(azimuth), across * np.sin(azimuth), z])


def field_of_cubes(centres, sides, angles, J, points):
    """B (P, 3) of cubes that are turned by `angles`, with Jx + iJy in their own frames."""
    B = np.zeros(points.shape)
    for centre, side, angle, own in zip(centres, sides, angles, J, strict=True):
        cube = magpylib.magnet.Cuboid(
            position=centre, dimension=[side] * 3, polarization=[own.real, own.imag, 0]
        )
        B += cube.rotate_from_angax(angle, "z", degrees=False).getB(points)
    return B


def cubes_of(columns):
    """The arguments of `field_of_cubes` for a table of shims."""
    x, y, z, sides = (1e-3 * np.array(columns[f"{name}_mm"]) for name in ("x", "y", "z", "side"))
    J = np.array(columns["Br_T"], complex)
    return np.column_stack([x, y, z]), sides, np.radians(columns["easy_axis_deg"]), J


class Benchtop:
    """Six rings of eight cubes, with errors of 1 % and 1° times `size`."""

    def __init__(self, seed=0, size=1.0):
        self.random = np.random.default_rng(seed)
        phi = np.tile(np.arange(8) * np.pi / 4, 6)
        r, z = np.repeat([(r, sign * z) for r, z in RINGS for sign in (1, -1)], 8, axis=0).T
        centres = np.column_stack([r * np.cos(phi), r * np.sin(phi), z])
        self._cubes = centres, [SIDE] * 48, 2 * phi, 1.35 * self._errors(48, size)
        self._shims, self._of_slots = None, self._errors(96, 1.0)

    def fit(self, result, *, has_errors=False):
        """Put in the shims of a result or of its table, in place of any others."""
        columns = result if isinstance(result, dict) else result.to_columns()
        *places, J = cubes_of(columns)
        self._shims = *places, J * (self._of_slots[columns["slot"]] if has_errors else 1)
        return self

    def field(self, points):
        return sum(field_of_cubes(*x, points) for x in (self._cubes, self._shims) if x)

    def map(self, points=None, noise=2e-6):
        points = spiral(150) if points is None else points
        B = np.linalg.norm(self.field(points), axis=1) + noise * self.random.normal(
            size=len(points)
        )
        return dict(zip(("x_m", "y_m", "z_m", "B_T"), (*points.T, B), strict=True))

    def inhomogeneity(self, count=1000):
        sizes = np.linalg.norm(self.field(np.vstack([np.zeros(3), spiral(count)])), axis=1)
        return np.ptp(sizes[1:]) / sizes[0]

    def _errors(self, count, size):
        strength, angle = size * self.random.normal(size=(2, count))
        return (1 + 0.01 * strength) * np.exp(1j * np.radians(angle))
