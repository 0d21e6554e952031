"""The rings whose multipoles have closed forms: rigid symmetric blocks, and the continuous ring."""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from halbax._magnet.design import Design
from halbax._magnet.shapes import Ring, SymmetricShape
from halbax._magnet.values import as_arrays, ring_of, shape_of
from halbax._numerics.elementary import Real, cos, log, phase, power, root, sin
from halbax._physics.discretisation import Discretisation
from halbax._physics.solved import UNITS, Family, Known
from halbax._physics.unit_ring import UnitRing
from halbax.formulas import selection
from halbax.formulas.continuous import continuous_ring

_UNROLLED_TERMS = 6  # longer series run as a loop, which compiles much faster


class ContinuousRing(UnitRing):
    """One order, and no image."""

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        d = self.design
        main = continuous_ring(d.k, d.r_i, d.r_o, d.r_ref) * phase(d.psi)
        direct = jnp.where(m == d.k - 2, main, 0)
        return direct, jnp.zeros_like(direct)

    def orders(self) -> Array:
        return jnp.reshape(self.design.k - 2, 1)


class SymmetricRing(UnitRing):
    """M rigid copies of a block that is symmetric about its radius.

    The errors are written for grids. Each term is a factor of the ring times a factor of the
    shield, so that each factor is computed on its own axes alone. The decay of the leading order
    stays outside the sum of squares, which would otherwise underflow. `main_field` and `error`
    are elementwise, so the design may hold arrays that broadcast.

    `dtype` lowers the precision of all but the block's own coefficients, in which digits cancel.
    """

    def __init__(
        self,
        design: Design,
        discretisation: Discretisation,
        known: Known | None = None,
        dtype: DTypeLike | None = None,
    ) -> None:
        self._exact_ring = ring_of(design)
        design = as_arrays(design, dtype)
        super().__init__(design, discretisation, known)
        self._shape = cast(SymmetricShape, shape_of(design))
        self._ring = ring_of(design)
        self._main_order = design.k - 2
        self._image_radius = self._shape.image_radius(self._ring)
        self._bore_ratio = design.r_ref / design.r_i
        # Two logarithms, each on its own axes, cost less than one of the ratio.
        self._log_image_ratio = log(design.r_ref) - log(self._image_radius)
        self._families_meet = selection.families_meet(self._ring.M, design.k)

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        M, k, turn = self._ring.M, self._ring.k, phase(self._ring.psi)
        direct = jnp.where(selection.is_direct_order(m, M, k), M * self.block_direct(m), 0)
        image = jnp.where(selection.is_image_order(m, M, k), M * self.block_image(m), 0)
        return direct * turn, image * jnp.conj(turn)

    def orders(self) -> Array:
        dtype = jnp.result_type(self.design.r_i)
        direct = self._direct_order(jnp.arange(self.discretisation.direct_terms, dtype=dtype))
        image = self._image_order(jnp.arange(self.discretisation.image_terms, dtype=dtype))
        return jnp.concatenate([direct, jnp.where(self._families_meet, -1, image)])

    def block_direct(self, m: Real) -> Array:
        """The direct coefficient at r_ref of the block on the x axis, magnetised along x."""
        return self._rounded(self._shape.direct, m) * power(self._bore_ratio, m)

    def block_image(self, m: Real) -> Array:
        """The image coefficient of that block."""
        return self._image_of_ring(m) * self._image_of_shield(m)

    @cached_property
    def main_field(self) -> Array:
        return self._ring.M * self._main

    def error(self, family: Family) -> Array:
        if family == "direct" or (family == "total" and self.design.R is None):
            return self._direct_error
        return self._image_error if family == "image" else self._total_error

    @cached_property
    def _main(self) -> Array:
        """The main field of one block."""
        if self.design.R is None or not self.discretisation.families_meet:
            return self._direct_main
        image = jnp.where(self._families_meet, self.block_image(self._main_order), 0)
        return self._direct_main * root(self._added_square(1.0, image / self._signed_main))

    @cached_property
    def _signed_main(self) -> Array:
        return self.block_direct(self._main_order)

    @cached_property
    def _direct_main(self) -> Array:
        return jnp.abs(self._signed_main)

    @cached_property
    def _direct_error(self) -> Array:
        first = self._direct_order(0)

        def square(nu: Real) -> Array:
            m = self._direct_order(nu)
            term = self._rounded(self._shape.direct, m) * power(self._bore_ratio, m - first)
            return (term / self._direct_main) ** 2

        decay = power(self._bore_ratio, first)
        return self._in_units(decay, self._sum(square, self.discretisation.direct_terms))

    @cached_property
    def _image_error(self) -> Array:
        if self.design.R is None:
            return jnp.zeros_like(self._direct_main)
        first = self._image_order(0)
        log_gap = log(self.design.R) - log(self._image_radius)

        def square(nu: Real) -> Array:
            m = self._image_order(nu)
            ring, shield = self._rounded(self._shape.image, m), self.reflection(m)
            if not _is_first(nu):
                ring *= jnp.exp((m - first) * self._log_image_ratio)
                shield *= jnp.exp(-2 * (m - first) * log_gap)
            return (ring / self._direct_main * shield) ** 2

        decay = jnp.exp(first * self._log_image_ratio) * jnp.exp(-(2 * first + 2) * log_gap)
        return self._in_units(decay, self._sum(square, self.discretisation.image_terms))

    @cached_property
    def _total_error(self) -> Array:
        larger = jax.lax.stop_gradient(jnp.maximum(self._direct_error, self._image_error))
        scale = jnp.where(larger == 0, 1.0, larger)
        apart = scale * root((self._direct_error / scale) ** 2 + (self._image_error / scale) ** 2)
        if not self.discretisation.families_meet:
            return apart

        def square(nu: Real) -> Array:
            m = self._direct_order(nu)
            direct, image = self.block_direct(m), self.block_image(m)
            return self._added_square(direct / self._direct_main, image / self._direct_main)

        together = self._in_units(1.0, self._sum(square, self.discretisation.direct_terms))
        return jnp.where(self._families_meet, together, apart)

    def _rounded(self, coefficient: Callable[[Real, Ring], Array], m: Real) -> Array:
        m = jnp.asarray(m, jnp.result_type(self._exact_ring.r_i))
        return coefficient(m, self._exact_ring).astype(jnp.result_type(self.design.r_i))

    def _sum(self, term: Callable[[Real], Array], count: int) -> Array:
        """term(0) + … + term(count − 1)."""
        if self.discretisation.stacks_terms:
            nu = jnp.arange(count, dtype=jnp.result_type(self.design.r_i))
            return jnp.sum(jax.vmap(term)(nu), axis=0)
        if count <= _UNROLLED_TERMS:
            return sum((term(nu) for nu in range(1, count)), start=term(0))
        start = term(0) + term(1)  # the first term alone may vary along fewer axes than the rest
        return jax.lax.fori_loop(2, count, lambda nu, total: total + term(nu), start)

    def _in_units(self, decay: Real, sum_of_squares: Array) -> Array:
        """Turn squares relative to the direct main field into units of the total one."""
        error = UNITS * decay * root(sum_of_squares)
        return error if self._main is self._direct_main else error * self._direct_main / self._main

    def _added_square(self, direct: Real, image: Real) -> Array:
        """abs(direct·e^(iψ) + image·e^(−iψ))², for an order in both families."""
        psi = self._ring.psi
        return ((direct + image) * cos(psi)) ** 2 + ((direct - image) * sin(psi)) ** 2

    def _image_of_ring(self, m: Real) -> Array:
        return self._rounded(self._shape.image, m) * jnp.exp(m * self._log_image_ratio)

    def _image_of_shield(self, m: Real) -> Real:
        if self.design.R is None:
            return 0.0
        return power(self._image_radius / self.design.R, 2 * m + 2) * self.reflection(m)

    def _direct_order(self, nu: Real) -> Array:
        """The ν-th direct order other than the main one."""
        m = selection.direct_order(nu, self._ring.M, self._ring.k)
        return jnp.where(m > self._main_order - 0.5, m + self._ring.M, m)

    def _image_order(self, nu: Real) -> Array:
        """The ν-th image order other than the main one."""
        m = selection.image_order(nu, self._ring.M, self._ring.k)
        if not self.discretisation.families_meet:
            return m
        return jnp.where(self._families_meet, self._direct_order(nu), m)


def _is_first(nu: Real) -> bool:
    return isinstance(nu, int) and nu == 0
