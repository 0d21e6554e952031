"""All that the random rings share: the magnet as drawn, and its response to errors."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.assembly import Assembly
from halbax._engines.response.geometry import geometric_value, is_geometric, outward_slope
from halbax._engines.response.low_rank import LowRank
from halbax._engines.response.probe import FEEDING, Probe, Reading, calibrated, check_main_order
from halbax._engines.response.programs import linearised
from halbax._engines.response.sampled import Meter, SampledModel, is_sampled, metrics_of
from halbax._engines.response.sensitivity import sensitivity, sigmas_of
from halbax._engines.tolerance.saturation import to_whole_solves
from halbax._errors import InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.blocks import Blocks
from halbax._magnet.pairs import as_complex
from halbax._magnet.prisms import block_counts, prisms_of
from halbax._magnet.values import as_arrays
from halbax._metrics.errors import aligned
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.table import METRICS, cheap_metrics, field_quality, find_metric, sources_of
from halbax._numerics.compiled import compiled
from halbax._numerics.compiler import BRIEF_OPTIONS
from halbax._numerics.tracing import Static
from halbax._physics.discretisation import Discretisation
from halbax._physics.errors import misbuilt
from halbax._physics.errors.each_block import EachBlock
from halbax._progress import activity
from halbax._units import ERROR, LENGTH, shown

REPORTED = ("main_field", "strength", "total_error")  # whatever the requirements name

_KEPT_ORDERS = 24  # counted from the main one, in steps of eight
_LARGEST_TABLE = 10**7
_LARGEST_FIELD_TABLE = 4 * 10**7  # blocks times readings
_REACH = 6  # sigmas; one shift in 10⁸ is larger
_FINELY_SAMPLED = 100  # blocks, up to which the leakage is sampled twice as finely
_PILOTS, _CANDIDATES = 256, 512  # rings that show where a peak may lie, and the samples kept for it


class FieldResponse(NamedTuple):
    """Samples of the field: `drawn` + errors @ `table`, in a low-rank form of a `Sensitivity`."""

    drawn: Any
    table: Any
    low_rank: LowRank
    misfits: dict[str, float]  # of the leakage of a wall that saturates, against whole solves


class Drawing(NamedTuple):
    """Coefficients are in T, or with a length in T·m."""

    sigmas: dict[str, Any]  # for each block, but for the shield's
    meter: Meter  # of the samples in `field`, beside which it is given the harmonics
    slots: Static[int]  # the number of blocks
    response: misbuilt.ErrorTables | None  # None where `field` holds the harmonics too
    direct: Array
    total: Array
    stated: Any  # `total`, after any alignment
    field: FieldResponse | None
    blocks: Blocks | None  # None unless there are `offsets`
    offsets: dict[str, float]  # metrics of the corners: the drawing's, less those of `blocks`
    metrics: dict[str, float]  # as drawn, of all that each ring has its own value of

    @property
    def block_count(self) -> int:
        return self.slots.value

    @property
    def is_error(self) -> np.ndarray:
        """For each order."""
        orders = np.arange(self.total.size)
        return np.asarray(self.meter.convention.is_error(orders, self.meter.main_order))


def kept_orders(main_order: int) -> int:
    return _KEPT_ORDERS + main_order // 8 * 8


def checked_drawing(magnet: Magnet, required: Iterable[str]) -> Drawing:
    """The drawing of a magnet whose k is known, for the usual metrics and those `required`."""
    main_order, required, sigmas = int(magnet.k) - 2, list(required), sigmas_of(magnet)
    names = [*REPORTED, field_quality(magnet), *filter(is_sampled, required)]
    if magnet.aligned and find_metric("centre_offset").applies_to(magnet):
        names.append("centre_offset")
    if "direct" in sources_of(names):
        names += [name for name in cheap_metrics(magnet) if "direct" in sources_of([name])]
    named = (find_metric(name).order + FEEDING * magnet.aligned for name in names)
    orders = max(kept_orders(main_order), main_order + Discretisation.of(magnet).orders, *named)
    terms, count = _checked_terms(magnet, sigmas, orders), len(prisms_of(magnet).corners)
    check_main_order(magnet, names)
    has_ends = magnet.shield_length is not None  # so that its image has no closed form
    probe = Probe(
        magnet,
        dict.fromkeys(names),
        sources=["direct"],
        orders=orders if has_ends else orders + terms - 1,
        fineness=2 if count <= _FINELY_SAMPLED else 1,
    )
    of_field = probe if has_ends else probe.without_harmonics()
    if count * sum(map(math.prod, of_field.shapes.values())) > _LARGEST_FIELD_TABLE:
        raise InputError(
            f"{count:,} blocks are too many to judge the field of each random magnet at its "
            f"{' and '.join(of_field.shapes)}. Use the metric random_error, or fewer requirements."
        )
    with activity("solving the magnet as drawn"):
        reading = probe.read(magnet).checked()
    total, direct = (as_complex(reading.observed[x]) for x in ("harmonics", "direct"))
    response = weakening = None
    if not has_ends:
        linear, main = linearised(magnet, reading.observed), abs(total[main_order])
        sizes = block_counts(magnet), main_order, terms
        response, weakening = _response(linear, *sizes, main, total - direct)

    geometric = [name for name in required if is_geometric(name)]
    assembly = Assembly.of(magnet) if of_field.shapes or geometric else None
    field, meter, values, offsets = None, of_field.meter(), dict(reading.metrics), {}
    if assembly and of_field.shapes:
        with activity("working out each block's share of the field"):
            samples = Reading(of_field, reading.observed, values)
            field, meter = _field_response(assembly, samples, sigmas, weakening)
    if assembly and (moving := tuple(x for x in geometric if outward_slope(x, assembly))):
        values |= {name: float(x) for name, x in checked_metrics(magnet, moving).items()}
        offsets = {x: values[x] - float(geometric_value(x, assembly.blocks)) for x in moving}
    harmonics = {x: reading.observed[x][:orders] for x in ("harmonics", "direct")}
    meter = _calibrated(meter, harmonics, field, values)
    blocks = assembly.blocks if assembly and offsets else None
    direct, total = direct[:orders], total[:orders]
    drawn = np.asarray(_stated(meter, harmonics)) if magnet.aligned else total
    return Drawing(
        sigmas, meter, Static(count), response, direct, total, drawn, field, blocks, offsets, values
    )


def stated(meter: Meter, groups: dict[str, Array]) -> Array:
    """The complex harmonics of a magnet that is to be aligned."""
    return aligned(SampledModel(groups, meter), "total", len(groups["harmonics"]))


_stated = compiled(label=lambda: "the alignment", compiler_options=BRIEF_OPTIONS)(stated)


def _checked_terms(magnet: Magnet, sigmas: Mapping[str, Any], orders: int) -> int:
    bore, r_ref = float(magnet.bore_radius), float(magnet.r_ref)
    sigma = math.hypot(
        *(np.max(sigmas.get(name, 0)) for name in ("sigma_position", "sigma_shield"))
    )
    terms = misbuilt.terms_needed(orders, r_ref, bore, _REACH * sigma)
    if terms is None:
        raise InputError(
            f"sigma_position and sigma_shield, {shown(sigma, LENGTH)} together, are too large for "
            f"the {shown(bore - r_ref, LENGTH)} between r_ref and the blocks. Give smaller errors, "
            "or a smaller r_ref."
        )
    if terms * (blocks := len(prisms_of(magnet).corners)) * orders > _LARGEST_TABLE:
        raise InputError(
            f"{blocks} blocks with {orders} orders each are too many to sample. Use the metric "
            "random_error, which needs no samples."
        )
    return terms


@compiled(static_argnums=(1, 2, 3), label=lambda *_: "the errors", compiler_options=BRIEF_OPTIONS)
def _response(
    magnet: Magnet, counts: tuple[int, ...], main_order: int, terms: int, main: Array, image: Array
) -> tuple[misbuilt.ErrorTables, Array]:
    """Errors act as in rigid blocks, weakened by recoil as the main order is; and that factor."""
    magnet = as_arrays(magnet, float)
    blocks = EachBlock.of(prisms_of(magnet, counts), magnet.r_ref, shield_of(magnet), image.size)
    weakening = main / jnp.abs(blocks.total()[main_order])
    tables = misbuilt.response(blocks, image / weakening.astype(image.dtype), terms)
    return jax.tree.map(lambda table: table * weakening, tables), weakening


def _field_response(
    assembly: Assembly, reading: Reading, sigmas: Mapping[str, Any], weakening: Array | None
) -> tuple[FieldResponse, Meter]:
    """Of the leakage, only the samples that come nearest to being a random ring's peak are kept."""
    errors, meter = sensitivity(assembly, reading, sigmas), reading.probe.meter()
    if weakening is None:  # the first rows are the rigid blocks' own readings
        rigid = errors.table[: len(assembly)].sum(axis=0)
        mains = meter.groups(np.stack([reading.vector, rigid]))["harmonics"][:, meter.main_order]
        weakening = abs(as_complex(mains[0]) / as_complex(mains[1]))
    errors = errors._replace(table=float(weakening) * errors.table)
    misfits: dict[str, float] = {}
    if assembly.blocks.model.shield == "saturating":
        errors, misfits = to_whole_solves(assembly, reading, errors)
    changes = errors.draws(_PILOTS, np.random.default_rng(0))
    changes[0] = 0
    pilots, kept = meter.groups(reading.vector + changes), meter.groups(np.arange(changes.shape[1]))
    for source in kept.keys() & {"stray", "wall"}:
        sizes = np.linalg.norm(pilots[source], axis=-1)
        nearness = (sizes / (sizes.max(axis=1, keepdims=True) + 1e-300)).max(axis=0)
        kept[source] = kept[source][np.sort(np.argsort(-nearness)[:_CANDIDATES])]
    columns = np.concatenate([places.ravel() for places in kept.values()])
    table = errors.table[:, columns]
    low_rank = LowRank.of(table)
    return (
        FieldResponse(reading.vector[columns], low_rank.compress(table), low_rank, misfits),
        replace(meter, shapes=tuple((source, places.shape) for source, places in kept.items())),
    )


def _calibrated(
    meter: Meter, harmonics: dict[str, Any], field: FieldResponse | None, exact: dict[str, float]
) -> Meter:
    """Beyond the sampled orders the random part has died out, but the ring's own may not have."""
    whole = replace(meter, shapes=(*((x, y.shape) for x, y in harmonics.items()), *meter.shapes))
    vector = np.concatenate([*map(np.ravel, harmonics.values()), field.drawn if field else []])
    main = abs(as_complex(harmonics["harmonics"][meter.main_order]))
    tails = {
        name: main * math.sqrt(max(exact[name] ** 2 - value**2, 0))
        for name, value in jax.device_get(metrics_of(whole, vector, False)).items()
        if name in METRICS and METRICS[name].is_norm and METRICS[name].kind is ERROR
    }
    return replace(meter, factors=calibrated(whole, vector, exact).factors, tails=tails)
