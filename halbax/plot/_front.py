"""The Pareto front of a scan or of an optimisation."""

import numpy as np
from matplotlib.axes import Axes

from halbax._engines.optimize import OptimizeResult
from halbax._engines.scan import ScanResult
from halbax._errors import InputError, unknown_name
from halbax._magnet.parameters import PARAMETERS
from halbax.plot._captions import axes_with_model
from halbax.plot._style import (
    BLUE,
    COLOUR_MAP,
    GREY,
    check_type,
    label,
    set_title,
    tick_whole_numbers,
    wants_log,
)


def pareto_front(
    result: ScanResult | OptimizeResult, *, color: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw the first name of a Pareto goal against its second. A third gives the colour.

    `color` names another column of the rows to colour the designs by, such as "M".
    """
    check_type(
        "result", result, ScanResult | OptimizeResult, "the result of a scan or an optimiser"
    )
    study = result.study
    if not study.plan.goal.is_pareto:
        raise InputError(
            'This goal has no front. Give one such as minimize = ["image_error", "R"].'
        )
    rows = result.best if isinstance(result, ScanResult) else result.front
    if not rows:
        raise InputError("No design is feasible, so there is no front to draw.")
    y, x, *third = (term.name for term in study.plan.goal.terms)
    color = color or next(iter(third), None)
    numeric = [name for name, value in rows[0].items() if isinstance(value, int | float)]
    if color and color not in numeric:
        raise unknown_name("column to colour by:", color, numeric)
    values = {
        name: study.plan.kind(name).shown_per_si * np.array([row[name] for row in rows], float)
        for name in filter(None, (x, y, color))
    }

    ax = axes_with_model(study.plan.variants[0].base, ax)
    if not third:
        ax.plot(values[x], values[y], color=GREY, linewidth=0.8, zorder=1)
    size = 28 if len(rows) < 100 else 8
    if color:
        norm = "log" if wants_log(values[color]) else "linear"
        dots = ax.scatter(values[x], values[y], size, values[color], cmap=COLOUR_MAP, norm=norm)
        bar = ax.figure.colorbar(dots, ax=ax, label=label(color, study.plan.kind(color)))
    else:
        ax.scatter(values[x], values[y], size, BLUE)
    ax.set(xlabel=label(x, study.plan.kind(x)), ylabel=label(y, study.plan.kind(y)))
    for name, set_scale in ((x, ax.set_xscale), (y, ax.set_yscale)):
        if wants_log(values[name]) and values[name].all():
            set_scale("log")
    for name, axis in ((x, ax.xaxis), (y, ax.yaxis), *([(color, bar.ax.yaxis)] if color else [])):
        if name in PARAMETERS and PARAMETERS[name].is_whole and not wants_log(values[name]):
            tick_whole_numbers(axis)
    ax.grid(alpha=0.3)
    set_title(ax, f"Pareto front of {len(rows):,} designs")
    return ax
