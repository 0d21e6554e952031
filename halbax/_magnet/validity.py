"""The reasons why a design cannot be built."""

import functools
import operator
from collections.abc import Callable
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._errors import InputError
from halbax._magnet.parameters import PARAMETERS
from halbax._magnet.values import (
    DesignValues,
    as_arrays,
    batch_shape,
    numbers_of,
    outer_radius,
    ring_of,
    shape_of,
)
from halbax._numerics.elementary import Real
from halbax._units import LENGTH, shown


@dataclass(frozen=True)
class Fault:
    """One reason. It holds where `excess`, a relative measure, is positive."""

    summary: str
    excess: Callable[[DesignValues], Real]
    explain: Callable[[DesignValues], str]
    may_touch: bool = False  # whether an excess of zero, to rounding, can still be built
    needs: str = "r_i"  # the parameter without which the fault cannot occur


def _mm(length: Real | None) -> str:
    return shown(float(np.asarray(length)), LENGTH)


def _corner(design: DesignValues) -> Real:
    return shape_of(design).corner_radius(ring_of(design))


def _bore(design: DesignValues) -> Real:
    return shape_of(design).bore_radius(ring_of(design))


def _rounding(design: DesignValues) -> float:
    return max(1e-12, 8 * float(jnp.finfo(jnp.result_type(1.0, design.r_i)).eps))


def _lack_of_field(design: DesignValues) -> Real:
    factor = jnp.abs(shape_of(design).main_field_factor(ring_of(design)))
    return jnp.where(design.Br > 0, _rounding(design) - factor, 1.0)


# A design counts under the first fault that it has. Those that involve the shield come last, so
# that a scan counts the others once for all shield radii.
FAULTS = {
    "r_o_not_above_r_i": Fault(
        "r_o is not above r_i",
        lambda d: (d.r_i - d.r_o) / d.r_i,
        lambda d: f"r_o = {_mm(d.r_o)} is not above r_i = {_mm(d.r_i)}. Raise r_o or lower r_i.",
    ),
    "blocks_overlap": Fault(
        "the cubes overlap",
        lambda d: shape_of(d).crowding(ring_of(d)) - 1,
        lambda d: (
            f"M = {d.M} cubes of side r_o - r_i = {_mm(d.r_o - d.r_i)} overlap at "
            f"r_i = {_mm(d.r_i)}. Use fewer or smaller cubes, or a larger r_i."
        ),
        may_touch=True,
    ),
    "r_ref_outside_bore": Fault(
        "r_ref is outside the bore",
        lambda d: (d.r_ref - _bore(d)) / d.r_i,
        lambda d: (
            f"r_ref = {_mm(d.r_ref)} is outside the bore, where multipoles do not describe the "
            f"field. Give an r_ref below {_mm(_bore(d))}."
        ),
    ),
    "no_main_field": Fault(
        "there is no main field",
        _lack_of_field,
        lambda d: (
            f"Br = {d.Br:g} T gives no main field. Give a positive remanence."
            if d.Br <= 0
            else f"M = {d.M} blocks with k = {d.k} have no main field: it cancels within each "
            "block. Use more blocks."
        ),
    ),
    "corners_through_shield": Fault(
        "corners pass through the shield",
        lambda d: (_corner(d) - d.given["R"]) * (1 / d.given["R"]),
        lambda d: (
            f"The corners of the blocks reach {_mm(_corner(d))}, through the shield at "
            f"R = {_mm(d.R)}. Raise R to clear them, or lower r_o."
        ),
        may_touch=True,
        needs="R",
    ),
    "r_stray_inside": Fault(
        "r_stray is inside the outer radius",
        lambda d: (outer_radius(d) - d.r_stray) * (1 / d.r_stray),
        lambda d: (
            f"r_stray = {_mm(d.r_stray)} is inside the outer radius. "
            f"Give an r_stray above {_mm(outer_radius(d))}."
        ),
        may_touch=True,
        needs="r_stray",
    ),
}


def excesses(design: DesignValues) -> dict[str, Real]:
    """The relative excess of each fault that this design could have, elementwise."""
    return {
        name: fault.excess(design) for name, fault in FAULTS.items() if fault.needs in design.given
    }


def passes(design: DesignValues) -> dict[str, Array]:
    """For each fault that this design could have, where it is free of it. NaN is never free."""
    return {
        name: jnp.asarray(excess <= _rounding(design) if FAULTS[name].may_touch else excess < 0)
        for name, excess in excesses(design).items()
    }


def is_valid(design: DesignValues) -> Array:
    """Where every parameter is allowed and the design can be built, elementwise."""
    allowed = [PARAMETERS[name].allows(jnp.asarray(x)) for name, x in numbers_of(design).items()]
    return functools.reduce(operator.and_, [*allowed, *passes(design).values()])


def one_or_nan(design: DesignValues) -> Array:
    """A factor that spoils both the value and the gradient of what an impossible design gives."""
    return jnp.where(is_valid(design), 1.0, jnp.nan)


def check_buildable(design: DesignValues) -> None:
    """Raise, naming the cause, if this concrete design or one of its array cannot be built."""
    with jax.ensure_compile_time_eval():  # concrete values may turn up inside a traced function
        results = jax.device_get(_compiled_passes(jax.device_put(design)))
        name = next((name for name in FAULTS if not np.all(results.get(name, True))), None)
        if name is None:
            return
        shape = batch_shape(design)
        index = tuple(np.argwhere(~np.broadcast_to(results[name], shape))[0].tolist())
        culprit = jax.tree.map(lambda x: float(np.broadcast_to(x, shape)[index]), design)
        place = f"At index {list(index)}: " if index else ""
        raise InputError(place + FAULTS[name].explain(culprit))


@jax.jit
def _compiled_passes(design: DesignValues) -> dict[str, Array]:
    return passes(as_arrays(design))
