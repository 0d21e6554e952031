"""The reasons why a set of polygons cannot be built. Blocks may touch each other and the shield."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from halbax._errors import InputError
from halbax._magnet.block_values import BlockValues, anticlockwise
from halbax._magnet.pairs import as_complex
from halbax._numerics import outline
from halbax._units import LENGTH, shown

# Corners that were rounded make touching blocks overlap a little. Each may do so by this
# share of its width, or by a micrometre or two if that is more, but never by over 1 %.
_TOLERANCE, _LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-3, 2e-6, 1e-2
_ROWS_AT_ONCE = 256
_EDGE_PAIRS_AT_ONCE = 2**20


class _Insets(NamedTuple):
    """The blocks, each shrunk by its tolerance. Those that only touch are then apart."""

    corners: Any  # (N, V)
    low: Any  # (3, N), the bounding boxes
    high: Any

    @classmethod
    def of(cls, blocks: BlockValues) -> Self:
        corners = anticlockwise(as_complex(blocks.vertices))
        z, length = blocks.z, 1.0 if blocks.length is None else blocks.length
        xp, count = outline.namespace(corners, z, length), len(corners)
        # An axis of z moves all blocks alike, and one of lengths is worst at its longest.
        z = 0.0 if blocks.is_one_value("z") else z
        length = xp.max(length) if blocks.is_one_value("length") else length
        # Each shrinks by its own amount, so that edges which do overlap do not lie on one line.
        depth = _tolerance(outline.width(corners)) * (0.7 + 0.1 * np.arange(count) / count)
        inset = outline.inset(corners, depth[:, None].astype(corners.real.dtype))
        half = xp.broadcast_to(length - _tolerance(length), (count,)) / 2
        low = inset.real.min(axis=-1), inset.imag.min(axis=-1), z - half
        high = inset.real.max(axis=-1), inset.imag.max(axis=-1), z + half
        return cls(inset, xp.stack(low), xp.stack(high))

    def boxes_meet(self, rows: Any, columns: Any) -> Any:
        """(rows, columns): where the bounding boxes overlap."""
        meet: Any = True
        rows, columns = rows[:, None], columns[None]
        for low, high in zip(self.low, self.high, strict=True):
            meet &= (low[rows] < high[columns]) & (low[columns] < high[rows])
        return meet

    def overlap(self, first: Any, second: Any) -> Any:
        """Whether the outlines of these pairs overlap."""
        a, b = self.corners[first], self.corners[second]
        contains = (outline.winding(a, b) != 0) | (outline.winding(b, a) != 0)
        return contains.any(axis=-1) | outline.edges_cross(a, b, _rounding(self.corners))


def shield_tolerance(blocks: BlockValues) -> Any:
    """How far the outermost corner may pass the shield's face, as its rounding can make it."""
    corners = as_complex(blocks.vertices)
    corners = lax.stop_gradient(corners) if isinstance(corners, Array) else corners
    return _tolerance(outline.width(corners).min()) / 2


@jax.jit
def are_buildable(blocks: BlockValues) -> Array:
    """Whether no block crosses itself or overlaps another. The work grows with the neighbours."""
    blocks = lax.stop_gradient(blocks)
    insets = _Insets.of(blocks)
    count = len(insets.corners)
    everyone = jnp.arange(count)

    def any_overlap(rows: Array) -> Array:
        def test_next(state: tuple[Array, Array]) -> tuple[Array, Array]:
            near, found = state
            other = near.argmax(axis=-1)
            found |= (near.any(axis=-1) & insets.overlap(rows, other)).any()
            return near & (everyone[None] != other[:, None]), found

        near = insets.boxes_meet(rows, everyone) & (rows[:, None] < everyone[None])
        start = near, jnp.array(False)
        return lax.while_loop(lambda s: s[0].any() & ~s[1], test_next, start)[1]

    width = min(count, _ROWS_AT_ONCE)
    rows = (np.arange(-(-count // width) * width) % count).reshape(-1, width)
    return ~(_crosses_itself(blocks, insets).any() | lax.map(any_overlap, rows).any())


def outline_fault(blocks: Any, label: Callable[..., str]) -> str | None:
    """What `are_buildable` would refuse in blocks on the host, in words."""
    insets = _Insets.of(blocks)
    if (is_crossed := _crosses_itself(blocks, insets)).any():
        return (
            f"{label(is_crossed.argmax())} crosses itself or has no area. List its vertices in "
            "order around its outline."
        )
    for first, second in _neighbours(insets):
        if (found := insets.overlap(first, second)).any():
            pair = min(sorted(pair) for pair in zip(first[found], second[found], strict=True))
            return f"{label(*pair)} overlap. Move them apart; they may touch."
    return None


def check_blocks(blocks: BlockValues, label: Callable[..., str]) -> None:
    """Raise for the first fault of concrete blocks. `label` names one or two by their indices."""
    blocks = jax.device_get(blocks)
    if fault := outline_fault(blocks, label):
        raise InputError(fault)
    corners = as_complex(blocks.vertices)
    distances = outline.distance_from_origin(corners)
    if distances.min() == 0:
        raise InputError(
            f"{label(distances.argmin())} covers the origin. Put the origin in the bore."
        )
    if distances.min() <= blocks.r_ref:
        raise InputError(
            f"{label(distances.argmin())} reaches inside r_ref = {_mm(blocks.r_ref)}, where "
            f"multipoles would not describe the field. Give an r_ref below {_mm(distances.min())}."
        )
    if blocks.R is None:
        return
    centre = 0 if blocks.shield_offset is None else as_complex(blocks.shield_offset)
    reach = abs(corners - centre).max(axis=-1)
    if reach.max() > blocks.R + shield_tolerance(blocks):
        raise InputError(
            f"{label(reach.argmax())} reaches {_mm(reach.max())} from the shield's centre, through "
            f"the shield at R = {_mm(blocks.R)}. Raise R, or move the block."
        )
    if abs(centre) + blocks.r_ref >= blocks.R:
        raise InputError(
            f"The circle r_ref = {_mm(blocks.r_ref)} passes through the shield. Give a smaller "
            "r_ref or shield_offset."
        )


def _neighbours(insets: _Insets) -> Iterator[tuple[Any, Any]]:
    """The pairs whose boxes meet, a few at a time, by a sweep along x."""
    order = np.argsort(insets.low[0])
    ends = np.searchsorted(insets.low[0, order], insets.high[0, order])
    step = max(1, _EDGE_PAIRS_AT_ONCE // insets.corners.shape[1] ** 2)
    for start in range(0, len(order), _ROWS_AT_ONCE):
        run = slice(start, start + _ROWS_AT_ONCE)
        rows, columns = order[run], order[start : ends[run].max()]
        first, second = np.nonzero(np.triu(insets.boxes_meet(rows, columns), 1))
        for at in range(0, len(first), step):
            yield rows[first[at : at + step]], columns[second[at : at + step]]


def _crosses_itself(blocks: BlockValues, insets: _Insets) -> Any:
    corners = anticlockwise(as_complex(blocks.vertices))
    is_inside_out = (outline.winding(insets.corners, corners) != 1).any(axis=-1)
    slack = _tolerance(outline.width(corners))[:, None, None] + _rounding(corners)
    return is_inside_out | outline.edges_cross(corners, corners, slack)


def _tolerance(size: Any) -> Any:
    return outline.namespace(size).clip(_LEAST_TOLERANCE, _TOLERANCE * size, _MOST_TOLERANCE * size)


def _rounding(corners: Any) -> Any:
    return 4 * float(np.finfo(corners.dtype).eps) * abs(corners).max()


def _mm(length: Any) -> str:
    return shown(float(length), LENGTH)
