"""A magnet as a beam sees it: its multipoles over the rigidity."""

import math
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._errors import Caution, InputError
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.solids import check_one_magnet, solids_of, span_of
from halbax._magnet.values import is_finite
from halbax._metrics.finite_cautions import of_the_mesh
from halbax._metrics.multipoles import Multipoles, check_orders, staged_multipoles
from halbax._metrics.profile import staged_profile
from halbax._metrics.staged import Staged
from halbax._metrics.table import METRICS
from halbax._physics.solved import UNITS
from halbax._units import LENGTH, shown
from halbax.export._inputs import Quantity, read_length
from halbax.export._notes import describe

MADX_ORDERS = 20  # with more, the TRACK of MAD-X 5.09 silently gives wrong kicks
_ORDERS_CHECKED = 128  # how far we look for what the element leaves out
_NEGLIGIBLE = 0.01  # units at r_ref
_ROUNDING = 1e-12
_THIN = 0.1  # the largest |K1| L², at which a thin lens's focal length is off by 2 %
_FRINGE = 4  # outer radii: ends add less than this to the effective length, even of a wafer

Coefficients = NDArray[np.complex128]


@dataclass(frozen=True)
class Strengths:
    """(By + iBx) / Bρ = Σ polynomial[m]·(x + iy)^m, over a length with hard edges."""

    polynomial: Coefficients
    length: float
    is_integrated: bool  # whether it stands for a whole magnet, and not for a cut of an endless one
    notes: list[str]
    cautions: list[Caution]

    @classmethod
    def of(cls, magnet: Magnet, length: Quantity | None, rigidity: float, orders: int) -> Self:
        check_one_magnet(magnet)
        check_orders(orders)
        given = read_length(length, magnet)
        ends = span_of(solids_of(magnet))
        staged = Staged(magnet)
        poles = jax.device_get(staged_multipoles(staged, max(orders, _ORDERS_CHECKED)))
        coefficients, cautions = _coefficients(poles, orders, float(magnet.bore_radius))
        if is_finite(magnet):
            metres, note, warned = _hard_edges(given, _effective_length(staged, poles, ends), ends)
            coefficients, cautions = (
                coefficients / metres,
                [*cautions, *warned, *of_the_mesh(magnet, {}, ())],
            )
        else:
            assert given is not None
            metres, note = given, f"Length {given:.9g} m of the endless magnet, with no end fields."
        with np.errstate(over="ignore", invalid="ignore"):
            scales = (1 / float(poles.r_ref)) ** np.arange(len(coefficients))
            polynomial = _finite(coefficients / rigidity * scales)
        beam = (
            f"Rigidity {rigidity:.9g} T m, for a {'positive' if rigidity > 0 else 'negative'} "
            "charge that moves along +z. All numbers are in SI."
        )
        notes = [*describe(magnet), *assumptions(magnet), note, beam]
        return cls(polynomial, metres, is_finite(magnet), notes, cautions)

    def thin_lens(self) -> Coefficients:
        """KNL + i KSL, which are m!·L times the polynomial."""
        with np.errstate(over="ignore", invalid="ignore"):
            factorials = np.cumprod(np.maximum(np.arange(len(self.polynomial)), 1.0))
            return _finite(factorials * self.length * self.polynomial)

    def thin_lens_cautions(self) -> list[Caution]:
        """`cautions`, and whether the magnet is too strong for one thin lens."""
        focusing = np.abs(self.polynomial[1:2]).sum() * self.length**2
        if focusing <= _THIN:
            return self.cautions
        slices = math.ceil(math.sqrt(focusing / _THIN))
        fix = (
            f"Export it for {slices} times the rigidity, and place that {slices} times along the "
            "length"
            if self.is_integrated
            else f"Export a slice of 1/{slices} of the length or less, and repeat it"
        )
        return [
            *self.cautions,
            Caution(
                "thick-lens",
                f"K1 L^2 is {focusing:.2g}, so one thin lens describes this magnet badly. {fix} "
                "between drifts.",
            ),
        ]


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
    poles: Multipoles, orders: int, bore: float
) -> tuple[Coefficients, list[Caution]]:
    """B_n + iA_n up to the last one that is not zero, and any caution on those left out."""
    parts, main = np.array([poles.normal, poles.skew], float), float(poles.main_field)
    sizes = np.hypot(*parts)
    if not np.all(np.isfinite(parts)) or not sizes[:orders].max() >= 0.999 * main > 0:
        raise InputError(
            f"This magnet has no main field among the first {orders} orders. Raise `orders`; "
            f"MAD-X takes at most {MADX_ORDERS}."
        )
    # Rounding leaves a residue beside each term, and in the orders that cancel over the blocks.
    above_main = np.arange(len(sizes)) - np.argmin(abs(sizes - main))
    scales = np.maximum(sizes, main * (float(poles.r_ref) / bore) ** above_main)
    normal, skew = np.where(np.abs(parts) < _ROUNDING * scales, 0.0, parts)
    kept, dropped = np.split(normal + 1j * skew, [orders])
    missing = UNITS * np.linalg.norm(dropped) / main
    caution = Caution(
        "orders-left-out",
        f"The orders above n = {orders} are left out, and make {missing:.2g} units at r_ref. "
        f"Raise `orders` if the beam goes that far; MAD-X takes at most {MADX_ORDERS}.",
    )
    return np.trim_zeros(kept, "b"), [caution] if missing > _NEGLIGIBLE else []


def _finite(values: Coefficients) -> Coefficients:
    if not np.all(np.isfinite(values)):
        first = np.argmin(np.isfinite(values))
        raise InputError(f"The strength of order n = {first + 1} overflows. Lower `orders`.")
    return values + 0.0  # turns −0.0 into 0.0
