"""Chebyshev series in several variables on [−1, 1]: fitted in NumPy, and summed in it or in JAX."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from halbax._numerics import elementary
from halbax._numerics.outline import namespace
from halbax._numerics.ranks import lifted

Floats = NDArray[np.float64]


def nodes(count: int) -> Floats:
    """The extrema of a polynomial. They include both ends, so that no kink hides beyond them."""
    return chebyshev.chebpts2(count) if count > 1 else np.zeros(1)


def fitting_matrix(count: int) -> Floats:
    """From the values at the `nodes` to the coefficients."""
    return np.asarray(np.linalg.inv(chebyshev.chebvander(nodes(count), count - 1)), float)


def fit(values: Floats) -> Floats:
    """The coefficients of the series through values at the `nodes` of every axis."""
    for axis, count in enumerate(values.shape):
        values = np.moveaxis(np.tensordot(fitting_matrix(count), values, (1, axis)), 0, axis)
    return values


def series(coefficients: Any, points: Sequence[Any], *, is_smooth: bool) -> tuple[Any, Any]:
    """The sum at points that broadcast, and an estimate from above of its error there.

    Each axis is summed over the points of the earlier ones alone, so the widest should come last.
    """
    rank = max(x.ndim for x in points)
    first, *others = (x.reshape((1,) * (rank - x.ndim) + x.shape) for x in points)
    error = truncation_error(_last_sizes(coefficients, 0), len(coefficients), is_smooth=is_smooth)
    terms = namespace(first).tensordot(coefficients, _polynomials(first, len(coefficients)), (0, 0))
    for x in others:
        own = truncation_error(_last_sizes(terms, rank), len(terms), is_smooth=is_smooth)
        error, terms = once(error + own), _clenshaw(terms, x)
        terms = once(terms) if terms.ndim > rank else terms
    return terms, error


def errors_by_axis(coefficients: Floats, *, is_smooth: bool) -> Floats:
    """Estimates from above of the error that each axis makes anywhere."""
    sizes = (_last_sizes(np.moveaxis(coefficients, i, 0), 0) for i in range(coefficients.ndim))
    pairs = zip(sizes, coefficients.shape, strict=True)
    return np.array([truncation_error(*pair, is_smooth=is_smooth) for pair in pairs])


def truncation_error(sizes: Any, count: int, *, is_smooth: bool) -> Any:
    """From the `sizes` of the last four of `count` coefficients, in NumPy or in JAX.

    If they fall to a share s in two steps, a smooth function's error is at most 2s/(1 − s) of the
    last two. A kink's coefficients fall as 1/n² and a jump's as 1/n, which makes that about n times
    the last two; and a small kink may hide under the last one.
    """
    if count == 1:
        return 0 * sizes[0]
    tail, xp = sizes[-1] + sizes[-2], namespace(sizes)
    share = tail / xp.maximum(sizes[-3] + sizes[-4], 1e-300)
    if is_smooth:
        return tail * xp.clip(16 * share, 0.5, count)
    return xp.maximum(tail * xp.clip(4 * count * share, 0.5, 2 * count), 2 * count * sizes[-1])


def once(x: Any) -> Any:
    """`materialised`, which NumPy's arrays are already."""
    return x if namespace(x) is np else elementary.materialised(x)


def _last_sizes(terms: Any, rank: int) -> Any:
    """Of the last four terms, over all further axes but the `rank` of the points."""
    return abs(terms[-4:]).sum(axis=tuple(range(1, terms.ndim - rank)))


def _polynomials(x: Any, count: int) -> Any:
    xp = namespace(x)
    values = [xp.ones_like(x), x]
    while len(values) < count:
        values.append(2 * x * values[-1] - values[-2])
    return xp.stack(values[:count])


def _clenshaw(terms: Any, x: Any) -> Any:
    last, before = 0 * terms[0], 0 * terms[0]
    x = lifted(x, last)
    for degree in range(len(terms) - 1, 0, -1):
        last, before = terms[degree] - before + 2 * x * last, last
    return terms[0] - before + x * last
