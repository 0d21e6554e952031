"""All that the random rings share: the magnet as drawn, and its response to errors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response import programs
from halbax._engines.response.gauges import HARMONIC, Meter, has_gauge
from halbax._engines.response.layout import Layout, Motion
from halbax._engines.response.low_rank import Patterns
from halbax._engines.response.probe import Probe, Reading
from halbax._errors import InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.parameters import SIGMAS
from halbax._magnet.prisms import block_counts, prisms_of
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.evaluate import checked_metrics
from halbax._numerics.compiled import compiled
from halbax._physics.discretisation import Discretisation
from halbax._physics.errors import misbuilt
from halbax._physics.errors.each_block import EachBlock
from halbax._physics.solved import UNITS
from halbax._units import LENGTH, shown

FAMILIES = ("direct_error", "image_error")
OF_MAIN_ORDER = ("main_field", "strength")

_KEPT_ORDERS = 24  # counted from the main one, in steps of eight
_LARGEST_TABLE = 10**7
_LARGEST_FIELD_TABLE = 4 * 10**7  # blocks times coordinates of points
_REACH = 6  # sigmas; one shift in 10⁸ is larger


class FieldResponse(NamedTuple):
    """Readings of the field: `drawn`, and errors @ `table` of its `patterns`.

    The errors are those of remanence, along and across; the shifts against the shield in x and y,
    and with a length in z, for each block; and the shield's own shift. Shifts are over r_ref.
    """

    meter: Meter
    drawn: Any
    table: Any
    patterns: Patterns


class Drawing(NamedTuple):
    """Coefficients are in units of the magnet as drawn."""

    sigmas: dict[str, Any]  # for each block, but for the shield's
    r_ref: float
    main_order: int
    response: misbuilt.ErrorTables
    direct: Array
    image: Array
    metrics: dict[str, float]  # as drawn, of those that each ring has its own value of
    field: FieldResponse | None
    corners: Any  # (blocks, V) about the shield's axis; None unless a requirement needs them

    @property
    def blocks(self) -> int:
        return self.response.direct.shape[2]


def kept_orders(main_order: int) -> int:
    return _KEPT_ORDERS + main_order // 8 * 8


def checked_drawing(magnet: Magnet, required: Iterable[str]) -> Drawing:
    """The drawing of a magnet whose k is known, for the usual metrics and those `required`."""
    main_order, required = int(magnet.k) - 2, list(required)
    sigmas = _sigmas(magnet)
    named = (int(match[2]) for match in map(HARMONIC.fullmatch, required) if match)
    orders = max(kept_orders(main_order), main_order + Discretisation.of(magnet).orders, *named)
    terms = _checked_terms(magnet, sigmas, orders)

    metrics = _names(magnet, required)
    by_harmonics = {"total_error", *FAMILIES, *(() if is_finite(magnet) else OF_MAIN_ORDER)}
    sampled = [name for name in metrics if name not in by_harmonics]
    moving = "outer_radius" if magnet.R is None else "clearance"  # a shield keeps its own size
    layout = Layout.of(magnet) if sampled or moving in required else None
    probe = _probe(layout, sampled) if layout and sampled else None
    families = "total", "direct"
    places = (probe.points, probe.circles) if probe else (None, programs.Circles())
    observed, values = programs.whole(magnet, families, orders + terms - 1, *places, metrics)
    total, direct = (observed.harmonics[family] for family in families)
    main = abs(total[main_order])
    direct, image = direct * (UNITS / main), (total - direct) * (UNITS / main)
    response, rigid_main = _response(magnet, block_counts(magnet), main_order, terms, image)

    field = corners = None
    if layout and probe:
        lowest = observed._replace(harmonics={"total": total[: probe.orders]})
        field = _field_response(
            layout, Reading(probe, lowest, values), sigmas, main / float(rigid_main)
        )
    if layout and moving in required:
        corners, values[moving] = layout.corners, float(checked_metrics(magnet, (moving,))[moving])
    r_ref, direct, image = float(magnet.r_ref), direct[:orders], image[:orders]
    return Drawing(sigmas, r_ref, main_order, response, direct, image, values, field, corners)


def _names(magnet: Magnet, required: list[str]) -> tuple[str, ...]:
    """The metrics of the field that each ring gets, but for single harmonics."""
    names = [*OF_MAIN_ORDER, "total_error"]
    names += ["inhomogeneity"] if is_finite(magnet) and magnet.k == 2 else []
    names += [name for name in required if has_gauge(name) and not HARMONIC.fullmatch(name)]
    names += FAMILIES if set(FAMILIES) & set(required) else []
    return tuple(dict.fromkeys(names))


def _probe(layout: Layout, names: list[str]) -> Probe:
    probe = Probe(layout, names, orders=layout.main_order + 1)
    if len(layout.corners) * np.size(np.asarray(probe.points)) > _LARGEST_FIELD_TABLE:
        raise InputError(
            f"{len(layout.corners):,} blocks are too many to judge {' and '.join(names)} on each "
            "random magnet. Use the metric random_error, or fewer requirements."
        )
    return probe


def _sigmas(magnet: Magnet) -> dict[str, Any]:
    prisms = prisms_of(magnet)
    found = {n: getattr(magnet if n == "sigma_shield" else prisms, n) for n in SIGMAS}
    return {name: np.asarray(sigma, float) for name, sigma in found.items() if sigma is not None}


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


@compiled(static_argnums=(1, 2, 3))
def _response(
    magnet: Magnet, counts: tuple[int, ...], main_order: int, terms: int, image: Array
) -> tuple[misbuilt.ErrorTables, Array]:
    """The response of rigid blocks, in their units, and their main order. `image` is in units."""
    magnet = as_arrays(magnet, float)
    prisms = prisms_of(magnet, counts)
    blocks = EachBlock.of(prisms, magnet.r_ref, shield_of(magnet), image.size)
    main = jnp.abs(blocks.total()[main_order])
    tables = misbuilt.response(blocks, image * (main / UNITS), terms)
    return jax.tree.map(lambda table: table * (UNITS / main), tables), main


def _field_response(
    layout: Layout, reading: Reading, sigmas: Mapping[str, Any], weakening: float
) -> FieldResponse:
    """Errors act as in rigid blocks, weakened by recoil as the main order is."""
    rows = list(reading.by_remanence(layout))
    r_ref = float(layout.drawn.r_ref)
    if sigmas.keys() & {"sigma_position", "sigma_shield"}:
        motions = [Motion(r_ref), Motion(1j * r_ref), *[Motion(z=r_ref)] * is_finite(layout.drawn)]
        rows += [reading.shares(layout, motion)[1] for motion in motions]
    if "sigma_shield" in sigmas:  # in the shield's frame, the points in the bore move back too
        motions = [Motion(points=-r_ref), Motion(points=-1j * r_ref)]
        rows += [reading.shares(layout, motion)[1].sum(axis=0)[None] for motion in motions]
    table = weakening * np.vstack(rows)
    patterns = Patterns.of(table)
    return FieldResponse(reading.meter(), reading.vector, patterns.amounts(table), patterns)
