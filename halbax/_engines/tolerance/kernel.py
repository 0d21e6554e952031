"""The compiled part: a launch of random rings."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from halbax._engines.response.geometry import geometric_value
from halbax._engines.tolerance.drawing import Drawing, FieldResponse, stated
from halbax._magnet.base import EACH
from halbax._magnet.blocks import Blocks
from halbax._magnet.values import with_values
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import cos, sin
from halbax._numerics.plane import Split
from halbax._numerics.ranks import lifted
from halbax._physics.errors import misbuilt
from halbax._physics.errors.misbuilt import Errors
from halbax._physics.solved import UNITS


class Sample(NamedTuple):
    added_squares: Array  # (orders,) Σ abs(c_m − as drawn)² over the rings that count, in units²
    harmonics: tuple[Array, Array] | None  # (rings, orders) b_n and a_n, on its own main field
    metrics: dict[str, Array]  # (rings,) each


class Launch(NamedTuple):
    """The draws follow from `chunk` alone, so every device gets the same rings."""

    chunk: int  # the rings that one key gives
    chunks: int = 1
    parts: int = 1  # that are worked through one after another, to stay within a cache

    @property
    def rings(self) -> int:
        return self.chunk * self.chunks


@compiled(static_argnums=4, label=lambda *_: "the random rings")
def sample(drawing: Drawing, seed: Array, index: Array, counted: Array, launch: Launch) -> Sample:
    """Draw launch number `index`. Only the first `counted` rings enter its sums."""
    indices = index * launch.chunks + jnp.arange(launch.chunks, dtype=jnp.result_type(index))
    drawn = jax.vmap(lambda chunk: draw(drawing, seed, chunk, launch.chunk))(indices)
    squares, harmonics, metrics = jax.lax.map(
        lambda ring: one_ring(drawing, *ring),
        jax.tree.map(lambda x: x.reshape(launch.rings, *x.shape[2:]), drawn),
        batch_size=launch.rings // launch.parts,
    )
    return Sample((jnp.arange(launch.rings) < counted).astype(float) @ squares, harmonics, metrics)


def draw(drawing: Drawing, seed: Array, index: Array, rings: int) -> tuple[Errors, Array]:
    """The errors in the plane, and the shifts along z, which only a magnet with a length feels.

    Each kind has its own draws, which stay the same when another kind is added.
    """
    key = jax.random.fold_in(jax.random.key(seed), index)
    remanence_key, position_key, shield_key = jax.random.split(key, 3)
    sigmas, blocks = drawing.sigmas, drawing.block_count

    def shift(key: Array, name: str, *shape: int) -> Split:
        if name not in sigmas:
            return Split(jnp.zeros(shape), jnp.zeros(shape))
        size = sigmas[name] / drawing.meter.r_ref
        return Split(*(lifted(size, x) * x for x in normal_pair(key, shape)))

    stronger, turned = normal_pair(remanence_key, (rings, blocks))
    size = 1 + lifted(sigmas.get("sigma_Br", 0), stronger) * stronger
    angle = lifted(sigmas.get("sigma_angle", 0), turned) * turned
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
    meter, total, groups = drawing.meter, drawing.stated, {}
    if drawing.response is not None:
        for source, drawn, deviation in (
            ("harmonics", drawing.total, misbuilt.total_deviation),
            ("direct", drawing.direct, misbuilt.direct_deviation),  # dropped if unread
        ):
            x, y = deviation(drawing.response, errors)
            groups[source] = jnp.stack([drawn.real + x, drawn.imag + y], axis=-1)
    if drawing.field is not None:
        groups |= meter.groups(_of_field(drawing, drawing.field, errors, rises))
    metrics = meter.of_groups(groups)
    if drawing.blocks is not None:
        moved = _moved(drawing.blocks, errors, rises, meter.r_ref)
        metrics |= {name: x + geometric_value(name, moved) for name, x in drawing.offsets.items()}
    is_aligned = meter.convention.is_aligned
    skew, minus_normal = Split.of(stated(meter, groups)) if is_aligned else groups["harmonics"].T
    x, y = skew - total.real, minus_normal - total.imag
    to_units = UNITS / jnp.sqrt(skew[meter.main_order] ** 2 + minus_normal[meter.main_order] ** 2)
    squares = (x**2 + y**2) * (UNITS / jnp.abs(total[meter.main_order])) ** 2
    return squares, (minus_normal * -to_units, skew * to_units), metrics


def _of_field(drawing: Drawing, field: FieldResponse, errors: Errors, rises: Array) -> Array:
    weights = [*(errors.remanence - 1.0)]  # in the order of a `Sensitivity`
    if drawing.sigmas.keys() & {"sigma_position", "sigma_shield"}:
        has_length = "centre" in dict(drawing.meter.shapes)
        weights += [*errors.shift, *[rises] * has_length]
    if errors.shield_shift is not None:
        weights.append(jnp.stack([*errors.shield_shift]))
    return field.drawn + field.low_rank.expand(jnp.concatenate(weights) @ field.table)


def _moved(blocks: Blocks, errors: Errors, rises: Array, r_ref: float) -> Blocks:
    changes = {"vertices": blocks.vertices + r_ref * jnp.stack([*errors.shift], axis=-1)[:, None]}
    if errors.shield_shift is not None:
        changes["shield_offset"] = r_ref * jnp.stack([*errors.shield_shift])
    if blocks.length is not None:
        changes[EACH + "z"] = blocks.z + r_ref * rises
    return with_values(blocks, **changes)
