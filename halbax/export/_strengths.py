"""A magnet as a beam sees it: its multipoles over the rigidity."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from halbax._errors import Caution, InputError, check_whole
from halbax._magnet.assumptions import assumptions
from halbax._magnet.base import Magnet
from halbax._magnet.solids import check_one_magnet
from halbax._metrics.finite_cautions import of_the_mesh
from halbax._metrics.multipoles import check_orders
from halbax.export._inputs import Quantity, read_length
from halbax.export._notes import describe
from halbax.export._pieces import Coefficients, pieces_of

_THIN = 0.1  # the largest |K1| L², at which a thin lens's focal length is off by 2 %
_MOST_SLICES = 1000


@dataclass(frozen=True)
class Element:
    """(By + iBx) / Bρ = Σ polynomial[m]·(x + iy)^m, over a length with hard edges."""

    polynomial: Coefficients
    length: float
    start: float  # along the line

    def thin_lens(self) -> Coefficients:
        """KNL + i KSL, which are m!·L times the polynomial."""
        with np.errstate(over="ignore", invalid="ignore"):
            factorials = np.cumprod(np.maximum(np.arange(len(self.polynomial)), 1.0))
            return _finite(factorials * self.length * self.polynomial)


@dataclass(frozen=True)
class Strengths:
    """A line of elements in order: the whole magnet as one, its rings, or slices of it."""

    elements: list[Element]
    length: float
    notes: list[str]
    cautions: list[Caution]

    @classmethod
    def of(
        cls,
        magnet: Magnet,
        length: Quantity | None,
        rigidity: float,
        orders: int,
        slices: int | None = None,
    ) -> Self:
        check_one_magnet(magnet)
        check_orders(orders)
        check_whole("slices", 1 if slices is None else slices, 1, _MOST_SLICES)
        pieces = pieces_of(magnet, read_length(length, magnet), orders, slices)

        def element(integrals: Coefficients, ends: tuple[float, float]) -> Element:
            kept = integrals[: max(1, len(np.trim_zeros(integrals, "b")))]
            with np.errstate(over="ignore", invalid="ignore"):
                scales = (1 / float(magnet.r_ref)) ** np.arange(len(kept))
                polynomial = _finite(kept / (ends[1] - ends[0]) / rigidity * scales)
            return Element(polynomial, ends[1] - ends[0], ends[0] - pieces.span[0])

        beam = (
            f"Rigidity {rigidity:.9g} T m, for a {'positive' if rigidity > 0 else 'negative'} "
            "charge that moves along +z. All numbers are in SI."
        )
        return cls(
            list(map(element, pieces.integrals, pieces.ends)),
            pieces.span[1] - pieces.span[0],
            [*describe(magnet), *assumptions(magnet), pieces.note, beam],
            [*pieces.cautions, *of_the_mesh(magnet, {}, ())],
        )

    def thin_lens_cautions(self) -> list[Caution]:
        """`cautions`, and whether thin lenses miss the focusing, by its term of second order."""
        kicks = np.array([x.polynomial[1:2].sum() * x.length for x in self.elements])
        lengths, starts = np.array([(x.length, x.start) for x in self.elements]).T
        places = starts + lengths / 2
        of_pairs = (kicks.conj() @ abs(places[:, None] - places) @ kicks).real / 2
        missed, focusing = abs(kicks) ** 2 @ lengths / 6, max(abs(kicks.sum()), abs(of_pairs))
        if missed <= _THIN / 6 * focusing:
            return self.cautions
        share = missed / max(focusing, missed / _MOST_SLICES)
        slices = math.ceil(math.sqrt(6 * share / _THIN) * self.length / lengths.max())
        what = (
            f"K1 L^2 is {6 * share:.2g}, so one thin lens describes this magnet badly"
            if len(kicks) == 1
            else f"These thin lenses miss the net focusing by about {100 * share:.2g} %"
        )
        slices *= 1 if len(kicks) == 1 else 2  # the fringes take some of them
        return [*self.cautions, Caution("thick-lens", f"{what}. Give slices = {slices} or more.")]


def _finite(values: Coefficients) -> Coefficients:
    if not np.all(np.isfinite(values)):
        first = np.argmin(np.isfinite(values))
        raise InputError(f"The strength of order n = {first + 1} overflows. Lower `orders`.")
    return values + 0.0  # turns −0.0 into 0.0
