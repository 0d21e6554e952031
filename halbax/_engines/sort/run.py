"""`sort`: pose the linear problem, search it, and let the full model choose among the best."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from halbax._engines.response.layout import Layout
from halbax._engines.response.merit import Merit
from halbax._engines.response.probe import Probe, Reading, metrics_of
from halbax._engines.response.task import Task, foretell, quietly
from halbax._engines.sort.assignment import SIGNS, Placement, Puzzle
from halbax._engines.sort.inventory import Inventory, fitting, read_inventory
from halbax._engines.sort.result import Place, SortResult
from halbax._engines.sort.search import Search, is_exhaustive
from halbax._errors import Caution, InputError, check_whole, warn
from halbax._magnet.base import Magnet
from halbax._magnet.blocks import Blocks
from halbax._magnet.values import materials_of, with_values
from halbax._progress import progress_bar
from halbax._study.study import Study

_MOST_PAIRS = 10**7  # of a slot and a block
_AT_RANDOM = 2001
_SOLVED_SLOTS = 32  # up to which each slot's response to recoil is solved for
_TRIAL_ERROR = 0.005
_FINALISTS = 4
_CORRECTIONS = 3
_OTHER_MATERIAL = 0.15  # a remanence that differs by more is no tolerance


def sort(
    study: Study | Magnet,
    inventory: Any,
    *,
    columns: Any = None,
    seed: int = 0,
    progress: bool | None = None,
) -> SortResult:
    """Choose which block of an inventory goes into which slot of a magnet, and which way up.

    docs/reference/sort-and-trim.md describes the inventory, the goal and the search.

    Args:
        study: A `Study` of one design, or a `Design`, `Stack` or `Blocks`. With no objective, it
            minimises total_error, or inhomogeneity for a dipole with a length.
        inventory: The path of a table, or a mapping of its columns, such as a DataFrame: `id`,
            `Br_T`, `angle_deg`, and where blocks differ, `easy_axis_in_block_deg`.
        columns: The table's own names for those, as {"Br_T": "Remanence"}; for a table with no
            header, a list such as ["id", "Bx_T", "By_T", "Bz_T"].
        seed: The same seed gives the same answer.
        progress: Whether to show a progress bar; by default only in a terminal or a notebook.
    """
    check_whole("seed", seed, 0, 2**63 - 1)
    foretell(study, "sort", 1 + _FINALISTS + _CORRECTIONS)
    with quietly():
        task = Task(study, "sort", may_rest=False)
        stock = read_inventory(inventory, task.columns if columns is None else columns)
        sorter = _Sorter(task, stock, np.random.default_rng(seed))
        with progress_bar(100, "parts", enabled=progress) as advance:
            placement, reading = sorter.best(lambda share: advance(int(100 * share)))
        placement = sorter.puzzle.without_idle_flips(placement)
        ids = tuple(stock.ids[row] for row in placement.rows)
        built = sorter.built(placement)
        built = replace(built, drawn=with_values(built.drawn, ids=ids))
        verdict = task.verdict(sorter.medians, built, reading)
    result = SortResult(
        **verdict,
        placement=tuple(map(Place, range(len(ids)), ids, map(bool, placement.flips))),
        spares=tuple(stock.ids[row] for row in np.setdiff1d(range(len(stock.ids)), placement.rows)),
        slots=sorter.slots,
        exhaustive=is_exhaustive(sorter.puzzle),
        seed=int(seed),
    )
    warn(result.warnings)
    return result


class _Sorter:
    def __init__(self, task: Task, stock: Inventory, random: np.random.Generator) -> None:
        self._random, drawn = random, task.layout
        mean = float(stock.remanence.real.mean())
        _check(task, stock, mean)
        fits = fitting(stock, drawn)
        if not stock.remanence.imag.any():  # a flip then changes nothing, so spare the search
            fits[..., 1] &= ~fits[..., 0]
        axes = np.where(drawn.is_bought, drawn.frames, np.sign(drawn.remanence))
        self.slots = replace(drawn, remanence=mean * axes)
        self._probe = Probe(self.slots, task.goal.names)
        reading, errors = self._probe.read(self.slots), stock.remanence / mean - 1
        self.puzzle = Puzzle(reading.vector, *self._slopes(reading), errors.real, errors.imag, fits)

        meter, vectors = (
            reading.meter(),
            self.puzzle.readings(self.puzzle.at_random(_AT_RANDOM, random)),
        )
        at_random = jax.device_get(metrics_of(meter, vectors, False))
        self.medians = reading.metrics | {
            name: float(np.median(x)) for name, x in at_random.items()
        }
        self.medians["objective"] = float(np.median(task.objective(at_random)))
        sizes = {name: float(np.median(np.abs(x))) for name, x in at_random.items()}
        self._merit = Merit.of(meter, task.goal, sizes)

    def built(self, placement: Placement) -> Layout:
        askew = self.puzzle.askew[placement.rows] * SIGNS[placement.flips]
        return self.slots.scaled(1 + self.puzzle.stronger[placement.rows] + 1j * askew)

    def best(self, advance: Callable[[float], None]) -> tuple[Placement, Reading]:
        search = Search(self.puzzle, self._merit, self._random)
        found, figures = search.run(np.angle(self.slots.centres), advance)
        # Turning the whole ring often gives a placement just as good, which is no new candidate.
        distinct = np.sort(np.unique(figures.astype(np.float32), return_index=True)[1])
        finalists = (self._read(found.pick(index)) for index in distinct[:_FINALISTS].tolist())
        best = min(finalists, key=self._score)
        # The linear problem may be a little off. Set it right at the best placement, and go on.
        for _ in range(0 if is_exhaustive(self.puzzle) else _CORRECTIONS):
            placement, reading = best
            missed = reading.vector - self.puzzle.readings(placement)
            search.correct(self.puzzle.base + missed, reading.meter())
            moved = search.polished(placement)
            if np.array_equal(moved, placement):
                break
            if self._score(trial := self._read(moved)) >= self._score(best):
                break
            best = trial
        return best

    def _read(self, placement: Placement) -> tuple[Placement, Reading]:
        return placement, self._probe.read(self.built(placement))

    def _score(self, candidate: tuple[Placement, Reading]) -> float:
        return float(self._merit.score_of(candidate[1].metrics))

    def _slopes(self, reading: Reading) -> tuple[np.ndarray, np.ndarray]:
        """The response of the readings to each slot's remanence, along its axis and across it."""
        layout, slots = self.slots, len(self.slots.remanence)
        if layout.drawn.model.magnets == "rigid" or slots > _SOLVED_SLOTS:
            return reading.by_remanence(layout)
        # Differences reuse the program that is compiled already, and turn each block's tensor too.
        trials = 1 + _TRIAL_ERROR * np.concatenate([np.eye(slots), 1j * np.eye(slots)])

        def read(trial: np.ndarray) -> np.ndarray:
            with jax.enable_x64():  # each thread has its own setting
                return self._probe.read(layout.scaled(trial)).vector

        with ThreadPoolExecutor(2) as pool:  # much of a solve runs on one core
            vectors = np.stack([*pool.map(read, trials)])
        along, across = np.split((vectors - reading.vector) / _TRIAL_ERROR, 2)
        return along, across


def _check(task: Task, stock: Inventory, mean: float) -> None:
    sizes = np.abs(task.layout.remanence)
    task.cautions += stock.sheet.notes
    task.notes += stock.notes
    if "Br" in stock.sheet and "angle" not in stock.sheet:
        task.cautions.append(
            Caution(
                "angles-not-measured",
                f"{stock.sheet.source} gives no angle_deg, so every easy axis is taken as true. "
                "Errors of angle usually matter as much as those of strength: add the column if "
                "you have them.",
            )
        )
    if sizes.size * len(stock.ids) > _MOST_PAIRS:
        raise InputError(
            f"{sizes.size:,} slots and {len(stock.ids):,} blocks are too many: the limit on their "
            f"product is {_MOST_PAIRS:,}. Sort the magnet in parts, or with fewer spares."
        )
    # The blocks of a table may be measured ones, which differ a little. Rings do not.
    allowed = _OTHER_MATERIAL if isinstance(task.magnet, Blocks) else 1e-9
    grades = {part.grade for part in materials_of(task.magnet)}
    figures = (task.layout.drawn.mu_magnet, task.layout.drawn.mu_transverse, task.layout.drawn.Hcj)
    differ = len(grades) > 1 or any(x is not None and np.ptp(x) > 0 for x in figures)
    if differ or np.abs(sizes / np.median(sizes) - 1).max() > allowed:
        raise InputError(
            "The magnet's blocks differ in their grade, Br, permeability or Hcj, and sort fills "
            "slots of one material. Sort each material's rings apart."
        )
    if np.median(sizes) != 1 and abs(mean / np.median(sizes) - 1) > _OTHER_MATERIAL / 2:
        task.cautions.append(
            Caution(
                "inventory-differs",
                f"The blocks of {stock.sheet.source} have {mean:.4g} T on average, and the study's "
                f"{np.median(sizes):.4g} T. The inventory's figures are used; check its unit and "
                "grade.",
            )
        )
