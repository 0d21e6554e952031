"""`Blocks`: any polygons, each with its own remanence."""

import inspect
from collections.abc import Callable
from typing import Any, Self

import jax
import numpy as np
from jax.typing import ArrayLike

from halbax._errors import Caution, InputError, warn
from halbax._magnet.base import EACH, Magnet, held_sizes, is_traced
from halbax._magnet.block_arguments import ARGUMENTS, read_blocks_values
from halbax._magnet.block_faults import check_blocks
from halbax._magnet.block_values import (
    BLOCK_NAMES,
    PER_BLOCK,
    BlockValues,
)
from halbax._magnet.combination import merged
from halbax._magnet.design import Design, check_is_magnet
from halbax._magnet.materials import OF_A_GRADE
from halbax._magnet.pairs import as_complex, as_pairs
from halbax._magnet.parameters import SHARED
from halbax._magnet.prisms import prisms_of
from halbax._magnet.shapes import direction
from halbax._magnet.stack import Stack
from halbax._magnet.validity import check_buildable
from halbax._magnet.values import materials_of, with_values
from halbax._numerics.outline import namespace
from halbax._tables import Section

_SIDES_PER_ARC = {True: 32, False: 16}  # by whether the magnets are rigid


class Blocks(BlockValues):
    """Uniformly magnetised polygons in a shield that may be off centre: an immutable pytree, in SI.

    Functions take it as they take a `Design`. Concrete blocks that cannot be built raise
    `InputError`, which counts them from 0; traced ones give NaN. For many sets of blocks, use
    `jax.vmap`.

    Args:
        vertices: (N, V, 2), in m, in either winding order. A polygon with fewer than V vertices
            repeats one.
        remanence: (N, 2), the x and y parts of each block's remanence, in T.
        easy_axis: (N,), in rad, in place of `remanence`. Br or the grade then gives the size.
        ids: A name for each block, which tables and messages carry.
        shield_offset: (2,), the centre of the shield, in m. Multipoles stay about the origin.
        r_ref: The radius at which multipoles are quoted, in m; by default half that of the bore.
        k: Makes k − 2 the main order, to which units refer; by default it is the strongest.
        parameters: Those of `Design` for the shield, the material and the errors, and length and
            z. The blocks' own are each one value, or one for each block.
    """

    __signature__ = inspect.Signature(
        [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=1 if name == "resolution" else None
            )
            for name in ARGUMENTS
        ]
    )

    def __init__(self, *, vertices: ArrayLike | None = None, **parameters: Any) -> None:
        vars(self).update(vars(self.unchecked(read_blocks_values(vertices, parameters))))
        check_if_concrete(self)

    @classmethod
    def from_design(cls, design: Design | Stack) -> Self:
        """The blocks of one design or stack, in its shield. Arcs become polygons of the same area.

        A stack lists its first ring, that ring's mirror image, its second ring, and so on.
        """
        if not isinstance(design, Design | Stack):
            raise InputError(
                f"from_design takes a Design or a Stack, not a {type(design).__name__}."
            )
        prisms = prisms_of(check_is_magnet(design, "from_design"))
        corners = with_round_faces(
            prisms.corners, prisms.is_curved, design.R, is_rigid=design.model.magnets == "rigid"
        )
        figures = {name: _single(getattr(prisms, name)) for name in PER_BLOCK if name != "Br"}
        figures |= {} if design.length is not None else {"z": None}
        figures |= {} if design.model.magnets == "anisotropic" else {"mu_transverse": None}
        blocks = cls(
            vertices=as_pairs(corners),
            remanence=as_pairs(prisms.remanence),
            k=None if is_traced(design.k) else int(design.k),
            **{name: x for name, x in design.given.items() if name in SHARED} | held_sizes(design),
            **figures | _common_grade(design),
        )
        return with_values(blocks, shield_curve=design.given.get("shield_curve"))

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed. None removes one, and defaults follow."""
        given = {name.removeprefix(EACH): value for name, value in self._given.items()}
        if changes.get("main_orders") is not None:
            changes = {"k": None} | changes
        if changes.get("remanence") is not None:
            changes = {"easy_axis": None, "Br": None} | changes
        elif "remanence" in given and any(changes.get(n) is not None for n in ("Br", "easy_axis")):
            Br = abs(as_complex(given["remanence"]))
            changes = {"remanence": None, "easy_axis": self.easy_axis, "Br": Br} | changes
        kept = [x for x in ("remanence", *OF_A_GRADE) if x in given and x not in changes]
        is_scaled = {"Br_temperature", "Br_slope"} & merged(given, changes).keys()
        if is_scaled and "grade" not in changes:
            kept = [name for name in kept if name == "Hcj"]
        if kept and any(changes.get(name) is not None for name in ("grade", "temperature")):
            warn(
                [
                    Caution(
                        "unused-parameter",
                        f"These blocks keep their own {', '.join(kept)}, whatever the grade and "
                        "its temperature. Replace those too, or change the design that the blocks "
                        "came from.",
                    )
                ]
            )
        return type(self)(**merged(given, changes))

    def __repr__(self) -> str:
        shown = (
            f"{name}=<array {np.shape(x)}>" if np.size(x) > 2 else f"{name}={x}"
            for name, x in self._given.items()
        )
        return f"Blocks({', '.join(shown).replace(EACH, '')})"

    __hash__ = object.__hash__
    __eq__ = object.__eq__

    def sections(self) -> list[Section]:
        values = {name: x for name, x in self.to_dict().items() if name in BLOCK_NAMES}
        return [self._table({"blocks": len(self.vertices), "Br": self.Br} | values)]


def as_blocks(magnet: Magnet) -> Blocks:
    """Any one magnet as `Blocks`."""
    return magnet if isinstance(magnet, Blocks) else Blocks.from_design(magnet)  # type: ignore[arg-type]


def check_if_concrete(blocks: Blocks, label: Callable[..., str] | None = None) -> None:
    """Raise if blocks that are not traced cannot be built. `label` names them by their indices."""
    if not any(map(is_traced, jax.tree.leaves(blocks))):
        check_blocks(blocks, label or by_number(blocks))
        check_buildable(blocks)


def by_number(blocks: Blocks) -> Callable[..., str]:
    """Name one or two blocks by their indices, with their ids if they have some."""

    def label(*indices: int) -> str:
        names = (f"{i} ({blocks.ids[i]})" if blocks.ids else str(i) for i in indices)
        return f"Block{'s' * (len(indices) - 1)} {' and '.join(names)}"

    return label


def with_round_faces(corners: Any, is_curved: Any, R: Any, *, is_rigid: bool) -> Any:
    """Replace the arcs of curved blocks (N, 4) by chords, whose error falls as the 4th power."""
    if not is_curved.any():
        return corners
    xp, sides = namespace(corners, R), _SIDES_PER_ARC[is_rigid]
    step = xp.angle(corners[:, 2:3] * corners[:, 1:2].conj()) / sides
    along = direction(step * np.arange(sides + 1))
    # Raising every other vertex gives each pair of chords the area of its sector.
    lift = xp.where(np.arange(sides + 1) % 2, 1 / xp.sinc(step / np.pi), 1)
    outer_lift = lift if R is None else xp.minimum(lift, R / abs(corners[:, 1:2]))
    outer, inner = corners[:, 1:2] * along * outer_lift, corners[:, :1] * along * lift
    rounded = xp.concatenate([outer, inner[:, ::-1]], axis=1)
    return xp.where(
        is_curved[:, None], rounded, corners[:, np.minimum(np.arange(2 * sides + 2), 3)]
    )


def _single(values: Any) -> Any:
    """One value in place of concrete values that are all alike."""
    is_alike = values is not None and not is_traced(values) and np.ptp(np.asarray(values)) == 0
    return float(np.asarray(values)[0]) if is_alike else values


def _common_grade(magnet: Magnet) -> dict[str, Any]:
    """The grade and temperature, if all rings have the same, so that cautions still see them."""
    first, *others = materials_of(magnet)
    is_same = (r.grade == first.grade and r.temperature is first.temperature for r in others)
    if not first.grade or not all(is_same):
        return {}
    rigid = {"mu_magnet": "rigid"} if magnet.model.magnets == "rigid" else {}
    values = {"grade": first.grade, "temperature": first.given.get("temperature")} | rigid
    if any(part.given.keys() & {"Br_slope", "Br_temperature"} for part in (first, *others)):
        # The remanence is already that at this temperature.
        values |= {"Br_slope": first.given.get("Br_slope"), "Br_temperature": first.temperature}
    return values
