"""The compiled part: a chunk of random rings."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.response.task import OF_CORNERS
from halbax._engines.tolerance.drawing import FAMILIES, OF_MAIN_ORDER, Drawing, FieldResponse
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import cos, sin
from halbax._numerics.plane import Split
from halbax._physics.errors import misbuilt
from halbax._physics.errors.misbuilt import Errors
from halbax._physics.solved import UNITS

_READINGS_AT_ONCE = 2**19


class Chunk(NamedTuple):
    added_squares: Array  # (orders,) Σ abs(c_m − as drawn)² over the rings that count, in units²
    harmonics: tuple[Array, Array]  # (rings, orders) b_n and a_n, on each ring's own main field
    metrics: dict[str, Array]  # (rings,) each


@compiled(static_argnums=(4,))
def sample(drawing: Drawing, seed: Array, index: Array, counted: Array, rings: int) -> Chunk:
    """Draw chunk number `index`. Only the first `counted` rings enter its sums."""
    errors, rises = draw(drawing, seed, index, rings)
    # Many readings of the field are worked through in parts, which leaves the draws as they are.
    readings = 1 if drawing.field is None else drawing.field.drawn.size
    parts = math.gcd(rings, 2 ** int(rings * readings // _READINGS_AT_ONCE).bit_length())
    squares, harmonics, metrics = jax.lax.map(
        lambda ring: one_ring(drawing, *ring), (errors, rises), batch_size=rings // parts
    )
    return Chunk((jnp.arange(rings) < counted).astype(float) @ squares, harmonics, metrics)


def draw(drawing: Drawing, seed: Array, index: Array, rings: int) -> tuple[Errors, Array]:
    """The errors in the plane, and the shifts along z, which only a magnet with a length feels.

    Each kind has its own draws, which stay the same when another kind is added.
    """
    key = jax.random.fold_in(jax.random.key(seed), index)
    remanence_key, position_key, shield_key = jax.random.split(key, 3)
    sigmas, blocks = drawing.sigmas, drawing.blocks

    def shift(key: Array, name: str, *shape: int) -> Split:
        if name not in sigmas:
            return Split(jnp.zeros(shape), jnp.zeros(shape))
        return Split(*(sigmas[name] / drawing.r_ref * x for x in normal_pair(key, shape)))

    stronger, turned = normal_pair(remanence_key, (rings, blocks))
    size = 1 + sigmas.get("sigma_Br", 0) * stronger
    angle = sigmas.get("sigma_angle", 0) * turned
    errors = Errors(
        remanence=Split(size * cos(angle), size * sin(angle)),
        shift=shift(position_key, "sigma_position", rings, blocks),
        shield_shift=shift(shield_key, "sigma_shield", rings) if "sigma_shield" in sigmas else None,
    )
    return errors, shift(jax.random.fold_in(position_key, 1), "sigma_position", rings, blocks).real


def normal_pair(key: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Two standard normal arrays by Box and Muller, good to 6.7σ.

    One word of random bits serves both, where `jax.random.normal` would dominate the whole run.
    """
    bits = jax.random.bits(key, shape, jnp.uint64)
    high, low = (half.astype(jnp.uint32).astype(jnp.float32) for half in (bits >> 32, bits))
    radius = jnp.sqrt(-2 * jnp.log((high + 0.5) * 2.0**-32))
    angle = low * (2 * jnp.pi * 2.0**-32)
    return (radius * cos(angle)).astype(float), (radius * sin(angle)).astype(float)


def one_ring(
    drawing: Drawing, errors: Errors, rises: Array
) -> tuple[Array, tuple[Array, Array], dict[str, Array]]:
    """What the errors add to each order, squared; the harmonics; and the metrics."""
    total = drawing.direct + drawing.image
    x, y = misbuilt.total_deviation(drawing.response, errors)
    skew, normal = total.real + x, -(total.imag + y)
    gain = jnp.sqrt(skew[drawing.main_order] ** 2 + normal[drawing.main_order] ** 2) / UNITS
    is_error = (jnp.arange(total.size) != drawing.main_order).astype(float)

    def error(name: str, drawn: Array, x: Array, y: Array) -> Array:
        # Beyond the sampled orders the random part has died out, but the ring's own may not have.
        beyond = drawing.metrics[name] ** 2 - (drawn.real**2 + drawn.imag**2) @ is_error
        sampled = ((drawn.real + x) ** 2 + (drawn.imag + y) ** 2) @ is_error
        return jnp.sqrt(sampled + jnp.maximum(beyond, 0)) / gain

    metrics = {name: drawing.metrics[name] * gain for name in OF_MAIN_ORDER}
    metrics["total_error"] = error("total_error", total, x, y)
    if FAMILIES[0] in drawing.metrics:
        direct_x, direct_y = misbuilt.direct_deviation(drawing.response, errors)
        metrics["direct_error"] = error("direct_error", drawing.direct, direct_x, direct_y)
        metrics["image_error"] = error("image_error", drawing.image, x - direct_x, y - direct_y)
    if drawing.field is not None:
        metrics |= _of_field(drawing.field, errors, rises, drawing.sigmas)
    if drawing.corners is not None:
        metrics |= _of_corners(drawing, errors)
    return x**2 + y**2, (normal * (1 / gain), skew * (1 / gain)), metrics


def _of_field(
    field: FieldResponse, errors: Errors, rises: Array, sigmas: Mapping[str, Array]
) -> dict[str, Array]:
    weights = [*(errors.remanence - 1.0)]
    if sigmas.keys() & {"sigma_position", "sigma_shield"}:
        weights += [*_against_shield(errors), *[rises] * field.meter.has_length]
    if errors.shield_shift is not None:
        weights.append(jnp.stack([*errors.shield_shift]))
    change = field.patterns.readings(jnp.concatenate(weights) @ field.table)
    return field.meter.values(field.drawn + change)


def _of_corners(drawing: Drawing, errors: Errors) -> dict[str, Array]:
    x, y = (drawing.r_ref * shift[:, None] for shift in _against_shield(errors))
    moved = jnp.sqrt(((drawing.corners.real + x) ** 2 + (drawing.corners.imag + y) ** 2).max())
    growth = moved - abs(drawing.corners).max()
    changes = {"clearance": -growth, "outer_radius": growth}
    return {n: drawing.metrics[n] + changes[n] for n in OF_CORNERS if n in drawing.metrics}


def _against_shield(errors: Errors) -> Split:
    return errors.shift if errors.shield_shift is None else errors.shift - errors.shield_shift
