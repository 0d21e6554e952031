"""The assembly sheet: each block at its place, with its id or its correction, and its force."""

import math
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from halbax._engines.response.assembly import Assembly
from halbax._engines.sort import SortResult
from halbax._engines.trim import TrimResult
from halbax._errors import check_whole
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.pairs import as_pairs
from halbax._metrics.forces import staged_forces
from halbax._metrics.staged import Staged
from halbax._physics.proportions import by_identity
from halbax._units import LENGTH, shown
from halbax.plot._captions import model_line
from halbax.plot._drawing import MM
from halbax.plot._pages import MARGIN, PANEL, label_blocks, write_pages
from halbax.plot._style import (
    GREY,
    INK,
    SKY,
    VERMILION,
    axes_or_new,
    check_type,
    label,
    legend_below,
    set_title,
)

_LONGEST_ARROW = 0.2  # over the radius
_MOST_FIGURES = 64  # in a layer of more blocks, the arrows get no figures


def assembly(result: SortResult | TrimResult, layer: int = 0, *, ax: Axes | None = None) -> Axes:
    """Draw the blocks as seen from +z, in mm: each with its id from `sort`, or its `trim`.

    An arrow on each gives the force on it in the finished magnet.
    A magnet of several rings has one `layer` for each, from the lowest z up and then outward.
    """
    check_type(
        "result", result, SortResult | TrimResult, "the result of halbax.sort or halbax.trim"
    )
    layout = result.slots if isinstance(result, SortResult) else result.layout
    layers = _layers(layout)
    check_whole("layer", layer, 0, len(layers) - 1)
    ax = axes_or_new(ax, PANEL)
    shown_blocks = layers[layer]
    texts, is_marked, meaning = _captions(result)

    colours = np.where(is_marked[shown_blocks], SKY, "white")
    outlines = MM * as_pairs(layout.prisms.corners[shown_blocks])
    ax.add_collection(
        PolyCollection(list(outlines), facecolor=colours, edgecolor=INK, linewidth=0.7)
    )
    reach = MM * np.abs(layout.prisms.corners[shown_blocks]).max()
    if shield := shield_of(layout.blocks):
        centre, R = MM * as_pairs(np.array(complex(shield.centre))), MM * float(shield.R)
        ax.add_patch(Circle(tuple(centre), R, fill=False, edgecolor=GREY, linestyle="--"))
    places = layout.centres, layout.prisms.corners, np.sign(layout.prisms.remanence)
    centres, corners, axes = (x[shown_blocks] for x in places)
    label_blocks(ax, centres, corners, axes, [texts[j] for j in shown_blocks], MARGIN * reach)
    arrows = _draw_forces(ax, layout, shown_blocks, reach)

    limits = -MARGIN * reach, MARGIN * reach
    ax.set(xlim=limits, ylim=limits, aspect="equal")
    ax.set(xlabel=label("x", LENGTH), ylabel=label("y", LENGTH))
    where = f"Ring {layer + 1} of {len(layers)}" if len(layers) > 1 else "Blocks"
    if layout.prisms.length is not None:
        where += f" at z = {shown(layout.prisms.z[shown_blocks[0]], LENGTH)}"
    model = model_line(result.model, layout.prisms.length is not None)
    set_title(ax, f"{where}, seen from +z, with their easy axes\n{result.change()}\n{model}")
    legend_below(ax, [Patch(facecolor=SKY, edgecolor=INK, label=meaning), arrows], columns=1)
    return ax


def write_sheets(result: SortResult | TrimResult, path: Path) -> None:
    """Write every layer: a page for each in a PDF, and else side by side."""
    layers = range(len(_layers(result.layout)))
    write_pages([partial(assembly, result, layer) for layer in layers], path)


def _layers(layout: Assembly) -> list[np.ndarray]:
    """The blocks at each z, parted where their radii leave a gap."""
    radii, z = np.abs(layout.centres), layout.prisms.z.round(9)
    gaps = radii - np.abs(layout.nearest_points)
    order = np.lexsort([radii, z])
    is_new = (np.diff(z[order]) != 0) | (np.diff(radii[order]) > gaps[order][1:])
    return [np.sort(layer) for layer in np.split(order, 1 + np.flatnonzero(is_new))]


def _captions(result: SortResult | TrimResult) -> tuple[list[str], np.ndarray, str]:
    """The text on each block, which blocks are shaded, and what that means."""
    if isinstance(result, SortResult):
        texts = [f"{j}: {name}" + "\nflipped" * flipped for j, name, flipped in result.placement]
        is_flipped = np.array([place.flipped for place in result.placement])
        return texts, is_flipped, "flipped: the face that was up when measured looks toward −z"
    _, turns, shifts = (any(column) for column in zip(*result.corrections, strict=True))
    texts = [
        f"{j}:" + f" {np.degrees(angle):+z.2f}°" * turns + f"\n{MM * shift:+z.3f} mm" * shifts
        for j, angle, shift in result.corrections
    ]
    is_at_limit = np.isin(np.arange(len(texts)), result.at_limit)
    return texts, is_at_limit, "at a limit. Turns are anticlockwise, and shifts outward."


@by_identity
def _forces(blocks: Magnet) -> np.ndarray:
    """(N, 3), once for all layers."""
    return np.asarray(staged_forces(Staged(blocks, is_checked=False)).force)


def _draw_forces(ax: Axes, layout: Assembly, blocks: np.ndarray, reach: float) -> Line2D:
    """Arrows start at each block's point nearest the axis, clear of its text. Gives their key."""
    force, unit = _forces(layout.blocks), "N/m" if layout.prisms.length is None else "N"
    largest = np.linalg.norm(force, axis=1).max() or 1.0
    force, starts = force[blocks], MM * layout.nearest_points[blocks]
    steps = force[:, :2] @ [1, 1j] * (_LONGEST_ARROW * reach / largest)
    sizes: dict[str, Any] = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004}
    ax.quiver(starts.real, starts.imag, steps.real, steps.imag, color=VERMILION, zorder=2, **sizes)
    digits = max(0, 2 - math.floor(math.log10(largest)))
    has_axial = abs(force[:, 2]).max() > 0.01 * largest
    places = starts - 0.03 * reach * np.sign(starts) + steps * ((steps / starts).real < 0)
    for place, (x, y, z) in zip(places, force, strict=True) if len(force) <= _MOST_FIGURES else ():
        turn = np.angle(place * np.sign(place.real or 1), deg=True)
        ax.text(
            place.real,
            place.imag,
            f"{np.hypot(x, y):.{digits}f}" + f" ({z:+z.{digits}f})" * bool(has_axial),
            color=VERMILION,
            fontsize=6,
            rotation=turn,
            rotation_mode="anchor",
            ha="right" if place.real >= 0 else "left",
            va="center",
        )
    meaning = f"force in {unit}" + ", in the plane (and along z)" * bool(has_axial)
    largest_here = np.linalg.norm(force, axis=1).max()
    return Line2D([], [], color=VERMILION, label=f"{meaning}: at most {largest_here:.{digits}f}")
