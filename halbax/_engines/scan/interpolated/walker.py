"""Walk groups of tiles that share one table."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.interpolated.kernels import (
    Classified,
    Classify,
    Measure,
)
from halbax._engines.scan.interpolated.refinement import ListKernels, MarginError, Refiner
from halbax._engines.scan.interpolated.solver import shield_cost
from halbax._engines.scan.interpolated.space import TableSpace
from halbax._engines.scan.interpolated.table import ChebyshevTable, Domain
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import NO_GOAL, KernelSpec, Shared
from halbax._engines.scan.selection import Selection, new_selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._magnet.parameters import RADII

_TILE_RINGS = 2**12  # each holds a series along the shield's coordinates
_GROUP_TILES = 256
_WORTHWHILE = 1500  # solves, which take as long as compiling the kernels for tables
_LEAST_GAIN = 4  # of a group's solves over its table's
_MORE_SAFETY = 8  # on the margins, after one has failed
_MOST_SAFETY = 1e9
_MOST_WASTED = 0.25  # of the cost of solving a whole group, on attempts that failed


def is_worthwhile(job: Job, tiling: Tiling) -> bool:
    """Whether tables apply to this variant and goal, and save much."""
    if (space := TableSpace.of(tiling.variant, job.judged)) is None:
        return False
    groups, shield = Interpolator.groups(job, tiling), shield_cost(space.metrics)
    solves = tiling.rings + shield * tiling.designs
    tables = groups.count * (space.counts[0] + shield * math.prod(space.counts))
    return solves > max(_WORTHWHILE, _LEAST_GAIN * tables)


class Interpolator:
    """The `Walker` for one endless ring of permeable magnets. Its tiles are those of `groups`."""

    launch_tiles = 1

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any]) -> None:
        space, tiling = _space_and_tiles(job, tiling)
        self._job, self._tiling, self._groups = job, tiling, self.groups(job, tiling)
        self._lists = ListKernels(job, tiling, devices, space)
        spec = KernelSpec(
            tuple(tiling.sizes), job.judged, tiling.variant.discretisation, chart=job.chart
        )
        members = math.prod(self._groups.shape) // math.prod(tiling.shape)
        self._measure = Launcher(Measure(space), spec, self._groups, devices, width=1)
        self._classify = Launcher(Classify(space), spec, tiling, devices, most=members)
        solves = tiling.rings + shield_cost(space.metrics) * tiling.designs
        self._most_wasted, self._is_compiled = _MOST_WASTED * solves / self._groups.count, False

    @staticmethod
    def groups(job: Job, tiling: Tiling) -> Tiling:
        space, tiling = _space_and_tiles(job, tiling)
        spanned = sorted(filter(space.spans, tiling.sizes), key=lambda name: name in RADII)
        return tiling.grouped(spanned, _GROUP_TILES)

    def scan(self, tiles: Indices, selection: Selection, *, explain: bool = False) -> ScanTally:
        """As `Walker.scan`, but the shortfalls are left to `nearest_miss`."""
        tally, is_first, self._is_compiled = ScanTally(), not self._is_compiled, True
        with ThreadPoolExecutor(1) as pool:
            ahead = pool.submit(self._compile_ahead) if is_first else None
            for group in tiles:
                self._scan_group(np.array([group]), selection, tally)
        if ahead:
            ahead.result()
        tally.interpolated = tally.designs
        return tally

    def _compile_ahead(self) -> None:
        """Compile the kernels that read a table, while the solve that fills it is compiled."""
        table, first = ChebyshevTable.blank(self._lists.space), np.zeros(1, np.int64)
        with jax.enable_x64(True):
            list(self._classify.run(self._shared(table, new_selection(self._job.goal, 1)), first))
            self._lists.enclose(first + self._tiling.first_index, table)

    def _scan_group(self, group: Indices, selection: Selection, tally: ScanTally) -> None:
        """Try wider margins after each that fails, and no table once that has cost too much."""
        ((_, domains),) = self._measure.run(Shared.of(self._groups, NO_GOAL), group)
        members = self._tiling.members(self._groups, group)[0]
        domain, tiles = Domain(*(x[0] for x in domains)), members[members >= 0]
        refiner = Refiner(self._lists, int(self._tiling.first_indices(tiles)[0]), selection.fork())
        table, safety = refiner.tabulate(domain), 1.0
        while True:
            try:
                self._attempt(tiles, refiner, table)
                break
            except MarginError:
                is_wasteful = refiner.spent > self._most_wasted
                safety = math.inf if is_wasteful or safety > _MOST_SAFETY else safety * _MORE_SAFETY
                refiner.restart(selection.fork(), safety)
                table = table._replace(safety=safety)
                table = table if safety < math.inf else ChebyshevTable.blank(self._lists.space)
        selection.offer(refiner.selection.rows)
        tally.merge(refiner.tally)

    def _attempt(self, tiles: Indices, refiner: Refiner, table: ChebyshevTable) -> None:
        tally, chart, width = refiner.tally, self._job.chart, self._classify.width
        for run in np.split(tiles, range(width, len(tiles), width)):
            for done, classified in self._classify.run(self._shared(table, refiner.selection), run):
                tally.count(classified.counts)
                if chart:
                    tally.canvas = chart.paint(tally.canvas, self._tiling, done, classified.patch)
                self._settle(done, classified, refiner, table)

    def _settle(
        self, tiles: Indices, classified: Classified, refiner: Refiner, table: ChebyshevTable
    ) -> None:
        """First the best tile's best designs, so that the threshold falls, and then the rest."""
        scores = np.reshape(classified.scores, (len(tiles), -1))
        refiner.tally.feasible += int(np.count_nonzero(scores < np.inf))
        is_undecided, selection = np.isnan(scores), refiner.selection
        least = np.fmin.reduce(scores, axis=1, initial=np.inf)
        first = self._tiling.first_indices(tiles)
        best = np.lexsort((first, least))[0]
        seeds = selection.shortlist(scores[best])
        refiner.settle(self._designs(tiles[best], seeds), np.ones(len(seeds), bool), table)

        designs, is_counted = [np.zeros(0, np.int64)], [np.zeros(0, bool)]
        has_rows = selection.could_take(least, first) & (least < np.inf)
        for i in np.flatnonzero(has_rows | is_undecided.any(axis=1)):
            is_open = is_undecided[i].copy()
            if has_rows[i]:
                is_open |= selection.could_take(scores[i], first[i]) & (scores[i] < np.inf)
            is_open[seeds if i == best else []] = False
            designs.append(self._designs(tiles[i], positions := np.flatnonzero(is_open)))
            is_counted.append(~is_undecided[i, positions])
        refiner.settle(np.concatenate(designs), np.concatenate(is_counted), table)

    def _designs(self, tile: int, positions: Indices) -> Indices:
        """The grid indices at these flat positions of a tile."""
        tiling = self._tiling
        within = dict(zip(tiling.sizes, np.unravel_index(positions, tiling.shape), strict=True))
        origins = tiling.origins(np.array([tile]))
        return tiling.grid_index({name: origins[name] + within[name] for name in origins})

    def _shared(self, table: ChebyshevTable, selection: Selection) -> Shared:
        shared = Shared.of(self._tiling, self._job.goal)
        return shared._replace(table=table, staircase=selection.staircase())


def _space_and_tiles(job: Job, tiling: Tiling) -> tuple[TableSpace, Tiling]:
    space = TableSpace.of(tiling.variant, job.judged)
    assert space is not None
    return space, tiling.retiled(filter(space.spans, tiling.sizes), _TILE_RINGS)
