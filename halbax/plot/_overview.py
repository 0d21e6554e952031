"""The natural picture of a magnet or of a result, as a whole figure."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.values import is_finite
from halbax._metrics.table import METRICS
from halbax.plot._axial_section import axial_section
from halbax.plot._captions import add_foot
from halbax.plot._cross_section import cross_section
from halbax.plot._profile import profile
from halbax.plot._spectrum import spectrum
from halbax.plot._view_3d import view_3d

if TYPE_CHECKING:
    from halbax.plot._panels import EngineResult


def overview(result: "Magnet | EngineResult", warnings: Iterable[str] = ()) -> Figure | None:
    """A figure that needs no window system; None if there is nothing to draw.

    A result brings its own warnings. `warnings` are those of a bare magnet's study.
    """
    if isinstance(result, Magnet):
        figure = _of_magnet(result)
        add_foot(figure, assumptions(result), warnings)
        return figure
    from halbax.plot._panels import panels_of  # only now, as it loads the engines

    if panels := panels_of(result):
        figure = _side_by_side(panels)
        add_foot(figure, [f"Model: {result.model}.", *result.assumptions], result.warnings)
        return figure
    return overview(result.design, result.warnings) if getattr(result, "feasible", True) else None


def _side_by_side(panels: list[Callable[..., Axes]]) -> Figure:
    figure = Figure(figsize=(6.8, 5.2) if len(panels) == 1 else (10, 4.4), layout="constrained")
    for place, panel in enumerate(panels, 1):
        panel(ax=figure.add_subplot(1, len(panels), place))
    return figure


def _of_magnet(magnet: Magnet) -> Figure:
    if not is_finite(magnet):
        return _side_by_side([partial(cross_section, magnet), partial(spectrum, magnet)])
    figure = Figure(figsize=(15, 8.6), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=(1.15, 1))
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    view_3d(magnet, ax=upper.add_subplot(1, 3, 1, projection="3d"))
    cross_section(magnet, ax=upper.add_subplot(1, 3, 2))
    axial_section(magnet, ax=upper.add_subplot(1, 3, 3))
    curves = [profile, spectrum] if METRICS["strength"].applies_to(magnet) else [spectrum]
    for place, curve in enumerate(curves, 1):
        curve(magnet, ax=lower.add_subplot(1, len(curves), place))  # type: ignore[operator]
    return figure
