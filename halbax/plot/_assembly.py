"""The assembly sheet: each block at its place, with its id or its correction, and its force."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from halbax._engines.response.assembly import Assembly
from halbax._engines.sort import SortResult
from halbax._engines.trim import TrimResult
from halbax._errors import check_whole
from halbax._files import atomic_write
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.pairs import as_pairs
from halbax._metrics.forces import staged_forces
from halbax._metrics.staged import Staged
from halbax._physics.proportions import by_identity
from halbax._units import LENGTH, shown
from halbax.plot._captions import model_line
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

_MM = LENGTH.shown_per_si
_PAGE, _PANEL = (8.27, 11.69), (7.5, 8.0)  # inches; the page is A4
_MARGIN = 1.35  # of the picture, over the magnet's radius
_LARGEST_TYPE = 10
_LONGEST_ARROW = 0.2  # over the radius
_MOST_FIGURES = 64  # in a layer of more blocks, the arrows get no figures
_MOST_DOTS = 6000  # along a side of a picture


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
    ax = axes_or_new(ax, _PANEL)
    shown_blocks = layers[layer]
    texts, is_marked, meaning = _captions(result)

    colours = np.where(is_marked[shown_blocks], SKY, "white")
    outlines = _MM * as_pairs(layout.prisms.corners[shown_blocks])
    ax.add_collection(
        PolyCollection(list(outlines), facecolor=colours, edgecolor=INK, linewidth=0.7)
    )
    reach = _MM * np.abs(layout.prisms.corners[shown_blocks]).max()
    if shield := shield_of(layout.blocks):
        centre, R = _MM * as_pairs(np.array(complex(shield.centre))), _MM * float(shield.R)
        ax.add_patch(Circle(tuple(centre), R, fill=False, edgecolor=GREY, linestyle="--"))
    _label_blocks(ax, layout, shown_blocks, texts, _MARGIN * reach)
    arrows = _draw_forces(ax, layout, shown_blocks, reach)

    limits = -_MARGIN * reach, _MARGIN * reach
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
    count = len(_layers(result.layout))
    if path.suffix.lower() == ".pdf":
        with atomic_write(path) as stream, PdfPages(stream) as pages:
            for layer in range(count):
                page = Figure(figsize=_PAGE)
                assembly(result, layer, ax=page.add_axes((0.1, 0.2, 0.85, 0.65)))
                pages.savefig(page)
        return
    across = math.ceil(math.sqrt(count))
    down = math.ceil(count / across)
    figure = Figure(figsize=(across * _PANEL[0], down * _PANEL[1]))
    figure.subplots_adjust(
        0.1 / across, 0.14 / down, 1 - 0.02 / across, 1 - 0.08 / down, 0.14, 0.28
    )
    for layer in range(count):
        assembly(result, layer, ax=figure.add_subplot(down, across, layer + 1))
    dots_per_inch = min(120, _MOST_DOTS / (across * _PANEL[1]))
    with atomic_write(path) as stream:
        figure.savefig(stream, format=path.suffix[1:].lower(), dpi=dots_per_inch)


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
        f"{j}:" + f" {np.degrees(angle):+z.2f}°" * turns + f"\n{_MM * shift:+z.3f} mm" * shifts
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
    force, starts = force[blocks], _MM * layout.nearest_points[blocks]
    steps = force[:, :2] @ [1, 1j] * (_LONGEST_ARROW * reach / largest)
    sizes = {"angles": "xy", "scale_units": "xy", "scale": 1, "width": 0.004}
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


def _label_blocks(
    ax: Axes, layout: Assembly, blocks: np.ndarray, texts: list[str], half_width: float
) -> None:
    """Texts go inside blocks that have the room, and else run outward beside them."""
    centres, axes = _MM * layout.centres[blocks], np.sign(layout.prisms.remanence[blocks])
    radii = np.abs(_MM * layout.prisms.corners[blocks] - centres[:, None]).min(axis=1)
    size = 72 * ax.bbox.width / ax.figure.dpi  # of the axes, in points
    points = radii * size / (2 * half_width)
    longest = max(len(line) for j in blocks for line in texts[j].splitlines())
    is_inside = 2.2 * points.min() / longest >= 7
    for j, centre, axis, radius, room in zip(blocks, centres, axes, radii, points, strict=True):
        arrow = (0.2 if is_inside else 0.5) * radius * axis
        middle = centre - 0.35j * radius * is_inside
        ends = {"xy": as_pairs(middle + arrow), "xytext": as_pairs(middle - arrow)}
        style = {"arrowstyle": "->", "shrinkA": 0, "shrinkB": 0, "mutation_scale": min(room, 12)}
        ax.annotate("", **ends, arrowprops=style | {"color": INK, "linewidth": 0.8})
        if is_inside:
            place, type_size, turn, side = (
                centre + 0.2j * radius,
                2.2 * room / longest,
                0.0,
                "center",
            )
        else:
            place, type_size = centre + 1.05 * radius * np.sign(centre), min(0.9 * room, 8)
            turn = np.degrees(np.angle(centre * np.sign(centre.real or 1)))
            side = "left" if centre.real >= 0 else "right"
        ax.text(
            place.real,
            place.imag,
            texts[j],
            fontsize=min(type_size, _LARGEST_TYPE),
            rotation=turn,
            rotation_mode="anchor",
            ha=side,
            va="center",
            parse_math=False,  # an id is the user's text
        )
