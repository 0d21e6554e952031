"""The compiled part: tables of one design, and a chunk of random rings."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._model import misbuilt, single_blocks
from halbax._model.design import Design
from halbax._model.evaluation import spectrum_class
from halbax._model.metrics import METRICS
from halbax._model.parameters import SIGMAS
from halbax._model.spectrum import UNITS, Family
from halbax._model.truncation import Truncation
from halbax.formulas.elementary import phase

ERRORS: dict[str, Family] = {
    "direct_error": "direct",
    "image_error": "image",
    "total_error": "total",
}


class Drawing(NamedTuple):
    """The design as drawn, and its response to errors. Coefficients are in its units."""

    design: Design
    response: misbuilt.Response
    direct: Array
    image: Array
    metrics: dict[str, Array]  # main_field, strength and ERRORS


class Chunk(NamedTuple):
    added_squares: Array  # (orders,) Σ abs(c_m − as drawn)² over the rings that count, in units²
    harmonics: Array  # (rings, orders) b_n + i·a_n, in units of each ring's own main field
    metrics: dict[str, Array]  # (rings,) each


@functools.partial(jax.jit, static_argnums=(1, 2, 3, 4))
def drawing_of(
    design: Design, truncation: Truncation, blocks: int, orders: int, terms: int
) -> Drawing:
    """Work out all that the samples share. Errors are those of rigid magnets, in their units."""
    design = design._astype(float)
    spectrum = spectrum_class(design)(design, truncation)
    rigid = single_blocks.rigid_spectrum(design, truncation)
    response = misbuilt.response(rigid, blocks, orders, terms)
    direct, image = spectrum.coefficients(jnp.arange(orders, dtype=float))
    computes = {name: METRICS[name].of_spectrum for name in ("main_field", "strength", *ERRORS)}
    return Drawing(
        design,
        jax.tree.map(lambda table: table * (UNITS / rigid.main_field), response),
        direct * (UNITS / spectrum.main_field),
        image * (UNITS / spectrum.main_field),
        {name: compute(spectrum) for name, compute in computes.items() if compute},
    )


@functools.partial(jax.jit, static_argnames="rings")
def sample(drawing: Drawing, seed: Array, index: Array, counted: Array, *, rings: int) -> Chunk:
    """Draw chunk number `index`. Only the first `counted` rings enter its sums."""
    key = jax.random.fold_in(jax.random.key(seed), index)
    errors = _draw(key, drawing.design, rings, drawing.response.direct.shape[1])
    squares, harmonics, metrics = jax.vmap(functools.partial(_one_ring, drawing))(errors)
    return Chunk((jnp.arange(rings) < counted).astype(float) @ squares, harmonics, metrics)


def _draw(key: Array, design: Design, rings: int, blocks: int) -> misbuilt.Errors:
    """Each kind has its own key, so that adding one kind leaves the draws of the others."""

    def normal(name: str, *shape: int) -> Array:
        sigma, own_key = getattr(design, name), jax.random.fold_in(key, SIGMAS.index(name))
        return jnp.zeros(shape) if sigma is None else sigma * jax.random.normal(own_key, shape)

    def shift(name: str, *shape: int) -> Array:
        return jax.lax.complex(*normal(name, 2, *shape) / design.r_ref)

    size, turn = normal("sigma_Br", rings, blocks), normal("sigma_angle", rings, blocks)
    return misbuilt.Errors(
        remanence=(1 + size) * phase(turn),
        shift=shift("sigma_position", rings, blocks),
        shield_shift=None if design.sigma_shield is None else shift("sigma_shield", rings),
    )


def _one_ring(drawing: Drawing, errors: misbuilt.Errors) -> tuple[Array, Array, dict[str, Array]]:
    direct, image = misbuilt.deviation(drawing.response, errors)
    added = {"direct": direct, "image": image, "total": direct + image}
    drawn = {"direct": drawing.direct, "image": drawing.image}
    drawn["total"] = drawing.direct + drawing.image

    main_order = (drawing.design._given["k"] - 2).astype(int)
    is_error = jnp.arange(direct.size) != main_order
    total = drawn["total"] + added["total"]
    gain = jnp.sqrt(_square(total[main_order])) / UNITS
    metrics = {name: drawing.metrics[name] * gain for name in ("main_field", "strength")}
    for name, family in ERRORS.items():
        # Beyond the sampled orders the random part has died out, but the ring's own may not have.
        beyond = drawing.metrics[name] ** 2 - jnp.sum(_square(drawn[family]), where=is_error)
        sampled = jnp.sum(_square(drawn[family] + added[family]), where=is_error)
        metrics[name] = jnp.sqrt(sampled + jnp.maximum(beyond, 0)) / gain
    return _square(added["total"]), total * (1j / gain), metrics


def _square(z: Array) -> Array:
    return z.real**2 + z.imag**2
