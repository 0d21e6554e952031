"""Magnets of finite length by finite elements (NGSolve), sharing nothing with halbax's method.

It solves ∇·(μ∇φ − J) = 0 for the scalar potential in z > 0, so the magnet must be its own mirror
image. The tube runs on to the end of a large cylinder of air, on which φ = 0.
"""

import ngsolve as ng
import numpy as np
from netgen import occ

from halbax._magnet.prisms import prisms_of

FAR = 8  # the cylinder of air, in outer radii


def solve(magnet, *, order=3, size=0.4, edge_size=0.15):
    """The function from points (P, 3) with z ≥ 0, in air, to B. Sizes are in outer radii."""
    p, unit = prisms_of(magnet), magnet.corner_radius
    upper = np.flatnonzero(p.z + p.length / 2 > 0)
    blocks = [_prism(p, i, unit, size, edge_size) for i in upper]
    height = FAR + float((p.z + p.length / 2).max()) / unit

    def cylinder(radius):
        return occ.Cylinder((0, 0, 0), occ.Z, radius / unit, height)

    is_ideal = magnet.R is not None and magnet.thickness is None
    air = cylinder(magnet.R if is_ideal else FAR * unit)
    air.faces.name, air.faces.Min(occ.Z).name = "far", "middle"
    bore = occ.Cylinder((0, 0, 0), occ.Z, 0.7 * magnet.bore_radius / unit, height - FAR + 0.3)
    bore.maxh = edge_size
    solids = [*blocks, bore]
    if magnet.thickness is not None:
        solids.append((cylinder(magnet.R + magnet.thickness) - cylinder(magnet.R)).mat("wall"))
        solids[-1].faces.Max(occ.Z).name = "far"
    for solid in solids:
        air = air - solid
    mesh = ng.Mesh(occ.OCCGeometry(occ.Glue([air, *solids])).GenerateMesh(grading=0.5))
    mesh.Curve(order)

    J = {f"block{i}": (p.remanence[i].real, p.remanence[i].imag, 0) for i in upper}
    mu = {f"block{i}": _tensor(p, i) for i in upper} | {"wall": (magnet.mu_shield or 1) * ng.Id(3)}
    space = ng.H1(mesh, order=order, dirichlet="far")
    u, v = space.TnT()
    with ng.TaskManager():
        energy = mesh.MaterialCF(mu, ng.Id(3)) * ng.grad(u) * ng.grad(v) * ng.dx
        matrix = ng.BilinearForm(energy, symmetric=True).Assemble().mat
        load = ng.LinearForm(mesh.MaterialCF(J, (0, 0, 0)) * ng.grad(v) * ng.dx).Assemble().vec
        phi = ng.GridFunction(space)
        phi.vec.data = matrix.Inverse(space.FreeDofs(), inverse="sparsecholesky") * load
    return lambda points: -ng.grad(phi)(mesh(*np.ascontiguousarray(np.transpose(points)) / unit))


def _prism(p, i, unit, size, edge_size):
    low, high = max(0.0, p.z[i] - p.length[i] / 2) / unit, (p.z[i] + p.length[i] / 2) / unit
    corners = [occ.Pnt(w.real, w.imag, low) for w in p.corners[i] / unit]
    sides = [occ.Segment(a, b) for a, b in zip(corners, corners[1:] + corners[:1], strict=True)]
    solid = occ.Prism(occ.Face(occ.Wire(sides)), occ.Vec(0, 0, high - low)).mat(f"block{i}")
    solid.maxh, solid.edges.maxh = size, edge_size
    return solid


def _tensor(p, i):
    if p.mu_magnet is None:
        return ng.Id(3)
    easy = np.array([p.remanence[i].real, p.remanence[i].imag, 0]) / (abs(p.remanence[i]) or 1)
    along, across = p.mu_magnet[i], p.mu_transverse[i]
    matrix = across * np.eye(3) + (along - across) * np.outer(easy, easy)
    return ng.CF(tuple(matrix.ravel().tolist()), dims=(3, 3))
