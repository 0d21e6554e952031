"""`sort`: pose the linear problem, search it, and let the full model choose among the best."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.merit import Merit
from halbax._engines.response.probe import Reading
from halbax._engines.response.sampled import metrics_of
from halbax._engines.response.sensitivity import Sensitivity, sensitivity, sigmas_of
from halbax._engines.response.task import AssemblyTask, foretell, quietly
from halbax._engines.sort.assignment import SIGNS, Assignment, Placement
from halbax._engines.sort.inventory import Inventory, fitting, read_inventory
from halbax._engines.sort.noise import estimate
from halbax._engines.sort.result import Place, SortResult
from halbax._engines.sort.search import PlacementSearch, is_exhaustive
from halbax._errors import Caution, InputError, check_whole, warn
from halbax._magnet.base import Magnet, at_temperature
from halbax._magnet.materials import ROOM_TEMPERATURE
from halbax._magnet.pairs import as_pairs
from halbax._magnet.values import materials_of
from halbax._progress import activity, progress_bar
from halbax._study.study import Study

_MOST_PAIRS = 10**7  # of a slot and a block
_AT_RANDOM = 2001
_SOLVED_SLOTS = 32  # up to which each slot's response to recoil or saturation is solved for
_TRIAL_ERROR = 0.005
_FINALISTS = 4
_CORRECTIONS = 3
_OTHER_MATERIAL = 0.15  # a remanence that differs by more is no tolerance


def sort(
    study: Study | Magnet,
    inventory: Any,
    *,
    noise: Any = None,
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
        noise: The rms error of one measured Br, relative, as "0.1 %", which then stands for the
            angles too, in rad; or that and the angles', as "0.1 %, 0.05 deg".
        columns: The table's own names for those, as {"Br_T": "Remanence"}; for a table with no
            header, a list such as ["id", "Bx_T", "By_T", "Bz_T"].
        seed: The same seed gives the same answer.
        progress: Whether to show a progress bar; by default only in a terminal or a notebook.
    """
    check_whole("seed", seed, 0, 2**63 - 1)
    foretell(study, "sort", 1 + _FINALISTS + _CORRECTIONS)
    with quietly():
        task = AssemblyTask(study, "sort", may_rest=False)
        stock = read_inventory(inventory, task.columns if columns is None else columns)
        stock, doubts = estimate(stock, noise)
        scale = at_temperature(materials_of(task.magnet)[0], 1.0)
        stock = stock._replace(remanence=float(scale) * stock.remanence)
        with activity("working out each slot's share of the field"):
            sorter = _Sorter(task, stock, np.random.default_rng(seed))
        with progress_bar(100, "parts of the search", enabled=progress) as advance:
            placement, reading = sorter.best(lambda share: advance(int(100 * share)))
        placement = sorter.problem.without_idle_flips(placement)
        ids = tuple(stock.ids[row] for row in placement.rows)
        built, unmeasured = sorter.built(placement), _unmeasured(task, stock)
        expected = _expected(task, built, reading, doubts | unmeasured, stock.tilt)
        if noise is None:
            task.notes.append(
                f"{stock.sheet.source} is taken as exact, but for its rounding. Give its noise, "
                "which often decides what sorting can reach."
            )
        verdict = task.verdict(sorter.medians, built.changed(ids=ids), reading)
    result = SortResult(
        **verdict,
        placement=tuple(map(Place, range(len(ids)), ids, map(bool, placement.flips))),
        spares=tuple(stock.ids[row] for row in np.setdiff1d(range(len(stock.ids)), placement.rows)),
        slots=sorter.slots,
        exhaustive=is_exhaustive(sorter.problem) and not task.is_interrupted,
        seed=int(seed),
        expected=expected,
        unmeasured=tuple(unmeasured),
    )
    warn(result.warnings)
    return result


class _Sorter:
    def __init__(self, task: AssemblyTask, stock: Inventory, random: np.random.Generator) -> None:
        self._task, self._random, drawn = task, random, task.assembly
        mean = float(stock.remanence.real.mean())
        _check(task, stock, mean)
        fits = fitting(stock, drawn)
        if not stock.remanence.imag.any():  # a flip then changes nothing, so spare the search
            fits[..., 1] &= ~fits[..., 0]
        axes = np.where(drawn.is_bought, drawn.frames, np.sign(drawn.prisms.remanence))
        self.slots = drawn.changed(remanence=as_pairs(mean * axes))
        self._probe = task.probe(self.slots.blocks)
        reading, errors = self._probe.read(self.slots.blocks).checked(), stock.remanence / mean - 1
        along, across = self._slopes(reading)
        self.problem = Assignment(reading.vector, along, across, errors.real, errors.imag, fits)

        meter = reading.meter()
        vectors = self.problem.readings(self.problem.at_random(_AT_RANDOM, random))
        at_random = jax.device_get(metrics_of(meter, vectors, False))
        self.medians = reading.metrics | {
            name: float(np.median(x)) for name, x in at_random.items()
        }
        self.medians["objective"] = float(np.median(task.objective(at_random)))
        sizes = {name: float(np.median(np.abs(x))) for name, x in at_random.items()}
        self._merit = Merit.of(meter, task.goal, sizes)

    def built(self, placement: Placement) -> Assembly:
        askew = self.problem.askew[placement.rows] * SIGNS[placement.flips]
        return self.slots.scaled(1 + self.problem.stronger[placement.rows] + 1j * askew)

    def best(self, advance: Callable[[float], None]) -> tuple[Placement, Reading]:
        search = PlacementSearch(self.problem, self._merit, self._random)
        best = None
        with self._task.interruptible():
            for best in self._improving(search, advance):  # noqa: B007
                pass
        return best or self._read(search.best_so_far())

    def _improving(
        self, search: PlacementSearch, advance: Callable[[float], None]
    ) -> Iterator[tuple[Placement, Reading]]:
        """Placements that are ever better by the full model."""
        found, figures = search.run(np.angle(self.slots.centres), advance)
        # Turning the whole ring often gives a placement just as good, which is no new candidate.
        distinct = np.sort(np.unique(figures.astype(np.float32), return_index=True)[1])
        finalists = (self._read(found.pick(index)) for index in distinct[:_FINALISTS].tolist())
        yield (best := min(finalists, key=self._score))
        # The linear problem may be a little off. Set it right at the best placement, and go on.
        for _ in range(0 if is_exhaustive(self.problem) else _CORRECTIONS):
            placement, reading = best
            missed = reading.vector - self.problem.readings(placement)
            search.correct(self.problem.base + missed, reading.meter())
            moved = search.polished(placement)
            if np.array_equal(moved, placement):
                return
            if self._score(trial := self._read(moved)) >= self._score(best):
                return
            yield (best := trial)

    def _read(self, placement: Placement) -> tuple[Placement, Reading]:
        return placement, self._probe.read(self.built(placement).blocks).checked()

    def _score(self, candidate: tuple[Placement, Reading]) -> float:
        return float(self._merit.score_of(candidate[1].metrics))

    def _slopes(self, reading: Reading) -> list[np.ndarray]:
        """The response of the readings to each slot's remanence, along its axis and across it."""
        assembly, slots = self.slots, len(self.slots)
        model = assembly.blocks.model
        if (model.magnets == "rigid" and model.shield != "saturating") or slots > _SOLVED_SLOTS:
            return reading.by_remanence(assembly)
        # Differences reuse the program that is compiled already, and turn each block's tensor too.
        trials = 1 + _TRIAL_ERROR * np.concatenate([np.eye(slots), 1j * np.eye(slots)])

        def read(trial: np.ndarray) -> np.ndarray:
            with jax.enable_x64():  # each thread has its own setting
                return self._probe.read(assembly.scaled(trial).blocks).checked().vector

        with ThreadPoolExecutor(2) as pool:  # much of a solve runs on one core
            vectors = np.stack([*pool.map(read, trials)])
        return np.split((vectors - reading.vector) / _TRIAL_ERROR, 2)


def _expected(
    task: AssemblyTask, built: Assembly, reading: Reading, sigmas: dict[str, Any], tilt: float
) -> float | None:
    """With all that the search did not know; None if there is nothing."""
    random, changes = np.random.default_rng(0), []
    if sigmas:
        changes.append(sensitivity(built, reading, sigmas).draws(_AT_RANDOM, random))
    if tilt and "sphere" in reading.probe.shapes:
        tilts = Sensitivity(reading.by_tilt(built), np.full(len(built), tilt))
        changes.append(tilts.draws(_AT_RANDOM, random))
    return task.expected(reading, np.sum(changes, axis=0)) if changes else None


def _unmeasured(task: AssemblyTask, stock: Inventory) -> dict[str, Any]:
    """The study's errors that the inventory leaves as unknown as they were."""
    sigmas = {name: x for name, x in sigmas_of(task.magnet).items() if x.any()}
    if not stock.has_angles:
        effect = (
            "`after` takes every easy axis as true, and `expected` counts the study's sigma_angle"
            if "sigma_angle" in sigmas
            else "every easy axis is taken as true. Give sigma_angle to see what to expect"
        )
        task.cautions.append(
            Caution(
                "angles-not-measured",
                f"{stock.sheet.source} gives no angle_deg, so {effect}. Errors of angle usually "
                "matter as much as those of strength: add the column if you have them.",
            )
        )
    measured = {"sigma_Br", "sigma_angle"} if stock.has_angles else {"sigma_Br"}
    return {name: sigma for name, sigma in sigmas.items() if name not in measured}


def _check(task: AssemblyTask, stock: Inventory, mean: float) -> None:
    sizes = np.abs(task.assembly.prisms.remanence)
    task.cautions += stock.sheet.notes
    task.notes += stock.notes
    part = materials_of(task.magnet)[0]
    is_warm = part.temperature not in (None, ROOM_TEMPERATURE)
    if is_warm and not {"Br_temperature", "Br_slope"} & part.given.keys():
        task.notes.append(
            f"The remanences of {stock.sheet.source} are taken as those at the study's "
            "temperature. If they were measured at another, give Br_temperature."
        )
    if sizes.size * len(stock.ids) > _MOST_PAIRS:
        raise InputError(
            f"{sizes.size:,} slots and {len(stock.ids):,} blocks are too many: the limit on their "
            f"product is {_MOST_PAIRS:,}. Sort the magnet in parts, or with fewer spares."
        )
    # The blocks of a table may be measured ones, which differ a little. Rings do not.
    allowed = 1e-9 if task.magnet.rings else _OTHER_MATERIAL
    grades = {part.grade for part in materials_of(task.magnet)}
    prisms = task.assembly.prisms
    figures = prisms.mu_magnet, prisms.mu_transverse, prisms.Hcj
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
