"""A scan the slow way: every design of a grid, by the printed integrals and a plain sort."""

import itertools

import numpy as np
import pandas as pd

ORDERS = 120


def _block_integrals(shape, m, r_i, r_o, M):
    """The paper's I_m·r_i^m and J_m·R^(2m+2)/r_o^(m+2), in their printed forms."""
    if shape == "trapezoid":
        alpha, x = np.pi / M, r_i / r_o
        G = np.log(1 / x) if m == 0 else (1 - x**m) / m
        sine, cosine = np.sin((m + 1) * alpha), np.cos(alpha) ** (m + 1)
        return 2 / (m + 1) * cosine * sine * G, 2 * sine / ((m + 1) * (m + 2) * cosine) * (
            1 - x ** (m + 2)
        )
    inner, outer = r_i + 0.5j * (r_o - r_i), r_o + 0.5j * (r_o - r_i)
    if m == 0:
        direct = 2 * np.angle(inner / outer)
    else:
        direct = 2 / (m * (m + 1)) * ((r_i / outer) ** m - (r_i / inner) ** m).imag
    return direct, 2 / ((m + 1) * (m + 2)) * (
        (outer / r_o) ** (m + 2) - (inner / r_o) ** (m + 2)
    ).imag


def all_designs(shapes, r_i, r_o, R, M, k, Br=1.0):
    """A table of the whole grid, in grid order, with `fault` None where a design can be built."""
    table = pd.DataFrame(
        itertools.product(shapes, r_i, r_o, R, M, k), columns=["shape", "r_i", "r_o", "R", "M", "k"]
    )
    with np.errstate(all="ignore"):
        parts = [_with_metrics(shape, part, Br) for shape, part in table.groupby("shape")]
    return pd.concat(parts).sort_index().rename_axis("grid_index").reset_index()


def _with_metrics(shape, table, Br):
    r_i, r_o, R, M, k = (table[name].to_numpy() for name in ("r_i", "r_o", "R", "M", "k"))
    main, squares = 0.0, dict.fromkeys(["direct", "image", "total"], 0.0)
    for m in range(ORDERS):
        I_m, J_m = _block_integrals(shape, m, r_i, r_o, M)
        factor = M * (m + 1) / (2 * np.pi)
        direct = ((m - k + 2) % M == 0) * factor * I_m * 0.5**m
        image = ((m + k) % M == 0) * factor * J_m * (r_o / R) ** (m + 2) * (r_i / 2 / R) ** m
        main += np.where(m == k - 2, np.abs(direct + image), 0)
        for name, term in {"direct": direct, "image": image, "total": direct + image}.items():
            squares[name] += np.where(m == k - 2, 0, term**2)

    half_side = (r_o - r_i) / 2
    corner = r_o / np.cos(np.pi / M) if shape == "trapezoid" else np.hypot(r_o, half_side)
    faults = {
        "r_o_not_above_r_i": half_side < 1e-12,
        "blocks_overlap": (shape == "cube") & (half_side > r_i * np.tan(np.pi / M) + 1e-12),
        "no_main_field": (shape == "trapezoid") & ((k - 1) % M == 0),
        "corners_through_shield": corner > R + 1e-12,
    }
    return table.assign(
        fault=np.select(list(faults.values()), list(faults), None),
        main_field=Br * main,
        outer_radius=R,
        magnet_area=M
        * (4 * half_side**2 if shape == "cube" else (r_o**2 - r_i**2) * np.tan(np.pi / M)),
        **{f"{name}_error": 1e4 * np.sqrt(square) / main for name, square in squares.items()},
    )


def pareto_front(costs):
    """The positions of the rows that no other row, nor an equal earlier one, dominates."""
    kept = []
    for i, point in enumerate(costs):
        no_worse = (costs <= point).all(axis=1)
        if not (no_worse & ((costs < point).any(axis=1) | (np.arange(len(costs)) < i))).any():
            kept.append(i)
    return kept
