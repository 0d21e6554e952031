"""One variant of a study as the optimiser sees it: its variables, its choices, and its program."""

import copy
import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._engines.optimize.descent import MARGIN
from halbax._engines.optimize.loop import DeviceDescent
from halbax._engines.optimize.objective import KeyedObjective, Objective
from halbax._engines.optimize.problem import (
    FEW_VARIABLES,
    OBJECTIVE,
    Formulation,
    ParameterBox,
    measure_flat,
    parts_of,
)
from halbax._engines.optimize.surrogate import Surrogate
from halbax._engines.optimize.targets import ROUGH_MARGIN, SERIES_MARGIN, goal_metrics
from halbax._errors import InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.figures import with_material_figures
from halbax._magnet.parameters import PARAMETERS, plain
from halbax._magnet.validity import FAULTS, faults_of
from halbax._magnet.values import is_finite, with_values
from halbax._metrics.evaluate import designs_at_once
from halbax._metrics.table import find_metric, watched_metrics
from halbax._numerics.memory import launch_width
from halbax._physics.discretisation import Discretisation
from halbax._physics.models import model_class
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax._study.axes import Axis, Interval
from halbax._study.plan import Plan, Variant
from halbax._study.ring_count import RING_COUNT

FEW_BLOCK_COUNTS = 8  # so few choices of M all get starts of their own
_MAX_CELLS = 10_000
_START_BYTES = 2**18, 2**24  # with its derivatives: of the closed forms, and of a slow model
_HARD = 1.3  # the largest permeability of rare-earth and ferrite magnets
_MOST_MODELLED = 12  # variables; each costs the surrogate a solve, so more go by reverse mode


class Cell(NamedTuple):
    """One value of each parameter that has choices. M may instead span a range of real numbers."""

    choices: tuple[tuple[str, float], ...]  # all but M
    blocks: tuple[float, float] | None  # the lowest and highest M; None unless M has choices

    @property
    def is_relaxed(self) -> bool:
        return self.blocks is not None and self.blocks[0] < self.blocks[1]

    def with_blocks(self, M: float) -> "Cell":
        return Cell(self.choices, (M, M))


class SearchSpace:
    """The designs of one variant, split into cells that gradients can search."""

    def __init__(
        self,
        variant: Variant,
        plan: Plan,
        objective: Objective | None,
        *,
        starts: int | None = None,
        needs_gradients: bool = False,
    ) -> None:
        """`starts` is the user's count. `needs_gradients` rules out a surrogate."""
        self.base: Any = variant.base
        self.axes = variant.axes
        self.size = abs(float(self.base.r_ref)) * 2  # a typical length
        metrics = goal_metrics(plan.goal, has_objective=objective is not None)
        others = dict.fromkeys([*plan.metric_names, *watched_metrics(self.base)])
        self.listed = tuple(name for name in others if name not in metrics)
        numbers = self.base if objective else with_material_figures(self.base)
        self.numbers = jax.tree.map(np.float64, numbers)  # the base, as measured
        self.descent = DeviceDescent(measure_flat)  # unless the model is costly
        self.bounds = {name: x for name, x in self.axes.items() if _is_continuous(name, x)}
        self.block_counts = _listed("M", self.axes["M"]) if "M" in self.axes else np.empty(0)
        model, shield = model_class(self.base), shield_of(self.base)
        self.is_costly = (
            self.base.model.magnets != "rigid"
            or is_finite(self.base)
            or (shield is not None and not shield.is_separable)
            or self.base.single_ring is None
            or designs_at_once(self.base, metrics) == 1
        )
        # Elements in space cost seconds a solve, and err by more than the usual tolerances.
        self.is_rough = is_finite(self.base) and shield is not None and not shield.is_separable
        self.is_slow = self.is_costly or model.rings_at_once is not None
        # A batch lasts as long as its slowest start, so a CPU runs slow models in narrow ones.
        self.least_starts = 4 if self.is_slow else 32
        are_closed = (x.is_cheap or x.of_dimensions for x in map(find_metric, metrics))
        is_exact = not self.is_slow and all(are_closed)
        self.margin = ROUGH_MARGIN if self.is_rough else MARGIN if is_exact else SERIES_MARGIN
        # Only the closed forms of the whole ring hold for a real M. A single harmonic does not.
        is_smooth = model is SymmetricRing and objective is None and is_exact
        self._relaxes = is_smooth and "M" in self.axes
        self._walked = _walked(self.axes)
        self.cells = self._cells()  # those that get starts
        self.width = 1  # the starts in one launch
        if not self.is_costly:
            most = max(self.least_starts, 2 ** (starts or 20 * len(self.cells)).bit_length())
            size = _START_BYTES[self.is_slow]
            self.width = launch_width(size, on_cpu=self.least_starts, most=most)
        self.formulation = Formulation(
            variables=(*self.bounds, "M") if self._relaxes else tuple(self.bounds),
            names=(*metrics, OBJECTIVE) if objective else metrics,
            faults=_faults(self.base),
            shares_step=self.is_costly,
            parts=parts_of(self.base, plan.goal.requirements),
        )
        faults = self.formulation.faults
        self.fault_terms = [(n, where) for n in faults for where in FAULTS[n].places(self.base)]
        is_front = objective is None and plan.goal.is_pareto
        has_many_rings = len(self.base.rings) > 1 and len(self.bounds) > FEW_VARIABLES
        self._surrogates: dict[Cell, Surrogate] = {}
        self._objective, self.is_coarse = objective, False
        # A front of an endless magnet takes so many cheap solves that compiled gradients pay.
        is_dear = is_finite(self.base) or (self.is_costly and not is_front)
        self.has_surrogate = is_dear and len(self.bounds) <= _MOST_MODELLED and not needs_gradients
        self._has_coarse = objective is None and _has_guide(self.base, metrics, self.axes)
        if not self.has_surrogate:
            self.formulation = dataclasses.replace(
                self.formulation,
                listed=self.listed,
                discretisation=_canonical(variant.discretisation, self.is_costly),
                objective=objective and KeyedObjective(objective, self.base),
            )
        self.is_large = has_many_rings and not self.has_surrogate
        self.centre = _centre(self.formulation.variables, self.bounds)
        self.starts_centred = (
            has_many_rings or self.is_rough or RING_COUNT in plan.values or any(self.centre != 0.5)
        )

    @functools.cached_property
    def coarse(self) -> "SearchSpace | None":
        """The same space with rigid blocks and a linear wall, where that is a cheap guide."""
        space = copy.copy(self)
        space.is_coarse = True
        return space if self.has_surrogate and self._has_coarse else None

    def surrogate(self, cell: Cell) -> Surrogate:
        """That of a cell, which all its starts share."""
        if cell not in self._surrogates:
            names = self.formulation.of_field
            coarse = Surrogate(names, None, is_rigid=True) if self._has_coarse else None
            self._surrogates[cell] = Surrogate(names, self._objective, coarse=coarse)
        found = self._surrogates[cell]
        return found.coarse if self.is_coarse and found.coarse else found

    def limits(self, rows: int) -> int:
        """The number of limits in a step, with so many rows of requirements and ceilings."""
        return self.formulation.limits(
            rows + len(self.fault_terms) + len(self.formulation.part_rows)
        )

    def design(self, cell: Cell, variables: Any) -> Magnet:
        """The magnet at one place in a cell, unchecked."""
        return with_values(self.base, **self.parameters(cell, np.asarray(variables)))

    def boxes(self, cells: Sequence[Cell]) -> ParameterBox:
        """The boxes of these cells, stacked."""
        fixed = [(axis.low, axis.high) for axis in self.bounds.values()]
        spans = [[*fixed, cell.blocks] if self._relaxes else fixed for cell in cells]
        ends = np.array(spans, float).reshape(len(cells), -1, 2)
        is_ratio = np.array(
            [PARAMETERS[name].low >= 0 for name in self.formulation.variables], bool
        )
        choices = [self._chosen(cell) for cell in cells]
        chosen = {name: np.array([choice[name] for choice in choices]) for name in choices[0]}
        return ParameterBox(ends[..., 0], ends[..., 1], is_ratio & (ends[..., 0] > 0), chosen)

    def parameters(self, cell: Cell, variables: NDArray[np.float64]) -> dict[str, float]:
        """The value of every axis at one place in a cell."""
        values = dict(zip(self.formulation.variables, variables.tolist(), strict=True))
        values |= self._chosen(cell)
        return {name: values[name] for name in self.axes}

    def place(self, cell: Cell, variables: NDArray[np.float64]) -> NDArray[np.float64]:
        """The x at which the variables have these values in SI."""
        low, high, is_log = (field[0] for field in self.boxes([cell])[:3])
        with np.errstate(all="ignore"):  # each form is right where it is chosen
            ratios = np.log(variables / low) / np.log(high / low)
            return np.where(
                low == high, 0, np.where(is_log, ratios, (variables - low) / (high - low))
            )

    def neighbours(self, cell: Cell, M: float, reach: int) -> list[Cell]:
        """The cells of the `reach` allowed block counts on either side of M, and of M itself."""
        below, above = (self.block_counts.searchsorted(M, side) for side in ("left", "right"))
        near = self.block_counts[max(below - reach, 0) : above + reach]
        return [cell.with_blocks(count) for count in near.tolist()]

    def ring_neighbours(self, cell: Cell) -> list[Cell]:
        """The cells where all rings, or one of them, have their next M up or down."""
        cells, choices = [], dict(cell.choices)
        for names, side in itertools.product([self._walked, *zip(self._walked)], (1, -1)):
            moved = {}
            for name in names:
                counts = self._walked[name]
                moved[name] = counts[
                    np.clip(counts.index(choices[name]) + side, 0, len(counts) - 1)
                ]
            cells.append(cell._replace(choices=tuple((choices | moved).items())))
        return [other for other in dict.fromkeys(cells) if other != cell]

    def _chosen(self, cell: Cell) -> dict[str, float]:
        blocks = {"M": cell.blocks[0]} if cell.blocks and not self._relaxes else {}
        return dict(cell.choices) | blocks

    def _cells(self) -> list[Cell]:
        listed = {
            name: _listed(name, axis).tolist()
            for name, axis in self.axes.items()
            if name not in self.bounds and name != "M"
        }
        listed |= {name: [counts[len(counts) // 2]] for name, counts in self._walked.items()}
        whole = 1 if self._relaxes else max(len(self.block_counts), 1)
        _check_count("The choices", whole * math.prod(map(len, listed.values())))
        cells = []
        for values in itertools.product(*listed.values()):
            choices = tuple(zip(listed, values, strict=True))
            k = dict(choices).get("k", self.base.k)
            cells += [Cell(choices, blocks) for blocks in self._block_spans(k)]
        return cells

    def _block_spans(self, k: float) -> Sequence[tuple[float, float] | None]:
        counts = self.block_counts
        if not counts.size:
            return [None]
        # Up to M = 2k − 2 the families of orders cross and meet, and a real M would mislead.
        smooth = counts[counts > 2 * k - 2]
        if not self._relaxes or smooth.size <= FEW_BLOCK_COUNTS:
            return [(M, M) for M in counts.tolist()]
        singles = [(M, M) for M in counts[: -smooth.size].tolist()]
        return [*singles, (float(smooth[0]), float(smooth[-1]))]


def _has_guide(magnet: Magnet, metrics: Sequence[str], axes: Iterable[str]) -> bool:
    """Whether recoil and saturation are costly to solve, and only a correction to the goal."""
    shield, has_recoil = shield_of(magnet), magnet.model.magnets != "rigid"
    is_solved_for = shield is not None and not shield.is_separable
    is_dear = has_recoil and (len(magnet.rings) > 1 or is_solved_for)
    if not (is_finite(magnet) and magnet.rings and (is_dear or (shield and shield.saturates))):
        return False
    permeabilities = [max(x.mu_magnet or 1, x.mu_transverse or 1) for x in magnet.rings]
    is_fixed = not any(plain(name) in ("mu_magnet", "mu_transverse") for name in axes)
    # Recoil makes harmonics of its own, and decides the field within the blocks. In a can, even a
    # poor guide to the harmonics repays its solves.
    are_of_recoil = (
        (x.is_relative and not x.samples and not is_solved_for) or "blocks" in x.reads
        for x in map(find_metric, metrics)
    )
    return is_fixed and max(permeabilities) <= _HARD and not any(are_of_recoil)


def _walked(axes: Mapping[str, Axis]) -> dict[str, list[float]]:
    """The choices of each ring's own M, if their combinations are too many to try them all."""
    own = {n: _listed(n, axis).tolist() for n, axis in axes.items() if n != "M" and plain(n) == "M"}
    return own if math.prod(map(len, own.values())) > FEW_BLOCK_COUNTS else {}


def _centre(variables: Sequence[str], bounds: Mapping[str, Axis]) -> NDArray[np.float64]:
    """The middle of the box, but that rings with one range of z, or else of r_c, spread over it."""
    x = np.full(len(variables), 0.5)
    names = [n for n in bounds if plain(n) == "z"] or [n for n in bounds if plain(n) == "r_c"]
    for name in names:
        alike = [other for other in names if bounds[other] == bounds[name]]
        x[variables.index(name)] = (alike.index(name) + 0.5) / len(alike)
    return x


def _is_continuous(name: str, axis: Axis) -> bool:
    return isinstance(axis, Interval) and not PARAMETERS[name].is_whole


def _listed(name: str, axis: Axis) -> NDArray[np.float64]:
    values = axis.at(np.arange(axis.count or 1))
    return values.round() if PARAMETERS[name].is_whole else values


def _check_count(what: str, count: int) -> None:
    if count > _MAX_CELLS:
        raise InputError(
            f"{what} make {count:,} combinations to optimise one by one, above the limit of "
            f"{_MAX_CELLS:,}. Give ranges in place of long lists, and fewer values of M and k."
        )


def _faults(magnet: Magnet) -> tuple[str, ...]:
    # Sectors overlap only for fill > 1, which their bounds already rule out.
    can_overlap = any(shape.can_overlap for shape in magnet.shapes)
    ignored = {"no_main_field"} if can_overlap else {"no_main_field", "blocks_overlap"}
    return tuple(name for name in faults_of(magnet) if name not in ignored)


def _canonical(needed: Discretisation, is_costly: bool) -> Discretisation:
    """Bounds so coarse that studies which differ only in their numbers share them."""
    if is_costly:  # spare terms would cost more than compiling does
        return dataclasses.replace(needed, families_meet=True, stacks_terms=True)
    terms = _next_in((12, 32, 136), max(needed.direct_terms, needed.image_terms))
    return dataclasses.replace(
        needed,
        direct_terms=terms,
        image_terms=terms,
        orders=_next_in((32, 80, 400), needed.orders),
        families_meet=True,
        counts=tuple(_next_in((16, 32, 64, 128), count) for count in needed.counts),
        stacks_terms=True,
    )


def _next_in(steps: Sequence[int], count: int) -> int:
    return next((step for step in steps if step >= count), count)
