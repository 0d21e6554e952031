"""Evaluate named metrics over an array of magnets."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from halbax._magnet.base import Magnet
from halbax._magnet.design import Design
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, batch_shape, is_finite, unturned
from halbax._metrics.batching import in_chunks, over_designs
from halbax._metrics.table import find_output
from halbax._numerics.compiled import compiled
from halbax._physics.discretisation import Discretisation
from halbax._physics.models import model_class, solved
from halbax._physics.rigid.symmetric import SymmetricRing

_T = TypeVar("_T")


def designs_at_once(magnet: Magnet, names: Iterable[str]) -> int | None:
    """How many designs may share one `vmap` for these metrics; None for any number."""
    metrics = map(find_output, names)
    limits = [x.finite_at_once if is_finite(magnet) else x.designs_at_once for x in metrics]
    return min(filter(None, [model_class(magnet).designs_at_once, *limits]), default=None)


def over_models(
    function: Callable[[Any], _T],
    magnet: Magnet,
    discretisation: Discretisation,
    names: Iterable[str] = (),
) -> _T:
    """Map `function` over the solved models of an array of magnets, in the memory of `names`."""
    return over_designs(
        lambda one: function(solved(one, discretisation)),
        magnet,
        rings_at_once=model_class(magnet).rings_at_once,
        designs_at_once=designs_at_once(magnet, names),
    )


def evaluate(
    magnet: Magnet,
    names: Iterable[str],
    discretisation: Discretisation,
    dtype: DTypeLike | None = None,
) -> dict[str, Array]:
    """The named metrics of a Design, Stack or Blocks, as arrays that broadcast to its shape.

    Nothing is checked: impossible designs give meaningless numbers, and in the closed forms M may
    be real. `dtype` lowers the precision of their main field and errors, and of nothing else.
    """
    magnet = as_arrays(magnet)
    metrics = {name: find_output(name) for name in names}
    values = {
        name: jnp.asarray(metric.of_dimensions(magnet), jnp.result_type(*jax.tree.leaves(magnet)))
        for name, metric in metrics.items()
        if metric.of_dimensions
    }
    if isinstance(magnet, Design) and model_class(magnet) is SymmetricRing:
        # Broadcasting shares work as one `vmap` per axis does, but keeps results on their own axes.
        whole = SymmetricRing(unturned(magnet), discretisation, dtype)
        values |= {n: x.of(whole) for n, x in metrics.items() if x.is_cheap and n not in values}
    if rest := {name: metric for name, metric in metrics.items() if name not in values}:
        values |= over_models(
            lambda one: {name: metric.of(one) for name, metric in rest.items()},
            magnet,
            discretisation,
            rest,
        )
    return {name: values[name] for name in metrics}


def checked_metrics(magnet: Magnet, names: tuple[str, ...]) -> dict[str, Array]:
    """The named metrics, compiled, in the shape of the magnet, and NaN where it is impossible."""
    return dict(zip(names, _checked_metrics(magnet, names, Discretisation.of(magnet)), strict=True))


@compiled(static_argnums=(1, 2))
def _checked_metrics(
    magnet: Magnet, names: tuple[str, ...], discretisation: Discretisation
) -> list[Array]:
    def checked(chunk: Magnet) -> list[Array]:
        spoiler = jnp.broadcast_to(one_or_nan(chunk), batch_shape(chunk))
        return [value * spoiler for value in evaluate(chunk, names, discretisation).values()]

    return in_chunks(checked, as_arrays(magnet))
