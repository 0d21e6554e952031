"""Where the parts of one magnet lie along z, as plain numbers in SI, for pictures and exports."""

from collections.abc import Iterable
from typing import NamedTuple

from halbax._magnet.base import Magnet
from halbax._magnet.cross_section import CrossSection, Piece
from halbax._magnet.ring_values import DesignValues
from halbax._magnet.values import materials_of, on_host


class Annulus(NamedTuple):
    """A continuous ring, whose easy axis at the azimuth φ is psi + kφ."""

    r_i: float
    r_o: float
    k: int
    psi: float
    z: float
    length: float | None  # None in an endless magnet


Part = Piece | Annulus


def annuli_of(magnet: Magnet) -> list[Annulus]:
    """The continuous rings of a magnet, mirror images included."""
    mirrored = getattr(magnet, "mirrored", (False,))
    return [
        Annulus(ring.r_i, ring.r_o, int(ring.k), ring.psi, sign * ring.z, ring.length)  # type: ignore[arg-type]
        for ring, is_mirrored in zip(materials_of(on_host(magnet)), mirrored, strict=True)
        if isinstance(ring, DesignValues) and ring.M is None
        for sign in (1, -1)[: 1 + is_mirrored]
    ]


def parts_of(magnet: Magnet) -> list[Part]:
    """The blocks, and then the continuous rings."""
    return [*CrossSection.of(magnet).pieces, *annuli_of(magnet)]


def ends_of(part: Part) -> tuple[float, float]:
    """The z of both end faces; 0 and 0 in an endless magnet."""
    half = (part.length or 0.0) / 2
    return part.z - half, part.z + half


def span_of(parts: Iterable[Part]) -> tuple[float, float]:
    """The z of the lowest end face, and of the highest."""
    lows, highs = zip(*map(ends_of, parts), strict=True)
    return min(lows), max(highs)
