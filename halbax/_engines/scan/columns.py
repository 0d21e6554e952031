"""Turn what a device computed for some designs of a grid into rows."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from halbax._engines.scan.selection import Columns
from halbax._engines.scan.tiling import Indices, Tiling
from halbax._magnet.base import order_of_names
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import row_of, with_values
from halbax._study.rows import Row
from halbax._study.study import Study


def row_metrics(study: Study) -> tuple[str, ...]:
    """The names whose values a device works out for a row."""
    return tuple(dict.fromkeys(study.plan.metric_names + study.plan.goal.names))


def column_types(study: Study) -> dict[str, type]:
    """The columns of a study's rows, each with its type: str, bool, int or float."""
    parameters: dict[str, Any] = {}
    for variant in study.plan.variants:
        parameters |= row_of(variant.base)
    names = [
        *sorted(parameters, key=order_of_names),
        *row_metrics(study),
        "objective",
        "grid_index",
    ]

    def type_of(name: str) -> type:
        if isinstance(parameters.get(name), str | bool):
            return type(parameters[name])
        is_whole = name in PARAMETERS and PARAMETERS[name].is_whole
        return int if is_whole or name in ("resolution", "grid_index") else float

    return {name: type_of(name) for name in names}


def as_rows(columns: Columns) -> list[Row]:
    """The same as records, with None for what is not finite."""
    lists = {name: column.tolist() for name, column in columns.items()}
    return [
        {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in zip(lists, row, strict=True)
        }
        for row in zip(*lists.values(), strict=True)
    ]


class RowMaker:
    """Makes the rows of one variant. A parameter that only other variants have is None."""

    def __init__(self, study: Study, tiling: Tiling) -> None:
        self._tiling, self._types = tiling, column_types(study)

    def at(
        self, indices: Mapping[str, Indices], values: Columns, positions: NDArray[np.intp]
    ) -> Columns:
        """The rows at these flat positions among designs whose `indices` and `values` broadcast."""
        variant = self._tiling.variant
        shape = np.broadcast_shapes(*(index.shape for index in indices.values()))
        axes = {name: variant.axes[name].at(index) for name, index in indices.items()}
        found = values | row_of(with_values(variant.base, **axes))
        found["grid_index"] = self._tiling.grid_index(indices)
        is_sparse = len(positions) < math.prod(shape) // 16

        def pick(value: Any, kind: type) -> NDArray[Any]:
            array = np.asarray(value, np.int64 if kind is int and value is not None else None)
            if array.size == 1:  # a constant takes no memory
                return np.broadcast_to(array.reshape(()), positions.shape)
            whole = np.broadcast_to(array, shape)
            return whole.flat[positions] if is_sparse else whole.ravel()[positions]

        return {name: pick(found.get(name), kind) for name, kind in self._types.items()}
