"""Walk groups of tiles that share one table."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.interpolated.candidates import Candidates, Judge, joined
from halbax._engines.scan.interpolated.kernels import Classified, Classify, Measure
from halbax._engines.scan.interpolated.refinement import MarginError, Refiner
from halbax._engines.scan.interpolated.solver import Prices
from halbax._engines.scan.interpolated.space import TableSpace, obstacle
from halbax._engines.scan.interpolated.table import ChebyshevTable, Domain, Enclosure
from halbax._engines.scan.interpolated.verdicts import NO
from halbax._engines.scan.job import Job
from halbax._engines.scan.kernels import NO_GOAL, KernelSpec, Shared
from halbax._engines.scan.selection import Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiles, Tiling
from halbax._magnet.parameters import RADII
from halbax._numerics.memory import launch_width

_TILE_RINGS = 2**12  # each holds a series along the shield's coordinates
_GROUP_DESIGNS = 2**25
_MOST_GROUPS = 256  # that advance together, so that only the best of them is refined
_TASKS_ON_CPU = 8  # at least, for its threads to share
_WORTHWHILE = 1500  # solves, which take as long as compiling the kernels for tables
_LEAST_GAIN = 4  # of a group's solves over its table's
_MORE_SAFETY = 8  # on the margins, after one has failed
_MOST_SAFETY = 1e9
_MOST_WASTED = 0.25  # of the cost of solving whole groups, on attempts that failed


def why_no_tables(job: Job, tiling: Tiling) -> str | None:
    """What keeps this variant and goal off tables, as a clause; None if nothing does."""
    if reason := obstacle(tiling.variant, job.judged):
        return reason
    space = TableSpace.of(tiling.variant, job.judged)
    solves = Prices.of(tiling.variant.base, space).of_grid(tiling.rings, tiling.designs)
    if solves > max(_WORTHWHILE, _LEAST_GAIN * solves_of(job, tiling)):
        return None
    apart = [name for name, count in tiling.lengths.items() if count > 1 and not space.spans(name)]
    if apart and solves > _WORTHWHILE:
        return f"each value of {' and '.join(apart)} needs a table of its own"
    return "the grid is too small for tables to save time"


def solves_of(job: Job, tiling: Tiling) -> float:
    """The cost of a variant's first tables, in solves of one endless ring with recoil."""
    space = TableSpace.of(tiling.variant, job.judged)
    return (
        Prices.of(tiling.variant.base, space).of_table(space)
        * Interpolator.groups(job, tiling).count
    )


class Interpolator:
    """The `Walker` for one ring that needs a solve. Its tiles are those of `groups`.

    An accelerator takes many groups at once, so that its launches are wide and few.
    """

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any]) -> None:
        space, tiling = _space_and_tiles(job, tiling)
        self._job, self._tiling, self._groups = job, tiling, self.groups(job, tiling)
        self._judge = Judge(job, tiling, devices, space)
        spec = KernelSpec(
            tuple(tiling.sizes), job.judged, tiling.variant.discretisation, chart=job.chart
        )
        most = min(_MOST_GROUPS, self._groups.count)
        together = -(-most // _TASKS_ON_CPU)
        table_bytes = ChebyshevTable.blank(space).coefficients.nbytes
        self.launch_tiles = launch_width(table_bytes, on_cpu=together, most=most, device=devices[0])
        members = math.prod(self._groups.shape) // math.prod(tiling.shape)
        rings = math.prod(self._groups.shape) // self._groups.sizes.get("R", 1)
        self._measure = Launcher(
            Measure(space), spec, self._groups, devices, most=self.launch_tiles, held=rings
        )
        self._classify = Launcher(
            Classify(space), spec, tiling, devices, most=self.launch_tiles * members
        )
        solves = Prices.of(tiling.variant.base, space).of_grid(tiling.rings, tiling.designs)
        self._most_wasted, self._is_compiled = _MOST_WASTED * solves / self._groups.count, False

    @staticmethod
    def groups(job: Job, tiling: Tiling) -> Tiling:
        space, tiling = _space_and_tiles(job, tiling)
        spanned = sorted(filter(space.spans, tiling.sizes), key=lambda name: name in RADII)
        return tiling.grouped(spanned, _GROUP_DESIGNS // math.prod(tiling.shape))

    def scan(self, tiles: Indices, selection: Selection, *, explain: bool = False) -> ScanTally:
        """As `Walker.scan`, but the shortfalls are left to `nearest_miss`."""
        tally, is_first, self._is_compiled = ScanTally(), not self._is_compiled, True
        with ThreadPoolExecutor(1) as pool:
            ahead = pool.submit(self._compile_ahead) if is_first else None
            for first in range(0, len(tiles), self.launch_tiles):
                tally.merge(self._scan_groups(tiles[first : first + self.launch_tiles], selection))
        if ahead:
            ahead.result()
        tally.interpolated = tally.designs
        return tally

    def _compile_ahead(self) -> None:
        """Compile the kernel that reads tables, while the solve that fills them is compiled."""
        first = np.zeros(1, np.int64)
        with jax.enable_x64(True):
            shared = self._shared([ChebyshevTable.blank(self._judge.space)])
            list(self._classify.run(shared, first))

    def _scan_groups(self, groups: Indices, selection: Selection) -> ScanTally:
        """Try wider margins after each that fails, and no tables once that has cost too much."""
        runs = self._measure.run(Shared.of(self._groups, NO_GOAL), groups)
        boxes = map(Domain, *joined([domains for _, domains in runs]))
        samples = self._groups.first_indices(groups).tolist()
        refiner = Refiner(self._judge, list(zip(samples, boxes, strict=True)), selection.fork())
        members = self._tiling.members(self._groups, groups)
        while True:
            try:
                self._attempt(members[members >= 0], np.nonzero(members >= 0)[0], refiner)
                break
            except MarginError as error:
                is_wasteful = refiner.spent > self._most_wasted * len(groups)
                factor = (
                    math.inf if is_wasteful or max(refiner.safety) > _MOST_SAFETY else _MORE_SAFETY
                )
                refiner.restart(
                    selection.fork(), refiner.safety * np.where(error.is_refuted, factor, 1)
                )
        selection.offer(refiner.selection.rows)
        return refiner.tally

    def _attempt(self, tiles: Indices, tables: Indices, refiner: Refiner) -> None:
        """Judge each tile on its table. In a shuffled order, the threshold falls early."""
        tally, chart, tiling = refiner.tally, self._job.chart, self._tiling

        def batch(chosen: Indices, width: int) -> Tiles:
            return tiling.batch(tiles[chosen], width)._replace(
                slot=np.resize(tables[chosen], width)
            )

        order = np.random.default_rng(0).permutation(len(tiles))
        for run, classified in self._classify.run(self._shared(refiner.tables), order, batch):
            tally.count(classified.counts)
            refiner.count(classified.verdicts)
            if chart:
                tally.canvas = chart.paint(tally.canvas, tiling, tiles[run], classified.patch)
            for i, (tile, table) in enumerate(zip(tiles[run], tables[run], strict=True)):
                own = jax.tree.map(lambda x, i=i: x[i], classified._replace(counts=None))
                self._list(tile, table, own, refiner)
        refiner.settle()

    def _list(self, tile: int, table: int, classified: Classified, refiner: Refiner) -> None:
        """Hand on the designs of a tile that are undecided, or could be rows."""
        tiling, verdicts = self._tiling, np.asarray(classified.verdicts)
        if not (is_left := verdicts > NO).any():
            return
        first = tiling.first_indices(np.array([tile]))[0]
        is_wanted = is_left & refiner.threshold.admits(classified.costs, first)
        if not len(positions := np.flatnonzero(is_wanted | refiner.are_needed(verdicts, table))):
            return
        within = np.unravel_index(positions, tiling.shape)

        def pick(x: Any) -> Any:
            return np.broadcast_to(x, tiling.shape)[within]

        designs = tiling.grid_index({name: pick(x) for name, x in tiling.box(tile).items()})
        values = {name: Enclosure(*[pick(x)] * 3) for name, x in classified.dimensions.items()}
        costs, tables = list(map(pick, classified.costs)), np.full(len(designs), table)
        refiner.add(Candidates(designs, tables, pick(verdicts), costs, values, []))

    def _shared(self, tables: Sequence[ChebyshevTable]) -> Shared:
        """With as many tables in every launch, so that all share one program."""
        filled = [tables[i % len(tables)] for i in range(self.launch_tiles)]
        stacked = jax.tree.map(lambda *parts: np.stack(parts), *filled)
        return Shared.of(self._tiling, self._job.goal)._replace(table=stacked)


def _space_and_tiles(job: Job, tiling: Tiling) -> tuple[TableSpace, Tiling]:
    space = TableSpace.of(tiling.variant, job.judged)
    return space, tiling.retiled(filter(space.spans, tiling.sizes), _TILE_RINGS)
