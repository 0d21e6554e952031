"""The models that take a magnet block by block, with no selection rule."""

from abc import abstractmethod
from functools import cached_property

import jax.numpy as jnp
from jax import Array

from halbax._physics.errors import random_error
from halbax._physics.solved import Family, Solved

_MOST_LEADING = 256  # the first error of a ring of more blocks than this is far below rounding


class Blockwise(Solved):
    """Its series holds every order from 0 on, so that a few of them are a slice of it."""

    @abstractmethod
    def in_shield(self, m: Array) -> tuple[Array, Array]:
        """The c_m of the blocks as they are in the shield, and those of their image."""

    def alone(self, m: Array) -> Array | None:
        """The c_m of the blocks with no shield; None if they are the first of `in_shield`."""
        return None

    @cached_property
    def series(self) -> tuple[Array, Array]:
        return self.in_shield(self.orders())

    @cached_property
    def series_alone(self) -> Array | None:
        return self.alone(self.orders())

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        return _parted(*self.in_shield(m), self.alone(m))

    def total(self, m: Array) -> Array:
        return jnp.add(*self.in_shield(m))

    def orders(self) -> Array:
        return self.lowest(self._series_length)

    @cached_property
    def terms(self) -> tuple[Array, Array, Array]:
        return self.orders(), *_parted(*self.series, self.series_alone)

    def family(self, family: Family) -> tuple[Array, Array]:
        if family == "total":  # which needs no solve without the shield
            return self.orders(), jnp.add(*self.series)
        return super().family(family)

    def lowest_coefficients(self, count: int) -> tuple[Array, Array]:
        if self._is_in_series(count):
            return self.terms[1][:count], self.terms[2][:count]
        return super().lowest_coefficients(count)

    def lowest_total(self, count: int) -> Array:
        if self._is_in_series(count):
            return jnp.add(*self.series)[:count]
        return super().lowest_total(count)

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

    def random_error(self) -> Array:
        return random_error.of_any_blocks(self)

    @cached_property
    def _leading(self) -> Array:
        return self.lowest_total(self.discretisation.highest)

    @property
    def _series_length(self) -> int:
        plan = self.discretisation
        return min(max(plan.counts), _MOST_LEADING) + plan.highest + plan.orders

    def _is_in_series(self, count: int) -> bool:
        return "series" in self.known and count <= self._series_length


def _parted(own: Array, image: Array, alone: Array | None) -> tuple[Array, Array]:
    """What the shield induces in the blocks counts as its image."""
    return (own, image) if alone is None else (alone, image + (own - alone))
