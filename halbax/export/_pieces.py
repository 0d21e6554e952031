"""The integrated multipoles of a magnet: as a whole, ring by ring, or in slices along z."""

import itertools
import math
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._errors import Caution, InputError
from halbax._magnet.base import Magnet
from halbax._magnet.prisms import prisms_of
from halbax._magnet.solids import enclosing_radius, solids_of, span_of
from halbax._magnet.values import is_finite
from halbax._metrics.field import clear_radius, series_in
from halbax._metrics.multipoles import Multipoles, staged_multipoles
from halbax._metrics.profile import staged_profile
from halbax._metrics.staged import Staged
from halbax._metrics.table import METRICS
from halbax._numerics.cylinder import Cylinder
from halbax._physics.parts import RingPart
from halbax._physics.segments import segmented
from halbax._physics.solved import UNITS
from halbax._units import LENGTH, shown

MADX_ORDERS = 20  # with more, the TRACK of MAD-X 5.09 silently gives wrong kicks
_ORDERS_CHECKED = 128  # how far we look for what the element leaves out
_NEGLIGIBLE = 0.01  # units at r_ref
_ROUNDING = 1e-12
_FRINGE = 4  # outer radii: ends add less than this to the effective length, even of a wafer
_TOUCHING = 1e-9  # of a block's length: rings that overlap by less only touch

_SLICED_FRINGE = 3  # radii of the bore, by which slices pass the blocks
_TAIL = 8  # outer radii, over which each end's slice gathers its own fringe
_TURNS, _SLICED_ORDERS = 64, 24  # samples around the axis, and the orders that they resolve
_MOST_PLANES = 30_000
_SLICE_ROUNDING = 1e-8

Coefficients = NDArray[np.complex128]
_Group = tuple[NDArray[np.bool_], float, float]  # some blocks, and their ends along z


class Pieces(NamedTuple):
    """A magnet in pieces along z."""

    integrals: Coefficients  # (pieces, orders): B_n + iA_n at r_ref, in T·m
    ends: list[tuple[float, float]]  # of each piece
    span: tuple[float, float]  # of the line
    note: str
    cautions: list[Caution]


def pieces_of(magnet: Magnet, length: float | None, orders: int, slices: int | None) -> Pieces:
    """So many `slices`, or by default one piece a ring. An endless magnet needs the `length`."""
    staged = Staged(magnet)
    if not is_finite(magnet):
        assert length is not None
        return _of_endless(staged, length, orders, slices or 1)
    if slices is not None and slices > 1:
        return _by_slice(staged, length, orders, slices)
    if slices is None and len(groups := _groups(staged)) > 1:
        return _by_ring(staged, length, orders, groups)
    return _as_one(staged, length, orders)


def _of_endless(staged: Staged, length: float, orders: int, slices: int) -> Pieces:
    coefficients, cautions = _coefficients(staged, _whole(staged, orders), orders)
    ends = list(itertools.pairwise(np.linspace(0, length, slices + 1).tolist()))
    note = f"Length {length:.9g} m of the endless magnet, with no end fields."
    return Pieces(
        np.tile(coefficients * length / slices, (slices, 1)), ends, (0, length), note, cautions
    )


def _as_one(staged: Staged, given: float | None, orders: int) -> Pieces:
    poles, ends = _whole(staged, orders), span_of(solids_of(staged.as_given))
    coefficients, cautions = _coefficients(staged, poles, orders)
    metres, note, warned = _hard_edges(given, _effective_length(staged, poles, ends), ends)
    return Pieces(coefficients[None], [(0, metres)], (0, metres), note, [*cautions, *warned])


def _by_ring(staged: Staged, given: float | None, orders: int, groups: list[_Group]) -> Pieces:
    """Each ring's integrals are those of its blocks as they are polarised, with their image."""
    ends = [(low, high) for _, low, high in groups]
    span = _span(ends[0][0], ends[-1][1], given)
    found = []
    for is_kept, low, high in groups:
        part = RingPart(is_kept, 0.0, (low + high) / 2)
        poles = jax.device_get(staged_multipoles(staged, max(orders, _ORDERS_CHECKED), part))
        found.append(
            _coefficients(staged, replace(poles, main_field=abs(poles.total).max()), orders)
        )
    note = (
        "Each element is one ring, or the rings that overlap along z. It has their length, hard "
        f"edges, and their strengths integrated along z. The line starts at z = {span[0]:.9g} m of "
        "the magnet."
    )
    cautions = [caution for _, cautions in found for caution in cautions]
    return Pieces(np.array([x for x, _ in found]), ends, span, note, cautions[:1])


def _by_slice(staged: Staged, given: float | None, orders: int, slices: int) -> Pieces:
    """The multipoles on the axis, from the field on a cylinder about it."""
    magnet, clear = staged.as_given, clear_radius(staged.as_given)
    low, high = span_of(solids_of(magnet))
    if not clear:
        raise InputError(
            "The axis runs through iron or through a block, so no beam can pass. Give the shield "
            "an aperture, or move the blocks."
        )
    if orders > _SLICED_ORDERS:
        raise InputError(f"Slices take no order above n = {_SLICED_ORDERS}. Lower `orders`.")
    span = _span(low, high, given or high - low + 2 * _SLICED_FRINGE * float(magnet.bore_radius))
    tail = _TAIL * enclosing_radius(magnet)
    borders = np.linspace(*span, slices + 1)
    cylinder = Cylinder.over(min(low - tail, span[0]), max(high + tail, span[1]), clear, _TURNS)
    if cylinder.planes > _MOST_PLANES or (series := series_in(staged, cylinder)) is None:
        raise InputError(
            f"The field along this bore, of radius {shown(clear, LENGTH)}, cannot be resolved over "
            f"{shown(span[1] - span[0], LENGTH)} and its fringes. Leave `slices` out."
        )
    of_x, of_y, _ = series.integrals(np.r_[cylinder.ends[0], borders[1:-1], cylinder.ends[1]]).T
    m, poles = np.arange(_SLICED_ORDERS), jax.device_get(staged_multipoles(staged, _ORDERS_CHECKED))
    parts = (of_y + 1j * of_x).T[:, m] / np.where(m == 0, 1, 2)
    scales = (float(magnet.r_ref) / cylinder.radius) ** m
    parts[[0, -1]] += (1j * poles.total[m] / scales - parts.sum(axis=0)) / 2
    noise = _SLICE_ROUNDING * abs(parts).max()
    normal, skew = (np.where(abs(x).max(axis=0) > noise, x, 0) for x in (parts.real, parts.imag))
    note = (
        f"Each of the {slices} slices has the multipoles on the axis, integrated over its length; "
        "the first and the last also hold what lies beyond them. Bz is left out. The line starts "
        f"at z = {span[0]:.9g} m of the magnet."
    )
    integrals = (normal + 1j * skew) * scales
    sizes = abs(integrals).sum(axis=0)
    if not sizes[:orders].max() >= 0.999 * max(sizes.max(), poles.main_field):
        raise _no_main_field(orders)
    ends = list(itertools.pairwise(borders.tolist()))
    cautions = _left_out(replace(poles, main_field=sizes.max()), orders)
    return Pieces(integrals[:, :orders], ends, span, note, cautions)


def _groups(staged: Staged) -> list[_Group]:
    """The blocks in runs along z, between which none overlap."""
    counts = staged.discretisation.counts
    magnet = staged.as_given
    if magnet.single_ring:
        return []
    blocks = jax.device_get(prisms_of(segmented(magnet, counts), counts))
    lows, highs = blocks.z - blocks.length / 2, blocks.z + blocks.length / 2
    order = np.argsort(lows)
    reached = np.maximum.accumulate(highs[order])
    is_new = lows[order][1:] > reached[:-1] - _TOUCHING * blocks.length.min()
    runs = np.split(order, 1 + np.flatnonzero(is_new))
    return [
        (np.isin(np.arange(len(lows)), x), float(lows[x].min()), float(highs[x].max()))
        for x in runs
    ]


def _span(low: float, high: float, length: float | None) -> tuple[float, float]:
    """Of a line about the middle of blocks that reach from z = `low` to `high`."""
    if length is None or math.isclose(length, high - low):
        return low, high
    if length < high - low:
        raise InputError(
            f"length = {shown(length, LENGTH)} is that of the whole line, and the blocks span "
            f"{shown(high - low, LENGTH)}. Raise it or leave it out, or give slices = 1 for one "
            "element."
        )
    return (low + high - length) / 2, (low + high + length) / 2


def _whole(staged: Staged, orders: int) -> Multipoles:
    poles: Multipoles = jax.device_get(staged_multipoles(staged, max(orders, _ORDERS_CHECKED)))
    if poles.main_field != 0:
        return poles
    if is_finite(staged.as_given) and len(_groups(staged)) > 1:
        raise InputError(
            "The main order cancels over this magnet, so one element would be a drift. Leave "
            "`slices` out for one element a ring, or give more slices."
        )
    return replace(poles, main_field=abs(poles.total).max())  # nested rings, turned to cancel


def _effective_length(staged: Staged, poles: Multipoles, ends: tuple[float, float]) -> float | None:
    """None if the field in the middle is unknown, or too weak to stand for the magnet."""
    magnet = staged.as_given
    if not METRICS["strength"].applies_to(magnet):
        return None
    # Blocks with no k have their strongest order as the main one.
    power = (
        np.argmin(abs(abs(poles.total) - poles.main_field)) if magnet.k is None else magnet.k - 2
    )
    middle = abs(float(staged_profile(staged, sum(ends) / 2))) * float(poles.r_ref) ** power
    longest = ends[1] - ends[0] + _FRINGE * float(magnet.corner_radius)
    return float(poles.main_field) / middle if poles.main_field < longest * middle else None


def _hard_edges(
    given: float | None, effective: float | None, ends: tuple[float, float]
) -> tuple[float, str, list[Caution]]:
    """The length of the element for a magnet that has ends, a note on it, and any caution."""
    overall, cautions = ends[1] - ends[0], []
    if given is not None:
        metres, which = given, "the given length"
        if not any(math.isclose(given, x, rel_tol=0.01) for x in (overall, effective or overall)):
            cautions.append(
                Caution(
                    "element-length",
                    f"length = {shown(given, LENGTH)} sets only the length of the element. Its "
                    "integrated strengths are those of the magnet, which is "
                    f"{shown(overall, LENGTH)} long. For another magnet, change the length in the "
                    "design.",
                )
            )
    elif effective is not None:
        metres, which = effective, "the effective length"
    else:
        metres, which = overall, "the overall length"
        cautions.append(
            Caution(
                "element-length",
                "This magnet has no useful effective length, as its middle is weak or its shield "
                "is off centre. The element has its overall length instead; give `length` for "
                "another.",
            )
        )
    note = (
        f"The strengths are integrated along z, and spread over {which} of {metres:.9g} m, with "
        f"hard edges. The centre of the element is at z = {sum(ends) / 2:.9g} m of the magnet."
    )
    return metres, note, cautions


def _coefficients(
    staged: Staged, poles: Multipoles, orders: int
) -> tuple[Coefficients, list[Caution]]:
    """The first so many B_n + iA_n, and any caution on those left out."""
    parts, main = np.array([poles.normal, poles.skew], float), float(poles.main_field)
    sizes = np.hypot(*parts)
    if not np.all(np.isfinite(parts)) or not sizes[:orders].max() >= 0.999 * main > 0:
        raise _no_main_field(orders)
    # Rounding leaves a residue beside each term, and in the orders that cancel over the blocks.
    above_main = np.arange(len(sizes)) - np.argmin(abs(sizes - main))
    ratio = float(poles.r_ref) / float(staged.as_given.bore_radius)
    scales = np.maximum(sizes, main * ratio**above_main)
    normal, skew = np.where(np.abs(parts) < _ROUNDING * scales, 0.0, parts)
    return (normal + 1j * skew)[:orders], _left_out(poles, orders)


def _left_out(poles: Multipoles, orders: int) -> list[Caution]:
    missing = UNITS * np.linalg.norm(poles.total[orders:]) / poles.main_field
    caution = Caution(
        "orders-left-out",
        f"The orders above n = {orders} are left out, and make {missing:.2g} units at r_ref. "
        f"Raise `orders` if the beam goes that far; MAD-X takes at most {MADX_ORDERS}.",
    )
    return [caution] if missing > _NEGLIGIBLE else []


def _no_main_field(orders: int) -> InputError:
    return InputError(
        f"This magnet has no main field among the first {orders} orders. Raise `orders`; "
        f"MAD-X takes at most {MADX_ORDERS}."
    )
