"""Scan tiles of one variant: screen them all, and list the rows of the few that matter."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._engines.scan import kernels
from halbax._engines.scan.devices import Launcher
from halbax._engines.scan.kernels import Listed, Program, Shared
from halbax._engines.scan.selection import Columns, Selection
from halbax._engines.scan.tally import Tally
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import with_values
from halbax._study.study import Study

_SCREENED_TILES = 32  # for fewer, compiling a second kernel takes longer than it saves
_LAUNCHES_PER_WAVE = 16


class Scanner:
    """The kernels of one variant, on one set of devices."""

    def __init__(
        self, study: Study, tiling: Tiling, devices: Sequence[Any], precision: str
    ) -> None:
        self._goal, self._tiling, self._metrics = study.plan.goal, tiling, study.plan.metric_names
        axes, truncation = tuple(tiling.sizes), tiling.variant.truncation
        of_goal = Program(axes, self._goal.names, truncation, precision)
        of_rows = Program(axes, tuple(dict.fromkeys(self._metrics + of_goal.metrics)), truncation)
        self._screen = Launcher(kernels.screen, of_goal, tiling, devices)
        self._measure = Launcher(kernels.measure_shortfalls, of_goal, tiling, devices)
        self._list = Launcher(kernels.list_rows, of_rows, tiling, devices, one_tile_each=True)
        # Listing a tile of permeable magnets would solve its rings a second time.
        is_worthwhile = tiling.count >= _SCREENED_TILES or precision != "float64"
        self._is_screened = tiling.is_rigid and is_worthwhile

    @property
    def launch_tiles(self) -> int:
        """The least number of tiles that keeps the devices busy."""
        return (self._screen if self._is_screened else self._list).width

    def scan(
        self,
        tiles: Indices,
        selection: Selection,
        *,
        explain: bool = False,
        store: Callable[[Columns], None] | None = None,
    ) -> Tally:
        """Count these tiles, offer their best rows to `selection`, and `store` all feasible ones.

        With `explain`, measure the shortfalls if nothing here is feasible.
        """
        tally = Tally()
        for wave in self._waves(tiles):
            shared = Shared(self._tiling.variant.base, self._goal, selection.sieve())
            wanted = iter(wave)
            if self._is_screened:
                wanted = self._screened(wave, shared, tally, None if store else selection)
            while batch := list(itertools.islice(wanted, self._list.width)):
                for _, listed in self._list.run(shared, np.array(batch)):
                    tally.count(listed.counts)
                    tally.measure(listed.shortfalls)
                    self._take_rows(batch, listed, selection, store)
        if explain and self._is_screened and tally.valid and not tally.feasible:
            for _, shortfalls in self._measure.run(shared, tiles):
                tally.measure(shortfalls)
        return tally

    def _waves(self, tiles: Indices) -> Iterator[Indices]:
        """Runs of growing length, between which the selection sharpens its sieve."""
        length = self.launch_tiles
        if not self._goal.is_pareto:
            length *= _LAUNCHES_PER_WAVE
        while len(tiles):
            yield tiles[:length]
            tiles, length = tiles[length:], min(2 * length, _LAUNCHES_PER_WAVE * self.launch_tiles)

    def _screened(
        self, tiles: Indices, shared: Shared, tally: Tally, selection: Selection | None
    ) -> Iterator[int]:
        """Yield the tiles to list, the most promising first, and count the others.

        It is lazy, so that each listed tile raises the bar for the next.
        """
        launches = [screened for _, screened in self._screen.run(shared, tiles)]
        counts, least = jax.tree.map(lambda *parts: np.concatenate(parts), *launches)
        first = np.broadcast_to(self._tiling.grid_index(self._tiling.origins(tiles)), tiles.shape)
        is_skipped = np.ones(len(tiles), bool)
        for i in np.lexsort((first, least)):
            if least[i] != np.inf and (not selection or selection.could_take(least[i], first[i])):
                is_skipped[i] = False
                yield tiles[i]
        tally.count(jax.tree.map(lambda count: count[is_skipped], counts))

    def _take_rows(
        self,
        tiles: list[int],
        listed: Listed,
        selection: Selection,
        store: Callable[[Columns], None] | None,
    ) -> None:
        for i, tile in enumerate(tiles):
            scores = np.ravel(listed.scores[i])
            values = {name: np.asarray(value[i]) for name, value in listed.values.items()}
            if len(shortlist := selection.shortlist(scores)):
                selection.offer(self._columns(tile, values, shortlist))
            if store and len(feasible := np.flatnonzero(scores < np.inf)):
                store(self._columns(tile, values, feasible))

    def _columns(self, tile: int, values: Columns, positions: NDArray[np.intp]) -> Columns:
        """The rows at these flat positions of a tile."""
        tiling = self._tiling
        along = tiling.indices(np.array([tile]))
        indices = dict(zip(along, np.ix_(*(index[0] for index in along.values())), strict=True))
        axes = {name: tiling.variant.axes[name].at(index) for name, index in indices.items()}
        columns = with_values(tiling.variant.base, **axes).to_dict()
        for name in (*self._metrics, *self._goal.names, "objective"):
            columns.setdefault(name, values[name])
        columns["grid_index"] = tiling.grid_index(indices)

        def pick(name: str, value: Any) -> NDArray[Any]:
            array = np.asarray(value)
            if name in PARAMETERS and PARAMETERS[name].is_whole and value is not None:
                array = array.astype(np.int64)
            if array.size == 1:  # a constant takes no memory
                return np.broadcast_to(array.reshape(()), positions.shape)
            whole = np.broadcast_to(array, tiling.shape)
            is_sparse = len(positions) < math.prod(tiling.shape) // 16
            return whole.flat[positions] if is_sparse else whole.ravel()[positions]

        return {name: pick(name, value) for name, value in columns.items()}
