"""Lists of the designs that a table has not dismissed, and how tables and solves judge them."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from halbax._engines.scan.columns import RowMaker, row_metrics
from halbax._engines.scan.interpolated.solver import Solver, has_meshed_wall
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.interpolated.table import ChebyshevTable, Domain, Enclosure
from halbax._engines.scan.interpolated.verdicts import BEST, SURE, costs_of, verdicts_of
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import KernelSpec, Shared
from halbax._engines.scan.selection import Columns
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._magnet.design import Design
from halbax._magnet.values import numbers_of, with_values
from halbax._numerics.chebyshev import Floats

_CHUNK = 4096  # designs that the host encloses at once


class Candidates(NamedTuple):
    """Each array runs over the designs."""

    designs: Indices  # in the grid
    tables: Indices  # the number of the finest table that covers each
    verdicts: Any
    costs: list[Floats]  # the least possible
    values: dict[str, Enclosure]  # the dimensions alone, until `Judge.enclosed`
    place: list[Floats]  # none, until then

    def take(self, chosen: Any) -> Self:
        return jax.tree.map(lambda x: x[chosen], self)


def joined(parts: Sequence[Any]) -> Any:
    """Pytrees of arrays, end to end."""
    return jax.tree.map(lambda *arrays: np.concatenate(arrays), *parts)


class Judge:
    """Makes and reads the tables of one variant, whose designs are known by their grid indices."""

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any], space: TableSpace) -> None:
        self.space, self.goal, self.tiling = space, job.goal, tiling
        self.rows, self._base = RowMaker(job.study, tiling), tiling.variant.numeric_base
        names = tuple(dict.fromkeys(row_metrics(job.study) + job.judged))
        spec = KernelSpec((), names, tiling.variant.discretisation)
        self.solver = Solver(spec, Shared(self._base, job.goal, {}), tiling, devices, space)

    def numbers(self, designs: Indices) -> Columns:
        fixed = {n: np.full(designs.shape, x, float) for n, x in numbers_of(self._base).items()}
        return fixed | self._on_axes(designs)

    def cost(self, designs: Indices, enough: float = np.inf) -> float:
        """Of solving these designs; or a lower bound, where that is above `enough`."""
        least = self.solver.prices.of_grid(0, len(designs))
        return least if least > enough or not least else self.solver.cost(self.numbers(designs))

    def tabulate(
        self, space: TableSpace, boxes: Sequence[tuple[int, Domain]], safety: Floats
    ) -> tuple[list[ChebyshevTable], Columns]:
        """A table for each box, which comes with one design of its group; and all their nodes."""
        tables = [ChebyshevTable.blank(space)] * len(boxes)
        bases = {i: self._like(design) for i, (design, box) in enumerate(boxes) if not box.is_empty}
        if not bases:
            return tables, {}
        nodes = joined([space.designs_at(x, boxes[i][1].nodes(space)) for i, x in bases.items()])
        exact, is_valid, _ = self.solver.solve(nodes)
        # Formulas carry on smoothly beyond what can be built, but the mesh of a wall does not.
        is_known = is_valid | (not has_meshed_wall(self._base))
        solved = {
            n: np.where(is_known, x, np.nan).reshape(len(bases), -1) for n, x in exact.items()
        }
        for row, (i, base) in enumerate(bases.items()):
            values = {name: x[row] for name, x in solved.items()}
            tables[i] = ChebyshevTable.fitted(space, boxes[i][1], values, float(base.Br), safety)
        return tables, nodes

    def enclosed(self, chosen: Candidates, tables: Sequence[ChebyshevTable]) -> Candidates:
        """The same designs, in the order of their tables, with all that those tell of them."""
        chosen, parts = chosen.take(np.argsort(chosen.tables, kind="stable")), []
        starts = np.flatnonzero(np.diff(chosen.tables, prepend=-1))
        for start, stop in zip(starts, [*starts[1:], len(chosen.tables)], strict=True):
            for first in range(start, stop, _CHUNK):
                designs = chosen.designs[first : min(first + _CHUNK, stop)]
                design = with_values(self._base, **self._on_axes(designs))
                place = [np.broadcast_to(x, designs.shape) for x in self.space.place(design)]
                parts.append(
                    (tables[chosen.tables[start]].enclose(self.space, design, place), place)
                )
        tabulated, place = joined(parts)
        values = chosen.values | tabulated
        verdicts = np.where(chosen.verdicts == SURE, SURE, verdicts_of(self.goal, values))
        costs = costs_of(self.goal, values, BEST)
        return chosen._replace(verdicts=verdicts, costs=costs, values=values, place=place)

    def _on_axes(self, designs: Indices) -> Columns:
        axes = self.tiling.variant.axes
        return {name: axes[name].at(index) for name, index in self.tiling.unravel(designs).items()}

    def _like(self, design: int) -> Design:
        """That design; with a remanence of 1 T if the table serves all, as its own may be zero."""
        numbers = {name: x.item() for name, x in self.numbers(np.array([design])).items()}
        unit_remanence = {"Br": 1.0} if "Br" in numbers and self.space.spans("Br") else {}
        return with_values(self._base, **numbers | unit_remanence)
