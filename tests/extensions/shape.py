"""A shape from outside the package: rectangular bars, as wide as the trapezoids' inner faces."""

import jax.numpy as jnp

from halbax._magnet.shapes import SymmetricShape, direction
from halbax._numerics.elementary import off_zero


class Bar(SymmetricShape):
    """The area integral of a power of w over a rectangle is a sum over its corners."""

    def area(self, ring):
        return 2 * _half_width(ring) * (ring.r_o - ring.r_i)

    def corners(self, ring, j):
        turn, side = direction(ring.azimuth(j)), 1j * _half_width(ring)
        own = ring.r_i - side, ring.r_o - side, ring.r_o + side, ring.r_i + side
        return tuple(turn * corner for corner in own)

    def direct(self, m, ring):
        return -_over_corners(-off_zero(m), ring, ring.r_i)

    def image(self, m, ring):
        return _over_corners(m + 2, ring, self.image_radius(ring))


def _half_width(ring):
    turn = direction(ring.alpha)
    return ring.r_i * turn.imag / turn.real


def _over_corners(power, ring, radius):
    """Im (w/radius)^power / (π·power) at the outer corner, less that at the inner one."""
    h = _half_width(ring)
    outer, inner = (
        (jnp.hypot(x, h) / radius) ** power * jnp.sin(power * jnp.arctan2(h, x))
        for x in (ring.r_o, ring.r_i)
    )
    return (outer - inner) / (jnp.pi * power)
