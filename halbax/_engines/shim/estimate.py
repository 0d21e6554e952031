"""The field in the sphere, from a map: a Gaussian process of solid harmonics.

The harmonics are those of the scalar potential, so that a map of abs(B) also gives the field
across the main one. Their prior falls geometrically with the degree, at the likeliest rate. A
drawing of the magnet, and shims that are in place, are the prior's mean.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from halbax._engines.shim.fields import ShimFields
from halbax._engines.trim.field_map import FieldMap
from halbax._engines.trim.inference import Inference, Posterior
from halbax._engines.trim.screening import screen
from halbax._errors import Caution, InputError
from halbax._numerics import solid_harmonics as solid
from halbax._units import LENGTH, shown

DRAWS = 200

_DEGREE = 21  # of the potential
_DECAYS = (0.1, 0.17, 0.25, 0.35, 0.45, 0.55, 0.65, 0.75, 0.87)
_RULED_OUT = 12.0  # a rise of the deviance, by which a prior is 400 times less likely
_ROUNDS = 3
_FEWEST, _ENOUGH, _MOST = 18, 150, 10_000  # points; the fewest are twice the terms up to degree 2
_USEFUL = 2.0  # of r_ref; points beyond that add more harmonics than they measure
_SPANS = 1e-3  # the least singular value of those terms at the points, over the largest


class FieldEstimate(NamedTuple):
    """The magnet as it was mapped, at K points, and how sure that is."""

    B: np.ndarray  # (K, 3)
    deviations: np.ndarray  # (draws, K, 3). A map of abs(B) says little of the parts across B
    direction: np.ndarray  # the unit vector along which the deviations are those of abs(B)
    noise: float
    misfit: float
    drift: float | None
    points: int  # that were used
    cautions: tuple[Caution, ...]
    notes: tuple[str, ...]


def near_the_sphere(found: FieldMap, r_ref: float, source_free: float) -> FieldMap:
    """The points that tell of the sphere. Solid harmonics hold within the radius `source_free`."""
    radii = np.linalg.norm(found.points, axis=1)
    if not radii.max() > r_ref / 4 or np.median(radii) > 30 * r_ref:
        raise InputError(
            f"{found.sheet.source} reaches {shown(radii.max(), LENGTH)} from the centre, and the "
            f"sphere has r_ref = {shown(r_ref, LENGTH)}. Check the unit of x, y and z, r_ref, and "
            "the origin under [frame]."
        )
    enough, most = np.sort(radii)[np.minimum([_ENOUGH, _MOST], len(found)) - 1]
    limit = min(max(_USEFUL * r_ref, enough), most, max(source_free, r_ref))
    return found.only(radii <= 1.02 * limit)


def check_cover(found: FieldMap, r_ref: float) -> Iterator[Caution]:
    """Raise unless the points can tell the harmonics up to degree 2."""
    source, fix = found.sheet.source, "Map the whole sphere of r_ref, at 100 points or more."
    if len(found) < _FEWEST or found.distinct < _FEWEST:
        raise InputError(
            f"{source} has too few points: {len(found) and found.distinct} near the sphere, where "
            f"even the harmonics up to degree 2 take {_FEWEST}. {fix}"
        )
    low, high = found.points.min(axis=0), found.points.max(axis=0)
    middle, reach = (low + high) / 2, (high - low).max() / 2
    gains = np.linalg.svd(solid.terms_at((found.points - middle) / reach, 2), compute_uv=False)
    if gains[-1] < _SPANS * gains[0]:
        raise InputError(
            f"The points of {source} lie on too few lines or planes to tell the harmonics up to "
            f"degree 2 apart. {fix}"
        )
    if np.linalg.norm(middle) > 0.3 * r_ref:
        origin = middle @ found.frame.turned_matrix + found.frame.origin
        typed = ", ".join(f'"{shown(round(x, 6) + 0.0, LENGTH)}"' for x in origin)
        message = (
            f"{source} is not centred on the sphere. If its middle is the magnet's centre, give "
            f"origin = [{typed}] under [frame]."
        )
        if (np.maximum(low, -high) > -0.1 * reach).any():
            raise InputError(f"{message} If not: {fix[0].lower()}{fix[1:]}")
        yield Caution("map-off-centre", message)


def estimate(
    found: FieldMap,
    fields: ShimFields,
    placed: np.ndarray,
    direction: np.ndarray,
    targets: np.ndarray,
    noise: float | None,
) -> FieldEstimate:
    """The field at `targets` (K, 3), which at the centre has the unit vector `direction`."""
    places = found.points, targets
    radius = max(np.linalg.norm(points, axis=1).max() for points in places)
    terms = [solid.terms_at(points / radius, _DEGREE - 1) for points in places]
    slopes = solid.gradients(_DEGREE)[:, 1:]
    main = [
        np.tile(direction, (len(x), 1)) if fields.magnet is None else fields.drawn(x)
        for x in places
    ]
    shims = [fields.added(placed, points) for points in places]
    shared = found.reading_of(main[0])[None]
    level = np.median(found.values / shared)

    def B_at(which: int, errors: np.ndarray) -> np.ndarray:
        return (
            (level + errors[-1]) * main[which]
            + shims[which]
            + (errors[:-1] @ slopes @ terms[which]).T
        )

    probed = direction if found.axis is None else found.axis
    responses = np.tensordot(probed, slopes, 1) @ terms[0]
    priors = [x ** solid.DEGREES[1 : (_DEGREE + 1) ** 2] for x in _DECAYS]
    misfit = found.values - found.reading_of(B_at(0, errors := np.zeros(len(responses) + 1)))
    screened = screen(found, misfit, responses, shared, priors, noise)
    inference, linear = screened.inference, np.vstack([responses, shared])
    for _ in range(_ROUNDS):  # abs(B) is not quite linear in the harmonics
        posterior = inference.given(misfit + errors @ linear)
        errors = posterior.mean
        misfit = found.values - found.reading_of(B_at(0, errors))
    draws = _pooled(inference, posterior, priors)
    left = float(np.sqrt(np.mean((misfit - posterior.drift)[inference.kept] ** 2)))
    return FieldEstimate(
        B_at(1, errors),
        (draws[:, :-1] @ slopes @ terms[1]).transpose(1, 2, 0),
        direction,
        posterior.noise,
        left,
        screened.drift,
        len(inference.kept),
        (*screened.cautions, *_cautions(found, posterior.noise, noise)),
        screened.notes,
    )


def _pooled(inference: Inference, posterior: Posterior, priors: list[np.ndarray]) -> np.ndarray:
    """Draws of how the errors may differ from the posterior's, with each prior by its evidence."""
    random, draws, deviances = np.random.default_rng(0), [], []
    for rival in (replace(inference, sizes=x) for x in priors):
        if (found := rival.given(posterior.data)).deviance < posterior.deviance + _RULED_OUT:
            draws.append(rival.deviations(found, DRAWS, random) + found.mean)
            deviances.append(found.deviance)
    chances = np.exp((min(deviances) - np.array(deviances)) / 2)
    chosen = random.choice(len(draws), DRAWS, p=chances / chances.sum())
    return np.array(draws)[chosen, np.arange(DRAWS)] - posterior.mean


def _cautions(found: FieldMap, fitted: float, stated: float | None) -> Iterator[Caution]:
    if fitted > (2 * stated if stated else found.most_noise):
        against = f"a noise of {1e6 * stated:.3g} μT" if stated else "what a probe should have"
        yield Caution(
            "poor-fit",
            f"{found.sheet.source} scatters by {1e6 * fitted:.3g} μT rms about any smooth field, "
            f"which is more than {against}. That is taken as its noise. Check the probe's places, "
            "and for drift go back to one point every few minutes.",
        )
