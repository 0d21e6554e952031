"""Rows: flat records of a design's parameters and metrics, in SI, and their tables."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import jax

from halbax._errors import Caution, import_extra
from halbax._magnet.figures import resolved
from halbax._metrics.cautions import cautions
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.table import MAIN_METRICS, METRICS, watched_metrics
from halbax._study.shielding import of_no_shield
from halbax._study.study import Study, study_at
from halbax._tables import Table
from halbax._units import shown_number

Row = dict[str, Any]


def cautions_of(study: Study, row: Row) -> list[Caution]:
    """What a user should know about the design in a row, whether or not the goal looks at it."""
    design = study_at(study, row).design
    values = {name: row[name] for name in METRICS if name in row}
    values |= {name: math.nan for name, value in values.items() if value is None}
    if lacking := tuple(name for name in watched_metrics(design) if name not in row):
        with jax.enable_x64(True):
            values |= jax.device_get(checked_metrics(jax.device_put(resolved(design)), lacking))
    return [*cautions(design, values), *of_no_shield(study.plan.goal, design, values)]


def frame_of(study: Study, rows: Sequence[Mapping[str, Any]]) -> Any:
    """Rows as a pandas DataFrame, with the SI unit of each column in `attrs["units"]`."""
    frame = import_extra("pandas", "notebooks").DataFrame(rows)
    frame.attrs["units"] = {name: study.plan.kind(name).si for name in frame.columns}
    return frame


def table_of(title: str, study: Study, rows: Sequence[Mapping[str, Any]]) -> Table:
    """The columns that tell rows apart: what varies, the goal's metrics, and the main figures."""
    is_sum = study.plan.goal.terms[0].scale is not None
    main = filter(study.plan.metric_names.__contains__, MAIN_METRICS)
    names = [*study.plan.varying, *study.plan.goal.names, *main]
    kinds = {name: study.plan.kind(name) for name in [*names, *(["objective"] if is_sum else [])]}

    def cell(value: Any, name: str) -> str:
        if value is None or isinstance(value, str):
            return value or "-"
        return shown_number(value, kinds[name])

    header = [f"{name}\n{kind.shown}" for name, kind in kinds.items()]
    body = [[cell(row[name], name) for name in kinds] for row in rows]
    return Table(title, header, body)
