"""The share of the magnet whose reverse field exceeds its coercivity."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.shield import Shield
from halbax._magnet.values import ring_of, shape_of
from halbax._numerics.elementary import phase
from halbax._physics.sampling import field_at, source_of
from halbax._physics.sources import Magnets
from halbax._physics.spectrum import Spectrum
from halbax._units import MU_0

DESIGNS_AT_ONCE: int | None = 1

_CELLS = 24  # along each side of a block


def demagnetised_share(spectrum: Spectrum) -> Array:
    """The share of the cross-section in which H along the easy axis is below −Hcj."""
    design = spectrum.design
    assert design.Hcj is not None
    source = source_of(design, spectrum.truncation.max_blocks)
    # Cells shrink toward the faces, where the reverse field peaks.
    borders = (1 - np.cos(np.linspace(0, np.pi, _CELLS * design.resolution + 1))) / 2
    borders = jnp.asarray(borders, jnp.result_type(design.r_i))
    middles, widths = (borders[1:] + borders[:-1]) / 2, jnp.diff(borders)
    z, easy_axis, stretch = (
        _in_blocks(design, source, middles)
        if isinstance(source, Magnets)
        else _in_continuous_ring(design, middles)
    )
    B = field_at(z, source, Shield.of(design), design.resolution)
    mu = 1.0 if design.mu_magnet is None else design.mu_magnet
    reverse = design.Br * (1 - (B * easy_axis.conj()).real) / mu
    area = stretch * widths[:, None] * widths
    return (area * _share_above_zero(reverse - MU_0 * design.Hcj)).sum() / area.sum()


def _in_blocks(design: Design, magnets: Magnets, steps: Array) -> tuple[Array, Array, Array]:
    """A grid (N, outward, around) in each block, its easy axes, and the relative area at each."""
    first, second, third, fourth = (magnets.corners[:, v, None, None] for v in range(4))
    lower = first + steps[:, None] * (second - first)
    upper = fourth + steps[:, None] * (third - fourth)
    if shape_of(design).is_curved:
        z = lower * phase(2 * ring_of(design).alpha * steps)
    else:
        z = lower + steps * (upper - lower)
    stretch = jnp.where(magnets.present[:, None, None], abs(upper - lower), 0)
    return z, magnets.remanence[:, None, None], stretch


def _in_continuous_ring(design: Design, steps: Array) -> tuple[Array, Array, Array]:
    """The same over the sector in which the easy axis turns from radial to tangential."""
    r = (design.r_i + steps * (design.r_o - design.r_i))[None, :, None]
    theta = (np.pi / 2 * steps - design.psi) / (design.k - 1)
    return r * phase(theta), phase(design.psi + design.k * theta)[None, None], r


def _share_above_zero(values: Array) -> Array:
    """The share of each cell in which a locally linear function is positive.

    Unlike a count of cells, it is accurate to second order, and it has a gradient.
    """
    outward, around = jnp.gradient(values, axis=(1, 2))
    change = jnp.sqrt(outward**2 + around**2 + float(jnp.finfo(values.dtype).eps) ** 2)
    return jnp.clip(0.5 + values / change, 0, 1)
