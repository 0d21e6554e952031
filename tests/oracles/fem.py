"""Finite elements for magnets in a shield: a route to the field that uses no images or charges.

The unknown is the vector potential A, with B = (dA/dy, -dA/dx), on cubic triangles. An ideal
shield is the natural boundary condition; open space is a far circle. Nothing here imports halbax.
Points, remanences and fields are complex numbers, x + iy.
"""

from dataclasses import dataclass

import numpy as np
import skfem
import triangle
from matplotlib.path import Path
from scipy.sparse.linalg import splu
from scipy.spatial import KDTree
from skfem.helpers import dot, grad

FAR = 60.0  # radius of the far circle over that of everything else


def ring(shape, r_i, r_o, M, k, Br=1.0, psi=0.0, fill=1.0, arc_points=65):
    """Return the outlines (M, V) and remanences (M,) of a ring; arcs become fine polygons."""
    alpha, h = fill * np.pi / M, r_o - r_i
    turn = np.exp(2j * np.pi * np.arange(M) / M)
    remanence = Br * np.exp(1j * psi) * turn**k
    square = h / 2 * np.array([-1 - 1j, 1 - 1j, 1 + 1j, -1 + 1j])
    if shape == "rotated_cube":
        return (r_i + h / 2) * turn[:, None] + square * remanence[:, None] / Br, remanence
    along = np.exp(1j * np.linspace(-alpha, alpha, arc_points))
    side = 1 + 1j * np.tan(alpha)
    outline = {
        "cube": r_i + h / 2 + square,
        "trapezoid": np.array(
            [r_i * side.conjugate(), r_o * side.conjugate(), r_o * side, r_i * side]
        ),
        "arc": np.concatenate([r_o * along, r_i * along[::-1]]),
    }[shape]
    return turn[:, None] * outline, remanence


@dataclass(frozen=True)
class Solution:
    """A solved potential. `bore` is the radius of the empty disc about the origin."""

    basis: skfem.Basis
    A: np.ndarray
    bore: float
    unit: float  # metres in one length of the mesh

    def multipoles(self, r_ref, orders=24):
        """Return c_m of B* = sum c_m (z / r_ref)^m, by fitting the potential over the bore."""
        radius = 0.8 * self.bore / self.unit
        x, y = np.asarray(self.basis.global_coordinates())
        z = (x + 1j * y) / radius
        inside = np.abs(z) < 1
        weight = np.sqrt(self.basis.dx[inside] * (1 - np.abs(z[inside]) ** 2) ** 2)
        n = np.arange(1, orders + 13)
        powers = np.cumprod(np.repeat(z[inside][:, None], n.size, axis=1), axis=1)
        columns = (
            np.column_stack([powers.imag, powers.real, np.ones(len(powers))]) * weight[:, None]
        )
        values = np.asarray(self.basis.interpolate(self.A))[inside] * weight
        fit = np.linalg.solve(columns.T @ columns, columns.T @ values)
        c = (fit[: n.size] + 1j * fit[n.size : -1]) * n / radius
        return (c * (r_ref / self.unit / radius) ** (n - 1))[:orders]

    def potential(self, z):
        """Return A at the points z, in T m; its difference is the flux between two points."""
        return self.unit * self._probe(z, np.asarray)

    def field(self, z):
        """Return Bx + i By at the points z, in T."""
        return self._probe(z, lambda shape: shape.grad[1] - 1j * shape.grad[0])

    def demagnetised_share(self, outlines, remanence, mu, coercivity):
        """Return the share of the blocks whose reverse field, in T, passes `coercivity`."""
        basis = skfem.Basis(self.basis.mesh, self.basis.elem, intorder=10)
        slope = basis.interpolate(self.A).grad
        middles = self.unit * basis.mesh.p[:, basis.mesh.t].mean(axis=1).T
        lost = whole = 0
        for outline, Br in zip(outlines, remanence, strict=True):
            inside = _contains(outline, middles)
            along = ((slope[1] - 1j * slope[0])[inside] * np.conj(Br)).real / abs(Br)
            lost += (basis.dx[inside] * ((abs(Br) - along) / mu > coercivity)).sum()
            whole += basis.dx[inside].sum()
        return lost / whole

    def _probe(self, z, part):
        basis, xy = self.basis, _pairs(np.ravel(z) / self.unit).T
        finder = basis.mesh.element_finder(mapping=basis.mapping)
        cells = np.concatenate([finder(x[None], y[None]) for x, y in xy.T])
        local = basis.mapping.invF(xy[:, :, None], tind=cells)
        terms = (
            part(basis.elem.gbasis(basis.mapping, local, i, tind=cells)[0])[:, 0]
            * self.A[dofs[cells]]
            for i, dofs in enumerate(basis.element_dofs)
        )
        return sum(terms).reshape(np.shape(z))


def solve(
    outlines,
    remanence,
    *,
    R=None,
    thickness=None,
    mu_shield=None,
    mu_magnet=1.0,
    mu_transverse=None,
    shield_offset=0j,
    turning=None,
    size=0.08,
    corner_size=0.1,
    circle_points=360,
    element=skfem.ElementTriP3,
):
    """Solve for polygonal magnets, with no shield, an ideal one (R) or a real one.

    `size` is the side of the triangles over the radius of the outermost corner, and
    `corner_size` the share of it to which they shrink at the corners of the magnets. A permeability
    may be one for each block. With `turning` = k, the remanence turns by kφ within them.
    """
    unit = max(np.abs(outline).max() for outline in outlines)
    outlines = [np.asarray(outline) / unit for outline in outlines]
    centre, is_open = shield_offset / unit, R is None or thickness is not None
    radii = (
        [] if R is None else [R / unit] if thickness is None else [R / unit, (R + thickness) / unit]
    )
    circles = [centre + _circle(radius, circle_points) for radius in radii]
    extent = max([1.0, *radii])
    far = [_circle(FAR * extent, 24)] if is_open else []
    mesh = _mesh(outlines + circles + far, _corners(outlines), size, corner_size, extent)

    middles = mesh.p[:, mesh.t].mean(axis=1).T
    (mu, across), Br = np.ones((2, len(middles))), np.zeros(len(middles), complex)
    materials = remanence, mu_magnet, mu_magnet if mu_transverse is None else mu_transverse
    for outline, *material in zip(outlines, *np.broadcast_arrays(*materials), strict=True):
        inside = _contains(outline, middles)
        Br[inside], mu[inside], across[inside] = material
    if thickness is not None:
        in_wall = _contains(circles[1], middles) & ~_contains(circles[0], middles)
        mu[in_wall] = across[in_wall] = mu_shield

    basis = skfem.Basis(mesh, element(), intorder=max(2 * element.maxdeg - 2, 2))
    mu, across, Br = mu[:, None], across[:, None], Br[:, None]
    if turning is not None:
        x, y = np.asarray(basis.global_coordinates())
        Br = Br * np.exp(1j * turning * np.arctan2(y, x))
    easy = np.exp(1j * np.angle(Br))
    stiffness = _stiffness.assemble(
        basis, nu=1 / across, extra=1 / mu - 1 / across, x_part=easy.real, y_part=easy.imag
    )
    load = _load.assemble(basis, x_part=Br.real / mu, y_part=Br.imag / mu)
    if is_open:
        stiffness += _dipole_decay.assemble(basis.boundary())
    else:
        stiffness[0, 0] *= 2  # fixes the free constant, and nothing else as the load sums to zero
    factors = splu(
        stiffness.tocsc(),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0,
        options={"SymmetricMode": True},
    )
    return Solution(basis, factors.solve(load), unit * min(map(_distance, outlines)), unit)


@skfem.BilinearForm
def _stiffness(u, v, w):
    return w.nu * dot(grad(u), grad(v)) + w.extra * _along(u, w) * _along(v, w)


@skfem.LinearForm
def _load(v, w):
    return _along(v, w)


def _along(A, w):
    """The scalar product of B with the vector (x_part, y_part)."""
    return w.x_part * grad(A)[1] - w.y_part * grad(A)[0]


@skfem.BilinearForm
def _dipole_decay(u, v, w):
    return u * v * dot(w.x, w.n) / dot(w.x, w.x)


def _pairs(z):
    return np.column_stack([z.real, z.imag])


def _contains(outline, points):
    return Path(_pairs(outline)).contains_points(points)


def _circle(radius, points):
    """Return the regular polygon with the circle's area, which cancels its leading error."""
    step = 2 * np.pi / points
    return radius * np.sqrt(step / np.sin(step)) * np.exp(1j * step * (np.arange(points) + 0.3))


def _distance(outline):
    """Return the distance of an outline from the origin."""
    edge = np.roll(outline, -1) - outline
    return np.abs(outline + np.clip((-outline / edge).real, 0, 1) * edge).min()


def _corners(outlines):
    """Return the vertices at which an outline turns sharply."""
    turns = [np.angle((np.roll(z, -1) - z) / (z - np.roll(z, 1))) for z in outlines]
    return np.concatenate([z[np.abs(turn) > 0.3] for z, turn in zip(outlines, turns, strict=True)])


def _mesh(loops, corners, size, corner_size, extent):
    """Triangulate closed loops, finer toward the corners and coarser beyond `extent`."""
    points = _pairs(np.concatenate(loops))
    twins = [min(near) for near in KDTree(points).query_ball_point(points, 1e-9)]
    kept, index = np.unique(twins, return_inverse=True)
    rings = np.split(index, np.cumsum([len(loop) for loop in loops])[:-1])
    segments = np.concatenate([np.column_stack([ids, np.roll(ids, -1)]) for ids in rings])
    plan = {"vertices": points[kept], "segments": np.unique(np.sort(segments), axis=0)}
    mesh, nearest = triangle.triangulate(plan, "pq28"), KDTree(_pairs(corners))
    for _ in range(4):
        middles = mesh["vertices"][mesh["triangles"]].mean(axis=1)
        outward = np.maximum(np.hypot(*middles.T) / extent, 1)
        side = np.minimum(size * outward**1.5, size * corner_size + 0.7 * nearest.query(middles)[0])
        mesh = triangle.triangulate({**mesh, "triangle_max_area": side**2 / 2}, "rpq28a")
    return skfem.MeshTri(mesh["vertices"].T.copy(), mesh["triangles"].T.copy())
