"""What the pictures share: colours, labels with units, and the choice of a scale."""

import math
import re
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from halbax._errors import InputError
from halbax._units import Kind

# From the palette of Okabe and Ito, which colour-blind readers can tell apart.
BLUE, ORANGE, VERMILION, SKY = "#0072B2", "#E69F00", "#D55E00", "#56B4E9"
INK, GREY = "#222222", "#999999"
COLOUR_MAP = "viridis"
MARKER: dict[str, Any] = {"linestyle": "none", "markeredgecolor": INK, "markeredgewidth": 0.8}

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
_LOG_SPAN = 30  # positive values that span more than this factor get a logarithmic scale


def axes_or_new(
    ax: Axes | None, size: tuple[float, float] = (6.4, 4.4), projection: str | None = None
) -> Axes:
    if ax is not None:
        check_type("ax", ax, Axes, "one matplotlib Axes")
        return ax
    import matplotlib.pyplot as plt  # only now, as it starts a window system

    return plt.figure(figsize=size, layout="constrained").add_subplot(projection=projection)


def check_type(name: str, value: object, wanted: Any, advice: str) -> None:
    if not isinstance(value, wanted):
        raise InputError(f"{name} is a {type(value).__name__}. Give {advice}.")


def label(name: str, kind: Kind) -> str:
    """A name with its unit, such as "R (mm)"."""
    unit = re.sub(r"\d", lambda digit: _RAISED[int(digit[0])], kind.shown).replace("degC", "°C")
    return f"{name} ({kind.shown if '^' in unit else unit})" if unit else name


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium")


def legend_below(ax: Axes, handles: list[Any] | None = None, columns: int = 5) -> None:
    """A legend under the x label, where it hides no data."""
    handles = [*ax.get_legend_handles_labels()[0], *(handles or [])]
    if rows := math.ceil(len(handles) / columns):
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            borderaxespad=4.2,
            ncols=math.ceil(len(handles) / rows),
            columnspacing=1.0,
            handlelength=1.5,
            handletextpad=0.5,
            fontsize="small",
            frameon=False,
        )


def wants_log(values: ArrayLike) -> bool:
    """Whether the finite values are never negative, and span decades."""
    finite = np.asarray(values, float)[np.isfinite(values)]
    positive = finite[finite > 0]
    return bool(positive.size and finite.min() >= 0 and finite.max() > _LOG_SPAN * positive.min())


def tick_whole_numbers(axis: Any) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
