"""Cut blocks into the cells whose polarisation is solved for.

Cells are as wide as the weights of Gauss's rule, and are sampled at its nodes. So they shrink
toward the faces, where the field changes fastest, and `felt_by_columns` makes their sum a rule of
high order.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre
from numpy.typing import NDArray

from halbax._numerics.elementary import materialised, phase, sin
from halbax._numerics.logarithm import angle
from halbax._numerics.outline import namespace, signed_area
from halbax._numerics.plane import norm
from halbax._numerics.quadrature import Table, gauss

Flags = NDArray[np.bool_]  # static, by block


class Grid(NamedTuple):
    """How many cells a block has in each direction, and how many chords stand for a cell's arc."""

    outward: int
    around: int
    layers: int  # odd, so that one lies in the middle
    chords: int = 1


class Mesh(NamedTuple):
    corners: Array  # (N, C, V) complex
    points: Array  # (N, C) complex: where each column is sampled
    planes: Array  # (N, Z + 1), or (1, Z + 1) if all blocks share them
    levels: Array  # (N, Z) or (1, Z): where each layer is sampled

    @property
    def area(self) -> Array:
        return signed_area(self.corners)


def mesh(corners: Array, is_curved: Flags, ends: Array, grid: Grid) -> Mesh:
    """The cells of blocks with `corners` (N, V) and `ends` (N, 2) or (1, 2).

    Everything is NaN for a polygon that cannot be cut into a strip of convex quadrilaterals.
    """
    quads, is_cut = strips(corners)
    columns, points = cut(quads + jnp.where(is_cut, 0, jnp.nan)[:, None, None], is_curved, grid)
    size = jnp.sqrt(norm(corners - corners.mean(axis=1, keepdims=True)).max(axis=1, keepdims=True))
    size = size.max(keepdims=True) if len(ends) == 1 else size
    heights = (_graded(ends, size, x) for x in (_borders(grid.layers), gauss(grid.layers)[0]))
    return Mesh(columns, points, *map(materialised, heights))


def cut(quads: Array, is_curved: Flags, grid: Grid) -> tuple[Array, Array]:
    """The outlines (N, C, V) of the columns of `quads` (N, S, 4), and their points (N, C).

    An arc becomes chords, lifted so that each has the area of its sector. The error that this
    leaves in the bore falls as the fourth power of their number.
    """
    real = quads.real.dtype
    first, second, third, fourth = (quads[:, :, v, None, None, None] for v in range(4))
    u, v = _borders(grid.outward), _borders(grid.around)
    widths = np.diff(v)[:, None]

    def place(outward: Table, share: Table, of_arc: Table) -> Array:
        """The points at a `share` of each column's width, or `of_arc` in curved blocks."""
        out = outward.astype(real)[None, None, :, None, None]
        lower, upper = first + out * (second - first), fourth + out * (third - fourth)
        across, around = (
            (v[:-1, None] + widths * x).astype(real)[None, None, None] for x in (share, of_arc)
        )
        straight = lower + across * (upper - lower)
        if not is_curved.any():
            return straight
        curved = is_curved[:, None, None, None, None]
        sector = jnp.where(curved, fourth * first.conj(), 1j)
        span = angle(sector.imag, sector.real)
        step = span * (widths / grid.chords).astype(real)[None, None, None]
        return jnp.where(
            curved, lower * phase(span * around) * jnp.sqrt(step / sin(step)), straight
        )

    steps = np.linspace(0, 1, grid.chords + 1)
    rims = place(u, np.ceil(steps), steps)
    outlines = jnp.concatenate([rims[:, :, 1:], rims[:, :, :-1, :, ::-1]], axis=-1)

    share = (gauss(grid.around)[0][:, None] - v[:-1, None]) / widths
    chord, rest = np.divmod(share * grid.chords, 1)
    rest = rest.astype(real)[None, None, None]
    before, after = (
        place(gauss(grid.outward)[0], share, (chord + j) / grid.chords) for j in (0, 1)
    )
    points = (before + rest * (after - before)).reshape(len(quads), -1)
    return materialised(outlines).reshape(*points.shape, -1), materialised(points)


def felt_by_columns(samples: Array, grid: Grid) -> Array:
    """Uniform values (..., C, Z) with the same low moments across a block as a sampled field.

    A node is not its cell's centroid. So the samples themselves would misplace what is induced, by
    units of sextupole that fall only as the square of the cells' width.
    """
    if grid.outward * grid.around == 1:
        return samples
    matrix = np.kron(_same_moments(grid.outward), _same_moments(grid.around))
    by_strip = samples.reshape(*samples.shape[:-2], -1, len(matrix), samples.shape[-1])
    return jnp.einsum("ab,...bz->...az", matrix.astype(samples.dtype), by_strip).reshape(
        samples.shape
    )


def polygons(corners: Array, is_curved: Flags, chords: int) -> Array:
    """The outlines (N, V) of blocks, with so many chords for each arc."""
    if not is_curved.any():
        return corners
    return cut(corners[:, None], is_curved, Grid(1, 1, 1, chords))[0][:, 0]


def strips(corners: Any) -> tuple[Any, Any]:
    """Each polygon (N, V) as a strip of quadrilaterals (N, S, 4), and whether all are convex.

    The strip starts from the corner that gives the best shapes.
    """
    xp, count = namespace(corners), corners.shape[1]
    s = np.arange((count - 1) // 2)[:, None]
    strip = np.hstack([count - 1 - s, s, s + 1, np.maximum(count - 2 - s, s + 1)])
    starts = np.arange(1, 2) if count <= 4 else np.arange(count)  # four corners keep their order
    options = corners[:, (starts[:, None, None] + strip) % count]
    sides = xp.roll(options, -1, axis=-1) - options
    turns = (sides.conj() * xp.roll(sides, -1, axis=-1)).imag
    worst = turns.min(axis=(2, 3)) / abs(turns).max(axis=(2, 3))
    best = xp.argmax(xp.round(worst, 6), axis=1)
    return options[np.arange(len(corners)), best], worst.max(axis=1) > -1e-4


def _borders(count: int) -> Table:
    return np.concatenate([[0], np.cumsum(gauss(count)[1])[:-1], [1]])


def _same_moments(count: int) -> Table:
    """From values at Gauss's nodes to steps between `_borders`, keeping `count` moments."""
    nodes, weights = gauss(count)
    of_steps = np.diff(legendre.legval(2 * _borders(count) - 1, legendre.legint(np.eye(count)))) / 2
    return np.linalg.solve(of_steps, legendre.legvander(2 * nodes - 1, count - 1).T * weights)


def _graded(ends: Array, size: Array, shares: Table) -> Array:
    """Heights at these `shares` of the length. In a long block, they gather near the ends."""
    low, high = ends[:, :1], ends[:, 1:]
    half, from_middle = (high - low) / 2, np.round(2 * shares - 1, 15).astype(ends.dtype)[None]
    stretch = half**2 / (size * (half + 4 * size))
    depth = (1 - abs(from_middle)) / (1 + stretch * abs(from_middle))
    return (low + high) / 2 + np.sign(from_middle) * half * (1 - depth)
