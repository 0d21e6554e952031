"""What random errors do: the spread of each harmonic, and the distribution of a metric."""

import numpy as np
from matplotlib.axes import Axes

from halbax._engines.tolerance import ToleranceResult
from halbax._errors import unknown_name
from halbax._metrics.table import kind_of
from halbax._units import LENGTH, shown
from halbax.plot._captions import axes_with_model
from halbax.plot._style import (
    BLUE,
    INK,
    MARKER,
    ORANGE,
    SKY,
    VERMILION,
    check_type,
    label,
    legend_below,
    set_title,
    tick_whole_numbers,
)

_ADVICE = "the result of halbax.tolerance"
_BINS = 60
_DEPTH = 1e-5  # harmonics this far below the largest one are left out
_SHADES = BLUE, SKY, "#CBE6F7"  # for the percentiles, from the median up


def distribution(
    result: ToleranceResult, metric: str = "total_error", *, ax: Axes | None = None
) -> Axes:
    """Draw a histogram of one of `result.metrics` over the rings, with the study's limits on it."""
    check_type("result", result, ToleranceResult, _ADVICE)
    if metric not in result.metrics:
        raise unknown_name("metric of these rings:", metric, result.metrics)
    ax = axes_with_model(result.design, ax)
    kind = kind_of(metric, result.design)
    values = kind.shown_per_si * result.metrics[metric]
    counts, edges = np.histogram(values, _BINS, _span(values))
    ax.stairs(100 * counts / values.size, edges, fill=True, color=SKY)
    median = np.median(values)
    ax.axvline(median, color=INK, linewidth=1, label=f"median {median:.4g} {kind.shown}")
    for limit in result.requirements:
        if limit.name == metric and limit.yield_ is not None:
            text = f"{limit.text}: {100 * limit.yield_:.4g} % pass"
            ax.axvline(kind.shown_per_si * limit.limit, color=VERMILION, linestyle="--", label=text)
    ax.set(xlabel=label(metric, kind), ylabel="share of the rings (%)")
    set_title(ax, f"{values.size:,} rings as built")
    legend_below(ax, columns=1)
    return ax


def spread(result: ToleranceResult, *, ax: Axes | None = None) -> Axes:
    """Draw percentiles of the size of each error harmonic as built, beside its size as drawn."""
    check_type("result", result, ToleranceResult, _ADVICE)
    ax = axes_with_model(result.design, ax)
    n = np.arange(result.rms.size) + 1
    is_error = ~np.isin(n, result.design.main_orders or int(result.design.k) - 1)
    highest = result.percentiles[max(result.percentiles)]
    top = highest[is_error].max() or 1.0
    drawn = is_error & (highest > _DEPTH * top)
    for rank, (level, sizes) in enumerate(sorted(result.percentiles.items())):
        text = f"{level} % of rings"
        ax.bar(n[drawn], sizes[drawn], color=_SHADES[rank], label=text, zorder=1.9 - rank / 10)
    if (nominal := drawn & (result.nominal > _DEPTH * top)).any():
        ax.plot(n[nominal], result.nominal[nominal], "D", color=ORANGE, label="as drawn", **MARKER)
    ax.set(yscale="log", ylim=(_DEPTH * top, 2 * top))
    ax.set(xlabel="order n (1 is the dipole)", ylabel="size (units)")
    tick_whole_numbers(ax.xaxis)
    ax.grid(axis="y", alpha=0.3)
    ax.set_axisbelow(True)
    set_title(ax, f"Error harmonics at {shown(float(result.design.r_ref), LENGTH)}")
    legend_below(ax)
    return ax


def _span(values: np.ndarray) -> tuple[float, float]:
    """The range of the histogram, which has some width even if the values do not vary."""
    margin = 1e-6 * np.abs(values).max()
    return values.min() - margin, values.max() + margin
