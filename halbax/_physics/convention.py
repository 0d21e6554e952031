"""Which orders count as errors, and in which frame: a magnet's `main_orders` and `aligned`."""

from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet.base import Magnet
from halbax._numerics.elementary import Real

POWERS = 12  # of the centre's offset; for one of r_ref / 10, the rest is below 1e-6 of the errors
_NEWTON_STEPS = 4


class Alignment(NamedTuple):
    offset: Array  # x + iy of the magnetic centre over r_ref; 0 if there is none
    main_term: Array  # the main order's c_m about it


class Convention(NamedTuple):
    """By default, every order but the main one is an error, about the axis as drawn."""

    also_wanted: tuple[int, ...] = ()  # the orders m, besides the main one
    is_aligned: bool = False

    @classmethod
    def of(cls, magnet: Magnet) -> Self:
        orders = magnet.given.get("main_orders", ())
        return cls(tuple(n - 1 for n in orders[1:]), magnet.aligned)

    @property
    def is_plain(self) -> bool:
        return not (self.also_wanted or self.is_aligned)

    @property
    def of_one_ring(self) -> Self:
        """A ring is to make its own order alone."""
        return self._replace(also_wanted=())

    def has_centre(self, main_order: Real) -> Any:
        """Whether the order below the main one marks a magnetic centre, and is not wanted."""
        return self._is_unwanted(main_order - 1)

    def alignment(self, total: Array, main_order: Real) -> Alignment:
        """From c_0, c_1, ...: the point δ about which the order m below the main one vanishes.

        There, that order is Σ_p C(m + p, p)·c_(m+p)·δ^p, and its slope is m + 1 times the main one.
        """
        p, m = np.arange(POWERS + 1, dtype=total.real.dtype), main_order - 1
        terms = total.at[jnp.round(m + p).astype(jnp.int32)].get(mode="fill", fill_value=0)
        has_centre = self.has_centre(main_order) & (terms[1] != 0)
        binomials = jnp.cumprod(jnp.where(p == 0, 1, (m + p) / np.maximum(p, 1)))
        series = jnp.where(has_centre, binomials * terms, (p == 1).astype(total.dtype))

        def step(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            value = slope = jnp.zeros_like(offset := state[0])
            for j in range(POWERS, -1, -1):
                value, slope = value * offset + series[j], slope * offset + value
            return offset - value / slope, slope

        zero = jnp.zeros((), total.dtype)
        offset, slope = jax.lax.fori_loop(0, _NEWTON_STEPS, step, (zero, zero))
        return Alignment(offset, jnp.where(has_centre, slope / jnp.maximum(m + 1, 1), terms[1]))

    def is_error(self, m: Any, main_order: Real) -> Any:
        """For each of the orders m, in NumPy or JAX. Alignment takes up that of the centre."""
        is_error = self._is_unwanted(m) & (m != main_order)
        return is_error & (m != main_order - 1) if self.is_aligned else is_error

    def _is_unwanted(self, m: Any) -> Any:
        is_unwanted = m >= 0
        for wanted in self.also_wanted:
            is_unwanted &= m != wanted
        return is_unwanted
