"""Where a magnet nears the limits of the model. For one magnet, nothing here compiles."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from halbax._errors import Caution
from halbax._magnet.base import EACH, Magnet, grade_of, is_traced
from halbax._magnet.materials import ROOM_TEMPERATURE, relative_to_room
from halbax._magnet.parameters import extremes
from halbax._magnet.plausible import parameter_cautions
from halbax._magnet.ring_values import DesignValues, shape_of
from halbax._magnet.values import materials_of, on_host
from halbax._metrics import finite_cautions
from halbax._metrics.bought_cubes import of_bought_cubes
from halbax._metrics.conditions import cancelled, has_nan, of_main_orders
from halbax._metrics.record import Source
from halbax._metrics.table import find_metric, sources_of
from halbax._physics.discretisation import CONVERGED_RATIO
from halbax._units import ERROR

RIGID_LEAKAGE = Caution(
    "rigid-leakage",
    "Rigid magnets leak far less than real ones: stray_field can read 100 times too low, and "
    "wall_flux half of what it is. Give a grade, or mu_magnet, before you size a shield on them.",
)
NOT_A_NUMBER = "not-a-number"
_SCALING_BR = {"Br_temperature", "Br_slope"}
_STEEPEST_ANNULUS = 20  # (k − 1)·log(r_o/r_i), up to which resolution 1 was tested


def cautions(
    magnet: Magnet, values: Mapping[str, Any], asked: Collection[str] = ()
) -> list[Caution]:
    """What a user should know about a magnet with these metrics. Traced values say nothing.

    `asked` holds the metrics that the user named, as against those that are listed anyway.
    """
    # Of the very object that was solved, whose sizes are remembered by identity.
    of_accuracy = [
        *finite_cautions.of_accuracy(magnet, values.keys()),
        *finite_cautions.of_the_mesh(magnet, values, asked),
    ]
    magnet, reads = on_host(magnet), sources_of(values)
    found = [*parameter_cautions(magnet), *_of_temperature(magnet), *of_bought_cubes(magnet)]
    found += _of_values(magnet, values)
    found += of_errors(magnet, values)
    is_sized = dict.fromkeys(("real", "saturating"), {"wall", "stray"} & reads)
    is_sized["none"] = {"stray"} & sources_of(asked)
    if magnet.model.magnets != "rigid":
        found += _of_the_solve(magnet)
    elif is_sized.get(magnet.model.shield):
        found.append(RIGID_LEAKAGE)
    found += [*_of_radii(magnet, reads), *of_accuracy]
    return list(dict.fromkeys(found))


def of_errors(magnet: Magnet, names: Collection[str]) -> Iterator[Caution]:
    """Those on what counts as an error, if a name is one of the whole magnet's errors."""
    if any(x.kind is ERROR and "ring" not in x.reads for x in map(find_metric, names)):
        yield from of_main_orders(magnet)


def _of_values(magnet: Magnet, values: Mapping[str, Any]) -> Iterator[Caution]:
    """Each metric's own cautions, and one for every NaN that those leave unexplained."""
    unexplained = []
    for name, value in values.items():
        metric = find_metric(name)
        own = [*metric.cautions(magnet, value)]
        if metric.can_cancel and has_nan(value) and magnet.single_ring is None:
            own.append(cancelled(magnet))
        yield from own
        unexplained += [name] if has_nan(value) and not own else []
    if unexplained:
        yield Caution(
            NOT_A_NUMBER,
            f"The model gives no number for {', '.join(unexplained)}. Check that the blocks make a "
            "field of the main order, and that their permeability is that of a permanent magnet.",
        )


def _of_temperature(magnet: Magnet) -> Iterator[Caution]:
    for part in materials_of(magnet):
        given, grade = part.given.keys(), grade_of(part)
        is_stated = given & {"Br", EACH + "Br", "remanence"}
        if not (grade and is_stated and "temperature" in given) or given & _SCALING_BR:
            continue
        heat = part.given["temperature"]
        if any(map(is_traced, jax.tree.leaves(part))) or np.all(heat == ROOM_TEMPERATURE):
            continue
        # A design that was written out with its defaults holds the grade's Br at its temperature.
        own = grade.Br * relative_to_room(grade.Br_per_kelvin or 0.0, heat)
        if not np.allclose(extremes(part.Br), extremes(own), rtol=1e-9):
            yield Caution(
                "remanence-not-scaled",
                "temperature does not change a Br that is given, so the field is that of Br as it "
                "stands. Give Br_temperature, at which Br was measured, to scale it; Br_slope "
                "replaces the grade's slope.",
            )


def _of_radii(magnet: Magnet, reads: Collection[Source]) -> Iterator[Caution]:
    if any(map(is_traced, jax.tree.leaves(magnet))):
        return
    if "r_ref" in magnet.given and _largest(magnet.r_ref / magnet.bore_radius) > CONVERGED_RATIO:
        yield Caution(
            "r-ref-near-bore",
            f"r_ref is above {CONVERGED_RATIO} of the bore's radius, where the sums of "
            "harmonics converge slowly, so the errors may read low. Use a smaller r_ref.",
        )
    has_stray = "stray" in reads and "r_stray" in magnet.given
    if has_stray and _largest(magnet.corner_radius / magnet.r_stray) > 0.99:
        yield Caution(
            "r-stray-near-blocks",
            "r_stray is within 1 % of the corners, where stray_field reads low. Use a larger one.",
        )


def _of_the_solve(magnet: Magnet) -> Iterator[Caution]:
    for part in materials_of(magnet) if magnet.resolution == 1 else ():
        ring = part.single_ring
        is_annulus = ring is not None and shape_of(ring).is_curved and "fill" not in ring.given
        is_exact = is_annulus and part is magnet and magnet.model.magnets == "permeable"
        is_soft = _largest(part.mu_magnet) > 1.2 and part.length is None  # else `of_the_mesh`
        is_hard = is_soft or extremes(ring and ring.M)[0] <= 4
        if is_hard and not (is_exact and part.length is None):
            yield Caution(
                "coarse-solve",
                "With four blocks or fewer, or mu_magnet above 1.2, the solve may be off by "
                "several units. Check the result with resolution = 2.",
            )
        if ring and ring.M is None and not is_exact and _steepness(ring) > _STEEPEST_ANNULUS:
            yield Caution(
                "coarse-solve",
                "The field falls steeply across this continuous ring, so the solve may be "
                "coarse. Check the result with resolution = 2.",
            )
    if _largest(magnet.sigma_shield) > 0:
        yield Caution(
            "sigma-shield-with-recoil",
            "With recoil, the effect of sigma_shield leaves out how the blocks answer the "
            "moved image, and may be twice as large. Check it with Blocks and its "
            "shield_offset.",
        )


def _steepness(ring: DesignValues) -> float:
    if any(map(is_traced, (ring.k, ring.r_i, ring.r_o))):
        return 0.0
    return _largest((ring.k - 1) * np.log(ring.r_o / ring.r_i))


def _largest(value: Any) -> float:
    return extremes(value)[1]
