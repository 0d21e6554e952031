"""The first-order response of a magnet's readings to its random errors of assembly."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.probe import STEP, Reading
from halbax._magnet.base import Magnet
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._magnet.parameters import SIGMAS
from halbax._magnet.prisms import prisms_of


class Sensitivity(NamedTuple):
    """Independent errors, and the change of the readings for each.

    The errors are those of each block's remanence, along it and across; where there are such, each
    block's shifts in x, y and with a length z; and the shield's in x and y. Shifts are over r_ref.
    """

    table: np.ndarray  # (errors, K)
    sigmas: np.ndarray  # (errors,)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """The changes (count, K) in so many random magnets."""
        return np.asarray(
            self.sigmas * random.standard_normal((count, len(self.table))) @ self.table
        )


def sigmas_of(magnet: Magnet) -> dict[str, Any]:
    """The `sigma_*` that a magnet has, in SI: for each block, but for the shield's."""
    prisms = prisms_of(magnet)
    found = {name: getattr(prisms if name in prisms._fields else magnet, name) for name in SIGMAS}
    return {name: np.asarray(sigma, float) for name, sigma in found.items() if sigma is not None}


def sensitivity(assembly: Assembly, reading: Reading, sigmas: Mapping[str, Any]) -> Sensitivity:
    """That of rigid blocks."""
    r_ref = reading.probe.r_ref
    step, shifted, recentred = STEP * r_ref, [], []
    if sigmas.keys() & {"sigma_position", "sigma_shield"}:
        shifted = [assembly.moved(step), assembly.moved(1j * step)]
        shifted += [] if assembly.prisms.length is None else [assembly.raised(step)]
    if "sigma_shield" in sigmas:
        recentred = [(assembly, step + 0j), (assembly, 1j * step)]
    along, across, *moved = reading.shares(assembly, assembly.scaled(1j), *shifted, *recentred)
    slopes = [(shares - along) / STEP for shares in moved]
    rows = [along, across, *slopes[: len(shifted)]]
    sizes = [sigmas.get("sigma_Br", 0), sigmas.get("sigma_angle", 0)]
    sizes += [sigmas.get("sigma_position", 0) / r_ref] * len(shifted)
    for axis, of_bore in enumerate(slopes[len(shifted) :]):
        # In the shield's own frame, the blocks and the bore move back.
        change = (slopes[axis] + of_bore).sum(axis=0) + _feed_down(reading, along, 1j**axis)
        rows.append(-change[None])
        sizes.append(sigmas["sigma_shield"] / r_ref)
    each = [np.broadcast_to(size, len(row)) for size, row in zip(sizes, rows, strict=True)]
    return Sensitivity(np.vstack(rows), np.concatenate(each))


def _feed_down(reading: Reading, shares: np.ndarray, direction: complex) -> np.ndarray:
    """The slope of the harmonics as the axis of their expansion moves: (m + 1)·c_(m+1)."""
    slopes, meter = np.zeros(shares.shape[1]), reading.probe.meter()
    for source, pairs in meter.groups(shares.sum(axis=0)).items():
        if source.startswith(("harmonics", "direct", "ring")):
            higher = np.arange(1, len(pairs)) * as_complex(pairs[1:])
            meter.groups(slopes)[source][:-1] = as_pairs(direction * higher)
    return slopes
