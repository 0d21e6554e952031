"""Print the table of docs/methods/selection-rule.md: python -m tests.oracles.selection_table"""

from typing import NamedTuple

import numpy as np

import halbax as hx
from tests.oracles import fem

RING = {"r_i": 0.010, "r_o": 0.020, "M": 8}
R, R_REF = 0.022, 0.005
NOISE = 1e-8  # of the mesh


class Row(NamedTuple):
    k: int
    m: int
    finite_elements: float
    printed: float
    corrected: float


def rows():
    """For the paper's two examples: the main order, and the first image by either rule."""
    found = []
    for k in (2, 3):
        design = hx.Design(**RING, k=k, R=R)
        columns = (
            fem.solve(*fem.ring("trapezoid", **RING, k=k), R=R, size=0.04).multipoles(R_REF),
            np.asarray(hx.published.multipoles(design).total),
            np.asarray(hx.multipoles(design).total),
        )
        found += [Row(k, m, *(abs(c[m]) for c in columns)) for m in (k - 2, k, RING["M"] - k)]
    return found


def as_markdown(table):
    def cell(value):
        if 0 < value < NOISE:
            return f"below {NOISE:.0e}"
        return f"{value:.6f}" if value > 1e-3 else f"{value:.2e}" if value else "0"

    lines = [("k", "m", "finite elements", "printed rule", "m ≡ −k"), ("---",) * 5]
    lines += [(str(row.k), str(row.m), *map(cell, row[2:])) for row in table]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


if __name__ == "__main__":
    print(as_markdown(rows()))
