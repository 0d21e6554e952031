"""What every model provides: its multipoles, and the metrics that follow from them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import shield_of
from halbax._magnet.design import Design
from halbax._numerics.elementary import Real, norm, phase
from halbax._physics.discretisation import Discretisation

UNITS = 1e4  # units in the main field

Family = Literal["direct", "image", "total"]


class Solved(ABC):
    """The multipoles of one magnet with scalar values.

    A model gives `coefficients` and `orders`. It may override the metrics with faster forms.
    """

    # Bounds on memory: how many rings, and how many ring and shield pairs, share one `vmap`.
    rings_at_once: ClassVar[int | None] = None
    designs_at_once: ClassVar[int | None] = None

    discretisation: Discretisation

    @abstractmethod
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref, complex, for a 1D array of whole orders m."""

    @abstractmethod
    def orders(self) -> Array:
        """The distinct orders, in 1D, that the errors need to converge. −1 marks a spare slot."""

    @property
    @abstractmethod
    def main_order(self) -> Real: ...

    @cached_property
    def main_field(self) -> Array:
        """abs(total) of the main order."""
        direct, image = self.coefficients(jnp.reshape(self.main_order, 1))
        return jnp.abs(direct + image)[0]

    def error(self, family: Family) -> Array:
        """The root sum of squares of the other orders of a family, in units."""
        m, direct, image = self._terms
        return self._in_units(
            m, {"direct": direct, "image": image, "total": direct + image}[family]
        )

    def _in_units(self, m: Array, terms: Array) -> Array:
        is_error = (m >= 0) & (m != self.main_order)
        return UNITS * norm(jnp.where(is_error, terms, 0)) / self.main_field

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """`orders`, with their direct and image coefficients."""
        m = self.orders()
        return m, *self.coefficients(jnp.maximum(m, 0))


class EndlessRing(Solved):
    """The multipoles of one endless ring with block 0 on the x axis, per tesla of Br."""

    phi0: Real | None = None  # by which the ring that was asked for is turned against this one

    def __init__(self, design: Design, discretisation: Discretisation) -> None:
        self.design = design
        self.discretisation = discretisation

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
