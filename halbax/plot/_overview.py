"""The natural picture of a magnet or of a result, as a whole figure."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.values import is_finite
from halbax._metrics.homogeneity import homogeneity
from halbax._metrics.staged import sharing_stages
from halbax._metrics.table import METRICS
from halbax.plot._axial_section import axial_section
from halbax.plot._captions import add_foot
from halbax.plot._cross_section import cross_section
from halbax.plot._error_map import error_map, is_mappable
from halbax.plot._profile import profile
from halbax.plot._spectrum import has_spectrum, spectrum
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


@sharing_stages()
def _of_magnet(magnet: Magnet) -> Figure:
    harmonics = [partial(spectrum, magnet)] if has_spectrum(magnet) else []
    if not is_finite(magnet):
        return _side_by_side([partial(cross_section, magnet), *harmonics])
    is_dipole = magnet.k == 2 and METRICS["inhomogeneity"].applies_to(magnet)
    has_map = is_dipole and is_mappable(homogeneity(magnet))
    figure = Figure(figsize=(15, 11 if has_map else 8.6), layout="constrained")
    rows = figure.add_gridspec(2, height_ratios=(1.15, 1.6 if has_map else 1))
    upper, lower = figure.add_subfigure(rows[0]), figure.add_subfigure(rows[1])
    view_3d(magnet, ax=upper.add_subplot(1, 3, 1, projection="3d"))
    cross_section(magnet, ax=upper.add_subplot(1, 3, 2))
    axial_section(magnet, ax=upper.add_subplot(1, 3, 3))
    curves = [partial(profile, magnet)] if METRICS["strength"].applies_to(magnet) else []
    curves += harmonics
    if has_map:
        columns = lower.add_gridspec(1, 2, width_ratios=(1, 1.5))
        error_map(magnet, ax=lower.add_subfigure(columns[1]).add_subplot())
        lower = lower.add_subfigure(columns[0])
    for place, curve in enumerate(curves, 1):
        shape = (len(curves), 1) if has_map else (1, len(curves))
        curve(ax=lower.add_subplot(*shape, place))
    return figure
