"""The values of a design as an immutable pytree, with its defaults, and without any checks."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, Generic, Self, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from halbax._magnet.materials import (
    GRADES,
    ROOM_TEMPERATURE,
    SHIELD_MATERIALS,
    Grade,
    ShieldMaterial,
)
from halbax._magnet.model import Model
from halbax._magnet.parameters import NAMES, PARAMETERS, RIGID
from halbax._magnet.shapes import SHAPES, Ring, Shape
from halbax._numerics.elementary import Real

_T = TypeVar("_T")


class _Value(Generic[_T]):
    """An attribute: the value that was given, or else a default worked out from the others.

    Defaults are not stored, so that they follow the others through `replace` and `jax.grad`.
    """

    def __init__(self, default: Callable[["DesignValues"], Any] = lambda _: None) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, design: "DesignValues", owner: type | None = None) -> _T:
        if design is None:
            return self
        if self._name not in design.given:
            return self._default(design)
        value: Any = design.given[self._name]
        if isinstance(value, str) and value == RIGID:
            value = None
        elif type(value) is float and self._name in ("M", "k") and value.is_integer():
            value = int(value)  # stored as a float, because jax.grad refuses integers
        return value


class DesignValues:
    """A ring and its shield. `Design` adds the checks, and is the class that users see."""

    _given: Mapping[str, Any]

    shape = _Value[str](lambda _: "trapezoid")
    grade = _Value[str | None]()
    shield_material = _Value[str | None]()
    resolution = _Value[int](lambda _: 1)
    r_i = _Value[Real]()
    r_o = _Value[Real]()
    R = _Value[Real | None]()
    M = _Value[Real | None]()
    k = _Value[Real]()
    Br = _Value[Real](lambda d: _remanence(d))
    psi = _Value[Real](lambda _: 0.0)
    fill = _Value[Real](lambda _: 1.0)
    thickness = _Value[Real | None]()
    mu_shield = _Value[Real | None](lambda d: (found := _shield_material(d)) and found.mu)
    mu_magnet = _Value[Real | None](lambda d: (found := grade_of(d)) and found.mu_magnet)
    sigma_Br = _Value[Real | None]()
    sigma_angle = _Value[Real | None]()
    sigma_position = _Value[Real | None]()
    sigma_shield = _Value[Real | None]()
    r_ref = _Value[Real](lambda d: d.r_i / 2)
    r_stray = _Value[Real](lambda d: 2 * outer_radius(d))
    temperature = _Value[Real | None](lambda d: grade_of(d) and ROOM_TEMPERATURE)
    Hcj = _Value[Real | None](
        lambda d: (found := grade_of(d)) and found.coercivity(_temperature(d))
    )
    magnet_density = _Value[Real | None](lambda d: (found := grade_of(d)) and found.density)
    shield_density = _Value[Real | None](lambda d: (found := _shield_material(d)) and found.density)

    @property
    def model(self) -> Model:
        """Whether the magnets are rigid or permeable, and the shield absent, ideal or real."""
        return Model.of(self.mu_magnet, self.R, self.thickness)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A design is immutable. Use design.replace({name}=...).")

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    @property
    def given(self) -> Mapping[str, Any]:
        """The values that were given, without the defaults."""
        return MappingProxyType(self._given)

    @classmethod
    def unchecked(cls, given: Mapping[str, Any]) -> Self:
        """A design of these values as they stand. M may be any real number here."""
        design = object.__new__(cls)
        vars(design)["_given"] = {name: given[name] for name in NAMES if name in given}
        return design

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        numbers = numbers_of(self)
        settings = tuple(item for item in self._given.items() if item[0] not in numbers)
        leaves = [(jax.tree_util.GetAttrKey(name), value) for name, value in numbers.items()]
        return leaves, (tuple(numbers), settings)

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        names, settings = static
        return cls.unchecked(dict(settings) | dict(zip(names, leaves, strict=True)))


_Values = TypeVar("_Values", bound=DesignValues)


def with_values(design: _Values, /, **changes: Any) -> _Values:
    """A copy with other values, unchecked."""
    return design.unchecked({**design.given, **changes})


def as_arrays(magnet: _T, dtype: DTypeLike | None = None) -> _T:
    """A copy whose numbers are all arrays of `dtype`: by default, the widest among them."""
    dtype = dtype or jnp.result_type(1.0, *jax.tree.leaves(magnet))
    if isinstance(magnet, DesignValues):
        # A default psi would stay a Python float, whose phase is a complex128.
        magnet = with_values(magnet, psi=magnet.psi)
    return jax.tree.map(lambda value: jnp.asarray(value, dtype), magnet)


def numbers_of(design: DesignValues) -> dict[str, Any]:
    """The numeric parameters that were given: the leaves of the pytree."""
    return {
        name: value
        for name, value in design.given.items()
        if name in PARAMETERS and not isinstance(value, str)
    }


def batch_shape(design: DesignValues) -> tuple[int, ...]:
    """The shape of an array of designs; () for one."""
    return jnp.broadcast_shapes(*map(jnp.shape, numbers_of(design).values()))


def shape_of(design: DesignValues) -> Shape:
    return SHAPES[design.shape]


def ring_of(design: DesignValues) -> Ring:
    M = 1 if design.M is None else design.M
    return Ring(design.r_i, design.r_o, M, design.k, design.psi, design.fill)


def outer_radius(design: DesignValues) -> Real:
    """The radius of the shield's outer face; with no shield, that of the outermost corner."""
    if design.R is None:
        return shape_of(design).corner_radius(ring_of(design))
    return design.R if design.thickness is None else design.R + design.thickness


def grade_of(design: DesignValues) -> Grade | None:
    return GRADES[design.grade] if design.grade else None


def _shield_material(design: DesignValues) -> ShieldMaterial | None:
    return SHIELD_MATERIALS[design.shield_material] if design.shield_material else None


def _remanence(design: DesignValues) -> Real:
    grade = grade_of(design)
    return grade.remanence(_temperature(design)) if grade else 1.0


def _temperature(design: DesignValues) -> Real:
    return design.given.get("temperature", ROOM_TEMPERATURE)
