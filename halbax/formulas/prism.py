"""The field of a uniformly magnetised prism along z, exactly, face by face.

A side face runs from `start` to `end`, anticlockwise around its prism, and from `low` to `high`
along z. With its unit tangent t, its outward normal n = −it and the charge σ = J·n, it adds

    4π·(Bx + iBy) = σ·(t·along + n·normal) + Jz·n·axial,      4π·Bz = σ·axial − Jz·normal,

where the terms in Jz stand for the two end faces. Inside the prism, Jx + iJy is still to be added.
Points in the plane are complex numbers, and all arguments broadcast.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real, root
from halbax._numerics.logarithm import angle, log_root
from halbax._numerics.plane import norm


class Faces(NamedTuple):
    """Side faces, in real parts, which run much faster than complex numbers."""

    x0: Array
    y0: Array
    x1: Array
    y1: Array
    tx: Array  # the tangent is 0 for a face of no width, which then adds nothing
    ty: Array
    low: Array
    high: Array

    @classmethod
    def between(cls, start: Array, end: Array, low: Array, high: Array) -> "Faces":
        chord = end - start
        t = chord * (1 / root(jnp.where(chord == 0, 1, norm(chord))))
        return cls(start.real, start.imag, end.real, end.imag, t.real, t.imag, low, high)

    def charge(self, J: Array) -> Array:
        """J·n, for J = Jx + iJy."""
        return J.real * self.ty - J.imag * self.tx


@jax.jit
def face_integrals(f: Faces, x: Array, y: Array, z: Array, core: Real) -> tuple[Array, ...]:
    """`along`, `normal` and `axial`: the integrals of (point − source) / distance³ over the face.

    They are written so that nothing cancels on the extensions of faces and edges. Within the
    distance `core` of an edge, the logarithms stop growing.
    """
    ax, ay, bx, by = f.x0 - x, f.y0 - y, f.x1 - x, f.y1 - y
    s_a, s_b, d = ax * f.tx + ay * f.ty, bx * f.tx + by * f.ty, ay * f.tx - ax * f.ty
    rho_a, rho_b, floor = ax * ax + ay * ay, bx * bx + by * by, core * core

    # By symmetry, the point can be taken to lie below the face's middle.
    is_above = 2 * z > f.low + f.high
    near = jnp.where(is_above, z - f.high, f.low - z)
    far = jnp.where(is_above, z - f.low, f.high - z)
    a_near, b_near, a_far, b_far = (
        jnp.sqrt(jnp.maximum(rho + h * h, floor)) for h in (near, far) for rho in (rho_a, rho_b)
    )

    # R + h at the four corners; the near ones as fractions.
    (va, of_va), (vb, of_vb) = (
        _sum(R, near, jnp.maximum(rho, floor)) for R, rho in ((a_near, rho_a), (b_near, rho_b))
    )
    va_far, vb_far = a_far + far, b_far + far
    along = 2 * log_root((vb_far * va * of_vb) / (va_far * vb * of_va))

    # The solid angle is that of two strips to infinity, each a triangle with a corner there.
    cross, dot = ay * bx - ax * by, ax * bx + ay * by
    scale = of_va * of_vb
    x_near, y_near, x_far = va * vb + dot * scale, cross * scale, va_far * vb_far + dot
    normal = 2 * angle(y_near * x_far - cross * x_near, x_near * x_far + y_near * cross)

    is_past = s_a + s_b < 0
    s_first, s_last = jnp.where(is_past, -s_b, s_a), jnp.where(is_past, -s_a, s_b)

    def line(R_a: Array, R_b: Array, h: Array) -> tuple[Array, Array]:
        """The fraction whose logarithm is the integral of 1 / distance along an end's edge."""
        first, last = jnp.where(is_past, R_b, R_a), jnp.where(is_past, R_a, R_b)
        below, above = _sum(first, s_first, jnp.maximum(d * d + h * h, floor))
        return (last + s_last) * above, below

    (far_above, far_below), (near_above, near_below) = (
        line(a_far, b_far, far),
        line(a_near, b_near, near),
    )
    axial = log_root((far_above * near_below) / (far_below * near_above))
    return along, normal, jnp.where(is_above, -2.0, 2.0) * axial


def winding(f: Faces, x: Array, y: Array, z: Array) -> Array:
    """±1 or 0. The sum over a prism's faces is 1 at the points inside it, and 0 elsewhere."""
    ax, ay, bx, by = f.x0 - x, f.y0 - y, f.x1 - x, f.y1 - y
    is_left = ax * by > ay * bx
    crosses = ((ay <= 0) != (by <= 0)) & ((ay <= 0) == is_left) & (f.low < z) & (z <= f.high)
    return jnp.where(crosses, jnp.where(is_left, 1, -1), 0).astype(ax.dtype)


def is_on_edge(f: Faces, x: Array, y: Array, z: Array, tolerance: Real) -> Array:
    """Whether the point lies on the face's first edge along z, or on one of those at its ends."""
    ax, ay, bx, by = f.x0 - x, f.y0 - y, f.x1 - x, f.y1 - y
    on_corner = (abs(ax) <= tolerance) & (abs(ay) <= tolerance)
    on_line = (abs(ay * f.tx - ax * f.ty) <= tolerance) & (ax * bx + ay * by < 0)
    at_end = jnp.minimum(abs(z - f.low), abs(z - f.high)) <= tolerance
    return (on_corner & (at_end | ((f.low < z) & (z < f.high)))) | (on_line & at_end)


def needle(w: Array, low: Array, high: Array, area: Array) -> tuple[Array, ...]:
    """The xx, xy, yy, xz, yz and zz parts of μ₀H / J at the origin, for a thin prism at w.

    They are the second derivatives of area / 4π · ln((S + L) / (S − L)), where L is the length and
    S the sum of the distances to its ends.
    """
    x, y, rho, length = w.real, w.imag, norm(w), high - low
    R1, R2 = (jnp.sqrt(jnp.maximum(rho + h * h, area / 4)) for h in (low, high))
    to_1, to_2, S = 1 / R1, 1 / R2, R1 + R2
    inverse = 1 / jnp.maximum(S * S - length * length, area)
    outer, scale = 2 * S * inverse, area / (2 * jnp.pi) * length * inverse
    across, lengthwise, cube_1, cube_2 = to_1 + to_2, low * to_1 + high * to_2, to_1**3, to_2**3
    planar = scale * (outer * across**2 + cube_1 + cube_2)
    mixed = scale * (outer * across * lengthwise + low * cube_1 + high * cube_2)
    xx, yy = planar * x * x - scale * across, planar * y * y - scale * across
    return xx, planar * x * y, yy, mixed * x, mixed * y, -xx - yy


def _sum(R: Array, s: Array, rest: Array) -> tuple[Array, Array]:
    """R + s as a fraction that does not cancel, where R² = s² + `rest`."""
    return jnp.where(s < 0, rest, R + s), jnp.where(s < 0, R - s, 1)
