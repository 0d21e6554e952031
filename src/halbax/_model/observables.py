"""`multipoles` and `metrics`: checked, compiled, and NaN for traced impossible designs."""

import functools
from collections.abc import Iterable

import jax
import jax.numpy as jnp
import numpy as np

from halbax._errors import InputError, check_whole
from halbax._model.blocks import Blocks, block_multipoles
from halbax._model.cautions import cautions, warn
from halbax._model.design import Design, is_traced
from halbax._model.evaluation import checked_metrics, over_spectra
from halbax._model.metrics import MAX_ORDERS, cheap_metrics, check_applies, kind_of
from halbax._model.results import Metrics, Multipoles
from halbax._model.spectrum import Spectrum
from halbax._model.truncation import Truncation
from halbax._model.validity import one_or_nan


def multipoles(design: Design | Blocks, orders: int = 24) -> Multipoles:
    """The multipoles m = 0 … orders − 1 at r_ref, in tesla.

    The axes of an array of designs come first, and m last. It works under `jax.jit`, `jax.vmap`
    and `jax.grad`; `orders` is static.
    """
    check_orders(orders)
    if isinstance(design, Blocks):
        return block_multipoles(design, orders)
    _check_is_design(design, "multipoles")
    return _multipoles(design, int(orders), Truncation.of(design))


def metrics(design: Design, names: Iterable[str] | str | None = None) -> Metrics:
    """A dict of metrics, each with the shape of the design: the cheap ones, or those in `names`.

    Errors are in units, which are 1e-4 of the main field, and all else is in SI.
    docs/parameters.md lists the metrics. It works under `jax.jit`, `jax.vmap` and `jax.grad`.
    """
    _check_is_design(design, "metrics")
    if names is None:
        names = cheap_metrics(design)
    names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    for name in names:
        check_applies(name, design)
    values = checked_metrics(design, names)
    warn(cautions(design, values))
    k = None if is_traced(design.k) or np.ndim(design.k) else int(design.k)
    return Metrics(values, design.model, tuple(kind_of(name, k) for name in names))


def check_orders(orders: int) -> None:
    check_whole("orders", orders, 1, MAX_ORDERS)


def _check_is_design(design: object, function: str) -> None:
    if not isinstance(design, Design):
        raise InputError(
            f"{function} takes a halbax.Design, not a {type(design).__name__}. "
            "A study of one design has it as study.design."
        )


@functools.partial(jax.jit, static_argnums=(1, 2))
def _multipoles(design: Design, orders: int, truncation: Truncation) -> Multipoles:
    def of_one(spectrum: Spectrum) -> Multipoles:
        one = spectrum.design
        direct, image = spectrum.coefficients(jnp.arange(orders, dtype=jnp.result_type(one.r_i)))
        Br = one.Br * one_or_nan(one)
        main_field = Br * spectrum.main_field
        return Multipoles(Br * direct, Br * image, main_field, jnp.asarray(one.r_ref), one.model)

    return over_spectra(of_one, design._astype(), truncation)
