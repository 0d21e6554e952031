"""`Stack`: several rings in one shield, checked as it is made."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Self

import numpy as np

from halbax._errors import InputError
from halbax._magnet.base import as_typed, value_row
from halbax._magnet.combination import check_orders, check_partners, check_ring, merged
from halbax._magnet.design import Design, as_floats, check_if_concrete, read_values, without_unused
from halbax._magnet.materials import OF_A_GRADE, OF_TEMPERATURE
from halbax._magnet.parameters import NAMES, PARAMETERS, RADII, SHARED, split_name
from halbax._magnet.parsing import check_name
from halbax._magnet.stack_values import RING_NAMES, StackValues, ring_values, split_by_ring
from halbax._tables import Section, Table
from halbax._units import NUMBER

MAX_RINGS = 500


class Stack(StackValues):
    """Several Halbach rings in one shield, along z or nested: an immutable pytree, in SI.

    Every function takes it as it takes a `Design`::

        Stack(rings=[dict(r_c="30 mm", M=12), dict(r_c="30 mm", M=12, z="15 mm", mirror=True)],
              shape="rotated_cube", side="10 mm", length="10 mm", k=2, grade="N42")

    In rows, goals and `replace`, a ring's parameters are "ring1.r_c", "ring2.z" and so on. The
    main order is the first of `main_orders`, or else that of the shared k, or of the first ring.
    r_ref is half the least r_i by default.

    Args:
        rings: For each ring, a mapping of the parameters of `Design` that override the shared
            ones, or a `Design`. `mirror=True` adds the same ring at −z. All rings have a length,
            or none has.
        strict: As for a `Design`.
        shared: The shield, r_ref, the stray surface, main_orders, aligned and resolution, and
            whatever the rings have in common.
    """

    _ring_type = Design

    def __init__(
        self,
        rings: Sequence[Mapping[str, Any] | Design] = (),
        *,
        strict: bool | None = True,
        **shared: Any,
    ) -> None:
        typed = flattened(rings, shared)
        values = read_values(typed, strict)
        check_rings(values)
        vars(self).update(vars(self.unchecked(as_floats(values))))
        check_if_concrete(self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with other shared values, other `rings`, or `**{"ring2.z": 0.03}`."""
        return type(self)(**changed(self._given, changes))

    def __repr__(self) -> str:
        shared, rings = split_by_ring({name: as_typed(name, x) for name, x in self._given.items()})
        listed = [{n: x for n, x in ring.items() if n != "mirror" or x} for ring in rings]
        return f"Stack(rings={listed}{''.join(f', {n}={x!r}' for n, x in shared.items())})"

    def sections(self) -> list[Section]:
        shared, owns = split_by_ring(self.to_dict())
        names = [name for name in RING_NAMES[:-1] if any(name in own for own in owns)]
        kinds = [PARAMETERS[name].kind if name in PARAMETERS else NUMBER for name in names]

        def cell(ring: Design, name: str, kind: Any) -> str:
            return (
                "-" if (value := getattr(ring, name)) is None else value_row(name, value, kind)[1]
            )

        header = ["ring", *(f"{n}\n{kind.shown}" for n, kind in zip(names, kinds, strict=True))]
        rows = [
            [str(number), *(cell(ring, *column) for column in zip(names, kinds, strict=True))]
            for number, ring in enumerate(self.rings, 1)
        ]
        if any(self.mirrored):
            header.append("mirror")
            for row, is_mirrored in zip(rows, self.mirrored, strict=True):
                row.append("yes" if is_mirrored else "")
        return [self._table(shared), Table("Rings", header, rows, 1)]


def flattened(rings: Any, shared: Mapping[str, Any]) -> dict[str, Any]:
    """Check the names of a stack, and put each ring's under "ring1." and so on."""
    if isinstance(rings, Mapping | str) or not isinstance(rings, Sequence):
        raise InputError(
            "The rings must be a list: one [[ring]] table for each, in double brackets, or "
            "rings=[dict(...), ...]."
        )
    common, owns = {}, dict(enumerate(map(_own_values, rings), 1))
    for name, value in shared.items():
        number, own = split_name(name)
        if number is None:
            check_name(name, (*NAMES, "mirror"))
            common[name] = value
        else:
            owns.setdefault(number, {})[own] = value
    if not 1 <= len(owns) <= MAX_RINGS:
        raise InputError(f"A stack has from 1 to {MAX_RINGS} rings, and this one has {len(owns)}.")
    if max(owns) > len(owns):
        raise InputError(f"There is no ring{max(owns)}. Rings are counted from 1, without gaps.")
    mirror = common.pop("mirror", None) or False
    for number, ring in sorted(owns.items()):
        for name, value in ring.items():
            with _naming(number):
                if name in SHARED and value is not None:
                    raise InputError(
                        f"{name} belongs to the whole magnet. Put it under [design], or beside "
                        "`rings`."
                    )
                check_name(name, (*NAMES, "mirror"))
        ring["mirror"] = mirror if ring.get("mirror") is None else ring["mirror"]
        common |= {f"ring{number}.{name}": value for name, value in ring.items()}
    return {name: value for name, value in common.items() if value is not None}


def changed(given: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of a stack with these flat values, after `changes`."""
    shared, rings = split_by_ring(given)
    by_ring: list[dict[str, Any]] = [{} for _ in rings]
    common = {}
    for name, value in changes.items():
        number, own = split_name(name)
        if number is None:
            common[name] = value
        elif number > len(rings):
            raise InputError(f"{name}: this stack has only {len(rings)} rings.")
        else:
            by_ring[number - 1][own] = value
    for name in common.keys() & {*RING_NAMES} - {"mirror"}:
        if common[name] is not None and "rings" not in common and all(name in r for r in rings):
            raise InputError(
                f"Every ring has its own {name}, so a shared one would change nothing. Change "
                f"ring1.{name} and so on."
            )
    both = {"mirror": common.pop("mirror")} if "mirror" in common else {}
    listed = [
        _changed_ring(ring, both | own, shared) for ring, own in zip(rings, by_ring, strict=True)
    ]
    return {"rings": listed} | merged(shared, common)


def check_rings(values: Mapping[str, Any]) -> None:
    """Raise if the rings of these flat values lack something, or do not fit together."""
    shared, owns = split_by_ring(values)
    rings = ring_values(values)
    lengths = {name: x for ring in rings for name, x in ring.items() if name == "length"}
    check_partners({name: value for name, value in shared.items() if name in SHARED} | lengths)
    for number, (ring, own) in enumerate(zip(rings, owns, strict=True), 1):
        with _naming(number):
            check_ring(ring)
            without_unused(ring)
            if own["mirror"] and "length" not in ring:
                raise InputError("mirror needs length. An endless ring has no mirror image.")
            if ("length" in ring) != ("length" in rings[0]):
                raise InputError(
                    f"It has {'a' if 'length' in ring else 'no'} length, unlike ring1. Give every "
                    "ring a length, or none."
                )
    check_orders(shared.get("main_orders", ()), rings)
    for name, value in shared.items():
        is_idle = not any(name in ring for ring in rings) and not any(name in own for own in owns)
        if is_idle and name in ("fill", *OF_TEMPERATURE) and np.any(np.asarray(value) != 1):
            raise InputError(f"{name} applies to none of the rings. Leave it out.")
        is_figure = name in OF_A_GRADE and not isinstance(value, str)
        if is_figure and all(own.keys() & {"grade", name} for own in owns):
            raise InputError(
                f"Every ring has its own grade or {name}, so a shared one would change nothing. "
                f"Give ring1.{name} and so on."
            )


def _changed_ring(
    ring: Mapping[str, Any], changes: Mapping[str, Any], shared: Mapping[str, Any]
) -> dict[str, Any]:
    """A new radius keeps the side as it does in a `Design`, also where that side is shared."""
    if not changes.keys() & set(RADII):
        return merged(ring, changes)
    common = {name: shared[name] for name in RADII if name in shared}
    whole = merged(merged(common, ring), changes)
    return {name: x for name, x in whole.items() if name not in common or x is not common[name]}


def _own_values(ring: object) -> dict[str, Any]:
    if not isinstance(ring, Mapping | Design):
        raise InputError(f"A ring is a table of parameters, or a Design, and not {ring!r}.")
    return merged(ring.given, {"strict": None}) if isinstance(ring, Design) else dict(ring)


@contextlib.contextmanager
def _naming(number: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"ring{number}: {error}") from None
