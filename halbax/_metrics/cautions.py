"""Where a magnet nears the limits of the model. For one magnet, nothing here compiles."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from halbax._errors import Caution
from halbax._magnet.base import Magnet, is_traced
from halbax._magnet.materials import SHIELD_MATERIALS
from halbax._magnet.plausible import extremes, slips
from halbax._magnet.ring_values import DesignValues, shape_of
from halbax._magnet.values import materials_of, on_host
from halbax._metrics import finite_cautions
from halbax._physics.discretisation import CONVERGED_RATIO
from halbax._physics.solved import UNITS

RIGID_LEAKAGE = Caution(
    "rigid-leakage",
    "Rigid magnets leak far less than real ones: stray_field can read 100 times too low, and "
    "wall_flux half of what it is. Give a grade, or mu_magnet, before you size a shield on them.",
)
_STEEPEST_ANNULUS = 20  # (k − 1)·log(r_o/r_i), up to which resolution 1 was tested


def cautions(
    magnet: Magnet, values: Mapping[str, Any], asked: Collection[str] = ()
) -> list[Caution]:
    """What a user should know about a magnet with these metrics. Traced values say nothing.

    `asked` holds the metrics that the user named, as against those that are listed anyway.
    """
    magnet = on_host(magnet)
    found = [*slips(magnet), *_of_materials(magnet, values, asked), *_of_radii(magnet, values)]
    if magnet.model.magnets != "rigid":
        found += _of_the_solve(magnet)
    if not isinstance(magnet, DesignValues) and _largest(values.get("total_error")) > UNITS:
        found.append(
            Caution(
                "weak-main-order",
                "Other orders are stronger than the main one. Check k, or leave it out.",
            )
        )
    found += finite_cautions.of_accuracy(magnet, values.keys())
    return list(dict.fromkeys(found))


def _of_materials(
    magnet: Magnet, values: Mapping[str, Any], asked: Collection[str]
) -> Iterator[Caution]:
    material = magnet.shield_material or "steel"
    limit = SHIELD_MATERIALS[material].flux_limit
    if (flux := _largest(values.get("wall_flux"))) > limit:
        yield (
            Caution(
                "wall-saturates",
                f"wall_flux is {flux:.3g} T, and {material} nears saturation above {limit} T. The "
                "model is linear, so the real stray field will be higher. Use a thicker wall.",
            )
        )
    is_of_wall = magnet.model == ("rigid", "real") and {"wall_flux", "stray_field"} & values.keys()
    if is_of_wall or (magnet.model == ("rigid", "none") and "stray_field" in asked):
        yield RIGID_LEAKAGE
    if (share := _largest(values.get("demagnetised_share"))) > 0:
        yield (
            Caution(
                "demagnetised",
                f"The reverse field exceeds the coercivity in {100 * share:.2g} % of the magnet, "
                "which the linear model ignores. Use a grade of higher coercivity.",
            )
        )


def _of_radii(magnet: Magnet, values: Mapping[str, Any]) -> Iterator[Caution]:
    if any(map(is_traced, jax.tree.leaves(magnet))):
        return
    if "r_ref" in magnet.given and _largest(magnet.r_ref / magnet.bore_radius) > CONVERGED_RATIO:
        yield (
            Caution(
                "r-ref-near-bore",
                f"r_ref is above {CONVERGED_RATIO} of the bore's radius, where the sums of "
                "harmonics converge slowly, so the errors may read low. Use a smaller r_ref.",
            )
        )
    has_stray = "stray_field" in values and "r_stray" in magnet.given
    if has_stray and _largest(magnet.corner_radius / magnet.r_stray) > 0.99:
        yield Caution(
            "r-stray-near-blocks",
            "r_stray is within 1 % of the corners, where stray_field reads low. Use a larger one.",
        )


def _of_the_solve(magnet: Magnet) -> Iterator[Caution]:
    for part in materials_of(magnet) if magnet.resolution == 1 else ():
        ring = part if isinstance(part, DesignValues) else None
        is_annulus = ring is not None and shape_of(ring).is_curved and "fill" not in ring.given
        is_exact = is_annulus and part is magnet and magnet.model.magnets == "permeable"
        is_hard = _largest(part.mu_magnet) > 1.2 or extremes(ring and ring.M)[0] <= 4
        if is_hard and not (is_exact and part.length is None):
            yield (
                Caution(
                    "coarse-solve",
                    "With four blocks or fewer, or mu_magnet above 1.2, the solve may be off by "
                    "several units. Check the result with resolution = 2.",
                )
            )
        if ring and ring.M is None and not is_exact and _steepness(ring) > _STEEPEST_ANNULUS:
            yield (
                Caution(
                    "coarse-solve",
                    "The field falls steeply across this continuous ring, so the solve may be "
                    "coarse. Check the result with resolution = 2.",
                )
            )
    if _largest(magnet.sigma_shield) > 0:
        yield (
            Caution(
                "sigma-shield-with-recoil",
                "With recoil, the effect of sigma_shield leaves out how the blocks answer the "
                "moved image, and may be twice as large. Check it with Blocks and its "
                "shield_offset.",
            )
        )


def _steepness(ring: DesignValues) -> float:
    if any(map(is_traced, (ring.k, ring.r_i, ring.r_o))):
        return 0.0
    return _largest((ring.k - 1) * np.log(ring.r_o / ring.r_i))


def _largest(value: Any) -> float:
    return extremes(value)[1]
