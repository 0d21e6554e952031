"""Evaluate named metrics: of one magnet in stages, and of an array of them in one program."""

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from halbax._magnet.base import Magnet
from halbax._magnet.design import Design
from halbax._magnet.figures import NOT_OF_THE_FIELD
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, batch_shape, is_finite, ring_of, unturned, with_values
from halbax._metrics.batching import in_chunks, in_chunks_under_vmap, over_designs
from halbax._metrics.record import Metric
from halbax._metrics.staged import Staged
from halbax._metrics.table import find_output, sources_of
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import widest_dtype
from halbax._numerics.tracing import is_traced
from halbax._physics.discretisation import Discretisation, is_single
from halbax._physics.endless.ring import EndlessRing
from halbax._physics.models import model_class, solved
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax._physics.solved import Solved

_T = TypeVar("_T")

_USUAL_BLOCKS = 6.0  # from so many on, a series needs three terms where it may need five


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
    model = model_class(magnet)
    shared = (lambda one: solved(one, discretisation).shared()), model.shared_along
    return over_designs(
        lambda one, known=None: function(solved(one, discretisation, known)),
        magnet,
        rings_at_once=model.rings_at_once,
        designs_at_once=designs_at_once(magnet, names),
        shared=shared if model.shared_along else None,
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
    if dtype is None and is_single(magnet):
        return staged_metrics(Staged(magnet, discretisation, is_checked=False), names)
    magnet = as_arrays(magnet)
    metrics = {name: find_output(name) for name in names}
    values = {name: _of_dimensions(x, magnet) for name, x in metrics.items() if x.of_dimensions}
    if model_class(magnet) is SymmetricRing and not magnet.aligned:
        # Broadcasting shares work as one `vmap` per axis does, but keeps results on their own axes.
        design = magnet.single_ring
        ring = EndlessRing(design, SymmetricRing(unturned(design), discretisation, dtype=dtype))
        values |= {n: x.of(ring) for n, x in metrics.items() if x.is_cheap and n not in values}
    if rest := {name: metric for name, metric in metrics.items() if name not in values}:
        values |= over_models(
            lambda one: {name: metric.of(one) for name, metric in rest.items()},
            magnet,
            discretisation,
            rest,
        )
    return {name: values[name] for name in metrics}


def checked_metrics(
    magnet: Magnet, names: tuple[str, ...], discretisation: Discretisation | None = None
) -> dict[str, Array]:
    """The named metrics, compiled, in the shape of the magnet, and NaN where it is impossible."""
    discretisation = discretisation or Discretisation.of(magnet)
    if "blocks" in sources_of(names):
        discretisation = discretisation.with_blocks(magnet)
    if is_single(magnet):
        return staged_metrics(Staged(magnet, discretisation), names)
    is_closed_form = model_class(magnet) is SymmetricRing and not designs_at_once(magnet, names)
    if is_closed_form and not batch_shape(magnet):
        usual = discretisation
        if is_traced(magnet.single_ring.M):
            usual = Discretisation.of(with_values(magnet, M=_USUAL_BLOCKS, k=2.0))
            usual = dataclasses.replace(usual, counts=discretisation.counts, stacks_terms=False)
        values = _of_traced_ring(magnet, names, discretisation, usual)
    else:
        values = _checked_metrics(magnet, names, discretisation)
    return dict(zip(names, values, strict=True))


def staged_metrics(staged: Staged, names: Iterable[str]) -> dict[str, Array]:
    """The named metrics of one magnet. Each is a program, but cheap ones of a kind share one.

    Under `jax.grad` none do, so that the gradient of one passes only through the stages it reads.
    """
    metrics = {name: find_output(name) for name in names}
    shares = not any(map(is_traced, jax.tree.leaves(staged.magnet)))
    groups: dict[str, list[str]] = {}
    for name, metric in metrics.items():
        kind = "the metrics" if metric.read else "the dimensions"
        groups.setdefault(kind if shares and metric.is_cheap else name, []).append(name)
    values: dict[str, Array] = {}
    for label, group in groups.items():
        first, reads = metrics[group[0]], {x for name in group for x in metrics[name].reads}
        if label in PARAMETERS:  # which the canonical form may have dropped
            values[label] = _of_dimensions(first, staged.as_given) * staged.one_or_nan
            continue
        values |= staged.read(
            _read,
            reads,
            staged.one_or_nan,
            static=(tuple(group),),
            label=label,
            effort="least" if first.is_cheap else None,
            is_of_field=not any(set(metrics[name].needs) & {*NOT_OF_THE_FIELD} for name in group),
        )
    return {name: values[name] for name in metrics}


def _read(model: Solved, names: tuple[str, ...], factor: Array) -> dict[str, Array]:
    metrics = {name: find_output(name) for name in names}
    return {
        name: factor * (metric.of(model) if metric.read else _of_dimensions(metric, model.magnet))
        for name, metric in metrics.items()
    }


def _of_dimensions(metric: Metric, magnet: Magnet) -> Array:
    assert metric.of_dimensions is not None
    return jnp.asarray(metric.of_dimensions(magnet), widest_dtype(magnet))


def _checked(magnet: Magnet, names: tuple[str, ...], discretisation: Discretisation) -> list[Array]:
    spoiler = jnp.broadcast_to(one_or_nan(magnet), batch_shape(magnet))
    return [value * spoiler for value in evaluate(magnet, names, discretisation).values()]


@compiled(static_argnums=(1, 2), label=lambda *_: "the metrics")
def _checked_metrics(
    magnet: Magnet, names: tuple[str, ...], discretisation: Discretisation
) -> list[Array]:
    return in_chunks(lambda chunk: _checked(chunk, names, discretisation), as_arrays(magnet))


@functools.partial(jax.jit, static_argnums=(1, 2, 3))
def _of_traced_ring(
    design: Design, names: tuple[str, ...], worst: Discretisation, usual: Discretisation
) -> list[Array]:
    """A traced M calls for the series of three blocks, but a chunk of a `vmap` may need less."""
    of_any, of_usual = (
        functools.partial(_checked, names=names, discretisation=x) for x in (worst, usual)
    )

    def of_chunk(chunk: Design) -> list[Array]:
        M = ring_of(chunk).M
        is_usual = jnp.all((M >= _USUAL_BLOCKS) & (2 * chunk.k - 2 < M))
        return jax.lax.cond(is_usual, of_usual, of_any, chunk)

    return in_chunks_under_vmap(of_any, of_any if usual == worst else of_chunk, as_arrays(design))
