"""What every model of a ring provides: its multipoles, and the metrics that follow from them."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import ClassVar, Literal

import jax.numpy as jnp
from jax import Array

from halbax._magnet.design import Design
from halbax._numerics.elementary import Real, norm
from halbax._physics.truncation import Truncation
from halbax.formulas.shield import reflection

UNITS = 1e4  # units in the main field

Family = Literal["direct", "image", "total"]


class Spectrum(ABC):
    """The multipoles of one design with scalar values, per tesla of Br.

    A model gives `coefficients` and `orders`. It may override the metrics with faster forms.
    """

    # Bounds on memory: how many rings, and how many ring and shield pairs, share one `vmap`.
    rings_at_once: ClassVar[int | None] = None
    designs_at_once: ClassVar[int | None] = None

    def __init__(self, design: Design, truncation: Truncation) -> None:
        self.design = design
        self.truncation = truncation

    @abstractmethod
    def coefficients(self, m: Array) -> tuple[Array, Array]:
        """The direct and the image c_m at r_ref, complex, for a 1D array of whole orders m."""

    @abstractmethod
    def orders(self) -> Array:
        """The distinct orders, in 1D, that the errors need to converge. −1 marks a spare slot."""

    @cached_property
    def main_field(self) -> Array:
        """abs(total) of order k − 2."""
        direct, image = self.coefficients(jnp.reshape(self.design.k - 2, 1))
        return jnp.abs(direct + image)[0]

    def error(self, family: Family) -> Array:
        """The root sum of squares of the other orders of a family, in units."""
        m, direct, image = self._terms
        terms = {"direct": direct, "image": image, "total": direct + image}[family]
        is_error = (m >= 0) & (m != self.design.k - 2)
        return UNITS * norm(jnp.where(is_error, terms, 0)) / self.main_field

    def reflection(self, m: Real) -> Real:
        """The share of an ideal shield's image of order m that this design's shield makes."""
        R, thickness, mu = self.design.R, self.design.thickness, self.design.mu_shield
        if R is None:
            return 0.0
        return 1.0 if thickness is None or mu is None else reflection(m + 1, R, thickness, mu)

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        """`orders`, with their direct and image coefficients."""
        m = self.orders()
        return m, *self.coefficients(jnp.maximum(m, 0))
