"""Decide the designs that a table leaves open: on finer tables, and in the end by solving them."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from halbax._engines.scan.columns import RowMaker, row_metrics
from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.interpolated.kernels import Enclose, Enclosed
from halbax._engines.scan.interpolated.solver import Solver
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.interpolated.table import ChebyshevTable, Domain
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import KernelSpec, Shared
from halbax._engines.scan.selection import Columns, Mask, Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiles, Tiling
from halbax._magnet.design import Design
from halbax._magnet.values import numbers_of, with_values
from halbax._numerics.chebyshev import Floats

_LIST = 2048  # designs that are enclosed at once
_TABLES_TO_SAVE = 3  # finer tables are made only where solving costs as much as so many
_TABLE_SHARE = 0.25  # of the cost of solving, the most that is staked on finer tables
_CLOSE = 1 / 8  # of a table's range


class MarginError(Exception):
    """A design that was solved lies outside the margin of its table."""


class _Open(NamedTuple):
    """Designs to solve, with what the finest table said of them."""

    designs: Indices
    is_counted: Mask
    values: dict[str, Any]
    margins: dict[str, Any]

    def take(self, positions: Indices) -> Self:
        return jax.tree.map(lambda x: x[positions], self)


class ListKernels:
    """The kernels for lists of one variant's designs, which are known by their grid indices."""

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any], space: TableSpace) -> None:
        self.space, self.tiling, self.rows = space, tiling, RowMaker(job.study, tiling)
        self._shared = Shared(tiling.variant.numeric_base, job.goal, {})
        spec = KernelSpec((), job.judged, tiling.variant.discretisation)
        self._enclose = Launcher(Enclose(space), spec, tiling, devices, width=1)
        of_rows = replace(spec, metrics=tuple(dict.fromkeys(row_metrics(job.study) + job.judged)))
        self.solver = Solver(of_rows, self._shared, tiling, devices, space.shields_per_ring)

    def numbers(self, designs: Indices) -> Columns:
        variant, indices = self.tiling.variant, self.tiling.unravel(designs)
        fixed = {
            name: np.full(designs.shape, x, float)
            for name, x in numbers_of(self._shared.base).items()
        }
        return fixed | {name: variant.axes[name].at(index) for name, index in indices.items()}

    def enclose(self, designs: Indices, table: ChebyshevTable) -> Enclosed:
        def batch(lists: Indices, width: int) -> Tiles:
            places = _LIST * np.resize(lists, width)[:, None] + np.arange(_LIST)
            return Tiles(self.numbers(designs.take(places, mode="clip")), {}, np.arange(width))

        lists = np.arange(-(-len(designs) // _LIST))
        runs = [x for _, x in self._enclose.run(self._shared._replace(table=table), lists, batch)]
        return jax.tree.map(lambda *parts: np.concatenate(parts).ravel()[: len(designs)], *runs)


class Refiner:
    """Decides one group's designs: it counts into `tally`, and offers rows to `selection`."""

    def __init__(self, lists: ListKernels, sample: int, selection: Selection) -> None:
        """`sample` is any design of the group, for its M, k and material."""
        self.selection, self.tally = selection, ScanTally()
        self._lists, self._safety = lists, 1.0
        self._table_cost = 0.0  # in units of one ring's solve
        self._budget: float | None = None  # what is left for finer tables, in the same
        self.spent = 0.0  # on all solves, in the same
        numbers = {name: x.item() for name, x in lists.numbers(np.array([sample])).items()}
        unit_remanence = {"Br": 1.0} if "Br" in numbers else {}
        self._base: Design = with_values(
            lists.tiling.variant.numeric_base, **numbers | unit_remanence
        )

    def restart(self, selection: Selection, safety: float) -> None:
        """Forget what was decided. Margins grow by `safety`, which may be infinite."""
        self.selection, self._safety = selection, safety
        self.tally = ScanTally(evaluated=self.tally.evaluated)

    def tabulate(self, domain: Domain) -> ChebyshevTable:
        space, solver = self._lists.space, self._lists.solver
        is_empty = not (domain.low <= domain.high + 1e-9).all()  # nothing here can be built
        if is_empty:
            return ChebyshevTable.blank(space)
        nodes = space.designs_at(self._base, domain.nodes(space))
        self._table_cost = solver.cost(nodes)
        self.spent += self._table_cost
        values, _ = solver.solve(nodes)
        self.tally.evaluated += len(values["objective"])
        return ChebyshevTable.fitted(space, domain, values, float(self._base.Br), self._safety)

    def settle(self, designs: Indices, is_counted: Mask, table: ChebyshevTable) -> None:
        """Count the feasible ones among those not yet counted, and offer all that could be rows."""
        if len(designs):
            self._budget = None
            # All at once, so that a ring is solved once though its shields fell to several tables.
            pieces = self._refine(designs, is_counted, table)
            self._solve(jax.tree.map(lambda *parts: np.concatenate(parts), *pieces))

    def _refine(self, designs: Indices, is_counted: Mask, table: ChebyshevTable) -> list[_Open]:
        """The designs that neither this table nor finer ones decide.

        No table decides a metric that lies on its limit, so finer ones draw on a budget.
        """
        known = self._lists.enclose(designs, table)
        self.tally.feasible += int(np.count_nonzero(known.is_feasible & ~is_counted))
        is_counted, is_left = is_counted | known.is_feasible, np.array(known.may_be_feasible)
        everything = _Open(designs, is_counted, known.values, known.margins)

        def still_open() -> tuple[Mask, Mask]:
            is_wanted = is_left & self.selection.admits(known.costs, designs)
            return is_wanted, is_wanted | (is_left & ~is_counted)

        is_wanted, is_open = still_open()
        if is_wanted.any() and self._is_costly(designs[is_open]):  # so that the threshold falls
            wanted = np.flatnonzero(is_wanted)
            first = wanted[
                self.selection.best_of([x[wanted] for x in known.costs], designs[wanted])
            ]
            self._solve(everything.take(first))
            is_left[first] = False
            _, is_open = still_open()
        left, place = np.flatnonzero(is_open), np.array(known.place)
        parts = self._parts(place[:, left], table) if self._is_costly(designs[left]) else []
        if not parts:
            return [everything.take(left)]
        if self._budget is None:
            self._budget = _TABLE_SHARE * self._lists.solver.cost(
                self._lists.numbers(designs[left])
            )
        pieces = []
        for part in (left[mask] for mask in parts):
            if self._budget <= 0:
                pieces.append(everything.take(part))
                continue
            self._budget -= self._table_cost
            finer = self.tabulate(Domain(place[:, part].min(axis=1), place[:, part].max(axis=1)))
            pieces += self._refine(designs[part], is_counted[part], finer)
        return pieces

    def _parts(self, place: Floats, table: ChebyshevTable) -> list[Mask]:
        """Designs that lie close together get one finer table. Others part at their median."""
        low, high = table.domain
        shares = np.where(high - low > 1e-9, np.ptp(place, axis=1), 1) / np.maximum(
            high - low, 1e-9
        )
        if (shares < _CLOSE).any():
            return [np.ones(place.shape[1], bool)]
        along = place[np.argmax(table.roughness(self._lists.space))]
        is_low = along <= np.median(along)
        is_low = along < along.max() if is_low.all() else is_low
        return [is_low, ~is_low] if is_low.any() else []

    def _is_costly(self, designs: Indices) -> bool:
        limit, lists = _TABLES_TO_SAVE * self._table_cost, self._lists
        if math.isinf(self._safety):
            return False
        if len(designs) * lists.solver.shield_cost > limit:  # whatever their rings
            return True
        return len(designs) > 1 and lists.solver.cost(lists.numbers(designs)) > limit

    def _solve(self, chosen: _Open) -> None:
        if not len(chosen.designs):
            return
        lists = self._lists
        values, is_feasible = lists.solver.solve(numbers := lists.numbers(chosen.designs))
        self.spent += lists.solver.cost(numbers)
        self.tally.evaluated += len(chosen.designs)
        for name, estimate in chosen.values.items():
            if (abs(values[name] - estimate) > chosen.margins[name]).any():
                raise MarginError
        self.tally.unsolved += int(np.count_nonzero(np.isnan(values["objective"])))
        self.tally.feasible += int(np.count_nonzero(is_feasible & ~chosen.is_counted))
        indices = lists.tiling.unravel(chosen.designs)
        self.selection.offer(lists.rows.at(indices, values, np.flatnonzero(is_feasible)))
