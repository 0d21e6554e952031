"""A dipole's error in its sphere: on the surface, in three planes, and by solid harmonics."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.pairs import as_pairs
from halbax._magnet.solids import check_one_magnet
from halbax._metrics.homogeneity import Homogeneity, homogeneity
from halbax._units import LENGTH, shown
from halbax.plot._captions import axes_for, model_line
from halbax.plot._drawing import MM
from halbax.plot._style import BLUE, INK, axes_or_new, check_type, label, set_title

SIZE = 8.2, 5.8  # inches
_TERMS = 12
_SHADES = 20
_RADII = 21


def error_map(field: Magnet | Homogeneity, *, ax: Axes | None = None) -> Axes:
    """Map abs(B) in ppm of its central value, on the sphere `r_ref` and in three planes through it.

    Bars give the largest solid harmonics by their shim names, each in ppm at its peak on the
    sphere. z is along the bore. The five panels are the `child_axes` of the axes returned.

    Args:
        field: A dipole with a length; or a measurement, as the `map_before` or `map_after` of a
            result of `shim` or `trim`.
    """
    check_type("field", field, Magnet | Homogeneity, "a dipole, or a result's map_before")
    if isinstance(field, Homogeneity):
        return draw_error(axes_or_new(ax, SIZE), field, "Fitted to a measurement")
    check_one_magnet(field)
    if not is_mappable(found := homogeneity(field)):
        raise InputError(
            "A map in ppm needs a dipole field at the centre, and this magnet has next to none. "
            "Check k and each ring's psi, or use cross_section."
        )
    return draw_error(axes_for(field, ax, SIZE), found, model_line(field.model, True))


def is_mappable(field: Homogeneity) -> bool:
    return field.level > 0 and field.peak_to_peak < 10


def draw_error(ax: Axes, field: Homogeneity, source: str) -> Axes:
    polar, azimuth, on_sphere = field.on_sphere()
    reach = max(abs(on_sphere).max(), 1e-6)
    levels = np.asarray(MaxNLocator(_SHADES, symmetric=True).tick_values(-reach, reach))
    style: dict[str, Any] = {"levels": levels, "cmap": "RdBu_r"}

    sphere = _panel(ax, (0.08, 0.57, 0.52, 0.42), "azimuth from +x (deg)", "angle from +z (deg)")
    shades = sphere.contourf(np.degrees(azimuth), np.degrees(polar), on_sphere, **style)
    sphere.set(xticks=range(0, 361, 90), yticks=range(0, 181, 45), ylim=(180, 0))
    disc = field.r_ref * np.outer(np.linspace(0, 1, _RADII), np.exp(1j * azimuth[::2]))
    for place, names in enumerate(("xy", "xz", "yz")):
        frame = 0.08 + 0.29 * place, 0.08, 0.21, 0.36
        plane = _panel(ax, frame, *(label(name, LENGTH) for name in names))
        ppm = field.ppm(np.insert(as_pairs(disc), 2 - place, 0.0, axis=-1))
        plane.contourf(MM * disc.real, MM * disc.imag, ppm, **style)
        plane.set(aspect="equal")
    bar = ax.figure.colorbar(shades, cax=_panel(ax, (0.9, 0.08, 0.015, 0.36), "", ""))
    bar.set_label("|B| off the centre (ppm)", fontsize="small")
    _draw_terms(_panel(ax, (0.72, 0.57, 0.2, 0.42), "solid harmonic at its peak (ppm)", ""), field)

    ax.set_axis_off()
    spread = f"{_rounded(1e6 * field.peak_to_peak)} ppm peak to peak"
    where = f"at {shown(field.r_ref, LENGTH)} from the centre, in {1e3 * field.level:.5g} mT"
    set_title(ax, f"{spread} {where}\n{source}")
    return ax


def _panel(ax: Axes, place: tuple[float, float, float, float], x: str, y: str) -> Axes:
    panel = ax.inset_axes(place)
    panel.set_xlabel(x, fontsize="small", labelpad=1)
    panel.set_ylabel(y, fontsize="small", labelpad=0)
    panel.tick_params(labelsize="small")
    return panel


def _draw_terms(ax: Axes, field: Homogeneity) -> None:
    terms = field.terms()
    largest = sorted(terms, key=lambda name: -abs(terms[name]))[:_TERMS]
    # What a symmetry forbids is left as rounding, in an order of its own.
    names = [name for name in largest if abs(terms[name]) > 1e-4 * abs(terms[largest[0]])]
    ax.barh(range(len(names)), [terms[name] for name in names], color=BLUE, tick_label=names)
    beside = ax.get_yaxis_transform()
    for row, name in enumerate(names):
        ax.text(1.03, row, _rounded(terms[name]), transform=beside, va="center", fontsize="small")
    ax.axvline(0, color=INK, linewidth=0.6)
    ax.set(ylim=(_TERMS - 0.4, -0.6))
    ax.locator_params(axis="x", nbins=3)


def _rounded(ppm: float) -> str:
    return f"{float(f'{ppm:.3g}'):,.10g}"
