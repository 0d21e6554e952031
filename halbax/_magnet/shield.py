"""The shield, as the field code sees it."""

from typing import NamedTuple, Self

from jax import Array

from halbax._magnet.base import Magnet
from halbax._magnet.pairs import as_complex
from halbax._numerics.elementary import Real
from halbax.formulas.shield import reflection


class Shield(NamedTuple):
    """A shield, ideal if it has no `thickness`, and centred on the axis if it has no `offset`."""

    R: Real
    thickness: Real | None
    mu: Real | None
    offset: Array | None = None

    @classmethod
    def of(cls, magnet: Magnet) -> Self | None:
        if magnet.R is None:
            return None
        offset = magnet.given.get("shield_offset")
        centre = None if offset is None else as_complex(offset)
        return cls(magnet.R, magnet.thickness, magnet.mu_shield, centre)

    @property
    def centre(self) -> Real:
        return 0.0 if self.offset is None else self.offset

    def reflection(self, n: Real) -> Real:
        """The share of an ideal shield's image of order n that this one makes."""
        if self.thickness is None or self.mu is None:
            return 1.0
        return reflection(n, self.R, self.thickness, self.mu)
