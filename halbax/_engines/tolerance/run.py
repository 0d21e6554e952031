"""`tolerance`: check the input, size the work, and sum up the launches."""

import math
from collections import deque
from collections.abc import Iterator

import jax
import numpy as np

from halbax._engines.response.assembly import shield_centre, with_main_order
from halbax._engines.response.geometry import is_geometric
from halbax._engines.response.probe import check_finite
from halbax._engines.response.sensitivity import sigmas_of
from halbax._engines.response.task import cautions_of, one_magnet, quietly
from halbax._engines.tolerance import kernel
from halbax._engines.tolerance.drawing import Drawing, checked_drawing
from halbax._engines.tolerance.result import ToleranceResult
from halbax._engines.tolerance.statistics import RunningStatistics
from halbax._errors import Caution, InputError, check_whole, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.parameters import SIGMAS, plain
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.table import METRICS, find_metric
from halbax._numerics.memory import launch_width
from halbax._progress import Forecast, progress_bar
from halbax._study.study import Study
from halbax._units import ERROR

_RINGS_FOR_SHARES = 2**14
_ROUGH = 0.05
_CHUNK_RINGS, _CHUNK_BLOCKS = 2**11, 2**16  # small enough for a CPU's cache
_READINGS_AT_ONCE = 2**19  # of the field, on a CPU
_BYTES_A_NUMBER = 160  # for each block, order and reading of a ring, with its intermediates
_WIDEST_LAUNCH = 2**22  # rings
_LAUNCHES_AHEAD = 2


def tolerance(
    study: Study | Magnet, *, samples: int = 100_000, seed: int = 0, progress: bool | None = None
) -> ToleranceResult:
    """Build one magnet many times over, with the random errors that its `sigma_*` give.

    docs/reference/tolerance.md describes the result. Memory does not grow with `samples`.

    Args:
        study: A `Design`, `Stack` or `Blocks`, or a `Study` of one; `require` gives the yield.
        samples: The number of rings. A longer run begins with the rings of a shorter one.
        seed: The same seed gives the same rings.
        progress: Whether to show a progress bar; by default only in a terminal or a notebook.
    """
    check_whole("samples", samples, 2, 10**9)
    check_whole("seed", seed, 0, 2**63 - 1)
    with quietly():
        magnet = _magnet_of(study)
        requirements = study.plan.goal.requirements if isinstance(study, Study) else ()
        names = dict.fromkeys(requirement.name for requirement in requirements)
        drawing = checked_drawing(magnet, names)
        others = [name for name in names if name not in drawing.metrics]
        # These differ from ring to ring, and would take a whole solve for each.
        unjudged = [name for name in others if find_metric(name).reads and not is_geometric(name)]
        shared = tuple(name for name in others if name not in unjudged)
        values = jax.device_get(checked_metrics(magnet, shared)) if shared else {}
        fixed = {name: float(value) for name, value in values.items()}
        check_finite(fixed)
    messages = cautions_of(study, magnet, drawing.metrics | fixed)
    for name in unjudged:
        messages.append(
            Caution(
                "not-judged",
                f"tolerance cannot judge {name} on each ring, so it gives no yield for the "
                "whole goal. Leave that requirement out for one; `halbax show` judges it on the "
                "drawing.",
            )
        )
    for name, misfit in drawing.field.misfits.items() if drawing.field else ():
        if misfit > _ROUGH:
            messages.append(
                Caution(
                    "wall-linearised",
                    f"The wall saturates, so each ring's {name} is an estimate, which differs from "
                    f"a whole solve by {100 * misfit:.0f} % rms. Leave its limit that much room.",
                )
            )
    warn(messages)
    with jax.enable_x64():
        statistics = RunningStatistics(drawing, requirements, fixed)
        launch = launch_for(drawing, int(samples))
        forecast = Forecast(int(samples), "drawing these rings")
        with progress_bar(int(samples), "rings", enabled=progress) as advance:
            for sample, counted in _launched(drawing, int(samples), int(seed), launch):
                statistics.add(sample, counted)
                advance(counted)
                if progress is not False:
                    forecast.advance(counted)
        shares = _shares(drawing, int(samples), int(seed), launch)
    return ToleranceResult(
        **statistics.fields(),
        design=magnet,
        seed=int(seed),
        shares=shares,
        as_drawn={name: x for name, x in drawing.metrics.items() if not _is_harmonic(name)},
        warnings=tuple(messages),
        assumptions=tuple(assumptions(magnet)),
    )


def _is_harmonic(name: str) -> bool:
    """Whether the table of harmonics shows it already."""
    return name not in METRICS and find_metric(name).kind is ERROR and plain(name) == name


def _magnet_of(study: object) -> Magnet:
    magnet = one_magnet(study, "tolerance")
    if not sigmas_of(magnet):
        raise InputError(
            f"The design has no errors to draw. Give at least one of {', '.join(SIGMAS)}, such as "
            'sigma_Br = "1 %" and sigma_angle = "1 deg".'
        )
    if shield_centre(magnet):
        raise InputError(
            "tolerance takes a shield that is centred as drawn. Remove shield_offset, and give "
            "sigma_shield."
        )
    return with_main_order(magnet)


def rings_a_chunk(drawing: Drawing) -> int:
    return max(1, min(_CHUNK_RINGS, _CHUNK_BLOCKS // drawing.block_count))


def launch_for(drawing: Drawing, samples: int) -> kernel.Launch:
    """One chunk on a CPU. An accelerator takes as many as fit its memory and the samples."""
    chunk, readings = rings_a_chunk(drawing), drawing.field.drawn.size if drawing.field else 0
    numbers = drawing.block_count + drawing.total.size + readings
    most = 2 ** (math.ceil(min(samples, _WIDEST_LAUNCH) / chunk) - 1).bit_length()
    if chunks := launch_width(chunk * numbers * _BYTES_A_NUMBER, on_cpu=0, most=most):
        return kernel.Launch(chunk, chunks)
    parts = 2 ** int(chunk * readings // _READINGS_AT_ONCE).bit_length()
    return kernel.Launch(chunk, parts=math.gcd(chunk, parts))


def _launched(
    drawing: Drawing, samples: int, seed: int, launch: kernel.Launch
) -> Iterator[tuple[kernel.Sample, int]]:
    """Each launch, and how many of its rings count. The next ones are already under way."""
    drawing = jax.device_put(drawing)
    started: deque[tuple[kernel.Sample, int]] = deque()
    for index, start in enumerate(range(0, samples, launch.rings)):
        counted = min(launch.rings, samples - start)
        started.append((kernel.sample(drawing, seed, index, counted, launch), counted))
        if len(started) > _LAUNCHES_AHEAD:
            yield started.popleft()
    yield from started


def _shares(drawing: Drawing, samples: int, seed: int, launch: kernel.Launch) -> dict[str, float]:
    """Each kind's share of the variance, from short runs of the same program with it alone."""
    none = {name: np.zeros_like(sigma) for name, sigma in drawing.sigmas.items()}
    # Many blocks average as well as many rings do.
    count = min(samples, _RINGS_FOR_SHARES, 64 * _RINGS_FOR_SHARES // drawing.block_count + 2)

    def variance(name: str) -> float:
        alone = drawing._replace(sigmas=none | {name: drawing.sigmas[name]})
        found = [sample.added_squares for sample, _ in _launched(alone, count, seed, launch)]
        squares = np.sum(jax.device_get(found), axis=0)
        return float(squares[drawing.is_error].sum())

    variances = {name: variance(name) for name in drawing.sigmas}
    return {name: value / (sum(variances.values()) or 1) for name, value in variances.items()}
