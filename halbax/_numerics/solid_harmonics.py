"""Real regular solid harmonics rⁿ·Pₙᵐ(cos θ)·cos mφ and ·sin mφ, in NumPy.

They are Schmidt semi-normalised: the mean square on the unit sphere is 1 / (2n + 1). Term
n² + n + m is the cosine for m ≥ 0, and the sine of −m for m < 0.
"""

import functools

import numpy as np

DEGREE = 24
DEGREES = np.repeat(np.arange(DEGREE + 1), 2 * np.arange(DEGREE + 1) + 1)  # n of each term

_STEP = 1e-6


def terms_at(points: np.ndarray, degree: int = DEGREE) -> np.ndarray:
    """(terms, P) at the points (P, 3), up to this degree."""
    x, y, z = points.T
    squared, table = x * x + y * y + z * z, np.ones(((degree + 1) ** 2, len(points)))
    older, last = np.zeros((2, degree + 1, len(points)), complex)  # by m, for n − 2 and n − 1
    last[0] = 1
    for n in range(1, degree + 1):
        m = np.arange(n)[:, None]
        lower = np.sqrt((n - 1) ** 2 - m**2) * squared * older[:n]
        older[:n] = ((2 * n - 1) * z * last[:n] - lower) / np.sqrt(n**2 - m**2)
        older[n] = np.sqrt(1 - (n > 1) / (2 * n)) * (x + 1j * y) * last[n - 1]
        older, last = last, older
        table[n * n : n * n + n] = last[n:0:-1].imag
        table[n * n + n : (n + 1) ** 2] = last[: n + 1].real
    return table


def directions(polar: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """The unit vectors (polar, azimuth, 3) at these angles from +z and from +x."""
    across = np.outer(np.sin(polar), np.exp(1j * azimuth))
    return np.dstack(np.broadcast_arrays(across.real, across.imag, np.cos(polar)[:, None]))


def lattice(count: int) -> np.ndarray:
    """Fibonacci's lattice (count, 3), which covers the unit sphere evenly from pole to pole."""
    return spiral(np.linspace(-1, 1, count))


def spiral(z: np.ndarray) -> np.ndarray:
    """Points (P, 3) of the unit sphere at these heights, each the golden angle after the last."""
    across = np.sqrt(1 - z**2) * np.exp(1j * np.pi * (3 - 5**0.5) * np.arange(len(z)))
    return np.column_stack([across.real, across.imag, z])


@functools.cache
def quadrature() -> tuple[np.ndarray, np.ndarray]:
    """Gauss's nodes (K, 3) on the unit sphere, and weights (K,) that sum to 1."""
    z, weights = np.polynomial.legendre.leggauss(DEGREE + 1)
    count = 2 * len(z)
    nodes = directions(np.arccos(z), 2 * np.pi * np.arange(count) / count)
    return nodes.reshape(-1, 3), np.repeat(weights / (2 * count), count)


@functools.cache
def at_nodes() -> np.ndarray:
    """(terms, K) at the nodes of `quadrature`."""
    return terms_at(quadrature()[0])


def expansion(values: np.ndarray) -> np.ndarray:
    """The coefficients (..., terms) of `values` (..., K) at the nodes of `quadrature`."""
    return (values * quadrature()[1]) @ at_nodes().T * (2 * DEGREES + 1)


@functools.cache
def gradients(degree: int) -> np.ndarray:
    """(3, terms, lower terms): ∂/∂x, ∂/∂y and ∂/∂z of each term, by those of lower degree."""
    nodes = quadrature()[0]
    slopes = (
        terms_at(nodes + step, degree) - terms_at(nodes - step, degree)
        for step in _STEP * np.eye(3)
    )
    table = np.stack([expansion(x / (2 * _STEP))[:, : degree**2] for x in slopes])
    return np.where(abs(table) > 1e-3, table, 0.0)  # the others are zero but for rounding
