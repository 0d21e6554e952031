"""The field at any point."""

import math
from typing import Any

from jax import Array
from jax.typing import ArrayLike

from halbax._errors import InputError, warn
from halbax._magnet.base import Magnet
from halbax._magnet.design import check_is_magnet
from halbax._magnet.pairs import read_array
from halbax._magnet.validity import one_or_nan
from halbax._magnet.values import as_arrays, is_finite
from halbax._metrics.batching import over_designs
from halbax._metrics.cautions import cautions
from halbax._metrics.finite_cautions import of_points, of_work
from halbax._metrics.staged import Staged, in_runs
from halbax._numerics.compiled import compiled
from halbax._numerics.elementary import widest_dtype
from halbax._numerics.tracing import is_eager
from halbax._physics.discretisation import Discretisation, Reach, is_single, modes_for, reach_of
from halbax._physics.models import model_class, solved
from halbax._physics.proportions import proportions_of
from halbax._physics.sampling import scaled
from halbax._physics.solved import Solved

_POINTS_AT_ONCE = 1024  # over all the designs that share one `vmap`
_DESIGNS_AT_ONCE = 16
_POINTS_IN_A_RUN = 2**13
_BRIEF_WORK = 1e8  # beyond this, an optimised program repays its compiling in one call


def field(design: Magnet, xy: ArrayLike) -> Array:
    """B in tesla at the points `xy`, in metres: both (..., 2), or with a length both (..., 3).

    It takes a `Design`, a `Stack` or `Blocks`. The points may lie in the bore, the blocks, the gap,
    the wall or outside. The axes of an array of designs come first in the result. It works under
    `jax.jit`, `jax.vmap` and `jax.grad`.

    A point on a face gets the value on the side toward the axis, on the anticlockwise side of a
    radial face, and on the side toward z = 0 of an end face. At a corner or on an edge of a block
    B is infinite, and the result is NaN. Beyond an ideal shield B is zero.
    """
    check_is_magnet(design, "field")
    points = _read_points(xy, is_finite(design))
    warn(cautions(design, {}))
    reach = reach_of(design, points) if is_finite(design) else None
    if reach is not None:
        warn(
            [*of_work(design, (), points.size // 3, reach.modes), *of_points(design, points, reach)]
        )
    return _field(design, points, reach)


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
    return edges * cells + (reach.modes.size if reach.modes else 0)
