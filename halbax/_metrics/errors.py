"""Errors as a laboratory states them: less the wanted orders, and if asked, after alignment.

All are in units, and NaN where the main order cancels.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics.elementary import materialised, norm, phase
from halbax._physics.convention import POWERS
from halbax._physics.solved import UNITS, Family, Solved


def error(solved: Solved, family: Family) -> Array:
    """The root sum of squares of `error_terms`."""
    if solved.convention.is_plain:
        return solved.error(family) * solved.one_unless_cancelled
    return norm(error_terms(solved, family))


def error_terms(solved: Solved, family: Family) -> Array:
    """A family's complex coefficients, with zero for the orders that are no errors."""
    if solved.convention.is_plain:
        return solved.error_terms(family) * solved.one_unless_cancelled
    m, terms = solved.family(family)
    if solved.convention.is_aligned:
        lowest = aligned(solved, family, count := solved.sequence_length)
        # A ring's own high orders are too small for their feed-down to count.
        m = jnp.concatenate([solved.lowest(count), jnp.where(m < count, -1, m)])
        terms = jnp.concatenate([lowest, terms])
    return _in_units(solved, jnp.where(solved.convention.is_error(m, solved.main_order), terms, 0))


def harmonic(solved: Solved, n: int) -> Array:
    """b_n + i·a_n, with the shape (1,)."""
    if not solved.convention.is_aligned:
        return solved.harmonic(n) * solved.one_unless_cancelled
    return _in_units(solved, 1j * aligned(solved, "total", n)[-1:])


def worst_harmonic(solved: Solved) -> Array:
    return solved.largest(error_terms(solved, "total"))


def centre(solved: Solved) -> Array:
    """x + iy of the magnetic centre in m, with the shape (1,)."""
    return (solved.r_ref * solved.one_unless_cancelled * solved.alignment.offset)[None]


def aligned(solved: Solved, family: Family, count: int) -> Array:
    """The lowest c_m about the centre, turned until the main order is just normal or skew."""
    known = min(count + POWERS, max(count, solved.sequence_length))
    if family == "total":
        series = solved.lowest_total(known)
    else:
        series = solved.lowest_coefficients(known)[family == "image"]
    series = jnp.pad(series, (0, count + POWERS - known))
    offset, shifted = materialised(solved.alignment.offset), jnp.zeros(count, series.dtype)
    for p in range(POWERS, -1, -1):
        binomials = np.array([math.comb(m + p, p) for m in range(count)], solved.r_ref.dtype)
        shifted = shifted * offset + binomials * series[p : p + count]
    angle = jnp.angle(solved.alignment.main_term)
    roll = (angle - np.pi / 2 * jnp.round(angle / (np.pi / 2))) / (solved.main_order + 1)
    return shifted * phase(-(solved.lowest(count) + 1) * roll)


def _in_units(solved: Solved, terms: Array) -> Array:
    is_aligned = solved.convention.is_aligned
    main_field = abs(solved.alignment.main_term) if is_aligned else solved.main_field
    return terms * (UNITS * solved.one_unless_cancelled / main_field)
