"""`profile`: the strength along the axis."""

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
from halbax._metrics.table import METRICS
from halbax._numerics import chunks
from halbax._numerics.compiled import compiled
from halbax._physics.discretisation import Discretisation
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.models import solved

_COLUMNS_AT_ONCE = 2**12  # times heights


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
    return _profile(magnet, _read_heights(z), Discretisation.of(magnet))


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


@compiled(static_argnums=2)
def _profile(magnet: Magnet, z: Array, discretisation: Discretisation) -> Array:
    dtype = jnp.result_type(1.0, z, *jax.tree.leaves(magnet))

    def of_one(one: Magnet) -> Array:
        finite = solved(one, discretisation)
        assert isinstance(finite, FiniteMagnet)
        main, columns = finite.main_term, sum(x.transverse[0].size for x in finite.parts)
        heights = (z.astype(dtype).ravel(),)
        values = chunks.mapped(jax.vmap(finite.on_axis), heights, _COLUMNS_AT_ONCE // columns)
        signed = jnp.where((values * main.conj()).real < 0, -abs(values), abs(values))
        return (finite.as_strength(signed) * one_or_nan(one)).reshape(z.shape)

    return over_designs(of_one, as_arrays(magnet, dtype), designs_at_once=1)
