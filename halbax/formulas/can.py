"""A block in an ideal closed can, of radius R and from z = −h to h.

Each cap mirrors the block as the paper's plane does (`images.plane_image`), and each mirrors the
other's images. So the potential has the period 4h along z, and the integral over q of `tube`
becomes a sum over q_j = jπ/2h. For the charge σ = Br·n̂ on the faces of a block of length L,

    φ = (1/2πh) Σ_j Σ_n sin q(z + h)·s_j·I_n(qr) ∮ σ·e^(in(θ − θ')) [K_n(qr') − ρ_n·I_n(qr')] dl',

with ρ_n = K_n(qR) / I_n(qR), and s_j the integral of sin q(z' + h) along the block.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics import bessel
from halbax._numerics.elementary import Real
from halbax._numerics.quadrature import gauss
from halbax.formulas.tube import coupling

_EDGE_NODES = 24


@functools.partial(jax.jit, static_argnames=("m", "terms"))
def closed_can(
    m: int, corners: Array, Br: Real, L: Real, R: Real, h: Real, z: Real = 0.0, terms: int = 200
) -> Array:
    """c_m of B* = Σ c_m (x + iy)^m near the axis at z, in T/m^m, for a block about z = 0.

    `corners` (V,) are x + iy and run anticlockwise, and Br is Bx + iBy. Only `jax.vmap` broadcasts
    it. The j-th of the `terms` falls as exp(−q_j·r_i).
    """
    n, real = m + 1, corners.real.dtype
    q = (2 * np.arange(terms, dtype=real) + 1) * np.pi / (2 * h)  # the even j have s_j = 0
    along_z = jnp.cos(q * z) * 2 * jnp.sin(q * L / 2) / (q * h)

    nodes, weights = (x.astype(real)[:, None] for x in gauss(_EDGE_NODES))
    edges = (jnp.roll(corners, -1) - corners)[None]
    w = (corners[None] + nodes * edges).ravel()
    sigma_dl = (weights * (jnp.conj(Br) * -1j * edges).real).ravel()

    r, qR = abs(w) / R, q * R
    I_on_axis = bessel.growing(jnp.zeros((), real), qR, n + 1)[n] / R**n
    K_less_image = (
        bessel.decaying(r, qR, n + 1)[n] - r[:, None] ** n * bessel.growing(r**2, qR, n + 1)[n]
    )
    of_block = (sigma_dl * (w.conj() / abs(w)) ** n) @ K_less_image
    return -n / np.pi * jnp.sum(along_z * I_on_axis * coupling(qR, n + 1)[n] * of_block)
