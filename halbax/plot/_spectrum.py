"""The multipole spectrum: direct beside image."""

from collections import Counter

import jax
import numpy as np
from matplotlib.axes import Axes

from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.solids import blocks_of
from halbax._metrics.multipoles import Multipoles, multipoles, pole_name, staged_multipoles
from halbax._metrics.staged import Staged, sharing_stages
from halbax._metrics.table import MAX_ORDERS
from halbax._physics.parts import part_of
from halbax._physics.solved import UNITS
from halbax._units import LENGTH, shown
from halbax.plot._captions import axes_for, model_line
from halbax.plot._style import (
    BLUE,
    INK,
    ORANGE,
    SKY,
    VERMILION,
    axes_or_new,
    legend_below,
    set_title,
    tick_whole_numbers,
)

_BAR = 0.42  # width, in orders
_RINGS = BLUE, ORANGE, SKY, VERMILION
_WANTED = "#CDEBD8"
_DEEPEST = 1e-8  # units: the scale goes lower only to show the leading error of a family
_NOISE = 1e-11  # units: what rounding leaves in the forbidden orders of Blocks


@sharing_stages()
def spectrum(magnet: Magnet | Multipoles, *, ax: Axes | None = None) -> Axes:
    """Draw the size of each harmonic, direct beside image, in units on a logarithmic scale.

    Where both fall on one order, a dash marks their sum. With a length, all are integrated along
    z. It shows 24 orders, or as many as reach the first errors. For another count, or for the
    paper's sums, pass the `Multipoles` themselves. Several `main_orders` are shaded. Where a
    stack's main order cancels, as in a doublet, the bars are each ring's, in its own units.
    """
    poles = jax.device_get(magnet if isinstance(magnet, Multipoles) else _multipoles(magnet))
    if isinstance(magnet, Magnet) and len(magnet.rings) > 1 and poles.main_field == 0:
        return _ring_by_ring(axes_for(magnet, ax, (6.4, 4.4)), magnet, poles)
    if poles.direct.ndim != 1 or not poles.main_field > 0:
        raise InputError("A spectrum needs the multipoles of one magnet that has a main field.")
    ax = axes_or_new(ax) if isinstance(magnet, Multipoles) else axes_for(magnet, ax, (6.4, 4.4))
    direct, image = (UNITS * np.abs(c) / poles.main_field for c in (poles.direct, poles.image))
    families = [("direct", direct, BLUE), ("image", image, ORANGE)]
    for side, (name, sizes, colour) in zip((-0.5, 0.5), families, strict=True):
        if (m := np.flatnonzero(sizes)).size:
            ax.bar(m + 1 + side * _BAR, sizes[m], _BAR, color=colour, label=name)
    floor = _floor(direct, image)
    if (m := np.flatnonzero(np.minimum(direct, image) > floor)).size:
        total = np.maximum(UNITS * np.abs(poles.total[m]) / poles.main_field, floor)
        ax.hlines(total, m + 1 - _BAR, m + 1 + _BAR, color=INK, linewidth=1.2, label="total")
    wanted = (magnet.main_orders or ()) if isinstance(magnet, Magnet) else ()
    if len(wanted) > 1:
        bands, upright = [(n - 0.5, 1) for n in wanted], ax.get_xaxis_transform()
        ax.broken_barh(bands, (0, 1), color=_WANTED, zorder=0, transform=upright, label="wanted")
    what, unit = ("Integrated main field", "T·m") if poles.is_integrated else ("Main field", "T")
    what += f" (the {pole_name(wanted[0])})" if len(wanted) > 1 else ""
    highest = max(UNITS, direct.max(), image.max())
    return _finish(ax, poles, f"{what} {poles.main_field:.4g} {unit}", (floor, 3 * highest))


def has_spectrum(magnet: Magnet) -> bool:
    """Not if the main order cancels and there are no rings to tell apart."""
    return len(magnet.rings) > 1 or bool(_multipoles(magnet).main_field > 0)


def _ring_by_ring(ax: Axes, magnet: Magnet, whole: Multipoles) -> Axes:
    staged, sizes = Staged(magnet), {}
    for index in range(len(magnet.rings)):
        part = part_of(magnet, staged.discretisation.counts, index)
        poles = jax.device_get(staged_multipoles(staged, len(whole.direct), part))
        sizes[f"ring {index + 1}"] = np.hypot(poles.b, poles.a)
    if len(sizes) > len(_RINGS):
        sizes = {f"the worst of {len(sizes)} rings": np.nanmax([*sizes.values()], axis=0)}
    n, width = np.arange(len(whole.direct)) + 1, 2 * _BAR / len(sizes)
    for place, (name, colour) in enumerate(zip(sizes, _RINGS, strict=False)):
        ax.bar(n - _BAR + (place + 0.5) * width, sizes[name], width, color=colour, label=name)
    limits = _floor(*sizes.values()), 3 * UNITS
    return _finish(ax, whole, "The main order cancels: each ring against its own,", limits)


def _finish(ax: Axes, poles: Multipoles, what: str, limits: tuple[float, float]) -> Axes:
    ax.set(yscale="log", ylim=limits, xlim=(0.2, len(poles.direct) + 0.8))
    ax.set(xlabel="order n (1 is the dipole)", ylabel="size (units)")
    tick_whole_numbers(ax.xaxis)
    ax.grid(axis="y", alpha=0.3)
    ax.set_axisbelow(True)
    legend_below(ax)
    model = model_line(poles.model, poles.is_integrated)
    set_title(ax, f"{what} at {shown(float(poles.r_ref), LENGTH)}\n{model}")
    return ax


def _multipoles(magnet: Magnet) -> Multipoles:
    """Up to the first error of the layer that has the fewest blocks."""
    layers = Counter((block.ring, block.z) for block in blocks_of(magnet))
    fewest = min(layers.values(), default=0)
    return multipoles(magnet, min(MAX_ORDERS, max(24, fewest + int(magnet.k or 2))))


def _floor(*families: np.ndarray) -> float:
    """A power of ten below every bar that is worth seeing."""
    errors = [sizes[(sizes > _NOISE) & (sizes < 0.5 * UNITS)] for sizes in families]
    leading = [sizes.max() for sizes in errors if sizes.size]
    smallest = [max(sizes.min(), _DEEPEST) for sizes in errors if sizes.size]
    return 10.0 ** np.floor(np.log10(min([1.0, *leading, *smallest]) / 3))
