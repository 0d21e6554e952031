"""The slots of all trays, as arrays. A filling is an angle for each, in rad, or NaN if empty."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from halbax._errors import InputError
from halbax._magnet.block_arguments import read_blocks_values
from halbax._magnet.blocks import Blocks
from halbax._magnet.combination import radius
from halbax._magnet.pairs import as_pairs
from halbax._magnet.parameters import RADII, RIGID
from halbax._magnet.prisms import prisms_of
from halbax._sheets.sheet import open_table
from halbax._study.block_reading import SQUARE
from halbax._study.plan import Plan
from halbax._study.trays import ERRORS, MATERIAL, TRAY_KEYS, Tray
from halbax._units import ANGLE, LENGTH, shown

_MOST_SLOTS = 5000
_MOST_BR = 5.0  # T
_ON_A_STEP = np.radians(0.5)


@dataclass(frozen=True, eq=False)
class Slots:
    """Arrays (N,) in SI. They list the first tray, its mirror image, the second, and so on."""

    centre: np.ndarray  # x + iy
    z: np.ndarray
    side: np.ndarray
    length: np.ndarray
    Br: np.ndarray
    mu_magnet: np.ndarray  # 1 if rigid
    mu_transverse: np.ndarray
    sigma_Br: np.ndarray  # NaN where it is not stated
    sigma_angle: np.ndarray
    sigma_position: np.ndarray
    steps: np.ndarray  # 0 where a cube may point in any direction
    first: np.ndarray  # the direction from which the steps count
    number: np.ndarray  # of the slot's [[tray]], from 1
    tray: np.ndarray  # the index into `titles`: a plane of one [[tray]]
    titles: tuple[str, ...]

    @classmethod
    def of(cls, plan: Plan) -> Self:
        parts = []
        for number, tray in enumerate(plan.trays, 1):
            try:
                own = _with_design(tray, plan)
                parts += [x | {"number": np.full(len(x["z"]), number)} for x in _arrays(own)]
            except InputError as error:
                raise InputError(f"Tray {number}: {error}") from None
        arrays = {name: np.concatenate([x[name] for x in parts]) for name in parts[0]}
        if (count := len(arrays["z"])) > _MOST_SLOTS:
            raise InputError(f"The trays have {count:,} slots, and the limit is {_MOST_SLOTS:,}.")
        keys = list(zip(arrays["number"].tolist(), arrays["z"].round(9).tolist(), strict=True))
        planes = {key: index for index, key in enumerate(dict.fromkeys(keys))}
        titles = tuple(f"Tray {number} at z = {shown(z + 0.0, LENGTH)}" for number, z in planes)
        return cls(**arrays, tray=np.array([planes[key] for key in keys]), titles=titles)

    def __len__(self) -> int:
        return len(self.z)

    @property
    def is_rigid(self) -> bool:
        return bool((self.mu_magnet == 1).all() and (self.mu_transverse == 1).all())

    def name(self, slot: int) -> str:
        return f"slot {slot} of tray {self.number[slot]}"

    def corners(self, angles: np.ndarray) -> np.ndarray:
        """x + iy (N, 4) of the cubes. An empty slot has those of a cube at its first step."""
        turns = np.exp(1j * np.where(np.isnan(angles), self.first, angles))
        return self.centre[:, None] + (self.side * turns)[:, None] * SQUARE

    def polarisations(self, angles: np.ndarray, B: complex) -> np.ndarray:
        """Jx + iJy in T of cubes at `angles` (..., N), in the field Bx + iBy; 0 where empty.

        Recoil is that of a uniformly polarised body, with the demagnetising factor of a cube.
        """
        axes, factor = np.exp(1j * np.nan_to_num(angles)), 1 / (2 + self.side / self.length)
        felt, along, across = B / axes, self.mu_magnet - 1, self.mu_transverse - 1
        J = (self.Br + along * felt.real) / (1 + factor * along)
        J = J + 1j * across * felt.imag / (1 + factor * across)
        return np.where(np.isnan(angles), 0, J * axes)

    def read_filling(self, table: Any) -> np.ndarray:
        """The filling that a table of shims lists, as `shim` writes it."""
        sheet = open_table(table, "table of placed shims", ("x", "y", "z", "easy_axis"), None)
        x, y, z = (sheet.numbers(name, LENGTH) for name in "xyz")
        angles = np.full(len(self), np.nan)
        for row, angle in enumerate(sheet.numbers("easy_axis", ANGLE)):
            distances = np.hypot(abs(x[row] + 1j * y[row] - self.centre), z[row] - self.z)
            slot = int(distances.argmin())
            if distances[slot] > self.side[slot] / 4 or not np.isnan(angles[slot]):
                raise InputError(
                    f"{sheet.place(row)}: this shim has no slot of its own in the study's trays. "
                    "Give the trays of the first round. A shim that stays where it is, in a tray "
                    "that the study leaves out, is part of the map: take its row out."
                )
            if steps := self.steps[slot]:
                off = np.angle(np.exp(1j * steps * (angle - self.first[slot]))) / steps
                if abs(off) > _ON_A_STEP:
                    raise InputError(
                        f"{sheet.place(row)}: {shown(angle, ANGLE)} is none of the {steps} steps "
                        f"of {self.name(slot)}. Correct the angle, or the tray's steps and psi."
                    )
                angle -= off
            angles[slot] = angle % (2 * np.pi)
        return angles


def _with_design(tray: Tray, plan: Plan) -> Tray:
    """With what [design] gives. Cubes that have their own size or material take none of it."""
    names = {"side", "length", "M", "temperature", *MATERIAL} if plan.variants else {*TRAY_KEYS}
    own = tray.keys() | tray.get("slots", {}).keys()
    names -= {"psi", "k"}
    if "side" in own or len(own & {*RADII}) > 1:
        names -= {"side", "length"}
    if own & {"Br", "grade"}:
        names -= {*MATERIAL} if plan.variants else {"Br", "grade"}
        names |= {"mu_magnet"} if plan.values.get("mu_magnet") == RIGID else set()
    shared = {name: x for name, x in plan.values.items() if name in names - own}
    if not (own | shared.keys()) & {"grade", "Br_slope"}:
        shared.pop("temperature", None)
    return shared | tray


def _arrays(tray: Tray) -> Iterator[dict[str, np.ndarray]]:
    """The fields of `Slots` for one tray, and then for its mirror image."""
    if "cube" not in tray.get("shape", "cube"):
        raise InputError(f"shape = {tray['shape']!r} is no shim. Leave it out: shims are cubes.")
    columns = {name: np.array(x) for name, x in tray.get("slots", {}).items()}
    for name in columns.keys() & tray.keys() - {"z"}:
        raise InputError(f"{name} is given both in the table of slots and beside it. Keep one.")
    given = tray | columns
    centre, side = _places(given)
    if not given.keys() & {"Br", "grade"}:
        raise InputError('The cubes have no material. Give Br = "1.3 T", or grade = "N42".')
    ones, length = np.ones(len(centre)), given.get("length", side)
    z = ones * tray.get("z", 0.0) + columns.get("z", 0.0)
    material = {name: given[name] for name in (*MATERIAL, "temperature") if name in given}
    vertices = as_pairs(centre[:, None] + (ones * side)[:, None] * SQUARE)
    prisms = prisms_of(
        Blocks.unchecked(read_blocks_values(vertices, material | {"easy_axis": ones}))
    )
    mu = ones if prisms.mu_magnet is None else prisms.mu_magnet
    first = tray.get("psi", 0.0) + tray.get("k", 0) * np.angle(centre)
    arrays = {
        "centre": centre,
        "z": z,
        "side": ones * side,
        "length": ones * length,
        "Br": abs(prisms.remanence),
        "mu_magnet": mu,
        "mu_transverse": mu if prisms.mu_transverse is None else prisms.mu_transverse,
        **{name: ones * given.get(name, np.nan) for name in ERRORS},
        "steps": np.full(len(z), tray.get("steps", 0)),
        "first": first + columns.get("turn", columns.get("easy_axis", 0.0)),
    }
    for Br in arrays["Br"][(arrays["Br"] == 0) | (arrays["Br"] > _MOST_BR)]:
        raise InputError(f'Br = {Br:g} T is no magnet\'s. Give it with its unit, as "1.3 T".')
    yield arrays
    if tray.get("mirror"):
        yield arrays | {"z": -z}


def _places(given: Mapping[str, Any]) -> tuple[np.ndarray, Any]:
    """The centres x + iy, and the side."""
    if "slots" in given:
        if "side" not in given:
            raise InputError('side is missing. Give it, as side = "3 mm", or as a column.')
        return given["x"] + 1j * given["y"], given["side"]
    if len(given.keys() & {*RADII}) != 2 or "M" not in given or radius("side", given) <= 0:
        raise InputError(
            'A ring of slots needs M, and two of r_c, side, r_i and r_o, as in r_c = "15 mm", '
            'side = "2 mm" and M = 16. Or give slots = "table.csv".'
        )
    azimuths = given.get("phi0", 0.0) + 2 * np.pi * np.arange(given["M"]) / given["M"]
    return radius("r_c", given) * np.exp(1j * azimuths), radius("side", given)
