"""One endless ring in the form that its closed forms and its solve take."""

from jax import Array

from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._numerics.elementary import Real, phase
from halbax._physics.discretisation import Discretisation
from halbax._physics.solved import Expansion, Known


class UnitRing(Expansion):
    """The multipoles of one endless ring with block 0 on the x axis, per tesla of Br."""

    def __init__(
        self, design: Design, discretisation: Discretisation, known: Known | None = None
    ) -> None:
        super().__init__(discretisation, known)
        self.design = design

    @property
    def main_order(self) -> Real:
        return self.design.k - 2

    def reflection(self, m: Real) -> Real:
        """The share of an ideal shield's image of order m that this design's shield makes."""
        shield = shield_of(self.design)
        return 0.0 if shield is None else shield.reflection(m + 1)


def turned(coefficients: Array, m: Array, angle: Real | None) -> Array:
    """The c_m of a magnet after it is turned bodily."""
    return coefficients if angle is None else coefficients * phase(-(m + 1) * angle)
