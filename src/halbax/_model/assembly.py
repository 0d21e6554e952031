"""The values of a design as an immutable pytree, with its defaults, and without any checks."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, NamedTuple, Self, TypeVar

import jax
import jax.numpy as jnp
from jax.typing import DTypeLike

from halbax._model.materials import (
    GRADES,
    ROOM_TEMPERATURE,
    SHIELD_MATERIALS,
    Grade,
    ShieldMaterial,
)
from halbax._model.parameters import NAMES, PARAMETERS, RIGID
from halbax._model.shapes import SHAPES, Ring, Shape
from halbax.formulas.elementary import Real

_T = TypeVar("_T")


class Model(NamedTuple):
    """The physics behind a result."""

    magnets: str  # "rigid" or "permeable"
    shield: str  # "none", "ideal" or "real"

    def __str__(self) -> str:
        return f"{self.magnets} magnets, {'no' if self.shield == 'none' else self.shield} shield"

    @classmethod
    def of(cls, mu_magnet: object, R: object, thickness: object) -> Self:
        shield = "none" if R is None else "ideal" if thickness is None else "real"
        return cls("rigid" if mu_magnet is None else "permeable", shield)


class _Value(Generic[_T]):
    """An attribute: the value that was given, or else a default worked out from the others.

    Defaults are not stored, so that they follow the others through `replace` and `jax.grad`.
    """

    def __init__(self, default: Callable[["Assembly"], Any] = lambda _: None) -> None:
        self._default = default

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, assembly: "Assembly", owner: type | None = None) -> _T:
        if assembly is None:
            return self
        if self._name not in assembly._given:
            return self._default(assembly)
        value: Any = assembly._given[self._name]
        if isinstance(value, str) and value == RIGID:
            value = None
        elif type(value) is float and self._name in ("M", "k") and value.is_integer():
            value = int(value)  # stored as a float, because jax.grad refuses integers
        return value


class Assembly:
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
    Br = _Value[Real](lambda d: d._grade.remanence(d._temperature) if d._grade else 1.0)
    psi = _Value[Real](lambda _: 0.0)
    fill = _Value[Real](lambda _: 1.0)
    thickness = _Value[Real | None]()
    mu_shield = _Value[Real | None](lambda d: d._shield_material and d._shield_material.mu)
    mu_magnet = _Value[Real | None](lambda d: d._grade and d._grade.mu_magnet)
    sigma_Br = _Value[Real | None]()
    sigma_angle = _Value[Real | None]()
    sigma_position = _Value[Real | None]()
    sigma_shield = _Value[Real | None]()
    r_ref = _Value[Real](lambda d: d.r_i / 2)
    r_stray = _Value[Real](lambda d: 2 * d._outer_radius)
    temperature = _Value[Real | None](lambda d: d._grade and ROOM_TEMPERATURE)
    Hcj = _Value[Real | None](lambda d: d._grade and d._grade.coercivity(d._temperature))
    magnet_density = _Value[Real | None](lambda d: d._grade and d._grade.density)
    shield_density = _Value[Real | None](
        lambda d: d._shield_material and d._shield_material.density
    )

    @property
    def model(self) -> Model:
        """Whether the magnets are rigid or permeable, and the shield absent, ideal or real."""
        return Model.of(self.mu_magnet, self.R, self.thickness)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"A design is immutable. Use design.replace({name}=...).")

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    @classmethod
    def _unchecked(cls, given: Mapping[str, Any]) -> Self:
        assembly = object.__new__(cls)
        assembly._store(given)
        return assembly

    def _store(self, given: Mapping[str, Any]) -> None:
        vars(self)["_given"] = {name: given[name] for name in NAMES if name in given}

    def _with(self, **changes: Any) -> Self:
        """A copy with other values, unchecked. M may be any real number here."""
        return self._unchecked({**self._given, **changes})

    def _astype(self, dtype: DTypeLike | None = None) -> Self:
        """A copy whose numbers are all arrays of `dtype`: by default, the widest among them."""
        dtype = dtype or jnp.result_type(1.0, *self._numbers.values())
        # A default psi would stay a Python float, whose phase is a complex128.
        return jax.tree.map(lambda value: jnp.asarray(value, dtype), self._with(psi=self.psi))

    @property
    def _numbers(self) -> dict[str, Any]:
        """The numeric parameters that were given: the leaves of the pytree."""
        return {
            name: value
            for name, value in self._given.items()
            if name in PARAMETERS and not isinstance(value, str)
        }

    @property
    def _batch_shape(self) -> tuple[int, ...]:
        return jnp.broadcast_shapes(*map(jnp.shape, self._numbers.values()))

    @property
    def _shape(self) -> Shape:
        return SHAPES[self.shape]

    @property
    def _ring(self) -> Ring:
        M = 1 if self.M is None else self.M
        return Ring(self.r_i, self.r_o, M, self.k, self.psi, self.fill)

    @property
    def _outer_radius(self) -> Real:
        if self.R is None:
            return self._shape.corner_radius(self._ring)
        return self.R if self.thickness is None else self.R + self.thickness

    @property
    def _grade(self) -> Grade | None:
        return GRADES[self.grade] if self.grade else None

    @property
    def _shield_material(self) -> ShieldMaterial | None:
        return SHIELD_MATERIALS[self.shield_material] if self.shield_material else None

    @property
    def _temperature(self) -> Real:
        return self._given.get("temperature", ROOM_TEMPERATURE)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        numbers = self._numbers
        settings = tuple(item for item in self._given.items() if item[0] not in numbers)
        leaves = [(jax.tree_util.GetAttrKey(name), value) for name, value in numbers.items()]
        return leaves, (tuple(numbers), settings)

    @classmethod
    def _unflatten(cls, static: Any, leaves: Any) -> Self:
        names, settings = static
        return cls._unchecked(dict(settings) | dict(zip(names, leaves, strict=True)))
