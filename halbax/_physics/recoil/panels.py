"""Outlines cut into panels, on each of which the function u of `edge` is a parabola in w.

`nodes` run counter-clockwise along the last axis. Panel e starts at node 2e, has its middle at
node 2e + 1 and ends at the next even node; `u` holds the values there. Every integral is exact for
such parabolas, so that a point may come as close to a panel as it likes.
"""

import jax.numpy as jnp
import numpy as np
from jax import Array

from halbax._numerics import outline
from halbax._numerics.elementary import phase
from halbax._numerics.plane import Split, norm, reciprocal, stretched
from halbax._numerics.ranks import lifted
from halbax.formulas.edge import (
    FIELD_OF_CURRENT,
    ArcFlags,
    Density,
    cauchy_integral,
    log_ratio,
    sum_over_edges,
)

GRADING = 1.6

# Positions along a panel: its nodes, and the points of the five-point Lobatto rule.
NODES = (0.0, 0.5)
SAMPLES = (0.0, 0.5 - np.sqrt(3 / 28), 0.5, 0.5 + np.sqrt(3 / 28))


def place(
    corners: Array, per_edge: int, is_arc: ArcFlags = False, at: tuple[float, ...] = NODES
) -> Array:
    """Cut each edge into panels that shrink toward the corners, and return the points `at` each."""
    start, end = corners[..., None], jnp.roll(corners, -1, axis=-1)[..., None]
    dtype = corners.real.dtype
    even = lifted(np.linspace(0, 1, per_edge + 1), start)
    before, after = (even**GRADING).astype(dtype), ((1 - even) ** GRADING).astype(dtype)
    # The field varies on the scale of the radius, so panels also shrink toward the bore.
    ends = before / (before + after * jnp.sqrt(jnp.sqrt(norm(end) / norm(start))))
    widths = jnp.diff(ends)[..., None]
    share = ends[..., :-1, None] + widths * lifted(np.asarray(at, dtype), widths)
    share = share.reshape(*corners.shape, -1)
    nodes = start + share * (end - start)
    if np.any(is_arc):
        on_arcs = start * phase(share * log_ratio(start, end).imag)
        nodes = jnp.where(np.asarray(is_arc)[:, None], on_arcs, nodes)
    return nodes.reshape(*corners.shape[:-1], -1)


def arc_flags(is_arc: ArcFlags, per_edge: int) -> ArcFlags:
    """Take one flag an edge to one flag a panel."""
    return np.repeat(is_arc, per_edge) if np.any(is_arc) else False


def fit(values: Array) -> Array:
    """Take values at the `SAMPLES` to the nodal values of parabolas with the same panel means.

    Potentials have infinite slopes at corners. Matching their means there, and not their values
    at the middle, is what makes a few panels enough.
    """
    own = np.eye(values.shape[-1] // 4)
    # The middle of a parabola is (6·mean − start − end) / 4.
    middle = 1.5 * np.array([9, 49, 64, 49]) / 180 - [0.25, 0, 0, 0]
    matrix = np.kron(own, np.transpose([[1, 0, 0, 0], middle]))
    matrix += np.kron(np.roll(own, 1, axis=0), np.outer([1, 0, 0, 0], [0, middle[0]]))
    return values @ matrix.astype(values.real.dtype)


def samples(corners: Array, per_edge: int, is_arc: ArcFlags = False) -> Array:
    """The points at which potentials are taken. Every other one stands for a node.

    They lie a hair within their block, off its own outline and off any neighbour's.
    """
    points = place(corners, per_edge, is_arc, SAMPLES)
    chord = jnp.roll(points, -1, axis=-1) - jnp.roll(points, 1, axis=-1)
    reach = jnp.sqrt(norm(chord).max(axis=-1, keepdims=True)) / 8
    # Corners leave along their bisector, as do all the points of an edge of no length.
    each_edge = len(SAMPLES) * per_edge
    bisector = jnp.repeat(outline.inset(corners, reach) - corners, each_edge, axis=-1)
    at_corner = jnp.repeat(corners == jnp.roll(corners, -1, axis=-1), each_edge, axis=-1)
    at_corner |= lifted(np.arange(points.shape[-1]) % each_edge == 0, points)
    inward = jnp.where(at_corner, bisector, 1j * chord)
    return points + float(jnp.finfo(points.dtype).eps) ** (1 / 3) * inward


def double_layer(z: Array, nodes: Array, is_arc: ArcFlags = False) -> tuple[Array, ...]:
    """What `assemble` makes the matrix from u at one block's `nodes` to the potential at z (P,).

    The potential is -(1 / 2π) times the integral of u d arg(w - z). At a point inside the block,
    u(z) must be added to it. `is_arc` has one flag a panel.
    """
    return tuple(weight.imag for weight in cauchy_weights(z, nodes, is_arc))


def double_layer_from_outside(z: Array, nodes: Array) -> tuple[Array, ...]:
    """`double_layer` for straight panels, continued across the nearest one to a point within.

    That supplies u(z) on the block's own outline, and where rounding makes neighbours overlap.
    """
    start, _, end = (w[:, None] for w in _split(nodes))
    log = cauchy_integral(z, start, end)
    is_nearest = jnp.arange(len(start))[:, None] == abs(log.imag).argmax(axis=0, keepdims=True)
    angle = log.imag - jnp.where(is_nearest, log.imag.sum(axis=0), 0)
    return tuple(weight.imag for weight in _weights(z, nodes, Split(log.real, angle), None))


def cauchy_weights(
    z: Array, nodes: Array, is_arc: ArcFlags = False, stretch: Array | None = None
) -> tuple[Split, ...]:
    """The weights (E, P) of each panel's start, middle and end in ∮ u dw / (w − z).

    With a `stretch`, the integral is taken in the `stretched` plane.
    """
    start, _, end = (w[:, None] for w in _split(nodes))
    log = cauchy_integral(z, start, end, np.asarray(is_arc)[..., None], stretch=stretch)
    return _weights(z, nodes, Split(log.real, log.imag), stretch)


def _weights(z: Array, nodes: Array, log: Split, stretch: Array | None) -> tuple[Split, ...]:
    start, middle, end = (w[:, None] for w in _split(nodes))
    scale = reciprocal(stretched(end - start, stretch))
    s = stretched(Split.of(z[None]) - start, stretch) * scale
    s_middle = stretched(middle - start, stretch) * scale
    linear = (s - 1.0) * log
    of_middle = (s - 0.5 - s * linear) * reciprocal(s_middle * (s_middle - 1))
    return linear + of_middle * (s_middle - 1), of_middle, of_middle * -s_middle - s * log


def assemble(weights: tuple[Array, ...]) -> Array:
    """Take the three weights (E, P) of `double_layer`, or sums of them, to its matrix (2E, P)."""
    of_start, of_middle, of_end = weights
    by_node = jnp.stack([of_start + jnp.roll(of_end, 1, axis=0), of_middle], axis=1)
    return by_node.reshape(2 * len(of_start), -1) / (-2 * np.pi)


def density(nodes: Array, u: Array) -> Density:
    """du/dw on each panel, of blocks with `nodes` (N, S) and u (..., N, S)."""
    (start, middle, end), (u_start, u_middle, u_end) = _split(lifted(nodes, u)), _split(u)
    # u = u_start + slope·(w − start) + bend·(w − start)(w − end)
    slope = (u_end - u_start) * reciprocal(end - start)
    bulge = u_middle - u_start - slope * (middle - start)
    bend = bulge * reciprocal((middle - start) * (middle - end))
    return {0: slope - bend * (start + end), 1: 2 * bend}


def field(z: Array, nodes: Array, u: Array, per_edge: int, is_arc: ArcFlags = False) -> Array:
    """B* at the points z (P,) of blocks with `nodes` and `u` (N, S), `per_edge` panels an edge."""
    start, _, end = _split(nodes)
    cores = _cores(nodes, per_edge)
    cores = cores[0][..., None], cores[1][..., None]
    log = cauchy_integral(z, start[..., None], end[..., None], np.asarray(is_arc)[..., None], cores)
    du = density(nodes, u)
    linear = z * sum_over_edges(du[1], log) - (du[1] * (end - start)).sum()
    return FIELD_OF_CURRENT * (sum_over_edges(du[0], log) + linear)


def slope_inside(
    z: Array, nodes: Array, f: Array, per_edge: int, is_arc: ArcFlags, stretch: Array | None
) -> Array:
    """df/dζ at one point z inside one block, of an analytic function of ζ = `stretched(w)`.

    `f` (S,) holds its values at the `nodes`.
    """
    start, _, end = _split(nodes)
    log = cauchy_integral(z, start, end, is_arc, _cores(nodes, per_edge), stretch)
    df = density(stretched(nodes - z, stretch), f)
    return FIELD_OF_CURRENT * (df[0] * log - df[1] * stretched(end - start, stretch)).sum()


def _cores(nodes: Array, per_edge: int) -> tuple[Array, Array]:
    """The squared distances from each panel's two ends within which its field is rounded off.

    The current jumps a little where two panels of one edge meet. That singularity belongs to the
    panels and not to the magnet.
    """
    start, _, end = _split(nodes)
    is_corner = np.arange(start.shape[-1]) % per_edge == 0
    core = jnp.where(is_corner, 0, norm(end - start) / 20**2)
    return core, jnp.roll(core, -1, axis=-1)


def _split(values: Array) -> tuple[Array, Array, Array]:
    """The values at the start, middle and end of each panel."""
    start = values[..., ::2]
    return start, values[..., 1::2], jnp.roll(start, -1, axis=-1)
