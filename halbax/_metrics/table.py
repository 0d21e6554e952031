"""The table of metrics: what each one is, its unit, and what it needs."""

import functools
import re
from collections.abc import Callable
from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from halbax import _units as units
from halbax._errors import InputError, unknown_name
from halbax._magnet.design import Design
from halbax._magnet.parameters import PARAMETERS, SIGMAS
from halbax._magnet.values import outer_radius, ring_of, shape_of
from halbax._metrics import demagnetisation, leakage
from halbax._numerics.elementary import Real, norm, power
from halbax._physics.errors import random_error
from halbax._physics.spectrum import UNITS, Spectrum

MAX_ORDERS = 2000


@dataclass(frozen=True)
class Metric:
    """A number that describes a design.

    It comes either from the design's dimensions, elementwise, or from the spectrum of one design.
    """

    kind: units.Kind
    of_dimensions: Callable[[Design], Real] | None = None
    of_spectrum: Callable[[Spectrum], Array] | None = None
    needs: tuple[str, ...] = ()  # parameters, of which the design must have one
    is_cheap: bool = True  # part of every row, and of `metrics(design)`
    designs_at_once: int | None = None  # a bound on memory, for metrics with large intermediates

    def applies_to(self, design: Design) -> bool:
        return not self.needs or any(getattr(design, name) is not None for name in self.needs)


def _clearance(d: Design) -> Real:
    return d.given["R"] - shape_of(d).corner_radius(ring_of(d))


def _magnet_area(d: Design) -> Real:
    return ring_of(d).M * shape_of(d).area(ring_of(d))


def _shield_area(d: Design) -> Real:
    return jnp.pi * d.given["thickness"] * (d.given["R"] + outer_radius(d))


def _mass(area: Real, density: Real | None) -> Real:
    assert density is not None  # `needs` has seen to it
    return area * density


def _main_field(spectrum: Spectrum) -> Array:
    return spectrum.design.Br * spectrum.main_field


def _strength(spectrum: Spectrum) -> Array:
    return _main_field(spectrum) * power(spectrum.design.r_ref, 2 - spectrum.design.k)


def _harmonic(part: str, n: int, spectrum: Spectrum) -> Array:
    direct, image = spectrum.coefficients(jnp.full(1, n - 1, jnp.result_type(spectrum.design.r_i)))
    accelerator_form = 1j * UNITS * (direct + image) / spectrum.main_field
    if part == "harmonic":
        return norm(accelerator_form)
    return (accelerator_form.real if part == "b" else accelerator_form.imag)[0]


METRICS = {
    "main_field": Metric(units.FIELD, of_spectrum=_main_field),
    "strength": Metric(units.strength_kind(None), of_spectrum=_strength),
    "image_error": Metric(units.ERROR, of_spectrum=lambda s: s.error("image")),
    "direct_error": Metric(units.ERROR, of_spectrum=lambda s: s.error("direct")),
    "total_error": Metric(units.ERROR, of_spectrum=lambda s: s.error("total")),
    "clearance": Metric(units.LENGTH, _clearance, needs=("R",)),
    "outer_radius": Metric(units.LENGTH, lambda d: outer_radius(d)),
    "magnet_area": Metric(units.AREA, _magnet_area),
    "shield_area": Metric(units.AREA, _shield_area, needs=("thickness",)),
    "magnet_mass": Metric(
        units.MASS,
        lambda d: _mass(_magnet_area(d), d.magnet_density),
        needs=("grade", "magnet_density"),
    ),
    "shield_mass": Metric(
        units.MASS,
        lambda d: _mass(_shield_area(d), d.shield_density),
        needs=("shield_material", "shield_density"),
    ),
    "wall_flux": Metric(
        units.FIELD,
        of_spectrum=leakage.wall_flux,
        needs=("thickness",),
        is_cheap=False,
        designs_at_once=leakage.DESIGNS_AT_ONCE,
    ),
    "stray_field": Metric(
        units.FIELD,
        of_spectrum=leakage.stray_field,
        is_cheap=False,
        designs_at_once=leakage.DESIGNS_AT_ONCE,
    ),
    "random_error": Metric(
        units.ERROR,
        of_spectrum=random_error.random_error,
        needs=SIGMAS,
        is_cheap=False,
        designs_at_once=random_error.DESIGNS_AT_ONCE,
    ),
    "demagnetised_share": Metric(
        units.FRACTION,
        of_spectrum=demagnetisation.demagnetised_share,
        needs=("grade", "Hcj"),
        is_cheap=False,
        designs_at_once=demagnetisation.DESIGNS_AT_ONCE,
    ),
}


def find_metric(name: str) -> Metric:
    """The metric of this name: one of the table, a harmonic such as "b7", or a parameter."""
    if not isinstance(name, str):
        raise InputError(f'{name!r} is not the name of a metric. Give one such as "image_error".')
    if name in METRICS:
        return METRICS[name]
    if name in PARAMETERS:
        return Metric(PARAMETERS[name].kind, lambda d: getattr(d, name), needs=(name,))
    match = re.fullmatch(r"(b|a|harmonic)([0-9]{1,9})", name)
    if not match:
        raise unknown_name("metric", name, [*METRICS, "b7", "a7", "harmonic7", *PARAMETERS])
    if not 1 <= int(match[2]) <= MAX_ORDERS:
        raise InputError(f"{name}: the order n runs from 1, the dipole, to {MAX_ORDERS}.")
    compute = functools.partial(_harmonic, match[1], int(match[2]))
    return Metric(units.ERROR, of_spectrum=compute, is_cheap=False)


def check_applies(name: str, design: Design) -> None:
    """Raise unless this design has the metric `name`."""
    metric = find_metric(name)
    if not metric.applies_to(design):
        raise InputError(
            f"{name} needs {' or '.join(metric.needs)}, which this {design.shape} design does not "
            f"have. Give that, or leave {name} out."
        )
    if name == "random_error" and design.M is None:
        raise InputError("random_error needs blocks, and a continuous ring has none. Use arcs.")


def cheap_metrics(design: Design) -> tuple[str, ...]:
    """The names of the cheap metrics that this design has."""
    return tuple(name for name in all_metrics(design) if METRICS[name].is_cheap)


def all_metrics(design: Design) -> tuple[str, ...]:
    """The names in the table of metrics that this design has."""
    return tuple(
        name
        for name, metric in METRICS.items()
        if metric.applies_to(design) and (name != "random_error" or design.M is not None)
    )


def kind_of(name: str, k: int | None = None) -> units.Kind:
    """The kind of a metric or a parameter. That of `strength` depends on k, if it has one value."""
    return units.strength_kind(k) if name == "strength" else find_metric(name).kind
