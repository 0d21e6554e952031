"""The flux in the shield's wall, and the field that passes it."""

import jax.numpy as jnp
from jax import Array

from halbax._magnet.shapes import SymmetricShape
from halbax._magnet.values import ring_of, shape_of
from halbax._numerics import peak
from halbax._numerics.elementary import Real, phase, power
from halbax._physics.recoil.spectra import PermeableSpectrum
from halbax._physics.sources import Magnets
from halbax._physics.spectrum import Spectrum
from halbax.formulas import selection, wall
from halbax.formulas.shield import transmission

DESIGNS_AT_ONCE: int | None = 256

_TERMS_PER_FAMILY = 64
_ORDERS_PER_BLOCK = 16  # for rings that make every order


def wall_flux(spectrum: Spectrum) -> Array:
    """The largest mean B through the wall's cross-section, in T."""
    d = spectrum.design
    assert d.R is not None
    assert d.thickness is not None
    assert d.mu_shield is not None
    series, thickness = _outgoing(spectrum, d.R), d.thickness / d.R
    flux = series.c * wall.flux_share(series.n, thickness, d.mu_shield)
    return d.Br * peak.of_real_part(series._replace(c=1j * flux)) / thickness


def stray_field(spectrum: Spectrum) -> Array:
    """The largest abs(B) on the circle r_stray, in T. An ideal shield lets nothing through."""
    d = spectrum.design
    if d.model.shield == "ideal":
        return jnp.zeros_like(d.r_i)
    series = _outgoing(spectrum, d.r_stray)
    passed = 1.0 if d.R is None else transmission(series.n, d.R, d.thickness, d.mu_shield)
    return d.Br * peak.of_modulus(series._replace(c=series.c * passed))


def _outgoing(spectrum: Spectrum, radius: Real) -> peak.Series:
    """The d_n of the magnets' own field, B* = Σ d_n (radius / z)^(n+1), per tesla of Br."""
    design = spectrum.design
    shape, ring = shape_of(design), ring_of(design)
    reach = shape.corner_radius(ring)
    n, period = _orders(spectrum)
    if isinstance(spectrum, PermeableSpectrum):
        d = spectrum.outgoing(n.ravel()).reshape(n.shape)
        if len(n) == 2:  # where the families meet, the first holds every order
            d = d.at[1].multiply(~selection.families_meet(ring.M, ring.k))
    elif isinstance(shape, SymmetricShape):
        one_block = shape.image(n - 1, ring) * power(shape.image_radius(ring) / reach, n + 1)
        d = ring.M * one_block * phase(ring.easy_axis(0))
    elif design.M is None:
        d = 0j * n
    else:
        assert spectrum.truncation.max_blocks is not None
        d = Magnets.of(design, spectrum.truncation.max_blocks).moments(n[0], 0.0, reach)[None]
    return peak.Series(n, d * power(reach / radius, n + 1), period)


def _orders(spectrum: Spectrum) -> tuple[Array, Real | None]:
    """The orders (families, terms) that leave the ring, and the step within a family."""
    d, dtype = spectrum.design, jnp.result_type(spectrum.design.r_i)
    if d.M is None:
        return jnp.reshape(d.k - 1, (1, 1)), None
    if not isinstance(shape_of(d), SymmetricShape):
        assert spectrum.truncation.max_blocks is not None
        count = _ORDERS_PER_BLOCK * spectrum.truncation.max_blocks * d.resolution
        return jnp.arange(1, count + 1, dtype=dtype)[None], 1.0
    nu = jnp.arange(_TERMS_PER_FAMILY * d.resolution, dtype=dtype)
    families = [selection.image_order(nu, d.M, d.k)]
    if d.mu_magnet is not None:
        families.append(selection.direct_order(nu, d.M, d.k))
    return 1 + jnp.stack(families), d.M
