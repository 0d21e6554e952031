"""Decide the designs that a table leaves open: on finer tables, and in the end by solving them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from halbax._engines.scan.columns import RowMaker, row_metrics
from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.interpolated.kernels import Enclose, Enclosed
from halbax._engines.scan.interpolated.solver import Solver
from halbax._engines.scan.interpolated.space import Space
from halbax._engines.scan.interpolated.table import Extent, Table
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import Program, Shared
from halbax._engines.scan.selection import Columns, Mask, Selection
from halbax._engines.scan.tally import Tally
from halbax._engines.scan.tiling import Indices, Tiles, Tiling
from halbax._magnet.design import Design
from halbax._magnet.values import numbers_of, with_values
from halbax._numerics.chebyshev import Floats

_LIST = 2048  # designs that are enclosed at once
_TABLES_TO_SAVE = 3  # finer tables are made only where solving costs as much as so many
_CLOSE = 1 / 8  # of a table's range


class Refuted(Exception):  # noqa: N818
    """A design that was solved lies outside the margin of its table."""


class Tools:
    """The kernels for lists of one variant's designs, which are known by their grid indices."""

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any], space: Space) -> None:
        self.space, self.tiling, self.rows = space, tiling, RowMaker(job.study, tiling)
        self._shared = Shared(tiling.variant.base, job.study.plan.goal, {})
        program = Program((), job.judged, tiling.variant.discretisation)
        self._enclose = Launcher(Enclose(space), program, tiling, devices, width=1)
        of_rows = replace(
            program, metrics=tuple(dict.fromkeys(row_metrics(job.study) + job.judged))
        )
        self.solver = Solver(of_rows, self._shared, tiling, devices, space.shields_per_ring)

    def numbers(self, designs: Indices) -> Columns:
        variant, indices = self.tiling.variant, self.tiling.unravel(designs)
        fixed = {
            name: np.full(designs.shape, x, float) for name, x in numbers_of(variant.base).items()
        }
        return fixed | {name: variant.axes[name].at(index) for name, index in indices.items()}

    def enclose(self, designs: Indices, table: Table) -> Enclosed:
        def batch(lists: Indices, width: int) -> Tiles:
            places = _LIST * np.resize(lists, width)[:, None] + np.arange(_LIST)
            return Tiles(self.numbers(designs.take(places, mode="clip")), {}, np.arange(width))

        lists = np.arange(-(-len(designs) // _LIST))
        runs = [x for _, x in self._enclose.run(self._shared._replace(table=table), lists, batch)]
        return jax.tree.map(lambda *parts: np.concatenate(parts).ravel()[: len(designs)], *runs)


class Settler:
    """One attempt at one group. It counts into `tally`, and offers exact rows to `selection`."""

    def __init__(self, tools: Tools, sample: int, selection: Selection, safety: float) -> None:
        """`sample` is any design of the group, for its M, k and material."""
        self.selection, self.tally = selection, Tally()
        self._tools, self._safety, self._table_cost = tools, safety, 0.0
        numbers = {name: x.item() for name, x in tools.numbers(np.array([sample])).items()}
        unit_remanence = {"Br": 1.0} if "Br" in numbers else {}
        self._base: Design = with_values(tools.tiling.variant.base, **numbers | unit_remanence)

    def tabulate(self, extent: Extent) -> Table:
        space, solver = self._tools.space, self._tools.solver
        if not (extent.low <= extent.high + 1e-9).all():  # nothing here can be built
            return Table.blank(space)
        nodes = space.designs_at(self._base, extent.nodes(space))
        self._table_cost = solver.cost(nodes)
        values, _ = solver.solve(nodes)
        self.tally.evaluated += len(values["objective"])
        return Table.fitted(space, extent, values, float(self._base.Br), self._safety)

    def settle(self, designs: Indices, is_counted: Mask, table: Table) -> None:
        """Count the feasible ones among those not yet counted, and offer all that could be rows."""
        if not len(designs):
            return
        known = self._tools.enclose(designs, table)
        self.tally.feasible += int(np.count_nonzero(known.is_feasible & ~is_counted))
        is_counted, is_left = (
            is_counted | np.array(known.is_feasible),
            np.array(known.may_be_feasible),
        )

        def still_open() -> tuple[Mask, Mask]:
            is_wanted = is_left & self.selection.admits(known.costs, designs)
            return is_wanted, is_wanted | (is_left & ~is_counted)

        is_wanted, is_open = still_open()
        if is_wanted.any() and self._is_costly(designs[is_open]):  # the likeliest raise the bar
            wanted = np.flatnonzero(is_wanted)
            first = wanted[
                self.selection.favourites([x[wanted] for x in known.costs], designs[wanted])
            ]
            self._solve(designs, first, is_counted, known)
            is_left[first] = False
            _, is_open = still_open()
        left, place = np.flatnonzero(is_open), np.array(known.place)
        parts = self._parts(place[:, left], table) if self._is_costly(designs[left]) else []
        if not parts:
            self._solve(designs, left, is_counted, known)
        for part in (left[mask] for mask in parts):
            extent = Extent(place[:, part].min(axis=1), place[:, part].max(axis=1))
            self.settle(designs[part], is_counted[part], self.tabulate(extent))

    def _parts(self, place: Floats, table: Table) -> list[Mask]:
        """Designs that lie close together get one finer table. Others part at their median."""
        low, high = table.extent
        shares = np.where(high - low > 1e-9, np.ptp(place, axis=1), 1) / np.maximum(
            high - low, 1e-9
        )
        if (shares < _CLOSE).any():
            return [np.ones(place.shape[1], bool)]
        along = place[np.argmax(table.roughness(self._tools.space))]
        is_low = along <= np.median(along)
        is_low = along < along.max() if is_low.all() else is_low
        return [is_low, ~is_low] if is_low.any() else []

    def _is_costly(self, designs: Indices) -> bool:
        limit, tools = _TABLES_TO_SAVE * self._table_cost, self._tools
        if len(designs) * tools.solver.shield_cost > limit:  # whatever their rings
            return True
        return len(designs) > 1 and tools.solver.cost(tools.numbers(designs)) > limit

    def _solve(self, designs: Indices, chosen: Indices, is_counted: Mask, known: Enclosed) -> None:
        if not len(chosen):
            return
        tools = self._tools
        values, is_feasible = tools.solver.solve(tools.numbers(designs[chosen]))
        for name, estimate in known.values.items():
            if (abs(values[name] - estimate[chosen]) > known.doubts[name][chosen]).any():
                raise Refuted
        self.tally.evaluated += len(chosen)
        self.tally.feasible += int(np.count_nonzero(is_feasible & ~is_counted[chosen]))
        indices = tools.tiling.unravel(designs[chosen])
        self.selection.offer(tools.rows.at(indices, values, np.flatnonzero(is_feasible)))
