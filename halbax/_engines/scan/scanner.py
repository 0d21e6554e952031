"""Evaluate every design of some tiles, and list the rows of the few tiles that matter."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from halbax._engines.scan import kernels
from halbax._engines.scan.columns import RowMaker, row_metrics
from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.job import Job, Store
from halbax._engines.scan.kernels import KernelSpec, Listed, Shared
from halbax._engines.scan.selection import Scores, Selection
from halbax._engines.scan.tally import ScanTally
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._metrics.evaluate import designs_at_once

SCREENED_TILES = 32  # for fewer, compiling a second kernel takes longer than it saves
_LAUNCHES_PER_WAVE = 16
_FUSED = 16  # screening by closed forms takes so many times less memory than other kernels


class Candidates(NamedTuple):
    """Tiles, each with a score that none of its designs betters."""

    tiles: Indices
    least: Scores
    first: Indices  # no design with that very score has a lower grid index

    def take(self, positions: Any) -> Self:
        return type(self)(*(x[positions] for x in self))

    def open_to(self, selection: Selection | None) -> Self:
        """Those that could hold a row of `selection`; with none, any feasible design."""
        could_take = selection is None or selection.could_take(self.least, self.first)
        return self.take((self.least != np.inf) & could_take)


class Scanner:
    """The `Walker` that serves every model and goal, and alone can store rows."""

    def __init__(self, job: Job, tiling: Tiling, devices: Sequence[Any]) -> None:
        self._job, self._tiling, self._goal = job, tiling, job.goal
        self._rows = RowMaker(job.study, tiling)
        axes, discretisation = tuple(tiling.sizes), tiling.variant.discretisation
        of_goal = KernelSpec(axes, job.judged, discretisation, job.precision, job.chart)
        names = tuple(dict.fromkeys(row_metrics(job.study) + job.judged))
        of_rows = replace(of_goal, metrics=names, precision="float64")
        # Elsewhere, listing a tile would repeat the slow part of screening it.
        is_worthwhile = tiling.count >= SCREENED_TILES or job.precision != "float64"
        self._is_screened = tiling.is_quick and is_worthwhile

        part = job.out[1].layout.tiles_per_part if job.out else None
        held = None
        if designs_at_once(tiling.variant.base, job.judged) is None:
            held = math.prod(tiling.shape) // _FUSED
        self._screen = Launcher(kernels.screen, of_goal, tiling, devices, most=part, held=held)
        exact = replace(of_goal, precision="float64")
        self._measure = Launcher(kernels.measure_shortfalls, exact, tiling, devices, most=part)
        self._list = Launcher(
            kernels.list_rows,
            of_rows,
            tiling,
            devices,
            most=part,
            is_slow=True,
            width=1 if self._is_screened else None,  # screening picks single tiles
        )

    @property
    def launch_tiles(self) -> int:
        return (self._screen if self._is_screened else self._list).width

    def scan(
        self,
        tiles: Indices,
        selection: Selection,
        *,
        explain: bool = False,
        store: Store | None = None,
    ) -> ScanTally:
        """As `Walker.scan`. It also hands all feasible rows to `store`."""
        tally = ScanTally(evaluated=self._tiling.designs_in(tiles))
        for wave in self._waves(tiles):
            shared = self._shared(selection)
            batches: Iterator[Indices] = iter([wave])
            if self._is_screened:
                batches = self._screened(wave, shared, tally, None if store else selection)
            for batch in batches:
                for run, listed in self._list.run(shared, batch):
                    tally.count(listed.counts)
                    tally.measure(listed.shortfalls)
                    self._paint(tally, run, listed.patch)
                    self._take_rows(run, listed, selection, store)
        if explain and self._is_screened and tally.valid and not tally.feasible:
            for _, shortfalls in self._measure.run(shared, tiles):
                tally.measure(shortfalls)
        return tally

    def search(self, candidates: Candidates, selection: Selection) -> Indices:
        """Offer the best rows of tiles that have been counted already. Return those opened."""
        opened = [candidates.tiles[:0]]
        for batch in self._promising(candidates, selection):
            if len(opened) > SCREENED_TILES:  # the bounds are loose here, and screening is tight
                rest = np.setdiff1d(candidates.open_to(selection).tiles, np.concatenate(opened))
                self.offer(rest, selection)
                return np.concatenate([*opened, rest])
            opened.append(batch)
            self.offer(batch, selection)
        return np.concatenate(opened)

    def offer(self, tiles: Indices, selection: Selection) -> None:
        """Offer the best rows of tiles that have been counted already."""
        if len(tiles) > max(SCREENED_TILES, self._list.width):
            self.scan(tiles, selection)
            return
        for run, listed in self._list.run(self._shared(selection), tiles):
            self._take_rows(run, listed, selection, None)

    def _shared(self, selection: Selection) -> Shared:
        return Shared.of(self._tiling, self._goal)._replace(staircase=selection.staircase())

    def _waves(self, tiles: Indices) -> Iterator[Indices]:
        """Runs of growing length, between which the selection sharpens its staircase."""
        length = self.launch_tiles
        if not self._goal.is_pareto:
            length *= _LAUNCHES_PER_WAVE
        while len(tiles):
            yield tiles[:length]
            tiles, length = tiles[length:], min(2 * length, _LAUNCHES_PER_WAVE * self.launch_tiles)

    def _screened(
        self, tiles: Indices, shared: Shared, tally: ScanTally, selection: Selection | None
    ) -> Iterator[Indices]:
        """Yield batches of tiles to list, and count the others."""
        launches = []
        for run, screened in self._screen.run(shared, tiles):
            self._paint(tally, run, screened.patch)
            launches.append((screened.counts, screened.least))
        counts, least = jax.tree.map(lambda *parts: np.concatenate(parts), *launches)
        is_skipped = np.ones(len(tiles), bool)
        candidates = Candidates(tiles, least, self._tiling.first_indices(tiles))
        for batch in self._promising(candidates, selection):
            is_skipped &= ~np.isin(tiles, batch)
            yield batch
        tally.count(jax.tree.map(lambda count: count[is_skipped], counts))

    def _promising(self, candidates: Candidates, selection: Selection | None) -> Iterator[Indices]:
        """Batches of the tiles that could hold a row, the most promising first.

        It is lazy, so that each listed tile lowers the threshold for the next.
        """
        left, width = candidates.open_to(selection), self._list.width
        left = left.take(np.lexsort((left.first, left.least)))
        while len(left.tiles):
            yield left.tiles[:width]
            left = left.take(slice(width, None)).open_to(selection)

    def _paint(self, tally: ScanTally, tiles: Indices, patches: Any) -> None:
        if self._job.chart:
            tally.canvas = self._job.chart.paint(tally.canvas, self._tiling, tiles, patches)

    def _take_rows(
        self, tiles: Indices, listed: Listed, selection: Selection, store: Store | None
    ) -> None:
        for i, tile in enumerate(tiles):
            scores = np.ravel(listed.scores[i])
            values = {name: np.asarray(value[i]) for name, value in listed.values.items()}
            if len(shortlist := selection.shortlist(scores)):
                selection.offer(self._rows.at(self._tiling.box(tile), values, shortlist))
            if store and len(feasible := np.flatnonzero(scores < np.inf)):
                store(self._rows.at(self._tiling.box(tile), values, feasible))
