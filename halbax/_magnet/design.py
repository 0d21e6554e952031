"""`Design`: one shielded Halbach ring, or an array of them, checked as it is made."""

import inspect
from collections.abc import Mapping
from typing import Any, Self

import jax
import numpy as np

from halbax._errors import InputError
from halbax._magnet.base import Magnet, as_typed, is_traced
from halbax._magnet.combination import check_ring, merged
from halbax._magnet.parameters import NAMES
from halbax._magnet.parsing import check_name, read_parameter, read_setting
from halbax._magnet.ring_values import DesignValues
from halbax._magnet.shapes import SHAPES
from halbax._magnet.validity import check_buildable
from halbax._magnet.values import numbers_of, row_of
from halbax._numerics.elementary import widest_dtype
from halbax._tables import Section

NEEDS_WHOLE_M = (
    "needs whole blocks, and has no smooth form in M. Ask it of the design that you gave to "
    "halbax.relaxed, with a whole M."
)


class Design(DesignValues):
    """A Halbach ring in a cylindrical shield: an immutable pytree, in SI.

    Block j sits at φ = phi0 + 2πj/M, with the remanence Br·e^(i(ψ + kφ)). Numbers may be arrays
    that broadcast, or texts with a unit, such as "10 mm". A concrete design that cannot be built
    raises `InputError`. A traced one gives NaN, as does an M that is not whole under `jax.jit` or
    `jax.vmap`; `relaxed` allows such an M.

    Args:
        shape: "trapezoid", "cube", "arc", "continuous" or "rotated_cube".
        r_i, r_o: The radii of the blocks' flat faces, in m. Corners stick out beyond r_o.
        side, r_c: r_o − r_i and (r_i + r_o)/2. Give any two of these four.
        length, z: The length along the axis, and the place of its middle, in m. With no length the
            ring is endless.
        M: The number of blocks, 3 or more. A continuous ring has none.
        k: The tumbling factor: 2 for a dipole, 3 for a quadrupole, and so on.
        Br: The remanence in T: the grade's, or else 1 T.
        psi: The easy axis at φ = 0, in rad. 0 gives a skew magnet, and −π/2 a normal one.
        phi0: The azimuth of block 0, in rad; 0 by default.
        turn: Turns the ring bodily about the axis, anticlockwise, field and all, in rad. psi and
            phi0 describe it before that.
        fill: The share of 2π/M that a trapezoid or an arc spans; 1 by default.
        R: The inner radius of the shield, in m. None means no shield.
        thickness, mu_shield: The wall of a real shield. Without them, it is infinitely permeable.
        shield_length: That of a finite shield, outside, centred on z = 0, in m; endless by default.
        overhang: In its place: how far the shield's hollow passes the outermost block, in m.
        aperture: The radius of the hole in each end cap, in m; 0 closes it. Caps are as thick as
            the wall, and lie within shield_length. By default there are none.
        mu_magnet: The recoil permeability along the easy axis: the grade's, or else rigid magnets.
            "rigid" overrides a grade.
        mu_transverse: That across the easy axis: the grade's, or else mu_magnet.
        sigma_Br, sigma_angle, sigma_position, sigma_shield: Standard deviations of each block's
            remanence (relative), easy axis (rad) and position (m, per axis), and of the shield's
            centre (m, per axis).
        r_ref: The radius at which multipoles are quoted, in m; r_i / 2 by default.
        r_stray: The radius of `stray_field`, in m; twice the outer radius by default.
        z_stray: Closes that cylinder with discs at ±z_stray, in m. With a finite shield they are
            by default as far beyond its ends as r_stray is beyond its wall.
        grade: A magnet material, such as "N42SH". It gives Br, both permeabilities, Hcj and
            magnet_density.
        temperature: That of the magnets, in °C; 20 by default. It scales a grade's Br and Hcj.
        Br_temperature: The temperature at which a given Br was measured, so that `temperature`
            scales it too. The attribute Br is then the scaled value.
        Br_slope: The change of Br in 1/K, relative to Br at 20 °C, in place of the grade's. A given
            Br is then scaled, from 20 °C by default.
        shield_material: "steel" or "mu-metal". It gives the B-H curve and shield_density. With
            mu_shield beside it, the wall is linear.
        bh_curve: The wall's own B-H curve: the path of a table, or pairs of H in A/m and B in T.
        Hcj, magnet_density, shield_density: The coercivity in A/m, and densities in kg/m³.
        resolution: How finely permeable magnets are solved; 1 by default.
        main_orders: The orders n that are wanted, and so are no errors; (k − 1,) by default. Units
            are against the first.
        aligned: Whether errors are taken about the magnetic centre, with the roll removed.
        strict: If false, the designs of an array that cannot be built give NaN, and raise nothing.
    """

    # So that help() and a notebook's completion list the names.
    __signature__ = inspect.Signature(
        [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default)
            for name, default in (dict.fromkeys(NAMES) | {"strict": True}).items()
        ]
    )

    def __init__(
        self,
        *,
        shape: str = "trapezoid",
        strict: bool | None = True,
        **parameters: Any,
    ) -> None:
        for name in parameters:
            check_name(name)
        typed = {"shape": shape} | {name: x for name, x in parameters.items() if x is not None}
        values = read_values(typed, strict, is_relaxed=self.is_relaxed)
        check_ring(values)
        vars(self).update(vars(self.unchecked(as_floats(without_unused(values)))))
        check_if_concrete(self)

    def replace(self, **changes: Any) -> Self:
        """A checked copy with some values changed. None removes one, and defaults follow.

        A radius in a new form keeps the side, and a new side keeps r_c if it was given, or r_i.
        """
        return type(self)(**merged(self._given, changes))

    def __repr__(self) -> str:
        arguments = (f"{name}={as_typed(name, value)!r}" for name, value in self._given.items())
        return f"Design({', '.join(arguments)})"

    def sections(self) -> list[Section]:
        values = row_of(self) | self.to_dict()
        return [self._table({name: values[name] for name in NAMES if name in values})]


def check_is_magnet(magnet: object, function: str) -> Magnet:
    if not isinstance(magnet, Magnet):
        raise InputError(
            f"{function} takes a halbax.Design, Stack or Blocks, not a {type(magnet).__name__}. "
            "A study of one design, or a result, has it as study.design or result.design."
        )
    if magnet.is_relaxed and function != "metrics":
        raise InputError(f"{function} {NEEDS_WHOLE_M}")
    return magnet


def read_values(
    typed: Mapping[str, Any], strict: object, *, is_relaxed: bool = False
) -> dict[str, Any]:
    """Check each argument alone. `strict` is among the result where it is false."""
    strict = strict is None or read_setting("strict", strict)
    values = {
        name: read_parameter(name, value, strict=bool(strict), is_relaxed=is_relaxed)
        for name, value in typed.items()
    }
    return values if strict else values | {"strict": False}


def check_if_concrete(magnet: Magnet) -> None:
    """Raise if the arrays do not broadcast, or if a strict, concrete magnet cannot be built."""
    numbers = numbers_of(magnet)
    shapes = {name: np.shape(value) for name, value in numbers.items() if np.shape(value)}
    try:
        np.broadcast_shapes(*shapes.values())
    except ValueError:
        listing = ", ".join(f"{name} has shape {shape}" for name, shape in shapes.items())
        raise InputError(
            f"The arrays do not broadcast: {listing}. For a grid, give each its own axis, as "
            "numpy.ix_ does."
        ) from None
    if magnet.strict and not any(map(is_traced, numbers.values())):
        check_buildable(magnet)


def without_unused(ring: Mapping[str, Any]) -> dict[str, Any]:
    """A ring's values, less those that its shape lacks. A fill that would matter is refused."""
    shape, fill = ring["shape"], ring.get("fill", 1.0)
    if "fill" in SHAPES[shape].unused and (is_traced(fill) or np.any(fill != 1)):
        raise InputError(f"fill applies to trapezoids and arcs, not to {shape!r}. Leave it out.")
    return {name: value for name, value in ring.items() if name not in SHAPES[shape].unused}


def as_floats(values: dict[str, Any]) -> dict[str, Any]:
    """Copy the arrays, which their owner could change, into JAX arrays of one precision."""
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    if not arrays:
        return values
    dtype = widest_dtype(arrays, *filter(is_traced, values.values()))
    with jax.ensure_compile_time_eval():
        return values | {name: jax.device_put(x.astype(dtype)) for name, x in arrays.items()}
