"""Where a design nears the limits of the model."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._errors import HalbaxWarning
from halbax._model.design import Design, is_traced
from halbax._model.materials import SHIELD_MATERIALS
from halbax._model.truncation import CONVERGED_RATIO


def cautions(design: Design, values: Mapping[str, Any]) -> list[str]:
    """What a user should know about a design with these metrics. Traced values say nothing."""
    found = []
    material = design.shield_material or "steel"
    limit = SHIELD_MATERIALS[material].flux_limit
    if (flux := _largest(values.get("wall_flux"))) > limit:
        found.append(
            f"wall_flux is {flux:.3g} T, and {material} nears saturation above {limit} T. The "
            "model is linear, so the real stray field will be higher. Use a thicker wall."
        )
    if design._grade and (heat := _largest(design.temperature)) > design._grade.max_temperature:
        found.append(
            f"The temperature of {heat:g} degC is above the {design._grade.max_temperature:g} degC "
            f"that {design.grade} is rated to. Use a grade of higher coercivity."
        )
    if (share := _largest(values.get("demagnetised_share"))) > 0:
        found.append(
            f"The reverse field exceeds the coercivity in {100 * share:.2g} % of the magnet, which "
            "the linear model ignores. Use a grade of higher coercivity."
        )
    if design.mu_magnet is not None and _largest(design.sigma_shield) > 0:
        found.append(
            "The effect of sigma_shield is that of rigid magnets, and may be several times larger "
            "with mu_magnet. Check it with Blocks and its shield_offset."
        )
    if (
        "r_ref" in design._given
        and _largest(_share_of_bore(jax.device_put(design))) > CONVERGED_RATIO
    ):
        found.append(
            f"r_ref is above {CONVERGED_RATIO} of the bore's radius, where the sums of harmonics "
            "converge slowly, so the errors may read low. Use a smaller r_ref."
        )
    return found


def warn(messages: Iterable[str]) -> None:
    """Raise each caution as a `HalbaxWarning`, at the caller of the public function."""
    for message in messages:
        warnings.warn(message, HalbaxWarning, stacklevel=3)


@jax.jit
def _share_of_bore(design: Design) -> Array:
    return jnp.asarray(design.r_ref / design._shape.bore_radius(design._ring))


def _largest(value: Any) -> float:
    if value is None or is_traced(value):
        return -np.inf
    return float(np.max(jax.device_get(value), initial=-np.inf))
