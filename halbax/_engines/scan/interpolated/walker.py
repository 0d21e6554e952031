"""Walk groups of tiles that share one table."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.interpolated.kernels import EstimateShortfalls, Measure, Sift, Sifted
from halbax._engines.scan.interpolated.settling import Refuted, Settler, Tools
from halbax._engines.scan.interpolated.solver import shield_cost
from halbax._engines.scan.interpolated.space import Space
from halbax._engines.scan.interpolated.table import Extent, Table
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import Program, Shared
from halbax._engines.scan.selection import Selection
from halbax._engines.scan.tally import Tally
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._magnet.parameters import RADII

_TILE_RINGS = 2**12  # each holds a series along the shield's coordinates
_GROUP_TILES = 256
_WORTHWHILE = 1500  # solves, which take as long as compiling the kernels for tables
_LEAST_GAIN = 4  # of a group's solves over its table's
_MORE_SAFETY = 8  # on the margins, after one has failed


def is_worthwhile(job: Job, tiling: Tiling) -> bool:
    """Whether tables apply to this variant and goal, and save much."""
    if (space := Space.of(tiling.variant, job.judged)) is None:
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
        self._tools = Tools(job, tiling, devices, space)
        program = Program(
            tuple(tiling.sizes), job.judged, tiling.variant.discretisation, chart=job.chart
        )
        members = math.prod(self._groups.shape) // math.prod(tiling.shape)
        self._measure = Launcher(Measure(space), program, self._groups, devices, width=1)
        self._sift = Launcher(Sift(space), program, tiling, devices, most=members)
        self._shortfalls = Launcher(
            EstimateShortfalls(space), program, tiling, devices, most=members
        )

    @staticmethod
    def groups(job: Job, tiling: Tiling) -> Tiling:
        space, tiling = _space_and_tiles(job, tiling)
        spanned = sorted(filter(space.spans, tiling.sizes), key=lambda name: name in RADII)
        return tiling.grouped(spanned, _GROUP_TILES)

    def scan(self, tiles: Indices, selection: Selection, *, explain: bool = False) -> Tally:
        tally, shared = Tally(), self._shared(self._groups)
        for group in tiles:
            ((_, extents),) = self._measure.run(shared, np.array([group]))
            members = self._tiling.members(self._groups, np.array([group]))[0]
            extent, members = Extent(*(x[0] for x in extents)), members[members >= 0]
            settler = self._scan_group(members, extent, selection, explain and not tally.feasible)
            selection.offer(settler.selection.rows)
            tally.merge(settler.tally)
        tally.interpolated = tally.designs
        return tally

    def _scan_group(
        self, tiles: Indices, extent: Extent, selection: Selection, explain: bool, safety: float = 1
    ) -> Settler:
        sample = int(self._tiling.first_indices(tiles)[0])
        settler = Settler(self._tools, sample, selection.fork(), safety)
        table, tally, chart = settler.tabulate(extent), settler.tally, self._job.chart
        shared = self._shared(self._tiling)._replace(table=table)
        try:
            for run in np.split(tiles, range(self._sift.width, len(tiles), self._sift.width)):
                with_sieve = shared._replace(sieve=settler.selection.sieve())
                for done, sifted in self._sift.run(with_sieve, run):
                    tally.count(sifted.counts)
                    if chart:
                        tally.canvas = chart.paint(tally.canvas, self._tiling, done, sifted.patch)
                    self._settle(done, sifted, settler, table)
        except Refuted:
            return self._scan_group(tiles, extent, selection, explain, safety * _MORE_SAFETY)
        if explain and tally.valid and not tally.feasible:
            for _, shortfalls in self._shortfalls.run(shared, tiles):
                tally.measure(shortfalls)
        return settler

    def _settle(self, tiles: Indices, sifted: Sifted, settler: Settler, table: Table) -> None:
        """First the best tile's best designs, which raise the bar, and then all that stays open."""
        scores = np.reshape(sifted.scores, (len(tiles), -1))
        settler.tally.feasible += int(np.count_nonzero(scores < np.inf))
        is_doubtful, selection = np.isnan(scores), settler.selection
        least = np.fmin.reduce(scores, axis=1, initial=np.inf)
        first = self._tiling.first_indices(tiles)
        best = np.lexsort((first, least))[0]
        seeds = selection.shortlist(scores[best])
        settler.settle(self._designs(tiles[best], seeds), np.ones(len(seeds), bool), table)

        designs, is_counted = [np.zeros(0, np.int64)], [np.zeros(0, bool)]
        has_rows = selection.could_take(least, first) & (least < np.inf)
        for i in np.flatnonzero(has_rows | is_doubtful.any(axis=1)):
            is_open = is_doubtful[i].copy()
            if has_rows[i]:
                is_open |= selection.could_take(scores[i], first[i]) & (scores[i] < np.inf)
            is_open[seeds if i == best else []] = False
            designs.append(self._designs(tiles[i], positions := np.flatnonzero(is_open)))
            is_counted.append(~is_doubtful[i, positions])
        settler.settle(np.concatenate(designs), np.concatenate(is_counted), table)

    def _designs(self, tile: int, positions: Indices) -> Indices:
        """The grid indices at these flat positions of a tile."""
        tiling = self._tiling
        within = dict(zip(tiling.sizes, np.unravel_index(positions, tiling.shape), strict=True))
        origins = tiling.origins(np.array([tile]))
        return tiling.grid_index({name: origins[name] + within[name] for name in origins})

    def _shared(self, tiling: Tiling) -> Shared:
        return Shared(tiling.variant.base, self._job.study.plan.goal, tiling.whole_axes)


def _space_and_tiles(job: Job, tiling: Tiling) -> tuple[Space, Tiling]:
    space = Space.of(tiling.variant, job.judged)
    assert space is not None
    return space, tiling.retiled(filter(space.spans, tiling.sizes), _TILE_RINGS)
