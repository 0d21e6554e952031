"""The metrics of a single order n: "b7", "a7", "harmonic7", "normal2" and "skew2"."""

from collections.abc import Callable
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from halbax import _units as units
from halbax._magnet.base import Magnet
from halbax._magnet.plausible import Usual
from halbax._magnet.values import is_finite
from halbax._metrics import errors
from halbax._metrics.record import Metric, Part, Scaling
from halbax._numerics.elementary import norm
from halbax._physics.solved import Solved

_PARTS: dict[str, tuple[Part, Callable[[Array], Array]]] = {
    "b": ("normal", jnp.real),
    "a": ("skew", jnp.imag),
    "normal": ("normal", jnp.real),
    "skew": ("skew", jnp.imag),
}
_USUAL_HARMONIC = Usual(-2e4, 2e4, remark="A bare number is in units of 1e-4 of the main field.")


def of_order(prefix: str, n: int) -> Metric:
    return (_signed_strength if prefix in ("normal", "skew") else _one_harmonic)(prefix, n)


def _one_harmonic(prefix: str, n: int) -> Metric:
    def term(solved: Solved) -> Array:
        return errors.harmonic(solved, n)

    size = Metric(
        units.ERROR,
        ("harmonics",),
        lambda solved: norm(term(solved)),
        components=term,
        is_of_rings=True,
        is_error=True,
        can_vanish=True,
        order=n,
        bounds=lambda run: run.harmonic(n),
        scaling=Scaling(),
        usual=_USUAL_HARMONIC,
        can_cancel=True,
    )
    if prefix == "harmonic":
        return size
    part, take = _PARTS[prefix]
    return replace(
        size,
        read=lambda solved: take(term(solved))[0],
        components=None,
        part=part,
        bounds=lambda run: run.harmonic(n, part),
    )


def _signed_strength(prefix: str, n: int) -> Metric:
    """B_n or A_n over r_ref^(n−1), in the frame as drawn."""
    part, take = _PARTS[prefix]

    def kind(magnet: Magnet) -> units.Kind:
        return (units.integrated_strength_kind if is_finite(magnet) else units.strength_kind)(n + 1)

    return Metric(
        kind,
        ("harmonics",),
        lambda solved: take(1j * solved.lowest_total(n)[-1]) * solved.r_ref ** (1 - n),
        is_of_rings=True,
        can_vanish=True,
        order=n,
        part=part,
        bounds=lambda run: run.signed_strength(n, part),
    )
