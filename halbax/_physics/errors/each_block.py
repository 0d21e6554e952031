"""The multipoles of each rigid block of any magnet. With a length, they are integrated along z."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet.prisms import Prisms
from halbax._magnet.shield import Shield
from halbax._numerics.elementary import Real, power
from halbax._physics.sources import CURVED_FACES
from halbax.formulas import polygon


class EachBlock(NamedTuple):
    """Coefficients (blocks, orders) at r_ref, for m = 0, 1, 2, ..."""

    direct: Array
    image: Array  # in an ideal shield
    reflection: Array  # (orders,) the share of that image which the magnet's own shield makes
    closeness: Real  # (r_ref / R)²

    @classmethod
    def of(cls, prisms: Prisms, r_ref: Real, shield: Shield | None, orders: int) -> Self:
        m = jnp.arange(orders, dtype=jnp.result_type(r_ref))
        if shield is None:
            direct = -_moments(prisms, -m - 1, r_ref)
            return cls(direct, jnp.zeros_like(direct), jnp.zeros_like(m), 0.0)
        radii = jnp.repeat(jnp.stack([r_ref, shield.R]), orders)
        inward, outward = jnp.split(_moments(prisms, jnp.concatenate([-m - 1, m + 1]), radii), 2, 1)
        ratio, reflection = r_ref / shield.R, shield.reflection(m + 1) * jnp.ones_like(m)
        return cls(-inward, outward.conj() * power(ratio, m)[None], reflection, ratio**2)

    def total(self) -> Array:
        """(orders,) of all blocks together, in their shield."""
        return (self.direct + self.reflection[None] * self.image).sum(axis=0)


def _moments(prisms: Prisms, n: Array, radius: Real) -> Array:
    amounts = prisms.remanence * (1 if prisms.length is None else prisms.length)

    def of_each(is_curved: bool) -> Array:
        def of_one(corners: Array, amount: Array) -> Array:
            is_arc = CURVED_FACES if is_curved else False
            return polygon.moments(n, corners[None], amount[None], is_arc, radius)

        return jax.vmap(of_one)(prisms.corners, amounts)

    kinds = np.unique(prisms.is_curved)
    if kinds.size == 1:
        return of_each(bool(kinds[0]))
    return jnp.where(prisms.is_curved[:, None], of_each(True), of_each(False))
