"""Which orders count as errors, and in which frame: a magnet's `main_orders` and `aligned`."""

from typing import Any, NamedTuple, Self

from halbax._magnet.base import Magnet
from halbax._numerics.elementary import Real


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

    def is_error(self, m: Any, main_order: Real) -> Any:
        """For each of the orders m, in NumPy or JAX. Alignment takes up that of the centre."""
        is_error = self._is_unwanted(m) & (m != main_order)
        return is_error & (m != main_order - 1) if self.is_aligned else is_error

    def _is_unwanted(self, m: Any) -> Any:
        is_unwanted = m >= 0
        for wanted in self.also_wanted:
            is_unwanted &= m != wanted
        return is_unwanted
