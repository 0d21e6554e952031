"""Whether every slot has room for its cube, in each direction that the cube may take."""

import math

import numpy as np

from halbax._engines.shim.slots import Slots
from halbax._errors import InputError
from halbax._magnet.base import EACH, shield_of
from halbax._magnet.block_faults import outline_fault
from halbax._magnet.blocks import Blocks
from halbax._magnet.pairs import as_pairs
from halbax._magnet.prisms import prisms_of
from halbax._numerics import outline
from halbax._units import LENGTH, shown

_ROUND = 24  # corners of the circle that a cube sweeps


def check_room(slots: Slots, magnet: Blocks | None, r_ref: float) -> None:
    """Raise if a cube could meet the sphere, the axis, another cube, a block or the shield."""
    swept = _swept(slots)
    inner, heights = outline.distance_from_origin(swept), abs(slots.z) - slots.length / 2
    distances = np.hypot(inner, np.maximum(heights, 0))
    if distances[slot := int(distances.argmin())] <= r_ref:
        raise InputError(
            f"A cube in {slots.name(slot)} reaches inside the sphere, to {_mm(distances[slot])} "
            f"from the centre. Move the tray out, or give an r_ref below that, not {_mm(r_ref)}."
        )
    if inner[slot := int(inner.argmin())] == 0:
        raise InputError(f"A cube in {slots.name(slot)} covers the axis. Leave that slot out.")
    parts = [(swept, slots.z, slots.length)]
    if magnet is not None:
        _check_shield(slots, swept, magnet)
        prisms = prisms_of(magnet)
        parts.append((prisms.corners, prisms.z, prisms.length))
    outlines, z, length = zip(*parts, strict=True)
    values = {EACH + "z": np.concatenate(z), EACH + "length": np.concatenate(length)}

    def label(*pair: int) -> str:
        names = (
            slots.name(i) if i < len(slots) else f"block {i - len(slots)} of the magnet"
            for i in pair
        )
        return f"A cube in {' and '.join(names)}"

    everything = Blocks.unchecked({"vertices": as_pairs(joined(*outlines))} | values)
    if fault := outline_fault(everything, label):
        raise InputError(
            f"{fault} Change the tray's r_c, z, M or side. A cube that may turn sweeps a circle of "
            "1.41 times its side."
        )


def joined(*outlines: np.ndarray) -> np.ndarray:
    """Sets of polygons (N, V) as one. Those with fewer corners repeat their last."""
    most = max(x.shape[1] for x in outlines)
    return np.vstack([np.pad(x, [(0, 0), (0, most - x.shape[1])], "edge") for x in outlines])


def _swept(slots: Slots) -> np.ndarray:
    """The hull (N, V) of each slot's cube in all its directions."""
    counts = np.array([min(math.lcm(steps, 4) or _ROUND, _ROUND) for steps in slots.steps])[:, None]
    turns = 2 * np.pi * np.minimum(np.arange(counts.max()), counts - 1) / counts
    spokes = slots.corners(slots.first)[:, :1] - slots.centre[:, None]
    around = np.where(counts == _ROUND, 1 / np.cos(np.pi / _ROUND), 1)  # and not within the circle
    return slots.centre[:, None] + around * spokes * np.exp(1j * turns)


def _check_shield(slots: Slots, swept: np.ndarray, magnet: Blocks) -> None:
    if (shield := shield_of(magnet)) is None:
        return
    outer = abs(swept - complex(shield.centre)).max(axis=1)
    if outer[slot := int(outer.argmax())] > shield.R:
        raise InputError(
            f"A cube in {slots.name(slot)} reaches {_mm(outer[slot])} from the axis, through the "
            f"shield at R = {_mm(shield.R)}. Move the tray in."
        )
    ends = abs(slots.z) + slots.length / 2
    if shield.is_finite and ends[slot := int(ends.argmax())] > shield.half_hollow:
        raise InputError(
            f"A cube in {slots.name(slot)} reaches {_mm(ends[slot])} along z, beyond the shield's "
            f"hollow, which ends at {_mm(shield.half_hollow)}. Move the tray toward z = 0."
        )


def _mm(length: object) -> str:
    return shown(float(f"{length:.4g}"), LENGTH)
