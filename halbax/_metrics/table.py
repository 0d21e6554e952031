"""The table of metrics: what each one is, its unit, and what it needs."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax import _units as units
from halbax._errors import InputError, unknown_name
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.design import Design
from halbax._magnet.parameters import PARAMETERS, SIGMAS
from halbax._magnet.stack_values import StackValues
from halbax._magnet.values import has, is_one_value, materials_of, outer_radius
from halbax._metrics import demagnetisation, dimensions, leakage
from halbax._numerics import store
from halbax._numerics.elementary import Real, norm, power
from halbax._physics import reverse_field
from halbax._physics.blockwise import Blockwise
from halbax._physics.endless import EndlessBlocks
from halbax._physics.errors import random_error
from halbax._physics.finite import leakage as finite_leakage
from halbax._physics.finite import sphere
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.models import endless_ring
from halbax._physics.solved import UNITS, EndlessRing, Family, Solved, turned

MAX_ORDERS = 2000
SPHERE_SAMPLES = "sphere_samples"  # for engines only: abs(B) on the sphere over that at its centre

_SAMPLED_LATITUDES = 60


@dataclass(frozen=True)
class Metric:
    """A number that describes a magnet.

    It comes either from the dimensions, elementwise, or from the solved model of one magnet: an
    endless ring, other endless blocks, or anything with a length.
    """

    kind: units.Kind
    of_dimensions: Callable[[Magnet], Real] | None = None
    of_spectrum: Callable[[EndlessRing], Array] | None = None
    of_blocks: Callable[[EndlessBlocks], Array] | None = None
    of_finite: Callable[[FiniteMagnet], Array] | None = None
    needs: tuple[str, ...] = ()  # parameters, of which the magnet must have one
    refusal: Callable[[Magnet], str | None] = lambda _: None  # why else a magnet may lack it
    is_cheap: bool = True  # part of every row, and of `metrics(design)`
    designs_at_once: int | None = None  # a bound on memory, for metrics with large intermediates
    finite_at_once: int | None = None  # the same, with a length

    def of(self, solved: Solved) -> Array:
        compute: Any = self.of_finite if isinstance(solved, FiniteMagnet) else self.of_blocks
        compute = self.of_spectrum if isinstance(solved, EndlessRing) else compute
        return compute(solved)

    def applies_to(self, magnet: Magnet) -> bool:
        return self.has_parameters(magnet) and self.refusal(magnet) is None

    def has_parameters(self, magnet: Magnet) -> bool:
        return not self.needs or any(has(magnet, name) for name in self.needs)


def _main_field(spectrum: EndlessRing) -> Array:
    return spectrum.design.Br * spectrum.main_field


def _strength(spectrum: EndlessRing) -> Array:
    return _main_field(spectrum) * power(spectrum.design.r_ref, 2 - spectrum.design.k)


def _integrated_strength(whole: Blockwise) -> Array:
    return whole.as_strength(whole.main_field)


def _inhomogeneity(finite: FiniteMagnet) -> Array:
    spread = sphere.peak_to_peak(sphere.samples(finite))
    return jnp.where(finite.main_order == 0, spread, jnp.nan)


def _sphere_samples(finite: FiniteMagnet) -> Array:
    return 1 + sphere.refine(sphere.samples(finite), _SAMPLED_LATITUDES).ravel()


def _error(family: Family) -> Metric:
    def compute(solved: Solved) -> Array:
        return solved.error(family)

    return Metric(units.ERROR, None, compute, compute, compute)


def _harmonic(part: str, n: int, solved: Solved) -> Array:
    if isinstance(solved, EndlessRing):
        m = jnp.full(1, n - 1, jnp.result_type(solved.design.r_i))
        total = turned(jnp.add(*solved.coefficients(m)), m, solved.phi0)
    else:
        assert isinstance(solved, Blockwise)
        total = solved.total(solved.lowest(n))[-1:]
    accelerator_form = 1j * UNITS * total / solved.main_field
    if part == "harmonic":
        return norm(accelerator_form)
    return (accelerator_form.real if part == "b" else accelerator_form.imag)[0]


def _unless_finite(magnet: Magnet) -> str | None:
    return "needs length. Give that, or use magnet_mass" if magnet.length is None else None


def _unless_one_layer(magnet: Magnet) -> str | None:
    z: Any = getattr(magnet, "z", 0.0)
    if isinstance(magnet, StackValues):
        is_layered = any(magnet.mirrored) or isinstance(z, tuple)
    else:
        is_layered = not is_one_value(magnet, "z") and (is_traced(z) or np.ptp(z) > 0)
    if not is_layered:
        return None
    return "needs all blocks at one z. Use magnet_volume or magnet_weight"


def _unless_centred(magnet: Magnet) -> str | None:
    if magnet.length is None or "shield_offset" not in magnet.given:
        return None
    return "needs a centred shield if there is a length. Use halbax.field, or drop shield_offset"


def _unless_dipole(magnet: Magnet) -> str | None:
    if magnet.k is None or is_traced(magnet.k) or np.any(np.asarray(magnet.k) == 2):
        return None
    return "is for dipoles, which have k = 2. Use total_error"


def _unless_blocks_in_centred_shield(magnet: Magnet) -> str | None:
    if any(getattr(part, "shape", None) == "continuous" for part in materials_of(magnet)):
        return "needs blocks, and a continuous ring has none. Use arcs"
    return (
        "needs a centred shield. Leave shield_offset out"
        if "shield_offset" in magnet.given
        else None
    )


def _random_error_with_length(finite: FiniteMagnet) -> Array:
    """One ring's integrated harmonics have the errors of the endless ring."""
    has_own_image = finite.magnet.sigma_shield is not None and finite.magnet.mu_magnet is not None
    if isinstance(finite.magnet, Design) and not has_own_image:
        return random_error.random_error(endless_ring(finite.magnet, finite.discretisation))
    return random_error.of_any_blocks(finite)


METRICS = {
    "main_field": Metric(
        units.FIELD,
        of_spectrum=_main_field,
        of_blocks=lambda blocks: blocks.main_field,
        of_finite=lambda finite: finite.central_field,
        refusal=_unless_centred,
    ),
    "strength": Metric(
        units.strength_kind(None),
        of_spectrum=_strength,
        of_blocks=_integrated_strength,
        of_finite=lambda finite: finite.as_strength(finite.central_field),
        refusal=_unless_centred,
    ),
    "integrated_strength": Metric(
        units.integrated_strength_kind(None), of_finite=_integrated_strength, needs=("length",)
    ),
    "effective_length": Metric(
        units.LENGTH,
        of_finite=lambda finite: finite.main_field / finite.central_field,
        needs=("length",),
        refusal=_unless_centred,
    ),
    "inhomogeneity": Metric(
        units.PPM,
        of_finite=_inhomogeneity,
        needs=("length",),
        refusal=_unless_dipole,
        is_cheap=False,
        finite_at_once=4,
    ),
    "image_error": _error("image"),
    "direct_error": _error("direct"),
    "total_error": _error("total"),
    "clearance": Metric(units.LENGTH, dimensions.clearance, needs=("R",)),
    "outer_radius": Metric(units.LENGTH, outer_radius),
    "magnet_area": Metric(units.AREA, dimensions.summed_area(), refusal=_unless_one_layer),
    "shield_area": Metric(units.AREA, dimensions.shield_area, needs=("thickness",)),
    "magnet_volume": Metric(units.VOLUME, dimensions.summed_area("length"), needs=("length",)),
    "magnet_mass": Metric(
        units.MASS,
        dimensions.summed_area("magnet_density"),
        needs=("magnet_density",),
        refusal=_unless_one_layer,
    ),
    "magnet_weight": Metric(
        units.WEIGHT,
        dimensions.summed_area("length", "magnet_density"),
        needs=("magnet_density",),
        refusal=_unless_finite,
    ),
    "shield_mass": Metric(units.MASS, dimensions.shield_mass, needs=("shield_density",)),
    "wall_flux": Metric(
        units.FIELD,
        of_spectrum=leakage.wall_flux,
        of_blocks=EndlessBlocks.wall_flux,
        of_finite=finite_leakage.wall_flux,
        needs=("thickness",),
        is_cheap=False,
        designs_at_once=leakage.DESIGNS_AT_ONCE,
        finite_at_once=4,
    ),
    "stray_field": Metric(
        units.FIELD,
        of_spectrum=leakage.stray_field,
        of_blocks=EndlessBlocks.stray_field,
        of_finite=finite_leakage.stray_field,
        is_cheap=False,
        designs_at_once=leakage.DESIGNS_AT_ONCE,
        finite_at_once=4,
    ),
    "random_error": Metric(
        units.ERROR,
        of_spectrum=random_error.random_error,
        of_blocks=random_error.of_any_blocks,
        of_finite=_random_error_with_length,
        needs=SIGMAS,
        refusal=_unless_blocks_in_centred_shield,
        is_cheap=False,
    ),
    "demagnetised_share": Metric(
        units.FRACTION,
        of_spectrum=demagnetisation.demagnetised_share,
        of_blocks=reverse_field.of_endless,
        of_finite=reverse_field.of_finite,
        needs=("Hcj",),
        is_cheap=False,
        designs_at_once=demagnetisation.DESIGNS_AT_ONCE,
        finite_at_once=1,
    ),
}
store.depends_on(METRICS)

# The parameters that stand in for another.
_GIVERS = {"Hcj": "grade", "magnet_density": "grade", "shield_density": "shield_material"}


def find_metric(name: str) -> Metric:
    """The metric of this name: one of the table, a harmonic such as "b7", or a parameter."""
    if not isinstance(name, str):
        raise InputError(f'{name!r} is not the name of a metric. Give one such as "image_error".')
    if name in METRICS:
        return METRICS[name]
    if name in PARAMETERS:
        return _parameter(name)
    match = re.fullmatch(r"(b|a|harmonic)([0-9]{1,9})", name)
    if not match:
        raise unknown_name("metric", name, [*METRICS, "b7", "a7", "harmonic7", *PARAMETERS])
    if not 1 <= int(match[2]) <= MAX_ORDERS:
        raise InputError(f"{name}: the order n runs from 1, the dipole, to {MAX_ORDERS}.")
    compute = functools.partial(_harmonic, match[1], int(match[2]))
    return Metric(units.ERROR, None, compute, compute, compute, is_cheap=False)


def find_output(name: str) -> Metric:
    """`find_metric`, or what only engines may ask for."""
    if name == SPHERE_SAMPLES:
        return Metric(units.NUMBER, of_finite=_sphere_samples, is_cheap=False, finite_at_once=4)
    return find_metric(name)


def _parameter(name: str) -> Metric:
    def refusal(magnet: Magnet) -> str | None:
        if is_one_value(magnet, name):
            return None
        return f"differs within this magnet. Name a ring's own, such as ring1.{name}"

    def value(magnet: Magnet) -> Real:
        found = getattr(magnet, name)
        return found[0] if isinstance(found, tuple) else found  # equal values, traced apart

    return Metric(PARAMETERS[name].kind, value, needs=(name,), refusal=refusal)


def check_applies(name: str, magnet: Magnet) -> None:
    """Raise unless this magnet has the metric `name`."""
    metric = find_metric(name)
    if not metric.has_parameters(magnet):
        lacking = (part for part in materials_of(magnet) if not has(part, metric.needs[0]))
        if _GIVERS.get(metric.needs[0]) == "grade" and (grade := next(lacking).grade):
            raise InputError(
                f"{name} needs {metric.needs[0]}, for which halbax has no figure for {grade}. "
                f"Give it, or leave {name} out."
            )
        needs = [x for need in metric.needs for x in (_GIVERS.get(need), need) if x]
        what = f"{magnet.shape} design" if isinstance(magnet, Design) else "magnet"
        raise InputError(
            f"{name} needs {' or '.join(needs)}, which this {what} does not have. "
            f"Give that, or leave {name} out."
        )
    if reason := metric.refusal(magnet):
        raise InputError(f"{name} {reason}.")


def cheap_metrics(magnet: Magnet) -> tuple[str, ...]:
    """The names of the cheap metrics that this magnet has."""
    return tuple(name for name in all_metrics(magnet) if METRICS[name].is_cheap)


def all_metrics(magnet: Magnet) -> tuple[str, ...]:
    """The names in the table of metrics that this magnet has."""
    return tuple(name for name, metric in METRICS.items() if metric.applies_to(magnet))


def kind_of(name: str, k: int | None = None) -> units.Kind:
    """The kind of a metric or a parameter. Those of strengths depend on k, if it has one value."""
    by_order = {
        "strength": units.strength_kind,
        "integrated_strength": units.integrated_strength_kind,
    }
    return by_order[name](k) if name in by_order else find_metric(name).kind
