"""The paper's plain formulas in numba, as rivals for halbax's scan and `metrics`.

They take ideal shields, ψ = 0, fill = 1, r_ref = r_i / 2 and M > 2k − 2, and keep as many terms as
halbax does for the benchmark's designs.
"""

import math

import numba
import numpy as np

TERMS = 3
_ROUNDING = 1 + 1e-12


def _formulas():
    """The coefficients at r_ref of M blocks, and their corners' radius, by shape."""
    compiled = numba.njit(inline="always", error_model="numpy")

    @compiled
    def trapezoid_direct(m, r_i, r_o, M):
        alpha = math.pi / M
        g = math.cos(alpha) ** (m + 1) * math.sin((m + 1) * alpha) / math.pi
        return M * g * 0.5**m * (math.log(r_o / r_i) if m == 0 else (1 - (r_i / r_o) ** m) / m)

    @compiled
    def trapezoid_image(m, r_i, r_o, R, M):
        alpha = math.pi / M
        h = math.sin((m + 1) * alpha) / (math.pi * (m + 2) * math.cos(alpha) ** (m + 1))
        return M * h * (r_i / 2 / R) ** m * ((r_o / R) ** (m + 2) - (r_i / R) ** (m + 2))

    @compiled
    def corners(r_i, r_o):
        half = (r_o - r_i) / 2
        rho_i, rho_o = math.sqrt(r_i**2 + half**2), math.sqrt(r_o**2 + half**2)
        return rho_i, rho_o, math.atan(half / r_i), math.atan(half / r_o)

    @compiled
    def cube_direct(m, r_i, r_o, M):
        rho_i, rho_o, beta_i, beta_o = corners(r_i, r_o)
        if m == 0:
            return M / math.pi * (beta_i - beta_o)
        inner = math.sin(m * beta_i) * (r_i / 2 / rho_i) ** m
        return M / (math.pi * m) * (inner - math.sin(m * beta_o) * (r_i / 2 / rho_o) ** m)

    @compiled
    def cube_image(m, r_i, r_o, R, M):
        rho_i, rho_o, beta_i, beta_o = corners(r_i, r_o)
        n = m + 2
        bracket = (rho_o / r_o) ** n * math.sin(n * beta_o) - (rho_i / r_o) ** n * math.sin(
            n * beta_i
        )
        return M / (math.pi * n) * bracket * (r_o / R) ** n * (r_i / 2 / R) ** m

    @compiled
    def trapezoid_corner(r_i, r_o, M):
        return r_o / math.cos(math.pi / M)

    @compiled
    def cube_corner(r_i, r_o, M):
        return math.sqrt(r_o**2 + (r_o - r_i) ** 2 / 4)

    return {
        "trapezoid": (trapezoid_direct, trapezoid_image, trapezoid_corner),
        "cube": (cube_direct, cube_image, cube_corner),
    }


_NUMBA = _formulas()


def hoisted_scanner(shape, *, with_direct=False):
    """The number of feasible designs and the least errors of a grid, by a two-thread loop.

    Every power is hoisted out of the loop over R, which is three multiply-adds and vectorises.
    The error is `image_error`, or `total_error` if `with_direct`.
    """
    direct, image, corner = _NUMBA[shape]
    is_cube = shape == "cube"

    @numba.njit(parallel=True, error_model="numpy")
    def loop(all_r_i, all_r_o, all_R, all_M, all_k, Br, least_field, gap, most_radius, top):
        best, feasible = np.full((all_M.size * all_k.size, top), np.inf), 0
        unit = all_R[all_R.size // 2]
        fitting = all_R[all_R <= most_radius * _ROUNDING]
        mixed_M = np.concatenate((all_M[::2], all_M[1::2]))  # an even load for the two threads
        for job in numba.prange(len(best)):
            M, k, mine = mixed_M[job // all_k.size], all_k[job % all_k.size], best[job]
            decays = np.empty((TERMS, fitting.size))
            for nu in range(TERMS):
                decays[nu] = (unit / fitting) ** (4 * ((nu + 1) * M - k) + 4)
            room = math.tan(math.pi / M) * _ROUNDING if is_cube else np.inf
            for r_i in all_r_i:
                for r_o in all_r_o:
                    if not 0 < (r_o - r_i) / 2 <= r_i * room:
                        continue
                    main = abs(direct(k - 2, r_i, r_o, M))
                    if Br * main < least_field:
                        continue
                    floor = 0.0
                    if with_direct:
                        for nu in range(1, TERMS + 1):
                            floor += (direct(nu * M + k - 2, r_i, r_o, M) / main) ** 2
                    weights = (
                        (image(M - k, r_i, r_o, unit, M) / main) ** 2,
                        (image(2 * M - k, r_i, r_o, unit, M) / main) ** 2,
                        (image(3 * M - k, r_i, r_o, unit, M) / main) ** 2,
                    )
                    reach = (corner(r_i, r_o, M) + gap) / _ROUNDING
                    feasible += _over_shields(fitting, decays, weights, floor, reach, mine)
        return feasible, 1e4 * np.sqrt(np.sort(best.ravel())[:top])

    def scan(axes, *, Br, least_field, top, gap=0.0, most_radius=np.inf):
        numba.set_num_threads(2)
        grid = (axes[name] for name in ("r_i", "r_o", "R", "M", "k"))
        return loop(*grid, Br, least_field, gap, most_radius, top)

    return scan


@numba.njit(error_model="numpy", fastmath={"contract"})
def _over_shields(all_R, decays, weights, floor, reach, best):
    """Count one ring's shields, and only if one of them beats the `best` squares, look again."""
    a, b, c = weights
    feasible, better, bar = 0, 0, best[-1]
    for j in range(all_R.size):
        fits = all_R[j] >= reach
        feasible += fits
        better += fits & (floor + a * decays[0, j] + b * decays[1, j] + c * decays[2, j] < bar)
    for j in range(all_R.size - 1 if better else -1, -1, -1):
        square = floor + a * decays[0, j] + b * decays[1, j] + c * decays[2, j]
        if all_R[j] >= reach and square < best[-1]:
            place = best.size - 1
            while place and best[place - 1] > square:
                best[place], place = best[place - 1], place - 1
            best[place] = square
    return feasible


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
