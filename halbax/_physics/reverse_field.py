"""The share of a whole magnet in which H along the easy axis is below −Hcj."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from numpy.polynomial import legendre

from halbax._magnet.prisms import Prisms
from halbax._numerics import chunks
from halbax._numerics.elementary import Real, phase, root
from halbax._numerics.plane import norm
from halbax._numerics.quadrature import Table, gauss, lagrange
from halbax._physics.discretisation import Cutting, Discretisation
from halbax._physics.finite import cells
from halbax._physics.finite.mesh import Grid, Mesh, cut, mesh, strips
from halbax._physics.finite.polarised import Polarised
from halbax._units import MU_0

_ACROSS_ENDLESS = 24


def of_endless(prisms: Prisms, field: Callable[[Array], Array], resolution: int) -> Array:
    """`field` gives Bx + iBy at points x + iy."""
    across = _ACROSS_ENDLESS * resolution
    quads, is_cut = strips(jnp.asarray(prisms.corners))
    grid = Grid(across, -(-across // quads.shape[1]) + 1, 1)
    outlines, points = cut(quads, prisms.is_curved, grid)
    Br, mu = jnp.asarray(prisms.remanence)[:, None], prisms.mu_magnet
    along = ((field(points) - Br) * _easy_axis(Br).conj()).real
    excess = -along / (1.0 if mu is None else mu[:, None]) - MU_0 * prisms.Hcj[:, None]
    area = Mesh(outlines, points, points, points).area * jnp.asarray(prisms.present)[:, None]
    shape = -1, grid.outward, grid.around
    return share_above_zero(excess.reshape(shape), area.reshape(shape)) + jnp.where(
        is_cut.all(), 0, jnp.nan
    )


def of_finite(solved: Polarised, Hcj: Real, counted: Array, plan: Discretisation) -> Array:
    """`Hcj` is one value, or one a block. The `counted` blocks (T, N) stand for all."""
    body, (cutting, sampling) = solved.body, plan.spatial
    grids = sampling.grids_of_reverse_field
    fine, coarse = (mesh(body.outlines, body.is_curved, body.rigid.planes, g) for g in grids)

    def boxed(values: Array, grid: Grid) -> Array:
        return values.reshape(-1, grid.outward, grid.around, grid.layers)

    along = _along_easy_axis(solved, coarse, counted, cutting)
    if grids[0] != grids[1]:
        # A block's own field changes fast near its faces, and that of the others does not.
        others = boxed(along - _own_field(solved, coarse), grids[1])
        to_fine = [x.astype(along.dtype) for x in map(_interpolation, grids[1][:3], grids[0][:3])]
        own = _own_field(solved, fine)
        along = own + jnp.einsum("nabc,ia,jb,kc->nijk", others, *to_fine).reshape(own.shape)
    excess = -along - MU_0 * jnp.broadcast_to(Hcj, body.present.shape)[..., None, None]
    volume = fine.area[..., None] * jnp.diff(fine.planes)[:, None]
    volume = jnp.where(counted[..., None, None], volume[None], 0)
    return share_above_zero(boxed(excess, grids[0]), boxed(volume, grids[0]))


def _along_easy_axis(solved: Polarised, at: Mesh, counted: Array, cutting: Cutting) -> Array:
    """μ₀H (T, N, C, Z)."""
    rigid = solved.body.rigid
    turn = phase(rigid.turns)[:, None, None, None]
    # One ring is symmetric about its middle.
    half = at.levels.shape[1] // 2 if len(at.levels) == 1 else 0
    w, z = at.points[None, ..., None] * turn, at.levels[None, :, None, half:]
    points = jnp.stack(jnp.broadcast_arrays(w.real, w.imag, z), axis=-1)
    wanted = jnp.broadcast_to(counted[..., None, None], points.shape[:-1]).ravel()
    H = solved.bare_field(points.reshape(-1, 3), leaves_bore=True, wanted=wanted)
    if solved.shield is not None:
        shielded = solved.shielded(cutting.modes)
        H = shielded.field(points.reshape(-1, 3), H, leaves_tube=False, wanted=wanted)
    H, easy = H.reshape(points.shape), _easy_axis(rigid.transverse * turn)
    along = H[..., 0] * easy.real + H[..., 1] * easy.imag
    return jnp.concatenate([along[..., ::-1][..., :half], along], axis=-1)


def _own_field(solved: Polarised, at: Mesh) -> Array:
    """The part of `_along_easy_axis` that each block's own remanence makes."""
    rigid = solved.body.rigid

    def of_blocks(corners: Array, planes: Array, w: Array, z: Array) -> tuple[Array, ...]:
        ends = planes[:, :1, None], planes[:, 1:, None]
        return cells.tensor(corners.T[..., None, None], *ends, w[..., None], z[:, None])[:3]

    planes, z = (jnp.broadcast_to(x, (len(at.points), x.shape[1])) for x in (rigid[1], at.levels))
    at_once = cells.PAIRS_AT_ONCE // (at.points.shape[1] * z.shape[1])
    arrays = rigid.corners[:, 0], planes, at.points, z
    xx, xy, yy = jax.tree.map(lambda x: x[None], chunks.mapped(of_blocks, arrays, at_once))
    J, e = rigid.transverse, _easy_axis(rigid.transverse)
    return (xx * J.real + xy * J.imag) * e.real + (xy * J.real + yy * J.imag) * e.imag


def _easy_axis(remanence: Array) -> Array:
    return remanence * (1 / root(jnp.where(remanence == 0, 1, norm(remanence))))


def _interpolation(coarse: int, fine: int) -> Table:
    return legendre.legval(2 * gauss(fine)[0] - 1, lagrange(coarse)).T


def share_above_zero(excess: Array, size: Array) -> Array:
    """The share of the cells of grids (blocks, ...), by `size`, in which `excess` is positive.

    It is taken as linear within each. Unlike a count, that is of second order, and has a gradient.
    """
    slopes = jnp.gradient(excess, axis=tuple(range(1, excess.ndim)))
    change = jnp.sqrt(sum(x**2 for x in slopes) + float(jnp.finfo(excess.dtype).eps) ** 2)
    return (size * jnp.clip(0.5 + excess / change, 0, 1)).sum() / size.sum()
