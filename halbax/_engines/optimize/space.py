"""One variant of a study as the optimiser sees it: its variables, its choices, and its program."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jax import Array
from numpy.typing import NDArray

from halbax._engines.optimize.problem import Box, Program
from halbax._errors import InputError
from halbax._magnet.design import Design
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.validity import FAULTS
from halbax._magnet.values import shape_of
from halbax._metrics.table import find_metric
from halbax._physics.models import spectrum_class
from halbax._physics.rigid.symmetric import SymmetricSpectrum
from halbax._physics.truncation import Truncation
from halbax._study.axes import Axis, Interval
from halbax._study.plan import Variant

_FEW_BLOCK_COUNTS = 8  # so few choices of M are all tried
_MAX_CELLS = 10_000


class Cell(NamedTuple):
    """One value of each parameter that has choices. M may instead span a range of real numbers."""

    choices: tuple[tuple[str, float], ...]  # all but M
    blocks: tuple[float, float] | None  # the lowest and highest M; None unless M has choices

    @property
    def is_relaxed(self) -> bool:
        return self.blocks is not None and self.blocks[0] < self.blocks[1]

    def with_blocks(self, M: float) -> "Cell":
        return Cell(self.choices, (M, M))


class Space:
    """The designs of one variant, split into cells that gradients can search."""

    def __init__(
        self,
        variant: Variant,
        metrics: tuple[str, ...],
        objective: Callable[[Design], Array] | None,
    ) -> None:
        self.base = variant.base
        self.axes = variant.axes
        self.bounds = {name: x for name, x in self.axes.items() if _is_continuous(name, x)}
        self.block_counts = _listed("M", self.axes["M"]) if "M" in self.axes else np.empty(0)
        model = spectrum_class(self.base)
        # A batch lasts as long as its slowest start, so the costly models run in narrow ones.
        self.is_slow = model.rings_at_once is not None
        self.width = min(model.rings_at_once, 4) if model.rings_at_once else 32
        # Only the closed forms of the whole ring hold for a real M. A single harmonic does not.
        is_smooth = (
            model is SymmetricSpectrum
            and objective is None
            and all(find_metric(name).is_cheap for name in metrics)
        )
        self._relaxes = is_smooth and "M" in self.axes
        self.program = Program(
            variables=(*self.bounds, "M") if self._relaxes else tuple(self.bounds),
            metrics=metrics,
            faults=_faults(self.base),
            truncation=_canonical(variant.truncation),
            objective=objective,
        )
        self.cells = self._cells()

    def boxes(self, cells: Sequence[Cell]) -> Box:
        """The boxes of these cells, stacked."""
        fixed = [(axis.low, axis.high) for axis in self.bounds.values()]
        spans = [[*fixed, cell.blocks] if self._relaxes else fixed for cell in cells]
        ends = np.array(spans, float).reshape(len(cells), -1, 2)
        is_ratio = np.array([PARAMETERS[name].low >= 0 for name in self.program.variables], bool)
        choices = [self._chosen(cell) for cell in cells]
        chosen = {name: np.array([choice[name] for choice in choices]) for name in choices[0]}
        return Box(ends[..., 0], ends[..., 1], is_ratio & (ends[..., 0] > 0), chosen)

    def parameters(self, cell: Cell, variables: NDArray[np.float64]) -> dict[str, float]:
        """The value of every axis at one place in a cell."""
        values = dict(zip(self.program.variables, variables.tolist(), strict=True))
        values |= self._chosen(cell)
        return {name: values[name] for name in self.axes}

    def neighbours(self, cell: Cell, M: float, reach: int) -> list[Cell]:
        """The cells of the `reach` allowed block counts on either side of M, and of M itself."""
        below, above = (self.block_counts.searchsorted(M, side) for side in ("left", "right"))
        near = self.block_counts[max(below - reach, 0) : above + reach]
        return [cell.with_blocks(count) for count in near.tolist()]

    def _chosen(self, cell: Cell) -> dict[str, float]:
        blocks = {"M": cell.blocks[0]} if cell.blocks and not self._relaxes else {}
        return dict(cell.choices) | blocks

    def _cells(self) -> list[Cell]:
        listed = {
            name: _listed(name, axis).tolist()
            for name, axis in self.axes.items()
            if name not in self.bounds and name != "M"
        }
        whole = 1 if self._relaxes else max(len(self.block_counts), 1)
        _check_count("The choices", whole * math.prod(map(len, listed.values())))
        cells = []
        for values in itertools.product(*listed.values()):
            choices = tuple(zip(listed, values, strict=True))
            k = dict(choices).get("k", self.base.given["k"])
            cells += [Cell(choices, blocks) for blocks in self._block_spans(k)]
        return cells

    def _block_spans(self, k: float) -> Sequence[tuple[float, float] | None]:
        counts = self.block_counts
        if not counts.size:
            return [None]
        # Up to M = 2k − 2 the families of orders cross and meet, and a real M would mislead.
        smooth = counts[counts > 2 * k - 2]
        if not self._relaxes or smooth.size <= _FEW_BLOCK_COUNTS:
            return [(M, M) for M in counts.tolist()]
        singles = [(M, M) for M in counts[: -smooth.size].tolist()]
        return [*singles, (float(smooth[0]), float(smooth[-1]))]


def _is_continuous(name: str, axis: Axis) -> bool:
    return isinstance(axis, Interval) and not PARAMETERS[name].is_whole


def _listed(name: str, axis: Axis) -> NDArray[np.float64]:
    values = axis.at(np.arange(axis.count or 1))
    return values.round() if PARAMETERS[name].is_whole else values


def _check_count(what: str, count: int) -> None:
    if count > _MAX_CELLS:
        raise InputError(
            f"{what} make {count:,} combinations to optimise one by one, above the limit of "
            f"{_MAX_CELLS:,}. Give ranges in place of long lists, and fewer values of M and k."
        )


def _faults(design: Design) -> tuple[str, ...]:
    # Sectors overlap only for fill > 1, which their bounds already rule out.
    is_sector = shape_of(design).is_curved or "fill" not in shape_of(design).unused
    ignored = {"no_main_field", "blocks_overlap"} if is_sector else {"no_main_field"}
    return tuple(
        name
        for name, fault in FAULTS.items()
        if fault.needs in design.given and name not in ignored
    )


def _canonical(needed: Truncation) -> Truncation:
    """Bounds so coarse that studies which differ only in their numbers share them."""
    terms = _next_in((12, 32, 136), max(needed.direct_terms, needed.image_terms))
    return Truncation(
        direct_terms=terms,
        image_terms=terms,
        orders=_next_in((32, 80, 400), needed.orders),
        families_meet=True,
        max_blocks=needed.max_blocks and _next_in((16, 32, 64, 128), needed.max_blocks),
        stacks_terms=True,
    )


def _next_in(steps: Sequence[int], count: int) -> int:
    return next((step for step in steps if step >= count), count)
