"""A map beside the drawing of its magnet: points in iron, and frames that fit better."""

import json
from collections.abc import Callable, Iterator
from itertools import permutations, product
from typing import Any

import numpy as np

from halbax._engines.trim.field_map import FieldMap
from halbax._errors import Caution, InputError
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.prisms import prisms_of
from halbax._metrics.homogeneity import Homogeneity, sphere_points
from halbax._numerics import outline
from halbax._numerics.solid_harmonics import terms_at
from halbax._units import LENGTH, shown

_WELL_WITHIN = 0.75  # of the bore's radius, where solid harmonics converge fast
_EXACT = 1e-6  # a misfit, relative, that no frame need better
_FAR_BETTER = 0.7  # of the misfit, in another frame
_FEWEST_COMPARED, _POINTS_COMPARED = 20, 400
_OF_ERRORS = 3  # the degree


def check_in_air(found: FieldMap, magnet: Magnet) -> None:
    """Raise if the magnet is endless, or a point lies in a block or beyond the shield's face."""
    prisms, shield = prisms_of(magnet), shield_of(magnet)
    if prisms.length is None:
        raise InputError(
            f"{found.sheet.source} is a field map, and the magnet is endless. Give it a length."
        )
    xy, z = found.points[:, :2] @ [1, 1j], found.points[:, 2]

    def refuse(row: Any, fault: str) -> InputError:
        point = ", ".join(shown(x, LENGTH) for x in found.points[row])
        return InputError(
            f"{found.place(row)}: the point ({point}) is {fault}. Take the point out, or give the "
            "map's origin and axes under [frame]."
        )

    for row in np.flatnonzero(abs(xy) >= outline.distance_from_origin(prisms.corners).min()):
        is_level = abs(z[row] - prisms.z) <= prisms.length / 2
        is_around = np.asarray(outline.winding(xy[row, None], prisms.corners))[:, 0] != 0
        for block in np.flatnonzero(is_level & is_around):
            raise refuse(row, f"inside block {block}")
    if shield:
        radii = abs(xy - complex(shield.centre))
        for row in np.flatnonzero(
            (radii >= shield.R) | (np.asarray(shield.distance(radii, z)) <= 0)
        ):
            raise refuse(row, "not inside the shield")


def better_frames(
    found: FieldMap, drawn_at: Callable[[np.ndarray], Any], bore_radius: float
) -> Iterator[Caution]:
    """A caution if the pattern of the map fits the drawing far better with other axes.

    Only points well within the bore count. A component is taken to be along the field.
    """
    radii = np.linalg.norm(found.points, axis=1)
    (inside,) = np.nonzero(radii <= _WELL_WITHIN * bore_radius)
    if len(inside) < _FEWEST_COMPARED or not (radius := radii[inside].max()):
        return
    drawn = Homogeneity.of_samples(radius, np.asarray(drawn_at(sphere_points(radius))))
    chosen = np.random.default_rng(0).permutation(inside)[:_POINTS_COMPARED]
    own, values = found.points[chosen] @ found.frame.turned_matrix, abs(found.values[chosen])
    frames = [
        found.frame._replace(axes=tuple(sign + x for sign, x in zip(signs, order, strict=True)))
        for signs in product(("", "-"), repeat=3)
        for order in permutations("xyz")
    ]
    sizes = np.linalg.norm(
        drawn.field(np.stack([own @ x.turned_matrix.T for x in frames])), axis=-1
    )
    errors = values / values.mean() - sizes / sizes.mean(axis=1, keepdims=True)
    # The blocks' own errors are mostly of low degree, so the drawing shows best beyond that.
    degree = min(_OF_ERRORS, int(np.sqrt(len(own) / 4)) - 1)
    low = terms_at(own / radius, degree)
    misfits = np.std([errors, errors - errors @ np.linalg.pinv(low) @ low], axis=2) + _EXACT
    present = misfits[:, [x.axes for x in frames].index(found.frame.axes)]
    scores = np.sqrt(misfits.prod(axis=0))
    (alike,) = np.nonzero(scores <= 1.02 * scores.min())
    best = max(alike, key=lambda i: (frames[i].matrix * found.frame.matrix).sum())  # the nearest
    if (misfits[:, best] < _FAR_BETTER * present).any():
        others = f" So do {len(alike) - 1} other choices, which the drawing cannot tell from it."
        whole, fine = (
            f"{1e6 * x:.0f} against {1e6 * y:.0f}"
            for x, y in zip(misfits[:, best], present, strict=True)
        )
        yield Caution(
            "another-frame",
            f"{found.sheet.source} fits the drawing far better with axes = "
            f"{json.dumps(frames[best].axes)} under [frame]: to {whole} ppm rms, and beyond degree "
            f"{degree} to {fine}.{others * (len(alike) > 1)} Check the robot's axes and their "
            "signs: corrections from a wrong frame make the magnet worse.",
        )


def advice_on(found: FieldMap, drawn: np.ndarray) -> str:
    """What to check if the map does not fit the field `drawn` (P, 3)."""
    middle = np.linalg.norm(found.points, axis=1).argmin()
    return (
        f"Nearest the centre the map reads {1e3 * found.values[middle]:.4g} mT, and the drawing "
        f"makes {1e3 * found.reading_of(drawn[middle]):.4g} mT. Check that the map is of this "
        "magnet, and give its origin and axes under [frame]."
    )
