"""The compiled part: tables of one design, and a chunk of random rings."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._magnet.design import Design
from halbax._magnet.values import as_arrays
from halbax._metrics.table import METRICS
from halbax._numerics.elementary import Real, cos, sin
from halbax._physics.errors import misbuilt
from halbax._physics.errors.misbuilt import Pair
from halbax._physics.models import spectrum_class
from halbax._physics.rigid import single_blocks
from halbax._physics.spectrum import UNITS
from halbax._physics.truncation import Truncation

_SAMPLED = ("main_field", "strength", "direct_error", "image_error", "total_error")


class Drawing(NamedTuple):
    """The design as drawn, and its response to errors. Coefficients are in its units."""

    design: Design
    response: misbuilt.Response
    direct: Array
    image: Array
    metrics: dict[str, Array]  # those that each ring has its own value of


class Chunk(NamedTuple):
    added_squares: Array  # (orders,) Σ abs(c_m − as drawn)² over the rings that count, in units²
    harmonics: Pair  # (rings, orders) b_n and a_n, in units of each ring's own main field
    metrics: dict[str, Array]  # (rings,) each


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def drawing_of(
    design: Design, truncation: Truncation, blocks: int, orders: int, terms: int
) -> Drawing:
    """Work out all that the samples share. Errors are those of rigid magnets, in their units."""
    design = as_arrays(design, float)
    spectrum = spectrum_class(design)(design, truncation)
    rigid = single_blocks.rigid_spectrum(design, truncation)
    response = misbuilt.response(rigid, blocks, orders, terms)
    direct, image = spectrum.coefficients(jnp.arange(orders, dtype=float))
    computes = {name: METRICS[name].of_spectrum for name in _SAMPLED}
    return Drawing(
        design,
        jax.tree.map(lambda table: table * (UNITS / rigid.main_field), response),
        direct * (UNITS / spectrum.main_field),
        image * (UNITS / spectrum.main_field),
        {name: compute(spectrum) for name, compute in computes.items() if compute},
    )


@functools.partial(jax.jit, static_argnames=("rings", "by_family"))
def sample(
    drawing: Drawing, seed: Array, index: Array, counted: Array, *, rings: int, by_family: bool
) -> Chunk:
    """Draw chunk number `index`. Only the first `counted` rings enter its sums.

    With `by_family`, the metrics include direct_error and image_error.
    """
    key = jax.random.fold_in(jax.random.key(seed), index)
    errors = _draw(key, drawing.design, rings, drawing.response.direct.shape[2])
    one_ring = functools.partial(_one_ring, drawing, by_family)
    squares, harmonics, metrics = jax.vmap(one_ring)(errors)
    return Chunk((jnp.arange(rings) < counted).astype(float) @ squares, harmonics, metrics)


def _draw(key: Array, design: Design, rings: int, blocks: int) -> misbuilt.Errors:
    """Each kind has its own draws, which stay the same when another kind is added."""
    remanence_key, position_key, shield_key = jax.random.split(key, 3)

    def shift(key: Array, sigma: Real | None, *shape: int) -> Pair:
        if sigma is None:
            return jnp.zeros(shape), jnp.zeros(shape)
        x, y = normal_pair(key, shape)
        return sigma / design.r_ref * x, sigma / design.r_ref * y

    stronger, turned = normal_pair(remanence_key, (rings, blocks))
    size = 1 + design.given.get("sigma_Br", 0) * stronger
    angle = design.given.get("sigma_angle", 0) * turned
    shield = design.sigma_shield
    return misbuilt.Errors(
        remanence=(size * cos(angle), size * sin(angle)),
        shift=shift(position_key, design.sigma_position, rings, blocks),
        shield_shift=None if shield is None else shift(shield_key, shield, rings),
    )


def normal_pair(key: Array, shape: tuple[int, ...]) -> Pair:
    """Two standard normal arrays by Box and Muller, good to 6.7σ.

    One word of random bits serves both, where `jax.random.normal` would dominate the whole run.
    """
    bits = jax.random.bits(key, shape, jnp.uint64)
    high, low = (half.astype(jnp.uint32).astype(jnp.float32) for half in (bits >> 32, bits))
    radius = jnp.sqrt(-2 * jnp.log((high + 0.5) * 2.0**-32))
    angle = low * (2 * jnp.pi * 2.0**-32)
    return (radius * cos(angle)).astype(float), (radius * sin(angle)).astype(float)


def _one_ring(
    drawing: Drawing, by_family: bool, errors: misbuilt.Errors
) -> tuple[Array, Pair, dict[str, Array]]:
    total = drawing.direct + drawing.image
    x, y = misbuilt.total_deviation(drawing.response, errors)
    skew, normal = total.real + x, -(total.imag + y)
    main_order = (drawing.design.given["k"] - 2).astype(int)
    gain = jnp.sqrt(skew[main_order] ** 2 + normal[main_order] ** 2) / UNITS
    is_error = (jnp.arange(total.size) != main_order).astype(float)

    def error(name: str, drawn: Array, x: Array, y: Array) -> Array:
        # Beyond the sampled orders the random part has died out, but the ring's own may not have.
        beyond = drawing.metrics[name] ** 2 - (drawn.real**2 + drawn.imag**2) @ is_error
        sampled = ((drawn.real + x) ** 2 + (drawn.imag + y) ** 2) @ is_error
        return jnp.sqrt(sampled + jnp.maximum(beyond, 0)) / gain

    metrics = {name: drawing.metrics[name] * gain for name in ("main_field", "strength")}
    metrics["total_error"] = error("total_error", total, x, y)
    if by_family:
        direct_x, direct_y = misbuilt.direct_deviation(drawing.response, errors)
        metrics["direct_error"] = error("direct_error", drawing.direct, direct_x, direct_y)
        metrics["image_error"] = error("image_error", drawing.image, x - direct_x, y - direct_y)
    return x**2 + y**2, (normal * (1 / gain), skew * (1 / gain)), metrics
