"""A closed annulus of permeability μ, which answers each order n = m + 1 alone, and exactly.

Each of its faces reflects a share λ = (μ − 1)/(μ + 1) of a wave, and s = (r_i / r_o)^n of
a wave crosses from one face to the other. A wave is written as the value that it gives to
−nφ·e^(−inθ) on a face: r c for B* = c (z/r)^(n-1), and -r d* for B* = d (r/z)^(n+1).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real, phase, power
from halbax._numerics.plane import norm, reciprocal, whole_power
from halbax.formulas.continuous import continuous_ring


class Waves(NamedTuple):
    """The waves of one order around the annulus."""

    free: Array  # into the bore at r_i, with no shield
    added: Array  # what the shield adds to that
    outgoing: Array  # away from the annulus at r_o
    incoming: Array  # back from the shield at r_o


def waves(
    n: Real,
    inward: Array,
    outward: Array,
    r_i: Real,
    r_o: Real,
    mu: Real,
    gain: Real,
    applied: Real = 0.0,
) -> Waves:
    """Sum all reflections of the waves that rigid magnets send `inward` and `outward`.

    The shield returns -`gain` of what leaves: `gain` is its reflection times (r_o / R)^(2n).
    The wave `applied` comes in at r_o besides.
    """
    share, s = (mu - 1) / (mu + 1), power(r_i / r_o, n)
    echoes = 1 / (1 - (share * s) ** 2)
    free = (1 - share) * (inward + share * s * outward) * echoes
    leaving = (1 - share) * (outward + share * s * inward) * echoes
    reflected = -share * (1 - s**2) * echoes
    outgoing = (leaving + reflected * applied) / (1 + gain * reflected)
    incoming = applied - gain * outgoing
    return Waves(free, s * (1 - share**2) * echoes * incoming, outgoing, incoming)


def continuous_field(
    z: Array, k: Array, r_i: Real, r_o: Real, psi: Real, mu: Real, main: Waves
) -> Array:
    """B* over Br of a continuous ring, whose waves of order k - 1 are `main`.

    The shield's image is left out, but not the ring's answer to it.
    """
    in_bore, beyond = norm(z) < r_i**2, norm(z) > r_o**2
    share, s = (mu - 1) / (mu + 1), power(r_i / r_o, k - 1)
    inside, outside = jnp.where(beyond, 0, z), jnp.where(beyond, z, r_o)
    within = jnp.where(in_bore | beyond, r_i, z)

    inward = (main.free + main.added) / (1 + share)
    from_outer_face = mu * (share**2 * s * inward + (1 - share) * main.incoming)
    ring = (
        _rigid_ring(within, k, r_o, psi)
        + from_outer_face / r_o * whole_power(within / r_o, k - 2)
        - mu * share * inward.conj() / r_i * whole_power(r_i * reciprocal(within), k)
    )
    bore = (main.free + main.added) / r_i * whole_power(jnp.where(in_bore, z, 0) / r_i, k - 2)
    image = main.incoming / r_o * whole_power(inside / r_o, k - 2)
    stray = -main.outgoing.conj() / r_o * whole_power(r_o * reciprocal(outside), k)
    return jnp.where(beyond, stray, jnp.where(in_bore, bore, ring) - image)


def _rigid_ring(z: Array, k: Array, r_o: Real, psi: Real) -> Array:
    """B* within a rigid ring: the bore field of the part beyond z, plus Br along the circle."""
    r = jnp.sqrt(norm(z))
    turn = whole_power(z / r, k - 2) * phase(psi)
    return continuous_ring(k, r, r_o, r) * turn - 1j * (turn * z / r).imag * z.conj() / r
