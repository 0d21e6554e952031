"""Helpers that hold a computed field to the laws of magnetostatics. Points are complex."""

import numpy as np

import halbax as hx

POINTS = 256  # every call is padded to this many, so that one compiled program serves them all


def to_complex(pairs):
    return np.asarray(pairs) @ [1, 1j]


def to_pairs(z):
    return np.stack([np.real(z), np.imag(z)], axis=-1)


def field(design, z):
    """Bx + iBy at the points z."""
    z = np.asarray(z, complex)
    B = hx.field(design, to_pairs(np.resize(z, POINTS)))
    return to_complex(B)[: z.size].reshape(z.shape)


def jumps(design, z, normal, behind, ahead):
    """The largest jumps of normal B and of tangential μ₀H across a face, in T.

    `behind` and `ahead` are the (mu, remanence) on either side.
    """
    step = 1e-9 * abs(z) * normal
    B = field(design, [z - step, z + step])
    H = [(side - remanence) / mu for side, (mu, remanence) in zip(B, (behind, ahead), strict=True)]
    return abs(((B[1] - B[0]) / normal).real).max(), abs(((H[1] - H[0]) / normal).imag).max()


def slope(function, x, step):
    """The derivative by central differences."""
    return np.asarray(function(x + step) - function(x - step))[()] / (2 * step)
