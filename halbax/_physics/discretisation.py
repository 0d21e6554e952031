"""How many terms of each series to keep. This must be static, so it is decided before tracing."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.design import Design
from halbax._magnet.shapes import Continuous, SymmetricShape
from halbax._magnet.values import is_finite, shape_of
from halbax._physics.finite.extent import Extent
from halbax._physics.proportions import TRACED_BLOCKS, as_known, proportions_of

_TAIL = 1e-7  # the share of a sum of squares that may be left out
CONVERGED_RATIO = 0.98  # the largest concrete r_ref / r_i for which that holds
_TRACED_RATIO = 0.9  # the same where the ratio is traced, and so unknown


@dataclass(frozen=True)
class Discretisation:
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
    # For all but one endless ring: bounds on each ring's blocks, and on the main order n.
    counts: tuple[int, ...] = ()
    highest: int = 0
    extent: Extent | None = None  # for a magnet with a length

    @classmethod
    def of(cls, magnet: Magnet) -> Self:
        """Bounds for this magnet or array of magnets. What is traced gets its worst case."""
        if isinstance(magnet, Design) and not is_finite(magnet):
            return cls._of_ring(magnet)
        p = proportions_of(magnet)
        if isinstance(magnet, Design):
            series = cls._of_ring(magnet)
        else:
            orders = 16 * math.ceil(_orders(min(p.sphere_over_bore, CONVERGED_RATIO)) / 16)
            series = cls(0, 0, orders, True, p.blocks)
        extent = Extent.of(p) if is_finite(magnet) else None
        return replace(series, counts=p.counts, highest=p.highest, extent=extent)

    @classmethod
    def _of_ring(cls, design: Design) -> Self:
        M = 1 if design.M is None else design.M
        M_low, M_high = (3, TRACED_BLOCKS) if is_traced(M) else _span(M)
        k_high = math.inf if is_traced(design.k) else _span(design.k)[1]
        host = as_known(design)
        bore_ratio = _bore_ratio(host)
        image_ratio = min(bore_ratio, _largest_ratio(host, host.R), _largest_ratio(host, host.r_o))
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
    reach = shape_of(design).inward_reach
    if "r_ref" not in design.given and not reach:
        return 0.5
    bore = design.r_i - (reach * (design.r_o - design.r_i) if reach else 0.0)
    ratio = _span(design.r_ref / np.maximum(bore, design.r_ref))[1]
    return _TRACED_RATIO if math.isnan(ratio) else min(CONVERGED_RATIO, ratio)


def _largest_ratio(design: Design, radius: Any) -> float:
    """A bound on r_ref over a radius; 1 if that is absent or traced."""
    ratio = math.nan if radius is None else _span(design.r_ref / radius)[1]
    return 1.0 if math.isnan(ratio) else ratio


def _span(values: Any) -> tuple[float, float]:
    array = np.asarray(values, dtype=float)
    return (float(array.min()), float(array.max())) if array.size else (1.0, 1.0)
