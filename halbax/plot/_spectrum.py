"""The multipole spectrum: direct beside image."""

import jax
import numpy as np
from matplotlib.axes import Axes

from halbax._errors import InputError
from halbax._magnet.blocks import Blocks
from halbax._magnet.cross_section import check_one_magnet
from halbax._magnet.design import Design
from halbax._metrics.multipoles import Multipoles, multipoles
from halbax._metrics.table import MAX_ORDERS
from halbax._physics.spectrum import UNITS
from halbax._units import LENGTH, shown
from halbax.plot._style import (
    BLUE,
    ORANGE,
    axes_or_new,
    legend_below,
    set_title,
    tick_whole_numbers,
)

_BAR = 0.42  # width, in orders
_DEEPEST = 1e-8  # units: the scale goes lower only to show the leading error of a family
_NOISE = 1e-11  # units: what rounding leaves in the forbidden orders of Blocks


def spectrum(magnet: Design | Blocks | Multipoles, *, ax: Axes | None = None) -> Axes:
    """Draw the size of each harmonic, direct beside image, in units on a logarithmic scale.

    It shows 24 orders, or as many as reach the first errors. For another count, or for the
    paper's sums, pass the `Multipoles` themselves.
    """
    poles = jax.device_get(magnet if isinstance(magnet, Multipoles) else _multipoles(magnet))
    if poles.direct.ndim != 1 or not poles.main_field > 0:
        raise InputError("A spectrum needs the multipoles of one magnet that has a main field.")
    ax = axes_or_new(ax)
    direct, image = (UNITS * np.abs(c) / poles.main_field for c in (poles.direct, poles.image))
    families = [("direct", direct, BLUE), ("image", image, ORANGE)]
    for side, (name, sizes, colour) in zip((-0.5, 0.5), families, strict=True):
        if (m := np.flatnonzero(sizes)).size:
            ax.bar(m + 1 + side * _BAR, sizes[m], _BAR, color=colour, label=name)
    ax.set(yscale="log", ylim=(_floor(direct, image), 3 * UNITS), xlim=(0.2, len(direct) + 0.8))
    ax.set(xlabel="order n (1 is the dipole)", ylabel="size (units)")
    tick_whole_numbers(ax.xaxis)
    ax.grid(axis="y", alpha=0.3)
    ax.set_axisbelow(True)
    legend_below(ax)
    set_title(ax, f"Main field {poles.main_field:.4g} T at {shown(float(poles.r_ref), LENGTH)}")
    return ax


def _multipoles(magnet: Design | Blocks) -> Multipoles:
    check_one_magnet(magnet)
    blocks = len(magnet.vertices) if isinstance(magnet, Blocks) else magnet.M
    return multipoles(magnet, min(MAX_ORDERS, max(24, int(blocks or 0) + int(magnet.k or 2))))


def _floor(*families: np.ndarray) -> float:
    """A power of ten below every bar that is worth seeing."""
    errors = [sizes[(sizes > _NOISE) & (sizes < 0.5 * UNITS)] for sizes in families]
    leading = [sizes.max() for sizes in errors if sizes.size]
    smallest = [max(sizes.min(), _DEEPEST) for sizes in errors if sizes.size]
    return 10.0 ** np.floor(np.log10(min([1.0, *leading, *smallest]) / 3))
