"""The flux in the shield's wall, and the field that passes it."""

import jax.numpy as jnp
from jax import Array

from halbax._magnet.base import real_shield_of, shield_of
from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.values import ring_of, shape_of
from halbax._numerics import peak
from halbax._numerics.elementary import Real, phase, power
from halbax._physics.recoil.collocation import Arriving
from halbax._physics.recoil.endless_rings import PermeableRing, every_order
from halbax._physics.sources import Magnets
from halbax._physics.unit_ring import UnitRing
from halbax.formulas import selection

_TERMS_PER_FAMILY = 64


def wall_flux(unit: UnitRing) -> Array:
    """The largest mean B through the wall's cross-section, in T."""
    d = unit.design
    shield = real_shield_of(d)
    n, series = outgoing(unit, shield.R)
    return d.Br * peak.of_real_part(series._replace(c=1j * series.c * shield.wall_flux(n)))


def stray_field(unit: UnitRing) -> Array:
    """The largest abs(B) on the circle r_stray, in T. An ideal shield lets nothing through."""
    d = unit.design
    if (shield := shield_of(d)) and shield.is_opaque:
        return jnp.zeros_like(d.r_i)
    n, series = outgoing(unit, d.r_stray)
    passed = 1.0 if shield is None else shield.transmission(n)
    return d.Br * peak.of_modulus(series._replace(c=series.c * passed))


def outgoing(unit: UnitRing, radius: Real) -> tuple[Array, peak.Series]:
    """The orders n and the d_n of the magnets' own B* = Σ d_n (radius / z)^(n+1), over Br."""
    design = unit.design
    terms = _TERMS_PER_FAMILY * design.resolution
    if isinstance(unit, PermeableRing):
        n, series = unit.leaving(terms)
    else:
        n, series = _leaving_rigid(unit, terms)
    reach = shape_of(design).corner_radius(ring_of(design))
    return n, series._replace(c=series.c * power(reach / radius, n + 1))


def at_orders(unit: UnitRing, n: Array, radius: Real) -> Array:
    """The d_n of `outgoing`, for any whole orders n."""
    if isinstance(unit, PermeableRing):
        return unit.outgoing(n) * power(unit.design.corner_radius / radius, n + 1)
    made, series = outgoing(unit, radius)
    return Arriving(made.ravel(), series.c.ravel()).at(n)


def _leaving_rigid(unit: UnitRing, terms: int) -> tuple[Array, peak.Series]:
    """As `PermeableRing.leaving`."""
    design, dtype = unit.design, jnp.result_type(unit.design.r_i)
    shape, ring = shape_of(design), ring_of(design)
    reach = shape.corner_radius(ring)
    if design.M is None:
        n = jnp.reshape(design.k - 1, (1, 1))
        return n, peak.Series(n, 0j * n, None)
    if isinstance(shape, SymmetricShape):
        n = 1 + selection.image_order(jnp.arange(terms, dtype=dtype)[None], ring.M, ring.k)
        one_block = shape.image(n - 1, ring) * power(shape.image_radius(ring) / reach, n + 1)
        return n, peak.Series(n, ring.M * one_block * phase(ring.easy_axis(0)), ring.M)
    blocks = unit.discretisation.max_blocks
    n = every_order(terms, blocks, dtype)
    return n, peak.Series(n, Magnets.of(design, blocks).moments(n[0], 0.0, reach)[None], 1.0)
