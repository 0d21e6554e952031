"""All that the random rings share: the magnet as drawn, and its response to errors."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._engines.response.gauges import HARMONIC, Meter, has_gauge
from halbax._engines.response.layout import Layout, Motion
from halbax._engines.response.probe import Probe, Reading
from halbax._engines.response.programs import Observed
from halbax._engines.response.task import OF_CORNERS
from halbax._errors import InputError
from halbax._magnet.base import Magnet
from halbax._magnet.parameters import SIGMAS
from halbax._magnet.prisms import block_counts, prisms_of
from halbax._magnet.shield import Shield
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.evaluate import checked_metrics
from halbax._metrics.field import field
from halbax._metrics.multipoles import multipoles
from halbax._numerics.compiled import compiled
from halbax._physics.errors import misbuilt
from halbax._physics.errors.each_block import EachBlock
from halbax._physics.spectrum import UNITS
from halbax._physics.truncation import Truncation
from halbax._units import LENGTH, shown

FAMILIES = ("direct_error", "image_error")
OF_MAIN_ORDER = ("main_field", "strength")

_KEPT_ORDERS = 24  # counted from the main one, in steps of eight
_LARGEST_TABLE = 10**7
_LARGEST_FIELD_TABLE = 5 * 10**7
_REACH = 6  # sigmas; one shift in 10⁸ is larger
_NEGLIGIBLE = 1e-4  # a pattern of the field, against the strongest


class FieldResponse(NamedTuple):
    """Readings of the field: `drawn` + errors @ each of `tables` in turn.

    The errors are those of remanence, along and across; the shifts against the shield in x and y,
    and with a length in z, for each block; and the shield's own shift. Shifts are over r_ref.
    """

    meter: Meter
    drawn: Any
    tables: tuple[Any, ...]


class Drawing(NamedTuple):
    """Coefficients are in units of the magnet as drawn."""

    sigmas: dict[str, Any]  # for each block, but for the shield's
    r_ref: float
    main_order: int
    response: misbuilt.Response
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
    orders = max(kept_orders(main_order), main_order + Truncation.of(magnet).orders, *named)
    terms = _checked_terms(magnet, sigmas, orders)

    is_short_dipole = is_finite(magnet) and main_order == 0
    names = [*OF_MAIN_ORDER, "total_error", *["inhomogeneity"] * is_short_dipole]
    moving = {"outer_radius" if magnet.R is None else "clearance"}  # a shield keeps its own size
    names += [n for n in required if n in moving or (has_gauge(n) and not HARMONIC.fullmatch(n))]
    names += FAMILIES if set(FAMILIES) & set(required) else []
    drawn = jax.device_get(checked_metrics(magnet, tuple(dict.fromkeys(names))))
    metrics = {name: float(value) for name, value in drawn.items()}
    poles = jax.device_get(multipoles(magnet, orders))
    main = abs(poles.total[main_order])
    response, rigid_main = _response(magnet, block_counts(magnet), main_order, orders, terms)

    by_harmonics = {"total_error", *FAMILIES, *(() if is_finite(magnet) else OF_MAIN_ORDER)}
    sampled = {n: x for n, x in metrics.items() if n not in by_harmonics and n not in OF_CORNERS}
    return Drawing(
        sigmas=sigmas,
        r_ref=float(magnet.r_ref),
        main_order=main_order,
        response=response,
        direct=poles.direct * (UNITS / main),
        image=poles.image * (UNITS / main),
        metrics=metrics,
        field=_field_response(
            magnet, poles.total[: main_order + 1], sampled, sigmas, main / float(rigid_main)
        )
        if sampled
        else None,
        corners=Layout.of(magnet).corners if metrics.keys() & OF_CORNERS else None,
    )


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


@compiled(static_argnums=(1, 2, 3, 4))
def _response(
    magnet: Magnet, counts: tuple[int, ...], main_order: int, orders: int, terms: int
) -> tuple[misbuilt.Response, Array]:
    """The response of rigid blocks, in their units, and their main order."""
    magnet = as_arrays(magnet, float)
    prisms = prisms_of(magnet, counts)
    blocks = EachBlock.of(prisms, magnet.r_ref, Shield.of(magnet), orders + terms - 1)
    main = jnp.abs(blocks.total()[main_order])
    return jax.tree.map(lambda x: x * (UNITS / main), misbuilt.response(blocks, terms)), main


def _field_response(
    magnet: Magnet, total: Any, drawn: dict[str, float], sigmas: Mapping[str, Any], weakening: float
) -> FieldResponse:
    """Errors act as in rigid blocks, weakened by recoil as the main order is."""
    layout = Layout.of(magnet)
    probe = Probe(layout, drawn, orders=total.size)
    assert probe.points is not None
    B = jax.device_get(field(magnet, probe.points))
    reading = Reading(probe, Observed({"total": total}, B), drawn)
    if 5 * len(layout.corners) * reading.vector.size > _LARGEST_FIELD_TABLE:
        raise InputError(
            f"{len(layout.corners):,} blocks are too many to judge {' and '.join(drawn)} on each "
            "random magnet. Use the metric random_error, or fewer requirements."
        )
    rows = list(reading.by_remanence(layout))
    r_ref = float(magnet.r_ref)
    if sigmas.keys() & {"sigma_position", "sigma_shield"}:
        motions = [Motion(r_ref), Motion(1j * r_ref), *[Motion(z=r_ref)] * is_finite(magnet)]
        rows += [reading.shares(layout, motion)[1] for motion in motions]
    if "sigma_shield" in sigmas:  # in the shield's frame, the points in the bore move back too
        motions = [Motion(points=-r_ref), Motion(points=-1j * r_ref)]
        rows += [reading.shares(layout, motion)[1].sum(axis=0)[None] for motion in motions]
    return FieldResponse(reading.meter(), reading.vector, _factored(weakening * np.vstack(rows)))


def _factored(table: np.ndarray) -> tuple[np.ndarray, ...]:
    """Two thin factors in place of a large table. A field in the bore has few strong patterns."""
    if min(table.shape) < 512 or table.shape[1] > 4096:
        return (table,)
    scales = np.linalg.norm(table, axis=0) + 1e-300
    squares, patterns = np.linalg.eigh((table / scales).T @ (table / scales))
    rank = 32 * math.ceil(np.sum(squares > _NEGLIGIBLE**2 * squares[-1]) / 32)
    if rank * sum(table.shape) > table.size:
        return (table,)
    return table / scales @ patterns[:, -rank:], patterns[:, -rank:].T * scales
