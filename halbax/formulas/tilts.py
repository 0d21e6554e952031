"""The tilts of cubes that are turned bodily.

Cube j is tilted by θ_j = ψ + (k−1)·2πj/M against its own radius. A square repeats after a quarter
turn, so the ring has only P = M / gcd(M, 4(k−1)) different tilts, ψ + l·(π/2)/P. Nothing about it
needs a sum over its blocks. All functions are elementwise, and end for any input.
"""

import jax
import jax.numpy as jnp
from jax import Array

from halbax._numerics.elementary import Real

_LARGEST = 2**20  # above any allowed M and 4(k − 1)


def period(M: Real, step: Real) -> Array:
    """After how many blocks the angle step·2πj/M repeats: M / gcd(M, step)."""
    blocks = _whole(M)
    return (blocks // jnp.gcd(blocks, _whole(step))).astype(jnp.result_type(M, step, 1.0))


def nearest(angle: Real, M: Real, k: Real, psi: Real) -> Array:
    """The least abs(θ_j − angle) among the cubes, counted modulo a quarter turn."""
    return off_lattice(psi - angle, jnp.pi / 2 / period(M, 4 * (k - 1)))


def off_lattice(angle: Real, spacing: Real) -> Array:
    """The distance from `angle` to the nearest multiple of `spacing`."""
    return jnp.abs(angle - spacing * jnp.round(angle / spacing))


def first_harmonic(turns: Real, M: Real, k: Real) -> Array:
    """The least s ≥ 0 with 4s(k−1) ≡ turns (mod M), or −1 if there is none.

    Weighted by e^(−i·turns·φ_j), the sum over the cubes keeps e^(4isθ) for s, s + P, s + 2P, …
    """
    blocks = _whole(M)
    divisor, inverse = _euclid(blocks, _whole(4 * (k - 1)))
    target = jnp.round(turns).astype(int) % blocks
    s = (target // divisor * inverse) % (blocks // divisor)
    return jnp.where(target % divisor == 0, s, -1).astype(jnp.result_type(turns, M, k, 1.0))


def _whole(value: Real) -> Array:
    return jnp.clip(jnp.round(jnp.nan_to_num(value)), 1, _LARGEST).astype(int)


def _euclid(modulus: Array, number: Array) -> tuple[Array, Array]:
    """g = gcd(modulus, number), and an x with number·x ≡ g (mod modulus)."""

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        a, b, x_a, x_b = state
        times = a // jnp.maximum(b, 1)
        following = b, a - times * b, x_b, x_a - times * x_b
        return tuple(jnp.where(b > 0, *pair) for pair in zip(following, state, strict=True))

    a, b = jnp.broadcast_arrays(modulus, number)
    start: tuple[Array, ...] = a, b, jnp.zeros_like(a), jnp.ones_like(a)
    divisor, _, inverse, _ = jax.lax.while_loop(lambda state: jnp.any(state[1] > 0), step, start)
    return divisor, inverse
