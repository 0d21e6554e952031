"""Metrics that symmetry holds at zero over a whole study, so that a goal on them is empty."""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from halbax._magnet.model import Model
from halbax._magnet.ring_values import DesignValues, ring_of
from halbax._magnet.values import materials_of, with_values
from halbax._metrics.table import find_metric
from halbax._study.axes import Interval
from halbax._study.variants import Variant
from halbax._units import ANGLE, shown

_MAX_RINGS = 500  # of one variant, beyond which no claim is made
_ROUNDING = 1e-9
_ANGLES = "psi", "phi0", "turn"


def why_zero(name: str, variants: tuple[Variant, ...]) -> str | None:
    """The reason and the fix, if this metric is zero for every design."""
    metric = find_metric(name)
    reasons = [
        _of_harmonic(metric.part, metric.order, v) if metric.order else metric.why_zero(v.base)
        for v in variants
    ]
    return reasons[0] if all(reasons) else None


def _of_harmonic(part: str | None, n: int, variant: Variant) -> str | None:
    rings = list(itertools.islice(_rings(variant), _MAX_RINGS + 1))
    if not 0 < len(rings) <= _MAX_RINGS or variant.base.aligned:  # alignment moves the frame
        return None
    if len(materials_of(variant.base)) == 1 or _adds_up(variant.base.model):
        phases = np.concatenate([_phases(n, ring) for ring in rings])
    elif all(not ring_of(ring).phi0 for ring in rings):
        # Rings that polarise each other make any order, and keep only their mirror symmetry.
        phases = np.array([ring_of(ring).psi for ring in rings])
    else:
        return None
    if not phases.size:
        made = (m for m in range(1, 2000) if m != rings[0].k - 1 and _phases(m, rings[0]).size)
        lowest = " and ".join(f"harmonic{m}" for m in itertools.islice(made, 2))
        fix = f"The lowest errors that appear are {lowest}" if lowest else "Use blocks"
        return f"no ring makes the order n = {n}, where n = 1 is the dipole. {fix}"
    # B_n + i·A_n = i·c_m, so a real c_m is purely skew.
    if part is None or abs((np.sin if part == "normal" else np.cos)(phases)).max() > _ROUNDING:
        return None
    if any("turn" in ring.given for ring in rings):
        return f"psi and turn leave that order no {part} part. Use harmonic{n}"
    kind, other, psi = ("skew", "normal", "-90") if part == "normal" else ("normal", "skew", "0")
    return (
        f"psi = {shown(float(rings[0].psi), ANGLE)} makes that order purely {kind}. Use "
        f'harmonic{n}, or give psi = "{psi} deg" for a {other} magnet'
    )


def _adds_up(model: Model) -> bool:
    """Whether the field is the sum of what each block would give alone."""
    return model.magnets == "rigid" and model.shield != "saturating"


def _rings(variant: Variant) -> Iterator[DesignValues]:
    """Each ring at each M, k and angle of the study. Two odd angles stand for a range."""
    for prefix, ring in zip(variant.base.prefixes, variant.base.rings, strict=False):
        values: dict[str, Any] = {}
        for name in ("M", "k", *_ANGLES):
            own = prefix + name
            axis = variant.axes.get(own if own in variant.base.given else name)
            if axis is None or name not in ring.given:
                continue
            if name in _ANGLES and isinstance(axis, Interval) and axis.count != 2:
                values[name] = [axis.low + (axis.high - axis.low) / x for x in (math.e, math.pi)]
            else:
                points = axis.at(np.arange(min(axis.count or 1, _MAX_RINGS + 1)))
                values[name] = (points.round() if name in ("M", "k") else points).tolist()
        for choice in itertools.product(*values.values()):
            yield with_values(ring, **dict(zip(values, choice, strict=True)))


def _phases(n: int, design: DesignValues) -> Any:
    """The angles of the parts of c_(n−1), each of which is real but for that angle.

    The harmonic e^(i·t·tilt) of the blocks' response makes the orders n ≡ t·(k − 1) (mod M). A
    shield or recoil adds −t to t; turned cubes add t = 1 + 4s; anisotropy, or a wall that
    saturates, brings every odd t.
    """
    ring, model, (shape,) = ring_of(design), design.model, design.shapes
    span = 2 * int(design.M or n) + 1
    if _adds_up(model):
        t = 1 + shape.tilt_symmetry * np.arange(span if shape.turns_bodily else 1)
        # A square's image of order n holds no harmonic of its outline above n − 1.
        t = t if model.shield == "none" else np.concatenate([t, -t[t <= n]])
    elif model.magnets == "anisotropic" or model.shield == "saturating" or shape.turns_bodily:
        t = 1 + 2 * np.arange(-span, span)
    else:
        t = np.array([1, -1])
    mismatch = n - t * (int(ring.k) - 1)
    t = t[(mismatch if design.M is None else mismatch % int(ring.M)) == 0]
    return t * ring.tilt - n * ring.azimuth(0)
