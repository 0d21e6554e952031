"""The field of a charged side face, integrated along a line that is parallel to the axis.

Summed along the edge of another face, that gives the force and the torque between the two. The line
stands at the distance d in front of the face, and at u along its tangent from each of its two
vertical edges: u is (2, ...), from its start and from its end. Results are μ₀H over the charge σ of
`prism`, along the tangent, along the normal, and along z. d must not be zero.

Where `is_continued`, the line lies just behind the face, and gets the field in front of it,
continued. So blocks that touch, or overlap by rounding, pull as they do across a narrow gap.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.logarithm import angle, log_root


def on_endless_line(u: Array, d: Array, is_continued: Array) -> tuple[Array, Array]:
    """The two parts in the plane, per metre."""
    d = d[None]
    along, normal = log_root(u * u + d * d), _arctan(u, d, is_continued[None])
    return (along[0] - along[1]) / (2 * np.pi), (normal[0] - normal[1]) / (2 * np.pi)


def on_line(
    u: Array, d: Array, is_continued: Array, face: tuple[Array, Array], line: tuple[Array, Array]
) -> tuple[Array, ...]:
    """The three integrals, and the moments of the first two about the middle of the line.

    `face` and `line` are their lower and upper z, of the same rank as d. Each result is a sum over
    the face's four corners and the line's two ends, which differ in height by h.
    """
    h = jnp.stack([end - edge for end in line[::-1] for edge in face])[None]
    u, d, is_continued = u[:, None], d[None, None], is_continued[None, None]
    half = (line[1] - line[0]) / 2
    lever = jnp.stack([half, half, -half, -half])[None]

    across, lengthwise = u * u + d * d, d * d + h * h
    R = jnp.sqrt(across + h * h)
    A, U = _arsinh(h, R, across), _arsinh(u, R, lengthwise)
    theta = _arctan(u * h, d * R, is_continued)

    along, normal, axial = R - h * A, h * theta + d * U, d * theta - h * U - u * A
    along_twice = 0.75 * h * R + (across / 4 - h * h / 2) * A
    normal_twice = (h * h - d * d) / 2 * theta + d * (h * U + u * A / 2)
    parts = along, normal, axial, lever * along - along_twice, lever * normal - normal_twice
    ends = [x[0] - x[1] for x in parts]
    return tuple((x[0] - x[1] - x[2] + x[3]) / (4 * np.pi) for x in ends)


def _arsinh(x: Array, R: Array, rest: Array) -> Array:
    """arsinh(x / √rest), where R² = x² + rest."""
    sign = jnp.where(x < 0, -1, 1).astype(x.dtype)
    return sign * log_root((sign * x + R) ** 2 / rest)


def _arctan(y: Array, x: Array, is_continued: Array) -> Array:
    """arctan(y / x), or its continuation from positive x."""
    sign = jnp.where(x < 0, -1, 1).astype(x.dtype)
    return angle(sign * y, sign * x) + jnp.where(is_continued, np.pi * jnp.sign(y), 0)
