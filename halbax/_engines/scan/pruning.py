"""Branch and bound: bound groups of tiles, and open only those that could hold a best row."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from halbax._engines.scan.bounds import Bound, bound_shortfalls
from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import MOST_COUNTED, KernelSpec, Shared
from halbax._engines.scan.scanner import Scanner
from halbax._engines.scan.selection import Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiling

_GROUP_RINGS = 2**14  # so that a group's intermediate arrays stay in a CPU's cache
_LAST_AXES = ("M", "k")  # joined first, as the rings' logarithms are shared along them


class Pruner:
    """The `Walker` for what `bounds` covers. Its tiles are those of `groups`."""

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any]) -> None:
        groups = self.groups(tiling)
        self._tiling, self._groups = tiling, groups
        self._scanner = Scanner(job, tiling, devices)
        self._shared = Shared.of(groups, job.goal)
        axes = tuple(sorted(tiling.sizes, key=lambda name: name != "R"))  # the last vectorises
        spec = KernelSpec(axes, job.judged, tiling.variant.discretisation)
        rings = math.prod(groups.shape) // groups.sizes["R"]
        bound = Bound(tuple(tiling.sizes[name] for name in axes))
        self._bound = Launcher(bound, spec, groups, devices, held=rings)
        self._measure = Launcher(bound_shortfalls, spec, groups, devices, held=rings)

    @staticmethod
    def groups(tiling: Tiling) -> Tiling:
        designs = math.prod(tiling.shape)
        most = min(_GROUP_RINGS * tiling.sizes["R"], MOST_COUNTED) // designs
        names = sorted(set(tiling.sizes) - {"R"}, key=lambda name: (name not in _LAST_AXES, name))
        return tiling.grouped(names, most)

    @property
    def launch_tiles(self) -> int:
        return self._bound.width

    def scan(self, tiles: Indices, selection: Selection, *, explain: bool = False) -> ScanTally:
        tally, members, least = ScanTally(), [], []
        for run, bounded in self._bound.run(self._shared, tiles):
            tally.count(bounded.counts)
            # Whatever its place, a tile is out if it would lose even at the grid's start.
            is_open = selection.could_take(bounded.least, np.array(-1)) & (bounded.least != np.inf)
            if (has_open := is_open.any(axis=1)).any():
                numbers = self._tiling.members(self._groups, run[has_open])
                is_open = is_open[has_open] & (numbers >= 0)
                members.append(numbers[is_open])
                least.append(bounded.least[has_open][is_open])
        if members:
            opened = self._scanner.search(np.concatenate(members), np.concatenate(least), selection)
            tally.evaluated = self._tiling.designs_in(opened)
        # Each ring of the other tiles was evaluated in one shield.
        tally.evaluated += (tally.designs - tally.evaluated) // self._tiling.sizes["R"]
        if explain and tally.valid and not tally.feasible:
            for _, shortfalls in self._measure.run(self._shared, tiles):
                tally.measure(shortfalls)
        return tally
