"""`tolerance`: check the input, size the work, and tally the chunks."""

import math
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import numpy as np

from halbax._engines.tolerance import kernel
from halbax._engines.tolerance.result import PERCENTILES, RequirementYield, ToleranceResult
from halbax._errors import InputError, check_whole
from halbax._magnet.design import Design, is_traced
from halbax._magnet.parameters import SIGMAS
from halbax._magnet.values import as_arrays, batch_shape, numbers_of, ring_of, shape_of, with_values
from halbax._metrics.cautions import cautions, warn
from halbax._metrics.evaluate import checked_metrics
from halbax._physics.errors import misbuilt
from halbax._physics.truncation import Truncation
from halbax._progress import progress_bar
from halbax._study.goal import Requirement
from halbax._study.study import Study
from halbax._units import LENGTH, shown

_KEPT_RINGS = 100_000  # how many are stored, for percentiles and histograms
_RINGS_FOR_SHARES = 2**14
_KEPT_ORDERS = 24  # counted from the main one, in steps of eight
_CHUNK_RINGS, _CHUNK_BLOCKS = 2**11, 2**16  # small enough for a CPU's cache
_CHUNKS_AHEAD = 2
_LARGEST_TABLE = 10**7
_REACH = 6  # sigmas; one shift in 10⁸ is larger
_HARMONIC = re.compile(r"(b|a|harmonic)([0-9]+)")
_PARTS: dict[str, Callable[[Any, Any], Any]] = {
    "b": lambda b, a: b,
    "a": lambda b, a: a,
    "harmonic": np.hypot,
}


def tolerance(
    study: Study | Design, *, samples: int = 100_000, seed: int = 0, progress: bool | None = None
) -> ToleranceResult:
    """Build one design many times over, with the random errors that its `sigma_*` give.

    docs/tolerances.md describes the errors and the result. Memory does not grow with `samples`.

    Args:
        study: A `Design`, or a `Study` of one design, whose `require` gives the yield.
        samples: The number of rings. A longer run begins with the rings of a shorter one.
        seed: The same seed gives the same rings.
        progress: Whether to show a progress bar; by default only in a terminal or a notebook.
    """
    check_whole("samples", samples, 2, 10**9)
    check_whole("seed", seed, 0, 2**63 - 1)
    with jax.enable_x64():
        design = _design_of(study)
        requirements = study.plan.goal.requirements if isinstance(study, Study) else ()
        names = {requirement.name for requirement in requirements}
        by_family = bool(names & {"direct_error", "image_error"})
        drawing = checked_drawing(design, names)
        fixed = _fixed_metrics(drawing, requirements)
        warn(cautions(design, fixed))
        tally = _Tally(drawing, requirements, fixed)
        with progress_bar(int(samples), "rings", enabled=progress) as advance:
            for chunk, counted in _chunks(drawing, int(samples), int(seed), by_family):
                tally.add(jax.device_get(chunk), counted)
                advance(counted)
        shares = _shares(drawing, int(samples), int(seed), by_family)
        return tally.result(design, int(seed), shares)


def _design_of(study: object) -> Design:
    design = study.design if isinstance(study, Study) else study
    if not isinstance(design, Design):
        raise InputError(
            f"tolerance takes a halbax.Study or a halbax.Design, not a {type(study).__name__}. "
            "Read a study file with halbax.load."
        )
    if batch_shape(design) or any(map(is_traced, numbers_of(design).values())):
        raise InputError(
            "tolerance takes one concrete design. For arrays of designs, or under a JAX transform, "
            'use halbax.metrics(design, "random_error").'
        )
    if design.M is None:
        raise InputError("tolerance needs blocks, and a continuous ring has none. Use arcs.")
    if not any(name in design.given for name in SIGMAS):
        raise InputError(
            f"The design has no errors to draw. Give at least one of {', '.join(SIGMAS)}, such as "
            'sigma_Br = "1 %" and sigma_angle = "1 deg".'
        )
    return design


def checked_drawing(design: Design, names: Iterable[str]) -> kernel.Drawing:
    truncation, blocks = Truncation.of(design), int(ring_of(design).M)
    named = (int(match[2]) for match in map(_HARMONIC.fullmatch, names) if match)
    orders = max(_kept_orders(design), int(design.k) - 2 + truncation.orders, *named)

    bore = float(shape_of(design).bore_radius(ring_of(as_arrays(design, float))))
    sigma = math.hypot(design.sigma_position or 0, design.sigma_shield or 0)
    terms = misbuilt.terms_needed(orders, float(design.r_ref), bore, _REACH * sigma)
    if terms is None:
        raise InputError(
            f"sigma_position and sigma_shield, {shown(sigma, LENGTH)} together, are too large for "
            f"the {shown(bore - float(design.r_ref), LENGTH)} between r_ref and the blocks. Give "
            "smaller errors, or a smaller r_ref."
        )
    if terms * blocks * orders > _LARGEST_TABLE:
        raise InputError(
            f"M = {blocks} blocks with {orders} orders each are too many to sample. Use the metric "
            "random_error, which needs no samples."
        )
    return kernel.drawing_of(design, truncation, blocks, orders, terms)


def _chunks(
    drawing: kernel.Drawing, samples: int, seed: int, by_family: bool
) -> Iterator[tuple[kernel.Chunk, int]]:
    """Each chunk, and how many of its rings count. The next one is already under way."""
    blocks = drawing.response.direct.shape[2]
    rings = max(1, min(_CHUNK_RINGS, _CHUNK_BLOCKS // blocks))
    started: deque[tuple[kernel.Chunk, int]] = deque()
    for index, start in enumerate(range(0, samples, rings)):
        counted = min(rings, samples - start)
        chunk = kernel.sample(drawing, seed, index, counted, rings=rings, by_family=by_family)
        started.append((chunk, counted))
        if len(started) > _CHUNKS_AHEAD:
            yield started.popleft()
    yield from started


def _kept_orders(design: Design) -> int:
    return _KEPT_ORDERS + (int(design.k) - 2) // 8 * 8


def _fixed_metrics(
    drawing: kernel.Drawing, requirements: tuple[Requirement, ...]
) -> dict[str, float]:
    """The required metrics that are not worked out for each ring, as drawn."""
    names = dict.fromkeys(requirement.name for requirement in requirements)
    fixed = tuple(n for n in names if n not in drawing.metrics and not _HARMONIC.fullmatch(n))
    values = checked_metrics(drawing.design, fixed) if fixed else {}
    return {name: float(value) for name, value in values.items()}


def _shares(drawing: kernel.Drawing, samples: int, seed: int, by_family: bool) -> dict[str, float]:
    """Each kind's share of the variance, from short runs of the same program with it alone."""
    design = drawing.design
    sigmas = {name: design.given[name] for name in SIGMAS if name in design.given}
    none = {name: np.zeros(()) for name in sigmas}

    def variance(name: str) -> float:
        alone = drawing._replace(design=with_values(design, **none | {name: sigmas[name]}))
        chunks = _chunks(alone, min(samples, _RINGS_FOR_SHARES), seed, by_family)
        squares = np.sum([np.asarray(chunk.added_squares) for chunk, _ in chunks], axis=0)
        return float(np.delete(squares, int(design.k) - 2).sum())

    variances = {name: variance(name) for name in sigmas}
    return {name: value / (sum(variances.values()) or 1) for name, value in variances.items()}


class _Tally:
    """Running sums over all rings, and the first rings in full."""

    def __init__(
        self,
        drawing: kernel.Drawing,
        requirements: tuple[Requirement, ...],
        fixed: dict[str, float],
    ) -> None:
        self._requirements, self._fixed = requirements, fixed
        self._orders = _kept_orders(drawing.design)
        self._drawn = np.asarray(drawing.direct) + np.asarray(drawing.image)
        self._main_field = float(drawing.metrics["main_field"])
        self._rings = self._all_met = 0
        self._met = np.zeros(len(requirements), int)
        self._added_squares = np.zeros(self._drawn.size)
        self._main_moments = np.zeros(2)
        self._harmonics: list[np.ndarray] = []
        self._metrics: list[dict[str, np.ndarray]] = []

    def add(self, chunk: kernel.Chunk, counted: int) -> None:
        b, a = (np.asarray(part[:counted]) for part in chunk.harmonics)
        values = {name: np.asarray(x[:counted]) for name, x in chunk.metrics.items()}
        for requirement in self._requirements:
            if match := _HARMONIC.fullmatch(requirement.name):
                m = int(match[2]) - 1
                values[match[0]] = _PARTS[match[1]](b[:, m], a[:, m])

        everything: dict[str, Any] = {**values, **self._fixed}
        is_met = np.empty((len(self._requirements), counted), bool)
        for row, requirement in zip(is_met, self._requirements, strict=True):
            row[:] = requirement.is_met(everything)
        self._met += is_met.sum(axis=1)
        self._all_met += int(is_met.all(axis=0).sum())

        change = values["main_field"] - self._main_field
        self._main_moments += change.sum(), np.square(change).sum()
        self._added_squares += np.asarray(chunk.added_squares)
        if (room := _KEPT_RINGS - self._rings) > 0:
            self._harmonics.append(b[:room, : self._orders] + 1j * a[:room, : self._orders])
            self._metrics.append({name: x[:room].copy() for name, x in values.items()})
        self._rings += counted

    def result(self, design: Design, seed: int, shares: dict[str, float]) -> ToleranceResult:
        rings, harmonics = self._rings, np.concatenate(self._harmonics)
        variances = self._added_squares / rings
        mean, mean_square = (self._main_moments / rings).tolist()
        sizes = np.abs(harmonics.T, order="C")
        return ToleranceResult(
            design=design,
            samples=rings,
            seed=seed,
            rms=np.sqrt(variances[: self._orders]),
            random_error=math.sqrt(np.delete(variances, int(design.k) - 2).sum()),
            nominal=np.abs(self._drawn[: self._orders]),
            percentiles=dict(zip(PERCENTILES, np.percentile(sizes, PERCENTILES, 1), strict=True)),
            main_field_mean=self._main_field + mean,
            main_field_std=math.sqrt(max(mean_square - mean**2, 0) * rings / (rings - 1)),
            shares=shares,
            yield_=self._all_met / rings if self._requirements else None,
            requirements=tuple(
                RequirementYield(str(r), r.name, r.limit, r.name not in self._fixed, met / rings)
                for r, met in zip(self._requirements, self._met.tolist(), strict=True)
            ),
            harmonics=harmonics,
            metrics={n: np.concatenate([x[n] for x in self._metrics]) for n in self._metrics[0]},
        )
