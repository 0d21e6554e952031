"""The field at any point."""

import math
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from halbax._errors import InputError, warn
from halbax._magnet.base import Magnet, shield_of
from halbax._magnet.design import check_is_magnet
from halbax._magnet.pairs import read_array
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.batching import over_designs
from halbax._metrics.cautions import cautions
from halbax._metrics.finite_cautions import of_points, of_work
from halbax._metrics.staged import Staged, in_runs, on_device
from halbax._numerics.compiled import compiled
from halbax._numerics.cylinder import TAIL, Cylinder, Series
from halbax._numerics.elementary import widest_dtype
from halbax._numerics.tracing import is_eager, is_traced
from halbax._physics.discretisation import Discretisation, Reach, is_single, modes_for, reach_of
from halbax._physics.models import model_class, solved
from halbax._physics.proportions import proportions_of
from halbax._physics.sampling import scaled
from halbax._physics.solved import Solved

_POINTS_AT_ONCE = 1024  # over all the designs that share one `vmap`
_DESIGNS_AT_ONCE = 16
_POINTS_IN_A_RUN = 2**13
_BRIEF_WORK = 1e8  # beyond this, an optimised program repays its compiling in one call

# Many points in the bore come from a series. Work is counted in faces and modes at a point.
_SERIES_WORK = 150  # at a point
_SERIES_GAIN = 2e8  # the least work that it must save: it is less exact, and compiles a program
_TURNS = (64, 128, 256, 512)
_MOST_SAMPLES = 10**6
_CHECKED_CIRCLES = 16
_OF_ELEMENTS = 3e-3  # the field of a shield that is solved for is only so nearly harmonic


def field(design: Magnet, xy: ArrayLike) -> Array:
    """B in tesla at the points `xy`, in metres: both (..., 2), or with a length both (..., 3).

    It takes a `Design`, a `Stack` or `Blocks`. The points may lie in the bore, the blocks, the gap,
    the wall or outside. The axes of an array of designs come first in the result. It works under
    `jax.jit`, `jax.vmap` and `jax.grad`.

    A point on a face gets the value on the side toward the axis, on the anticlockwise side of a
    radial face, and on the side toward z = 0 of an end face. At a corner or on an edge of a block
    B is infinite, and the result is NaN. Beyond an ideal shield B is zero.

    With a length, very many points in the bore come from a series, within 1e-6 of the largest B;
    in a shield that has ends or saturates, within the 0.3 % of its finite elements.
    """
    check_is_magnet(design, "field")
    points = _read_points(xy, is_finite(design))
    warn(cautions(design, {}))
    reach = reach_of(design, points) if is_finite(design) else None
    if reach is None:
        return _field(design, points, reach)
    warn(of_points(design, points, reach))
    return finite_field(design, points, reach)


def finite_field(design: Magnet, points: Any, reach: Reach) -> Array:
    """`field` of a magnet with a length, whose only caution is that of a long wait."""
    cylinder, is_inside = _best_cylinder(design, points, reach)
    warn(of_work(design, (), points.size // 3 - np.count_nonzero(is_inside), reach.modes))
    if cylinder is None:
        return _field(design, points, reach)
    staged, listed = Staged(design), np.asarray(points).reshape(-1, 3)
    if (series := series_in(staged, cylinder)) is None:
        return staged_field(staged, points, reach)
    if is_inside.all():
        return on_device(series.at(listed).reshape(points.shape))
    B = np.empty_like(listed)
    B[is_inside] = series.at(listed[is_inside])
    B[~is_inside] = staged_field(staged, listed[~is_inside], reach)
    return on_device(B.reshape(points.shape))


def clear_radius(magnet: Magnet) -> float:
    """That of the widest endless cylinder about the axis that holds only air, in m."""
    shield, bore = shield_of(magnet), float(magnet.bore_radius)
    if shield is None:
        return bore
    hole = min(float(piece.r_low) for piece in shield.section) - abs(complex(shield.centre))
    return max(0.0, min(bore, hole))


def series_in(staged: Staged, cylinder: Cylinder) -> Series | None:
    """B within a cylinder, from its surface; None if that fails on some circles further in."""
    magnet, is_half = staged.as_given, _is_mirrored(staged.as_given, *cylinder.ends)
    surface = cylinder.points[is_half * cylinder.planes // 2 :]
    checked = cylinder.circles(0.8 * cylinder.radius, np.linspace(*cylinder.ends, _CHECKED_CIRCLES))
    points = np.concatenate([surface, checked])
    reach = _reach_on(magnet, cylinder)
    B, expected = np.split(np.asarray(staged_field(staged, points, reach), float), [len(surface)])
    if not np.isfinite(B).all():
        return None
    series = Series(cylinder, np.concatenate([B[::-1] * [1, 1, -1], B]) if is_half else B)
    missed = abs(series.at(checked.reshape(-1, 3)) - expected.reshape(-1, 3)).max()
    allowed = 10 * max(TAIL, 100 * float(np.finfo(staged.dtype).eps))
    if (shield := shield_of(magnet)) and not shield.is_separable:
        allowed = _OF_ELEMENTS
    return series if missed <= allowed * abs(B).max() else None


def rough_field(magnet: Magnet, points: Any) -> Array:
    """`field` for a picture: within about 1 % beside the wall, at a tenth of the cost."""
    reach = reach_of(magnet, points) if is_finite(magnet) else None
    if reach is not None and reach.modes is not None:
        reach = reach._replace(modes=modes_for(magnet, proportions_of(magnet).reach, 0.01, 64, 8))
    return _field(magnet, points, reach)


def staged_field(staged: Staged, points: Any, reach: Reach | None) -> Array:
    """B of one magnet at known points (..., 2) or (..., 3), whose number decides no shape."""
    plan, count = staged.discretisation, math.prod(points.shape[:-1])
    is_light = count <= _POINTS_IN_A_RUN and count * _work_at_a_point(plan, reach) < _BRIEF_WORK

    def at(run: Any) -> Array:
        return staged.read(
            _at_points,
            ("blocks",),
            run,
            staged.one_or_nan,
            static=(reach,),
            label="the field",
            effort="least" if plan.is_small and is_light else "most",
        )

    listed = staged.typed(points).reshape(-1, points.shape[-1])
    return in_runs(at, listed, _POINTS_IN_A_RUN, points.shape)


def _field(magnet: Magnet, points: Any, reach: Reach | None) -> Array:
    discretisation = Discretisation.of(magnet).with_blocks(magnet)
    if is_single(magnet) and is_eager(points):
        staged = Staged(magnet, discretisation, dtype=widest_dtype(magnet, points))
        return staged_field(staged, points, reach)
    return _over_designs(magnet, points, discretisation, reach)


def _best_cylinder(magnet: Magnet, points: Any, reach: Reach) -> tuple[Cylinder | None, Any]:
    """The one whose series saves the most work, if any is worth it, and the points within it."""
    best: tuple[Cylinder | None, Any] = None, False
    if any(map(is_traced, jax.tree.leaves((magnet, points)))) or not is_single(magnet):
        return best
    plan, most = Discretisation.of(magnet), _SERIES_GAIN
    work = _work_at_a_point(plan, reach)
    is_double = widest_dtype(magnet, points) == np.float64
    if not is_double or points.size * work < 3 * most or not (clear := clear_radius(magnet)):
        return best
    x, y, z = np.asarray(points).reshape(-1, 3).T
    squares = np.where(np.isfinite(z), x * x + y * y, np.inf)
    for turns in _TURNS:
        is_inside = squares < Cylinder.over(0.0, 0.0, clear, turns).radius ** 2
        if count := np.count_nonzero(is_inside):
            low, high = z[is_inside].min(), z[is_inside].max()
            if is_half := low < 0 < high and _is_mirrored(magnet, -high, high):
                low, high = min(low, -high), max(high, -low)
            cylinder = Cylinder.over(low, high, clear, turns)
            samples = cylinder.planes * turns
            of_sample = _work_at_a_point(plan, _reach_on(magnet, cylinder))
            saved = count * (work - _SERIES_WORK) - samples * (
                of_sample / (1 + is_half) + _SERIES_WORK
            )
            if saved > most and samples <= _MOST_SAMPLES:
                best, most = (cylinder, is_inside), saved
    return best


def _is_mirrored(magnet: Magnet, low: float, high: float) -> bool:
    """Whether both the magnet and this range of z are, so that half of the samples give all."""
    return bool(low == -high) and proportions_of(magnet).is_mirrored


def _reach_on(magnet: Magnet, cylinder: Cylinder) -> Reach:
    """With only the modes that the series needs. A circle about their axis shares their sum."""
    shield, reach = (
        shield_of(magnet),
        reach_of(magnet, cylinder.circles(cylinder.radius, np.zeros(1))),
    )
    if (
        shield is None
        or reach.modes is None
        or not shield.is_separable
        or shield.offset is not None
    ):
        return reach
    ratio = proportions_of(magnet).reach * cylinder.radius / float(shield.R)
    modes = modes_for(magnet, ratio, TAIL, reach.modes.orders)
    return reach._replace(modes=modes, turns=cylinder.turns)


def _read_points(xy: ArrayLike, is_spatial: bool) -> Array:
    try:
        return read_array("xy", xy, "(..., 3)" if is_spatial else "(..., 2)")
    except InputError as error:
        hint = (
            "This magnet has a length, so a point is x, y and z."
            if is_spatial
            else "This magnet is endless: for points with a z, give it a length."
        )
        raise InputError(f"{error} {hint}") from None


@compiled(static_argnums=(2, 3), label=lambda *_: "the field", compiler_options={})
def _over_designs(
    magnet: Magnet, points: Array, discretisation: Discretisation, reach: Reach | None
) -> Array:
    magnet, points = as_arrays(magnet, dtype := widest_dtype(magnet, points)), points.astype(dtype)
    listed = points.reshape(-1, points.shape[-1])

    def of_one(one: Magnet) -> Array:
        if not points.size:
            return points
        B = _at_points(solved(one, discretisation), reach, listed, one_or_nan(one))
        return B.reshape(points.shape)

    is_large = reach is not None or model_class(magnet).rings_at_once == 1
    at_once = min(_DESIGNS_AT_ONCE, math.ceil(_POINTS_AT_ONCE / max(len(listed), 1)))
    return over_designs(of_one, magnet, designs_at_once=1 if is_large else at_once)


def _at_points(model: Solved, reach: Reach | None, points: Array, factor: Array) -> Array:
    return scaled(model.field(points, reach), factor)


def _work_at_a_point(discretisation: Discretisation, reach: Reach | None) -> float:
    """In faces and modes. An edge in the plane has panels, an image and a series."""
    cutting, edges = discretisation.cutting, 4 * sum(discretisation.counts)
    if cutting is None or reach is None:
        return 16 * edges
    cells = math.prod(cutting.grid[:3]) if cutting.near_pairs else 1
    return edges * cells + (reach.modes.size / reach.turns if reach.modes else 0)
