"""`metrics`: checked, compiled, and NaN for traced impossible designs."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from halbax._errors import Caution, warn
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet, is_traced, value_row
from halbax._magnet.design import check_is_magnet
from halbax._magnet.model import Model
from halbax._metrics.cautions import cautions
from halbax._metrics.conditions import has_nan
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.finite_cautions import accuracy_of, of_work
from halbax._metrics.table import cheap_metrics, check_applies, kind_of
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
    warn(list(of_work(design, names)))
    values = checked_metrics(design, names)
    k = None if design.k is None or is_traced(design.k) or np.ndim(design.k) else int(design.k)
    kinds = tuple(kind_of(name, k) for name in names)
    result = Metrics(values, design.model, kinds, tuple(assumptions(design)))
    result.discretisation = accuracy_of(design)
    result.warnings = tuple(cautions(design, values, names if is_asked else ()))
    warn(result.warnings)
    return result
