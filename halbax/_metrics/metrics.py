"""`metrics`: checked, compiled, and NaN for traced impossible designs."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from halbax._errors import Caution, InputError, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet, is_traced, value_row
from halbax._magnet.design import NEEDS_WHOLE_M, check_is_magnet
from halbax._magnet.model import Model
from halbax._magnet.validity import buildable_part
from halbax._metrics.cautions import cautions
from halbax._metrics.conditions import has_nan
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.finite_cautions import accuracy_of, of_work
from halbax._metrics.table import cheap_metrics, check_applies, find_metric, kind_of
from halbax._numerics.elementary import widest_dtype
from halbax._physics.discretisation import Discretisation
from halbax._tables import Displayed, Section, Table
from halbax._units import Kind


@jax.tree_util.register_pytree_node_class
class Metrics(Displayed, dict[str, Array]):
    """Metrics by name, in SI and units: a dict that also knows the `model` that made it."""

    # These are not part of the pytree, whose structure follows no value.
    warnings: tuple[Caution, ...] = ()
    discretisation: Mapping[str, Any] = MappingProxyType({})  # the sizes that were used

    def __init__(
        self,
        values: dict[str, Array],
        model: Model,
        kinds: tuple[Kind, ...],
        assumptions: tuple[str, ...] = (),
    ) -> None:
        super().__init__(values)
        self.model, self.assumptions = model, assumptions
        self._kinds = kinds

    def tree_flatten(self) -> tuple[tuple[Array, ...], Any]:
        return tuple(self.values()), (tuple(self), self.model, self._kinds, self.assumptions)

    @classmethod
    def tree_unflatten(cls, static: Any, values: Any) -> Self:
        names, *rest = static
        return cls(dict(zip(names, values, strict=True)), *rest)

    def sections(self) -> list[Section]:
        rows = [
            (name, "none", "") if has_nan(x) and not np.ndim(x) else value_row(name, x, kind)
            for (name, x), kind in zip(self.items(), self._kinds, strict=False)
        ]
        table = Table(f"Metrics: {self.model}", ("metric", "value", "unit"), rows, 1)
        return [table, *self.assumptions]


def metrics(design: Magnet, names: Iterable[str] | str | None = None) -> Metrics:
    """A dict of metrics, each with the shape of the design: the cheap ones, or those in `names`.

    It takes a `Design`, a `Stack` or `Blocks`.
    Errors are in units, which are 1e-4 of the main field, and all else is in SI.
    docs/reference/parameters.md lists the metrics. It works under `jit`, `vmap` and `grad`.
    """
    check_is_magnet(design, "metrics")
    is_asked = names is not None
    if names is None:
        names = cheap_metrics(design)
    names = (names,) if isinstance(names, str) else tuple(dict.fromkeys(names))
    for name in names:
        check_applies(name, design)
        if design.is_relaxed and not _is_smooth_in_M(name):
            raise InputError(f"{name} {NEEDS_WHOLE_M}")
    # Designs that cannot be built neither size the work nor get cautions.
    built, is_kept = buildable_part(design)
    if is_kept is not None and not is_kept.any():
        blank = jax.device_put(np.full(is_kept.shape, np.nan, widest_dtype(design)))
        values = dict.fromkeys(names, blank)
    else:
        warn(list(of_work(built, names)))
        values = checked_metrics(design, names, Discretisation.of(built))
    kinds = tuple(kind_of(name, design) for name in names)
    result = Metrics(values, design.model, kinds, tuple(assumptions(design)))
    if is_kept is not None:
        if not is_kept.any():
            return result
        values = {name: x if is_traced(x) else np.asarray(x)[is_kept] for name, x in values.items()}
    result.discretisation = accuracy_of(built)
    result.warnings = tuple(cautions(built, values, names if is_asked else ()))
    warn(result.warnings)
    return result


def _is_smooth_in_M(name: str) -> bool:
    metric = find_metric(name)
    return metric.is_cheap or metric.of_dimensions is not None
