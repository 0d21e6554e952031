"""The rms error that random assembly errors add, to first order in each.

With d_m and i_m the direct and the ideal image coefficient of a block, ρ_m the shield's reflection
and r = r_ref, the block's share of the order m changes by

    ε·(d_m + ρ_m·i_m)                               if its remanence grows by the share ε,
    iθ·(d_m − ρ_m·i_m)                              if its easy axis turns by θ,
    (m+1)·(−δ·d_(m+1)/r + δ*·ρ_m·i_(m−1)·r/R²)      if it moves by δ.

If the shield moves by δ, the image I_m of the whole ring changes by
−(m+1)·(δ·ρ_(m+1)·I_(m+1)/r + δ*·ρ_m·I_(m−1)·r/R²). The errors are independent, and δ and δ* are
uncorrelated, so the variances add.

Each variance is a polynomial in (a/R)², where a is `image_radius`, with coefficients that depend on
the ring alone. A grid therefore pays a few multiply-adds for each shield.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import Magnet
from halbax._magnet.prisms import prisms_of
from halbax._magnet.values import ring_of
from halbax._numerics.elementary import Real, power, root
from halbax._numerics.plane import norm
from halbax._numerics.ranks import lifted
from halbax._physics.convention import Convention
from halbax._physics.errors.each_block import EachBlock
from halbax._physics.rigid import single_blocks
from halbax._physics.rigid.rotated import RotatedRing
from halbax._physics.solved import UNITS, Solved
from halbax._physics.unit_ring import UnitRing
from halbax.formulas import selection

_UNROLLED_TERMS = 16


def of_ring(unit: UnitRing) -> Array:
    """The rms over the orders that are errors, in units.

    Permeable blocks get the figure of rigid ones, as errors and main field weaken alike. Their
    image is their own, as recoil makes them leak orders that rigid ones do not.
    """
    design = unit.design
    rigid = single_blocks.rigid_ring(design, unit.discretisation)
    variance = _variance_of_blocks(rigid)
    if design.sigma_shield is not None and design.mu_magnet is None:
        variance += _variance_of_shield(rigid)
    elif design.sigma_shield is not None:
        m = jnp.arange(rigid.discretisation.orders + 1, dtype=variance.dtype)
        image = unit.coefficients(m)[1] * (rigid.main_field / unit.main_field)
        variances = _by_shield(design, image, rigid.reflection(m) * jnp.ones_like(m))
        variance += jnp.where(_is_error(design, m[:-1]), variances, 0).sum()
    return root(variance) * (UNITS / rigid.main_field)


def of_any_blocks(whole: Solved) -> Array:
    """The same, block by block, for a stack or a table. The shield must be centred."""
    prisms, discretisation = (
        prisms_of(whole.magnet, whole.discretisation.counts),
        whole.discretisation,
    )
    m = whole.lowest(discretisation.highest + discretisation.orders + 1)
    blocks = EachBlock.of(prisms, whole.r_ref, whole.shield, m.size)
    main = root(jnp.where(m == whole.main_order, norm(blocks.total()), 0).sum())
    direct, image = blocks.direct, blocks.reflection[None] * blocks.image
    lower = blocks.closeness * blocks.reflection[None, :-1] * _from_below(blocks.image)
    parts = (
        (prisms.sigma_Br, norm(direct + image)[:, :-1]),
        (prisms.sigma_angle, norm(direct - image)[:, :-1]),
        (prisms.sigma_position, _by_shift(direct[:, 1:], lower, whole.r_ref)),
    )
    variances = sum((sigma**2 @ x for sigma, x in parts if sigma is not None), 0 * m[:-1])
    if whole.magnet.sigma_shield is not None:
        drawn = whole.coefficients(m)[1] * (main / whole.main_field)
        variances += _by_shield(whole.magnet, drawn, blocks.reflection)
    is_error = whole.convention.is_error(m[:-1], whole.main_order)
    return root(jnp.where(is_error, variances, 0).sum()) * UNITS * whole.one_unless_cancelled / main


def _is_error(ring: Magnet, m: Array) -> Array:
    return jnp.asarray(Convention.of(ring).is_error(m, ring.k - 2))


def _by_shield(magnet: Magnet, image: Array, reflection: Array) -> Array:
    """The variance of each order but the last, from the whole magnet's image in its shield."""
    ideal = image / jnp.where(reflection == 0, 1, reflection)
    lower = (magnet.r_ref / magnet.given["R"]) ** 2 * reflection[:-1] * _from_below(ideal)
    return magnet.given["sigma_shield"] ** 2 * _by_shift(image[1:], lower, magnet.r_ref)


def _by_shift(from_above: Array, from_below: Array, r_ref: Real) -> Array:
    """The variance of each order, for shifts of unit variance in x and in y."""
    n = jnp.arange(1, from_above.shape[-1] + 1, dtype=from_above.real.dtype)
    return 2 * (norm(from_above) + norm(from_below)) * (lifted(n, from_above) / r_ref) ** 2


def _from_below(c: Array) -> Array:
    """c_(m−1) for each order but the last."""
    return jnp.concatenate([jnp.zeros_like(c[..., :1]), c[..., :-2]], axis=-1)


def _variance_of_blocks(rigid: UnitRing) -> Array:
    d = rigid.design
    strength, angle, position = (
        0.0 if sigma is None else sigma**2
        for sigma in (d.sigma_Br, d.sigma_angle, d.sigma_position)
    )
    orders = jnp.arange(rigid.discretisation.orders + 1, dtype=jnp.result_type(d.r_i))
    squares, m = single_blocks.squares(d, orders), orders[:-1]
    is_error = _is_error(d, m)
    shift = 2 * position / d.r_ref**2 * (m + 1) ** 2

    direct = (strength + angle) * squares.direct[:-1] + shift * squares.direct[1:]
    variance = jnp.sum(jnp.where(is_error, direct, 0))
    if d.R is None:
        return variance

    radius, reflection = single_blocks.image_radius(d), rigid.reflection(m)
    closeness = (radius / d.R) ** 2
    lower_image = jnp.concatenate([jnp.zeros_like(m[:1]), squares.image[:-2]])
    image = (strength + angle) * squares.image[:-1] + shift * (d.r_ref / radius) ** 4 * lower_image
    variance += _series(jnp.where(is_error, image, 0), reflection**2, closeness**2)
    if rigid.discretisation.families_meet or isinstance(rigid, RotatedRing):
        cross = 2 * (strength - angle) * squares.cross[:-1]
        variance += _series(jnp.where(is_error, cross, 0), reflection, closeness)
    return variance


def _variance_of_shield(rigid: UnitRing) -> Array:
    d, R = rigid.design, rigid.design.given["R"]
    radius = single_blocks.image_radius(d)

    def spill(m: Array) -> Array:
        """What an image of order m, of unit size at R = radius, adds to its two neighbours."""
        down = jnp.where(_is_error(d, m - 1), m / d.r_ref, 0) * rigid.reflection(m)
        up = jnp.where(_is_error(d, m + 1), (m + 2) * d.r_ref, 0) * (rigid.reflection(m + 1) / R**2)
        return power(radius / R, 4 * m + 4) * (down**2 + up**2)

    if isinstance(rigid, RotatedRing):
        image = rigid.image_of_ring
        total = (image.real**2 + image.imag**2) @ spill(rigid.orders()) * rigid.one_if_covered
    else:

        def add(total: Array, nu: Array) -> tuple[Array, None]:
            m = selection.image_order(nu, ring_of(d).M, d.k)
            return total + (ring_of(d).M * single_blocks.on_x_axis(d, m, 0.0)[1]) ** 2 * spill(
                m
            ), None

        zero = jnp.zeros_like(d.r_i)
        nu = jnp.arange(rigid.discretisation.image_terms + 1, dtype=zero.dtype)
        total, _ = jax.lax.scan(add, zero, nu, unroll=len(nu) <= _UNROLLED_TERMS // 2)
    return 2 * d.given["sigma_shield"] ** 2 * total


def _series(of_ring: Array, of_wall: Real, x: Real) -> Array:
    """Σ_m of_ring[m]·of_wall[m]·x^(m+1), by Horner's rule."""

    def step(total: Array, factors: tuple[Array, Array]) -> tuple[Array, None]:
        return (total + factors[0] * factors[1]) * x, None

    factors = of_ring, jnp.broadcast_to(jnp.asarray(of_wall, of_ring.dtype), of_ring.shape)
    start = jnp.zeros((), of_ring.dtype)
    return jax.lax.scan(step, start, factors, reverse=True, unroll=_UNROLLED_TERMS)[0]
