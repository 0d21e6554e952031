"""The multipoles of single rigid blocks, from which `random_error` is built up.

Errors break the ring's symmetry, so no order cancels. All values are at r_ref, per tesla of Br.
Images are those in an ideal shield of the radius `image_radius`, whatever shield the design has:
that of radius R makes (image_radius / R)^(2m+2) times as much.
"""

from typing import NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.shapes import SymmetricShape, TurnedShape
from halbax._magnet.values import ring_of, shape_of
from halbax._numerics.elementary import Real, cos, phase, power
from halbax._physics.discretisation import Discretisation
from halbax._physics.rigid.rotated import RotatedRing
from halbax._physics.rigid.symmetric import SymmetricRing
from halbax.formulas import selection, tilts

# A ring with more tilts than this has small cubes, whose mean over evenly spread tilts no longer
# depends on their number. An odd number aliases only at twice the harmonic of an even one.
_TILTS = 15


class Squares(NamedTuple):
    """Sums over the blocks, by order."""

    direct: Array  # Σ abs(direct)²
    image: Array  # Σ abs(image)²
    cross: Array  # Σ Re(direct·image*)


def rigid_ring(design: Design, discretisation: Discretisation) -> SymmetricRing | RotatedRing:
    """The multipoles that this ring of blocks would have with rigid magnets."""
    is_symmetric = isinstance(shape_of(design), SymmetricShape)
    return (SymmetricRing if is_symmetric else RotatedRing)(design, discretisation)


def image_radius(design: Design) -> Real:
    shape = shape_of(design)
    return shape.image_radius(ring_of(design)) if isinstance(shape, SymmetricShape) else design.r_o


def squares(design: Design, m: Array) -> Squares:
    """Sums over the blocks, without visiting each one.

    Block j adds e^(2iθ) to direct·image*, where θ = ψ + (k−1)φ is its easy axis against its radius.
    """
    ring = ring_of(design)
    M, k, psi = ring.M, ring.k, ring.psi
    if isinstance(shape_of(design), SymmetricShape):
        direct, image = on_x_axis(design, m, psi)
        mean_phase = jnp.where(selection.families_meet(M, k), cos(2 * psi), 0)
        return Squares(M * direct**2, M * image**2, M * mean_phase * direct * image)

    count = jnp.minimum(tilts.period(M, 2 * (k - 1)), _TILTS)
    slot = jnp.arange(_TILTS, dtype=m.dtype)[:, None]
    tilt = psi + jnp.pi * slot / count
    direct, image = on_x_axis(design, m, tilt)
    products = direct * direct.conj(), image * image.conj(), phase(2 * tilt) * direct * image.conj()
    return Squares(*(M / count * jnp.where(slot < count, x.real, 0).sum(axis=0) for x in products))


def on_x_axis(design: Design, m: Array, tilt: Real) -> tuple[Array, Array]:
    """The coefficients of the block on the x axis, magnetised along x. Bought cubes take `tilt`."""
    shape, ring, r_ref = shape_of(design), ring_of(design), design.r_ref
    if isinstance(shape, SymmetricShape):
        return (
            shape.direct(m, ring) * power(r_ref / ring.r_i, m),
            shape.image(m, ring) * power(r_ref / image_radius(design), m),
        )
    return cast(TurnedShape, shape).of_block(m, ring, r_ref, tilt)
