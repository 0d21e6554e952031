"""The values of several rings in one shield, under flat names, and without any checks."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar

import jax
import numpy as np

from halbax._magnet.base import Magnet, Value, as_number, as_read, as_typed, held_sizes
from halbax._magnet.combination import merged
from halbax._magnet.materials import OF_A_GRADE
from halbax._magnet.model import MAGNET_MODELS
from halbax._magnet.parameters import NAMES, SHARED, SIGMAS, is_setting, split_name
from halbax._magnet.ring_values import DesignValues
from halbax._magnet.shapes import SHAPES, Shape
from halbax._numerics.elementary import Real
from halbax._numerics.outline import namespace
from halbax._numerics.ranks import aligned

RING_NAMES = (*(name for name in NAMES if name not in SHARED), "mirror")
# What a block counts as having if only other rings give it.
_NEUTRAL = {"mu_magnet": 1.0, "mu_transverse": 1.0} | dict.fromkeys(SIGMAS, 0.0)


class StackValues(Magnet):
    """Rings and their shield. `Stack` adds the checks, and is the class that users see.

    Shared values stand under their own names, and a ring's under "ring1.r_c" and so on. Every
    ring has its "mirror", so that a ring with no value of its own still counts.
    """

    _ring_type: ClassVar[type[DesignValues]] = DesignValues

    r_ref = Value[Real](
        lambda s: as_number(side_by_side([ring.r_i for ring in _bare_rings(s)]).min(axis=-1)) / 2
    )

    @property
    def k(self) -> Real:
        """That of the main order."""
        if "main_orders" in self._given:
            return self._given["main_orders"][0] + 1
        return as_typed("k", self._given["k"]) if "k" in self._given else getattr(self, "ring1.k")

    @property
    def rings(self) -> tuple[Any, ...]:
        """Each ring as a `Design` of its own, in the same shield and with the same r_ref."""
        if rings := vars(self).get("_rings"):
            return rings
        held = held_sizes(self)
        rings = tuple(self._ring_type.unchecked(merged(x, held)) for x in ring_values(self._given))
        if namespace(*self._given.values()) is np:  # JAX's results must not outlive their trace
            vars(self)["_rings"] = rings
        return rings

    @property
    def shapes(self) -> tuple[Shape, ...]:
        shared = self._given.get("shape", "trapezoid")
        return tuple(SHAPES[self._given.get(ring + "shape", shared)] for ring in self.prefixes)

    @property
    def prefixes(self) -> tuple[str, ...]:
        return tuple(f"ring{number + 1}." for number in range(len(self.mirrored)))

    @property
    def mirrored(self) -> tuple[bool, ...]:
        """For each ring, whether it also stands at −z."""
        return tuple(x for name, x in self._given.items() if name.endswith(".mirror"))

    @property
    def bore_radius(self) -> Real:
        """The distance of the innermost point from the axis, in m."""
        return self.over_parts(lambda ring: ring.bore_radius).min(axis=-1)

    @property
    def corner_radius(self) -> Real:
        """The distance of the outermost point from the axis, in m."""
        return self.over_parts(lambda ring: ring.corner_radius).max(axis=-1)

    @property
    def end_distance(self) -> Real:
        """The distance of the furthest end face from z = 0, in m, if the rings have a length."""
        places = [(ring.z, ring.length) for ring in _bare_rings(self)]
        z, length = aligned(*(side_by_side(list(x)) for x in zip(*places, strict=True)))
        return as_number((abs(z) + length / 2).max(axis=-1))

    def over_parts(self, function: Callable[[Any], Any]) -> Any:
        if all(isinstance(value, float | int | str | tuple) for value in self._given.values()):
            return np.array([function(ring) for ring in self.rings])
        members, groups = zip(*ring_groups(self), strict=True)
        parts = [function(group) for group in groups]
        xp, batch = namespace(*parts), np.broadcast_shapes(*(np.shape(x)[:-1] for x in parts))
        spread = [xp.broadcast_to(x, (*batch, len(m))) for x, m in zip(parts, members, strict=True)]
        if len(spread) == 1:
            return spread[0]
        return xp.concatenate(spread, axis=-1)[..., np.argsort(np.concatenate(members))]

    def is_one_value(self, name: str) -> bool:
        return name in SHARED or not isinstance(getattr(self, name, None), tuple)

    def summed_area(self, *factors: str) -> Real:
        each = self.over_parts(lambda ring: ring.summed_area(*factors))
        return each @ (1 + np.array(self.mirrored)).astype(each.dtype)

    def block_arrays(self, counts: Sequence[int]) -> dict[str, Any]:
        layers = [(i, sign) for i, both in enumerate(self.mirrored) for sign in (1, -1)[: 1 + both]]
        ring, sign = np.repeat(layers, [counts[i] for i, _ in layers], axis=0).T
        j = np.concatenate([np.arange(counts[i]) for i, _ in layers])
        parts, places = [], []
        for members, group in ring_groups(self):
            places.append(place := np.flatnonzero(np.isin(ring, members)))
            column = np.searchsorted(members, ring[place])
            by_block = {
                name: x[0] if len(x) == 1 else x[column]
                for name, x in group.given.items()
                if not _is_setting(name, x)
            }
            parts.append(
                group.unchecked({**group.given, **by_block}).arrays_at(
                    j[place], np.take(counts, ring[place])
                )
            )
        order = np.argsort(np.concatenate(places))
        joined = {name: _joined(name, parts, order) for name in parts[0]}
        return joined | {"z": joined["z"] * sign.astype(joined["z"].dtype), "ring": ring}

    def __getattr__(self, name: str) -> Any:
        """A ring's value, as "ring2.z", or a shared one. Where rings differ, it is a tuple."""
        number, own = split_name(name)
        if own not in RING_NAMES or (number and f"ring{number}.mirror" not in self._given):
            raise AttributeError(f"This stack has no attribute {name!r}.")
        is_derived = own in ("mu_magnet", "mu_transverse") and not number
        is_derived |= own == "Br" and any("Br_" in key for key in self._given)
        if name in self._given and not is_derived:
            return as_read(own, self._given[name])
        if number:
            return getattr(_bare_rings(self)[number - 1], own)
        values = self.mirrored if own == "mirror" else [getattr(r, own) for r in _bare_rings(self)]
        first = values[0]
        is_plain = isinstance(first, float | int | str)
        is_same = (
            x is first or (is_plain and type(x) is type(first) and x == first) for x in values
        )
        return first if all(is_same) else tuple(values)

    def to_dict(self) -> dict[str, Any]:
        """The parameters under flat names: `Stack(**s.to_dict())` is `s` again."""
        values = {name: getattr(self, name) for name in ("R", "shield_density", "r_ref")}
        values = {name: x for name, x in values.items() if x is not None or name == "R"}
        given = self.unchecked(values | self._linear_mu() | dict(self._given)).given
        return {name: as_typed(name, value) for name, value in given.items()}

    def _is_static(self, name: str, value: object) -> bool:
        """A plain M or k stays plain under JAX's transforms, so that the stack's size is known."""
        is_count = type(value) is float and split_name(name)[1] in ("M", "k")
        return is_count or super()._is_static(name, value)

    def _magnet_model(self) -> str:
        return max((ring.model.magnets for ring in _bare_rings(self)), key=MAGNET_MODELS.index)


def split_by_ring(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[dict[str, Any]]]:
    """Flat values as the shared ones, and each ring's own."""
    tables: dict[int, dict[str, Any]] = {0: {}}
    for name, value in given.items():
        number, own = split_name(name)
        tables.setdefault(number or 0, {})[own] = value
    return tables.pop(0), [tables[number] for number in sorted(tables)]


def ring_values(given: Mapping[str, Any]) -> list[dict[str, Any]]:
    """All values of each ring: its own, over the shared ones that mean something for it."""
    shared, owns = split_by_ring(given)
    rings = []
    for own in owns:
        ring = merged({"shape": "trapezoid"} | shared, own)
        unused = {*SHAPES[ring["shape"]].unused}
        if "grade" in own:  # a ring's own material stands against the figures of the others'
            unused |= {name for name in OF_A_GRADE if not isinstance(shared.get(name), str)}
            unused.add("Br_slope")
        kept = ring.keys() - (unused - own.keys())
        unused |= set() if kept & {"grade", "Br_slope"} else {"temperature"}
        unused |= set() if "Br" in kept else {"Br_temperature"}
        dropped = (unused - own.keys()) | {"mirror", "main_orders"}
        rings.append({name: value for name, value in ring.items() if name not in dropped})
    return rings


def ring_groups(stack: StackValues) -> Iterator[tuple[list[int], DesignValues]]:
    """Rings that differ only in their numbers, side by side along a new last axis.

    A program then grows with the kinds of ring, and not with their number.
    """
    groups: dict[object, list[int]] = {}
    # The steel's curve is an array, but neither an axis nor of any ring's geometry.
    rings = [merged(ring.given, {"shield_curve": None}) for ring in stack.rings]
    for index, ring in enumerate(rings):
        kind = tuple((name, x if _is_setting(name, x) else None) for name, x in ring.items())
        groups.setdefault(kind, []).append(index)
    # A plain M or k gets the axes that all other numbers have, which changes no result's shape.
    axes = (1,) * min(map(np.ndim, jax.tree.leaves(stack)), default=0)
    for members in groups.values():
        alike = [rings[i] for i in members]
        values = {
            name: x if _is_setting(name, x) else side_by_side([ring[name] for ring in alike], axes)
            for name, x in alike[0].items()
        }
        yield members, DesignValues.unchecked(values)


def side_by_side(values: list[Any], axes: tuple[int, ...] = ()) -> Any:
    """Values along a new last axis. One that all rings share stays single, and is computed once."""
    xp = namespace(*values)
    if all(value is values[0] for value in values):
        joined = xp.asarray(values[0])[..., None]
    else:
        joined = xp.stack(xp.broadcast_arrays(*values), axis=-1)
    return joined.reshape(*axes, -1) if axes and joined.ndim == 1 else joined


def _joined(name: str, parts: list[dict[str, Any]], order: Any) -> Any:
    values = [part[name] for part in parts]
    missing = [value is None for value in values]
    if all(missing) or (any(missing) and name not in _NEUTRAL):
        return None
    if len(parts) == 1:
        return values[0]
    filled = [p["z"] * 0 + _NEUTRAL[name] if p[name] is None else p[name] for p in parts]
    return namespace(*filled).concatenate(filled)[order]


def _is_setting(name: str, value: object) -> bool:
    return isinstance(value, str) or is_setting(name)


def _bare_rings(stack: StackValues) -> list[DesignValues]:
    return [DesignValues.unchecked(ring) for ring in ring_values(stack.given)]
