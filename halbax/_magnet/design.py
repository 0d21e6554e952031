"""`Design`: one shielded Halbach ring, or an array of them, checked as it is made."""

import inspect
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from halbax._errors import InputError
from halbax._magnet.parameters import (
    CHOICES,
    NAMES,
    PARAMETERS,
    RESOLUTION,
    RIGID,
    check_choice,
    check_combination,
    check_name,
)
from halbax._magnet.shapes import SHAPES
from halbax._magnet.validity import check_buildable
from halbax._magnet.values import DesignValues, numbers_of
from halbax._tables import Displayed, Section, Table
from halbax._units import NUMBER, Kind, shown_number, to_si


class Design(DesignValues, Displayed):
    """A Halbach ring in a cylindrical shield: an immutable pytree, in SI.

    Block j sits at φ = 2πj/M, with the remanence Br·e^(i(ψ + kφ)). Numbers may be arrays that
    broadcast, or texts with a unit, such as "10 mm". A concrete design that cannot be built raises
    `InputError`; a traced one gives NaN.

    Args:
        shape: "trapezoid", "cube", "arc", "continuous" or "rotated_cube".
        r_i, r_o: The radii of the blocks' flat faces, in m. Corners stick out beyond r_o.
        M: The number of blocks, 3 or more. A continuous ring has none.
        k: The tumbling factor: 2 for a dipole, 3 for a quadrupole, and so on.
        Br: The remanence in T: the grade's, or else 1 T.
        psi: The easy axis at φ = 0, in rad. 0 gives a skew magnet, and −π/2 a normal one.
        fill: The share of 2π/M that a trapezoid or an arc spans; 1 by default.
        R: The inner radius of the shield, in m. None means no shield.
        thickness, mu_shield: The wall of a real shield. Without them, it is infinitely permeable.
        mu_magnet: The recoil permeability: the grade's, or else rigid magnets. "rigid" overrides
            a grade.
        sigma_Br, sigma_angle, sigma_position, sigma_shield: Standard deviations of each block's
            remanence (relative), easy axis (rad) and position (m, per axis), and of the shield's
            centre (m, per axis).
        r_ref: The radius at which multipoles are quoted, in m; r_i / 2 by default.
        r_stray: The radius of `stray_field`, in m; twice the outer radius by default.
        grade: A magnet material, such as "N42SH". It gives Br, mu_magnet, Hcj and magnet_density.
        temperature: The temperature of that grade, in °C; 20 by default.
        shield_material: "steel" or "mu-metal". It gives mu_shield and shield_density.
        Hcj, magnet_density, shield_density: The coercivity in A/m, and densities in kg/m³.
        resolution: How finely permeable magnets are solved; 1 by default.
    """

    # So that help() and a notebook's completion list the names.
    __signature__ = inspect.Signature(
        [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None) for name in NAMES]
    )

    def __init__(
        self,
        *,
        shape: str = "trapezoid",
        **parameters: ArrayLike | list[float] | str | None,
    ) -> None:
        check_choice("shape", shape)
        for name in parameters:
            check_name(name)
        given = {name: value for name, value in parameters.items() if value is not None}
        check_combination(shape, given)
        values = {name: read_parameter(name, value) for name, value in given.items()}
        values = _as_floats(_without_unused(shape, values)) | {"shape": shape}
        vars(self).update(vars(self.unchecked(values)))
        _check_broadcast(numbers_of(self))
        if not any(map(is_traced, numbers_of(self).values())):
            check_buildable(self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed. Defaults, such as r_ref, follow the change."""
        return type(self)(**{**self._given, **changes})

    def to_dict(self) -> dict[str, Any]:
        """The parameters by name, with defaults filled in: `Design(**d.to_dict())` is `d` again."""
        always = ("R", "M")
        on_request = ("r_stray", "resolution")
        values = {name: self._given.get(name) for name in on_request}
        values |= {name: getattr(self, name) for name in NAMES if name not in on_request}
        if self.grade and self.mu_magnet is None:
            values["mu_magnet"] = RIGID
        return {name: values[name] for name in NAMES if values[name] is not None or name in always}

    def __repr__(self) -> str:
        values = {name: getattr(self, name) for name in self._given}
        arguments = (f"{name}={RIGID if x is None else x!r}" for name, x in values.items())
        return f"Design({', '.join(arguments)})"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Design):
            return NotImplemented
        mine, theirs = self.to_dict(), other.to_dict()
        return mine.keys() == theirs.keys() and all(
            np.array_equal(mine[n], theirs[n]) for n in mine
        )

    def __hash__(self) -> int:
        return hash(tuple(self.to_dict().items()))

    def sections(self) -> list[Section]:
        rows = [
            value_row(name, value, PARAMETERS[name].kind if name in PARAMETERS else NUMBER)
            for name, value in self.to_dict().items()
            if value is not None
        ]
        return [Table(f"Design: {self.model}", ("parameter", "value", "unit"), rows, 1)]


def check_is_design(design: object, function: str) -> None:
    if not isinstance(design, Design):
        raise InputError(
            f"{function} takes a halbax.Design, not a {type(design).__name__}. "
            "A study of one design has it as study.design."
        )


def value_row(name: str, value: Any, kind: Kind) -> tuple[str, str, str]:
    """A name, its value or the span of its array, and its unit, as people read them."""
    if isinstance(value, str) or is_traced(value):
        return name, str(value), ""
    array = np.asarray(value)
    if array.size == 0:
        return name, f"empty {array.shape}", kind.shown
    low, high = shown_number(array.min(), kind), shown_number(array.max(), kind)
    return name, f"{low} to {high} {array.shape}" if array.ndim else low, kind.shown


def is_traced(value: object) -> bool:
    return isinstance(value, jax.core.Tracer)


def read_parameter(name: str, value: Any) -> Any:
    """Check one value, and return it as a word, a float, or an array."""
    if name in CHOICES:
        check_choice(name, value)
        return value
    if name == "resolution":
        RESOLUTION.check(name, number := to_si(name, value, NUMBER))
        return int(number)
    if is_traced(value) or (name == "mu_magnet" and isinstance(value, str) and value == RIGID):
        return value
    if isinstance(value, str):
        value = to_si(name, value, PARAMETERS[name].kind)
    if isinstance(value, list | tuple) and any(map(is_traced, jax.tree.leaves(value))):
        return jnp.asarray(value)
    if (
        hasattr(value, "units")
        or hasattr(value, "unit")
        or np.asarray(value).dtype.kind not in "iuf"
    ):
        raise InputError(f"{name} = {value!r} is not a plain real number. Give numbers in SI.")
    array = np.asarray(value)
    PARAMETERS[name].check(name, array)
    return float(array) if array.ndim == 0 and array.dtype != np.float32 else array


def _without_unused(shape: str, values: dict[str, Any]) -> dict[str, Any]:
    unused = SHAPES[shape].unused
    fill = values.get("fill", 1.0)
    if "fill" in unused and (is_traced(fill) or np.any(fill != 1)):
        raise InputError(f"fill applies to trapezoids and arcs, not to {shape!r}. Leave it out.")
    return {name: value for name, value in values.items() if name not in unused}


def _as_floats(values: dict[str, Any]) -> dict[str, Any]:
    """Copy the arrays, which their owner could change, into JAX arrays of one precision."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    dtype = jnp.result_type(1.0, *arrays.values(), *filter(is_traced, values.values()))
    with jax.ensure_compile_time_eval():
        return values | {name: jax.device_put(x.astype(dtype)) for name, x in arrays.items()}


def _check_broadcast(numbers: dict[str, Any]) -> None:
    shapes = {name: jnp.shape(value) for name, value in numbers.items() if jnp.shape(value)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise InputError(
            f"The arrays do not broadcast: {listing}. For a grid, give each its own axis, as "
            "numpy.ix_ does."
        ) from None
