"""The models that take a magnet block by block, with no selection rule, and in tesla."""

from functools import cached_property

import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import Magnet, shield_of
from halbax._numerics.elementary import Real, power
from halbax._physics.discretisation import Discretisation
from halbax._physics.solved import Family, Solved

_MOST_LEADING = 256  # the first error of a ring of more blocks than this is far below rounding


class Blockwise(Solved):
    """In a shield that is off centre, orders must be asked for as 0, 1, 2, ..."""

    def __init__(self, magnet: Magnet, discretisation: Discretisation) -> None:
        self.magnet, self.discretisation = magnet, discretisation
        self.shield, self.r_ref = shield_of(magnet), jnp.asarray(magnet.r_ref)

    def total(self, m: Array) -> Array:
        return jnp.add(*self.coefficients(m))

    def lowest(self, count: int) -> Array:
        """The orders 0 … count − 1."""
        return jnp.arange(count, dtype=self.r_ref.dtype)

    def orders(self) -> Array:
        leading = min(max(self.discretisation.counts), _MOST_LEADING) + self.discretisation.highest
        return self.lowest(leading + self.discretisation.orders)

    @cached_property
    def main_order(self) -> Array:
        """k − 2, or where there is no k, the strongest order."""
        k = self.magnet.k
        return jnp.asarray(jnp.argmax(abs(self._leading)) if k is None else k - 2, self.r_ref.dtype)

    @cached_property
    def main_term(self) -> Array:
        """The complex total of the main order."""
        index = jnp.round(self.main_order).astype(jnp.int32)
        return self._leading.at[index].get(mode="fill", fill_value=jnp.nan)

    @cached_property
    def main_field(self) -> Array:
        return abs(self.main_term)

    def as_strength(self, at_r_ref: Real) -> Array:
        return at_r_ref * power(self.r_ref, -self.main_order)

    def error(self, family: Family) -> Array:
        if family == "total":  # which needs no solve without the shield
            return self._in_units(self.orders(), self.total(self.orders()))
        return super().error(family)

    @cached_property
    def _leading(self) -> Array:
        return self.total(self.lowest(self.discretisation.highest))
