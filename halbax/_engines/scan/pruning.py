"""Branch and bound: bound groups of tiles, and open only those that could hold a best row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from halbax._engines.scan import kernels
from halbax._engines.scan.bounds import Bound, are_monotonic
from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import MOST_COUNTED, KernelSpec, Shared
from halbax._engines.scan.scanner import Candidates, Scanner
from halbax._engines.scan.selection import Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiles, Tiling
from halbax._metrics.evaluate import designs_at_once

_GROUP_RINGS = 2**15  # so that a group's intermediate arrays stay in a CPU's cache
# The values of M and k in a group. They share the rings' logarithms; but with few of them, a whole
# group more often cannot be built, or is decided by a metric's `bounds` without bisection.
_KINDS = 12
_LIST = 256  # undecided designs that are evaluated as one tile
_GROWTH = 4  # of the tiles that are opened before a front's groups are bounded again


class Pruner:
    """The `Walker` for what `bounds` covers. Its tiles are those of `groups`."""

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any]) -> None:
        groups, discretisation = self.groups(job, tiling), tiling.variant.discretisation
        self._tiling, self._groups, self._goal = tiling, groups, job.goal
        self._scanner = Scanner(job, tiling, devices)
        self._shared = Shared.of(groups, job.goal)
        self._axes = tuple(sorted(tiling.sizes, key=lambda name: name != "R"))  # last vectorises
        self._kernel = Bound.of(tiling, job.goal)
        rings = math.prod(groups.shape) // groups.sizes["R"]
        is_slow = designs_at_once(tiling.variant.base, job.judged) is not None
        spec, of_lists = (KernelSpec(axes, job.judged, discretisation) for axes in (self._axes, ()))
        self._bound = Launcher(
            self._kernel, spec, groups, devices, held=rings, is_slow=is_slow or job.goal.is_pareto
        )
        self._judge = Launcher(
            kernels.screen, of_lists, tiling, devices, held=_LIST, is_slow=is_slow
        )

    @staticmethod
    def groups(job: Job, tiling: Tiling) -> Tiling:
        variant = tiling.variant
        most = min(_GROUP_RINGS * tiling.sizes["R"], MOST_COUNTED)
        kinds = [name for name in ("k", "M") if name in tiling.sizes]
        if are_monotonic(job.goal.names, variant.base, variant.discretisation):
            tiling = tiling.grouped(kinds, min(_KINDS, most // math.prod(tiling.shape)))
        others = sorted(tiling.sizes.keys() - {"R", *kinds})
        return tiling.grouped(others + kinds, most // math.prod(tiling.shape))

    @property
    def launch_tiles(self) -> int:
        return self._bound.width

    def scan(self, tiles: Indices, selection: Selection, *, explain: bool = False) -> ScanTally:
        """As `Walker.scan`, but the shortfalls are left to `nearest_miss`."""
        tally = ScanTally()
        search = self._search_front if self._goal.is_pareto else self._scanner.search
        opened = search(self._candidates(tiles, selection, tally), selection)
        # Each ring of the other tiles counts as evaluated in one shield.
        whole = self._tiling.designs_in(opened)
        spared = (tally.designs - whole) // self._tiling.sizes["R"]
        tally.evaluated = min(tally.evaluated + whole + spared, tally.designs)
        return tally

    def _candidates(
        self, groups: Indices, selection: Selection, tally: ScanTally | None = None
    ) -> Candidates:
        """Bound these groups, and count their designs in `tally`."""
        found = [Candidates(groups[:0], np.zeros(0), groups[:0])]
        shared = self._shared._replace(staircase=selection.staircase())
        for run, bounded in self._bound.run(shared, groups):
            if tally is not None:
                tally.count(bounded.counts)
                if bounded.undecided is not None:
                    starts, lengths = bounded.undecided
                    self._decide(run, starts, lengths, tally)
            is_open = bounded.least != np.inf
            if not self._goal.is_pareto:  # a tile is out if it would lose even at the grid's start
                is_open &= selection.could_take(bounded.least, np.array(-1))
            if (has_open := is_open.any(axis=1)).any():
                tiles = self._tiling.members(self._groups, run[has_open])
                is_open = is_open[has_open] & (tiles >= 0)
                least, first = (x[has_open][is_open] for x in (bounded.least, bounded.first))
                found.append(Candidates(tiles[is_open], least, self._index(tiles[is_open], first)))
        return Candidates(*map(np.concatenate, zip(*found, strict=True)))

    def _index(self, tiles: Indices, positions: Indices) -> Indices:
        """The lowest grid index of one ring in each tile."""
        (names, sizes), origins = (
            zip(*self._kernel.member, strict=True),
            self._tiling.origins(tiles),
        )
        within = zip(names, np.unravel_index(positions, sizes), strict=True)
        return self._tiling.grid_index({name: origins[name] + i for name, i in within})

    def _search_front(self, candidates: Candidates, selection: Selection) -> Indices:
        """Open the most promising tiles, and bound the rest against the front that those give."""
        opened, count = candidates.tiles[:0], 1
        while len((left := candidates.take(~np.isin(candidates.tiles, opened))).tiles):
            now, later = np.split(left.tiles[np.argsort(left.least, kind="stable")], [count])
            self._scanner.offer(now, selection)
            opened, count = np.append(opened, now), count * _GROWTH
            groups = np.unique(self._groups.holding(self._tiling.origins(later)))
            candidates = self._candidates(groups, selection)
        return opened

    def _decide(self, groups: Indices, starts: Indices, lengths: Indices, tally: ScanTally) -> None:
        """Evaluate the runs of shields that the bounds left undecided, and count the feasible."""
        group, _, *within = at = np.nonzero(lengths)
        origins, stops = self._groups.origins(groups), np.cumsum(lengths[at], dtype=np.int64)
        if not len(stops):
            return
        rings = {n: origins[n][group] + i for n, i in zip(self._axes, within, strict=True)}
        to_shield = starts[at] - (stops - lengths[at])

        def batch(lists: Indices, width: int) -> Tiles:
            firsts = _LIST * np.resize(lists, width)
            places = np.minimum(firsts[:, None] + np.arange(_LIST), stops[-1] - 1)
            run = np.searchsorted(stops, places, side="right")
            indices = {name: index[run] for name, index in rings.items()}
            indices["R"] += to_shield[run] + places
            values = {name: self._tiling.variant.axes[name].at(x) for name, x in indices.items()}
            return Tiles(values, {"R": stops[-1] - firsts}, np.arange(width))

        lists = np.arange(-(-stops[-1] // _LIST))
        for _, screened in self._judge.run(self._shared._replace(whole_axes={}), lists, batch):
            tally.feasible += int(screened.counts.feasible.sum())
        tally.evaluated += int(stops[-1])
