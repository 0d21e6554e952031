"""Evaluate named metrics over an array of designs."""

import functools
from collections.abc import Callable, Iterable
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from halbax._magnet.design import Design
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, batch_shape
from halbax._metrics.batching import in_chunks, over_designs
from halbax._metrics.table import find_metric
from halbax._physics.models import spectrum_class
from halbax._physics.rigid.symmetric import SymmetricSpectrum
from halbax._physics.spectrum import Spectrum
from halbax._physics.truncation import Truncation

_T = TypeVar("_T")


def designs_at_once(design: Design, names: Iterable[str]) -> int | None:
    """How many designs may share one `vmap` for these metrics; None for any number."""
    limits = [find_metric(name).designs_at_once for name in names]
    return min(filter(None, [spectrum_class(design).designs_at_once, *limits]), default=None)


def over_spectra(
    function: Callable[[Spectrum], _T],
    design: Design,
    truncation: Truncation,
    names: Iterable[str] = (),
) -> _T:
    """Map `function` over the spectra of an array of designs, within the memory of `names`."""
    model = spectrum_class(design)
    return over_designs(
        lambda one: function(model(one, truncation)),
        design,
        rings_at_once=model.rings_at_once,
        designs_at_once=designs_at_once(design, names),
    )


def evaluate(
    design: Design, names: Iterable[str], truncation: Truncation, dtype: DTypeLike | None = None
) -> dict[str, Array]:
    """The named metrics, as arrays that broadcast to the shape of the design.

    Nothing is checked: impossible designs give meaningless numbers, and M may be real. `dtype`
    lowers the precision of the closed-form main field and errors, and of nothing else.
    """
    design = as_arrays(design)
    metrics = {name: find_metric(name) for name in names}
    values = {
        name: jnp.asarray(metric.of_dimensions(design), jnp.result_type(design.r_i))
        for name, metric in metrics.items()
        if metric.of_dimensions
    }
    spectral = {name: metric.of_spectrum for name, metric in metrics.items() if metric.of_spectrum}
    if spectrum_class(design) is SymmetricSpectrum:
        # Broadcasting shares work as one `vmap` per axis does, but keeps results on their own axes.
        whole = SymmetricSpectrum(design, truncation, dtype)
        values |= {name: f(whole) for name, f in spectral.items() if metrics[name].is_cheap}
        spectral = {name: f for name, f in spectral.items() if name not in values}
    if spectral:
        values |= over_spectra(
            lambda spectrum: {name: compute(spectrum) for name, compute in spectral.items()},
            design,
            truncation,
            spectral,
        )
    return {name: values[name] for name in metrics}


def checked_metrics(design: Design, names: tuple[str, ...]) -> dict[str, Array]:
    """The named metrics, compiled, in the shape of the design, and NaN where it is impossible."""
    return dict(zip(names, _checked_metrics(design, names, Truncation.of(design)), strict=True))


@functools.partial(jax.jit, static_argnums=(1, 2))
def _checked_metrics(design: Design, names: tuple[str, ...], truncation: Truncation) -> list[Array]:
    def checked(chunk: Design) -> list[Array]:
        spoiler = jnp.broadcast_to(one_or_nan(chunk), batch_shape(chunk))
        return [value * spoiler for value in evaluate(chunk, names, truncation).values()]

    return in_chunks(checked, as_arrays(design))
