"""The table of metrics: what each one is, its unit, and what it needs."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from jax import Array

from halbax import _units as units
from halbax._errors import InputError, unknown_name
from halbax._magnet.base import Magnet, real_shield_of
from halbax._magnet.collisions import ring_gap
from halbax._magnet.parameters import PARAMETERS, SIGMAS, plain, split_name
from halbax._magnet.plausible import USUAL, Usual
from halbax._magnet.values import has, is_finite, materials_of, outer_radius
from halbax._metrics import conditions, errors
from halbax._metrics.one_order import of_order
from halbax._metrics.record import Metric, Scaling, Source
from halbax._numerics import store
from halbax._numerics.elementary import Real, norm
from halbax._numerics.tracing import is_traced
from halbax._physics import forces, models
from halbax._physics.endless import demagnetisation
from halbax._physics.finite import sphere
from halbax._physics.finite.magnet import FiniteMagnet
from halbax._physics.solved import Family, Solved

MAX_ORDERS = 2000
MAIN_METRICS = ("main_field", "total_error")  # every table of designs shows these
# After a metric's name, these ask for the arrays that it is made from. They are for engines only.
SAMPLES, COMPONENTS = ".samples", ".components"

_SAMPLED_LATITUDES = 60
_BY_ORDER = ("b7", "a7", "harmonic7", "normal2", "skew2")  # examples
_USUAL_ERROR = Usual(
    2e-4, 1e4, remark='A bare number is in units of 1e-4: write "0.01 %" or "100 ppm".'
)
_USUAL_SIZE = Usual(-math.inf, 4.9, ("mm",))
_USUAL_AREA = Usual(0.0, 9.0, ("mm2",))
_USUAL_MASS = Usual(0.0, 5e4)


def _sphere_samples(solved: FiniteMagnet) -> Array:
    return 1 + sphere.refine(solved.sphere_samples, _SAMPLED_LATITUDES).ravel()


def _magnet_weight(magnet: Magnet) -> Real:
    return magnet.summed_area("length", "magnet_density")


def _total_weight(magnet: Magnet) -> Real:
    return _magnet_weight(magnet) + (0.0 if magnet.R is None else real_shield_of(magnet).weight)


def _one_k(magnet: Magnet) -> int | None:
    return None if magnet.k is None or is_traced(magnet.k) or np.ndim(magnet.k) else int(magnet.k)


def _error(family: Family, **declared: Any) -> Metric:
    usual = Metric(
        units.ERROR,
        ("harmonics",) if family == "total" else ("harmonics", "direct"),
        lambda solved: errors.error(solved, family),
        components=lambda solved: errors.error_terms(solved, family),
        is_cheap=True,
        is_error=True,
        bounds=lambda run: run.error(family),
        scaling=Scaling(),
        usual=_USUAL_ERROR,
        why_zero=conditions.zero_if_continuous,
        can_cancel=True,
    )
    return replace(usual, **declared)


def _dimension(
    kind: units.Kind,
    value: Callable[[Magnet], Real],
    reads: tuple[Source, ...] = (),
    **declared: Any,
) -> Metric:
    return replace(Metric(kind, reads, of_dimensions=value, is_cheap=True), **declared)


def _leakage(source: Source, **declared: Any) -> Metric:
    return Metric(
        units.FIELD,
        (source,),
        designs_at_once=256,
        finite_at_once=4,
        is_error=True,
        is_peak=True,
        scaling=Scaling(follows_Br=True, trend="gap"),
        **declared,
    )


def _load(whole: units.Kind, per_metre: units.Kind, read: Any, **declared: Any) -> Metric:
    return Metric(
        lambda magnet: whole if is_finite(magnet) else per_metre,
        ("blocks",),
        read,
        refusal=conditions.unless_blocks,
        designs_at_once=1,
        finite_at_once=1,
        **declared,
    )


def _largest_force(model: Solved) -> Array:
    if not model.discretisation.counts:  # a ring in closed form, which has no solve to lose
        model = models.solved(model.magnet, model.discretisation.with_blocks(model.magnet))
    return forces.largest_force(model)


METRICS = {
    "main_field": Metric(
        units.FIELD,
        ("harmonics", "centre"),
        lambda solved: solved.central_field,
        refusal=conditions.unless_centred,
        is_cheap=True,
        is_better_high=True,
        is_of_rings=True,
        slope_in_R=0,
        bounds=lambda run: run.main_field(),
        scaling=Scaling(follows_Br=True),
        usual=conditions.USUAL_FIELD,
    ),
    "strength": Metric(
        lambda magnet: units.strength_kind(_one_k(magnet)),
        ("harmonics", "centre"),
        lambda solved: solved.as_strength(solved.central_field),
        refusal=conditions.unless_centred,
        is_cheap=True,
        is_better_high=True,
        is_of_rings=True,
        slope_in_R=0,
        bounds=lambda run: run.strength(),
        scaling=Scaling(follows_Br=True, length_power=lambda k: 2 - k),
        usual=conditions.usual_strength,
    ),
    "integrated_strength": Metric(
        lambda magnet: units.integrated_strength_kind(_one_k(magnet)),
        ("harmonics",),
        lambda solved: solved.as_strength(solved.main_field),
        needs=("length",),
        is_cheap=True,
        is_better_high=True,
        is_of_rings=True,
        scaling=Scaling(follows_Br=True, length_power=lambda k: 3 - k),
        usual=conditions.usual_integrated_strength,
    ),
    "effective_length": Metric(
        units.LENGTH,
        ("harmonics", "centre"),
        lambda solved: solved.one_unless_cancelled * solved.main_field / solved.central_field,
        needs=("length",),
        refusal=conditions.unless_centred,
        is_cheap=True,
        is_better_high=True,
        is_of_rings=True,
        scaling=Scaling(length_power=lambda k: 1),
        usual=_USUAL_SIZE,
        can_cancel=True,
    ),
    "inhomogeneity": Metric(
        units.PPM,
        ("sphere",),
        lambda solved: solved.inhomogeneity(),
        needs=("length",),
        refusal=conditions.unless_dipole,
        finite_at_once=4,
        is_error=True,
        is_peak=True,
        samples=_sphere_samples,
        scaling=Scaling(),
        usual=Usual(0.0, 0.99, ("ppm",)),
        cautions=conditions.if_not_dipole,
    ),
    "image_error": _error(
        "image",
        slope_in_R=-1,
        scaling=Scaling(trend="gap"),
        usual=_USUAL_ERROR._replace(low=0.0),
        why_zero=conditions.zero_image,
    ),
    "direct_error": _error("direct", slope_in_R=0),
    "total_error": _error(
        "total", is_of_rings=True, slope_in_R=-1, cautions=conditions.if_no_order_leads
    ),
    "worst_harmonic": Metric(
        units.ERROR,
        ("harmonics",),
        errors.worst_harmonic,
        is_of_rings=True,
        is_error=True,
        is_peak=True,
        terms=lambda solved: errors.error_terms(solved, "total"),
        bounds=lambda run: run.worst_harmonic(),
        usual=_USUAL_ERROR,
        why_zero=conditions.zero_if_continuous,
        can_cancel=True,
    ),
    "centre_offset": Metric(
        units.LENGTH,
        ("harmonics",),
        lambda solved: norm(errors.centre(solved)),
        refusal=conditions.unless_it_has_a_centre,
        is_of_rings=True,
        is_error=True,
        can_vanish=True,
        components=errors.centre,
        usual=Usual(0.0, 0.009, ("mm", "μm")),
        can_cancel=True,
        cautions=conditions.if_far_centre,
        is_watched=lambda magnet: magnet.aligned,
    ),
    "clearance": _dimension(
        units.LENGTH,
        lambda magnet: magnet.given["R"] - magnet.corner_radius,
        ("corners",),
        needs=("R",),
        is_better_high=True,
        can_vanish=True,
        slope_in_R=1,
        usual=Usual(-math.inf, 0.45, ("mm",)),
    ),
    "outer_radius": _dimension(
        units.LENGTH, outer_radius, ("corners",), slope_in_R=1, usual=_USUAL_SIZE
    ),
    "bore_radius": _dimension(
        units.LENGTH,
        lambda magnet: magnet.bore_radius,
        ("corners",),
        is_cheap=False,
        is_better_high=True,
        slope_in_R=0,
        usual=_USUAL_SIZE,
    ),
    "ring_gap": _dimension(
        units.LENGTH,
        ring_gap,
        refusal=conditions.unless_several_rings,
        is_cheap=False,
        is_better_high=True,
        can_vanish=True,
        usual=Usual(-math.inf, 0.45, ("mm",)),
    ),
    "magnet_area": _dimension(
        units.AREA,
        lambda magnet: magnet.summed_area(),
        refusal=conditions.unless_one_layer,
        slope_in_R=0,
        usual=_USUAL_AREA,
    ),
    "shield_area": _dimension(
        units.AREA,
        lambda magnet: real_shield_of(magnet).area,
        needs=("thickness",),
        refusal=conditions.if_capped,
        slope_in_R=1,
        usual=_USUAL_AREA,
    ),
    "magnet_volume": _dimension(
        units.VOLUME,
        lambda magnet: magnet.summed_area("length"),
        needs=("length",),
        is_of_rings=True,
        usual=Usual(0.0, 4.9, ("cm3",)),
    ),
    "magnet_mass": _dimension(
        units.MASS,
        lambda magnet: magnet.summed_area("magnet_density"),
        needs=("magnet_density",),
        refusal=conditions.unless_one_layer,
        slope_in_R=0,
        usual=_USUAL_MASS,
    ),
    "magnet_weight": _dimension(
        units.WEIGHT,
        _magnet_weight,
        needs=("magnet_density",),
        refusal=conditions.unless_finite,
        is_of_rings=True,
        usual=_USUAL_MASS,
    ),
    "shield_mass": _dimension(
        units.MASS,
        lambda magnet: real_shield_of(magnet).mass,
        needs=("shield_density",),
        refusal=conditions.if_capped,
        slope_in_R=1,
        usual=_USUAL_MASS,
    ),
    "shield_weight": _dimension(
        units.WEIGHT,
        lambda magnet: real_shield_of(magnet).weight,
        needs=("shield_density",),
        refusal=conditions.unless_shield_is_finite,
        usual=_USUAL_MASS,
    ),
    "total_weight": _dimension(
        units.WEIGHT,
        _total_weight,
        needs=("magnet_density",),
        refusal=conditions.unless_all_has_a_weight,
        is_cheap=False,
        usual=_USUAL_MASS,
    ),
    "wall_flux": _leakage(
        "wall",
        read=lambda solved: solved.wall_flux(),
        bounds=lambda run: run.wall_flux(),
        needs=("thickness",),
        usual=Usual(0.0, 2.5, ("kG", "mT", "G")),
        why_zero=conditions.zero_outside,
        cautions=conditions.if_saturated,
        is_watched=lambda _: True,
    ),
    "stray_field": _leakage(
        "stray",
        read=lambda solved: solved.stray_field(),
        bounds=lambda run: run.stray_field(),
        usual=Usual(0.0, 0.2, ("G", "mT")),
        why_zero=conditions.zero_beyond_shield,
    ),
    "random_error": Metric(
        units.ERROR,
        (),
        lambda solved: solved.random_error(),
        needs=SIGMAS,
        refusal=conditions.unless_blocks_in_centred_shield,
        cautions=conditions.if_shield_has_ends,
        can_cancel=True,
        usual=_USUAL_ERROR,
    ),
    "demagnetised_share": Metric(
        units.FRACTION,
        ("blocks",),
        lambda solved: solved.demagnetised_share(),
        needs=("Hcj",),
        designs_at_once=1,
        finite_at_once=1,
        can_vanish=True,
        usual=Usual(0.0, 0.99, ("%",), 'It is a share of one: write "5 %" or 0.05.'),
        cautions=conditions.if_demagnetised,
        too_large=demagnetisation.if_too_many_blocks,
    ),
    "largest_force": _load(units.FORCE, units.FORCE_PER_LENGTH, _largest_force, is_peak=True),
}
store.depends_on(METRICS)

# The parameters that stand in for another.
_GIVERS = {"Hcj": "grade", "magnet_density": "grade", "shield_density": "shield_material"}


def find_metric(name: str) -> Metric:
    """The metric of this name: one of the table, a harmonic such as "b7", or a parameter.

    After "ring2.", it is that ring's.
    """
    if not isinstance(name, str):
        raise InputError(f'{name!r} is not the name of a metric. Give one such as "image_error".')
    if name in METRICS:
        return METRICS[name]
    if name in PARAMETERS:
        return _parameter(name)
    number, own = split_name(name)
    if number:
        return _of_ring(number, own)
    match = re.fullmatch(r"(b|a|harmonic|normal|skew)([0-9]{1,9})", name)
    if not match:
        fixes = {"ring0": "Rings are counted from 1.", "torque": "Name a ring's, as ring1.torque."}
        fix = fixes.get(name.partition(".")[0], "")
        raise unknown_name("metric", name, [*METRICS, *_BY_ORDER, *PARAMETERS], fix=fix)
    if not 1 <= int(match[2]) <= MAX_ORDERS:
        raise InputError(f"{name}: the order n runs from 1, the dipole, to {MAX_ORDERS}.")
    return of_order(match[1], int(match[2]))


def find_output(name: str) -> Metric:
    """`find_metric`, or what only engines may ask for."""
    metric = find_metric(name.removesuffix(SAMPLES).removesuffix(COMPONENTS))
    for suffix, array in ((SAMPLES, metric.samples), (COMPONENTS, metric.components)):
        if name.endswith(suffix):
            return replace(metric, read=array, is_cheap=False)
    return metric


def _of_ring(number: int, name: str) -> Metric:
    if name == "torque":

        def torque(solved: Solved) -> Array:
            return forces.ring_torques(solved)[number - 1]

        load = _load(units.TORQUE, units.TORQUE_PER_LENGTH, torque, can_vanish=True)
        return load.if_there_is_ring(number)
    if not (whole := find_metric(name)).is_of_rings:
        names = [*(own for own, x in METRICS.items() if x.is_of_rings), "torque", *_BY_ORDER]
        raise InputError(
            f"ring{number}.{name}: only the whole magnet has {name}. A ring has its parameters, "
            f"and {', '.join(names)}."
        )
    return whole.of_ring(number).if_there_is_ring(number)


def _parameter(name: str) -> Metric:
    def refusal(magnet: Magnet) -> str | None:
        if magnet.is_one_value(name):
            return None
        return f"differs within this magnet. Name a ring's own, such as ring1.{name}"

    def value(magnet: Magnet) -> Real:
        # A row holds a given Br as it was stated, at whatever temperature it was measured.
        is_stated = plain(name) == "Br" and name in magnet.given
        found = magnet.given[name] if is_stated else getattr(magnet, name)
        return found[0] if isinstance(found, tuple) else found  # equal values, traced apart

    return Metric(
        PARAMETERS[name].kind,
        (),
        of_dimensions=value,
        needs=(name,),
        refusal=refusal,
        can_vanish=bool(PARAMETERS[name].allows(np.float64(0))),
        slope_in_R=1 if name in ("R", "r_stray") else 0,  # r_stray follows R by default
        usual=USUAL[plain(name)],
    )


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
        what = f"{ring.shape} design" if (ring := magnet.single_ring) else "magnet"
        raise InputError(
            f"{name} needs {' or '.join(needs)}, which this {what} does not have. "
            f"Give that, or leave {name} out."
        )
    if reason := metric.refusal(magnet):
        raise InputError(f"{name} {reason}.")
    if metric.kind is units.ERROR:
        conditions.check_orders_are_made(magnet)


def cheap_metrics(magnet: Magnet) -> tuple[str, ...]:
    """The names of the cheap metrics that this magnet has."""
    return tuple(name for name in all_metrics(magnet) if METRICS[name].is_cheap)


def all_metrics(magnet: Magnet) -> tuple[str, ...]:
    """The names in the table of metrics that this magnet has."""
    return tuple(name for name, metric in METRICS.items() if metric.applies_to(magnet))


def watched_metrics(magnet: Magnet) -> tuple[str, ...]:
    """The names of this magnet's metrics that are worked out for their cautions."""
    return tuple(
        name for name, x in METRICS.items() if x.is_watched(magnet) and x.applies_to(magnet)
    )


def field_quality(magnet: Magnet) -> str:
    """The name of the metric by which the field of such a magnet is usually judged."""
    is_dipole = magnet.k is not None and bool(np.all(np.asarray(magnet.k) == 2))
    return "inhomogeneity" if is_finite(magnet) and is_dipole else "total_error"


def sources_of(names: Iterable[str]) -> set[Source]:
    """All that these metrics read."""
    return {source for name in names for source in find_output(name).reads}


def kind_of(name: str, magnet: Magnet | None) -> units.Kind:
    """The kind of a metric or a parameter. Those of strengths depend on k, and on a length."""
    kind = find_metric(name).kind
    if not callable(kind):
        return kind
    if magnet is None:
        raise InputError(f"{name} needs a magnet, and this study has none. Leave it out.")
    return kind(magnet)
