"""`tolerance`: check the input, size the work, and sum up the chunks."""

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
from halbax._progress import Forecast, progress_bar
from halbax._study.study import Study
from halbax._units import ERROR

_RINGS_FOR_SHARES = 2**14
_CHUNK_RINGS, _CHUNK_BLOCKS = 2**11, 2**16  # small enough for a CPU's cache
_CHUNKS_AHEAD = 2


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
    warn(messages)
    with jax.enable_x64():
        statistics = RunningStatistics(drawing, requirements, fixed)
        forecast = Forecast(int(samples), "drawing these rings")
        with progress_bar(int(samples), "rings", enabled=progress) as advance:
            for chunk, counted in _chunks(drawing, int(samples), int(seed)):
                statistics.add(jax.device_get(chunk), counted)
                advance(counted)
                if progress is not False:
                    forecast.advance(counted)
        shares = _shares(drawing, int(samples), int(seed))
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


def _chunks(drawing: Drawing, samples: int, seed: int) -> Iterator[tuple[kernel.Chunk, int]]:
    """Each chunk, and how many of its rings count. The next one is already under way."""
    rings = rings_a_chunk(drawing)
    drawing = jax.device_put(drawing)
    started: deque[tuple[kernel.Chunk, int]] = deque()
    for index, start in enumerate(range(0, samples, rings)):
        counted = min(rings, samples - start)
        started.append((kernel.sample(drawing, seed, index, counted, rings), counted))
        if len(started) > _CHUNKS_AHEAD:
            yield started.popleft()
    yield from started


def _shares(drawing: Drawing, samples: int, seed: int) -> dict[str, float]:
    """Each kind's share of the variance, from short runs of the same program with it alone."""
    none = {name: np.zeros_like(sigma) for name, sigma in drawing.sigmas.items()}
    # Many blocks average as well as many rings do.
    count = min(samples, _RINGS_FOR_SHARES, 64 * _RINGS_FOR_SHARES // drawing.block_count + 2)

    def variance(name: str) -> float:
        alone = drawing._replace(sigmas=none | {name: drawing.sigmas[name]})
        chunks = _chunks(alone, count, seed)
        squares = np.sum([np.asarray(chunk.added_squares) for chunk, _ in chunks], axis=0)
        return float(squares[drawing.is_error].sum())

    variances = {name: variance(name) for name in drawing.sigmas}
    return {name: value / (sum(variances.values()) or 1) for name, value in variances.items()}
