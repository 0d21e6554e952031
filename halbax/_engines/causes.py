"""What makes each large harmonic of a magnet: its segments, its recoil or its shield."""

from collections.abc import Collection
from typing import Any

import numpy as np

from halbax._magnet.base import Magnet
from halbax._magnet.parameters import RIGID
from halbax._metrics.multipoles import ROUNDING, Multipoles, pole_name
from halbax._physics.solved import UNITS
from halbax._tables import Table

_CAUSES = ("segments", "recoil", "shield")
_LARGE = 0.01  # of the largest part of any harmonic
_MOST_ROWS = 8


def with_rigid_magnets(magnet: Magnet) -> Magnet:
    """The same blocks with no recoil, whichever ring or block gave a permeability."""
    kept = {
        name: value
        for name, value in magnet.given.items()
        if not name.endswith(("mu_magnet", "mu_transverse"))
    }
    return magnet.unchecked(kept | {"mu_magnet": RIGID})


def causes_of(
    poles: Multipoles, rigid: Multipoles, wanted: Collection[int]
) -> list[dict[str, Any]]:
    """The large harmonics, with the size of each part in units. The parts add as complex numbers.

    The segments' part is what rigid blocks would make with no shield, at the same main field.
    The orders n that are `wanted` are left out.
    """
    if poles.main_field == 0:
        return []
    main = np.argmin(abs(abs(poles.total) - poles.main_field))
    is_listed = np.isclose(abs(poles.total[main]), poles.main_field, atol=0)
    weakening = (
        abs(poles.direct[main] / rigid.direct[main])
        if is_listed
        else poles.main_field / rigid.main_field
    )
    segments = weakening * np.asarray(rigid.direct)
    parts = np.stack([segments, poles.direct - segments, poles.image]) * UNITS / poles.main_field
    parts[:, main] *= not is_listed
    parts[:, [n - 1 for n in wanted if n <= parts.shape[1]]] = 0
    sizes = np.where(abs(parts) > ROUNDING, abs(parts), 0)
    largest = sizes.max(axis=0)
    ranked = np.argsort(-largest)[:_MOST_ROWS]
    return [
        {
            "n": m + 1,
            "total": float(abs(parts[:, m].sum())),
            **dict(zip(_CAUSES, sizes[:, m].tolist(), strict=True)),
            "cause": _CAUSES[sizes[:, m].argmax()],
        }
        for m in sorted(ranked[largest[ranked] > _LARGE * largest.max()].tolist())
    ]


def causes_table(causes: list[dict[str, Any]]) -> Table:
    columns = "total", *_CAUSES
    rows = [
        (str(x["n"]), pole_name(x["n"]), f"the {x['cause']}", *(f"{x[c]:.4g}" for c in columns))
        for x in causes
    ]
    title = "What makes the large harmonics, in units; parts of opposite sign cancel"
    return Table(title, ("n", "name", "made mostly by", *columns), rows, label_columns=3)
