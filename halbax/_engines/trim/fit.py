"""The errors of the blocks that explain a measurement, and whether that fit can be trusted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.trim.measurement import Measurement
from halbax._errors import Caution, InputError
from halbax._units import shown

_ROUNDS = 6
_DRAWS = 200
_LARGE_ERROR = 0.1  # of a block's remanence, relative
_STRONGEST = 2.0  # a block's remanence, over that of the drawing at the measured level


class FittedBlocks(NamedTuple):
    """The likeliest blocks, and how sure that is."""

    assembly: Assembly
    deviations: np.ndarray  # (draws, N) complex: how each remanence may differ, relative
    misfit: float  # the rms of what they leave of the data, in the data's kind
    cautions: tuple[Caution, ...]


def fit(measurement: Measurement, drawn: Assembly, noise: float | None) -> FittedBlocks:
    """Find errors of remanence, in size and direction, that give what was measured.

    They stand in for errors of position too, which make much the same field in the bore.
    """
    (along, across), count = measurement.responses(drawn), len(drawn)
    shared = np.array([(x.real * along + x.imag * across).sum(axis=0) for x in measurement.shared])
    responses = np.vstack([along, across, shared])
    inference = measurement.inference(responses[: 2 * count], shared, noise)

    def by_block(errors: np.ndarray) -> np.ndarray:
        stronger, turned, of_all = np.split(errors, [count, 2 * count], axis=-1)
        return stronger + 1j * turned + (of_all @ measurement.shared)[..., None]

    first = misfit = measurement.misfit(measurement.drawn)
    errors = np.zeros(len(responses))
    for _ in range(_ROUNDS):  # the responses are those of rigid blocks, so the full model corrects
        posterior = inference.given(misfit + errors @ responses)
        errors, factors = posterior.mean, 1 + by_block(posterior.mean)
        if not (strongest := np.abs(factors).max() / (measurement.level or 1)) < _STRONGEST:
            raise _diverged(measurement, f"it takes a block of {strongest:.2g} times the remanence")
        assembly = drawn.scaled(factors)
        last, misfit = misfit, measurement.misfit(measurement.probe.read(assembly.blocks))
        if _rms((misfit - last)[inference.kept]) < 0.03 * posterior.noise:
            break
    first, misfit = first[inference.kept], (misfit - posterior.drift)[inference.kept]
    if not _rms(misfit) <= _rms(first) + posterior.noise:
        raise _diverged(measurement, "it ends further from the data than the drawing is")
    largest = np.abs(factors / factors.mean() - 1).max()
    if largest > _LARGE_ERROR and measurement.doubts:
        raise _diverged(measurement, f"it takes errors of {100 * largest:.0f} % in a block")
    if _rms(misfit) > measurement.most_noise + 2 * (noise or 0):
        raise _diverged(measurement, "it leaves more of the data than a probe's noise could")
    deviations = by_block(inference.deviations(posterior, _DRAWS, np.random.default_rng(0)))
    cautions = (*measurement.doubts, *_cautions(measurement, _rms(misfit), noise, largest))
    return FittedBlocks(assembly, deviations, _rms(misfit), cautions)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _diverged(measurement: Measurement, sign: str) -> InputError:
    return InputError(
        f"The fit of the blocks' errors to {measurement.sheet.source} diverged: {sign}. "
        + " ".join([measurement.advice, *measurement.doubts])
        + " If the data are noisy, give their noise."
    )


def _cautions(
    measurement: Measurement, misfit: float, noise: float | None, largest: float
) -> Iterator[Caution]:
    left = shown(float(f"{misfit:.2g}"), measurement.kind)
    if noise is None:
        yield Caution(
            "noise-not-stated",
            f"The measurement's noise is not stated, and it was fitted to within {left} rms. If it "
            "is noisier than that, give its noise, so that none of that is corrected for.",
        )
    elif misfit > 2 * noise > 0:
        yield Caution(
            "poor-fit",
            f"No errors of the blocks explain the measurement better than to {left} rms, against a "
            f"noise of {shown(noise, measurement.kind)}. Check the noise, r_ref, and the probe's "
            "centring.",
        )
    if largest > _LARGE_ERROR:
        yield Caution(
            "large-block-errors",
            f"The measurement takes errors of {100 * largest:.0f} % in a block to explain. Check "
            "that it is of this magnet, in the drawing's frame, and that no block is reversed.",
        )
