"""Squares turned bodily, so that each is magnetised along an edge."""

from jax import Array

from halbax.formulas.elementary import Real


def corner_radius(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> Array:
    raise NotImplementedError


def bore_radius(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> Array:
    raise NotImplementedError


def crowding(r_i: Real, r_o: Real, M: Real, k: Real, psi: Real) -> Array:
    raise NotImplementedError
