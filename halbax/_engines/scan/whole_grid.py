"""A small grid with every design in memory, for xarray."""

import math
from typing import Any

import jax
import numpy as np

from halbax._engines.scan.tiling import tile_study
from halbax._errors import InputError, import_extra
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import with_values
from halbax._metrics.evaluate import checked_metrics
from halbax._progress import activity
from halbax._study.study import Study

_MAX_DESIGNS = 10**7


@activity("evaluating the whole grid")
def to_dataset(study: Study) -> Any:
    """The metrics, `objective`, `valid` and `feasible` over one dimension for each axis."""
    xarray = import_extra("xarray", "notebooks")
    designs = sum(tiling.designs for tiling in tile_study(study))
    if designs > _MAX_DESIGNS:
        raise InputError(
            f"The grid has {designs:,} designs, and xarray takes at most {_MAX_DESIGNS:,} here. "
            "Use a coarser grid, or scan with out= and read the Parquet files."
        )
    coordinates = {name: _points(study, name) for name in study.plan.varying}
    words = [name for name in coordinates if name not in PARAMETERS]  # these come first
    axes = [name for name in coordinates if name in PARAMETERS]
    grid = dict(zip(axes, np.ix_(*(coordinates[name] for name in axes)), strict=True))
    shape = tuple(map(len, coordinates.values()))
    goal, names = study.plan.goal, study.plan.metric_names

    layers = []
    for variant in study.plan.variants:
        design = with_values(variant.base, **{name: grid[name] for name in variant.axes})
        with jax.enable_x64(True):
            values = jax.device_get(
                checked_metrics(design, tuple(dict.fromkeys(names + goal.names)))
            )
        valid = ~np.isnan(values[names[0]])
        feasible = math.prod((r.is_met(values) for r in goal.requirements), start=valid)
        layer = {name: values[name] for name in names} | {"objective": goal.objective(values)}
        layers.append(layer | {"valid": valid, "feasible": feasible})

    def attributes(name: str) -> dict[str, str]:
        unit = "" if name in ("valid", "feasible") else study.plan.kind(name).si
        return {"units": unit} if unit else {}

    def stacked(name: str) -> Any:
        whole = [np.broadcast_to(layer[name], shape[len(words) :]) for layer in layers]
        return tuple(coordinates), np.stack(whole).reshape(shape), attributes(name)

    return xarray.Dataset(
        {name: stacked(name) for name in layers[0]},
        {name: (name, points, attributes(name)) for name, points in coordinates.items()},
        {"study": study.to_toml(), "model": str(study.plan.variants[0].base.model)},
    )


def _points(study: Study, name: str) -> Any:
    axis: Any = study.plan.values[name]
    if name not in PARAMETERS:
        return list(axis)
    points = axis.at(np.arange(axis.count))
    return points.astype(int) if PARAMETERS[name].is_whole else points
