"""The spectrum of rigid cubes that are turned bodily."""

from functools import cached_property

import jax.numpy as jnp
from jax import Array

from halbax._model.spectrum import UNITS, Family, Spectrum
from halbax.formulas import rotated_cube
from halbax.formulas.elementary import Real, norm, power


class RotatedSpectrum(Spectrum):
    """Almost any order may be allowed, so the errors run over all of them.

    The ring's factors do not depend on the shield, so that one `vmap` per axis works them out once
    for all shields.
    """

    rings_at_once = 256
    designs_at_once = 2**15

    def coefficients(self, m: Array) -> tuple[Array, Array]:
        direct, image = self._of_ring(m)
        return direct, image * self._of_shield(m)

    def orders(self) -> Array:
        # The leading error may be as high as m = k − 2 + M. Unless families meet, k − 2 < M/2.
        leading = self._max_blocks * (4 if self.truncation.families_meet else 3) // 2
        return jnp.arange(leading + self.truncation.orders, dtype=jnp.result_type(self.design.r_i))

    @cached_property
    def main_field(self) -> Array:
        direct, image = (terms[-1:] for terms in self._ring_terms)
        return norm(direct + image * self._of_shield(self.design.k - 2))

    def error(self, family: Family) -> Array:
        m = self.orders()
        direct, image = (jnp.where(m == self.design.k - 2, 0, x[:-1]) for x in self._ring_terms)
        if family == "image":
            size = norm(norm(image[:, None]) * self._of_shield(m))
        else:
            size = norm(direct if family == "direct" else direct + image * self._of_shield(m))
        return size * (UNITS * self.one_if_covered / self.main_field)

    @property
    def image_of_ring(self) -> Array:
        """The image at each of `orders`, in an ideal shield of radius r_o."""
        return self._ring_terms[1][:-1]

    @property
    def one_if_covered(self) -> Array:
        """NaN for a traced M above the bound that `orders` was sized for."""
        return jnp.where(self._max_blocks >= self.design._ring.M, 1.0, jnp.nan)

    @property
    def _max_blocks(self) -> int:
        assert self.truncation.max_blocks is not None  # as for every shape that is not symmetric
        return self.truncation.max_blocks

    @cached_property
    def _ring_terms(self) -> tuple[Array, Array]:
        """`_of_ring` at `orders`, and last at the main order."""
        return self._of_ring(jnp.append(self.orders(), self.design.k - 2))

    def _of_ring(self, m: Array) -> tuple[Array, Array]:
        r_i, r_o, M, k, psi, _ = self.design._ring
        return rotated_cube.ring(m, r_i, r_o, self.design.r_ref, M, k, psi)

    def _of_shield(self, m: Real) -> Real:
        if self.design.R is None:
            return 0.0
        return power(self.design.r_o / self.design.R, 2 * m + 2) * self.reflection(m)
