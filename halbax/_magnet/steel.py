"""The B-H curve of a shield's steel, as one table whose size is the same for every steel.

A `Curve` holds the polarisation J = B − μ₀H in T, at equal steps of ln μ₀H. They are the
coefficients of a quadratic B-spline, which rises wherever they do. So the energy stays convex.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._numerics.elementary import log
from halbax._numerics.quadrature import Table
from halbax._units import MU_0

Curve = Table | Array

_KNOTS = 320
_WEAKEST, _STRONGEST = 1e-8, 100.0  # μ₀H in T; below this range μ is constant, and above it J
_STEP = float(np.log(_STRONGEST / _WEAKEST) / (_KNOTS - 3))
_FIELDS = _WEAKEST * np.exp(_STEP * (np.arange(_KNOTS) - 0.5))


class PermeabilityFit(NamedTuple):
    """μ = 1 + (μi − 1 + ca·b) / (1 + cb·b + bⁿ) for b = B / Bm, trusted up to B = `highest`."""

    mu_initial: float
    Bm: float  # T
    ca: float
    cb: float
    n: float
    highest: float  # T


@functools.cache
def curve_of_fit(fit: PermeabilityFit) -> Table:
    B = np.geomspace(1e-7, fit.highest, 8000)
    b = B / fit.Bm
    h = B / (1 + (fit.mu_initial - 1 + fit.ca * b) / (1 + fit.cb * b + b**fit.n))
    return _continued(np.interp(np.log(_FIELDS), np.log(h), np.log(B)), h, B)


@functools.lru_cache(maxsize=32)
def curve_of_table(points: tuple[tuple[float, float], ...]) -> Table:
    """From rising pairs of H in A/m and B in T, by a monotone cubic in their logarithms."""
    from scipy.interpolate import PchipInterpolator  # which is slow to import

    h, B = np.array([(MU_0 * H, B) for H, B in points if H > 0 and B > 0]).T
    h, B = np.append(h[0] / 2, h), np.append(B[0] / 2, B)  # so that one point makes a curve
    return _continued(
        PchipInterpolator(np.log(h), np.log(B))(np.log(_FIELDS.clip(*h[[0, -1]]))), h, B
    )


def susceptibility(curve: Curve, h_squared: Array) -> Array:
    """J / μ₀H, given the square of μ₀H in T."""
    h_squared = h_squared + _WEAKEST**2
    place = jnp.minimum(log(h_squared / _WEAKEST**2) / (2 * _STEP), _KNOTS - 3.0)
    whole = jnp.floor(place)
    x, knots = place - whole, jnp.asarray(curve, place.dtype)
    low, middle, high = (knots.at[whole.astype(jnp.int32) + j].get(mode="clip") for j in range(3))
    J = (low + middle) / 2 + x * (middle - low + x * ((low + high) / 2 - middle))
    return J * lax.rsqrt(h_squared)


def knee(curve: Any) -> float:
    """The B in T beyond which the permeability is less than half of its peak."""
    B = np.asarray(curve) + _FIELDS
    return float(B[(B / _FIELDS).max() / 2 <= B / _FIELDS].max())


def _continued(log_B: Table, h: Table, B: Table) -> Table:
    """The curve that has `log_B` between the first and the last of the points (μ₀H, B).

    Below them μ is constant. Above them J goes on with its last slope, and nears saturation as 1/H.
    """
    J = B - h
    left = max(np.diff(J)[-1] / np.diff(np.log(h))[-1], 0.0)
    below, above = _FIELDS * J[0] / h[0], J[-1] + left * (1 - h[-1] / _FIELDS)
    curve = np.select([h[0] > _FIELDS, h[-1] < _FIELDS], [below, above], np.exp(log_B) - _FIELDS)
    return np.maximum.accumulate(np.maximum(curve, 0))
