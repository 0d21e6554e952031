"""A line dipole and its images in iron (sections 2 and 3 of the paper).

Positions are z = x + iy in metres. A dipole is remanence times area, as Bx + iBy in T·m².
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real

Complex = Array | complex


@jax.jit
def dipole_field(point: Complex, z: Complex, dipole: Complex) -> Array:
    """Bx + iBy in tesla at `point`, from a dipole at z: B* = dipole / (2π (point − z)²)."""
    return jnp.conj(dipole / (2 * jnp.pi * (point - z) ** 2))


@jax.jit
def plane_image(z: Complex, dipole: Complex) -> tuple[Array, Array]:
    """The position and the dipole of the image in an iron plane along the x axis."""
    return jnp.conj(z), -jnp.conj(dipole)


@jax.jit
def cylinder_image(z: Complex, dipole: Complex, R: Real) -> tuple[Array, Array]:
    """The position and the dipole of the image in an iron cylinder of radius R, for z ≠ 0."""
    inversion = R / jnp.conj(z)
    return R * inversion, inversion**2 * jnp.conj(dipole)
