"""The paper's plain formulas in NumPy and numba, as rivals for halbax's scan and `metrics`.

They take ideal shields, ψ = 0, fill = 1, r_ref = r_i / 2 and M > 2k − 2, and keep as many terms as
halbax does for the benchmark's designs.
"""

import math

import numba
import numpy as np

TERMS = 3
_CHUNK = 2**16  # designs: the fastest on the test machine, as it stays in the cache
_ROUNDING = 1 + 1e-12


def _formulas(xp, compiled):
    """The coefficients at r_ref of M blocks, written in ratios so that NumPy shares each power."""

    @compiled
    def trapezoid_direct(m, r_i, r_o, M):
        alpha = math.pi / M
        g = math.cos(alpha) ** (m + 1) * math.sin((m + 1) * alpha) / math.pi
        return M * g * 0.5**m * (xp.log(r_o / r_i) if m == 0 else (1 - (r_i / r_o) ** m) / m)

    @compiled
    def trapezoid_image(m, r_i, r_o, R, M):
        alpha = math.pi / M
        h = math.sin((m + 1) * alpha) / (math.pi * (m + 2) * math.cos(alpha) ** (m + 1))
        return M * h * (r_i / 2 / R) ** m * ((r_o / R) ** (m + 2) - (r_i / R) ** (m + 2))

    @compiled
    def corners(r_i, r_o):
        half = (r_o - r_i) / 2
        rho_i, rho_o = xp.sqrt(r_i**2 + half**2), xp.sqrt(r_o**2 + half**2)
        return rho_i, rho_o, xp.arctan(half / r_i), xp.arctan(half / r_o)

    @compiled
    def cube_direct(m, r_i, r_o, M):
        rho_i, rho_o, beta_i, beta_o = corners(r_i, r_o)
        if m == 0:
            return M / math.pi * (beta_i - beta_o)
        inner = xp.sin(m * beta_i) * (r_i / 2 / rho_i) ** m
        return M / (math.pi * m) * (inner - xp.sin(m * beta_o) * (r_i / 2 / rho_o) ** m)

    @compiled
    def cube_image(m, r_i, r_o, R, M):
        rho_i, rho_o, beta_i, beta_o = corners(r_i, r_o)
        n = m + 2
        bracket = (rho_o / r_o) ** n * xp.sin(n * beta_o) - (rho_i / r_o) ** n * xp.sin(n * beta_i)
        return M / (math.pi * n) * bracket * (r_o / R) ** n * (r_i / 2 / R) ** m

    @compiled
    def trapezoid_corner(r_i, r_o, M):
        return r_o / math.cos(math.pi / M)

    @compiled
    def cube_corner(r_i, r_o, M):
        return xp.sqrt(r_o**2 + (r_o - r_i) ** 2 / 4)

    return {
        "trapezoid": (trapezoid_direct, trapezoid_image, trapezoid_corner),
        "cube": (cube_direct, cube_image, cube_corner),
    }


_NUMPY = _formulas(np, lambda function: function)
_NUMBA = _formulas(np, numba.njit(inline="always", error_model="numpy"))


def numpy_scan(shape, axes, Br, least_field, most_radius, top):
    """The number of feasible designs and the least image errors, by chunks of broadcast axes."""
    direct, image, corner = _NUMPY[shape]
    r_i, r_o, all_R = np.ix_(axes["r_i"], axes["r_o"], axes["R"])
    step = max(1, _CHUNK // (r_i.size * r_o.size))
    best, feasible = np.full(top, np.inf), 0
    for M in axes["M"].tolist():
        for k in axes["k"].tolist():
            main = np.abs(direct(k - 2, r_i, r_o, M))
            ring_fits = (r_o > r_i) & (Br * main >= least_field)
            if shape == "cube":
                ring_fits &= (r_o - r_i) / 2 <= r_i * math.tan(math.pi / M) * _ROUNDING
            reach = corner(r_i, r_o, M)
            for start in range(0, all_R.size, step):
                R = all_R[..., start : start + step]
                fits = ring_fits & ((reach <= R * _ROUNDING) & (most_radius * _ROUNDING >= R))
                squares = sum(image(nu * M - k, r_i, r_o, R, M) ** 2 for nu in range(1, TERMS + 1))
                error = np.sqrt(squares) * (1e4 / main)
                feasible += np.count_nonzero(fits)
                better = error[fits & (error < best[-1])]
                if better.size:
                    best = np.sort(np.partition(np.append(best, better), top - 1)[:top])
    return feasible, best


def numba_scanner(shape):
    """The same as `numpy_scan`, by a two-thread loop that works out each design in turn."""
    direct, image, corner = _NUMBA[shape]
    is_cube = shape == "cube"

    @numba.njit(parallel=True, error_model="numpy")
    def loop(all_r_i, all_r_o, all_R, all_M, all_k, Br, least_field, most_radius, top):
        best, feasible = np.full((all_r_i.size, top), np.inf), 0
        for i in numba.prange(all_r_i.size):
            r_i = all_r_i[i]
            for r_o in all_r_o:
                for R in all_R:
                    for M in all_M:
                        for k in all_k:
                            main, squares = abs(direct(k - 2, r_i, r_o, M)), 0.0
                            for nu in range(1, TERMS + 1):
                                squares += image(nu * M - k, r_i, r_o, R, M) ** 2
                            error = 1e4 * math.sqrt(squares) / main
                            room = r_i * math.tan(math.pi / M) if is_cube else np.inf
                            if (
                                0 < (r_o - r_i) / 2 <= room * _ROUNDING
                                and corner(r_i, r_o, M) <= R * _ROUNDING
                                and most_radius * _ROUNDING >= R
                                and Br * main >= least_field
                            ):
                                feasible += 1
                                if error < best[i, -1]:
                                    best[i, -1] = error
                                    best[i].sort()
        return feasible, np.sort(best.ravel())[:top]

    def scan(axes, *goal):
        numba.set_num_threads(2)
        return loop(*(axes[name] for name in ("r_i", "r_o", "R", "M", "k")), *goal)

    return scan


def numba_metrics(shape):
    """main_field, direct_error and image_error of unrelated designs, by a two-thread loop."""
    direct, image, _ = _NUMBA[shape]

    @numba.njit(parallel=True, error_model="numpy")
    def loop(all_r_i, all_r_o, all_R, all_M, all_k):
        metrics = np.empty((3, all_r_i.size))
        for i in numba.prange(all_r_i.size):
            r_i, r_o, R, M, k = all_r_i[i], all_r_o[i], all_R[i], all_M[i], all_k[i]
            main, direct_squares, image_squares = abs(direct(k - 2, r_i, r_o, M)), 0.0, 0.0
            for nu in range(1, TERMS + 1):
                direct_squares += direct(nu * M + k - 2, r_i, r_o, M) ** 2
                image_squares += image(nu * M - k, r_i, r_o, R, M) ** 2
            metrics[0, i] = main
            metrics[1, i] = 1e4 * math.sqrt(direct_squares) / main
            metrics[2, i] = 1e4 * math.sqrt(image_squares) / main
        return metrics

    def metrics(*arrays):
        numba.set_num_threads(2)
        return loop(*arrays)

    return metrics
