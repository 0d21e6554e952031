"""The multipoles of rigid cubes that are turned bodily."""

from functools import cached_property
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.shapes import TurnedShape
from halbax._magnet.values import ring_of, shape_of
from halbax._numerics.elementary import Real, power, root
from halbax._physics.solved import UNITS, Family
from halbax._physics.unit_ring import UnitRing


class RotatedRing(UnitRing):
    """Almost any order may be allowed, so the errors run over all of them.

    Each sum over the orders is the scalar product of a vector of the ring and one of the shield.
    One `vmap` per axis works out each vector on its own axes, and leaves a matrix product.
    """

    rings_at_once = 256
    designs_at_once = 2**17

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        direct, image = self._of_ring(m)
        return direct, image * self._of_shield(m)

    def orders(self) -> Array:
        # The leading error may be as high as m = k − 2 + M. Unless families meet, k − 2 < M/2.
        leading = (
            self.discretisation.max_blocks * (4 if self.discretisation.families_meet else 3) // 2
        )
        return jnp.arange(
            leading + self.discretisation.orders, dtype=jnp.result_type(self.design.r_i)
        )

    @cached_property
    def main_field(self) -> Array:
        direct, image = (terms[-1] for terms in self._ring_terms)
        scale, shield = _scale(direct), self._of_shield(self.design.k - 2)
        x, y = direct.real + shield * image.real, direct.imag + shield * image.imag
        return scale * root((x / scale) ** 2 + (y / scale) ** 2)

    def error(self, family: Family) -> Array:
        if family == "direct":
            size = self._direct_error
        else:
            size = self._image_error if family == "image" else self._total_error
        return size * (UNITS * self.one_if_covered / self.main_field)

    @property
    def image_of_ring(self) -> Array:
        """The image at each of `orders`, in an ideal shield of radius r_o."""
        return self._ring_terms[1][:-1]

    @property
    def one_if_covered(self) -> Array:
        """NaN for a traced M above the bound that `orders` was sized for."""
        return jnp.where(self.discretisation.max_blocks >= ring_of(self.design).M, 1.0, jnp.nan)

    @cached_property
    def _direct_error(self) -> Array:
        direct, scale = self._error_terms[0]
        return scale * root(jnp.sum(direct.real**2 + direct.imag**2))

    @cached_property
    def _image_error(self) -> Array:
        image, scale = self._error_terms[1]
        if self.design.R is None:
            return jnp.zeros_like(scale)
        # Both factors are at most one. Lifting them keeps the squares of tiny errors in range.
        lift = float(jnp.finfo(scale.dtype).max) ** 0.22
        ring = (lift * image.real) ** 2 + (lift * image.imag) ** 2
        return scale * (root(ring @ (lift * self._of_shield(self.orders())) ** 2) / lift**2)

    @cached_property
    def _total_error(self) -> Array:
        if self.design.R is None:
            return self._direct_error
        (direct, direct_scale), (image, image_scale) = self._error_terms
        overlap = direct.real * image.real + direct.imag * image.imag
        scale = _scale(jnp.maximum(self._direct_error, self._image_error))
        cross = overlap @ self._of_shield(self.orders()) * (image_scale / scale)
        apart = (self._direct_error / scale) ** 2 + (self._image_error / scale) ** 2
        return scale * root(jnp.maximum(apart + 2 * cross * (direct_scale / scale), 0))

    @cached_property
    def _error_terms(self) -> list[tuple[Array, Array]]:
        """For each family, the ring's terms other than the main one over a scale, and the scale."""
        is_main = self.orders() == self.design.k - 2
        families = [jnp.where(is_main, 0, terms[:-1]) for terms in self._ring_terms]
        return [
            (jax.lax.complex(x.real / _scale(x), x.imag / _scale(x)), _scale(x)) for x in families
        ]

    @cached_property
    def _ring_terms(self) -> tuple[Array, Array]:
        """`_of_ring` at `orders`, and last at the main order."""
        return self._of_ring(jnp.append(self.orders(), self.design.k - 2))

    def _of_ring(self, m: Array) -> tuple[Array, Array]:
        shape = cast(TurnedShape, shape_of(self.design))
        return shape.of_ring(m, ring_of(self.design), self.design.r_ref)

    def _of_shield(self, m: Real) -> Real:
        if self.design.R is None:
            return 0.0
        return power(self.design.r_o / self.design.R, 2 * m + 2) * self.reflection(m)


def _scale(values: Array) -> Array:
    """The size of the largest value, by which all can be divided before they are squared."""
    largest = jnp.max(jnp.maximum(jnp.abs(values.real), jnp.abs(values.imag)))
    return jax.lax.stop_gradient(jnp.where(largest == 0, 1, largest))
