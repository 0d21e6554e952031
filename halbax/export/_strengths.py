"""A magnet as a beam sees it: its multipoles over the rigidity."""

import math
import warnings
from dataclasses import dataclass
from typing import Self

import jax
import numpy as np
from numpy.typing import NDArray

from halbax._errors import HalbaxWarning, InputError
from halbax._magnet.blocks import Blocks
from halbax._magnet.cross_section import check_one_magnet
from halbax._magnet.design import Design
from halbax._metrics.multipoles import check_orders, multipoles
from halbax._physics.spectrum import UNITS
from halbax.export._inputs import Quantity, read_length
from halbax.export._script import describe

MADX_ORDERS = 20  # with more, the TRACK of MAD-X 5.09 silently gives wrong kicks
_ORDERS_CHECKED = 128  # how far we look for what the element leaves out
_NEGLIGIBLE = 0.01  # units at r_ref
_ROUNDING = 1e-13
_THIN = 0.1  # the largest |K1| L², at which a thin lens's focal length is off by 2 %


@dataclass(frozen=True)
class Strengths:
    """(By + iBx) / Bρ = Σ polynomial[m]·(x + iy)^m, over a length with hard edges."""

    polynomial: NDArray[np.complex128]
    length: float
    notes: list[str]

    @classmethod
    def of(cls, magnet: Design | Blocks, length: Quantity, rigidity: float, orders: int) -> Self:
        check_one_magnet(magnet)
        check_orders(orders)
        metres = read_length(length)
        coefficients, r_ref = _coefficients(magnet, orders)
        with np.errstate(over="ignore", invalid="ignore"):
            polynomial = coefficients / rigidity * (1 / r_ref) ** np.arange(len(coefficients))
        notes = [
            *describe(magnet),
            f"Length {metres:.9g} m, with no end fields: {magnet.model}.",
            f"Rigidity {rigidity:.9g} T m, for a {'positive' if rigidity > 0 else 'negative'} "
            "charge that moves along +z.",
        ]
        return cls(_finite(polynomial), metres, notes)

    def thin_lens(self) -> NDArray[np.complex128]:
        """KNL + i KSL, which are m!·L times the polynomial."""
        focusing = np.abs(self.polynomial[1:2]).sum() * self.length**2
        if focusing > _THIN:
            _warn(
                f"K1 L^2 is {focusing:.2g}, so one thin lens describes this magnet badly. Export a "
                f"slice of 1/{math.ceil(math.sqrt(focusing / _THIN))} of the length or less, and "
                "repeat it between drifts."
            )
        with np.errstate(over="ignore", invalid="ignore"):
            factorials = np.cumprod(np.maximum(np.arange(len(self.polynomial)), 1.0))
            return _finite(factorials * self.length * self.polynomial)


def _coefficients(magnet: Design | Blocks, orders: int) -> tuple[NDArray[np.complex128], float]:
    """B_n + iA_n up to the last one that is not zero, and their radius."""
    spectrum = jax.device_get(multipoles(magnet, max(orders, _ORDERS_CHECKED)))
    parts = np.array([spectrum.normal, spectrum.skew], float)
    # Rounding leaves a residue beside each term, and a dipole in a perfect set of blocks.
    scales = np.append(spectrum.main_field, np.hypot(*parts)[1:])
    normal, skew = np.where(np.abs(parts) < _ROUNDING * scales, 0.0, parts)
    kept, dropped = np.split(normal + 1j * skew, [orders])
    if not np.all(np.isfinite(parts)) or not np.abs(kept).max() >= 0.999 * spectrum.main_field > 0:
        raise InputError(
            f"This magnet has no main field among the first {orders} orders. Raise `orders`; "
            f"MAD-X takes at most {MADX_ORDERS}."
        )
    if (missing := UNITS * np.linalg.norm(dropped) / spectrum.main_field) > _NEGLIGIBLE:
        _warn(
            f"The orders above n = {orders} are left out, and make {missing:.2g} units at r_ref. "
            f"Raise `orders` if the beam goes that far; MAD-X takes at most {MADX_ORDERS}."
        )
    return np.trim_zeros(kept, "b"), float(spectrum.r_ref)


def _finite(values: NDArray[np.complex128]) -> NDArray[np.complex128]:
    if not np.all(np.isfinite(values)):
        first = np.argmin(np.isfinite(values))
        raise InputError(f"The strength of order n = {first + 1} overflows. Lower `orders`.")
    return values + 0.0  # turns −0.0 into 0.0


def _warn(message: str) -> None:
    warnings.warn(message, HalbaxWarning, stacklevel=2)
