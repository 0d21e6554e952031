"""Where a design nears the limits of the model."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from halbax._errors import HalbaxWarning
from halbax._magnet.design import Design, is_traced
from halbax._magnet.materials import SHIELD_MATERIALS
from halbax._magnet.values import grade_of, ring_of, shape_of
from halbax._numerics.elementary import Real
from halbax._physics.truncation import CONVERGED_RATIO


def cautions(design: Design, values: Mapping[str, Any]) -> list[str]:
    """What a user should know about a design with these metrics. Traced values say nothing."""
    return [*_of_materials(design, values), *_of_accuracy(design, values)]


def warn(messages: Iterable[str]) -> None:
    """Raise each caution as a `HalbaxWarning`, at the caller of the public function."""
    for message in messages:
        warnings.warn(message, HalbaxWarning, stacklevel=3)


def _of_materials(design: Design, values: Mapping[str, Any]) -> Iterator[str]:
    material = design.shield_material or "steel"
    limit = SHIELD_MATERIALS[material].flux_limit
    if (flux := _largest(values.get("wall_flux"))) > limit:
        yield (
            f"wall_flux is {flux:.3g} T, and {material} nears saturation above {limit} T. The "
            "model is linear, so the real stray field will be higher. Use a thicker wall."
        )
    grade = grade_of(design)
    if grade and (heat := _largest(design.temperature)) > (grade.max_temperature or np.inf):
        yield (
            f"The temperature of {heat:g} degC is above the {grade.max_temperature:g} degC "
            f"that {design.grade} is rated to. Use a grade of higher coercivity."
        )
    if (share := _largest(values.get("demagnetised_share"))) > 0:
        yield (
            f"The reverse field exceeds the coercivity in {100 * share:.2g} % of the magnet, which "
            "the linear model ignores. Use a grade of higher coercivity."
        )


def _of_accuracy(design: Design, values: Mapping[str, Any]) -> Iterator[str]:
    if "r_ref" in design.given and _largest_ratios(design)[0] > CONVERGED_RATIO:
        yield (
            f"r_ref is above {CONVERGED_RATIO} of the bore's radius, where the sums of harmonics "
            "converge slowly, so the errors may read low. Use a smaller r_ref."
        )
    is_stray_close = "stray_field" in values and "r_stray" in design.given
    if is_stray_close and _largest_ratios(design)[1] > 0.99:
        yield "r_stray is within 1 % of the corners, where stray_field reads low. Use a larger one."
    if design.mu_magnet is None:
        return
    is_exact = shape_of(design).is_curved and "fill" not in design.given
    is_hard = _largest(design.mu_magnet) > 1.2 or -_largest(design.M, sign=-1) <= 4
    if is_hard and not is_exact and design.resolution == 1:
        yield (
            "With four blocks or fewer, or mu_magnet above 1.2, the solve may be off by several "
            "units. Check the result with resolution = 2."
        )
    if _largest(design.sigma_shield) > 0:
        yield (
            "The effect of sigma_shield is that of rigid magnets, and may be several times larger "
            "with mu_magnet. Check it with Blocks and its shield_offset."
        )


def _largest_ratios(design: Design) -> list[float]:
    return [_largest(ratio) for ratio in _ratios(jax.device_put(design))]


@jax.jit
def _ratios(design: Design) -> tuple[Real, Real]:
    """r_ref over the bore's radius, and the corners' radius over r_stray."""
    shape, ring = shape_of(design), ring_of(design)
    return design.r_ref / shape.bore_radius(ring), shape.corner_radius(ring) / design.r_stray


def _largest(value: Any, sign: int = 1) -> float:
    if value is None or is_traced(value):
        return -np.inf
    return float(np.max(sign * np.asarray(jax.device_get(value), float), initial=-np.inf))
