"""A smooth stand-in for a peak to peak, which has a cusp wherever two peaks are level."""

import jax
import jax.numpy as jnp
from jax import Array


def smoothed(exact: Array, samples: Array, softness: Array) -> Array:
    """A bound from above on `exact`, the peak to peak of what `samples` are taken from.

    Peaks blend over `softness` times the samples' standard deviation, so the bound scales with the
    spread, and its slope is that of the spread itself as the softness goes to zero.
    """
    departures = samples - samples.mean()
    width = softness * jnp.sqrt(jnp.mean(departures**2) + 1e-30)
    blend = width * sum(jax.nn.logsumexp(sign * departures / width) for sign in (1, -1))
    return blend + jax.lax.stop_gradient(exact - jnp.ptp(samples))  # the peaks lie between samples
