"""`profile`: the strength along the axis."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from halbax._errors import InputError, warn
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.design import check_is_magnet
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.batching import over_designs
from halbax._metrics.cautions import cautions
from halbax._metrics.finite_cautions import of_work
from halbax._metrics.staged import Staged, in_runs
from halbax._metrics.table import METRICS
from halbax._numerics import chunks
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import widest_dtype
from halbax._numerics.tracing import is_eager
from halbax._physics.discretisation import Discretisation, is_single
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.models import solved
from halbax._physics.parts import RingPart

_COLUMNS_AT_ONCE = 2**12  # times heights
_HEIGHTS_AT_ONCE = 64
_HEIGHTS_IN_A_RUN = 1024


def profile(magnet: Magnet, z: ArrayLike) -> Array:
    """`strength` at the heights z on the axis, in m, of a magnet with a length: in T, T/m, ...

    It is negative where the main order points against its own integral. The axes of an array of
    designs come first, then those of z. It works under `jax.jit`, `jax.vmap` and `jax.grad`.
    """
    check_is_magnet(magnet, "profile")
    if not is_finite(magnet):
        raise InputError("profile needs length, as an endless magnet is the same at every z.")
    if reason := METRICS["strength"].refusal(magnet):
        raise InputError(f"profile {reason}.")
    warn([*cautions(magnet, {}), *of_work(magnet, ())])
    heights = _read_heights(z)
    if is_single(magnet) and is_eager(heights):
        return staged_profile(Staged(magnet, dtype=widest_dtype(magnet, heights)), heights)
    return _profile(magnet, heights, Discretisation.of(magnet))


def staged_profile(staged: Staged, z: Any, part: RingPart | None = None) -> Array:
    """That of one magnet, or of a ring's `part` in it, at known heights."""
    reads = ("ring",) if part else ("harmonics",)

    def at(run: Any) -> Array:
        return staged.read(_along_axis, reads, run, staged.one_or_nan, part, label="the profile")

    return in_runs(at, staged.typed(z).ravel(), _HEIGHTS_IN_A_RUN, np.shape(z))


def _read_heights(z: ArrayLike) -> ArrayLike:
    if any(map(is_traced, jax.tree.leaves(z))):
        return jnp.asarray(z)
    try:
        heights = np.asarray(z)
    except ValueError:  # rows of different lengths
        heights = np.asarray(None)
    if heights.dtype.kind not in "iuf" or hasattr(z, "units") or hasattr(z, "unit"):
        raise InputError("z is not an array of plain real numbers. Give heights in metres.")
    return heights


@compiled(static_argnums=2, label=lambda _: "the profile")
def _profile(magnet: Magnet, z: Array, discretisation: Discretisation) -> Array:
    dtype = widest_dtype(magnet, z)

    def of_one(one: Magnet) -> Array:
        model: Any = solved(one, discretisation)
        return _along_axis(model, z.astype(dtype).ravel(), one_or_nan(one)).reshape(z.shape)

    return over_designs(of_one, as_arrays(magnet, dtype), designs_at_once=1)


def _along_axis(
    model: FiniteMagnet, z: Array, factor: Array, part: RingPart | None = None
) -> Array:
    model = model.part(part) if part else model
    # What the model caches must be traced before the loop, and not within it.
    main, _ = model.main_term, model.shield
    if len(rings := model.magnet.rings) > 1 and not part:
        # Where the integral cancels, its phase is rounding, and the first ring's stands in.
        main = jnp.where(jnp.isnan(model.one_unless_cancelled), model.on_axis(rings[0].z), main)
    columns, wanted = sum(x.transverse[0].size for x in model.cells.parts), ~jnp.isnan(z)
    at_once = min(_COLUMNS_AT_ONCE // columns, _HEIGHTS_AT_ONCE)
    values = chunks.mapped(jax.vmap(model.on_axis), (jnp.where(wanted, z, 0),), at_once, wanted)
    values = jnp.where(wanted, values, 1)  # abs has no gradient at zero
    signed = jnp.where((values * main.conj()).real < 0, -abs(values), abs(values))
    return jnp.where(wanted, model.as_strength(signed) * factor, jnp.nan)
