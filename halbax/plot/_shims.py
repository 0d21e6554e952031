"""The sheets of `shim`: the map before and after, and each tray with its cubes."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from halbax._engines.shim import ShimResult
from halbax._metrics.homogeneity import in_ppm
from halbax._units import LENGTH
from halbax.plot._drawing import MM, UNCUT, draw_polygons
from halbax.plot._error_map import draw_error
from halbax.plot._pages import MARGIN, label_blocks, write_pages
from halbax.plot._style import INK, ORANGE, SKY, VERMILION, label, legend_below, set_title

_ACTIONS = {"add": SKY, "turn": ORANGE, "remove": VERMILION, "keep": "white"}


def write_sheets(result: ShimResult, path: Path) -> None:
    """Write the two maps, and then each tray that has cubes or had them."""
    expect = f"With exact shims. Expect about {in_ppm(result.expected)} of the real magnet."
    maps = [(result.map_before, "Before: fitted to the measurement"), (result.map_after, expect)]
    used = np.unique(result.slots.tray[[shim.slot for shim in (*result.shims, *result.placed)]])
    pages = [partial(draw_error, field=field, source=source) for field, source in maps]
    write_pages([*pages, *(partial(draw_tray, result=result, tray=x) for x in used)], path)


def draw_tray(ax: Axes, result: ShimResult, tray: int) -> Axes:
    """As seen from +z, in mm: each cube with its slot and the angle of its easy axis from +x."""
    slots, changes = result.slots, result.changes
    angles = np.full(len(slots), np.nan)
    for slot, angle in (*result.placed, *result.shims):  # one that is removed keeps its old angle
        angles[slot] = angle
    corners, is_here = slots.corners(angles), slots.tray == tray
    cubes = np.flatnonzero(is_here & ~np.isnan(angles))
    actions = [changes.get(slot, "keep") for slot in cubes.tolist()]

    draw_polygons(ax, list(corners[is_here & np.isnan(angles)]), UNCUT)
    style: dict[str, Any] = {"edgecolor": INK, "linewidth": 0.7}
    draw_polygons(ax, list(corners[cubes]), style | {"facecolor": [_ACTIONS[x] for x in actions]})
    texts = [
        f"{slot}: {action if action == 'remove' else f'{np.degrees(angles[slot]):.1f}°'}"
        for slot, action in zip(cubes, actions, strict=True)
    ]
    half_width = MARGIN * MM * abs(corners[is_here]).max()
    axes = np.exp(1j * angles[cubes])
    label_blocks(ax, slots.centre[cubes], corners[cubes], axes, texts, half_width)

    ax.set(xlim=(-half_width, half_width), ylim=(-half_width, half_width), aspect="equal")
    ax.set(xlabel=label("x", LENGTH), ylabel=label("y", LENGTH))
    meaning = "Each cube has its slot, and its easy axis's angle anticlockwise from +x"
    set_title(ax, f"{slots.titles[tray]}, seen from +z\n{meaning}")
    keys = [
        Patch(facecolor=colour, label=f"{action} {actions.count(action)}", **style)
        for action, colour in _ACTIONS.items()
        if action in actions
    ]
    legend_below(ax, [*keys, Patch(label="empty slot", **UNCUT)])
    return ax
