"""How many terms of each series to keep. This must be static, so it is decided before tracing."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from halbax._magnet.design import Design, is_traced
from halbax._magnet.shapes import Continuous, SymmetricShape
from halbax._magnet.values import ring_of, shape_of, with_values

_TAIL = 1e-7  # the share of a sum of squares that may be left out
CONVERGED_RATIO = 0.98  # the largest concrete r_ref / r_i for which that holds
_TRACED_RATIO = 0.9  # the same where the ratio is traced, and so unknown
_TRACED_BLOCKS = 128


@dataclass(frozen=True)
class Truncation:
    """Static bounds that hold for every design of a batch.

    They are rounded up coarsely, so that similar batches share one compilation.
    """

    direct_terms: int  # terms of the family m ≡ k − 2, without the main one
    image_terms: int  # terms of the family m ≡ −k, without the main one
    orders: int  # how far beyond its leading order a series of all orders has converged
    families_meet: bool  # False if no design has an M that divides 2k − 2
    max_blocks: int | None  # a bound on M; None for the closed forms, which need none
    # Sum the terms as one array: faster for a few designs and their slopes, too large for grids.
    stacks_terms: bool = False

    @classmethod
    def of(cls, design: Design) -> Self:
        """Bounds for this design or array of designs. What is traced gets its worst case."""
        M = ring_of(design).M
        M_low, M_high = (3, _TRACED_BLOCKS) if is_traced(M) else _span(M)
        k_high = math.inf if is_traced(design.k) else _span(design.k)[1]
        bore_ratio = _bore_ratio(design)
        image_ratio = min(bore_ratio, _largest_ratio(design, "R"), _largest_ratio(design, "r_o"))
        is_closed_form = design.mu_magnet is None and isinstance(
            shape_of(design), SymmetricShape | Continuous
        )
        needs_blocks = not is_closed_form or design.grade or "Hcj" in design.given
        return cls(
            direct_terms=_terms(bore_ratio, M_low),
            image_terms=_terms(image_ratio, M_low),
            orders=16 * math.ceil(_orders(bore_ratio) / 16),
            families_meet=M_low <= 2 * k_high - 2,
            max_blocks=8 * math.ceil(M_high / 8) if needs_blocks else None,
        )


def _orders(ratio: float) -> float:
    """The number of orders over which ratio^(2m) falls to the allowed tail."""
    return math.log(_TAIL) / (2 * math.log(max(ratio, 1e-3)))


def _terms(ratio: float, M: float) -> int:
    # At least one more, because the leading term vanishes for some geometries. Long series need a
    # fifth more, because the terms of small blocks grow with m before they decay.
    steps = _orders(ratio) / max(M, 3)
    return math.ceil(steps + max(1, steps / 5))


def _bore_ratio(design: Design) -> float:
    """A bound on r_ref over the radius of the bore."""
    r_i, r_o, reach = design.r_i, design.r_o, shape_of(design).inward_reach
    if "r_ref" not in design.given and not reach:
        return 0.5
    if any(map(is_traced, (design.given.get("r_ref"), r_i, r_o if reach else None))):
        return _TRACED_RATIO
    bore = np.asarray(r_i) - (reach * (np.asarray(r_o) - np.asarray(r_i)) if reach else 0.0)
    r_ref = _r_ref(design)
    return min(CONVERGED_RATIO, _span(r_ref / np.maximum(bore, r_ref))[1])


def _largest_ratio(design: Design, name: str) -> float:
    """A bound on r_ref over the radius `name`; 1 if that is absent or traced."""
    radius = getattr(design, name)
    if radius is None or any(map(is_traced, (radius, design.given.get("r_ref", design.r_i)))):
        return 1.0
    return _span(_r_ref(design) / np.asarray(radius))[1]


def _r_ref(design: Design) -> Any:
    # In NumPy, because under jit even a concrete JAX array gives a traced result.
    return np.asarray(with_values(design, r_i=_concrete(design.r_i)).r_ref)


def _concrete(value: Any) -> Any:
    return value if is_traced(value) else np.asarray(value)


def _span(values: Any) -> tuple[float, float]:
    array = np.asarray(values, dtype=float)
    return (float(array.min()), float(array.max())) if array.size else (1.0, 1.0)
