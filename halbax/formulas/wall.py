"""The field of any magnets in, within and beyond a cylindrical shield.

Lengths are in units of R, from the shield's centre. Beyond the magnets their own field is
F(z) = Σ d_n z^(-n-1), and an ideal shield adds the sum of d_n* z^(n-1). Near a corner that
almost touches the shield such series barely converge. So their limits for large n are summed in
closed form, the image by the circle theorem as F(1/z*)* / z^2, and only the rest is a series.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from halbax._numerics.elementary import Real, power
from halbax._numerics.plane import norm, reciprocal
from halbax.formulas.shield import reflection, transmission

Field = Callable[[Array], Array]

# The circle theorem cancels as 1/z^2, so the image is a plain series within this radius.
_CENTRAL = 1 / 8
CENTRAL_ORDERS = 18  # enough for that series to reach rounding


def field_in_ideal_shield(z: Array, own: Field, d: Array) -> Array:
    """B* at z (P,), given F as `own` and d_1, d_2, ... It is zero beyond the shield."""
    central, beyond = norm(z) < _CENTRAL**2, norm(z) > 1
    direct, image = _with_image(z, own, ~central & ~beyond)
    series = _series(jnp.where(central, z, 0), [central], [d.conj()])
    return jnp.where(beyond, 0, direct + image + series)


def field_in_real_shield(z: Array, own: Field, d: Array, thickness: Real, mu: Real) -> Array:
    """B* at z (P,), for a wall from 1 to 1 + `thickness` of permeability `mu`."""
    central, inside, beyond = norm(z) < _CENTRAL**2, norm(z) <= 1, norm(z) > (1 + thickness) ** 2
    in_air, in_wall = inside & ~central, ~inside & ~beyond
    n, p, q = (
        jnp.arange(1, d.size + 1, dtype=d.real.dtype),
        (mu - 1) / (mu + 1),
        1 / (1 + thickness),
    )
    reflected, passed = reflection(n, 1.0, thickness, mu), transmission(n, 1.0, thickness, mu)
    carried, leak = _carried(n, thickness, mu), (1 + p) * 2 / (mu + 1)

    direct, image = _with_image(z, own, in_air)
    incoming = _series(
        jnp.where(inside, z, jnp.where(beyond, 0, q * z)),
        [central, in_air, in_wall],
        [share * d.conj() for share in (reflected, reflected - p, -p * carried * power(q, n + 1))],
    )
    inverse = jnp.where(inside, 0, reciprocal(z))
    outgoing = _series(inverse, [in_wall, beyond], [(carried - (1 + p)) * d, (passed - leak) * d])
    limit = jnp.where(inside, 1, jnp.where(beyond, leak, 1 + p))
    return limit * direct + p * image + incoming + outgoing * inverse**2


def flux_share(n: Array, thickness: Real, mu: Real) -> Array:
    """w_n, such that the flux through the wall at θ is Im Σ w_n d_n e^(−inθ)."""
    lost = -jnp.expm1(-n * jnp.log1p(thickness))
    return _carried(n, thickness, mu) / n * lost * (1 + (mu - 1) / (mu + 1) * (1 - lost))


def shifted(c: Array, origin: Array, scale: Real, orders: int) -> Array:
    """The first coefficients of the polynomial Σ c_j x^j in y, for x = origin + scale y."""

    def horner(total: Array, next_term: Array) -> tuple[Array, None]:
        return origin * total + jnp.concatenate([next_term[None], scale * total[:-1]]), None

    return lax.scan(horner, jnp.zeros(orders, c.dtype), c, reverse=True)[0]


def _carried(n: Array, thickness: Real, mu: Real) -> Array:
    """The outgoing B within the wall over that of the magnets alone."""
    return transmission(n, 1.0, thickness, mu) * (mu + 1) / 2


def _with_image(z: Array, own: Field, wanted: Array) -> tuple[Array, Array]:
    """F(z), and the ideal image where it is `wanted`."""
    inverse = jnp.where(wanted, reciprocal(z), 2)
    direct, mirrored = own(jnp.concatenate([z, inverse.conj()])).reshape(2, -1)
    return direct, jnp.where(wanted, mirrored.conj() * inverse**2, 0)


def _series(x: Array, regions: list[Array], coefficients: list[Array]) -> Array:
    """Σ c_j x^j, with the coefficients of the region that each point is in, or else 0."""

    def horner(total: Array, terms: list[Array]) -> tuple[Array, None]:
        term = jnp.zeros_like(total)
        for region, value in zip(regions, terms, strict=True):
            term = jnp.where(region, value, term)
        return total * x + term, None

    return lax.scan(horner, jnp.zeros_like(x), coefficients, reverse=True)[0]
